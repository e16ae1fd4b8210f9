"""FOAM, the optimal method for strongly convex-concave problems of Kovalev and Gasnikov (arXiv:2205.05653).

It is an accelerated proximal point method on the pointwise conjugate of S in x. Each proximal step is a saddle problem
with balanced moduli, which extragradient steps solve to a relative accuracy.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

from solvers.arrays import Vec
from solvers.cost import Cost
from solvers.oracles import Oracles
from solvers.schemes.base import Scheme, Step, Steps, Task
from solvers.schemes.smooth import stages
from solvers.schemes.smooth.levels import Model, step_cost
from solvers.tally import charge


class Point(NamedTuple):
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
    model: Model | None = None
    """Stands in for the smooth terms of x's own function."""
    step: float = 0.0
    """Of the extragradient method, in the metric of the subproblem's moduli. It adapts."""
    outer_steps: int = 0

    @property
    def H(self) -> float:
        """The proximal weight in y."""
        o = self.oracles
        return 0.25 * max(self.mu_y, (o.y.L + o.L_yy) / max(self.L_x / self.mu_x, 1.0))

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
        each = 2.2 * (gradients + o.x.prox_cost + o.y.prox_cost + step_cost(o.x) + step_cost(o.y))
        return (1 + 0.8 * self.condition) / self.share * each

    def _slopes(self, x: Vec, y: Vec) -> tuple[Vec, Vec]:
        o, model = self.oracles, self.model
        if model is None:
            return o.slope_x(x, y), o.slope_y(x, y)
        slope = o.grad_x(x, y) + model.weight * (x - model.centre)
        return (slope if model.slope is None else slope + model.slope), o.slope_y(x, y)

    def _proximal_step(self, centre_x: Vec, centre_y: Vec) -> Generator[Point | None, None, Point]:
        """Nearly the saddle point of S − (μ_x/4)‖x − centre_x‖² − (H/2)‖y − centre_y‖².

        Some points on the way are yielded, since a caller may be content with one.
        """
        o, H, weight_x = self.oracles, self.H, self.mu_x / 2
        weight_y, count = H + self.mu_y, 0
        o.enter("extragradient")
        x, y = (p.project(z) if p.must_be_feasible else z for p, z in ((o.x, centre_x), (o.y, centre_y)))
        self.step = self.step or 1 / self.condition
        while True:
            gx, gy = self._slopes(x, y)
            gx, gy = gx - weight_x * (x - centre_x), gy + H * (y - centre_y)
            self.step = min(1.1 * self.step, 10.0)
            while True:
                yield None
                charge(step_cost(o.x) + step_cost(o.y))
                a, b = weight_x / self.step, weight_y / self.step
                u, v = o.x.prox(x, gx, a), o.y.prox(y, gy, b)
                du, dv, from_x, from_y = u - x, v - y, u - centre_x, v - centre_y
                gu, gv = self._slopes(u, v)
                gu, gv = gu - weight_x * from_x, gv + H * from_y
                change_x, change_y = gu - gx, gv - gy
                change = _square(change_x) / weight_x + _square(change_y) / weight_y
                if self.step**2 * change <= 0.81 * (weight_x * _square(du) + weight_y * _square(dv)):
                    break
                self.step /= 2
                if self.step < 1e-100:
                    raise FloatingPointError("no step is short enough")
            px, py, count = change_x - a * du, change_y - b * dv, count + 1
            good = not weight_x * _square(from_x) + H * _square(from_y) < _square(px) / weight_x + _square(py) / H < inf
            good = good or (count - 20) * self.step > 30
            point = Point(u, v, px + weight_x * from_x, py - H * from_y) if good or count % 8 == 0 else None
            if good and point is not None:
                return point
            x, y = o.x.prox(x, gu, a), o.y.prox(y, gv, b)
            yield point

    def points(self, x: Vec, y: Vec) -> Generator[Point | None, None, None]:
        share = self.share
        eta = 1 / (2 * max(self.mu_y, share * self.H))
        u, v = x, y
        while True:
            point = yield from self._proximal_step(x + share * (u - x), y + share * (v - y))
            self.outer_steps += 1
            yield point
            x, y = point.x - point.residual_x / self.mu_x, point.y
            u, v = (u + point.x) / 2, v + eta * (self.mu_y * (y - v) - point.residual_y)


def _oriented(o: Oracles, mu_x: float, mu_y: float) -> Foam:
    """With the better conditioned side as x."""
    if (o.x.L + o.L_xx) / mu_x > (o.y.L + o.L_yy) / mu_y:
        o, mu_x, mu_y = o.swapped(), mu_y, mu_x
    return Foam(o, mu_x, mu_y, o.x.L + o.L_xx)


def _method(o: Oracles, x: Vec, y: Vec, caution: int) -> Iterator[Step | None]:
    foam = _oriented(o, o.x.mu / 2**caution, o.y.mu / 2**caution)
    view = foam.oracles
    for point in foam.points(*((y, x) if view.is_swapped else (x, y))):
        if point is None:
            yield None
        else:
            gap = estimate(point.residual_x, view.x.mu, point.residual_y, view.y.mu)
            yield Step(point.x, point.y, gap).seen_from(view)


def run(task: Task) -> Steps:
    return stages.run(task, _method)


def _cost(task: Task) -> Cost:
    return stages.predicted(task, lambda mu_x, mu_y: _oriented(task.oracles, mu_x, mu_y).rate())


SCHEME = Scheme(
    name="foam",
    summary="An accelerated proximal point method on S's conjugate in x, with extragradient inner steps.",
    assumptions=stages.ASSUMPTIONS,
    complexity="O(L/√(μ_x μ_y) · ln(1/ε)) calls of every oracle, with L the largest of all the constants.",
    run=run,
    cost=_cost,
    reserve=False,
    refusal=stages.refusal,
)
