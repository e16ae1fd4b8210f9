"""What rounding took from the coefficients of a weighted sum that was multiplied out.

Σ yᵢ(a + b tᵢ) has the coefficient Σ yᵢtᵢ. For timestamps, its last digits are all that tells b from a.
Vectors are held here as the sum of two doubles.
"""

import numpy as np

from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.linalg import accurate
from saddled.solvers.numerics.linalg.maps.base import LinearMap, matrix_of
from saddled.solvers.numerics.linalg.maps.composite import BlockSum, Composition
from saddled.solvers.numerics.linalg.maps.settling import MOST_BUILT
from saddled.solvers.numerics.linalg.operator import Operator


def folding_error(row: Operator) -> Vec:
    """The exact entries of a map with one row, less those that its products use."""
    high, low = _adjoint(row, np.ones(1), np.zeros(1))
    return np.asarray((high - row.rmul(np.ones(1))) + low)


def _adjoint(op: Operator, high: Vec, low: Vec) -> tuple[Vec, Vec]:
    if op.unrounded is not None:
        return _adjoint(op.unrounded, high, low)
    if isinstance(op, Composition):
        return _adjoint(op.inner, *_adjoint(op.outer, high, low))
    if isinstance(op, BlockSum):
        sums, errors = np.zeros((2, op.cols))
        for rows, cols, part in op.parts:
            added, rest = _adjoint(part, high[rows], low[rows])
            both = sums[cols] + added
            taken = both - sums[cols]  # Knuth's two-sum
            errors[cols] += (sums[cols] - (both - taken)) + (added - taken) + rest
            sums[cols] = both
        return sums, errors
    if isinstance(op, LinearMap) and op.stored > max(MOST_BUILT, op.rows, op.cols):
        return op.rmul(high), op.rmul(low)
    matrix = matrix_of(op).T
    found = accurate.affine(matrix, high)
    return found, accurate.affine(matrix, high, -found) + op.rmul(low)
