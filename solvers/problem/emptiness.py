"""Whether a polyhedron has a point."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from solvers.arrays import Mat, Vec, largest
from solvers.terms.kinks import Kink


def is_empty(kinks: Sequence[Kink], lower: Vec, upper: Vec) -> bool:
    """Whether no point of the box meets the rows. A case that takes long to decide is left to the solve."""
    corner = np.clip(0.0, lower, upper)
    misses = np.concatenate([kink.violations(kink.op.mul(corner) + kink.offset) for kink in kinks])
    if not misses.any():
        return False
    matrix = sp.vstack([sp.csr_array(kink.op.matrix) for kink in kinks], format="csr")
    if misses[abs(matrix).sum(axis=1) == 0].any():
        return True
    matrix, rows, cols = _balanced(matrix)
    limits = -rows * np.concatenate([kink.offset for kink in kinks])
    equal = np.concatenate([np.full(kink.op.rows, bool(kink.lower)) for kink in kinks])
    unit = max(largest(rows * misses), 1e-6 * largest(corner / cols), 1e-6 * largest(limits[equal]), 1e-6)
    constraint = LinearConstraint(matrix, np.where(equal, limits / unit, -np.inf), limits / unit)
    bounds = Bounds(lower / cols / unit, upper / cols / unit)
    outcome = milp(np.zeros(lower.size), constraints=constraint, bounds=bounds, options={"time_limit": 5})
    return bool(outcome.status == 2 and "infeasible" in outcome.message.lower())


def _balanced(matrix: Mat) -> tuple[Mat, Vec, Vec]:
    """The matrix with entries near 1, and the factors of its rows and columns.

    The LP solver has absolute tolerances and drops tiny entries, so in mixed units it would miss points that exist.
    """
    entries = sp.coo_array(matrix)
    entries.eliminate_zeros()
    logs, (m, n) = np.log(np.abs(entries.data)), matrix.shape
    in_row, in_col = (
        np.maximum(np.bincount(at, minlength=size), 1) for at, size in ((entries.row, m), (entries.col, n))
    )
    rows, cols = np.zeros(m), np.zeros(n)
    for _ in range(4):
        rows = -np.bincount(entries.row, logs + cols[entries.col], m) / in_row
        cols = -np.bincount(entries.col, logs + rows[entries.row], n) / in_col
    entries.data = np.sign(entries.data) * np.exp(logs + rows[entries.row] + cols[entries.col])
    return entries, np.exp(rows), np.exp(cols)
