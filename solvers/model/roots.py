"""Square roots of semidefinite matrices, for the cone of a quadratic form."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from saddled.solvers.model.evaluation import ROUNDING
from saddled.solvers.numerics.arrays import EPS, TINY, Mat
from saddled.solvers.numerics.linalg.spectrum import DENSE_LIMIT, cholesky


def root(matrix: Mat) -> Mat:
    """R such that RᵀR is the matrix, to the rounding of its diagonal."""
    order, units = matrix.shape[0], np.sqrt(np.maximum(matrix.diagonal(), 0))
    inverse = np.divide(1, units, out=np.zeros(order), where=units > 0)
    if sp.issparse(matrix) and order > DENSE_LIMIT:
        scaled = sp.diags_array(inverse) @ matrix @ sp.diags_array(inverse)
        return _sparse_root(scaled) @ sp.diags_array(units)
    scaled = (matrix.toarray() if sp.issparse(matrix) else matrix) * inverse * inverse[:, None]
    factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=ROUNDING * order)
    return np.triu(factor)[: max(rank, 1), np.argsort(pivots)] * units


def _sparse_root(matrix: Mat) -> Mat:
    """Of a matrix with a unit diagonal, which is raised by as little as makes it definite in floating point."""
    order, shift = matrix.shape[0], EPS
    while cholesky(matrix, shift) is None:
        shift *= 8
    shifted = sp.csc_array(matrix + shift * sp.eye_array(order))
    lu = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return sp.csr_array(sp.diags_array(lu.U.diagonal() ** -0.5) @ lu.U[:, lu.perm_c])


def is_semidefinite(matrix: Mat) -> bool:
    """Of a symmetric matrix, to the rounding of its diagonal."""
    diagonal = matrix.diagonal()
    terms = np.diff(sp.csr_array(matrix).indptr).max() if sp.issparse(matrix) else matrix.shape[0]
    return cholesky(matrix, np.where(diagonal > 0, ROUNDING * terms * diagonal, TINY)) is not None
