"""The inexact oracle of Φ(x) = max over y of S(x, y): the inner maximisation, to a proved accuracy."""

from dataclasses import dataclass
from functools import partial
from math import inf, sqrt

import numpy as np

from saddled.solvers.bounds.concavity import Concavity
from saddled.solvers.bounds.stationarity import jacobian_bound
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.unfolded import Unfolded
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, least, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.iterations.smoothness import LEAST, Backtracking
from saddled.solvers.schemes.nonconvex import newton
from saddled.solvers.schemes.nonconvex.fast_gradient import minimise
from saddled.solvers.schemes.nonconvex.kinked_prox import KinkedProx
from saddled.solvers.schemes.nonconvex.schedule import Schedule


@dataclass(frozen=True)
class Accuracy:
    gradient: float
    value: float


@dataclass(frozen=True)
class InexactOracle:
    x: Vec
    y: Vec
    value: float
    """Of Φ, without the kinks in x."""
    smooth_value: float
    """Of the part of Φ that is outside the prox."""
    gradient: Vec
    """Of that part."""
    accuracy: Accuracy


def _smoothness(o: Oracles, concavity: Concavity, y: Vec) -> float:
    return o.y.L + o.L_yy if o.saddle.curved or o.y.is_opaque else concavity.smoothness(y)


def inner_plan(o: Oracles, concavity: Concavity, asked: int | None) -> tuple[int, Cost]:
    """The inner order, 0 if one prox is the exact answer, and the cost of one warm-started solve."""
    side = o.y.side
    if not (side.differentiable or side.supports or o.saddle.curved):
        return 0, o.grad_y_cost + o.y.prox_cost
    gradient = cost.vector_ops(6) + o.grad_y_cost + o.y.gradient_cost
    modulus = max(least(concavity.curvature), side.modulus) + sum(power.weight for power in concavity.powers)
    steps = 1 + 2 * sqrt(_smoothness(o, concavity, side.start) / (modulus or 1.0))
    first = steps * (cost.vector_ops(20) + 2 * gradient + o.y.prox_cost * (60 if side.supports else 1))
    second = 1.3 * (cost.vector_ops(25) + newton.step_cost(o) + 2 * gradient)
    direct = Unfolded(side.simple).is_smooth and not side.supports
    cheap = direct and not o.y.is_opaque and side.dim <= newton.LARGEST and second < 1.5 * first + cost.vector_ops(60)
    order = asked or (2 if cheap else 1)
    return order, first if order == 1 else second + (0 if direct else 2) * first


class Response:
    def __init__(self, oracles: Oracles, start: Vec, asked: int | None, *, printed: bool = False) -> None:
        self.oracles, self.concavity = oracles, Concavity(oracles.saddle)
        self.order = inner_plan(oracles, self.concavity, asked)[0]
        self.prox = KinkedProx(oracles.y)
        L = _smoothness(oracles, self.concavity, start)
        L = L if 0 < L < inf else float(np.mean(oracles.y.simple.terms.quad)) or 1.0
        self.first_order = Backtracking(L, 1e-3 * L if self.prox.supports else LEAST, error=oracles.y.gradient_error)
        self.schedule = Schedule(self.concavity) if printed else None
        self.project = oracles.y.project if oracles.saddle.curved or oracles.y.is_opaque else None
        """Where the gradient exists on the domain only."""
        self.newton = newton.Newton(oracles, self.prox, self.first_order, self.schedule) if self.order == 2 else None

    def evaluate(self, x: Vec, start: Vec, accuracy: Accuracy) -> Inner[InexactOracle]:
        """`start` is a guess of the best response, and may be outside the domain."""
        o = self.oracles
        o.enter("inner")
        y = yield from self._maximise(x, start, accuracy)
        o.enter("outer")
        charge(cost.vector_ops(20))
        value = o.value(x, y) - self.prox.value(y)
        accuracy = accuracy if self.order else Accuracy(0.0, 0.0)
        return InexactOracle(x, y, value, value - o.x.simple.value(x), o.slope_x(x, y), accuracy)

    def _maximise(self, x: Vec, start: Vec, accuracy: Accuracy) -> Inner[Vec]:
        o, concavity = self.oracles, self.concavity
        if not self.order:
            return o.y.prox(start, o.slope_y(x, start), 0.0)
        jacobian, size = jacobian_bound(o.saddle, x), norm(o.saddle.g(x))
        jacobian += o.L_xy if o.saddle.curved else 0.0
        start = self.project(start) if self.project else start
        if self.prox.supports:
            effect = jacobian * concavity.distance(start, 0.0, accuracy.value)
            share = min(accuracy.gradient / effect, 1.0) ** 2 if 0 < effect < inf else 1.0
            self.prox.accuracy = share * accuracy.value

        def enough(y: Vec, residual: float) -> bool:
            charge(cost.vector_ops(20))
            distance = concavity.distance(y, residual) if residual else 0.0
            return jacobian * distance <= accuracy.gradient and residual * distance <= accuracy.value

        if self.newton is not None:
            return (yield from self.newton.minimise(x, start, enough, size))[0]
        slope = partial(o.slope_y, x)
        return (
            yield from minimise(self.first_order, slope, self.prox, start, enough, size, self.project, self.schedule)
        )[0]
