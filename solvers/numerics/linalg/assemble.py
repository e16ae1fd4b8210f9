"""One matrix from dense and sparse blocks."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import Mat
from saddled.solvers.numerics.linalg.compressed import by_rows, compressed, entries

SMALL = 40_000
"""Up to this many entries a dense matrix is quicker to slice and scale than a sparse one, whatever the zeros."""
FILLED = 0.25
"""So is a larger one of which dense blocks cover this share."""


def assembled(shape: tuple[int, int], parts: Sequence[tuple[slice, slice, Mat]], *, sparse: bool = False) -> Mat:
    """The sum of the blocks, each on its rows and columns: in compressed rows if that is asked for or much smaller.

    The result may share its entries with a block.
    """
    area = shape[0] * shape[1]
    dense = not sparse and (area <= SMALL or sum(b.size for _, _, b in parts if not sp.issparse(b)) >= FILLED * area)
    if len(parts) == 1 and (block := parts[0][2]).shape == shape and sp.issparse(block) != dense:
        return block if dense else by_rows(block)
    if dense:
        out = np.zeros(shape)
        for rows, cols, block in parts:
            out[rows, cols] += block.toarray() if sp.issparse(block) else block
        return out
    if not parts:
        return sp.csr_array(shape)
    if all(above[0].stop <= below[0].start for above, below in pairwise(parts)):
        return _stacked(shape, [(rows, cols, by_rows(block)) for rows, cols, block in parts])
    triples = [(data, i + rows.start, j + cols.start) for rows, cols, block in parts for data, i, j in [entries(block)]]
    data, i, j = map(np.concatenate, zip(*triples, strict=True))
    return sp.csr_array((data, (i, j)), shape=shape)


def _stacked(shape: tuple[int, int], parts: Sequence[tuple[slice, slice, Mat]]) -> Mat:
    counts = np.zeros(shape[0] + 1, np.int64)
    for rows, _, block in parts:
        counts[rows.start + 1 : rows.stop + 1] = block.indptr[1:] - block.indptr[:-1]
    data = np.concatenate([block.data for _, _, block in parts], dtype=np.float64)
    columns = np.concatenate([block.indices + int(cols.start) for _, cols, block in parts])
    return compressed(sp.csr_array, shape, data, columns, counts.cumsum())
