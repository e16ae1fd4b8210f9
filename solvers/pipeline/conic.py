"""The conic route: the whole problem as one conic program, for Clarabel."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from saddled.solvers.bounds.verdict import Verdict
from saddled.solvers.core.problem import round_off
from saddled.solvers.model.conic import proofs
from saddled.solvers.model.conic.certificate import ConicVerdict, judge, own_point
from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.conic.hints import point_hints, ray_hints
from saddled.solvers.model.conic.locals import local_values
from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Form
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.registry import CONIC
from saddled.solvers.portfolio.route import Entrant, Offer, Route
from saddled.solvers.schemes.base import Step, Steps
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.result import Plan

NAME = CONIC.name


@dataclass(frozen=True)
class Formulas:
    form: Form
    pointer: str = "/model"
    stated: Callable[[ModelHints], object] = lambda hints: hints
    """In the terms of the part that was formulated."""


@dataclass(frozen=True, slots=True)
class ConicStep(Step):
    """`x` and `y` are points of the two players' programs."""

    local: dict[VariableNode, Vec] = field(default_factory=dict)


class ConicRoute(Route):
    def __init__(self, read: Callable[[], Formulas], predict: Callable[[], float], monitor: Monitor) -> None:
        """As a rival it costs nothing until it is weighed, and little until it runs."""
        super().__init__()
        self._read, self._predict, self.monitor, self.reason = read, predict, monitor, ""
        self._said: list[str] = []
        """The engine's status after each run."""

    @classmethod
    def as_first(cls, formulas: Formulas, monitor: Monitor, reason: str, notes: list[str]) -> "ConicRoute":
        """Raises ProblemError if the program is beyond its limits."""
        route = cls(lambda: formulas, lambda: 0.0, monitor)
        route.reason, route.notes, route.data_entries = reason, notes, max(route.duel.programs[0].rows.matrix.nnz, 1)
        return route

    @cached_property
    def formulas(self) -> Formulas:
        return self._read()

    @cached_property
    def duel(self) -> Duel:
        return Duel(self.formulas.form.game)

    @cached_property
    def _entrant(self) -> Entrant:
        return Entrant(NAME, self, self._predict(), interruptible=False)

    def first(self) -> Entrant:
        return self._entrant

    def entrants(self, *, thorough: bool) -> list[Entrant]:
        return [self._entrant]

    def plan(self, ran: str, notes: list[str]) -> Plan:
        return Plan(method=NAME, reason=self.reason, notes=notes)

    def warnings(self) -> list[str]:
        if not (self.reason or self.best):
            return []
        form, dust = self.formulas.form, self.duel.dust
        unused = [f"The constants were not used: {NAME} needs none."] * bool(self.reason and form.constants)
        return [*form.warnings, *([round_off.warning(self.formulas.pointer, dust)] if dust.size else []), *unused]

    def steps(self, name: str) -> Steps:
        running_counter().enter(NAME)
        try:
            form, duel = self.formulas.form, self.duel
        except ProblemError as error:
            self.notes.append(f"{NAME} cannot take the problem: {error.faults[0].detail}.")
            return
        tolerance, earlier = self.monitor.options.tolerance, len(self.notes)
        for candidate in duel.candidates(tolerance, lambda: self.monitor.seconds_left):
            if candidate is None:
                yield None
                continue
            self._said.append(candidate.status)
            if len(self._said) > 1:
                self.notes[earlier:] = [f"Clarabel ran {len(self._said)} times, and said: {', '.join(self._said)}."]
            x, y = candidate.z
            if candidate.kind == "ray":
                yield Step(x, y, iterations=candidate.iterations, ray=("x", x) if x.size else ("y", y))
            elif np.isfinite(x.sum() + y.sum()):
                point = own_point(form, duel, candidate.z)
                local = yield from local_values(form, point, lambda: self.monitor.seconds_left)
                yield ConicStep(x, y, iterations=candidate.iterations, final=True, local=local)
            if (
                self.best
                and self.best.verdict.kind == "duality_gap"
                and self.best.verdict.error < 2 * self.best.verdict.floor
            ):
                return

    def assess(self, step: Step) -> Verdict | None:
        assert isinstance(step, ConicStep)
        return judge(self.formulas.form, self.duel, (step.x, step.y), step.local)

    def ray(self, step: Step) -> Offer | None:
        if step.ray is None or (side := proofs.descending_side(self.duel, (step.x, step.y))) is None:
            return None
        form, direction = self.formulas.form, step.ray[1]
        hints, miss = ray_hints(form, self.duel, side, direction)
        return Offer(self.formulas.stated(hints), words=proofs.words(form, side, hints, miss))

    def offer(self, verdict: Verdict | None, *, hints: bool = True) -> Offer:
        if not isinstance(verdict, ConicVerdict):
            said = f" Clarabel's last word was: {self._said[-1]}." if self._said else ""
            words = f"there is no point to judge. The variables are at their starts.{said}"
            return Offer(self.formulas.stated(ModelHints({})), words=words)
        found = point_hints(self.duel, (verdict.x, verdict.y), verdict.point, verdict.unit)
        words = "No bounds were proved, and the optimum may not be attained. The value is not certified."
        return Offer(self.formulas.stated(found), verdict.value, verdict.certificate(), words * (verdict.kind == "kkt"))
