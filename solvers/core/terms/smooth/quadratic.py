"""The quadratic form."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsymv

from saddled.solvers.core.terms.smooth.base import RAY_ROUNDING, Smooth, along_ray
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, TINY, Mat, Memo, Spread, Vec, compact, is_zero, largest
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import EXACT, Operator
from saddled.solvers.numerics.linalg.spectrum import OVERSHOOT, Modulus, cholesky, dominance, modulus, ritz_range
from saddled.solvers.numerics.work import charge

CACHED = 200
"""Up to this order a matrix stays in the cache, and reading only half of it gains nothing."""
NEGLIGIBLE = 1e-10
"""A negative curvature beyond this is never put down to the rounding of other rows."""


class Quadratic(Smooth):
    """(weight/2) (z − centre)ᵀ Q (z − centre), for symmetric Q."""

    nonnegative = is_quadratic = True

    def __init__(self, span: slice, weight: float, matrix: Mat, centre: Spread, rounding: Spread = 0.0) -> None:
        """`rounding` is what cancellation may have cost each row of a matrix that is a sum."""
        self.span, self.weight, self.op, self.centre = span, weight, Operator(matrix), centre
        self.rounding = rounding
        self._memo: Memo[Vec] = Memo()

    @property
    def operator(self) -> Operator:
        return self.op

    def hessian_diagonal(self) -> Vec:
        return np.asarray(self.weight * self.op.matrix.diagonal())

    @property
    def quadratic_map(self) -> Operator:
        return self.op

    def curvature_scales(self) -> Vec:
        """The d for which the rows of |Q|ᵢⱼ / √(dᵢdⱼ) sum to about 1. An indefinite Q's own diagonal can be 0."""
        scale = np.ones(self.op.rows)
        for _ in range(6):
            sums = self.op.abs_mul(scale)
            scale = np.sqrt(scale / np.where(sums > 0, sums, scale))
        return np.asarray(self.weight * self.op.abs_mul(scale) / scale)

    def product(self, v: Vec) -> Vec:
        """Qv. The symmetric routine reads half of a large dense matrix."""
        op = self.op
        if op.sparse or op.rows <= CACHED:
            return op.mul(v)
        charge(op.cost)
        return np.asarray(dsymv(1.0, op.matrix if op.matrix.flags.f_contiguous else op.transposed, v))

    def _gradient(self, z: Vec) -> Vec:
        return self.weight * self.product(z[self.span] - self.centre)

    def gradient(self, z: Vec) -> Vec:
        return self._memo(self._gradient, z)

    def value(self, z: Vec) -> float:
        return float(self.gradient(z) @ (z[self.span] - self.centre)) / 2

    @property
    def hessian_cost(self) -> Cost:
        return cost.FREE

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        into.add_block(self.span, (factor * self.weight) * self.op.matrix)

    @cached_property
    def convex(self) -> bool:
        """Up to the rounding of each row. A small row may borrow that of the largest, but never enough to matter."""
        matrix, size = self.op.matrix, self.op.rows
        diagonal = matrix.diagonal()
        borrowed = min(8 * EPS * size**0.5 * largest(diagonal), NEGLIGIBLE / self.weight)
        allowance = 8 * EPS * size * np.abs(diagonal) + borrowed + self.rounding
        if (diagonal < -allowance).any():
            return False
        if (self.op.sparse or not diagonal.any()) and (dominance(matrix) >= -allowance).all():
            return True
        if self.op.sparse and (used := np.flatnonzero(~self.op.empty_rows())).size < size:
            matrix, allowance = matrix[used][:, used], allowance[used]
        return cholesky(matrix, np.maximum(allowance, TINY)) is not None

    @cached_property
    def lipschitz(self) -> float:
        if self.op.rows <= EXACT:
            return self.weight * self.op.norm
        low, high = ritz_range(self.product, self.op.rows)
        return self.weight * min(OVERSHOOT * max(high, -low), self.op.frobenius)

    @property
    def lipschitz_bound(self) -> float:
        return self.weight * self.op.norm_bound

    @cached_property
    def modulus(self) -> Modulus:
        found = modulus(self.op.matrix) if self.convex else Modulus()
        if not is_zero(self.rounding):
            found = replace(found, proved=compact(np.maximum(found.proved - self.rounding, 0.0)))
        return found.times(self.weight)

    @property
    def cost(self) -> Cost:
        return cost.vector_ops(2, self.op.rows) + self.op.cost

    def gradient_size(self, z: Vec) -> Vec:
        return self.weight * self.op.abs_mul(np.abs(z[self.span]) + np.abs(self.centre))

    def magnitude(self, z: Vec, negligible: float) -> float:
        offset = z[self.span] - self.centre
        return self.weight * self.op.magnitude(offset, offset, negligible / self.weight)

    def data_size(self, reach: float) -> float:
        return self.weight * self.op.largest * max(reach, largest(self.centre)) ** 2

    def growth(self, direction: Vec) -> float:
        d = direction[self.span]
        image = along_ray(self.op, d)
        if not image.any():
            return 0.0
        return -np.inf if d @ image < -RAY_ROUNDING * (np.abs(d) @ self.op.abs_mul(d)) else np.inf
