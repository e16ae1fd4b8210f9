"""Products that are rounded once, however much their terms cancel.

Each product is split exactly into two doubles (Dekker). The leading bits of a row's products are cut off on one grid,
where they add without error, and only the small remainders are summed in floating point (Rump, Ogita and Oishi).
"""

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Spread, Vec, full
from saddled.solvers.numerics.work import charge

SPLITTER = 2.0**27 + 1
"""Cuts a double into two halves whose products are exact."""
CHUNK = 1 << 18
"""Entries that are worked on at a time."""
PASSES = 20
"""Array operations for each entry."""


def _halves(v: Vec) -> tuple[Vec, Vec]:
    spread = SPLITTER * v
    high = spread - (spread - v)
    return high, v - high


def _sums(entries: Vec, factors: Vec, rows: Vec, offset: Vec) -> Vec:
    products, (a, b), (c, d) = entries * factors, _halves(entries), _halves(factors)
    errors = ((a * c - products) + a * d + b * c) + b * d
    sizes = np.bincount(rows, np.abs(products), offset.size) + np.abs(offset)
    grid = np.ldexp(1.0, np.frexp(sizes)[1] + 2)
    leading, first = (grid[rows] + products) - grid[rows], (grid + offset) - grid
    rest = np.bincount(rows, (products - leading) + errors, offset.size) + (offset - first)
    return np.asarray((np.bincount(rows, leading, offset.size) + first) + rest)


def affine(matrix: Mat, z: Vec, offset: Spread = 0.0) -> Vec:
    """matrix · z + offset."""
    count = matrix.shape[0]
    offset, step = full(offset, count), max(1, CHUNK * count // max(matrix.size, 1))
    charge(cost.dense_product(matrix.size) + cost.vector_ops(PASSES, matrix.size))
    if sp.issparse(matrix):
        entries = sp.coo_array(matrix)
        return _sums(entries.data, z[entries.col], entries.row, offset)
    out = np.empty(count)
    for start in range(0, count, step):
        rows, block = slice(start, start + step), matrix[start : start + step]
        out[rows] = _sums(block.ravel(), np.tile(z, len(block)), np.repeat(np.arange(len(block)), z.size), offset[rows])
    return out
