"""Maps that act along the axes of a matrix: two-sided products, differences and sums."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, largest
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.maps.base import Elementary, Entrywise
from saddled.solvers.numerics.linalg.maps.selection import row
from saddled.solvers.numerics.linalg.operator import SMALL, SPARSE, Operator, best_form


def _stored(factor: Mat, size: int) -> int:
    return int(size if factor is None else factor.nnz if sp.issparse(factor) else factor.size)


class Kronecker(Elementary):
    """U ↦ weight · left U rightᵀ, for U of the given shape. A factor that is None is the identity."""

    def __init__(self, left: Mat, right: Mat, shape: tuple[int, int], weight: float = 1.0) -> None:
        m, n = shape
        self.left, self.right, self.shape, self.weight = left, right, shape, weight
        self.image_shape = p, q = (m if left is None else left.shape[0]), (n if right is None else right.shape[0])
        in_left, in_right = _stored(left, m), _stored(right, n)
        by_left, by_right = in_left * (left is not None), in_right * (right is not None)
        left_first, right_first = by_left * n + by_right * p, by_right * m + by_left * q
        self._left_first = left_first <= right_first
        super().__init__(p * q, m * n, in_left * in_right, min(left_first, right_first))

    def _mul(self, x: Vec) -> Vec:
        u = x.reshape(self.shape)
        if self.right is None and self.shape[0] == 1 and isinstance(self.left, np.ndarray):  # BLAS is slow on these
            return np.asarray(self.weight * self.left * u).ravel()
        if self.left is None and self.shape[1] == 1 and isinstance(self.right, np.ndarray):
            return np.asarray(u * (self.weight * self.right.T)).ravel()
        if self.left is not None and self._left_first:
            u = self.left @ u
        if self.right is not None:
            u = (self.right @ u.T).T if sp.issparse(self.right) else u @ self.right.T
        if self.left is not None and not self._left_first:
            u = self.left @ u
        return np.asarray(u if self.weight == 1 and u.base is not x else self.weight * u).ravel()

    def _rmul(self, y: Vec) -> Vec:
        return self.T._mul(y)

    @cached_property
    def T(self) -> Operator:
        left, right = (None if factor is None else best_form(factor.T) for factor in (self.left, self.right))
        return Kronecker(left, right, self.image_shape, self.weight)

    def build(self) -> Mat:
        small = self.rows * self.cols <= SMALL
        left, right = (
            (np.eye(size) if small else sp.eye_array(size)) if factor is None else factor
            for factor, size in zip((self.left, self.right), self.shape, strict=True)
        )
        if not (sp.issparse(left) or sp.issparse(right)) and self.stored <= SMALL:
            return self.weight * np.kron(left, right)
        return self.weight * sp.kron(sp.csr_array(left), sp.csr_array(right), format="csr")

    def entrywise(self, function: Entrywise) -> "Kronecker":
        left, right = (None if factor is None else function(factor) for factor in (self.left, self.right))
        return Kronecker(left, right, self.shape, function(self.weight))

    def times(self, factor: float) -> "Kronecker":
        return Kronecker(self.left, self.right, self.shape, factor * self.weight)

    def after(self, inner: "Kronecker") -> "Kronecker | None":
        """The two as one, unless that takes a product of dense factors."""
        pairs = (self.left, inner.left), (self.right, inner.right)
        cheap = all(a is None or b is None or (sp.issparse(a) and sp.issparse(b)) for a, b in pairs)
        if self.shape != inner.image_shape or not cheap:
            return None
        left, right = (b if a is None else a if b is None else a @ b for a, b in pairs)
        return Kronecker(left, right, inner.shape, self.weight * inner.weight)

    @cached_property
    def _factors(self) -> list[Operator]:
        return [Operator(factor) for factor in (self.left, self.right) if factor is not None]

    @property
    def is_blocked(self) -> bool:
        """Whether its products are those of dense matrices."""
        return all(not op.sparse and min(op.rows, op.cols) > 1 for op in self._factors)

    @cached_property
    def cost(self) -> Cost:
        if any(op.sparse for op in self._factors):
            return cost.sparse_product(self.effort, 2 * (self.rows + self.cols))
        return cost.matrix_product(*[self.effort ** (1 / 3)] * 3) + cost.vector_ops(2, self.rows + self.cols)

    @cached_property
    def largest(self) -> float:
        return abs(self.weight) * float(np.prod([largest(op.entries) for op in self._factors]))

    @cached_property
    def norm(self) -> float:
        return abs(self.weight) * float(np.prod([op.norm for op in self._factors]))


def sandwich(left: Mat, right: Mat, shape: tuple[int, ...]) -> Operator:
    """U ↦ left U rightᵀ. One factor may be None. A vector counts as a column, or as a row if `left` is None."""
    left, right = (sp.csr_array(factor) if sp.issparse(factor) else factor for factor in (left, right))
    if len(shape) == 1:
        shape = (1, shape[0]) if left is None else (shape[0], 1)
    if right is None and shape[1] == 1:
        return Operator(best_form(left))
    if left is None and shape[0] == 1:
        return Operator(best_form(right))
    left, right = (None if factor is None else _sparse_if_thin(factor) for factor in (left, right))
    return Kronecker(left, right, (int(shape[0]), int(shape[1])))


def _sparse_if_thin(factor: Mat) -> Mat:
    return (
        sp.csr_array(factor) if not sp.issparse(factor) and np.count_nonzero(factor) < SPARSE * factor.size else factor
    )


def _along(factor: Mat, shape: tuple[int, ...], axis: int) -> Operator:
    return sandwich(factor, None, shape) if axis % len(shape) == 0 else sandwich(None, factor, shape)


def difference(shape: tuple[int, ...], axis: int = 0, k: int = 1) -> Operator:
    """The k-th differences along an axis."""
    size = shape[axis]
    if size * size <= SMALL:
        return _along(np.diff(np.eye(size), k, axis=0), shape, axis)
    weights = np.diff(np.eye(k + 1), k, axis=0)[0].tolist()
    return _along(sp.diags_array(weights, offsets=range(k + 1), shape=(size - k, size), format="csr"), shape, axis)


def axis_sum(shape: tuple[int, ...], axis: int | None = None) -> Operator:
    if axis is None or len(shape) < 2:
        return row(1.0, int(np.prod(shape)))
    return _along(np.ones((1, shape[axis])), shape, axis)
