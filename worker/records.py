"""Jobs, sweeps and matrices as callers see them."""

from collections.abc import Iterable
from datetime import datetime
from enum import StrEnum
from http import HTTPStatus
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema, create_model

from saddled.solvers.spec.base import Limit, Spec
from saddled.solvers.spec.errors import Fault
from saddled.solvers.spec.labels import Labels
from saddled.solvers.spec.result import Plan, Progress, Result

MOST_ERRORS = 20
LONGEST_ERROR = 2000


class StoredRecord(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class ErrorItem(StoredRecord):
    """One thing that is wrong."""

    pointer: str
    """A JSON pointer into the request body. It is empty when the fault is in the whole body or outside it."""
    detail: str
    """The cause in plain words."""


class ErrorDocument(StoredRecord):
    """An error, as an RFC 9457 problem document."""

    type: str
    """Always about:blank. Branch on `code`."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status."""
    code: str
    """A stable name for the kind of error, such as invalid_request or queue_full."""
    detail: str
    """The cause in plain words."""
    errors: list[ErrorItem]
    """The places in the request that are wrong: the first 20."""

    @classmethod
    def of(cls, status: int, code: str, detail: str, faults: Iterable[Fault] = ()) -> Self:
        errors = [ErrorItem(pointer=fault.pointer, detail=fault.detail) for fault in islice(faults, MOST_ERRORS)]
        title = HTTPStatus(status).phrase
        return cls(type="about:blank", title=title, status=status, code=code, detail=detail, errors=errors)

    @classmethod
    def from_faults(cls, faults: tuple[Fault, ...], status: int = 422, code: str = "invalid_request") -> Self:
        first = faults[0]
        detail = f"{first.pointer}: {first.detail}" if first.pointer else first.detail
        return cls.of(status, code, detail + (" (and more: see errors)" if faults[1:] else ""), faults)


class JobState(StrEnum):
    """Where a job is. The last three are final."""

    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def ended(self) -> bool:
        return self not in (JobState.QUEUED, JobState.RUNNING)


def _holds_arrays(annotation: Any) -> bool:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return any(_holds_arrays(field.annotation) for field in annotation.model_fields.values())
    return get_origin(annotation) is np.ndarray or any(map(_holds_arrays, get_args(annotation)))


VECTORS = {
    name
    for name, field in Result.model_fields.items()
    if _holds_arrays(field.annotation) or name in ("source", "labels")
}
"""The fields of a result that grow with the problem. They are stored apart, and summaries leave them out."""

if TYPE_CHECKING:
    ResultSummary = Result
else:
    _fields: dict[str, Any] = {n: (f.annotation, f) for n, f in Result.model_fields.items() if n not in VECTORS}
    ResultSummary = create_model(
        "ResultSummary", __base__=StoredRecord, __doc__="A result without its vectors.", **_fields
    )


class _JobBase(StoredRecord):
    id: str
    """The job's id."""
    name: str | None
    """The caller's own label."""
    state: JobState
    priority: int = 0
    """As in the request."""
    sweep: str | None = None
    """The id of the sweep that it belongs to, if any."""
    submitted_at: datetime
    """When it was accepted."""
    started_at: datetime | None
    """When its latest attempt began."""
    finished_at: datetime | None
    """When it ended."""
    expires_at: datetime | None
    """When it will be forgotten. null until it ends: a job that waits or runs never expires."""
    attempts: int
    """How often it was started. It is more than 1 only if a process died under it."""
    answers: int | None = None
    """For a job with oracles, how many of its queries have been answered. null for any other."""
    asked_at: datetime | None = None
    """Since when it has waited for an answer. null if it has no open query."""
    progress: Progress | None
    """The solver's latest report."""
    error: ErrorDocument | None
    """Why it failed, if it did."""


class JobSummary(_JobBase):
    """A job without the vectors of its result."""

    result: ResultSummary | None
    """Present once the job is finished, or was cancelled while it ran."""


class Job(_JobBase):
    """A submitted problem, and what has become of it."""

    result: Result | None
    """Present once the job is finished, or was cancelled while it ran."""


class OracleQuery(StoredRecord):
    """One call of one of your functions. It has just those of x, y, step and indices that the function takes."""

    number: int
    """Counted from 1 over all the job's functions."""
    oracle: str
    """The function's name, such as grad_f or value_G."""
    shape: list[int]
    """Of the answer: [] for a value, [n] for a gradient or a prox, and [k, n] for k components' gradients."""
    x: list[float] = Field(default_factory=list)
    """The point, for f's and G's functions."""
    y: list[float] = Field(default_factory=list)
    """The point, for h's and G's functions."""
    step: float | None = None
    """For a prox."""
    indices: list[int] = Field(default_factory=list)
    """The components whose gradients are wanted, counted from 0."""


class OracleAnswer(Spec):
    """What the function gave: a `value`, or else an `error`."""

    number: Limit
    """The query's."""
    value: Annotated[Any, WithJsonSchema({"type": "array", "items": {"type": "number"}})] = None
    """The numbers, row after row. One bare number, and a list of rows, are accepted too."""
    error: Annotated[str, Field(strict=True, min_length=1, max_length=LONGEST_ERROR)] | None = None
    """What went wrong, as in "raised ValueError". The job then ends as `stalled`, with its best point."""


class JobPage(StoredRecord):
    """Jobs, the newest first."""

    jobs: list[JobSummary]
    next_cursor: str | None
    """Pass it as `cursor` for the next page. null on the last page."""


class Planned(StoredRecord):
    """What would be done with a request."""

    plan: Plan
    warnings: list[str]
    """Things in the request that would be corrected or look unintended."""


class SweepSummary(StoredRecord):
    """A sweep without its rows."""

    id: str
    """The sweep's id."""
    name: str | None
    """The caller's own label."""
    state: JobState
    total: int
    """The number of its jobs."""
    ended: int
    """How many of them have ended or were deleted."""
    submitted_at: datetime
    """When it was accepted."""
    finished_at: datetime | None
    """When its last job ended."""
    expires_at: datetime | None
    """When it will be forgotten. null until it ends."""


class SweepRow(StoredRecord):
    """One job of a sweep."""

    values: dict[str, Any]
    """The job's own values, by JSON pointer into the request."""
    job: JobSummary | None
    """null if it has been deleted or has expired."""


class Sweep(SweepSummary):
    """A job for each combination of some values. It is `finished` once all have ended, however they did."""

    rows: list[SweepRow]
    """In the order of the combinations. Empty in the answer to a submission, and if `rows=false` was asked."""


class Trace(StoredRecord):
    """The convergence history of a job. After an interruption it goes on from the last checkpoint."""

    points: list[Progress]
    """In order of time, at least 2% apart in seconds, and at most 1,000."""


class StoredMatrix(StoredRecord):
    """An uploaded matrix."""

    id: str
    """A hash of the numbers. Use it in a problem as {"format": "upload", "id": ...}."""
    shape: Annotated[list[int], Field(min_length=2, max_length=2)]
    """The numbers of rows and of columns."""
    nnz: int
    """How many entries are not zero."""
    sparse: bool
    """Whether it is held in a sparse format."""
    expires_at: datetime
    """When it will be forgotten. Each upload or use puts this off, and a job that needs it always keeps it."""
    warnings: list[str]
    """What was skipped or assumed in reading the latest file."""
    labels: str | None = None
    """The id of a second matrix with the file's labels, if its format has them."""
    headers: list[str] = Field(default_factory=list)
    """The names of the columns, if the latest file was a table that has them, and not very many."""
    row_labels: list[str] = Field(default_factory=list)
    """The same for the rows. A result is labelled with these and the headers."""
    text_headers: list[str] = Field(default_factory=list)
    """The headers of the columns of words or dates that were left out. One of two words can be picked."""
    classes: dict[str, list[str]] = Field(default_factory=dict)
    """For a picked column of two words, by its header: the word that was read as −1, and the one read as +1."""
    two_values: list[float] = Field(default_factory=list)
    """The lower and the higher value, if the matrix is one column that has just two, as a classifier's labels do."""

    @property
    def axis_labels(self) -> Labels:
        return Labels.model_construct(rows=self.row_labels or None, columns=self.headers or None)
