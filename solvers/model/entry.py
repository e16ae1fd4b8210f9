"""The entry points of the `model` form."""

from collections.abc import Mapping

import numpy as np

from solvers.arrays import Mat
from solvers.errors import ProblemError
from solvers.model.conic.route import NAME, ConicRoute
from solvers.model.reading import Draft, read
from solvers.model.watch import Watch
from solvers.result import Plan, Result
from solvers.spec import MatrixInfo, Model, Options, uploads
from solvers.tally import Tally

QUICK_ENTRIES, QUICK_CHARACTERS = 500_000, 5_000
"""A model up to these sizes is read in a few hundredths of a second."""
BYTES_PER_ENTRY = 8 * 60
"""For each row of a constraint or argument of an atom: as for a coordinate, some sixty vectors."""


def solve(model: Model, options: Options, matrices: Mapping[str, Mat], watch: Watch) -> Result:
    with np.errstate(all="ignore"), Tally().recording():
        form = read(model, matrices)
        if form.nonconvex or options.method not in ("auto", NAME):
            raise ProblemError.at("/options/method", f"These schemes apply: {NAME}")
        return ConicRoute(form, options, watch, Plan(method=NAME, reason="It was asked for by name.")).solve()


def check(model: Model, options: Options, uploaded: Mapping[str, MatrixInfo]) -> None:
    """Syntax, names, shapes and limits; and for a small model the rules of convexity too."""
    draft = Draft(model, uploaded)
    entries = draft.budget.inputs + draft.budget.expanded + draft.budget.multiplications / 1000
    if entries <= QUICK_ENTRIES and draft.characters <= QUICK_CHARACTERS and not uploads(model):
        draft.form({})


def expansion_bytes(model: Model, uploaded: Mapping[str, MatrixInfo]) -> int:
    """The memory that the formulas may take, beyond that of the data and the variables."""
    budget = Draft(model, uploaded).budget
    return 8 * budget.expanded + BYTES_PER_ENTRY * (budget.rows + budget.curved)


def result_size(model: Model, uploaded: Mapping[str, MatrixInfo]) -> int:
    """The numbers in a result. The evidence repeats variables and multipliers, and has a few for an atom's entry."""
    budget = Draft(model, uploaded).budget
    return 2 * (sum(model.dims) + budget.rows) + 4 * budget.curved
