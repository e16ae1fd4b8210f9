"""Jobs, as workers claim, hold and end them.

A claim's `holder` is a name that is never used twice. Only the current holder can renew the lease or end the job, so
a process that was taken for dead and wakes up changes nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import orjson

from saddled.solvers.spec import SolveRequest
from saddled.solvers.spec.errors import Fault
from saddled.solvers.spec.result import Result
from saddled.worker.judging import OverLimit
from saddled.worker.records import VECTORS, ErrorDocument, JobState
from saddled.worker.settings import Settings
from saddled.worker.store import blobs
from saddled.worker.store.connection import (
    Connection,
    NeverFits,
    OverQuota,
    Staged,
    StoreFull,
    StoreUnavailable,
    milliseconds,
)
from saddled.worker.store.requests import StoredRequest

PRESENCE = 6.0
"""Seconds for which a patrol counts its worker as alive."""

Instruction = Literal["continue", "hurry", "cancel", "lost"]
TakenBack = dict[str, JobState]
"""The new state of each job that was taken from its holder."""


@dataclass(frozen=True)
class Claim:
    job_id: str
    owner: str
    attempt: int
    holder: str
    sweep_id: str | None = None


@dataclass(frozen=True)
class Brought:
    """What comes along with a claim: its request's first chunk, and its checkpoint without the arrays."""

    first_chunk: bytes | None = None
    checkpoint: bytes | None = None
    unchecked: bytes | None = None
    """Set if it is a job of a sweep that was accepted without a check of its own."""
    answers: int | None = None
    """For a job with oracles, how many are stored."""


@dataclass
class History:
    """Progress that is not stored yet, as JSON texts. `points` begin at place `offset` among the attempt's."""

    latest: str | None = None
    points: list[str] = field(default_factory=list)
    offset: int = 0

    def extend(self, latest: str, points: Sequence[str]) -> None:
        self.latest = latest
        self.points += points


@dataclass(frozen=True)
class Ending:
    """What became of an outcome, for the log. It is not stored if the claim had lapsed."""

    stored: bool
    facts: dict[str, object]


