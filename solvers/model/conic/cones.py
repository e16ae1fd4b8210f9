"""The cones. Each method takes many like cones at once, as an array with a row for each."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import TINY, Mat, Vec

SIDEWAYS = 1e-3
"""The share of its size by which a point may move along a curved boundary while the tangent still stands for it."""


class Cone(ABC):
    size: int

    @abstractmethod
    def contains(self, s: Vec, error: Vec) -> Vec:
        """For each cone, whether it holds some point within `error` of s, entry by entry."""

    @abstractmethod
    def inside(self, s: Vec) -> Vec:
        """s itself if the cone holds it, or else a point on the boundary close by."""

    @abstractmethod
    def room(self, s: Vec) -> Vec:
        """About how far each entry of a point of the cone may move alone, leaving the tangents aside."""

    def tangents(self, s: Vec) -> tuple[Mat, Vec]:
        """Linear functions of the flat entries that measure the way to a curved boundary, and the room of each."""
        return sp.csr_array((0, s.size)), np.zeros(0)

    @property
    def dual(self) -> Mat:
        """The symmetric matrix that maps the cone onto its dual."""
        return sp.eye_array(self.size)

    @property
    def dual_inverse(self) -> Mat:
        return sp.diags_array(1 / self.dual.diagonal())

    @property
    def freedom(self) -> Mat:
        """Scaling the entries by exp(freedom · θ) keeps the cone, for any θ."""
        return np.ones((self.size, 1))

    def centring(self, s: Vec) -> Mat:
        """A map of the flat entries that keeps the cones, and balances s as no scaling can."""
        return sp.eye_array(s.size)

    def standard(self) -> tuple[Mat, Mat]:
        """The map to the engine's coordinates, and its inverse."""
        return sp.eye_array(self.size), sp.eye_array(self.size)

    def multipliers(self, sigma: Vec) -> Vec:
        """A constraint's, flat, from the point of this cone that stands for them."""
        return sigma

    @abstractmethod
    def for_engine(self, count: int) -> list[Any]: ...


@dataclass(frozen=True)
class Zero(Cone):
    """Its multipliers are free."""

    size: int = 1

    def contains(self, s: Vec, error: Vec) -> Vec:
        return np.asarray(np.abs(s) <= error)[:, 0]

    def inside(self, s: Vec) -> Vec:
        return np.zeros(s.shape)

    def room(self, s: Vec) -> Vec:
        return np.zeros(s.shape)

    def for_engine(self, count: int) -> list[Any]:
        return [clarabel.ZeroConeT(count)]


@dataclass(frozen=True)
class Nonnegative(Cone):
    size: int = 1

    def contains(self, s: Vec, error: Vec) -> Vec:
        return np.asarray(s >= -error)[:, 0]

    def inside(self, s: Vec) -> Vec:
        return np.asarray(np.maximum(s, 0))

    def room(self, s: Vec) -> Vec:
        return s

    def for_engine(self, count: int) -> list[Any]:
        return [clarabel.NonnegativeConeT(count)]


@dataclass(frozen=True)
class Power(Cone):
    """‖w‖ ≤ Π uᵢ^sharesᵢ on (u, w). The second-order cone has the shares (1), and the rotated one (½, ½)."""

    size: int
    shares: tuple[float, ...]

    def _parts(self, s: Vec) -> tuple[Vec, Vec, Vec]:
        legs = np.maximum(s[:, : len(self.shares)], 0)
        mean = np.sqrt(legs).prod(axis=1) if self.shares == (0.5, 0.5) else (legs ** np.array(self.shares)).prod(axis=1)
        return legs, mean, s[:, len(self.shares) :]

    def contains(self, s: Vec, error: Vec) -> Vec:
        k = len(self.shares)
        shortest = np.linalg.norm(np.maximum(np.abs(s[:, k:]) - error[:, k:], 0), axis=1)
        return np.asarray(((s + error)[:, :k] >= 0).all(axis=1) & (shortest <= self._parts(s + error)[1]))

    def inside(self, s: Vec) -> Vec:
        legs, mean, w = self._parts(s)
        return np.hstack([legs, w * np.minimum(1, mean / (np.linalg.norm(w, axis=1) + TINY))[:, None]])

    def room(self, s: Vec) -> Vec:
        legs, mean, w = self._parts(s)
        share = np.sqrt(np.maximum(1 - np.linalg.norm(w, axis=1) / (mean + TINY), SIDEWAYS**2))
        return np.asarray(np.hstack([legs, np.broadcast_to(mean[:, None], w.shape)]) * share[:, None])

    def tangents(self, s: Vec) -> tuple[Mat, Vec]:
        legs, mean, w = self._parts(s)
        length = np.linalg.norm(w, axis=1)
        normals = np.hstack([np.array(self.shares) * mean[:, None] / (legs + TINY), -w / (length[:, None] + TINY)])
        return _by_cone(normals), mean - length

    @property
    def dual(self) -> Mat:
        return sp.diags_array(np.r_[self.shares, np.ones(self.size - len(self.shares))])

    @property
    def freedom(self) -> Mat:
        return np.vstack([np.eye(len(self.shares)), np.tile(self.shares, (self.size - len(self.shares), 1))])

    def standard(self) -> tuple[Mat, Mat]:
        if self.shares != (0.5, 0.5):
            return super().standard()
        turn, rest = np.array([[1.0, 1.0], [1.0, -1.0]]), sp.eye_array(self.size - 2)
        return sp.block_diag([turn / 2, rest]), sp.block_diag([turn, rest])

    def for_engine(self, count: int) -> list[Any]:
        round_ = self.shares in ((1.0,), (0.5, 0.5))
        return [clarabel.SecondOrderConeT(self.size) if round_ else clarabel.PowerConeT(self.shares[0])] * count


