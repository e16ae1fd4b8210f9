"""A job as JSON. Its vectors go from arrays to text directly, and in slices, so that other threads get their turns."""

from dataclasses import dataclass
from typing import Any, Self

import orjson

from worker.records import JobSummary
from worker.store.jobs import Jobs

_SLICE = 2**16


@dataclass(frozen=True)
class JobView:
    ended: bool
    json: bytes

    @classmethod
    def load(cls, jobs: Jobs, owner: str, job_id: str) -> Self:
        return cls.of(*jobs.with_point(owner, job_id))

    @classmethod
    def of(cls, job: JobSummary, point: dict[str, Any]) -> Self:
        document = job.model_dump(mode="json")
        if point:
            vectors = {name: orjson.Fragment(_numbers(vector)) for name, vector in point.items()}
            document["result"] = {"status": None, **vectors, **document["result"]}
        return cls(job.state.ended, orjson.dumps(document))


def _numbers(vector: Any) -> bytes:
    slices = (vector[start : start + _SLICE] for start in range(0, vector.size, _SLICE))
    return b"[%b]" % b",".join(orjson.dumps(part, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1] for part in slices)
