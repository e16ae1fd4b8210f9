"""Maps made of other maps. The parts charge their own products."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, full, gather
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.compressed import entries
from saddled.solvers.numerics.linalg.maps.base import LinearMap, effort_of, matrix_of
from saddled.solvers.numerics.linalg.maps.selection import Selection
from saddled.solvers.numerics.linalg.operator import FILLED, SMALL, Operator

Placed = tuple[slice, slice, Operator]
"""The rows and the columns on which a map is added."""


class Composition(LinearMap):
    """x ↦ outer(inner(x))."""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        stored = outer.stored * inner.stored // max(inner.rows, 1)
        super().__init__(outer.rows, inner.cols, stored, effort_of(outer) + effort_of(inner))
        self.outer, self.inner, self.is_data = outer, inner, outer.is_data or inner.is_data

    @cached_property
    def cost(self) -> Cost:
        return self.outer.cost + self.inner.cost

    def mul(self, x: Vec) -> Vec:
        return self.outer.mul(self.inner.mul(x))

    def rmul(self, y: Vec) -> Vec:
        return self.inner.rmul(self.outer.rmul(y))

    def abs_mul(self, x: Vec) -> Vec:
        return self.outer.abs_mul(self.inner.abs_mul(x))

    def square_mul(self, weights: Vec) -> Vec:
        return self.outer.square_mul(self.inner.square_mul(weights))

    @cached_property
    def T(self) -> Operator:
        return Composition(self.inner.T, self.outer.T)

    def build(self) -> Mat:
        outer, inner = self.outer, self.inner
        if isinstance(outer, Selection):
            matrix = matrix_of(inner)
            if not outer.is_diagonal:
                matrix = (sp.csr_array(matrix) if sp.issparse(matrix) else matrix)[outer.span or outer.index]
            if outer.is_uniform:
                return matrix if outer.weights == 1 else outer.weights * matrix
            return Operator(matrix).scaled_rows(outer.weights)
        if outer.rows == 1:
            return inner.rmul(outer.rmul(np.ones(1)))[None, :]
        first, second = matrix_of(outer), matrix_of(inner)
        if self.rows * self.cols > max(SMALL, FILLED * self.stored):
            first, second = sp.csr_array(first), sp.csr_array(second)
        return first @ second


class BlockSum(LinearMap):
    """A sum of maps, each on its own rows and columns: stacks, sums and paddings."""

    def __init__(self, rows: int, cols: int, parts: Sequence[Placed]) -> None:
        self.parts = tuple(parts)
        effort = sum(effort_of(op) + op.rows + op.cols for _, _, op in parts)
        super().__init__(rows, cols, sum(op.stored for _, _, op in parts), effort)
        self.is_data = any(op.is_data for _, _, op in parts)

    @cached_property
    def cost(self) -> Cost:
        return sum((op.cost + cost.vector_ops(2, op.rows + op.cols) for _, _, op in self.parts), cost.FREE)

    def mul(self, x: Vec) -> Vec:
        return gather(self.rows, ((rows, op.mul(x[cols])) for rows, cols, op in self.parts))

    def rmul(self, y: Vec) -> Vec:
        return gather(self.cols, ((cols, op.rmul(y[rows])) for rows, cols, op in self.parts))

    def abs_mul(self, x: Vec) -> Vec:
        return gather(self.rows, ((rows, op.abs_mul(x[cols])) for rows, cols, op in self.parts))

    def square_mul(self, weights: Vec) -> Vec:
        return gather(self.rows, ((rows, op.square_mul(weights[cols])) for rows, cols, op in self.parts))

    @cached_property
    def T(self) -> Operator:
        return BlockSum(self.cols, self.rows, [(cols, rows, op.T) for rows, cols, op in self.parts])

    def build(self) -> Mat:
        if self.rows * self.cols <= max(SMALL, FILLED * self.stored):
            out = np.zeros((self.rows, self.cols))
            for rows, cols, op in self.parts:
                if isinstance(op, Selection):
                    out[rows, cols][np.arange(op.rows), op.index] += op.weights
                else:
                    block = matrix_of(op)
                    out[rows, cols] += block.toarray() if sp.issparse(block) else block
            return out
        values, i, j = entries_of(self)
        return sp.csr_array((values, (i, j)), shape=(self.rows, self.cols))


def entries_of(op: Operator) -> tuple[Vec, Vec, Vec]:
    """Values, rows and columns that add up to the matrix. A short row of a long variable takes no long time."""
    if isinstance(op, Selection):
        return full(op.weights, op.rows), np.arange(op.rows), op.index
    if isinstance(op, BlockSum):
        triples = [
            (v, i + rows.start, j + cols.start) for rows, cols, part in op.parts for v, i, j in [entries_of(part)]
        ]
        values, i, j = map(np.concatenate, zip(*triples or [_NO_ENTRIES], strict=True))
        return values, i, j
    if isinstance(op, Composition) and op.rows == 1 and op.inner.stored < op.cols:
        values, i, j = entries_of(op.inner)
        return values * op.outer.rmul(np.ones(1))[i], np.zeros_like(i), j
    return entries(op.rmul(np.ones(1))[None, :] if op.rows == 1 else matrix_of(op))


_NO_ENTRIES = np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp)


def nonzeros(op: Operator) -> tuple[Vec, Vec, Vec]:
    """The values, rows and columns of a map's entries."""
    if op.rows == 1 or isinstance(op, Selection):
        values, i, j = entries_of(op)
        if isinstance(op, BlockSum | Composition) and not (j[1:] > j[:-1]).all():
            j, at = np.unique(j, return_inverse=True)
            values, i = np.bincount(at, values), np.zeros_like(j)
    else:
        values, i, j = entries(matrix_of(op))
    return (values, i, j) if values.all() else (values[kept := values != 0], i[kept], j[kept])