LARGEST_SHIFT = 600.0
"""Of the exponent in `Exponential.centring`: its exponential must stay a number."""


@dataclass(frozen=True)
class Exponential(Cone):
    """y exp(x / y) ≤ z on (x, y, z)."""

    size: int = 3

    @staticmethod
    def _reach(y: Vec, z: Vec) -> Vec:
        """The largest x."""
        return np.where(y > 0, y * (np.log(z) - np.log(y)), 0.0)

    def contains(self, s: Vec, error: Vec) -> Vec:
        x, z = s[:, 0] - error[:, 0], s[:, 2] + error[:, 2]
        best = np.clip(np.maximum(z, 0) / np.e, s[:, 1] - error[:, 1], s[:, 1] + error[:, 1])
        return np.asarray((best >= 0) & (z >= 0) & (x <= self._reach(best, z)))

    def inside(self, s: Vec) -> Vec:
        z = np.maximum(s[:, 2], 0)
        y = np.where(z > 0, np.maximum(s[:, 1], 0), 0.0)
        return np.column_stack([np.minimum(s[:, 0], self._reach(y, z)), y, z])

    def room(self, s: Vec) -> Vec:
        x, y, z = s.T
        margin = np.maximum(self._reach(y, z) - x, 0)
        share = np.sqrt(np.clip(margin / (y + TINY), SIDEWAYS**2, 1))
        return np.column_stack([np.maximum(share * y, margin), share * y, share * z])

    def tangents(self, s: Vec) -> tuple[Mat, Vec]:
        x, y, z = s.T
        slope = np.where(y > 0, np.log(z) - np.log(y) - 1, 0.0)
        return _by_cone(np.column_stack([-np.ones(x.size), slope, y / (z + TINY)])), self._reach(y, z) - x

    @property
    def dual(self) -> Mat:
        return sp.csr_array([[0.0, -1.0, 0.0], [-1.0, -1.0, 0.0], [0.0, 0.0, 1.0]])

    @property
    def dual_inverse(self) -> Mat:
        return sp.csr_array([[1.0, -1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])

    @property
    def freedom(self) -> Mat:
        """z has a unit of its own, which only `centring` can give it."""
        return np.array([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]])

    def centring(self, s: Vec) -> Mat:
        """(x − ay, y, z / exp a), with a such that the last two are equal."""
        a = np.clip(np.nan_to_num(np.log(s[:, 2] / s[:, 1]), posinf=0, neginf=0), -LARGEST_SHIFT, LARGEST_SHIFT)
        zeros = np.zeros(a.size)
        diagonal, above = np.column_stack([zeros + 1, zeros + 1, np.exp(-a)]), np.column_stack([-a, zeros, zeros])
        return sp.diags_array([diagonal.ravel(), above.ravel()[:-1]], offsets=[0, 1])

    def for_engine(self, count: int) -> list[Any]:
        return [clarabel.ExponentialConeT()] * count


def _by_cone(normals: Vec) -> Mat:
    count, size = normals.shape
    return sp.csr_array((normals.ravel(), np.arange(normals.size), np.arange(count + 1) * size))


ZERO, NONNEGATIVE, EXPONENTIAL = Zero(), Nonnegative(), Exponential()
