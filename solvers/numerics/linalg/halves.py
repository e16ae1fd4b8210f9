"""Products with a large matrix in two halves, which two cores can share.

The halves are the same whether or not a second core is idle, and so are the bits of each product.
"""

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.kernels.cores import side_by_side
from saddled.solvers.numerics.linalg.compressed import compressed, transposed


class Halves:
    """Of the rows of a matrix that is stored by rows. They use `dot`, as `@` holds the GIL if its result is short."""

    def __init__(self, matrix: Mat) -> None:
        (rows, cols), sparse = matrix.shape, sp.issparse(matrix)
        middle = int(np.searchsorted(matrix.indptr, matrix.nnz // 2)) if sparse else rows // 2
        self._parts: list[tuple[slice, Mat, Mat]] = []
        for span in (slice(0, middle), slice(middle, rows)):
            if sparse:
                starts, size = matrix.indptr[span.start : span.stop + 1], span.stop - span.start
                arrays = matrix.data[starts[0] : starts[-1]], matrix.indices[starts[0] : starts[-1]], starts - starts[0]
                half = compressed(sp.csr_array, (size, cols), *arrays)
                self._parts.append((span, half, transposed(half)))
            else:
                self._parts.append((span, matrix[span], matrix[span].T))

    def mul(self, x: Vec) -> Vec:
        (_, upper, _), (_, lower, _) = self._parts
        return np.concatenate(side_by_side(lambda: upper.dot(x), lambda: lower.dot(x)))

    def rmul(self, y: Vec) -> Vec:
        (top, _, upper), (bottom, _, lower) = self._parts
        product, rest = side_by_side(lambda: upper.dot(y[top]), lambda: lower.dot(y[bottom]))
        product += rest
        return np.asarray(product)
