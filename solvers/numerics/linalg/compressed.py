"""Sparse matrices from arrays that are known to be right. On small data SciPy's checks cost more than the work."""

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import Mat, Vec

_EMPTY = vars(sp.csr_array((1, 1)))
_MIRRORS = {sp.csr_array: sp.csc_array, sp.csc_array: sp.csr_array}


def compressed(kind: type, shape: tuple[int, int], data: Vec, indices: Vec, indptr: Vec) -> Mat:
    """On these very arrays, where the constructor would copy a view of a larger one."""
    matrix: Mat = object.__new__(kind)
    indptr = indptr.astype(indices.dtype, copy=False)
    matrix.__dict__.update(_EMPTY, _shape=(int(shape[0]), int(shape[1])), data=data, indices=indices, indptr=indptr)
    return matrix if matrix.shape == shape else kind((data, indices, indptr), shape=shape)


def with_data(matrix: Mat, data: Vec) -> Mat:
    """Other entries on the pattern of a matrix that is compressed by rows or by columns."""
    return compressed(type(matrix), matrix.shape, data, matrix.indices, matrix.indptr)


def transposed(matrix: Mat) -> Mat:
    if (kind := _MIRRORS.get(type(matrix))) is None:
        return matrix.T
    return compressed(kind, matrix.shape[::-1], matrix.data, matrix.indices, matrix.indptr)


def by_rows(matrix: Mat) -> Mat:
    """In compressed rows. It may be the matrix itself."""
    if isinstance(matrix, np.ndarray):
        i, j = matrix.nonzero()
        return from_sorted(matrix.shape, matrix[i, j], i, j)
    return matrix if type(matrix) is sp.csr_array else sp.csr_array(matrix.tocsr())


def of_rows(matrix: Mat, mask: Vec) -> Mat:
    """These rows of a matrix that is compressed by rows. It may be the matrix itself."""
    if mask.all():
        return matrix
    counts = matrix.indptr[1:] - matrix.indptr[:-1]
    kept, starts = mask.repeat(counts), np.zeros(np.count_nonzero(mask) + 1, matrix.indptr.dtype)
    counts[mask].cumsum(out=starts[1:])
    return compressed(sp.csr_array, (starts.size - 1, matrix.shape[1]), matrix.data[kept], matrix.indices[kept], starts)


def from_sorted(shape: tuple[int, int], data: Vec, i: Vec, j: Vec) -> Mat:
    """From entries that come row by row, each once."""
    return compressed(sp.csr_array, shape, data, j.astype(np.int32), np.searchsorted(i, np.arange(shape[0] + 1)))


def entries(block: Mat) -> tuple[Vec, Vec, Vec]:
    """The values, rows and columns of those that are not zero."""
    if type(block) in _MIRRORS:
        lines = np.arange(block.indptr.size - 1, dtype=block.indices.dtype).repeat(block.indptr[1:] - block.indptr[:-1])
        return (block.data, lines, block.indices) if block.format == "csr" else (block.data, block.indices, lines)
    if sp.issparse(block):
        coo = block.tocoo()
        return coo.data, coo.row, coo.col
    i, j = block.nonzero()
    return block[i, j], i, j
