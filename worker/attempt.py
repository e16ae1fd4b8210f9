"""One attempt at a job, as the keeper follows it, and its end if its process had to be killed."""

import logging
import math
import multiprocessing
import os
import time
from dataclasses import dataclass, field
from multiprocessing.process import BaseProcess
from typing import Literal

from saddled import solvers
from saddled.solvers.spec.result import Result
from saddled.worker.processes import cap_memory, die_with
from saddled.worker.records import ErrorDocument
from saddled.worker.runner import failure, patiently
from saddled.worker.store.leases import Claim, Ending, History, Leases

CANCEL_GRACE = 0.5
TIME_GRACE = 1.0
"""Seconds that a solver gets to stop by itself before its process is killed."""
START_GRACE = 0.4
"""Seconds that a cancel waits for the start to be worked out, if there is no better point."""
STORING_GRACE = 30.0
"""Seconds that a cancel waits for a result that is already being stored."""

_MESSAGES = {
    "cancelled": "The job was cancelled in the middle of a long step. This is the best point before that step.",
    "time_limit": "The time limit passed in the middle of a long step. This is the best point before that step.",
}

log = logging.getLogger(__name__)


@dataclass
class Attempt:
    claim: Claim
    claimed_at: float = field(default_factory=time.monotonic)
    solving_since: float | None = None
    history: History = field(default_factory=History)
    told_to_stop: bool = False
    cancel_grace: float = CANCEL_GRACE
    kill_at: float = math.inf
    kill_for: Literal["cancelled", "time_limit"] = "time_limit"
    killed_at: float | None = None

    def kill_by(self, moment: float, reason: Literal["cancelled", "time_limit"]) -> None:
        if moment < self.kill_at:
            self.kill_at, self.kill_for = moment, reason

    def reprieve(self, cancel_grace: float) -> None:
        """The solving is over, and with it the time limit. Only a cancel bounds what is left to do."""
        self.kill_at, self.cancel_grace = math.inf, cancel_grace

    @property
    def seconds(self) -> float:
        """Of solving, until the kill."""
        return self.killed_at - self.solving_since if self.killed_at and self.solving_since else 0.0

    def finish_at_checkpoint(self, leases: Leases) -> Ending | None:
        changes = {"status": self.kill_for, "message": _MESSAGES[self.kill_for], "solve_seconds": self.seconds}
        return leases.finish_at_checkpoint(self.claim, changes, self.history)

    def finish_at_start(self, leases: Leases, memory: int) -> BaseProcess:
        """End the job with its start point, in a new process: that takes reading the request, which may take long."""
        process = multiprocessing.get_context("fork").Process(
            target=self._finish_at_start, args=(leases, memory, os.getpid()), daemon=True
        )
        process.start()
        return process

    def _finish_at_start(self, leases: Leases, memory: int, keeper: int) -> None:
        die_with(keeper)
        cap_memory(memory)
        outcome: Result | ErrorDocument
        try:
            request = patiently(lambda: leases.request(self.claim))
            start = solvers.unstarted_result(request.statement, request.options, self.kill_for)
            outcome = solvers.named(request, start).model_copy(update={"solve_seconds": self.seconds})
        except Exception as error:
            outcome = failure(error, self.claim, memory)
        self.log_end(patiently(lambda: leases.finish(self.claim, outcome, self.history)))

    def log_end(self, ending: Ending) -> None:
        fields = {"job": self.claim.job_id, "attempt": self.claim.attempt}
        if ending.stored:
            log.info(
                "job ended", extra=fields | ending.facts | {"seconds": round(time.monotonic() - self.claimed_at, 4)}
            )
        else:
            log.info("outcome dropped: the job was deleted or taken over", extra=fields)
