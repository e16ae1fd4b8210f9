"""The native route of a model: its answers go back through the lowering to the caller's names."""

from collections.abc import Mapping

import numpy as np

from saddled.solvers.bounds.hints import Hints
from saddled.solvers.bounds.verdict import Verdict
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.form import Form
from saddled.solvers.model.lowering import Lowered
from saddled.solvers.model.lowering.hints import ModelHints, model_hints
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.pipeline.native import NativeRoute
from saddled.solvers.spec.errors import Fault, ProblemError
from saddled.solvers.spec.request import Options


class LoweredRoute(NativeRoute):
    def __init__(self, form: Form, lowered: Lowered, options: Options) -> None:
        self.form, self.lowered = form, lowered
        warm = any(variable.start is not None for variable in form.variables.values())
        try:
            super().__init__(lowered.saddle, form.constants, options, warm=warm)
        except ProblemError as error:
            raise ProblemError([_in_model(fault) for fault in error.faults]) from None

    def warnings(self) -> list[str]:
        return [*self.form.warnings, *(text.replace("/problem/", "/model/") for text in super().warnings())]

    def stated(self, hints: Hints) -> ModelHints:
        return model_hints(self.lowered, hints)

    def bare(self, point: Mapping[str, Vec]) -> ModelHints:
        return ModelHints(self.lowered.variables(point["x"], point["y"]))

    def value(self, hints: Hints, verdict: Verdict) -> float:
        """With the weights that stand for a maximum, S may lie within the gap of the objective, and not on it."""
        if not self.lowered.unnamed:
            return verdict.value
        value = float(Values(self.lowered.variables(hints.point["x"], hints.point["y"])).of(self.form.objective))
        return value if np.isfinite(value) else verdict.value

    def entry(self, player: str, index: int) -> str:
        coordinates = getattr(self.lowered, player).coordinates
        for variable, places in coordinates.values(np.arange(float(coordinates.dim))).items():
            if variable.name and (found := np.argwhere(np.atleast_1d(places) == index)).size:
                return f"{variable.name}{found[0].tolist() if variable.shape else ''}"
        return super().entry(player, index)


def _in_model(fault: Fault) -> Fault:
    return Fault("/model/objective", fault.detail) if fault.pointer.startswith("/problem") else fault
