"""The small linear programme behind the cuts' lower bound, by the dual simplex method.

A basis stays dual feasible when rows are added or their heights change, so each solve resumes from the last and takes
a few pivots. A general solver spends longer on reading such a programme than this does on solving it.
"""

import numpy as np
from scipy.linalg import lapack

from saddled.solvers.numerics.arrays import EPS, Vec

FEASIBLE, PIVOT = 1e-11, 1e-10
"""Beside the terms that sum to them, a smaller violation is rounding, and a smaller pivot would spoil the basis."""


def _inverse(matrix: Vec) -> Vec:
    scale = 1 / np.abs(matrix).max(axis=1)
    _, _, inverse, singular = lapack.dgesv(scale[:, None] * matrix, np.diag(scale))
    if singular:
        raise np.linalg.LinAlgError("the basis is singular")
    return np.asarray(inverse)


def lowest_vertex(rows: Vec, heights: Vec, basis: Vec, priority: Vec) -> tuple[Vec, Vec, int]:
    """Minimise the last coordinate of v subject to heights + rows·v ≤ 0, from a dual feasible `basis`.

    Returns the vertex, the multipliers of the rows in `basis`, which is updated in place, and the number of pivots.
    The row that enters is the one with the largest violation times `priority`.
    """
    size = basis.size
    inverse, magnitudes, pivots, stale = _inverse(rows[basis]), np.abs(rows), 0, 0
    raised = heights - 16 * EPS * np.abs(heights)
    while pivots < 30 * size:
        vertex = -(inverse @ heights[basis])
        violations = (raised + rows @ vertex - FEASIBLE * (magnitudes @ np.abs(vertex))) * priority
        violations[basis] = 0.0
        entering = int(violations.argmax())
        if not violations[entering] > 0:
            break
        shares = rows[entering] @ inverse
        usable = shares > PIVOT * (magnitudes[entering] @ np.abs(inverse))
        ratios = np.where(usable, np.maximum(-inverse[-1], 1e-30) / shares, np.inf)
        leaving = int(ratios.argmin())
        if not usable[leaving]:
            break
        basis[leaving], pivots, stale = entering, pivots + 1, stale + 1
        if stale > size // 6:
            inverse, stale = _inverse(rows[basis]), 0
        else:
            column = inverse[:, leaving] / shares[leaving]
            inverse -= column[:, None] * shares
            inverse[:, leaving] = column
    if stale:
        inverse = _inverse(rows[basis])
    return -(inverse @ heights[basis]), np.maximum(-inverse[-1], 0.0), pivots
