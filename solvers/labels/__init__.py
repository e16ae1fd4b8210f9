"""Labels of rows and columns: checked wherever a request lines its arrays up, and carried to the answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from saddled.solvers.labels.axes import Alignment, Axes
from saddled.solvers.labels.formulas import follow_model
from saddled.solvers.labels.terms import follow_problem
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.labels import Labels
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.patch import escaped
from saddled.solvers.spec.request import SolveRequest
from saddled.solvers.spec.result import Result
from saddled.solvers.spec.shapes import check_shapes
from saddled.solvers.spec.survey import MatrixInfo, uploads

MOST_CHARACTERS = 2**22
"""Of labels in one result, where every variable and constraint repeats those of its axes."""


@dataclass(frozen=True)
class Labelling:
    labels: dict[str, Labels] = field(default_factory=dict)
    """As in a result."""
    warnings: list[str] = field(default_factory=list)
    local: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The shapes of a model's locals."""

    def on(self, result: Result) -> Result:
        if not self.labels and not self.warnings:
            return result
        priced = {each.pointer for each in (*result.multipliers, *(result.ray.multipliers if result.ray else ()))}
        labels = {key: each for key, each in self.labels.items() if key in priced or not key.startswith("/")}
        for name in labels.keys() & self.local.keys() & result.variables.keys():
            if result.variables[name].shape != self.local[name]:  # it has a row for each of its copies
                entries = labels.pop(name).rows
                labels |= (
                    {name: Labels.model_construct(rows=None, columns=entries)} if len(self.local[name]) == 1 else {}
                )
        warnings = [*result.warnings, *(each for each in self.warnings if each not in result.warnings)]
        return result.model_copy(update={"labels": labels, "warnings": warnings})


def labelling(
    request: SolveRequest,
    uploaded: Mapping[str, MatrixInfo] | None = None,
    upload_labels: Mapping[str, Labels] | None = None,
) -> Labelling:
    """The labels of the request's answer. Raises ProblemError if those of its data disagree.

    The sizes and the labels of uploads are given by their ids. No numbers are read.
    """
    statement, uploaded, given = request.statement, uploaded or {}, dict[str, Labels](request.labels)
    for pointer, key in uploads(statement).items() if upload_labels else ():
        if upload_labels and (own := upload_labels.get(key)) and (own.rows or own.columns):
            given.setdefault(pointer, own)
    if not given:
        return Labelling()
    alignment = Alignment(given)
    if isinstance(statement, Model):
        found = follow_model(statement, uploaded, alignment)
    else:
        check_shapes(statement, uploaded)
        found = follow_problem(statement, uploaded, alignment)
    for pointer in alignment.unused:
        if pointer in request.labels:
            detail = "wanted the JSON pointer of an array or a variable of this request, such as /model/data/A"
            raise ProblemError.at(f"/labels/{escaped(pointer)}", detail)
    local = {name: tuple(each.shape) for name, each in getattr(statement, "local", {}).items()}
    return replace(_within_room(found, alignment.warnings()), local=local)


def _within_room(found: Mapping[str, Axes], warnings: list[str]) -> Labelling:
    labels, room = dict[str, Labels](), MOST_CHARACTERS
    for key, axes in found.items():
        sides = [axis.labels for axis in axes]
        room -= sum(len(label) + 3 for side in sides for label in side or ())
        if room < 0:
            return Labelling(labels, [*warnings, f"The labels are too many to repeat; they end before those of {key}."])
        if any(sides):
            labels[key] = Labels.model_construct(rows=sides[0], columns=sides[1] if sides[1:] else None)
    return Labelling(labels, warnings)
