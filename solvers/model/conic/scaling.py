"""Units for a program's rows, variables and objective in which its numbers are near 1.

They are fitted to the logarithms of the entries, after Curtis and Reid, so the scaled program is the same whatever
units it came in. Each cone is scaled only in the ways that keep it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from saddled.solvers.model.conic.rows import ConicRows
from saddled.solvers.numerics.arrays import Mat, Vec, largest

REFITS = 3
"""An entry that is small after a fit says little about the units, and counts for less in the next."""
SMALL = np.log(30.0)
"""Entries more than this far below 1, as a logarithm, lose weight."""
LOOSE, FAR = 0.01, 100.0
"""The weight of an offset that may be loose, and the size to which its row is scaled down if it comes out larger."""
RIDGE = 1e-9
"""Holds at 1 the units that no entry decides."""
MOST_STEPS = 200
DIRECT = 150
"""Up to this many unknowns, a dense solve beats conjugate gradients."""
LARGEST_LOGARITHM = 300.0
TAME = 1e3
"""Sizes within this factor of 1 are left to the engine's own equilibration."""


@dataclass(frozen=True)
class Units:
    rows: Vec
    """Each row is multiplied by its entry."""
    columns: Vec
    """Each variable is its entry times the scaled one."""
    objective: float
    """The objective is multiplied by this."""


def is_tame(rows: ConicRows, cost: Vec, curvature: Vec) -> bool:
    """Whether the first run can do without fitted units, which cost a third of it and often add iterations."""
    absolute, columns = rows.absolute, np.zeros(cost.size)
    np.maximum.at(columns, absolute.indices, absolute.data)
    widest = np.maximum.reduceat(absolute.data, absolute.indptr[:-1][np.diff(absolute.indptr) > 0])
    objective = np.append(np.abs(cost), curvature)
    sizes = np.concatenate([columns, widest, [largest(rows.offset), max(largest(objective), min(objective.sum(), 1))]])
    return bool(((sizes == 0) | ((sizes > 1 / TAME) & (sizes < TAME))).all())


def fit(matrix: Mat, offset: Vec, cost: Vec, curvature: Vec, cones: ConicRows, may_be_loose: Vec) -> Units:
    """The rows are scaled by exp(freedom · θ). The offset is a column whose unit is 1; the cost is one more row.

    The offsets of rows that may be loose, such as a bound of 1e9 that stands for none, say little about the units.
    """
    free = cones.repeated(lambda cone: cone.freedom())
    (m, n), k, coo = matrix.shape, free.shape[1], matrix.tocoo()
    each_row, each_column = np.arange(m), np.arange(n)
    i = np.r_[coo.row, each_row, np.full(n, m), np.full(n, m + 1)]
    j = np.r_[coo.col, np.full(m, n), each_column, each_column] + m + 2
    values = np.abs(np.r_[coo.data, offset, cost, np.sqrt(curvature)])
    loose = np.r_[np.zeros(coo.nnz, bool), may_be_loose, np.zeros(2 * n, bool)][values > 0]
    i, j, logs = i[values > 0], j[values > 0], np.log(values[values > 0])
    # From the unknowns (θ, the objective, the columns) to the logarithm of each row's and each column's factor.
    spread = sp.csr_array(
        (
            np.r_[free.values, 1.0, 0.5, np.ones(n)],
            (np.r_[free.rows, m, m + 1, m + 2 + each_column], np.r_[free.columns, k, k, k + 1 + each_column]),
        ),
        shape=(m + n + 3, k + n + 1),
    )
    trust = np.where(loose, LOOSE, 1.0)
    size, weights, unknowns = m + n + 3, trust, np.zeros(k + n + 1)
    small = unknowns.size <= DIRECT
    spread, each = spread.toarray() if small else spread, np.arange(size)
    for _ in range(REFITS):
        degrees = np.bincount(i, weights, size) + np.bincount(j, weights, size)
        graph = sp.csr_array((np.r_[weights, weights, degrees], (np.r_[i, j, each], np.r_[j, i, each])), (size, size))
        right = -spread.T @ (np.bincount(i, weights * logs, size) + np.bincount(j, weights * logs, size))
        normal = spread.T @ (graph @ spread)
        if small:
            unknowns = np.linalg.solve(normal + RIDGE * np.eye(right.size), right)
        else:
            normal = normal + RIDGE * sp.eye_array(right.size)
            unknowns = cg(
                normal, right, unknowns, rtol=1e-6, maxiter=MOST_STEPS, M=sp.diags_array(1 / normal.diagonal())
            )[0]
        factors = spread @ unknowns
        scaled = logs + factors[i] + factors[j]
        astray = np.where(loose, np.abs(scaled), -scaled)
        if astray.max(initial=0) < SMALL:
            break
        weights = trust * (SMALL / np.maximum(astray, SMALL)) ** 4
    factors = np.exp(spread @ np.clip(unknowns, -LARGEST_LOGARITHM, LARGEST_LOGARITHM))
    rows = factors[:m] / np.where(may_be_loose, np.maximum(factors[:m] * np.abs(offset) / FAR, 1), 1)
    return Units(rows, factors[m + 2 : -1], float(factors[m]))
