"""The smooth part whose gradient takes an inner maximisation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import sqrt

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics.arrays import Vec, most
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.accelerated import LoopLevel, ProxModel, SmoothPart, relative
from saddled.solvers.schemes.iterations.extrapolation import Answer
from saddled.solvers.schemes.iterations.smoothness import Smoothness

LEAST_MOVE = 1e-3
"""However short the outer step, a residual this small beside the response's own move is good enough."""


@dataclass
class MaxFunction(SmoothPart):
    """g(x) = max over y of G(x, y) − h(y) − (weight/2)‖y − centre‖², whose gradient is a (δ, L)-oracle."""

    oracles: Oracles
    smoothness: Smoothness
    loop: str
    weight: float
    slack: float
    starts_in_kernel: bool = False
    """Whether a solve starts with the part of x that G ignores already right, so that only the rest is iterated on."""
    inner: LoopLevel = field(init=False)
    """Finds y. It has `inner_slope` as a part unless G is linear in y."""
    inner_smoothness: Smoothness = field(init=False)
    inner_slope: Callable[[Vec], Vec] = field(init=False)
    """Of −G(x, ·)."""
    centre: Vec = field(init=False)
    x: Vec = field(init=False)
    response: Answer = field(init=False)
    """To `x`."""

    @property
    def modulus(self) -> float:
        """Of the maximisation."""
        return self.oracles.y.mu + self.weight

    def recentre(self, centre: Vec) -> None:
        self.centre, self.response = centre, Answer(centre)
        self.smoothness.forget()

    def begin(self, model: ProxModel, start: Vec) -> Vec:
        o = self.oracles
        if not self.starts_in_kernel or not model.weight + most(o.x.simple.terms.quad):
            return start
        o.enter(self.loop)
        response = model.plus(model.centre, o.grad_x(start, self.response.point), 0.0)
        return o.x.prox(response.centre, response.slope, response.weight)

    def admit(self, w: Vec) -> Vec:
        return self.oracles.x.project(w) if self.oracles.x.must_be_feasible else w

    def gradient(self, w: Vec, stride: float | None) -> Inner[Vec]:
        o, y, modulus, self.x = self.oracles, self.response.point, self.modulus, w
        self.inner_smoothness.forget()
        if stride is None:
            allowed = relative(self.slack * modulus, y)
        else:
            floor = self.slack * sqrt(modulus * self.smoothness.value) * stride
            allowed = relative(LEAST_MOVE * self.slack * modulus, y, floor)
        model = ProxModel(self.centre, self.inner_slope(y) if o.linear_in_y else None, self.weight)
        self.response = yield from self.inner.solve(model, y, allowed)
        o.enter(self.loop)
        return o.grad_x(w, self.response.point)
