"""One attempt at a job, as the keeper follows it."""

import math
import time
from dataclasses import dataclass, field
from typing import Literal

import solvers
from solvers.result import Result
from worker.store.leases import Claim, History, Leases

CANCEL_GRACE = 0.5
TIME_GRACE = 1.0
"""Seconds that a solver gets to stop by itself before its process is killed."""

_MESSAGES = {
    "cancelled": "The job was cancelled in the middle of a long step. This is the best point before that step.",
    "time_limit": "The time limit passed in the middle of a long step. This is the best point before that step.",
}


@dataclass
class Attempt:
    claim: Claim
    claimed_at: float = field(default_factory=time.monotonic)
    solving_since: float | None = None
    history: History = field(default_factory=History)
    checkpoint: Result | None = None
    kill_at: float = math.inf
    kill_for: Literal["cancelled", "time_limit"] = "time_limit"
    killed_at: float | None = None

    def kill_by(self, moment: float, reason: Literal["cancelled", "time_limit"]) -> None:
        if moment < self.kill_at:
            self.kill_at, self.kill_for = moment, reason

    def salvage(self, leases: Leases) -> Result:
        """The result of an attempt whose process was killed on purpose."""
        seconds = self.killed_at - self.solving_since if self.killed_at and self.solving_since else 0.0
        if self.checkpoint is None:
            request = leases.request(self.claim)
            start = solvers.unstarted_result(request.statement, request.options, self.kill_for)
            return start.model_copy(update={"solve_seconds": seconds})
        update = {"status": self.kill_for, "message": _MESSAGES[self.kill_for], "solve_seconds": seconds}
        return self.checkpoint.model_copy(update=update)
