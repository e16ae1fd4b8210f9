"""The shortest solution of a linear system whose rows have unit length, and may depend on each other."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lstsq

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.compressed import by_rows, transposed
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.spectrum import cholesky
from saddled.solvers.numerics.linalg.symmetric import sparse_solver
from saddled.solvers.numerics.work import charge

ORTHOGONAL = 3e6
"""Up to this many multiplications QR is used, which does not square the condition number."""
RANK = 1e-13
"""To QR, a singular value this far below the largest is zero."""
SHIFTS = (2e-15, 1e-13, 1e-10)
"""Added to the normal equations, the first that makes them definite: dependent rows leave them singular."""
REFINEMENTS = 2
SPARSE_ORDER, FILLED = 200, 0.1
"""Normal equations that are smaller, or fuller, are factored as dense ones."""
DENSE_ORDER = 4000
"""Up to this order that is also the way out when a sparse factor would fill in."""


class TooCostly(Exception):
    """The factorisation would cost more than was allowed."""


def least_norm(matrix: Mat, most: Cost) -> Callable[[Vec], Vec]:
    rows, cols = matrix.shape
    if rows * cols * min(rows, cols) <= ORTHOGONAL:
        dense = matrix.toarray() if sp.issparse(matrix) else matrix
        charge(cost.dense_factorisation(min(rows, cols)) + cost.matrix_product(rows, cols, min(rows, cols)))
        return lambda b: np.asarray(lstsq(dense, b, cond=RANK, lapack_driver="gelsy", check_finite=False)[0])
    tall = rows > 2 * cols
    flipped = transposed(matrix)
    solve = _normal_solver(flipped if tall else matrix, most)

    def shortest(b: Vec) -> Vec:
        z = np.zeros(cols)
        for step in range(1 + REFINEMENTS):
            left = b - matrix @ z if step else b
            z += solve(flipped @ left) if tall else flipped @ solve(left)
        charge(2 * (1 + REFINEMENTS) * cost.sparse_product(matrix.size, rows + cols))
        return z

    return shortest


def _normal_solver(matrix: Mat, most: Cost) -> Callable[[Vec], Vec]:
    order, cols = matrix.shape
    op = Operator(transposed(matrix), is_data=False)
    if is_full := op.sparse and order <= DENSE_ORDER and cost.has_dense_gram(op):
        forming = cost.gram(op)
    elif op.sparse:
        matrix = by_rows(matrix)
        counts = np.bincount(matrix.indices, minlength=cols).astype(np.float64)
        products = float(counts @ counts)
        forming = cost.sparse_product(2 * products, 0) + cost.sparse_assembly(min(products, order * order))
    else:
        forming = cost.matrix_product(order, cols, order)
    if most < forming:
        raise TooCostly
    charge(cost.FREE if is_full else forming)
    normal = op.gram(np.ones(cols)) if is_full else matrix @ transposed(matrix)
    scale, dense = normal.diagonal().max(), cost.dense_factorisation(order, definite=True)
    thin = sp.issparse(normal) and order > SPARSE_ORDER and normal.nnz < FILLED * order * order
    if thin and (solve := sparse_solver(normal, most if order > DENSE_ORDER else min(most, dense), SHIFTS[0] * scale)):
        return solve
    if order > DENSE_ORDER or most < dense:
        raise TooCostly
    normal = normal.toarray() if sp.issparse(normal) else normal
    for shift in SHIFTS:
        if (solve := cholesky(normal, shift * scale)) is not None:
            return solve
    raise np.linalg.LinAlgError("the normal equations are not finite")
