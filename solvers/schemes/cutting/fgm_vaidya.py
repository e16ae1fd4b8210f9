"""Approach 2 of Alkousa et al., on low-dimensional saddle-point problems: the small variable is the inner one.

Accelerated gradient steps minimise g(x) = max over y of S(x, y), which is smooth because S is strongly concave in y.
Each gradient takes y from Vaidya's method, which starts in the box that strong concavity proves around the last y.
"""

from math import inf, sqrt

import numpy as np

from saddled.solvers.core.blackbox.terms import WithOracle
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, largest, least
from saddled.solvers.numerics.cost import Cost, counts
from saddled.solvers.schemes import bounds
from saddled.solvers.schemes.base import Inner, Scheme, Step, Steps, Task
from saddled.solvers.schemes.cutting.inner.objective import Objective
from saddled.solvers.schemes.cutting.outer_function import own_slope
from saddled.solvers.schemes.cutting.printed import PrintedVaidya
from saddled.solvers.schemes.cutting.region import Region
from saddled.solvers.schemes.cutting.roles import LARGEST
from saddled.solvers.schemes.cutting.schemes import VAIDYA_NOTE
from saddled.solvers.schemes.cutting.search import Reply, Search
from saddled.solvers.schemes.cutting.vaidya import Vaidya, newton_cost
from saddled.solvers.schemes.iterations.accelerated import Accelerated, Exact, ProxModel, SmoothPart
from saddled.solvers.schemes.iterations.printed import SimilarTriangles
from saddled.solvers.schemes.iterations.smoothness import Secant

INNER_SHARE = 0.02
"""The inner error, as a share of the last outer step's decrease over the root of the condition number."""


class SmallResponse(SmoothPart):
    """f + g, whose gradient takes the best y for one x after another."""

    def __init__(self, oracles: Oracles, y: Vec, *, printed: bool) -> None:
        o, self.y, self.error, self.method = oracles, y, inf, PrintedVaidya if printed else Vaidya
        self.oracles, self.reverse, self.objective = o, o.swapped(), Objective(o)
        self.objective.curvature = o.y.mu - least(o.y.simple.curvature)
        L, local = (_smoothness(o) + printed * o.L_xy**2 / o.y.mu) or o.x.mu, o.L_is_local or o.x.L_is_local
        self.smoothness = Secant(L, L if printed else 1e-3 * o.x.mu, inf if local else L)

    def admit(self, w: Vec) -> Vec:
        return self.oracles.x.project(w) if self.oracles.x.must_be_feasible else w

    def gradient(self, w: Vec, stride: float | None) -> Inner[Vec]:
        o = self.oracles
        L = self.smoothness.value + least(o.x.simple.curvature)
        o.enter("cuts")
        accuracy = inf if stride is None else INNER_SHARE * sqrt(o.x.mu * L) * stride * stride / 2
        self.y, self.error = yield from self._solve(w, self.y, accuracy)
        o.enter("accelerated")
        return o.slope_x(w, self.y)

    def _reply(self, y: Vec, accuracy: float) -> Inner[Reply]:
        yield from ()
        o, x = self.reverse, self.objective.x
        return Reply(o.x.value(y) + o.coupling(y, x), own_slope(o, y, x), 0.0, y, y)

    def _error(self, y: Vec) -> float:
        return self.objective.error(self.objective.gain(y))

    def _solve(self, x: Vec, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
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
        method, alive = self.method(search), True
        for _ in range(method.patience):
            if not alive or error <= max(accuracy, 4 * search.rounding):
                break
            alive = yield from method.advance()
            if search.upper < np.inf and (found := self._error(search.best_reply.point)) < error:
                y, error = search.best_reply.point, found
            if search.upper < np.inf and error > accuracy:
                gap = max(search.upper - search.aggregate(search.box).lowest, 0.0)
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
    if task.paper_variant:
        task.note(f"{VAIDYA_NOTE} Each search is in the box that strong concavity proves around the last answer.")
    part, prox = SmallResponse(o, y, printed=task.paper_variant), Exact(o.x.prox, least(o.x.simple.curvature))
    for answer in (SimilarTriangles if task.paper_variant else Accelerated)(part, prox, o.x.mu).steps(ProxModel(x), x):
        if answer is None:
            yield None
        else:
            mapping = answer.residual * (1 + prox.mu / part.smoothness.value)
            yield Step(answer.point, part.y, mapping * mapping / (2 * o.x.mu) + part.error).seen_from(o)


def refusal(task: Task) -> str | None:
    original, o = task.lifting.original, _view(task)
    if min(original.x.dim, original.y.dim) > LARGEST:
        return f"needs x or y to have at most {LARGEST} coordinates"
    if original.has_supports:
        return "needs smooth terms, and domains that are not polyhedra"
    if not (o.x.mu > 0 and o.y.mu > 0):
        return "needs S to be strongly convex in x and strongly concave in y"
    if not all(coupling.term.everywhere for coupling in original.weighted_terms):
        return "needs smooth terms, and an entropy under a weight is not"
    return None


def _cost(task: Task) -> Cost:
    o = _view(task)
    if isinstance(o.y.simple, WithOracle):  # cuts would ask where such a term may be infinite
        return cost.PROHIBITIVE
    n, steps = o.y.dim, counts.accelerated(_smoothness(o) / o.x.mu, task.digits)
    cuts = counts.warm_cuts(n, (o.y.L + o.L_yy) / o.y.mu)
    inner = cost.vector_ops(500) + cuts * (2.5 * newton_cost(n) + cost.vector_ops(65 + 3 * n) + o.y.gradient_cost)
    if o.transcript is not None:  # each cut then also takes the values, and G's gradient
        inner += cuts * (o.y.gradient_cost + (cost.FREE if o.linear_in_y else 2 * o.grad_y_cost))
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
    takes_oracles=True,
    paper="Approach 2: the restarted fast gradient method with a fixed constant, around the paper variant of vaidya.",
    bounds=lambda task: bounds.fgm_vaidya(_view(task), task.digits),
)
