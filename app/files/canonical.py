"""The one form that every reader's matrix is brought to, and its id."""

import hashlib
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from saddled.app.files.errors import FileError

Matrix: TypeAlias = NDArray[np.float64] | sp.csr_array

BLOCK = 2**18
"""Entries handled at a time, so that no step needs a second copy of the matrix."""


def canonical(matrix: Any) -> Matrix:
    """Takes over a float64 array, dense or sparse, and may change it in place."""
    if not sp.issparse(matrix):
        matrix += 0.0  # turns -0.0 into 0.0
        return np.ascontiguousarray(matrix)
    csr = sp.csr_array(matrix)
    csr.sum_duplicates()
    csr.eliminate_zeros()
    if csr.nnz < 2**31:
        csr.indices, csr.indptr = csr.indices.astype(np.int32, copy=False), csr.indptr.astype(np.int32, copy=False)
    return csr


def fingerprint(matrix: Matrix) -> tuple[str, int]:
    """The id and the number of nonzeros. Refuses entries that are not finite.

    The id is SHA-256 over the shape and the digests of the nonzeros' row-major places and of their values.
    Users keep ids in their requests, so this definition must not change.
    """
    places_hash, values_hash, nnz = hashlib.sha256(), hashlib.sha256(), 0
    for places, values in _nonzeros(matrix):
        finite = np.isfinite(values)
        if not finite.all():
            first = finite.argmin()
            row, column = divmod(int(places[first]), matrix.shape[1])
            raise FileError(
                f"row {row + 1}, column {column + 1} (counting from 1) is {values[first]}; every entry must be finite"
            )
        places_hash.update(places.astype("<i8", copy=False).data)
        values_hash.update(values.astype("<f8", copy=False).data)
        nnz += values.size
    shape = np.array(matrix.shape, dtype="<i8").tobytes()
    return hashlib.sha256(shape + places_hash.digest() + values_hash.digest()).hexdigest(), nnz


def _nonzeros(matrix: Matrix) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
    if isinstance(matrix, np.ndarray):
        flat = matrix.reshape(-1)
        for start in range(0, flat.size, BLOCK):
            places = np.flatnonzero(flat[start : start + BLOCK] != 0) + start
            yield places, flat[places]
        return
    for start in range(0, matrix.nnz, BLOCK):
        stop = min(start + BLOCK, matrix.nnz)
        rows = np.searchsorted(matrix.indptr, np.arange(start, stop, dtype=matrix.indptr.dtype), side="right") - 1
        yield rows * matrix.shape[1] + matrix.indices[start:stop], matrix.data[start:stop]
