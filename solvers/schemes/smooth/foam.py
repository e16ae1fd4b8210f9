"""FOAM, the optimal method for strongly convex-concave problems of Kovalev and Gasnikov (arXiv:2205.05653).

It is an accelerated proximal point method on the pointwise conjugate of S in x. Each proximal step is a saddle problem
with balanced moduli, which extragradient steps solve to a relative accuracy.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from math import inf, sqrt
from typing import NamedTuple

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes import bounds
from saddled.solvers.schemes.base import Scheme, Step, Steps, Task
from saddled.solvers.schemes.iterations.accelerated import MOST_FOLDS, ProxModel, step_cost
from saddled.solvers.schemes.iterations.distances import Euclidean
from saddled.solvers.schemes.iterations.extragradient import Extragradient, Pair
from saddled.solvers.schemes.smooth import stages

OFFERED = 8
"""One in this many inner points is offered to the caller, who may be content with it."""
LONGEST_STEP = 10.0
"""In the metric of a subproblem's moduli, a longer step gains nothing."""
PRINTED_NOTE = (
    "FOAM's constants are reconstructed from the sliding draft and a public implementation, not from its own article."
)


class Iterate(NamedTuple):
    """A feasible point, with a subgradient of what each player minimises."""

    x: Vec
    y: Vec
    residual_x: Vec
    residual_y: Vec


def _square(v: Vec) -> float:
    return float(v @ v)


def estimate(residual_x: Vec, mu_x: float, residual_y: Vec, mu_y: float) -> float:
    return (_square(residual_x) / mu_x + _square(residual_y) / mu_y) / 2


@dataclass
class Foam:
    oracles: Oracles
    mu_x: float
    mu_y: float
    L_x: float
    """The Lipschitz constant in x of the slope in x."""
    model: ProxModel | None = None
    """Stands in for the smooth terms of x's own function."""
    step: float = 0.0
    """Of the extragradient method, in the metric of the subproblem's moduli. It adapts."""
    outer_steps: int = 0

    @property
    def H(self) -> float:
        """The proximal weight in y. It balances the two sides' condition numbers."""
        o = self.oracles
        return max(self.mu_y, (o.y.L + o.L_yy) / max(self.L_x / self.mu_x, 1.0)) / 4

    @property
    def share(self) -> float:
        """About the part of the error that one outer step removes."""
        return min(1.0, sqrt(self.mu_y / self.H))

    @property
    def condition(self) -> float:
        """Of the subproblem."""
        o, H, weight_x = self.oracles, self.H, self.mu_x / 2
        weight_y = H + self.mu_y
        return 1 + max(self.L_x / weight_x, (o.y.L + o.L_yy + H) / weight_y, o.L_xy / sqrt(weight_x * weight_y))

    def rate(self) -> Cost:
        """The cost of shrinking the gap by the factor e."""
        o = self.oracles
        gradients = o.gradients_cost if self.model is None else o.grad_x_cost + o.grad_y_cost + o.y.gradient_cost
        each = 2.2 * (gradients + o.x.prox_cost + o.y.prox_cost + step_cost(o.x.dim) + step_cost(o.y.dim))
        return (1 + 0.8 * self.condition) / self.share * each

    def _slopes(self, centre: Pair, H: float, x: Vec, y: Vec) -> Pair:
        """Of the subproblem S − (μ_x/4)‖x − centre‖² − (H/2)‖y − centre‖²."""
        o, model = self.oracles, self.model
        slope = o.slope_x(x, y) if model is None else o.grad_x(x, y) + model.weight * (x - model.centre)
        slope = slope if model is None or model.slope is None else slope + model.slope
        return slope - self.mu_x / 2 * (x - centre[0]), o.slope_y(x, y) + H * (y - centre[1])

    def _admitted(self, x: Vec, y: Vec) -> Pair:
        o = self.oracles
        return o.x.project(x) if o.x.must_be_feasible else x, o.y.project(y) if o.y.must_be_feasible else y

    def _approach(self, centre: Pair) -> Generator[tuple[Pair, Pair, float] | None, None, None]:
        """Points of the subproblem, each with its subgradient and the weight of x in the test of accuracy."""
        o, H, point = self.oracles, self.H, self._admitted(*centre)
        x, y = Euclidean(o.x, self.mu_x / 2), Euclidean(o.y, H + self.mu_y)
        slopes = partial(self._slopes, centre, H)
        method = Extragradient(x, y, slopes, self.step or 1 / self.condition, longest=LONGEST_STEP)
        while True:
            (u, v), (gu, gv), (gx, gy), _ = trial = yield from method.trial(point)
            self.step = step = method.step
            residuals = gu - gx - x.weight / step * (u - point[0]), gv - gy - y.weight / step * (v - point[1])
            yield trial.point, residuals, x.weight
            point = method.move(point, trial.slopes)

    def _proximal_step(self, centre: Pair) -> Generator[Iterate | None, None, Iterate]:
        """Nearly the subproblem's saddle point: its subgradient is small beside its distance from the centre."""
        self.oracles.enter("extragradient")
        H = self.H
        for steps, found in enumerate(self._approach(centre), start=1):
            if found is not None:
                (u, v), (px, py), weight = found
                from_x, from_y = u - centre[0], v - centre[1]
                good = not weight * _square(from_x) + H * _square(from_y) < _square(px) / weight + _square(py) / H < inf
                good = good or (steps - 20) * self.step > MOST_FOLDS
                if good or steps % OFFERED == 0:
                    iterate = Iterate(u, v, px + self.mu_x / 2 * from_x, py - H * from_y)
                    if good:
                        return iterate
                    yield iterate
                    continue
            yield None
        raise AssertionError("_approach has no end")

    def iterates(self, x: Vec, y: Vec) -> Generator[Iterate | None, None, None]:
        share = self.share
        eta = 1 / (2 * max(self.mu_y, share * self.H))
        u, v = x, y
        while True:
            point = yield from self._proximal_step((x + share * (u - x), y + share * (v - y)))
            self.outer_steps += 1
            yield point
            x, y = point.x - point.residual_x / self.mu_x, point.y
            u, v = (u + point.x) / 2, v + eta * (self.mu_y * (y - v) - point.residual_y)


