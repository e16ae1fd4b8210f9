"""Linear operations on expressions, beyond those that `Affine` has as operators."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model import shapes
from saddled.solvers.model.expressions import Affine, Node
from saddled.solvers.numerics.arrays import Mat, full, is_zero
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.spec.limits import require_size


def matmul(left: Affine, right: Affine) -> Affine:
    """left @ right, where one of them is constant."""
    shape = shapes.product(left.shape, right.shape)
    if left.is_constant and right.is_constant:
        if left.is_sparse and right.is_sparse:
            per_column = np.bincount(left.constant.indices, minlength=left.shape[1])
            require_size(min(per_column @ np.diff(right.constant.indptr).astype(float), shape[0] * shape[1]))
        return Affine.of(left.matrix @ right.matrix)
    if isinstance(left, _Diagonal) or isinstance(right, _Diagonal):
        return _diagonal_product(left, right).reshaped(shape)
    if left.is_constant:
        return right.mapped(maps.sandwich(_rows(left.matrix), None, right.shape), shape)
    return left.mapped(maps.sandwich(None, _rows(right.matrix.T), left.shape), shape)


class _Diagonal(Affine):
    """left diag(vector) rightᵀ. Its terms are made when they are first read, which a further product does not do."""

    def __init__(self, vector: Affine, left: Mat = None, right: Mat = None) -> None:
        self.vector, self.factors = vector, (left, right)
        self.shape = tuple(vector.size if factor is None else factor.shape[0] for factor in self.factors)
        self.size = self.shape[0] * self.shape[1]

    is_constant = is_sparse = False

    @cached_property
    def _whole(self) -> Affine:
        n = self.vector.size
        if all(factor is None for factor in self.factors):
            return self.vector.mapped(maps.take(np.arange(n) * (n + 1), n * n).T, self.shape)
        left, right = (sp.eye_array(n, format="csr") if factor is None else factor for factor in self.factors)
        return self.vector.mapped(maps.KhatriRao(left, right), self.shape)

    terms = cached_property(lambda self: self._whole.terms)
    constant = cached_property(lambda self: self._whole.constant)


def _diagonal_product(left: Affine, right: Affine) -> Affine:
    side, diagonal, factor = (1, left, right.matrix.T) if right.is_constant else (0, right, left.matrix)
    assert isinstance(diagonal, _Diagonal)
    factors = list(diagonal.factors)
    factors[side] = _rows(factor) if factors[side] is None else _rows(factor) @ factors[side]
    return _Diagonal(diagonal.vector, *factors)


def _rows(matrix: Mat) -> Mat:
    return matrix[None, :] if matrix.ndim == 1 else matrix


def joined(parts: Sequence[Affine]) -> Affine:
    """The entries of all parts, one part after the other, as a vector."""
    size, first = sum(part.size for part in parts), 0
    placed: dict[Node, list[tuple[slice, slice, Operator]]] = {}
    for part in parts:
        for node, op in part.terms.items():
            placed.setdefault(node, []).append((slice(first, first + part.size), slice(0, node.size), op))
        first += part.size
    terms = {node: maps.block_sum(size, node.size, blocks) for node, blocks in placed.items()}
    if all(is_zero(part.offset) for part in parts):
        return Affine((size,), terms)
    return Affine((size,), terms, np.concatenate([full(part.offset, part.size) for part in parts]))


def stacked(parts: Sequence[Affine], axis: int) -> Affine:
    """NumPy's vstack (axis 0) or hstack (axis 1)."""
    shape = shapes.stacked([part.shape for part in parts], axis)
    if any(part.is_sparse for part in parts) and all(part.is_constant for part in parts):
        blocks = [sp.csr_array(part.constant if part.is_sparse else np.atleast_2d(part.array)) for part in parts]
        return Affine.of((sp.hstack if axis else sp.vstack)(blocks, format="csr"))
    entries = joined(parts)
    if axis == 0 or len(shape) == 1:
        return entries.reshaped(shape)
    ends = np.cumsum([part.size for part in parts[:-1]], dtype=int)
    return entries.rearranged(lambda flat: np.hstack([block.reshape(shape[0], -1) for block in np.split(flat, ends)]))


def blocks(rows: Sequence[Sequence[Affine]]) -> Affine:
    """A matrix from rows of matrices."""
    return stacked([stacked(row, 1) for row in rows], 0)


def diagonal_of(matrix: Affine) -> Affine:
    return Affine.of(matrix.constant.diagonal()) if matrix.is_sparse else matrix.rearranged(np.diagonal)


def diagonal_matrix(vector: Affine) -> Affine:
    if vector.is_constant:
        return Affine.of(sp.diags_array(vector.array.ravel(), format="csr"))
    return _Diagonal(vector)


def grouped(x: Affine, axis: int | None) -> Affine:
    """A matrix with a row for each group of entries that a reduction along the axis takes together."""
    if axis is None or len(x.shape) < 2:
        return x.reshaped((1, x.size))
    return x.T if axis == 0 else x
