"""Optimal gradient sliding (Kovalev et al., arXiv:2205.15136) with FOAM for its subproblems.

This follows the draft "Optimal gradient sliding for saddle point problems" by Antyshev and Borodich, with a stopping
test that can be computed and no extrapolation in y. Each outer step takes two gradients of f, whatever G and h cost.
"""

from collections.abc import Generator, Iterator
from functools import partial
from math import sqrt

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics.arrays import Vec, least, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes import bounds
from saddled.solvers.schemes.base import Scheme, Step, Steps, Task
from saddled.solvers.schemes.iterations.accelerated import MOST_FOLDS, ProxModel
from saddled.solvers.schemes.smooth import stages
from saddled.solvers.schemes.smooth.foam import PRINTED_NOTE, Foam, Iterate, PrintedFoam, estimate
from saddled.solvers.spec.result import Bound

FLOOR = 1e-4
"""Where x stays put, a subproblem is done at this share of the last gap, times the outer rate squared."""
LONG = 400
"""After this many inner steps the points are offered, so that a run whose f hardly matters can end."""
MARGIN = 1.5
"""L is raised, and the momentum dropped, when f's gradient changes this many times faster than L allows."""


def _inner_method(view: Oracles, mu_y: float, model: ProxModel, step: float = 0.0, kind: type[Foam] = Foam) -> Foam:
    """FOAM on the problem in which `model` replaces f's smooth terms."""
    return kind(view, model.weight + least(view.x.simple.curvature), mu_y, model.weight + view.L_xx, model, step)


def _orient(o: Oracles, mu_x: float, mu_y: float, x: Vec) -> tuple[Cost, Oracles]:
    """The view whose own function it is cheaper to slide over, after its cost for each factor e of the gap."""
    found = []
    for view, mu, other in ((o, mu_x, mu_y), (o.swapped(), mu_y, mu_x)):
        L = max(view.x.L, mu)
        inner = _inner_method(view, other, ProxModel(x, None, 2 * L)).rate()
        found.append((1.5 * sqrt(L / mu) * (2 * view.x.gradient_cost + 2 * inner), view))
    smooth = [item for item in found if not item[1].x.prox_friendly]
    return min(smooth or found, key=lambda item: item[0])


def _slide(foam: Foam, model: ProxModel, y: Vec, floor: float) -> Generator[Step | None, None, Iterate]:
    """The subproblem's answer, with an error that is small beside the step in x, or below `floor` if x stays put."""
    for count, point in enumerate(foam.iterates(model.centre, y)):
        if point is not None:
            error = estimate(point.residual_x, model.weight, point.residual_y, foam.mu_y)
            step = norm(point.x - model.centre)
            if not error > max(model.weight * step * step / 8, floor) or foam.outer_steps * foam.share > 2 * MOST_FOLDS:
                return point
        yield Step(point.x, point.y).seen_from(foam.oracles) if point is not None and count > LONG else None
    raise AssertionError("iterates has no end")


def _method(task: Task, o: Oracles, x: Vec, y: Vec, failures: int) -> Iterator[Step | None]:
    view = _orient(o, o.x.mu, o.y.mu, x)[1]
    x, y = (y, x) if view.is_swapped else (x, y)
    mu_x, mu_y = view.x.mu / 2**failures, view.y.mu / 2**failures
    L, v, gap, step = max(view.x.L, mu_x), x, 0.0, 0.0
    while True:
        share, eta = sqrt(mu_x / L) / 2, 1 / (2 * sqrt(mu_x * L))
        centre = x + share * (v - x)
        centre = view.x.project(centre) if view.x.is_opaque else centre
        view.enter("sliding")
        before = view.x.gradient(centre)
        model = ProxModel(centre, before, 2 * L)
        foam = _inner_method(view, mu_y, model, step, PrintedFoam if task.paper_variant else Foam)
        x, y, residual_x, residual_y = yield from _slide(foam, model, y, FLOOR * share * share * gap)
        view.enter("sliding")
        change, move, step = view.x.gradient(x) - before, x - centre, foam.step
        residual_x = residual_x + change - 2 * L * move
        gap = estimate(residual_x, view.x.mu, residual_y, view.y.mu)
        yield Step(x, y, gap).seen_from(view)
        if norm(change) > MARGIN * L * (length := norm(move)) and length > 1e-10 * norm(x):
            L, v = MARGIN * norm(change) / length, x
        else:
            v = v + eta * (mu_x * (x - v) - residual_x)


def run(task: Task) -> Steps:
    if task.paper_variant:
        task.note(
            "The draft's inner accuracy cannot be computed, so FOAM stops on its residuals, and y only warm-starts it."
        )
        task.note(PRINTED_NOTE)
    return stages.run(task, partial(_method, task))


def _bounds(task: Task) -> list[Bound]:
    o = task.oracles
    return bounds.foam_sliding(_orient(o, o.x.mu, o.y.mu, task.x)[1], task.digits) if o.x.mu and o.y.mu else []


def _cost(task: Task) -> Cost:
    return stages.predicted(task, lambda mu_x, mu_y: _orient(task.oracles, mu_x, mu_y, task.x)[0])


SCHEME = Scheme(
    name="foam_sliding",
    summary="Accelerated sliding over f or h, with the tuned foam for the rest: few gradients of that one function.",
    assumptions=stages.ASSUMPTIONS,
    complexity="O(√(L_f/μ_x) · ln(1/ε)) gradients of f. Each is followed by a run of FOAM on G and h.",
    run=run,
    cost=_cost,
    reserve=False,
    refusal=stages.refusal,
    takes_oracles=True,
    paper="The draft's Algorithm 1 in x, with a stopping test that can be computed, around the paper variant of foam.",
    bounds=_bounds,
)
