"""What a sweep varies, and what each of its combinations came to."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from saddled.encoding import path_of, pointer_of
from saddled.frames import Labelled, labels_of
from saddled.solvers import MatrixInfo, Options, ProblemError, Result, labelling, parse_request, uploads
from saddled.solvers.spec.patch import patched
from saddled.solvers.spec.sweep import Combinations
from saddled.statement import Document, Statement, plain, stated
from saddled.worker.records import Job, JobSummary, StoredMatrix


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


def swept(
    what: Statement,
    vary: Mapping[str, Iterable[Any]],
    options: Mapping[str, Any],
    stored: Callable[[str], StoredMatrix] | None = None,
) -> tuple[Document, dict[str, list[Any]]]:
    """The request, and the values for each JSON pointer into it. `stored` looks an upload up."""
    request, lists = stated(what, options)[0], {}
    labelled: dict[str, list[dict[str, Labelled]]] = {}
    for name, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise ProblemError.at("/vary", f"the values of '{name}' should be a list")
        pointer, values = pointer_for(request, name), list(values)
        found = labelled[pointer] = [{} for _ in values]
        lists[pointer] = [plain(each, path_of(pointer), own) for each, own in zip(values, found, strict=True)]
    if any(map(any, labelled.values())):
        _settle_labels(request, lists, labelled, stored)
    return request, lists


def _settle_labels(
    request: Document,
    lists: dict[str, list[Any]],
    labelled: Mapping[str, list[dict[str, Labelled]]],
    stored: Callable[[str], StoredMatrix] | None,
) -> None:
    """A sweep's values travel without labels, so each combination is checked here, and its variables get them."""
    combinations, answers = Combinations({"request": request, "vary": lists}), []
    sizes, upload_labels = dict[str, MatrixInfo](), {}
    for index in range(combinations.total):
        found = {k: v for at, place in combinations.places(index).items() for k, v in labelled[at][place].items()}
        changes = {pointer_of(("labels", at)): each for at, each in labels_of(found).items()}
        unlabelled = combinations.request(index)
        for record in map(stored, set(uploads(unlabelled.statement).values()) - sizes.keys()) if stored else ():
            sizes[record.id] = MatrixInfo((record.shape[0], record.shape[1]), record.nnz, record.sparse)
            upload_labels[record.id] = record.axis_labels
        with combinations.blame(index):
            answers.append(labelling(parse_request(patched(unlabelled, changes)), sizes, upload_labels).labels)
    model = combinations.first.model
    places = {"x": "/problem/x", "y": "/problem/y"}
    if model is not None:
        places = {n: f"/model/{g}/{n}" for g in ("minimize", "maximize", "local") for n in getattr(model, g)}
    for name, pointer in places.items():
        if name in answers[0] and all(each.get(name) == answers[0][name] for each in answers):
            request.setdefault("labels", {}).setdefault(pointer, answers[0][name].model_dump(exclude_none=True))
