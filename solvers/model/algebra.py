"""Linear operations on expressions, beyond those that `Affine` has as operators."""

from collections.abc import Sequence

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
    if left.is_constant:
        return right.mapped(maps.sandwich(_rows(left.matrix), None, right.shape), shape)
    return left.mapped(maps.sandwich(None, _rows(right.matrix.T), left.shape), shape)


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
    n = vector.size
    if vector.is_constant:
        return Affine.of(sp.diags_array(vector.array.ravel(), format="csr"))
    return vector.mapped(maps.take(np.arange(n) * (n + 1), n * n).T, (n, n))


def grouped(x: Affine, axis: int | None) -> Affine:
    """A matrix with a row for each group of entries that a reduction along the axis takes together."""
    if axis is None or len(x.shape) < 2:
        return x.reshaped((1, x.size))
    return x.T if axis == 0 else x
