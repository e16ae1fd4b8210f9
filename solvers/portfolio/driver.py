"""The one loop that runs every scheme on every route: limits, cancellation, quick tests, the best point, progress."""

from dataclasses import dataclass, field, replace
from functools import partial
from math import inf, isfinite
from typing import Literal

import numpy as np

from saddled.solvers.bounds.verdict import Verdict
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.kernels.runtime import CompilerError
from saddled.solvers.numerics.work import charge, never, running_counter
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.route import Best, Entrant, Offer, Route
from saddled.solvers.portfolio.stopping import Schedule, StallDetector
from saddled.solvers.schemes.base import Step, Steps
from saddled.solvers.spec.result import Status

_TURN = cost.vector_ops(5)
"""The driver's own part in each step."""
UNCHECKED = 1.0
"""The relative error that a start typically has."""
TRACE_GROWTH = 1.25
"""A fine trace has a check whenever the iterations have grown by this factor: ten to a decade."""


@dataclass(eq=False)
class Run:
    """One scheme's generator. It can be set aside and taken up again."""

    entrant: Entrant
    schedule: Schedule
    steps: Steps | None = None
    stall: StallDetector = field(default_factory=StallDetector)
    iterations: int = 0
    work: float = 0.0
    loop: str = "setup"
    least_error: float = inf
    traced_at: int = 0
    """The iteration of its last check for a fine trace."""

    @property
    def name(self) -> str:
        return self.entrant.name

    @property
    def route(self) -> Route:
        return self.entrant.route


