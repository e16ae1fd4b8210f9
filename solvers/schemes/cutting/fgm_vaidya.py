"""Approach 2 of Alkousa et al., on low-dimensional saddle-point problems: the small variable is the inner one.

Accelerated gradient steps minimise g(x) = max over y of S(x, y), which is smooth because S is strongly concave in y.
Each gradient takes y from Vaidya's method, which starts in the box that strong concavity proves around the last y.
"""

from math import sqrt

import numpy as np

from solvers import cost
from solvers.arrays import Vec, largest, least, norm
from solvers.cost import Cost
from solvers.oracles import Oracles
from solvers.schemes.accelerated import Curvature, Momentum
from solvers.schemes.base import Inner, Scheme, Step, Steps, Task
from solvers.schemes.cutting.envelope import own_slope
from solvers.schemes.cutting.inner.objective import Objective
from solvers.schemes.cutting.layout import LARGEST
from solvers.schemes.cutting.region import Region
from solvers.schemes.cutting.search import Reply, Search
from solvers.schemes.cutting.vaidya import Vaidya, newton_cost


class SmallResponse:
    """The best y for one x after another."""

    def __init__(self, oracles: Oracles) -> None:
        self.oracles, self.reverse, self.objective = oracles, oracles.swapped(), Objective(oracles)
        self.objective.curvature = oracles.y.mu - least(oracles.y.simple.curvature)

    def _reply(self, y: Vec, accuracy: float) -> Inner[Reply]:
        yield from ()
        o, x = self.reverse, self.objective.x
        return Reply(o.x.value(y) + o.coupling(y, x), own_slope(o, y, x), 0.0, y, y)

    def _error(self, y: Vec) -> float:
        return self.objective.error(self.objective.gain(y))

    def solve(self, x: Vec, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        """A better y and its error. The error falls at least tenfold, so that y never lags behind x."""
        o = self.oracles
        self.objective.fix(x)
        error = self._error(y)
        accuracy = min(accuracy, error / 10)
        radius = 2 * sqrt(2 * min(error, 1e200) / o.y.mu)
        region = Region(o.y.simple.within(y - radius, y + radius))
        if not (region.dim and radius > 1e-13 * largest(y) and region.box.finite):
            return y, error
        search = Search(region, self._reply, y.size)
        method, alive = Vaidya(search), True
        for _ in range(method.patience):
            if not alive or error <= max(accuracy, 4 * search.rounding):
                break
            alive = yield from method.advance()
            if search.upper < np.inf and (found := self._error(search.best_reply.point)) < error:
                y, error = search.best_reply.point, found
            if search.upper < np.inf and error > accuracy:
                gap = max(search.upper - search.blend(search.box).lowest, 0.0)
                y, error = (search.best_reply.point, gap) if gap < error else (y, error)
        return y, error


def _view(task: Task) -> Oracles:
    o = task.oracles
    return o if o.y.dim <= o.x.dim else o.swapped()


def _smoothness(o: Oracles) -> float:
    return o.x.L + o.L_xx + o.L_xy**2 / o.y.mu


def run(task: Task) -> Steps:
    o = _view(task)
    task.note(f"{o.x.name} takes accelerated steps, and {o.y.name} is found by Vaidya's method at each.")
    x, y = task.start(o)
    local = o.L_is_local or o.x.L_is_local
    curvature = Curvature(_smoothness(o) or o.x.mu, least=1e-3 * o.x.mu, most=np.inf if local else _smoothness(o))
    response, momentum, accuracy = SmallResponse(o), Momentum(x), np.inf
    while True:
        o.enter("cuts")
        y, error = yield from response.solve(x, y, accuracy)
        o.enter("accelerated")
        slope = o.slope_x(x, y)
        L = max(curvature.observe(x, slope), curvature.least)
        stepped = o.x.prox(x, slope, L)
        total = L + least(o.x.simple.curvature)
        fall = total * norm(stepped - x) ** 2 / 2
        yield Step(x, y, fall * total / o.x.mu + error).seen_from(o)
        accuracy = 0.02 * fall * sqrt(o.x.mu / total)
        x = momentum.advance(x, stepped, o.x.mu / total)
        x = o.x.project(x) if o.x.must_be_feasible else x


def refusal(task: Task) -> str | None:
    original, o = task.lifting.original, _view(task)
    if min(original.x.dim, original.y.dim) > LARGEST:
        return f"needs x or y to have at most {LARGEST} coordinates"
    if original.has_kinks:
        return "needs smooth terms, and domains that are not polyhedra"
    if not (o.x.mu > 0 and o.y.mu > 0):
        return "needs S to be strongly convex in x and strongly concave in y"
    if not all(link.term.everywhere for link in original.weighted_terms):
        return "needs smooth terms, and an entropy under a weight is not"
    return None


def _cost(task: Task) -> Cost:
    o = _view(task)
    n, steps = o.y.dim, task.digits * (0.5 + 0.6 * sqrt(_smoothness(o) / o.x.mu))
    cuts = (n + 2) * (2.5 + 0.3 * np.log(1 + (o.y.L + o.L_yy) / o.y.mu))
    inner = cost.vector_ops(500) + float(cuts) * (
        2.5 * newton_cost(n) + cost.vector_ops(65 + 3 * n) + o.y.gradient_cost
    )
    outer = o.grad_x_cost + o.grad_y_cost + o.x.gradient_cost + o.x.prox_cost + cost.vector_ops(20, o.x.dim)
    return steps * (inner + outer)


SCHEME = Scheme(
    name="fgm_vaidya",
    summary="Accelerated gradient steps in the large variable, with the small one found by Vaidya's method at each.",
    assumptions="S is smooth, strongly convex in x and strongly concave in y. One variable has n ≤ 100 coordinates.",
    complexity="O(√(L/μ) ln(1/ε)) gradients in the large variable, with L = L_f + L_xx + L_xy²/μ_y when that is x, and "
    "O(n ln(n/ε)) in the small one for each.",
    run=run,
    cost=_cost,
    reserve=False,
    refusal=refusal,
)
