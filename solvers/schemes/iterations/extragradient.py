"""The extragradient step, with a length that adapts to how fast the slopes change."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.distances import Euclidean

Pair = tuple[Vec, Vec]
ACCEPTED = 0.9
"""The most that the step times the slopes' change may be, as a share of the move. Convergence needs less than 1."""
SHORTEST = 1e-200


class Trial(NamedTuple):
    point: Pair
    slopes: Pair
    first_slopes: Pair
    """At the point that the step began from."""
    moved: float


@dataclass
class Extragradient:
    x: Euclidean
    y: Euclidean
    slopes: Callable[[Vec, Vec], Pair]
    """Of what each player minimises outside its prox."""
    step: float
    growth: float = 1.1
    """Of the step, from one iteration to the next. A rejected trial halves it."""
    longest: float = 1e100

    @cached_property
    def _errors(self) -> Pair | None:
        """Vectors as long as the stated errors of two slopes together."""
        x, y = (np.full(1, 2 * side.player.gradient_error) for side in (self.x, self.y))
        return (x, y) if x.any() or y.any() else None

    def move(self, start: Pair, slopes: Pair) -> Pair:
        return self.x.prox(start[0], slopes[0], 1 / self.step), self.y.prox(start[1], slopes[1], 1 / self.step)

    def distance(self, start: Pair, end: Pair) -> float:
        return sqrt(self.x.square(start[0], end[0]) + self.y.square(start[1], end[1]))

    def trial(self, start: Pair) -> Inner[Trial]:
        """The first half of a step. The second is a `move` from the same start along the trial's slopes."""
        first = self.slopes(*start)
        self.step = min(self.growth * self.step, self.longest)
        while self.step > SHORTEST:
            charge(cost.vector_ops(12, start[0].size) + cost.vector_ops(12, start[1].size))
            point = self.move(start, first)
            slopes, moved = self.slopes(*point), self.distance(start, point)
            change = self.x.dual_square(slopes[0] - first[0]) + self.y.dual_square(slopes[1] - first[1])
            if self.step * sqrt(change) <= ACCEPTED * moved:
                return Trial(point, slopes, first, moved)
            if self._errors and change <= self.x.dual_square(self._errors[0]) + self.y.dual_square(self._errors[1]):
                self.step /= self.growth  # noise says nothing for or against this length
                return Trial(point, slopes, first, moved)
            self.step /= 2
            yield None
        raise FloatingPointError("no step is short enough")
