"""Jobs, as their owners read and stop them."""

from dataclasses import dataclass
from typing import Any, TypeVar

import orjson

from saddled.solvers.spec.result import Progress
from saddled.worker.records import JobPage, JobState, JobSummary, StoredRecord, Trace
from saddled.worker.store.blobs import Blob
from saddled.worker.store.connection import Connection, fields, moment, record_fields
from saddled.worker.store.requests import StoredRequest

R = TypeVar("R", bound=StoredRecord)


class JobNotFound(Exception):
    """There is no such job, or it is another owner's."""


class RequestNotKept(Exception):
    """The job ended in format 1, which dropped a request then."""


@dataclass(frozen=True)
class Room:
    """The store's memory and disk, in bytes."""

    used: int
    reserved: int
    limit: int | None
    free_disk: int | None


@dataclass(frozen=True)
class Census:
    queued: int
    running: int
    open: int
    """Jobs with oracles that have not ended."""
    workers: int
    counts: dict[str, int]
    room: Room


class Jobs:
    """Every method takes the owner first, and treats another owner's job as absent."""

    def __init__(self, connection: Connection, memory_limit: int | None = None) -> None:
        self._connection, self._memory_limit = connection, memory_limit

    def summary(self, owner: str, job_id: str) -> JobSummary:
        return decoded(JobSummary, self._read(owner, job_id)[0])

    def with_arrays(self, owner: str, job_id: str) -> tuple[JobSummary, Blob | None]:
        """The job and, if it has a result, the result's fields that a summary leaves out."""
        record, first = self._read(owner, job_id, "point")
        return decoded(JobSummary, record), Blob(
            self._connection, f"saddled:job:{job_id}:point", first
        ) if first else None

    def request(self, owner: str, job_id: str) -> StoredRequest:
        record, first = self._read(owner, job_id, "request")
        job = decoded(JobSummary, record)
        if not first:
            raise RequestNotKept
        return StoredRequest(self._connection, job.id, job.sweep, first)

    def trace(self, owner: str, job_id: str) -> Trace:
        record, stored = self._read(owner, job_id, "trace")
        latest = record_fields(record).get("progress")
        if latest and stored[-1:] != [latest]:
            stored.append(latest)
        return Trace(points=[Progress.model_validate_json(point) for point in stored])

    def page(self, owner: str, state: JobState | None, cursor: str | None, limit: int, fold: bool = False) -> JobPage:
        """With `fold`, a sweep's newest job stands for all its jobs."""
        records = self._connection.run(
            "list_jobs", owner=owner, state=state or "all", before=cursor, limit=limit, fold=fold
        )
        following = str(int(fields(records[limit])["order"]) + 1) if len(records) > limit else None
        return JobPage(jobs=[decoded(JobSummary, record) for record in records[:limit]], next_cursor=following)

    def cancel(self, owner: str, job_id: str) -> None:
        if not self._connection.run("cancel", owner=owner, id=job_id):
            raise JobNotFound

    def delete(self, owner: str, job_id: str) -> None:
        if not self._connection.run("delete_job", owner=owner, id=job_id):
            raise JobNotFound

    def census(self) -> Census:
        *gauges, counts, room = self._connection.run("census", memory_limit=self._memory_limit)
        queued, running, open_jobs, workers = gauges
        sums = {name: int(n) for name, n in fields(counts).items()}
        return Census(queued, running, open_jobs, workers, sums, Room(*room))

    def _read(self, owner: str, job_id: str, part: str | None = None) -> Any:
        reply = self._connection.run("get_job", owner=owner, id=job_id, part=part)
        if not reply:
            raise JobNotFound
        return reply


def decoded(kind: type[R], reply: list[bytes]) -> R:
    """A job's or a sweep's record, from its hash."""
    record = record_fields(reply)
    values: dict[str, Any] = {name: None for name, field in kind.model_fields.items() if field.is_required()}
    for name in kind.model_fields.keys() & record.keys():
        if name.endswith("_at"):
            values[name] = moment(record[name])
        elif name in ("progress", "result", "error"):
            values[name] = orjson.loads(record[name])
        else:
            values[name] = record[name].decode()
    if "cause" in record and values.get("result"):  # of a cancel that the service made
        values["result"]["message"] = f"{record['cause'].decode()} {values['result']['message']}"
    return kind.model_validate(values)
