"""One solve from plan to result: checks the start, lets the schemes take their turns, and reports."""

import time
from collections.abc import Callable

from saddled.solvers.core.oracles import operators
from saddled.solvers.core.problem.constants import BoundedConstants, ProblemConstants
from saddled.solvers.portfolio.driver import Driver
from saddled.solvers.portfolio.planner import Choice
from saddled.solvers.portfolio.policy import Turns
from saddled.solvers.portfolio.stopping import is_rounding
from saddled.solvers.spec.result import Plan, Result, Status

ENDINGS: dict[Status, str] = {
    "solved": "Solved",
    "time_limit": "Stopped at the time limit",
    "oracle_limit": "Stopped at the limit on oracle calls",
    "cancelled": "Cancelled",
    "stalled": "Stalled",
    "no_saddle_point": "There is no saddle point",
}
KINDS = {"duality_gap": "duality gap", "kkt": "KKT error", "stationarity": "stationarity error"}
SCHEME_OPTIONS = {
    "prices": "the tuned three_loop and three_loop_vr",
    "loops": "three_loop and three_loop_vr",
    "inner_order": "adaptive_uaf, unless one prox is the best response",
    "prox": "mirror_prox on a simplex, and to adaptive_uaf with x on a simplex and no nonsmooth term",
    "noise": "ellipsoid",
    "noise_allowance": "ellipsoid with options.noise",
}
SMALL = 1_000
"""Entries and coordinates. Up to this size the start is always checked, so that even an engine's trace shows a fall."""
LARGE = 1_000_000
"""So it is from these coordinates on. The gap's unit needs the value there, which takes a quarter more memory later."""


class Session:
    def __init__(
        self,
        driver: Driver,
        choice: Choice,
        constants: ProblemConstants,
        warnings: list[str],
        on_checkpoint: Callable[[Result], None] | None,
    ) -> None:
        self.driver, self.choice, self.warnings = driver, choice, warnings
        tally = driver.task.oracles.tally
        saddle = constants.saddle
        entries = sum(op.stored for op in operators(saddle) if op.is_data)
        tally.data_entries = entries or max(saddle.x.dim + saddle.y.dim, 1)
        self.constants = (constants if choice.compared else BoundedConstants(saddle, constants.given)).report()
        coordinates = driver.task.x.size + driver.task.y.size
        self._hurried = not choice.compared and entries + coordinates > SMALL and coordinates < LARGE
        self.bounds, self.on_checkpoint = choice.first.bounds(driver.task), on_checkpoint
        self._next_checkpoint = driver.began + 0.2
        self._saved: object = None
        self.turns = Turns(driver, choice)
        driver.on_pause = self._checkpoint if on_checkpoint else None

    def solve(self, *, warm: bool) -> Result:
        """`warm` says that the caller chose the start. Ours is hardly worth a check before a quick specialist."""
        options = self.driver.task.options
        later = self._hurried and not (warm or options.fine_trace or options.max_oracle_calls)
        try:
            passed = self.driver.start(self.choice.first.name, later=later)
            return self.result("solved" if passed else self.turns.play())
        finally:
            self.driver.on_pause = None
            for run in self.turns.started:
                if run.steps is not None:
                    run.steps.close()

    def _checkpoint(self) -> None:
        now = time.perf_counter()
        if self.on_checkpoint and now >= self._next_checkpoint and self.driver.best is not self._saved:
            self._saved = self.driver.best
            self.on_checkpoint(self.result("cancelled"))
            self._next_checkpoint = now + max(1.0, 20 * (time.perf_counter() - now))

    def result(self, status: Status) -> Result:
        driver, choice, task, best = self.driver, self.choice, self.driver.task, self.driver.best
        x, y = (best.verdict.x, best.verdict.y) if best else task.lifting.back(task.x, task.y)
        plan = Plan(
            method=choice.first.name,
            reason=choice.reason,
            predicted_seconds=choice.seconds[choice.first.name],
            alternatives=choice.alternatives(),
            bounds=self.bounds,
            constants=self.constants,
            notes=[*task.lifting.notes(), *task.notes],
        )
        return Result(
            status=status,
            x=x,
            y=y,
            value=best.verdict.value if best else None,
            certificate=best.verdict.certificate() if best else None,
            method=best.method if best else choice.first.name,
            plan=plan,
            oracle_calls=task.oracles.tally.totals(),
            oracle_calls_by_loop=task.oracles.tally.by_loop(),
            work=task.oracles.tally.work(),
            work_by_loop=task.oracles.tally.work_by_loop(),
            iterations=driver.iterations,
            solve_seconds=time.perf_counter() - driver.began,
            message=self._message(status),
            warnings=[*self.warnings, *self._unused_options()],
        )

    def _unused_options(self) -> list[str]:
        task, ran = self.driver.task, " or ".join(run.scheme.name for run in self.turns.started)
        given = task.options.model_dump(include=set(SCHEME_OPTIONS), exclude_defaults=True) if ran else {}
        return [
            f"options.{name} was not used by {ran}. It applies to {SCHEME_OPTIONS[name]}."
            for name in given
            if name not in task.used
        ]

    def _message(self, status: Status) -> str:
        best, tolerance = self.driver.best, self.driver.task.options.tolerance
        if status == "no_saddle_point":
            return f"{ENDINGS[status]}: "  # the proof's words follow
        if best is None:
            return f"{ENDINGS[status]}: S overflowed at every point that was tried. Rescale the data."
        measure = f"relative {KINDS[best.verdict.kind]} is {best.verdict.error:.2g}"
        if status == "solved":
            local = " S is not convex in x, so this is a local claim." if best.verdict.kind == "stationarity" else ""
            return f"Solved: the {measure}, within the tolerance {tolerance:g}.{local}"
        cause = ""
        if status == "stalled":
            rounding = is_rounding(best.verdict.error, best.verdict.floor)
            cause = " Double precision can go no further." if rounding else " It has stopped falling."
        return f"{ENDINGS[status]}: at the best point the {measure}, above the tolerance {tolerance:g}.{cause}"
