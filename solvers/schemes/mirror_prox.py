"""Mirror prox (Nemirovski 2004) in a Euclidean metric scaled by block, with adaptive steps and restarts.

It needs no constant: a step is halved until the operator changes by little enough along it. With both moduli positive
they are the metric, and the last iterate converges linearly. Otherwise the run restarts from its average whenever that
has the smaller residual, and the ratio of the two blocks' weights follows how far each side has moved.
"""

from dataclasses import dataclass, replace
from math import hypot, inf, sqrt

import numpy as np

from solvers import cost
from solvers.arrays import Spread, Vec, gather, norm
from solvers.cost import Cost
from solvers.oracles import Oracles, Player
from solvers.schemes.balance import Balance
from solvers.schemes.base import Inner, Scheme, Step, Steps, Task


@dataclass
class Extragradient:
    oracles: Oracles
    weight_x: float
    weight_y: float
    step: float
    stiffness: Spread = 0.0
    """What entropies under the weights y add to x's metric. Their gradients have no Lipschitz constant."""
    confined: Player | None = None
    """x's player, kept from stepping onto the edge of those entropies, where their slope is infinite."""

    def _stiffen(self, x: Vec, y: Vec) -> None:
        links = [link for link in self.oracles.saddle.weighted_terms if not link.term.everywhere]
        if links:
            pieces = [(k.cols, y[k.row] * k.term.weight / np.maximum(x[k.cols], 1e-30)) for k in links]
            self.stiffness = 2 * self.step * gather(x.size, pieces)
            player, lower = self.oracles.x, np.full(x.size, -np.inf)
            for link in links:
                lower[link.cols] = np.minimum(np.maximum(0.1 * x[link.cols], 1e-30), player.simple.hull[1][link.cols])
            self.confined = replace(player, simple=player.simple.within(lower, np.inf))

    def length(self, dx: Vec, dy: Vec) -> float:
        return sqrt(float(((self.weight_x + self.stiffness) * dx) @ dx) + self.weight_y * float(dy @ dy))

    def move(self, x: Vec, y: Vec, slope_x: Vec, slope_y: Vec) -> tuple[Vec, Vec]:
        o = self.oracles
        player, weight_x = self.confined or o.x, self.weight_x + self.stiffness
        return player.prox(x, slope_x, weight_x / self.step), o.y.prox(y, slope_y, self.weight_y / self.step)

    def residual(self, x: Vec, y: Vec) -> float:
        """The length of a plain step from the point, per unit of step size."""
        u, v = self.move(x, y, self.oracles.slope_x(x, y), self.oracles.slope_y(x, y))
        return self.length(u - x, v - y) / self.step

    def advance(self, x: Vec, y: Vec) -> Inner[tuple[Vec, Vec, Vec, Vec, float]]:
        """The next iterate, the trial point that led to it, and the residual."""
        o = self.oracles
        gx, gy = o.slope_x(x, y), o.slope_y(x, y)
        self.step = min(1.1 * self.step, 1e100)
        self._stiffen(x, y)
        while True:
            u, v = self.move(x, y, gx, gy)
            gu, gv = o.slope_x(u, v), o.slope_y(u, v)
            moved = self.length(u - x, v - y)
            change = hypot(
                norm((gu - gx) / (self.weight_x + self.stiffness) ** 0.5), norm(gv - gy) / sqrt(self.weight_y)
            )
            if self.step * change <= 0.9 * moved:
                return *self.move(x, y, gu, gv), u, v, moved / self.step
            self.step /= 2
            if self.step < 1e-200:
                raise FloatingPointError("no step is short enough")
            yield None


def run(task: Task) -> Steps:
    o, x, y = task.oracles, task.x, task.y
    o.enter("extragradient")
    strong = o.x.mu > 0 and o.y.mu > 0
    weight_x, weight_y = (o.x.mu, o.y.mu) if strong else (1.0, 1.0)
    rate = (o.x.L + o.L_xx) / weight_x + (o.y.L + o.L_yy) / weight_y + o.L_xy / sqrt(weight_x * weight_y)
    method = Extragradient(o, weight_x, weight_y, 1 / rate if 0 < rate < inf else 1.0)
    while strong:
        x, y, _, _, residual = yield from method.advance(x, y)
        yield Step(x, y, residual**2 or None)
    iterations, rebalanced = 0, Balance()
    while True:
        origin_x, origin_y, mean_x, mean_y = x, y, x, y
        first, mass, count = method.residual(x, y), 0.0, 0
        while True:
            x, y, u, v, residual = yield from method.advance(x, y)
            mass, count, iterations = mass + method.step, count + 1, iterations + 1
            share = method.step / mass
            mean_x, mean_y = mean_x + share * (u - mean_x), mean_y + share * (v - mean_y)
            yield Step(x, y)
            if count % 16 == 0:
                of_mean = method.residual(mean_x, mean_y)
                if min(of_mean, residual) <= 0.3 * first or count >= 0.36 * iterations:
                    x, y = (mean_x, mean_y) if of_mean < residual else (x, y)
                    break
        method.weight_x = rebalanced(method.weight_x, norm(x - origin_x), norm(y - origin_y), norm(x), norm(y))
        method.weight_y = 1 / method.weight_x


def _cost(task: Task) -> Cost:
    o = task.oracles
    each = cost.vector_ops(25, o.x.dim + o.y.dim) + 2.3 * (o.gradients_cost + o.x.prox_cost + o.y.prox_cost)
    if o.x.mu > 0 and o.y.mu > 0:
        condition = max((o.x.L + o.L_xx) / o.x.mu, (o.y.L + o.L_yy) / o.y.mu, o.L_xy / sqrt(o.x.mu * o.y.mu))
        return each * task.digits * (1 + 0.5 * condition)
    return each * task.digits * (100 + 15 * sqrt(o.x.dim + o.y.dim)) * (1 if o.saddle.bilinear else 3)


SCHEME = Scheme(
    name="mirror_prox",
    summary="Extragradient steps of adaptive length, with restarts and a metric scaled by block: the general fallback.",
    assumptions="S is convex in x. No constant is needed.",
    complexity="O(L/μ · ln(1/ε)) calls of every oracle with both moduli positive; otherwise O(L R²/ε).",
    run=run,
    cost=_cost,
)
