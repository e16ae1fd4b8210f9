"""The two ways to drive the primal-dual step.

Halpern's iteration with reflection and restarts (Lu and Yang 2024) converges linearly on linear programs and needs no
modulus. Once a strongly convex side has had time to make itself felt, the run goes over to the accelerated method
(Chambolle and Pock 2011), over-relaxed: that side's step shrinks as 1/k, down to the best fixed step if both are.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, log, sqrt

import numpy as np

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.numerics.arrays import Spread, Vec, least, most, norm
from saddled.solvers.schemes.balance import Balance
from saddled.solvers.schemes.base import Steps, Task
from saddled.solvers.schemes.primal_dual import fused
from saddled.solvers.schemes.primal_dual.metric import Metric, even_metric, find_metric
from saddled.solvers.schemes.primal_dual.plain import Plain, suits_single
from saddled.solvers.schemes.primal_dual.polish import polisher
from saddled.solvers.schemes.primal_dual.squares import squares_of
from saddled.solvers.schemes.primal_dual.stepper import Stepper

STRIDE = 8
"""Steps between two looks at the residual."""
GROWTH = 8.0
"""A residual this many times its least so far casts doubt on the norm of the matrix."""
PACE = 4.0
"""The accelerated step of a side with modulus μ is PACE/(μk)."""
PATIENCE = 30
"""The accelerated steps begin this many before they would be the shorter ones."""
RELAXATION = 0.9
"""The share of a full reflection that an accelerated step goes beyond where it lands."""
SUFFICIENT, NECESSARY, ARTIFICIAL = 0.2, 0.8, 0.36
"""PDLP's restarts: at the first share of the residual; at the second if it rises; after the third of all steps."""
SINGLE_RESIDUAL = 1e-6
"""Single precision ends when a step is this short beside the point."""


class Iteration:
    def __init__(self, stepper: Stepper) -> None:
        self._use(stepper)
        self.count, self._least, self._norm_measured = 0, inf, False
        at_once = max(self.mu_x, self.mu_y) >= PACE / PATIENCE and stepper.metric.proved  # on a grid it is felt
        self.omega = 1.0 if at_once else _first_weight(stepper.oracles, stepper.metric, *stepper.point())

    def _use(self, stepper: Stepper) -> None:
        self.stepper, o, metric = stepper, stepper.oracles, stepper.metric
        self.mu_x, self.mu_y = _modulus(o.x, metric.x), _modulus(o.y, metric.y)

    def _residual(self) -> float:
        """The length of the last step, which may call for more digits or for shorter steps."""
        stepper = self.stepper
        residual, size = (sqrt(self.omega * x * x + y * y / self.omega) for x, y in (stepper.moved, stepper.sizes))
        if stepper.single and not residual > SINGLE_RESIDUAL * size:
            self._use(stepper.rebuilt(stepper.metric, single=False))
        self._least = min(self._least, residual)
        if residual > GROWTH * self._least and not (self._norm_measured or stepper.metric.proved):
            # A quick estimate of the norm can stop just short of it, and then the steps grow without end.
            metric, self._norm_measured = find_metric(stepper.oracles, thorough=True), True
            if most(metric.x) > 1.02 * most(stepper.metric.x):
                self._use(self.stepper.rebuilt(metric, single=self.stepper.single))
        return residual

    def _accelerated_weight(self) -> float:
        age = (self.count + 3) / PACE
        if self.mu_x >= self.mu_y:
            return min(self.mu_x * age, sqrt(self.mu_x / self.mu_y) if self.mu_y else inf)
        return max(1 / (self.mu_y * age), sqrt(self.mu_x / self.mu_y))

    def _feels_modulus(self) -> bool:
        return max(self.mu_x / self.omega, self.mu_y * self.omega) * (self.count + PATIENCE) >= PACE

    def halpern(self) -> Iterator[bool]:
        """Yields after each step whether it was measured."""
        self.stepper.oracles.enter("halpern")
        rebalanced = Balance()
        while not self._feels_modulus():
            stepper, first, last, k = self.stepper, inf, inf, 0
            while True:
                self.count, k = self.count + 1, k + 1
                measured = k == 1 or k % STRIDE == 0
                beyond, share = (1.0, 1 / (k + 1)) if stepper.anchored else (RELAXATION, 0.0)
                stepper.step(self.omega, beyond * stepper.reflection, share, measured=measured)
                yield measured
                if measured:
                    residual, before = self._residual(), last
                    first, last = residual if k == 1 else first, residual
                    decayed = residual <= SUFFICIENT * first or before < residual <= NECESSARY * first
                    if (k > 1 and (decayed or k >= ARTIFICIAL * self.count)) or stepper is not self.stepper:
                        break
            self.omega = rebalanced(self.omega, *stepper.restart(), *stepper.sizes)

    def accelerated(self) -> Iterator[bool]:
        self.stepper.oracles.enter("accelerated")
        while True:
            stepper, self.omega = self.stepper, self._accelerated_weight()
            self.count += 1
            measured = self.count % (4 * STRIDE if stepper.every_step else STRIDE) == 0
            stepper.step(self.omega, RELAXATION * stepper.reflection, 0.0, measured=measured)
            yield measured
            if measured:
                self._residual()