class PrintedFoam(Foam):
    """With the weight μ_x/8, and anchored extragradient steps of a fixed length."""

    @property
    def H(self) -> float:
        return self.mu_x / 8

    def _approach(self, centre: Pair) -> Generator[tuple[Pair, Pair, float] | None, None, None]:
        o, H = self.oracles, self.H
        weight = 2 * sqrt(5) * (H + max(self.L_x, o.y.L + o.L_yy) + o.L_xy)
        self.step, slopes = H / weight, partial(self._slopes, centre, H)
        base = anchor = self._admitted(*centre)
        pull = slopes(*base)
        for t in count():
            charge(2 * (step_cost(o.x.dim) + step_cost(o.y.dim)))
            x, y = o.x.prox(base[0], pull[0], weight), o.y.prox(base[1], pull[1], weight)
            gx, gy = slopes(x, y)
            px, py = gx - pull[0] + weight * (base[0] - x), gy - pull[1] + weight * (base[1] - y)
            yield (x, y), (px, py), H
            anchor, beta = anchor if t else (x, y), 2 / (t + 3)
            base = x + beta * (anchor[0] - x), y + beta * (anchor[1] - y)
            pull = slopes(*self._admitted(base[0] - px / weight, base[1] - py / weight))


def _oriented(o: Oracles, mu_x: float, mu_y: float, *, printed: bool = False) -> Foam:
    """With the better conditioned side as x; as printed, the one with the larger modulus."""
    if mu_x < mu_y if printed else (o.x.L + o.L_xx) / mu_x > (o.y.L + o.L_yy) / mu_y:
        o, mu_x, mu_y = o.swapped(), mu_y, mu_x
    return (PrintedFoam if printed else Foam)(o, mu_x, mu_y, o.x.L + o.L_xx)


def _method(task: Task, o: Oracles, x: Vec, y: Vec, failures: int) -> Iterator[Step | None]:
    foam = _oriented(o, o.x.mu / 2**failures, o.y.mu / 2**failures, printed=task.paper_variant)
    view = foam.oracles
    if task.paper_variant:
        foam.L_x = foam.L_x + (2**failures - 1) * bounds.whole_constant(o)
    for point in foam.iterates(*((y, x) if view.is_swapped else (x, y))):
        if point is None:
            yield None
        else:
            gap = estimate(point.residual_x, view.x.mu, point.residual_y, view.y.mu)
            yield Step(point.x, point.y, gap).seen_from(view)


def run(task: Task) -> Steps:
    if task.paper_variant:
        task.note(PRINTED_NOTE)
    return stages.run(task, partial(_method, task))


SCHEME = Scheme(
    name="foam",
    summary="After FOAM: an accelerated proximal point method on S's conjugate in x. Its inner extragradient steps "
    "adapt their length, and its proximal weight is tuned, so the optimal bound is observed here, not proved.",
    assumptions=stages.ASSUMPTIONS,
    complexity="O(L/√(μ_x μ_y) · ln(1/ε)) calls of every oracle, with L the largest of all the constants.",
    run=run,
    cost=lambda task: stages.predicted(task, lambda mu_x, mu_y: _oriented(task.oracles, mu_x, mu_y).rate()),
    refusal=stages.refusal,
    reserve=False,
    takes_oracles=True,
    paper="A reconstruction of FOAM with the proximal weight μ_x/8 and anchored extragradient steps of fixed length.",
    bounds=lambda task: bounds.foam(task.oracles, task.digits),
)
