"""The two ways to drive the primal-dual step.

Halpern's iteration with reflection and restarts (Lu and Yang 2024) converges linearly on linear programs and needs no
modulus. Once a strongly convex side has had time to make itself felt, the run goes over to the accelerated method
(Chambolle and Pock 2011), over-relaxed: that side's step shrinks as 1/k, down to the best fixed step if both are.
"""

from collections.abc import Iterator
from math import inf, sqrt

import numpy as np
from scipy.linalg.blas import saxpy

from solvers import cost
from solvers.arrays import Spread, Vec, least, most, norm
from solvers.oracles import Oracles, Player
from solvers.schemes.balance import Balance
from solvers.schemes.base import Step, Steps, Task
from solvers.schemes.primal_dual.kernel import Kernel, suits_single
from solvers.schemes.primal_dual.metric import Metric, find_metric
from solvers.schemes.primal_dual.polish import polisher
from solvers.tally import charge

STRIDE = 8
"""Steps between two looks at the residual."""
GROWTH = 8.0
"""A residual this many times its least so far casts doubt on the norm of the matrix."""
PACE = 4.0
"""The accelerated step of a side with modulus μ is PACE/(μk)."""


class Iteration:
    def __init__(self, oracles: Oracles, x: Vec, y: Vec) -> None:
        self.oracles, self.metric = oracles, find_metric(oracles)
        self.kernel = Kernel(oracles, self.metric, single=suits_single(oracles, self.metric))
        self.x: Vec = x.astype(self.kernel.dtype)
        self.y: Vec = y.astype(self.kernel.dtype)
        self.mu_x, self.mu_y = _modulus(oracles.x, self.metric.x), _modulus(oracles.y, self.metric.y)
        self.omega, self.count = _first_weight(oracles, self.metric, x, y), 0
        self._least, self._measured = inf, False

    def _residual(self, x: Vec, y: Vec) -> float:
        """The length of the step from (x, y) to the current point. Single precision ends where it nears rounding."""
        kernel = self.kernel
        residual = kernel.distance(self.x - x, self.y - y, self.omega)
        if kernel.single and not residual > 1e-6 * kernel.distance(self.x, self.y, self.omega):
            self.kernel = Kernel(self.oracles, self.metric, single=False)
            self.x, self.y = self.x.astype(np.float64), self.y.astype(np.float64)
        self._least = min(self._least, residual)
        if residual > GROWTH * self._least and not self._measured:
            self._measure_again()
        return residual

    def _measure_again(self) -> None:
        """A quick estimate of the norm can stop just short of it, and then the steps grow without end."""
        o, metric, self._measured = self.oracles, find_metric(self.oracles, thorough=True), True
        if most(metric.x) > 1.02 * most(self.metric.x):
            self.metric, self.kernel = metric, Kernel(o, metric, single=self.kernel.single)
            self.mu_x, self.mu_y = _modulus(o.x, metric.x), _modulus(o.y, metric.y)

    def _accelerated_weight(self) -> float:
        age = (self.count + 3) / PACE
        if self.mu_x >= self.mu_y:
            return min(self.mu_x * age, sqrt(self.mu_x / self.mu_y) if self.mu_y else inf)
        return max(1 / (self.mu_y * age), sqrt(self.mu_x / self.mu_y))

    def _feels_modulus(self) -> bool:
        return max(self.mu_x / self.omega, self.mu_y * self.omega) * (self.count + 30) >= PACE

    def halpern(self) -> Iterator[None]:
        self.oracles.enter("halpern")
        rebalanced = Balance()
        while not self._feels_modulus():
            anchor_x, anchor_y, kernel = self.x, self.y, self.kernel
            x, y, first, last, k = anchor_x, anchor_y, inf, inf, 0
            while True:
                self.x, self.y, mirrored = kernel.step(x, y, self.omega)
                self.count, k = self.count + 1, k + 1
                yield
                if k == 1 or k % STRIDE == 0:
                    residual, before = self._residual(x, y), last
                    first, last = residual if k == 1 else first, residual
                    decayed = residual <= 0.2 * first or before < residual <= 0.8 * first
                    if (k > 1 and (decayed or k >= 0.36 * self.count)) or kernel is not self.kernel:
                        break
                x = _towards(anchor_x, _reflected(x, self.x, kernel.reflection, mirrored), k)
                y = _towards(anchor_y, _reflected(y, self.y, kernel.reflection), k)
            moved_x, moved_y = kernel.x.length(self.x - anchor_x), kernel.y.length(self.y - anchor_y)
            self.omega = rebalanced(self.omega, moved_x, moved_y, kernel.x.length(self.x), kernel.y.length(self.y))

    def accelerated(self) -> Iterator[None]:
        self.oracles.enter("accelerated")
        x, y = self.x.copy(), self.y.copy()
        while True:
            kernel, self.omega = self.kernel, self._accelerated_weight()
            self.x, self.y, _ = kernel.step(x, y, self.omega)
            self.count += 1
            yield
            if self.count % ((2 if kernel.single else 4) * STRIDE) == 0:
                self._residual(x, y)
            x, y = _relaxed(x, self.x, 0.9 * kernel.reflection), _relaxed(y, self.y, 0.9 * kernel.reflection)