class Driver:
    """`solved` and `no_saddle_point` here mean that a route's quick test says so. The checker has the last word."""

    def __init__(self, routes: list[Route], monitor: Monitor) -> None:
        self.routes, self.monitor, self.options, self.tally = routes, monitor, monitor.options, running_counter()
        self.ray: Offer | None = None
        self.bounded: set[Route] = set()
        """The routes on which a test has bounded the value from both sides, which rules out a ray."""
        self._put_off: tuple[Run, Step] | None = None
        """The last step of a paused run that knows its own gap. It is checked only if another run goes on."""
        self._start = routes[0].start()
        """Until it has been checked."""
        self._check_calls, self._check_work, self._checked_at = 0, routes[0].check_price, 0.0

    @property
    def best(self) -> Best | None:
        return min((route.best for route in self.routes if route.best), key=lambda best: best.error, default=None)

    @property
    def least_error(self) -> float:
        return best.error if (best := self.best) else inf if self._start is None else UNCHECKED

    def start_passes(self, run: Run) -> bool:
        """Check the start, once, if no other point has been, so that there always is an answer."""
        start, self._start = self._start, None
        return start is not None and self.best is None and self._passes(run, start)

    def drive(self, run: Run, budget: float = inf) -> Status | Literal["paused"]:
        """Run until the quick test passes, a limit is met, or the run has had `budget` modelled seconds in all."""
        outcome = self._steps(run, budget)
        return "solved" if run.route is self.routes[0] and self.start_passes(run) else outcome

    def _steps(self, run: Run, budget: float) -> Status | Literal["paused"]:
        tally, route = self.tally, run.route
        (paused, unchecked), self._put_off = self._put_off or (run, None), None
        if paused is not run and unchecked is not None:
            if self._passes(paused, unchecked):
                return "solved"
            unchecked = None
        if run.steps is None:
            run.steps = route.steps(run.name)
        tally.enter(run.loop)
        origin, last = tally.spent - run.work, unchecked
        calls, most_calls = tally.calls, 0
        is_stopped = self.monitor.interruption if run.entrant.interruptible else partial(self._within_step, run)
        while True:
            most_calls, calls = max(most_calls, tally.calls - calls), tally.calls
            outcome: Status | Literal["paused"] | None = self._limit(run, most_calls)
            if outcome is None and run.work > budget:
                outcome = "paused"
            if outcome is None:
                try:
                    tally.is_stopped = is_stopped
                    step = next(run.steps)
                except CompilerError:
                    outcome = self.monitor.interruption() or "stalled"
                except (StopIteration, ArithmeticError, MemoryError, np.linalg.LinAlgError):
                    outcome = "stalled"
                finally:
                    tally.is_stopped = never
            run.work, run.loop = tally.spent - origin, tally.loop
            if outcome is not None:
                return self._ended(run, outcome, last, unchecked)
            charge(_TURN)
            if step is None:
                continue
            run.iterations += step.iterations
            self.monitor.iterations += step.iterations
            if step.ray is not None:
                if self._shows_ray(run, step):
                    return "no_saddle_point"
                continue
            unchecked = last = step
            if step.value is not None and isfinite(step.value):
                route.aim(step.value)
            before, earned = tally.calls, (tally.spent - self._checked_at) / self._check_work
            if step.final or run.schedule.due(run.iterations, step, route.target, earned):
                unchecked = None
                if (outcome := self._examine(run, step)) is not None:
                    return outcome
            elif self.options.fine_trace and run.iterations > TRACE_GROWTH * run.traced_at:
                run.traced_at = run.iterations
                if self._passes(run, step):
                    return "solved"
            calls += tally.calls - before

    def _ended(
        self, run: Run, outcome: Status | Literal["paused"], last: Step | None, unchecked: Step | None
    ) -> Status | Literal["paused"]:
        """The end of a turn, unless the run's last step turns out to decide the problem."""
        if outcome == "paused" and unchecked is not None and unchecked.sharp:
            self._put_off = run, unchecked
            return outcome
        if outcome == "stalled" and last is not None and not last.final:
            unchecked = replace(last, final=True)
        if unchecked is None:
            return outcome
        if self._passes(run, unchecked):
            return "solved"
        return "no_saddle_point" if outcome == "stalled" and self._shows_ray(run, unchecked) else outcome

    def _examine(self, run: Run, step: Step) -> Status | None:
        before = min(self.least_error, UNCHECKED)
        if (verdict := self._check(run, step)) is None:
            run.schedule.record(run.iterations, step.estimate, inf)
            return "stalled" if not np.isfinite(step.x).all() or run.stall.stalled(inf, 0.0, run.work) else None
        if (error := run.route.weighed(verdict.error)) <= self.options.tolerance:
            return "solved"
        run.schedule.record(run.iterations, step.estimate, error)
        if error > 0.1 * before and self._shows_ray(run, step):  # a run that converges fast follows no ray
            return "no_saddle_point"
        if step.final or not run.stall.stalled(error, run.route.weighed(verdict.floor), run.work):
            return None
        return "solved" if self._passes(run, replace(step, final=True)) else "stalled"

    def _shows_ray(self, run: Run, step: Step) -> bool:
        if run.route in self.bounded:
            return False
        loop = self.tally.loop
        self.tally.enter("certificate")
        self.ray = run.route.ray(step)
        self.tally.enter(loop)
        return self.ray is not None

    def _limit(self, run: Run, step_calls: int) -> Status | None:
        if (interruption := self.monitor.interruption()) is not None:
            return interruption
        most = self.options.max_oracle_calls  # the last check may have anchors, which double its calls
        if most is not None and self.tally.calls + step_calls + 2 * self._check_calls >= most:
            return "oracle_limit"
        if self.monitor.report_is_due:
            self._report(run)
        return None

    def _within_step(self, run: Run) -> Status | None:
        """What an engine asks in the middle of its one long step."""
        if self.monitor.report_is_due:
            self._report(run)
        return self.monitor.interruption()

    def _passes(self, run: Run, step: Step) -> bool:
        verdict = self._check(run, step)
        return verdict is not None and run.route.weighed(verdict.error) <= self.options.tolerance

    def _check(self, run: Run, step: Step) -> Verdict | None:
        """The verdict on a step, or None if any of its numbers is not finite."""
        tally, route = self.tally, run.route
        if not isfinite(float(step.x.sum()) + float(step.y.sum())):
            return None
        loop, before, work = tally.loop, tally.calls, tally.spent
        tally.enter("certificate")
        try:
            verdict = route.assess(step)
        except (ArithmeticError, np.linalg.LinAlgError):
            return None
        finally:
            tally.enter(loop)
        self._check_work, self._checked_at = tally.spent - work or self._check_work, tally.spent
        self._check_calls = max(self._check_calls, tally.calls - before)
        if verdict is None or not all(map(isfinite, (verdict.value, verdict.error, *verdict.measures.values()))):
            return None
        run.least_error = min(run.least_error, route.weighed(verdict.error))
        if verdict.kind == "duality_gap" and verdict.floor < UNCHECKED:  # far out, rounding hides a clash of rows
            self.bounded.add(route)
        if route.best is None or verdict.error < route.best.verdict.error:
            route.best = Best(route, verdict, step, run.name)
            route.aim()
        self._report(run)
        return verdict

    def _report(self, run: Run) -> None:
        self.monitor.report(run.name, best.error if (best := self.best) else None)
