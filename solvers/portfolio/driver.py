"""The one loop that runs every scheme: limits, cancellation, checks, the best point, progress."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, isfinite
from typing import Literal

import numpy as np

from saddled.solvers.bounds.position import feasible
from saddled.solvers.bounds.rays import Proof
from saddled.solvers.bounds.verdict import Candidate, Verdict
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels.runtime import CompilerError
from saddled.solvers.numerics.work import charge, never
from saddled.solvers.portfolio.stopping import Schedule, StallDetector
from saddled.solvers.schemes.base import Scheme, Step, Steps, Task
from saddled.solvers.spec.result import Progress, Status

Judge = Callable[[Candidate, bool], Verdict]
"""It is told whether the candidate is the scheme's last word."""
RayFinder = Callable[[Vec, Vec, tuple[str, Vec] | None], Proof | None]
"""Returns the proof that there is no saddle point, if the run's steps, or the ray that it offers, come to one."""
REFINING = 5
"""A scheme whose first exact answer fails may go on to this many times its work, as the next one usually passes."""
_TURN = cost.vector_ops(5)
"""The driver's own part in each step."""
UNCHECKED = 1.0
"""The relative error that a start typically has."""
TRACE_GROWTH = 1.25
"""A fine trace has a check whenever the iterations have grown by this factor: ten to a decade."""


@dataclass
class Run:
    """One scheme's generator. It can be set aside and taken up again."""

    scheme: Scheme
    schedule: Schedule
    steps: Steps | None = None
    watch: StallDetector = field(default_factory=StallDetector)
    iterations: int = 0
    work: float = 0.0
    loop: str = "setup"
    extended: bool = False
    traced_at: int = 0
    """The iteration of its last check for a fine trace."""


@dataclass(frozen=True)
class Best:
    verdict: Verdict
    step: Step
    method: str


