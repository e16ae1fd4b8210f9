"""The clock of one solve, and the caller's ways to follow it and to stop it."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from saddled.solvers.spec.request import Options
from saddled.solvers.spec.result import Progress, Result, Status

REPORT_INTERVAL = 0.1


@dataclass
class Watch:
    began: float
    on_progress: Callable[[Progress], None] | None = None
    should_stop: Callable[[], bool] | None = None
    on_checkpoint: Callable[[Result], None] | None = None
    _reported: float = -REPORT_INTERVAL

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def stopped(self, options: Options) -> Status | None:
        if self.should_stop is not None and self.should_stop():
            return "cancelled"
        return "time_limit" if self.seconds >= options.time_limit else None

    def is_due(self) -> bool:
        """Whether progress should be reported now."""
        if due := self.seconds - self._reported >= REPORT_INTERVAL:
            self._reported = self.seconds
        return due
