"""A matrix kept as a sum of dense and sparse blocks, and the diagonal scaling that evens it out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddled.solvers.numerics.arrays import Vec, gather
from saddled.solvers.numerics.linalg.operator import Operator

BALANCED = 1.5
"""Lengths within this ratio are as good as equal for a step size."""
SETTLED = 1.02
"""A pass that evens them by less than this shows a pattern that cannot be balanced."""


@dataclass(frozen=True)
class BlockMatrix:
    rows: int
    cols: int
    parts: tuple[tuple[slice, slice, Operator], ...]

    def mul(self, x: Vec) -> Vec:
        return gather(self.rows, [(rows, op.mul(x[cols])) for rows, cols, op in self.parts])

    def rmul(self, y: Vec) -> Vec:
        return gather(self.cols, [(cols, op.rmul(y[rows])) for rows, cols, op in self.parts])

    def abs_mul(self, x: Vec) -> Vec:
        return gather(self.rows, [(rows, op.abs_mul(x[cols])) for rows, cols, op in self.parts])

    @cached_property
    def transposed(self) -> "BlockMatrix":
        return BlockMatrix(self.cols, self.rows, tuple((c, r, op.T) for r, c, op in self.parts))

    def submatrix(self, rows: Vec, cols: Vec) -> Vec:
        parts = self.parts
        by_columns = bool(parts) and not parts[0][2].sparse and parts[0][2].matrix.flags.f_contiguous
        out = np.zeros((rows.size, cols.size), order="F" if by_columns else "C")
        for row_span, col_span, op in parts:
            i = np.flatnonzero((rows >= row_span.start) & (rows < row_span.stop))
            j = np.flatnonzero((cols >= col_span.start) & (cols < col_span.stop))
            a, first, second = op.matrix, rows[i] - row_span.start, cols[j] - col_span.start
            if op.sparse:
                block = a[first][:, second].toarray()
            else:
                block = a[first].take(second, axis=1) if a.flags.c_contiguous else a.T[second].take(first, axis=1).T
            out[_as_run(i, j)] += block
        return out

    def row_norms(self, column_factors: Vec | None = None) -> Vec:
        """The length of each row once the columns are scaled, as if the blocks did not overlap."""
        if column_factors is None:
            squares = [(rows, op.row_squares) for rows, _, op in self.parts]
        else:
            squares = [(rows, op.square_mul(column_factors[cols] ** 2)) for rows, cols, op in self.parts]
        return np.sqrt(gather(self.rows, squares))

    def balance(self, passes: int) -> tuple[Vec, Vec]:
        """Factors r and c that give diag(r) A diag(c) rows of one length, and columns of one length (Sinkhorn)."""
        flipped, r, c = self.transposed, np.ones(self.rows), np.ones(self.cols)
        if not (self.rows and self.cols):
            return r, c
        share = (self.rows / self.cols) ** 0.25
        before = np.inf
        for _ in range(passes):
            row_lengths, column_lengths = share * r * self.row_norms(c), c * flipped.row_norms(r) / share
            r = r / np.sqrt(np.where(row_lengths > 0, row_lengths, 1.0))
            c = c / np.sqrt(np.where(column_lengths > 0, column_lengths, 1.0))
            uneven = max(unevenness(row_lengths), unevenness(column_lengths))
            if (uneven < BALANCED or SETTLED * uneven > before > uneven) and 1 / 2 < row_lengths.max() < 2:
                break
            before = uneven
        return r, c


def _as_run(i: Vec, j: Vec) -> tuple[slice, slice] | tuple[Vec, ...]:
    """The index of these rows and columns. Slices, where they serve, are many times faster."""
    if all(index.size and index[-1] - index[0] == index.size - 1 for index in (i, j)):
        return slice(i[0], i[-1] + 1), slice(j[0], j[-1] + 1)
    return np.ix_(i, j)


def unevenness(lengths: Vec) -> float:
    """The longest over the shortest, zeros aside."""
    positive = lengths[lengths > 0]
    return float(positive.max() / positive.min()) if positive.size else 1.0
