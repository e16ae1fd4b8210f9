"""The cones, each with the linear maps that take it to its dual and to the engine's coordinates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import clarabel
import numpy as np

from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.linalg.compressed import entries

Triples = tuple[Vec, Vec, Vec]
"""A matrix by its values, rows and columns. Its last row and column have entries."""


def diagonal(values: Vec) -> Triples:
    return values, np.arange(values.size), np.arange(values.size)


class Cone(ABC):
    size: int

    def dual(self, power: int = 1) -> Triples:
        """The symmetric matrix that maps the cone onto its dual, or with the power -1 its inverse."""
        return diagonal(np.ones(self.size))

    def standard(self, power: int = 1) -> Triples:
        """The map to the engine's coordinates, or its inverse."""
        return diagonal(np.ones(self.size))

    def freedom(self) -> Triples:
        """Scaling the entries by exp(freedom · θ) keeps the cone, for any θ."""
        return entries(np.ones((self.size, 1)))

    def multipliers(self, sigma: Vec) -> Vec:
        """A constraint's, flat, from the point of this cone that stands for them."""
        return sigma

    @abstractmethod
    def for_engine(self, count: int) -> list[Any]: ...


@dataclass(frozen=True)
class Zero(Cone):
    """Its multipliers are free."""

    size: int = 1

    def for_engine(self, count: int) -> list[Any]:
        return [clarabel.ZeroConeT(count)]


@dataclass(frozen=True)
class Nonnegative(Cone):
    size: int = 1

    def for_engine(self, count: int) -> list[Any]:
        return [clarabel.NonnegativeConeT(count)]


@dataclass(frozen=True)
class Power(Cone):
    """‖w‖ ≤ Π uᵢ^sharesᵢ on (u, w). The second-order cone has the shares (1), and the rotated one (½, ½)."""

    size: int
    shares: tuple[float, ...]

    def dual(self, power: int = 1) -> Triples:
        return diagonal(np.append(self.shares, np.ones(self.size - len(self.shares))) ** power)

    def standard(self, power: int = 1) -> Triples:
        if self.shares != (0.5, 0.5):
            return super().standard()
        turn, rest = np.array([1.0, 1.0, 1.0, -1.0]) * (0.5 if power > 0 else 1.0), np.arange(2, self.size)
        return np.append(turn, np.ones(rest.size)), np.append([0, 0, 1, 1], rest), np.append([0, 1, 0, 1], rest)

    def freedom(self) -> Triples:
        return entries(np.vstack([np.eye(len(self.shares)), np.tile(self.shares, (self.size - len(self.shares), 1))]))

    def for_engine(self, count: int) -> list[Any]:
        round_ = self.shares in ((1.0,), (0.5, 0.5))
        return [clarabel.SecondOrderConeT(self.size) if round_ else clarabel.PowerConeT(self.shares[0])] * count


@dataclass(frozen=True)
class Exponential(Cone):
    """y exp(x / y) ≤ z on (x, y, z)."""

    size: int = 3

    def dual(self, power: int = 1) -> Triples:
        first, second = (0.0, -1.0) if power > 0 else (1.0, 0.0)
        return entries(np.array([[first, -1.0, 0.0], [-1.0, second, 0.0], [0.0, 0.0, 1.0]]))

    def freedom(self) -> Triples:
        """z has a unit of its own, which only `ConicRows.centring` can give it."""
        return entries(np.array([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]]))

    def for_engine(self, count: int) -> list[Any]:
        return [clarabel.ExponentialConeT()] * count


@dataclass(frozen=True)
class Semidefinite(Cone):
    """The entries on and above the diagonal, by columns."""

    size: int
    order: int

    @classmethod
    def of_order(cls, order: int) -> "Semidefinite":
        return cls(order * (order + 1) // 2, order)

    @cached_property
    def positions(self) -> tuple[Vec, Vec]:
        j, i = np.tril_indices(self.order)
        return i, j

    def dual(self, power: int = 1) -> Triples:
        return diagonal((2.0 - np.equal(*self.positions)) ** power)

    def standard(self, power: int = 1) -> Triples:
        return diagonal(np.sqrt(self.dual(power)[0]))

    def freedom(self) -> Triples:
        return np.full(2 * self.size, 0.5), np.tile(np.arange(self.size), 2), np.concatenate(self.positions)

    def multipliers(self, sigma: Vec) -> Vec:
        (i, j), found = self.positions, np.empty((self.order, self.order))
        found[i, j] = found[j, i] = sigma
        return found.ravel()

    def for_engine(self, count: int) -> list[Any]:
        return [clarabel.PSDTriangleConeT(self.order)] * count


ZERO, NONNEGATIVE, EXPONENTIAL = Zero(), Nonnegative(), Exponential()
