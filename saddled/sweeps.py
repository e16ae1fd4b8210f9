"""What a sweep varies, and what each of its combinations came to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from saddled.encoding import pointer_of
from saddled.solvers import Options, ProblemError, Result
from saddled.statement import Document, plain
from saddled.worker.records import Job, JobSummary


@dataclass(frozen=True)
class Row:
    """One combination of a sweep."""

    values: dict[str, Any]
    """By JSON pointer into the request."""
    result: Result | None
    """None if it failed, or was cancelled before it started."""
    error: str | None = None
    """Why there is no result."""

    @classmethod
    def of(cls, values: dict[str, Any], job: Job | JobSummary | None) -> Self:
        if job is None:
            return cls(values, None, "the job was deleted, or has expired")
        return cls(values, job.result, None if job.result else job.error.detail if job.error else job.state.value)


def pointer_for(request: Document, name: str) -> str:
    """A JSON pointer as it is, or the pointer to the datum or the option of that name."""
    if name.startswith("/"):
        return name
    model = request.get("model")
    if isinstance(model, dict) and isinstance(model.get("data"), dict) and name in model["data"]:
        return pointer_of(("model", "data", name))
    if name in Options.model_fields:
        return f"/options/{name}"
    raise ProblemError.at("", f"'{name}' is no datum of the model and no option; a JSON pointer begins with /")


def varied(request: Document, vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    for name, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise ProblemError.at("/vary", f"the values of '{name}' should be a list")
    return {pointer_for(request, name): [plain(each) for each in values] for name, values in vary.items()}
