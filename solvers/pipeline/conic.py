"""The conic route: the whole problem as one conic program, for Clarabel."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddled.solvers.bounds.verdict import Verdict
from saddled.solvers.core.blackbox.transcript import Halt
from saddled.solvers.model.conic import estimate, proofs
from saddled.solvers.model.conic.duel import Candidate, Duel
from saddled.solvers.model.conic.engine import OUT_OF_TIME
from saddled.solvers.model.conic.estimate import Extent
from saddled.solvers.model.conic.hints import own_point, ray_hints, read
from saddled.solvers.model.conic.locals import local_values
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.form import Form
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.registry import CONIC
from saddled.solvers.portfolio.route import Entrant, Offer, Route
from saddled.solvers.schemes.base import Step, Steps
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.result import Plan

NAME = CONIC.name
DIVERGED = 1e-4
"""Once the engine has named a ray, a point with a larger residual has only run off along it."""
SETTLED = 10.0
"""Locals that are within this many tolerances of their best stay as the saddle point has them."""


@dataclass(frozen=True)
class Formulas:
    form: Form
    stated: Callable[[ModelHints], object] = lambda hints: hints
    """In the terms of the part that was formulated."""


@dataclass(frozen=True)
class ConicVerdict(Verdict):
    hints: ModelHints | None = None


@dataclass(frozen=True, slots=True)
class ConicStep(Step):
    """`x` and `y` are points of the two players' programs."""

    verdict: ConicVerdict | None = None


class ConicRoute(Route):
    def __init__(self, read: Callable[[], Formulas], measure: Callable[[], Extent], monitor: Monitor) -> None:
        """As a rival it costs nothing until it is weighed, and little until it runs."""
        super().__init__()
        self._read, self._measure, self.monitor, self.reason = read, measure, monitor, ""
        self._said: list[str] = []
        """The engine's status after each run."""

    @classmethod
    def as_first(cls, formulas: Formulas, monitor: Monitor, reason: str, notes: list[str]) -> "ConicRoute":
        """Raises ProblemError if the program is beyond its limits."""
        route = cls(lambda: formulas, Extent, monitor)
        route.reason, route.notes, route.data_entries = reason, notes, max(route.duel.stored, 1)
        return route

    @cached_property
    def formulas(self) -> Formulas:
        return self._read()

    @cached_property
    def duel(self) -> Duel:
        return Duel(self.formulas.form.game)

    @cached_property
    def _extent(self) -> Extent:
        return self._measure()

    def first(self) -> Entrant:
        """It is first hoped that nothing fills in."""
        return Entrant(NAME, self, self._extent.seconds, interruptible=False, closer_look=lambda: self._with_fill)

    def entrants(self, *, thorough: bool) -> list[Entrant]:
        return [self.first()]

    @cached_property
    def _with_fill(self) -> float:
        try:
            return estimate.of_duel(self.duel).seconds
        except ProblemError:
            return np.inf

    def plan(self, ran: str, notes: list[str]) -> Plan:
        return Plan(method=NAME, reason=self.reason, notes=notes)

    def warnings(self) -> list[str]:
        if not (self.reason or self.best):
            return []
        form = self.formulas.form
        unused = [f"The constants were not used: {NAME} needs none."] * bool(self.reason and form.constants)
        return [*form.warnings, *unused]

    def steps(self, name: str) -> Steps:
        running_counter().enter(NAME)
        try:
            duel = self.duel
        except ProblemError as error:
            self.notes.append(f"{NAME} cannot take the problem: {error.faults[0].detail}.")
            return
        earlier, most = len(self.notes), np.inf
        for candidate in duel.candidates(self.monitor.options.tolerance, self._seconds):
            if candidate is None:
                yield None
                continue
            if candidate.status != OUT_OF_TIME:
                self._said.append(candidate.status)
            if len(self._said) > 1:
                self.notes[earlier:] = [f"Clarabel ran {len(self._said)} times, and said: {', '.join(self._said)}."]
            x, y = candidate.z
            if (residuals := candidate.residuals) is None:
                most = DIVERGED
                yield Step(x, y, iterations=candidate.iterations, ray=("x", x) if x.size else ("y", y))
            elif np.isfinite(x.sum() + y.sum()) and max(residuals.rows, residuals.slopes) < most:
                verdict = yield from self._verdict(candidate)
                yield ConicStep(x, y, iterations=candidate.iterations, final=True, verdict=verdict)
            if candidate.status == OUT_OF_TIME:
                raise Halt(self.monitor.interruption() or "time_limit")

    def _seconds(self) -> float:
        return 0.0 if self.monitor.interruption() else self.monitor.seconds_left

    def _verdict(self, candidate: Candidate) -> Generator[None, None, ConicVerdict]:
        form, residuals, found = self.formulas.form, candidate.residuals, read(self.duel, candidate.z)
        assert residuals is not None
        tolerance, starts = self.monitor.options.tolerance, {v: v.initial() for v in form.variables.values()}
        point = starts | found.locals | own_point(form.game, self.duel, candidate.z)
        if candidate.status != OUT_OF_TIME:
            adrift = [each for each in form.extrema if not found.gaps.get(each, np.inf) <= SETTLED * tolerance]
            found.update((yield from local_values(form, adrift, point, self._seconds)))
            point |= found.locals
        value = float(Values(point).of(form.objective))
        unit = residuals.unit(candidate.program, value, tolerance)
        error = max(residuals.gap / unit, residuals.rows, residuals.slopes)
        hints = ModelHints(point, found.multipliers, found.slopes, unit=unit)
        return ConicVerdict(*candidate.z, value, unit, "kkt", error, {"gap": residuals.gap}, hints=hints)

    def assess(self, step: Step) -> Verdict | None:
        assert isinstance(step, ConicStep)
        return step.verdict

    def ray(self, step: Step) -> Offer | None:
        if step.ray is None:
            return None
        form, side = self.formulas.form, "xy".index(step.ray[0])
        hints, rate = ray_hints(form, self.duel, side, step.ray[1])
        return Offer(self.formulas.stated(hints), words=proofs.words(form, side, hints, rate)) if rate > 0 else None

    def offer(self, verdict: Verdict | None, *, hints: bool = True) -> Offer:
        if not isinstance(verdict, ConicVerdict) or verdict.hints is None:
            said = f" Clarabel's last word was: {self._said[-1]}." if self._said else ""
            words = f"there is no point to judge. The variables are at their starts.{said}"
            return Offer(self.formulas.stated(ModelHints({})), words=words)
        return Offer(self.formulas.stated(verdict.hints), verdict.value, verdict.certificate())
