"""Sweeps, as their owners read and stop them. A sweep's jobs are ordinary jobs, whose ids are its own and an index."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from saddled.worker.records import JobSummary, SweepSummary
from saddled.worker.store.connection import Connection
from saddled.worker.store.jobs import decoded
from saddled.worker.store.requests import StoredValues

_BATCH = 200
"""Jobs that one script reads or stops. That holds the server for about ten milliseconds."""


class SweepNotFound(Exception):
    """There is no such sweep, or it is another owner's."""


@dataclass(frozen=True)
class StoredRow:
    job_id: str
    values: dict[str, bytes]
    """JSON texts, by pointer."""
    job: JobSummary | None
    """None if it has been deleted or has expired."""


def job_id(sweep_id: str, index: int) -> str:
    return f"{sweep_id}{index:04x}"


class Sweeps:
    """Every method takes the owner first, and treats another owner's sweep as absent."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def summary(self, owner: str, sweep_id: str) -> SweepSummary:
        return decoded(SweepSummary, self._run("get_sweep", owner=owner, id=sweep_id)[0])

    def rows(self, owner: str, sweep: SweepSummary) -> Iterator[StoredRow]:
        """They are read as they are asked for, so a row is never older than the summary."""
        values = StoredValues(self._connection, sweep.id)
        for first in range(0, sweep.total, _BATCH):
            count = min(_BATCH, sweep.total - first)
            _, records = self._run("get_sweep", owner=owner, id=sweep.id, first=first, count=count)
            for index, record in enumerate(records, first):
                yield StoredRow(
                    job_id(sweep.id, index), values.of_job(index), decoded(JobSummary, record) if record else None
                )

    def stop(self, owner: str, sweep_id: str, *, delete: bool) -> None:
        """Cancel or delete every job, the last first. If an outage cuts this short, it can be repeated."""
        total = self.summary(owner, sweep_id).total
        for first in reversed(range(0, total, _BATCH)):
            count = min(_BATCH, total - first)
            self._run("stop_sweep", owner=owner, id=sweep_id, first=first, count=count, delete=delete)

    def _run(self, script: str, **arguments: object) -> Any:
        if not (reply := self._connection.run(script, **arguments)):
            raise SweepNotFound
        return reply
