"""Functions Φ(u, v) of two vectors that are convex in u and concave in v."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import FLOOR, TINY, Mat, Vec
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator


@dataclass(frozen=True)
class Second:
    """A block of second derivatives: a matrix, or a vector for a diagonal one, plus left·rightᵀ."""

    matrix: Mat
    left: Vec | None = None
    right: Vec | None = None

    @property
    def is_diagonal(self) -> bool:
        return bool(self.matrix.ndim == 1 and self.left is None)


class Pairing(ABC):
    linear = (False, False)
    """In u, and in v."""

    @abstractmethod
    def evaluate(self, u: Vec, v: Vec) -> tuple[float, Vec, Vec]:
        """Φ, and its gradients in u and in v."""

    @abstractmethod
    def second_derivatives(self, u: Vec, v: Vec) -> tuple[Second, Second, Second]:
        """The derivatives in u twice, in v (the rows) and u, and in v twice."""

    def own_derivatives(self, u: Vec, v: Vec, *, first: bool) -> Second:
        return self.second_derivatives(u, v)[0 if first else 2]

    def cross_map(self, u: Vec, v: Vec) -> Operator:
        """The derivative in v and u, of a pairing that is linear in one of them."""
        raise NotImplementedError


class InnerProduct(Pairing):
    linear = (True, True)

    def cross_map(self, u: Vec, v: Vec) -> Operator:
        return maps.identity(u.size)

    def evaluate(self, u: Vec, v: Vec) -> tuple[float, Vec, Vec]:
        return float(u @ v), v, u

    def second_derivatives(self, u: Vec, v: Vec) -> tuple[Second, Second, Second]:
        return Second(np.zeros(u.size)), Second(np.ones(u.size)), Second(np.zeros(u.size))


class WeightedLogSumExp(Pairing):
    """ln Σ vᵢ exp uᵢ."""

    def evaluate(self, u: Vec, v: Vec) -> tuple[float, Vec, Vec]:
        v = np.maximum(v, 0)
        top = float(u.max(where=v > 0, initial=u.min()))
        powers = np.exp(u - top)
        mass = max(float(np.where(v > 0, powers, 0.0) @ v), TINY)
        return top + float(np.log(mass)), np.where(v > 0, v * powers / mass, 0.0), powers / mass

    def second_derivatives(self, u: Vec, v: Vec) -> tuple[Second, Second, Second]:
        _, shares, rates = self.evaluate(u, v)
        return Second(shares, -shares, shares), Second(rates, -rates, shares), Second(np.zeros(u.size), -rates, rates)


class WeightedNorm(Pairing):
    """(Σ vᵢ uᵢ²)^½. Where it is 0 it has no gradient in v, and the slopes there are steep."""

    def evaluate(self, u: Vec, v: Vec) -> tuple[float, Vec, Vec]:
        pull = np.maximum(v, 0) * u
        length = float(pull @ u) ** 0.5
        return length, pull / max(length, FLOOR), u * u / (2 * max(length, FLOOR))

    def second_derivatives(self, u: Vec, v: Vec) -> tuple[Second, Second, Second]:
        length, in_u, in_v = self.evaluate(u, v)
        length = max(length, FLOOR)
        return (
            Second(np.maximum(v, 0) / length, -in_u / length, in_u),
            Second(u / length, -in_v / length, in_u),
            Second(np.zeros(u.size), -in_v / length, in_v),
        )


class Capacity(Pairing):
    """Σ ln(1 + vᵢ/uᵢ): of Gaussian channels with noise u > 0 and signal v ≥ 0."""

    def evaluate(self, u: Vec, v: Vec) -> tuple[float, Vec, Vec]:
        u, v = np.maximum(u, FLOOR), np.maximum(v, 0)
        return float(np.log1p(v / u).sum()), -v / (u * (u + v)), 1 / (u + v)

    def second_derivatives(self, u: Vec, v: Vec) -> tuple[Second, Second, Second]:
        u = np.maximum(u, FLOOR)
        both = -1 / np.square(u + np.maximum(v, 0))
        return Second(1 / np.square(u) + both), Second(both), Second(both)


class QuadraticForm(Pairing):
    """uᵀVu, for a semidefinite V."""

    linear = (False, True)

    def own_derivatives(self, u: Vec, v: Vec, *, first: bool) -> Second:
        matrix = v.reshape(u.size, u.size)
        return Second(matrix + matrix.T if first else np.zeros(v.size))

    def cross_map(self, u: Vec, v: Vec) -> Operator:
        column, size = u[:, None], u.size
        return maps.add([maps.Kronecker(column, None, (1, size)), maps.Kronecker(None, column, (size, 1))])

    def evaluate(self, u: Vec, v: Vec) -> tuple[float, Vec, Vec]:
        matrix = v.reshape(u.size, u.size)
        image = matrix @ u
        return float(u @ image), image + u @ matrix, np.outer(u, u).ravel()

    def second_derivatives(self, u: Vec, v: Vec) -> tuple[Second, Second, Second]:
        matrix, column, unit = v.reshape(u.size, u.size), u[:, None], sp.eye_array(u.size)
        cross = sp.csr_array(sp.kron(column, unit) + sp.kron(unit, column))
        return Second(matrix + matrix.T), Second(cross), Second(np.zeros(v.size))
