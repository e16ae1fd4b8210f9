"""Constraints on the eigenvalues or the singular values of a matrix, which is stored whole and by rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt

import numpy as np

from saddled.solvers.core.prox.blocks.base import Block
from saddled.solvers.core.prox.blocks.derivative import Derivative, Implicit, RankOnes
from saddled.solvers.core.prox.blocks.grouping import Grouping
from saddled.solvers.core.prox.blocks.sums import REACHED, Sum
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import FLOOR, TINY, Spread, Vec, compact, largest, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge

SINGULAR = 2.5
"""A singular value decomposition takes about this many times as long as a symmetric one."""
CLOSE = 1e-10
"""Values that are this near, beside the largest, have a derivative in place of their divided difference."""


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

    def pieces(self) -> list[Block] | None:
        return [self] if self.symmetric and self.most == np.inf else None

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

    @property
    def is_cone(self) -> bool:
        return min(self.total, self.most) == np.inf

    def truncated(self, z: Vec, slope: Vec, l1: Spread) -> tuple[Block, Vec] | None:
        if not self.is_cone:
            return None
        diagonal = np.eye(self.shape[0], dtype=bool).ravel()
        rates = np.where(diagonal, -self.spectrum(slope)[0], -np.inf)
        return replace(self, total=max(float(z[diagonal].sum()), FLOOR)), rates

    @cached_property
    def _last(self) -> list[Vec]:
        """A pull and its decomposition, which the derivative shares with the prox."""
        return []

    def _decomposed(self, b: Vec) -> list[Vec]:
        if not (self._last and np.array_equal(self._last[0], b)):
            charge(Cost(factorisations=1))  # its price is in that of the prox
            matrix = b.reshape(self.shape)
            if self.symmetric:
                values, left = np.linalg.eigh((matrix + matrix.T) / 2)
                right = left.T
            else:
                left, values, right = np.linalg.svd(matrix, full_matrices=False)
            self._last[:] = b.copy(), left, values, right
        return self._last[1:]

    def _mapped(self, a: float, values: Vec) -> Vec:
        box, zeros = Separable(lower=0.0, upper=min(self.most, self.total)), np.zeros(values.size)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.total < np.inf:
                return Sum(slice(0, values.size), self.total, self.at_most).argmin(box, a, values, zeros)
            return box.argmin(a, values, zeros)

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        """By divided differences of the map of the spectrum (Daleckii and Krein)."""
        a, (left, values, right) = compact(a), self._decomposed(b)
        mapped = self._mapped(a, values)
        moving = (mapped > 0) & (mapped < self.most)
        gaps, slopes = values[:, None] - values, moving / a
        close = np.abs(gaps) <= CLOSE * largest(values)
        ratios = np.where(close, slopes[:, None] * moving, (mapped[:, None] - mapped) / np.where(close, 1.0, gaps))
        ratios = np.clip(ratios, 0, 1 / a)
        if self.symmetric:
            found = _of_eigenvalues(left, ratios, mapped == 0, moving, a)
        else:
            found = _of_singular_values(left, right, ratios, values, mapped)
        if moving.any() and (not self.at_most or mapped.sum() >= REACHED * self.total):
            plane = (left[:, moving] @ right[moving]).ravel()
            found.rank_ones.append(RankOnes(Grouping(1, z.size), plane, np.array([-1 / (a * moving.sum())])))
        return found

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        if isinstance(a := compact(a), np.ndarray) or not terms.is_quadratic or not np.isfinite(b).all():
            raise FloatingPointError("a spectral set needs finite slopes, and one step size for its whole block")
        left, values, right = self._decomposed(b)
        values = self._mapped(a, values)
        kept = values > 0
        found = (left[:, kept] * values[kept]) @ right[kept]
        z: Vec = ((found + found.T) / 2 if self.symmetric else found).ravel()
        if not (np.isfinite(z).all() and (z >= terms.lower).all() and (z <= terms.upper).all()):
            raise FloatingPointError("a spectral set has no exact prox within a box, nor a cone without curvature")
        return z


def _of_eigenvalues(vectors: Vec, ratios: Vec, dropped: Vec, moving: Vec, a: float) -> Derivative:
    """The ratios are 0 among the dropped eigenvalues and 1/a among the moving ones, so the larger set is left out."""
    order, base = len(vectors), 1 / a if moving.sum() > dropped.sum() else 0.0
    few = ~moving if base else ~dropped
    thin, halved = vectors[:, few], (ratios[few] - base) * np.where(few, 0.5, 1.0)

    def mul(v: Vec) -> Vec:
        matrix = v.reshape(-1, order, order)
        symmetric = (matrix + matrix.swapaxes(1, 2)) / 2
        half = thin @ ((halved * (thin.T @ symmetric @ vectors)) @ vectors.T)
        found = half + half.swapaxes(1, 2)
        return np.asarray(found + base * symmetric if base else found).reshape(v.shape)

    price = 4 * cost.matrix_product(few.sum(), order, order) + cost.vector_ops(12, order**2)
    return Derivative(np.zeros(order**2), implicit=[Implicit(mul, Cost(price.price), float(ratios.mean()))])


def _of_singular_values(left: Vec, right: Vec, ratios: Vec, values: Vec, mapped: Vec) -> Derivative:
    shape = len(left), right.shape[1]
    turning, shrink = (mapped[:, None] + mapped) / (values[:, None] + values + TINY), mapped / (values + TINY)
    tall = shape[0] >= shape[1]
    straight, crossed = (ratios + turning) / 2 - (shrink if tall else shrink[:, None]), (ratios - turning) / 2

    def mul(v: Vec) -> Vec:
        matrix = v.reshape(-1, *shape)
        outer = matrix @ right.T if tall else left.T @ matrix
        core = left.T @ outer if tall else outer @ right.T
        core = straight * core + crossed * core.swapaxes(1, 2)
        found = (left @ core + outer * shrink) @ right if tall else left @ (core @ right + shrink[:, None] * outer)
        return np.asarray(found).reshape(v.shape)

    price = 4 * cost.matrix_product(min(shape), *shape) + cost.vector_ops(10, shape[0] * shape[1])
    return Derivative(np.zeros(shape[0] * shape[1]), implicit=[Implicit(mul, Cost(price.price), float(shrink.mean()))])
