"""Constraints on the eigenvalues or the singular values of a matrix, which is stored whole and by rows."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from saddled.solvers.core.prox.blocks.base import Block
from saddled.solvers.core.prox.blocks.sums import Sum
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import TINY, Spread, Vec, compact, largest, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge

SINGULAR = 2.5
"""A singular value decomposition takes about this many times as long as a symmetric one."""


@dataclass(frozen=True, eq=False)
class Spectral(Block):
    """The spectrum lies between 0 and `most`, and sums to `total`, or to at most that.

    It is that of a symmetric matrix's eigenvalues, or any matrix's singular values. This gives the semidefinite cone,
    the spectraplex, and the balls of the operator and the nuclear norm. The block has no bounds, no terms beyond a
    quadratic, and one step size.
    """

    shape: tuple[int, int]
    symmetric: bool
    total: float = np.inf
    at_most: bool = True
    most: float = np.inf

    elementary = False
    isotropic = True

    def hull(self) -> tuple[Spread, Spread]:
        reach = min(self.total, self.most)
        return -reach, reach

    def restrict(self, terms: Separable) -> Separable:
        return terms

    def spectrum(self, z: Vec) -> Vec:
        matrix = z.reshape(self.shape)
        charge(self._values_cost)
        return (
            np.linalg.eigvalsh((matrix + matrix.T) / 2) if self.symmetric else np.linalg.svd(matrix, compute_uv=False)
        )

    def prox_cost(self, terms: Separable) -> Cost:
        """The vectors take about as long again as the values."""
        short, long = sorted(self.shape)
        return Cost((2 * self._values_cost + 2 * cost.matrix_product(short, long, short)).price)

    @property
    def _values_cost(self) -> Cost:
        return Cost((1 if self.symmetric else SINGULAR) * cost.eigenvalues(min(self.shape)).price, factorisations=1)

    def violation(self, z: Vec) -> float:
        """In units of the rounding that a decomposition of this size leaves."""
        if not np.isfinite(z).all():
            return np.inf
        values, matrix = self.spectrum(z), z.reshape(self.shape)
        excess = float(values.sum()) - self.total
        misses = (-values.min(), values.max() - self.most, excess if self.at_most else abs(excess))
        skew = largest(matrix - matrix.T) if self.symmetric else 0.0
        return float(max(*misses, skew, 0.0)) / (sqrt(max(self.shape)) * norm(z) + TINY)

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        if isinstance(a := compact(a), np.ndarray) or not terms.is_quadratic or not np.isfinite(b).all():
            raise FloatingPointError("a spectral set needs finite slopes, and one step size for its whole block")
        charge(Cost(factorisations=1))  # its price is in that of the prox
        matrix = b.reshape(self.shape)
        if self.symmetric:
            values, left = np.linalg.eigh((matrix + matrix.T) / 2)
            right = left.T
        else:
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
        box, zeros = Separable(lower=0.0, upper=min(self.most, self.total)), np.zeros(values.size)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.total < np.inf:
                values = Sum(slice(0, values.size), self.total, self.at_most).argmin(box, a, values, zeros)
            else:
                values = box.argmin(a, values, zeros)
        kept = values > 0
        found = (left[:, kept] * values[kept]) @ right[kept]
        z: Vec = ((found + found.T) / 2 if self.symmetric else found).ravel()
        if not (np.isfinite(z).all() and (z >= terms.lower).all() and (z <= terms.upper).all()):
            raise FloatingPointError("a spectral set has no exact prox within a box, nor a cone without curvature")
        return z
