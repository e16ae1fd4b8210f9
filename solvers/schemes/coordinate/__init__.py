"""Randomised coordinate descent with shrinking: on the lasso and its kin, or on the dual of a machine with a ridge."""

import numpy as np

from saddled.solvers.core.oracles import Oracles, operators
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, least, most
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels import coordinates as kernel
from saddled.solvers.numerics.kernels.signature import rows_of
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Scheme, Step, Steps, Task
from saddled.solvers.schemes.coordinate import face
from saddled.solvers.schemes.coordinate.form import LeastSquares, obstacle
from saddled.solvers.schemes.structure import views

GOAL = 0.1
"""A round ends once the worst rate of descent has fallen to this share."""
MARGIN = 0.1
"""A coordinate sits a round out if it rests by more than this share of the worst rate."""
MOST_PASSES = 3
"""Over the data, or their worth on fewer coordinates, in one round."""
FEWEST_ACTIVE = 100
"""Under an l1 term a round takes the moving coordinates and as many again, at least this many: few will stay."""
PASSES_PER_DIGIT, RESTLESS_PASSES = 3, 100
"""For each unit of ln(1/tolerance): where most coordinates come to rest, and elsewhere."""
SHORTEST_ROWS = 4
"""Entries for each coordinate. Differences on a grid have two."""
VISIT = 40
"""Going to a coordinate at random misses the cache, and costs as much as this many entries of a vector."""
FEWEST_ENTRIES = 50_000
"""Of the dual of a problem with rows. On less data an engine is as quick, and less hurt by their conditioning."""


def _view(task: Task) -> Oracles | None:
    return next((view for view in views(task.oracles) if obstacle(view) is None), None)


def refusal(task: Task) -> str | None:
    if not task.oracles.saddle.bilinear:
        return "needs a bilinear coupling"
    return None if _view(task) else f"needs {min(str(obstacle(view)) for view in views(task.oracles))}"


def _entries(task: Task) -> int:
    return sum(op.stored for op in operators(task.oracles.saddle))


def _comes_to_rest(task: Task) -> bool:
    """It owes its speed to coordinates that do, and needs long rows to pay for visiting them at random."""
    view = _view(task)
    if view is None or _entries(task) < SHORTEST_ROWS * view.x.dim:
        return False
    terms = view.x.simple.terms
    rests = terms.has_lower or terms.has_upper or not terms.is_quadratic
    return rests and not (view.saddle.couplings and least(terms.quad) > 0)


def speciality(task: Task) -> str | None:
    suited = (not task.oracles.saddle.couplings or _entries(task) >= FEWEST_ENTRIES) and _comes_to_rest(task)
    return "Each coordinate of one side has an exact step, and most come to rest" if suited else None


def predicted_cost(task: Task) -> Cost:
    """A sweep on the coordinates still moving is far cheaper than one on all, which is why the passes are so few."""
    o = task.oracles
    each = cost.compiled(2 * _entries(task), VISIT * max(o.x.dim, o.y.dim)) + cost.vector_ops(50)
    return task.digits * (PASSES_PER_DIGIT if _comes_to_rest(task) else RESTLESS_PASSES) * each


def _descents(terms: kernel.Terms, z: Vec, slope: Vec) -> Vec:
    """The rate at which the function falls along each coordinate; below 0 where that rests."""
    slope = slope + terms.quad * z - terms.pull
    left = slope + np.where(z > terms.kink, terms.l1, -terms.l1)
    right = -slope - np.where(z >= terms.kink, terms.l1, -terms.l1)
    return np.maximum(np.where(z > terms.lower, left, -np.inf), np.where(z < terms.upper, right, -np.inf))


def _active(form: LeastSquares, descents: Vec, moving: Vec, worst: float) -> Vec:
    active = np.flatnonzero(descents >= -MARGIN * worst)
    size = max(FEWEST_ACTIVE, 2 * int(np.count_nonzero(moving)))
    if form.view.x.simple.terms.is_quadratic or active.size <= size:
        return active
    return np.sort(active[np.argpartition(np.where(moving, -np.inf, -descents)[active], size)[:size]])


def run(task: Task) -> Steps:
    view = _view(task)
    assert view is not None
    task.note(f"coordinate_descent takes its steps in {view.x.name}.")
    view.enter("sweeps")
    z, other = task.start(view)
    form, z, tally = LeastSquares(view, other), z.copy(), view.tally
    rows, terms, dim = rows_of(form.op.matrix), form.terms, view.x.dim
    counters, order, since_newton = np.array([0, 1, 0, 0]), np.empty(dim, dtype=np.uint32), tally.spent
    table, residual = np.column_stack(terms).ravel(), form.residual(z)
    while True:
        slope, response = form.op.mul(residual), form.response(residual)
        view.count_gradient(view.x)
        if view.x.side.smooth:
            view.x.count_gradient()
        sweeps, counters[kernel.SWEEPS] = int(counters[kernel.SWEEPS]), 0
        gap = form.gap(z, residual, slope)
        yield Step(z.copy(), response, gap, iterations=max(sweeps, 1), sharp=True).seen_from(view)
        if form.has_flat or gap <= task.target:  # a fresh residual also sheds the rounding of the steps
            residual = form.residual(z)
            slope = form.op.mul(residual)
        descents, moving = _descents(terms, z, slope), face.moving(terms, z)
        worst = max(most(descents), 0.0)
        active = _active(form, descents, moving, worst)
        order[: active.size], counters[kernel.ACTIVE] = active, active.size
        state, budget = kernel.State(z, residual, order, counters), MOST_PASSES * (form.op.stored + dim)
        kernel.sweep(rows, table, state, form.weight, MARGIN * worst, GOAL * worst, budget)
        entries = int(counters[kernel.ENTRIES])
        charge(cost.compiled(2 * entries, VISIT * entries * dim / (form.op.stored + dim)) + cost.vector_ops(60, dim))
        free = np.flatnonzero(face.moving(terms, z))
        if face.step_cost(form, free.size).price <= tally.spent - since_newton:
            face.descend(form, free, z, residual)
            since_newton = tally.spent


SCHEME = Scheme(
    name="coordinate_descent",
    summary="Compiled random coordinate steps with shrinking, finished by Newton steps on the face that they find.",
    assumptions="One side has separable terms and sums of squares; the other is idle, or has a ridge and no bounds.",
    complexity="Linear convergence; a step reads one row of the data.",
    run=run,
    cost=predicted_cost,
    refusal=refusal,
    speciality=speciality,
)
