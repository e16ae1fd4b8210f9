"""How a vector falls into groups of one size."""

from dataclasses import dataclass

import numpy as np

from saddled.solvers.numerics.arrays import Spread, Vec

FEW_LANES = 4
"""Rows up to this long are summed a column at a time, since NumPy pays for each row."""


@dataclass(frozen=True)
class Grouping:
    """Entry k of group i is at i·size + k, or at k·count + i if `strided`."""

    count: int
    size: int
    strided: bool = False

    def rows(self, z: Vec) -> Vec:
        """A view with one row for each group."""
        return z.reshape(self.size, self.count).T if self.strided else z.reshape(self.count, self.size)

    def table(self, values: Spread) -> Spread:
        """`rows` for a value that may be one float."""
        return self.rows(values) if isinstance(values, np.ndarray) else values

    def flat(self, rows: Vec) -> Vec:
        return (rows.T if self.strided else rows).reshape(-1)

    def spread(self, values: Spread) -> Spread:
        """From a value for each group, one for each entry."""
        if not isinstance(values, np.ndarray):
            return values
        return np.tile(values, self.size) if self.strided else np.repeat(values, self.size)

    def evened(self, values: Vec) -> Vec:
        """Each entry replaced by the mean of its group."""
        return np.asarray(self.spread(self.rows(values).mean(axis=1)))

    def lengths(self, z: Vec) -> Vec:
        return row_lengths(self.rows(z))[:, 0]


def row_lengths(rows: Vec) -> Vec:
    """As a column."""
    if rows.shape[1] > FEW_LANES:
        squares = np.einsum("ij,ij->i", rows, rows)
    else:
        squares = np.zeros(len(rows))
        for lane in rows.T:
            squares += lane * lane
    return np.asarray(np.sqrt(squares, out=squares))[:, None]


def column(values: Spread) -> Spread:
    return values[:, None] if isinstance(values, np.ndarray) else values
