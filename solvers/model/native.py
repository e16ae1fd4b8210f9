"""The native route: a lowered model under the solver's own schemes, and their result in the caller's names."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.model.answers import by_name, by_pointer, flattened
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.form import Form
from saddled.solvers.model.lowering import Lowered
from saddled.solvers.model.origin import is_too_far
from saddled.solvers.model.watch import Watch
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.pipeline.native import solve_saddle
from saddled.solvers.portfolio.registry import CONIC
from saddled.solvers.portfolio.session import ENDINGS
from saddled.solvers.spec.errors import Fault, ProblemError
from saddled.solvers.spec.request import Options
from saddled.solvers.spec.result import Ray, Result

WEIGHTS, LOWERED_VALUE = "weights", "lowered_value"
"""In the evidence: the variables that lowering added, and S with them."""
_COORDINATE = re.compile(r"\b([xy])\[(\d+)\]")


@dataclass(frozen=True)
class NativeRoute:
    form: Form
    lowered: Lowered
    options: Options
    watch: Watch

    def solve(self, should_stop: Callable[[], bool] | None) -> Result:
        form, watch = self.form, self.watch
        hooks = watch.on_progress, should_stop, watch.on_checkpoint
        warm = any(variable.start is not None for variable in form.variables.values())
        try:
            return solve_saddle(
                self.lowered.saddle, form.constants, self.options, watch.began, *hooks, warm=warm, present=self._named
            )
        except ProblemError as error:
            raise ProblemError([self._in_model(fault) for fault in error.faults]) from None

    def _in_model(self, fault: Fault) -> Fault:
        if fault.pointer == "/options/method" and self.form.nonconvex is None and "These schemes apply" in fault.detail:
            return Fault(fault.pointer, f"{fault.detail}, {CONIC.name}")
        return Fault("/model/objective", fault.detail) if fault.pointer.startswith("/problem") else fault

    def _named(self, result: Result, duals: Mapping[SupportTerm, Vec], _: Mapping[SupportTerm, Vec]) -> Result:
        form, lowered = self.form, self.lowered
        multipliers = {} if result.certificate is None else lowered.multipliers(result.x, result.y, dict(duals))
        point = lowered.variables(result.x, result.y)
        changes: dict[str, object] = {
            "x": np.zeros(0),
            "y": np.zeros(0),
            "variables": by_name(form, point),
            "multipliers": [] if result.certificate is None else by_pointer(form, multipliers),
            "ray": result.ray and self._ray(result.ray),
            "message": _COORDINATE.sub(self._entry, result.message),
            "warnings": [*form.warnings, *(text.replace("/problem/", "/model/") for text in result.warnings)],
        }
        if lowered.unnamed:
            changes["evidence"] = evidence = result.evidence | {
                WEIGHTS: flattened({v: point[v] for v in lowered.unnamed})
            }
            if result.value is not None and np.isfinite(value := float(Values(point).of(form.objective))):
                changes["value"], evidence[LOWERED_VALUE] = value, np.array([result.value])
        result = result.model_copy(update=changes | {"solve_seconds": self.watch.seconds})
        if is_too_far(form, result.variables, self.options.tolerance):
            return unproved(result, "the variables are so far from their origin that the products drown in rounding")
        return result

    def _ray(self, ray: Ray) -> Ray:
        sides = {"x": self.lowered.x, "y": self.lowered.y}
        directions = {name: getattr(ray, name) for name in sides if getattr(ray, name) is not None}
        moves = {name: sides[name].coordinates.values(direction) for name, direction in directions.items()}
        return ray.model_copy(
            update={n: flattened({v: m for v, m in each.items() if v.name}) for n, each in moves.items()}
        )

    def _entry(self, match: re.Match[str]) -> str:
        """The caller's name for a coordinate of a player's vector."""
        coordinates, index = getattr(self.lowered, match[1]).coordinates, int(match[2])
        for variable, places in coordinates.values(np.arange(float(coordinates.dim))).items():
            if variable.name and (found := np.argwhere(np.atleast_1d(places) == index)).size:
                return f"{variable.name}{found[0].tolist() if variable.shape else ''}"
        return match[0]


def unproved(result: Result, cause: str) -> Result:
    """The result without its claims."""
    status = "stalled" if result.status in ("solved", "no_saddle_point") else result.status
    message = f"{ENDINGS[status]}: {cause}. Nothing is certified."
    withdrawn = dict.fromkeys(("certificate", "value", "ray"))
    return result.model_copy(update={"status": status, "message": message, "multipliers": [], **withdrawn})


def disagreement(form: Form, result: Result, tolerance: float) -> str | None:
    """How the caller's objective contradicts a result, if it does. Lowering is then at fault, or rounding is."""
    if result.value is None:
        return None
    values = Values({variable: result.variables[name] for name, variable in form.variables.items()})
    value = float(values.of(form.objective))
    excess = abs(value - result.value) - tolerance * max(abs(value), 1.0)
    if excess <= 0 or excess <= float(values.error(form.objective)):
        return None
    return f"the objective comes to {value:.9g} at its point, where it had found {result.value:.9g}"
