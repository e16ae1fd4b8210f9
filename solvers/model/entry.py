"""What can be told of a model before it is solved: whether it is well formed, and what room it needs."""

import weakref
from collections.abc import Mapping

from saddled.solvers.model.form import Form
from saddled.solvers.model.reading import Draft
from saddled.solvers.spec import MatrixInfo, Model, uploads
from saddled.solvers.spec.limits import Budget
from saddled.solvers.spec.survey import Footprint

QUICK_ENTRIES, QUICK_CHARACTERS = 500_000, 20_000
"""A model up to these sizes is read in a fraction of a second."""

_checked: dict[int, tuple[Mapping[str, MatrixInfo], Budget]] = {}
"""By the identity of a living model. A service asks for its memory and its result's size right after checking it."""


def drafted(model: Model, uploaded: Mapping[str, MatrixInfo]) -> Form | None:
    """Checks syntax, names, shapes and limits. A small model is read in full, and its form returned."""
    draft = Draft(model, uploaded)
    _remember(model, draft)
    if draft.budget.entries > QUICK_ENTRIES or draft.characters > QUICK_CHARACTERS or uploads(model):
        return None
    return draft.form({})


def expansion_bytes(model: Model, uploaded: Mapping[str, MatrixInfo], footprint: Footprint) -> int:
    """The memory that the formulas may take, beyond that of the data and the variables."""
    budget = _budget(model, uploaded)
    return 8 * (footprint.copies * budget.largest + footprint.duals * (budget.rows + budget.curved))


def result_size(model: Model, uploaded: Mapping[str, MatrixInfo]) -> int:
    """The numbers in a result. The evidence repeats variables and multipliers, and has a few for an atom's entry."""
    budget = _budget(model, uploaded)
    return 2 * (sum(model.dims) + budget.rows) + 4 * budget.curved


def _remember(model: Model, draft: Draft) -> None:
    if id(model) not in _checked:
        weakref.finalize(model, _checked.pop, id(model), None)
    _checked[id(model)] = dict(draft.uploaded), draft.budget


def _budget(model: Model, uploaded: Mapping[str, MatrixInfo]) -> Budget:
    known = _checked.get(id(model))
    return known[1] if known is not None and known[0] == uploaded else Draft(model, uploaded).budget
