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

_drafts: dict[int, Draft | None] = {}
"""By the identity of a living model, which is checked, sized up and solved in quick succession."""


def drafted(model: Model, uploaded: Mapping[str, MatrixInfo]) -> Form | None:
    """Checks syntax, names, shapes and limits. A small model is read in full, and its form returned."""
    draft = _remembered(model, uploaded)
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


def draft_of(model: Model, uploaded: Mapping[str, MatrixInfo]) -> Draft:
    """The one that was made to size the model up, if there is one. It serves one solve."""
    draft = _known(model, uploaded)
    if draft is None:
        return Draft(model, uploaded)
    _drafts[id(model)], draft.model = None, model
    return draft


def _remembered(model: Model, uploaded: Mapping[str, MatrixInfo]) -> Draft:
    if id(model) not in _drafts:
        weakref.finalize(model, _drafts.pop, id(model), None)
    draft = Draft(model, dict(uploaded))
    _drafts[id(model)], draft.model = draft, weakref.proxy(model)
    return draft


def _known(model: Model, uploaded: Mapping[str, MatrixInfo]) -> Draft | None:
    if (draft := _drafts.get(id(model))) is None or draft.uploaded != uploaded:
        return None
    return draft if draft.formulas == [model.objective, *model.subject_to] else None


def _budget(model: Model, uploaded: Mapping[str, MatrixInfo]) -> Budget:
    return (_known(model, uploaded) or _remembered(model, uploaded)).budget
