"""One attempt at a job, as the keeper follows it."""

import logging
import math
import time
from dataclasses import dataclass, field
from typing import Literal

from saddled.worker.store.leases import Claim, Ending, History, Leases

CANCEL_GRACE = 0.5
"""Seconds that a cancelled solver gets to stop by itself before its process is killed."""
WAITING_GRACE = 3.0
"""The same for one that waits for an answer. It looks for a stop less often, and has no recent checkpoint."""
STORING_GRACE = 30.0
"""Seconds that a cancel waits for a result that is already being stored."""
OVERTIME, HURRIED_OVERTIME = 1.0, 0.25
"""Seconds that work may go on past its limit; and the same while a key that has nothing running waits for a slot."""

log = logging.getLogger(__name__)


@dataclass
class Attempt:
    """Its times are on the monotonic clock."""

    claim: Claim
    claimed_at: float = field(default_factory=time.monotonic)
    solving_since: float | None = None
    history: History = field(default_factory=History)
    waiting_since: float | None = None
    """For an oracle's answer."""
    reported_at: float = 0.0
    told_to_stop: bool = False
    is_hurried: bool = False
    cancel_grace: float = CANCEL_GRACE
    limit_at: float = math.inf
    out_of_grace_at: float = math.inf
    killed_at: float | None = None
    killed_for: Literal["cancelled", "time_limit"] = "time_limit"

    @property
    def out_of_time_at(self) -> float:
        return self.limit_at + (HURRIED_OVERTIME if self.is_hurried else OVERTIME)

    @property
    def overdue(self) -> bool:
        return time.monotonic() >= min(self.out_of_time_at, self.out_of_grace_at)

    def solve(self, since: float, time_limit: float) -> None:
        self.solving_since, self.limit_at = since, since + time_limit
        self.waiting_since, self.cancel_grace = None, CANCEL_GRACE

    def wait(self) -> None:
        self.waiting_since, self.limit_at, self.cancel_grace = time.monotonic(), math.inf, WAITING_GRACE

    def note_kill(self) -> None:
        self.killed_at = time.monotonic()
        self.killed_for = "cancelled" if self.out_of_grace_at < self.out_of_time_at else "time_limit"

    def reprieve(self, cancel_grace: float, *, as_overtime: bool = False) -> None:
        """The solving is over, and with it the time limit. What is left to do has none, or gets one overtime."""
        self.limit_at, self.out_of_grace_at = time.monotonic() if as_overtime else math.inf, math.inf
        self.cancel_grace = cancel_grace

    @property
    def seconds(self) -> float:
        """Of solving, until the kill."""
        end = self.waiting_since or self.killed_at
        return end - self.solving_since if end and self.solving_since else 0.0

    def must_stop(self, leases: Leases) -> bool:
        """Report to the store. True the first time that the job turns out to be cancelled, deleted or taken over."""
        self.reported_at = time.monotonic()
        instruction = leases.report(self.claim, self.history)
        self.is_hurried = instruction == "hurry"
        if instruction in ("continue", "hurry"):
            return False
        self.out_of_grace_at = min(self.out_of_grace_at, time.monotonic() + self.cancel_grace)
        told, self.told_to_stop = self.told_to_stop, True
        return not told

    def log_end(self, ending: Ending) -> None:
        fields = {"job": self.claim.job_id, "attempt": self.claim.attempt}
        if ending.stored:
            log.info(
                "job ended", extra=fields | ending.facts | {"seconds": round(time.monotonic() - self.claimed_at, 4)}
            )
        else:
            log.info("outcome dropped: the job was deleted or taken over", extra=fields)