def _modulus(player: Player, metric: Spread) -> float:
    return max(least((player.simple.curvature + player.side.proved_curvature) / metric), player.mu / most(metric))


def _first_weight(oracles: Oracles, metric: Metric, x: Vec, y: Vec) -> float:
    """The ratio of how far y and x are likely to travel: across its domain, or as far as the other's gradient says."""
    x, y = x.astype(np.float64, copy=False), y.astype(np.float64, copy=False)
    travel_x = _travel(oracles.x, metric.x, x, oracles.y, oracles.slope_y(x, y) / np.sqrt(metric.y), metric.y)
    travel_y = _travel(oracles.y, metric.y, y, oracles.x, oracles.slope_x(x, y) / np.sqrt(metric.x), metric.x)
    return travel_y / travel_x if min(travel_x, travel_y) > 0 and max(travel_x, travel_y) < inf else 1.0


def _travel(player: Player, metric: Spread, z: Vec, other: Player, slope: Vec, their_metric: Spread) -> float:
    simple, pull = player.simple, norm(slope - other.simple.terms.pull / np.sqrt(their_metric))
    if not simple.bounded:
        return max(pull, norm(np.sqrt(metric) * z))
    across = norm(np.sqrt(metric) * (z if simple.blocks and z.any() else simple.hull[1] - simple.hull[0]))
    return across if other.simple.bounded else min(pull or inf, across)


def _stepper(task: Task) -> Stepper:
    if squares := squares_of(task):
        task.note("primal_dual took exact prox steps on the sum of squares, which is separable.")
        metric = even_metric(task.oracles)
        return Plain(task.oracles, metric, task.x, task.y, single=False, squares=squares)
    if fused.applies(task.oracles):
        task.note("primal_dual took its steps in compiled passes.")
        return fused.stepper(task)
    metric = find_metric(task.oracles)
    return Plain(task.oracles, metric, task.x, task.y, single=suits_single(task.oracles, metric))


def _wait(count: int, steps: int, before: float, gap: float, target: float) -> float:
    """Steps until the gap is measured again: until it would pass if it fell as it did in the last `steps`.

    But at most a quarter more, so that each turn that the portfolio gives ends with a fresh gap.
    """
    if gap <= target:
        return count / 32
    return min(steps * log(gap / target) / log(before / gap) if before > gap else inf, count / 4)


def run(task: Task) -> Steps:
    iteration, polish = Iteration(_stepper(task)), polisher(task)
    if iteration.stepper.single:
        task.note("primal_dual took its early steps in single precision. The certificate is in double.")
    offered, due, last_gap = 0, 2.0 * STRIDE, 0.0
    for phase in (iteration.halpern, iteration.accelerated):
        for measured in phase():
            count = iteration.count
            if not (iteration.stepper.every_step or (measured and count >= due)):
                yield None
                continue
            step = iteration.stepper.offer()
            yield step if count == offered + 1 else replace(step, iterations=count - offered)
            if polish is not None:
                yield from polish(step, count)
            gap = step.estimate or 0.0
            offered, due, last_gap = count, count + _wait(count, count - offered, last_gap, gap, task.target), gap
