"""The entry points of the `model` form."""

import time
import weakref
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from saddled.solvers.model.conic.route import ConicRoute
from saddled.solvers.model.dispatch import Dispatch, lowered_or_plan, plan_by_name
from saddled.solvers.model.items import sizes_of
from saddled.solvers.model.lowering import Lowered
from saddled.solvers.model.native import NativeRoute
from saddled.solvers.model.origin import solve_nearby
from saddled.solvers.model.reading import Draft
from saddled.solvers.model.restating import as_vectors, restated
from saddled.solvers.model.watch import Watch
from saddled.solvers.numerics.arrays import Mat
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.spec import MatrixInfo, Model, Options, Problem, uploads
from saddled.solvers.spec.limits import Budget
from saddled.solvers.spec.result import Result
from saddled.solvers.spec.survey import Footprint

QUICK_ENTRIES, QUICK_CHARACTERS = 500_000, 20_000
"""A model up to these sizes is read in a fraction of a second."""

_checked: dict[int, tuple[Mapping[str, MatrixInfo], Budget]] = {}
"""By the identity of a living model. A service asks for its memory and its result's size right after checking it."""


def solve(model: Model, options: Options, matrices: Mapping[str, Mat], watch: Watch) -> Result:
    with np.errstate(all="ignore"), WorkCounter().recording():
        draft = Draft(model, sizes_of(matrices))
        return solve_nearby(
            lambda origin: draft.form(matrices, origin),
            lambda form, watch: Dispatch(form, options, watch, draft.budget.entries).solve(),
            watch,
            options.tolerance,
        )


def solve_as_conic(problem: Problem, options: Options, matrices: Mapping[str, Mat], watch: Watch) -> Result:
    """The scheme `clarabel` on the `problem` form."""
    if (on_checkpoint := watch.on_checkpoint) is not None:
        watch = replace(watch, on_checkpoint=lambda result: on_checkpoint(as_vectors(result)))
    with np.errstate(all="ignore"), WorkCounter().recording():
        form = restated(problem, matrices)
        return as_vectors(ConicRoute(form, options, watch, plan_by_name(form, options), pointer="/problem").solve())


def check(model: Model, options: Options, uploaded: Mapping[str, MatrixInfo]) -> None:
    """Syntax, names, shapes and limits; and for a small model the rules of convexity and the choice of scheme too."""
    draft = Draft(model, uploaded)
    _remember(model, draft)
    if draft.budget.entries > QUICK_ENTRIES or draft.characters > QUICK_CHARACTERS or uploads(model):
        return
    with np.errstate(all="ignore"), WorkCounter().recording():
        form = draft.form({})
        route = lowered_or_plan(form, options)
        if isinstance(route, Lowered) and (
            options.method != "auto" or options.variant == "paper" or form.nonconvex is not None
        ):
            NativeRoute(form, route, options, Watch(time.perf_counter())).solve(lambda: True)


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