@dataclass
class Driver:
    task: Task
    judge: Judge
    find_ray: RayFinder
    began: float
    should_stop: Callable[[], bool] | None = None
    on_progress: Callable[[Progress], None] | None = None
    on_pause: Callable[[], None] | None = None
    """Called about ten times a second, between steps, until a point has passed."""
    on_solved: Callable[[Verdict], None] | None = None
    best: Best | None = None
    iterations: int = 0
    proof: Proof | None = None
    _bounded: bool = False
    """Whether some check has bounded the value from both sides, which rules out a ray."""
    _put_off: tuple[Run, Step] | None = None
    """The last step of a paused run that knows its own gap. It is checked only if another run goes on."""
    _start: Step | None = None
    """Until it has been checked."""
    _check_calls: int = 0
    _check_work: float = 0.0
    _checked_at: float = 0.0
    _reported: float = 0.0
    _least_target: float = 0.0
    _strictness: float = 1.0

    @property
    def least_error(self) -> float:
        return self.best.verdict.error if self.best else inf if self._start is None else UNCHECKED

    def start(self, method: str, *, later: bool = False) -> bool:
        """Check the start point, so that there always is an answer. True if it passes.

        With `later`, that is done only if the first turn ends with no other point checked.
        """
        o = self.task.oracles
        self._least_target, self._start = self.task.target, Step(self.task.x, self.task.y)
        self._check_work = (self._check_arithmetic + 2 * o.data_cost).price
        return not later and self._start_passes(method)

    def _start_passes(self, method: str) -> bool:
        start, self._start = self._start, None
        return start is not None and self.best is None and self._passes(self._check(start, method))

    def drive(self, run: Run, budget: float = inf) -> Status | Literal["paused"]:
        """Run until the certificate passes, a limit is met, or the run has had `budget` modelled seconds in all."""
        outcome = self._steps(run, budget)
        return "solved" if self._start_passes(run.scheme.name) else outcome

    def _steps(self, run: Run, budget: float) -> Status | Literal["paused"]:
        task, tally = self.task, self.task.oracles.tally
        (paused, unchecked), self._put_off = self._put_off or (run, None), None
        if paused is not run and unchecked is not None:
            if self._passes(self._check(unchecked, paused.scheme.name)):
                return "solved"
            unchecked = None
        if run.steps is None:
            if self.best is not None:
                start = self.best.step.in_double()
                task.x, task.y = start.x, start.y
            run.steps = run.scheme.run(task)
        tally.enter(run.loop)
        origin, last = tally.spent - run.work, unchecked
        calls, most_calls = tally.calls, 0
        while True:
            most_calls, calls = max(most_calls, tally.calls - calls), tally.calls
            outcome: Status | Literal["paused"] | None = self._limit(run, most_calls)
            if outcome is None and run.work > budget:
                outcome = "paused"
            if outcome is None:
                try:
                    tally.is_stopped = self._interruption
                    step = next(run.steps)
                except CompilerError:
                    outcome = self._interruption() or "stalled"
                except (StopIteration, ArithmeticError, MemoryError, np.linalg.LinAlgError):
                    outcome = "stalled"
                finally:
                    tally.is_stopped = never
            run.work, run.loop = tally.spent - origin, tally.loop
            if outcome == "paused" and unchecked is not None and unchecked.sharp:
                self._put_off = run, unchecked
                return outcome
            if outcome is not None:
                if outcome == "stalled" and last is not None and not last.final:
                    unchecked = replace(last, final=True)
                passed = unchecked is not None and self._passes(self._check(unchecked, run.scheme.name))
                if not passed and outcome == "stalled" and unchecked is not None and self._shows_ray(unchecked):
                    return "no_saddle_point"
                return "solved" if passed else outcome
            charge(_TURN)
            if step is None:
                continue
            run.iterations += step.iterations
            self.iterations += step.iterations
            if (step.final or step.ray is not None) and not run.extended:
                budget, run.extended = max(budget, REFINING * run.work), True
            if step.ray is not None:
                if self._shows_ray(step):
                    return "no_saddle_point"
                continue
            unchecked = last = step
            if step.value is not None and isfinite(step.value):
                self._aim(step.value)
            if step.final or run.schedule.due(run.iterations, step, task.target, self._checks_earned()):
                unchecked, before = None, tally.calls
                if (outcome := self._examine(run, step)) is not None:
                    return outcome
                calls += tally.calls - before
            elif task.options.fine_trace and run.iterations > TRACE_GROWTH * run.traced_at:
                run.traced_at, before = run.iterations, tally.calls
                if self._passes(self._check(step, run.scheme.name)):
                    return "solved"
                calls += tally.calls - before

    def _aim(self, value: float) -> None:
        self.task.target = self._strictness * max(self._least_target, self.task.options.tolerance * abs(value))

    def _checks_earned(self) -> float:
        return (self.task.oracles.tally.spent - self._checked_at) / self._check_work

    def _examine(self, run: Run, step: Step) -> Status | None:
        before = self.least_error
        verdict = self._check(step, run.scheme.name)
        if self._passes(verdict):
            return "solved"
        if verdict is None:
            run.schedule.record(run.iterations, step.estimate, inf)
            return "stalled" if not np.isfinite(step.x).all() or run.watch.stalled(inf, 0.0, run.work) else None
        if verdict.error > 0.1 * before and self._shows_ray(step):  # a run that converges fast follows no ray
            return "no_saddle_point"
        run.schedule.record(run.iterations, step.estimate, verdict.error)
        if step.final or not run.watch.stalled(verdict.error, verdict.floor, run.work):
            return None
        return "solved" if self._passes(self._check(replace(step, final=True), run.scheme.name)) else "stalled"

    def _shows_ray(self, step: Step) -> bool:
        if self._bounded:
            return False
        step = step.in_double()
        tally = self.task.oracles.tally
        loop = tally.loop
        tally.enter("certificate")
        self.proof = self.find_ray(step.x, step.y, step.ray)
        tally.enter(loop)
        return self.proof is not None

    def _interruption(self) -> Status | None:
        if self.should_stop is not None and self.should_stop():
            return "cancelled"
        return "time_limit" if time.perf_counter() - self.began >= self.task.options.time_limit else None

    def _limit(self, run: Run, step_calls: int) -> Status | None:
        if (interruption := self._interruption()) is not None:
            return interruption
        most = self.task.options.max_oracle_calls  # the last check may have anchors, which double its calls
        if most is not None and self.task.oracles.tally.calls + step_calls + 2 * self._check_calls >= most:
            return "oracle_limit"
        if time.perf_counter() - self._reported > 0.1:
            self._report(run.scheme.name)
        return None

    def _passes(self, verdict: Verdict | None) -> bool:
        return verdict is not None and verdict.error <= self.task.options.tolerance

    def _in_double(self, step: Step) -> Step:
        """Single precision misses a ball by its rounding. Mended here, there is one point to hold and not two."""
        saddle = self.task.lifting.saddle
        if (double := step.in_double()) is step or saddle is not self.task.lifting.original:
            return double
        return replace(double, x=feasible(saddle.x, double.x), y=feasible(saddle.y, double.y))

    @cached_property
    def _check_arithmetic(self) -> Cost:
        """What a check takes besides its products."""
        o, original = self.task.oracles, self.task.lifting.original
        return (
            cost.vector_ops(80) + cost.vector_ops(25, original.x.dim + original.y.dim) + o.x.prox_cost + o.y.prox_cost
        )

    def _check(self, step: Step, method: str) -> Verdict | None:
        """The verdict on a step, or None if any of its numbers is not finite."""
        task, tally, lifting = self.task, self.task.oracles.tally, self.task.lifting
        if not isfinite(float(step.x.sum()) + float(step.y.sum())):
            return None
        given, step = step, self._in_double(step)
        n, m = lifting.original.x.dim, lifting.original.y.dim
        anchor_x = None if step.anchor_x is None else step.anchor_x[:n]
        anchor_y = None if step.anchor_y is None else step.anchor_y[:m]
        loop, before, work = tally.loop, tally.calls, tally.spent
        tally.enter("certificate")
        try:
            verdict = self.judge(Candidate(step.x, step.y, anchor_x, anchor_y), step.final)
            if self._passes(verdict) and self.on_solved is not None:
                self.on_solved(verdict)
        except (ArithmeticError, np.linalg.LinAlgError):
            return None
        finally:
            tally.enter(loop)
        charge(self._check_arithmetic)
        self._check_work, self._checked_at = tally.spent - work, tally.spent
        self._check_calls = max(self._check_calls, tally.calls - before)
        if not all(map(isfinite, (verdict.value, verdict.error, *verdict.measures.values()))):
            return None
        self._bounded = self._bounded or verdict.kind == "duality_gap"
        if self.best is None or verdict.error < self.best.verdict.error:
            self.best, self._strictness = Best(verdict, given, method), verdict.strictness
            self._aim(verdict.value)
            task.gap = verdict.error * task.target / task.options.tolerance
        self._report(method)
        return verdict

    def _report(self, method: str) -> None:
        self._reported = time.perf_counter()
        if self.on_progress is not None:
            self.on_progress(
                Progress(
                    method=method,
                    seconds=self._reported - self.began,
                    iterations=self.iterations,
                    error=None if self.best is None else self.best.verdict.error,
                    oracle_calls=self.task.oracles.tally.totals(),
                    work=self.task.oracles.tally.work(),
                )
            )
        if self.on_pause is not None and not self._passes(self.best.verdict if self.best else None):
            self.on_pause()
