"""From the statement to the parts that are solved, and the way back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from saddled.solvers.model import origin as origins
from saddled.solvers.model.entry import draft_of
from saddled.solvers.model.form import Form
from saddled.solvers.model.items import sizes_of
from saddled.solvers.model.lowering.hints import ModelHints, model_proposal
from saddled.solvers.model.presolve import reduced
from saddled.solvers.numerics.arrays import Mat
from saddled.solvers.spec import Model, Options, Problem
from saddled.solvers.spec.families import Relations
from saddled.solvers.spec.shapes import check_shapes
from saddled.solvers.witness.proposal import Proposal

AGAIN = "The answer to a simplified problem was not confirmed, so the problem was solved again as it was written."


@dataclass(frozen=True)
class Catalogued:
    """A request in the `problem` form, whose shapes are right."""

    problem: Problem
    matrices: Mapping[str, Mat]


@dataclass(frozen=True)
class Centred:
    """A model's normal form. Its variables are the caller's less the origin, which is empty for most models."""

    form: Form
    origin: origins.Origin
    stated: Relations


@dataclass(frozen=True)
class Presolved:
    parts: Sequence[Form | Catalogued]
    """Independent problems whose values add up. Each gets a portfolio, and must reach the tolerance by itself."""
    restore: Callable[[Sequence[Any]], Proposal]
    """From what each part's route offers: `ModelHints` for a form. Beside a ray the others are only starts."""
    notes: list[str] = field(default_factory=list)
    changes_variables: bool = False


def read(statement: Problem | Model, matrices: Mapping[str, Mat]) -> Centred | Catalogued:
    """Raises ProblemError."""
    if isinstance(statement, Problem):
        check_shapes(statement, sizes_of(matrices))
        return Catalogued(statement, matrices)
    draft = draft_of(statement, sizes_of(matrices))
    origin = origins.nearby(form := draft.form(matrices))
    return Centred(draft.form(matrices, origin) if origin else form, origin, draft.stated)


def presolve(reading: Centred | Catalogued, options: Options, *, as_written: bool = False) -> Presolved:
    """The counts of a named scheme, or of a paper's, are those of the caller's variables and terms, so these stay."""
    notes = [AGAIN] * as_written
    if isinstance(reading, Catalogued):
        return Presolved([reading], lambda proposals: proposals[0], notes)
    form, origin, stated = reading.form, reading.origin, reading.stated
    counted = options.method != "auto" or options.variant == "paper" or options.max_oracle_calls is not None
    reduction = reduced(form, keep_variables=counted or as_written)

    def restore(hints: Sequence[ModelHints]) -> Proposal:
        found = origins.moved(model_proposal(form, reduction.restored(hints)), origin)
        return replace(found, multipliers=stated.by_row(found.multipliers))

    if stated.families:
        rows = sum(map(len, stated.families.values()))
        notes.append(f"Presolve gathered {rows:,} constraints that differ in numbers into {len(stated.families)}.")
    notes += [origins.NOTE] * bool(origin) + reduction.notes
    return Presolved(reduction.parts, restore, notes, reduction.changes_variables)
