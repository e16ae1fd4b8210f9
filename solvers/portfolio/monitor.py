"""The clock of one solve, its count of iterations, and the caller's ways to follow it and to stop it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import TypeVar

from saddled.solvers.spec.request import Options
from saddled.solvers.spec.result import Status

A = TypeVar("A")
R = TypeVar("R")
REPORT_INTERVAL = 0.1
"""Seconds between two reports of progress, if no new point gives cause for one."""
GRACE = 0.5
"""Seconds for which the search for a witness may go on after a cancel or the time limit."""


@dataclass
class Monitor:
    options: Options
    should_stop: Callable[[], bool] | None = None
    on_progress: Callable[[str, float | None], None] | None = None
    """It is told the scheme that runs, and the least error so far."""
    began: float = field(default_factory=time.perf_counter)
    iterations: int = 0
    _reported: float = -REPORT_INTERVAL
    _cancelled: bool = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    @property
    def seconds_left(self) -> float:
        return self.options.time_limit - self.seconds

    def off_the_clock(self, wait: Callable[[A], R]) -> Callable[[A], R]:
        """The same function, whose time counts for nothing."""

        def call(argument: A) -> R:
            before = time.perf_counter()
            try:
                return wait(argument)
            finally:
                self.began += time.perf_counter() - before

        return call

    def interruption(self) -> Status | None:
        self._cancelled = self._cancelled or (self.should_stop is not None and self.should_stop())
        if self._cancelled:
            return "cancelled"
        return "time_limit" if self.seconds_left <= 0 else None

    def with_grace(self) -> Callable[[], bool]:
        """Whether an interruption has lasted longer than the check of a last point may."""
        since = inf

        def is_over() -> bool:
            nonlocal since
            since = self.seconds if since == inf and self.interruption() else since
            return self.seconds > since + GRACE

        return is_over

    @property
    def report_is_due(self) -> bool:
        return self.seconds - self._reported >= REPORT_INTERVAL

    def report(self, method: str, error: float | None) -> None:
        self._reported = self.seconds
        if self.on_progress is not None:
            self.on_progress(method, error)
