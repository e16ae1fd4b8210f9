"""Dense data within a sparse matrix, as rows `A @ x - s <= b` have it. Factored as dense, it is many times faster."""

from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, width
from saddled.solvers.numerics.linalg.merge import Part
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge

NARROWEST, FEWEST_ENTRIES = 10, 10_000
"""Of a rectangle that is worth a product of its own."""
FILLED = 0.2
"""The share of its entries that are not 0, from which on a dense Gram matrix is faster by far."""
_known: WeakKeyDictionary[Operator, tuple[Mat, list[Part]]] = WeakKeyDictionary()


def rectangles_of(op: Operator, matrix: Mat) -> tuple[Mat, list[Part]]:
    """Of the operator's sparse matrix: what is left of it, and the dense rectangles that were taken out."""
    if matrix.nnz < max(FEWEST_ENTRIES, 2 * max(matrix.shape)):
        return matrix, []
    if op not in _known:
        charge(cost.sparse_assembly(matrix.nnz / 2))
        coo = sp.coo_array(matrix)
        left, found = np.ones(coo.nnz, bool), []
        tall = [(coo.row, coo.col, False), (coo.col, coo.row, True)]
        for i, j, turned in tall if matrix.shape[0] >= matrix.shape[1] else tall[::-1]:
            for rows, cols, block in _tall(i, j, coo.data, left):
                found.append((cols, rows, block.T) if turned else (rows, cols, block))
        rest = sp.csr_array((coo.data[left], (coo.row[left], coo.col[left])), coo.shape) if found else matrix
        _known[op] = rest, found
    return _known[op]


def _tall(i: Vec, j: Vec, values: Vec, left: Vec) -> list[Part]:
    """On runs of columns that each have many entries. What they take is cleared in `left`."""
    counts, found = np.bincount(j[left], minlength=1), []
    ends = np.flatnonzero(np.diff(counts >= max(FILLED * counts.max(), NARROWEST), prepend=False, append=False))
    for first, stop in ends.reshape(-1, 2)[np.diff(ends)[::2] >= NARROWEST].tolist():
        inside = left & (j >= first) & (j < stop)
        if not (full := np.flatnonzero(np.bincount(i[inside]) >= max(FILLED * (stop - first), NARROWEST / 2))).size:
            continue
        rows = slice(int(full[0]), int(full[-1]) + 1)
        inside &= (i >= rows.start) & (i < rows.stop)
        shape = width(rows), stop - first
        if shape[0] >= shape[1] and np.count_nonzero(inside) >= max(FILLED * shape[0] * shape[1], FEWEST_ENTRIES):
            block = sp.coo_array((values[inside], (i[inside] - rows.start, j[inside] - first)), shape).toarray()
            found.append((rows, slice(first, stop), block))
            left &= ~inside
    return found