class Leases:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection, self._memory_limit = connection, settings.store_memory_bytes
        self._lease = milliseconds(settings.lease_seconds)
        times = "once" if settings.max_attempts == 1 else f"{settings.max_attempts} times"
        detail = (
            f"the process that was solving this job died {times}, so it is not tried again; "
            "the usual cause is that the machine ran out of memory"
        )
        error = ErrorDocument.of(500, "process_died", detail)
        self._crash = {"attempts": settings.max_attempts, "error": error.model_dump_json()}

    def claim(self, holder: str, *, again: bool = False) -> tuple[Claim, Brought] | None:
        """Lease the job whose turn it is. Pass `again` after an outage."""
        reply = self._connection.run("claim", holder=holder, lease=self._lease, again=again)
        if reply is None:
            return None
        job_id, owner, attempt, sweep_id, *brought = reply
        return Claim(job_id.decode(), owner.decode(), attempt, holder, sweep_id and sweep_id.decode()), Brought(
            *brought
        )

    def request(self, claim: Claim, first_chunk: bytes | None = None) -> SolveRequest:
        return StoredRequest(self._connection, claim.job_id, claim.sweep_id, first_chunk).load()

    def reserve(self, claim: Claim, room: int) -> None:
        """Have at least so many bytes set aside for the job. Raises OverLimit."""
        try:
            self._connection.run(
                "reserve", id=claim.job_id, holder=claim.holder, room=room, memory_limit=self._memory_limit
            )
        except (NeverFits, OverQuota, StoreFull) as error:
            raise OverLimit([Fault("", str(error))]) from None

    def report(self, claim: Claim, history: History) -> Instruction:
        """Renew the lease if that is due, and move the history into the store."""
        reply = self._connection.run("report", lease=self._lease, **self._progress(claim, history))
        history.latest, history.points, history.offset = None, [], history.offset + len(history.points)
        instruction: Instruction = reply.decode()
        return instruction

    def save_checkpoint(self, claim: Claim, result: Result) -> int:
        """Keep the best result so far, and tell its size."""
        staged, summary = self._stage(result, "checkpoint"), result.model_dump_json(exclude=VECTORS)
        self._connection.run("checkpoint", [staged], id=claim.job_id, holder=claim.holder, result=summary)
        return staged.size

    def park(self, claim: Claim, result: Result, history: History) -> None:
        """Let go of a job that waits for an answer. `result` is what it ends with if none comes."""
        staged, summary = self._stage(result, "checkpoint"), result.model_dump_json(exclude=VECTORS)
        self._connection.run("park", [staged], result=summary, **self._progress(claim, history))

    def checkpoint(self, claim: Claim, summary: bytes) -> Result:
        arrays = blobs.Blob(self._connection, f"saddled:job:{claim.job_id}:checkpoint").load()
        return Result.model_validate(orjson.loads(summary) | arrays)

    def finish(self, claim: Claim, outcome: Result | ErrorDocument | None, history: History) -> Ending:
        """End the job. Without an outcome it ends as cancelled, with no result."""
        if outcome is None:
            return self._finish(claim, history, [], {"status": "cancelled"}, state=JobState.CANCELLED)
        if isinstance(outcome, ErrorDocument):
            facts = {"status": "failed", "code": outcome.code}
            return self._finish(claim, history, [], facts, state=JobState.FAILED, error=outcome.model_dump_json())
        staged, summary = self._stage(outcome, "result"), outcome.model_dump_json(exclude=VECTORS)
        return self._finish_with(claim, history, [staged], summary, outcome.status, outcome.method)

    def finish_at_checkpoint(self, claim: Claim, changes: Mapping[str, object], history: History) -> Ending | None:
        """End the job with its last checkpoint, if it has one. The arrays stay in the store, whatever their size."""
        if (stored := self._connection.field(f"saddled:job:{claim.job_id}", "checkpoint")) is None:
            return None
        result = orjson.loads(stored) | changes
        return self._finish_with(claim, history, [], orjson.dumps(result).decode(), result["status"], result["method"])

    def release(self, prefix: str, *, crashed: bool, pooled: bool = False) -> TakenBack:
        """Take back the jobs whose holders begin with `prefix`. Only a crash spends their attempt."""
        crash = self._crash if crashed else None
        return _taken(self._connection.run("release", prefix=prefix, crash=crash, pooled=pooled))

    def patrol(self, worker: str | None) -> tuple[TakenBack, int]:
        """Take back lapsed leases, count `worker` as alive, and tell how many jobs wait."""
        taken, queued = self._connection.run(
            "patrol", worker=worker, presence=milliseconds(PRESENCE), lease=self._lease, crash=self._crash
        )
        return _taken(taken), queued

    def _stage(self, result: Result, purpose: Literal["checkpoint", "result"]) -> Staged:
        pieces = blobs.pack(result.model_dump(include=VECTORS), inline_scalars=True)
        return blobs.stage(self._connection, pieces, purpose)

    def _finish_with(
        self, claim: Claim, history: History, staged: list[Staged], summary: str, status: str, method: str
    ) -> Ending:
        state, facts = (
            JobState.CANCELLED if status == "cancelled" else JobState.FINISHED,
            {"status": status, "method": method},
        )
        return self._finish(claim, history, staged, facts, state=state, result=summary, **facts)

    def _finish(
        self, claim: Claim, history: History, staged: list[Staged], facts: Mapping[str, object], **arguments: object
    ) -> Ending:
        verdict = self._connection.run("finish", staged, **self._progress(claim, history), **arguments)
        if verdict == b"incomplete":
            raise StoreUnavailable("the job store was interrupted while the result was being written")
        return Ending(verdict == b"stored", dict(facts))

    def _progress(self, claim: Claim, history: History) -> dict[str, object]:
        return {
            "id": claim.job_id,
            "holder": claim.holder,
            "progress": history.latest,
            "points": history.points,
            "offset": history.offset,
            "memory_limit": self._memory_limit,
        }


def _taken(reply: list[list[bytes]]) -> TakenBack:
    return {job_id.decode(): JobState(state.decode()) for job_id, state in reply}
