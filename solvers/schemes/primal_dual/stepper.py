"""What the iterations ask of a primal-dual step, however it is computed."""

from abc import ABC, abstractmethod

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics.arrays import Vec, largest, least, most
from saddled.solvers.schemes.base import Step
from saddled.solvers.schemes.primal_dual.metric import Metric

SINGLE_RANGE = 1e8
"""Data within this factor of 1 can be squared and summed in single precision."""


def within_single(oracles: Oracles, metric: Metric) -> bool:
    for player, weights in ((oracles.x, metric.x), (oracles.y, metric.y)):
        terms, ends = player.simple.terms, map(np.atleast_1d, player.simple.ends)
        reach = max(largest(end[np.isfinite(end)]) for end in ends)
        sizes = (least(weights), most(weights), largest(terms.pull), most(terms.quad), largest(terms.kink), reach)
        if any(size and not 1 / SINGLE_RANGE < size < SINGLE_RANGE for size in (*sizes, most(terms.l1))):
            return False
    return True


class Stepper(ABC):
    reflection = 1.0
    """How far beyond where a step lands the iteration may go and still not expand distances."""
    anchored = True
    """Whether to draw the steps to an anchor. That stops them circling, but halves their speed where they do not."""
    every_step = True
    """Whether `point` is known after steps that were not measured."""

    def __init__(self, oracles: Oracles, metric: Metric, *, single: bool) -> None:
        self.oracles, self.metric, self.single = oracles, metric, single
        self.dtype = np.float32 if single else np.float64
        self.moved = self.sizes = (0.0, 0.0)
        """The lengths in x and y of the last measured step, and of the point where it landed."""

    @abstractmethod
    def step(self, omega: float, beyond: float, share: float, *, measured: bool) -> None:
        """One step. The next starts `beyond` times its length further on, and then `share` of the way to the anchor."""

    @abstractmethod
    def restart(self) -> tuple[float, float]:
        """Start anew where the last measured step landed, as the anchor. Returns how far that is from the last one."""

    @abstractmethod
    def point(self) -> tuple[Vec, Vec]:
        """Where the last step landed."""

    @abstractmethod
    def rebuilt(self, metric: Metric, *, single: bool) -> "Stepper":
        """A stepper that goes on from that point."""

    def offer(self) -> Step:
        return Step(*self.point())
