"""The constraints that an interior point stays within, each with its slacks s and multipliers λ.

A Newton step drives s∘λ towards a level. Each barrier eliminates its own unknowns from that step, which leaves a term
in the matrix and one in the right-hand side.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from math import inf
from typing import Self

import numpy as np

from saddled.solvers.numerics.arrays import Mat, Spread, Vec
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.maps import matrix_of
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.symmetric import ALL_DENSE

SPREAD = 10.0
"""A product s·λ within this factor of the level counts as central."""
WIDE = 3
"""Times as many columns as rows, and entries in a row."""
Move = tuple[Vec, Vec]
"""The changes of s and of λ."""


def shifted(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


@dataclass
class Bordered(Hessian):
    """Keeps AᵀA as A where that has far fewer entries. Each row of A then becomes an unknown of the Newton system."""

    roots: list[tuple[slice, Mat]] = field(default_factory=list)

    def add_gram(self, span: slice, op: Operator, weights: Vec) -> None:
        if is_wide(op) and weights.min() >= 0:
            self.roots.append((span, Operator(matrix_of(op)).scaled_rows(np.sqrt(weights))))
        else:
            super().add_gram(span, op, weights)


def is_wide(op: Operator) -> bool:
    return WIDE * op.rows <= op.cols and op.cols > ALL_DENSE and op.stored > op.rows * WIDE


@dataclass(frozen=True)
class Barrier(ABC):
    s: Vec
    multiplier: Vec

    @property
    @abstractmethod
    def degree(self) -> int: ...

    @abstractmethod
    def push(self, multiplier: Vec, into: Vec) -> None:
        """Add the force of these multipliers on the variables."""

    @abstractmethod
    def add_curvature(self, into: Bordered) -> None: ...

    @abstractmethod
    def aim(self, level: float, predicted: Move | None) -> Vec:
        """The multipliers after a step towards `level` in which the variables stand still."""

    @abstractmethod
    def follow(self, dz: Vec, aim: Vec) -> Move: ...

    @abstractmethod
    def reach(self, move: Move) -> float:
        """The step length at which s or λ meets the boundary."""

    def moved(self, move: Move, length: float) -> Self:
        return replace(self, s=self.s + length * move[0], multiplier=self.multiplier + length * move[1])

    @property
    def gap(self) -> float:
        return float(self.s @ self.multiplier)


@dataclass(frozen=True)
class BoundBarrier(Barrier):
    """s = sign·(z[index] − bound) ≥ 0."""

    index: Vec | slice
    sign: float

    @property
    def degree(self) -> int:
        return int(self.s.size)

    def push(self, multiplier: Vec, into: Vec) -> None:
        into[self.index] += multiplier if self.sign > 0 else -multiplier

    def add_curvature(self, into: Bordered) -> None:
        into.diagonal[self.index] += self.multiplier / self.s

    def aim(self, level: float, predicted: Move | None) -> Vec:
        return (level if predicted is None else level - predicted[0] * predicted[1]) / self.s

    def follow(self, dz: Vec, aim: Vec) -> Move:
        ds = self.sign * dz[self.index]
        return ds, aim - self.multiplier * (1 + ds / self.s)

    def recentring(self, move: Move, length: float, level: float) -> Vec:
        """What to add to the aim, so that a step of this length leaves no product far from the level (Gondzio)."""
        products = (self.s + length * move[0]) * (self.multiplier + length * move[1])
        return np.maximum(np.clip(products, level / SPREAD, level * SPREAD) - products, -level * SPREAD) / self.s

    def reach(self, move: Move) -> float:
        fall = -min(float((move[0] / self.s).min()), float((move[1] / self.multiplier).min()))
        return 1 / fall if fall > 0 else inf


def on_bounds(index: Vec, sign: float, s: Vec, level: Spread) -> BoundBarrier:
    run = index[-1] - index[0] == index.size - 1
    return BoundBarrier(s, level / s, slice(int(index[0]), int(index[-1]) + 1) if run else index, sign)