def _reflected(old: Vec, new: Vec, share: float, mirrored: Vec | None = None) -> Vec:
    if share == 1 and mirrored is not None:
        return mirrored
    out = new - old
    if share != 1:
        out *= share
    out += new
    return out


def _relaxed(old: Vec, new: Vec, share: float) -> Vec:
    """As `_reflected`. No oracle sees a single-precision point, so that can be overwritten."""
    if old.dtype != np.float32 or new.dtype != np.float32:
        return _reflected(old, new, share)
    old *= -share
    return np.asarray(saxpy(new, old, a=1 + share))


def _towards(anchor: Vec, z: Vec, k: int) -> Vec:
    z -= anchor
    z *= k / (k + 1)
    z += anchor
    return z


def _modulus(player: Player, metric: Spread) -> float:
    return max(least((player.simple.curvature + player.side.proved_curvature) / metric), player.mu / most(metric))


def _first_weight(oracles: Oracles, metric: Metric, x: Vec, y: Vec) -> float:
    """The ratio of how far y and x are likely to travel: across its domain, or as far as the other's gradient says."""
    travel_x = _travel(oracles.x, metric.x, x, oracles.y, oracles.slope_y(x, y) / np.sqrt(metric.y), metric.y)
    travel_y = _travel(oracles.y, metric.y, y, oracles.x, oracles.slope_x(x, y) / np.sqrt(metric.x), metric.x)
    return travel_y / travel_x if min(travel_x, travel_y) > 0 and max(travel_x, travel_y) < inf else 1.0


def _travel(player: Player, metric: Spread, z: Vec, other: Player, slope: Vec, their_metric: Spread) -> float:
    simple, pull = player.simple, norm(slope - other.simple.terms.pull / np.sqrt(their_metric))
    if not simple.bounded:
        return max(pull, norm(np.sqrt(metric) * z))
    across = norm(np.sqrt(metric) * (z if simple.ties and z.any() else simple.hull[1] - simple.hull[0]))
    return across if other.simple.bounded else min(pull or inf, across)


def run(task: Task) -> Steps:
    o = task.oracles
    iteration, polish = Iteration(o, task.x, task.y), polisher(task)
    if iteration.kernel.single:
        task.note("primal_dual took its early steps in single precision. The certificate is in double.")
    arithmetic = cost.vector_ops(6) + cost.vector_ops(6, o.x.dim + o.y.dim)
    for phase in (iteration.halpern, iteration.accelerated):
        for _ in phase():
            charge(arithmetic)
            if polish is None:
                yield Step(iteration.x, iteration.y)
            else:
                yield from polish(iteration.x, iteration.y, iteration.count)
