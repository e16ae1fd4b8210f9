"""What a sparse factorisation will cost, known before it begins. It cannot be interrupted once it has."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge

SAFE_ORDER = 1500
"""Even a full factor of this order takes a fraction of a second."""
LONGEST = cost.dense_factorisation(6000)
"""The most that one factorisation may cost, and so by how much it can outlast a time limit: about 3 s."""
ORDERED, OVERSTATED = 150_000, 30
"""Ordering a tangled matrix is itself slow. It is tried up to this many entries, or this many budgets."""
SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
"""A minimum-degree ordering, and no pivoting, which would undo it."""


def envelope_cost(matrix: Mat) -> Cost:
    """At least the cost of factoring a symmetric matrix, from a banded ordering with the fullest rows last."""
    matrix, size = sp.csr_array(matrix), matrix.shape[0]
    full = np.diff(matrix.indptr) > 10 * np.sqrt(size)
    if full.any():
        matrix = matrix[~full][:, ~full]
    charge(cost.sparse_assembly(matrix.nnz))
    widths = np.zeros(matrix.shape[0])
    if matrix.nnz:
        place, filled = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True)), np.diff(matrix.indptr) > 0
        widths[filled] = place[filled] - np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1][filled])
    widths = np.append(np.maximum(widths, 0) + full.sum(), np.arange(full.sum()))
    return cost.banded_factorisation(float(widths.sum()), float(widths @ widths))


def minimum_degree_cost(matrix: Mat) -> Cost:
    """The exact cost under the ordering that SuperLU will use."""
    counts = _elimination(matrix)[0]
    charge(cost.vector_ops(matrix.nnz // 4))
    return cost.banded_factorisation(float(counts.sum()), float(counts @ counts))


def graph(size: int, i: Vec, j: Vec) -> Mat:
    return sp.csc_array((np.ones(2 * i.size), (np.r_[i, j], np.r_[j, i])), shape=(size, size))


def clique_orders(size: int, i: Vec, j: Vec) -> Vec:
    """Of the maximal cliques of the graph with these edges, once elimination has made it chordal."""
    counts, parents = _elimination(graph(size, i, j))
    maximal = np.ones(size, bool)
    maximal[parents[counts == counts[parents] + 1]] = False
    return np.asarray(counts[maximal] + 1)


def minimum_degree(matrix: Mat) -> Vec:
    """SuperLU's ordering, from an incomplete factorisation that drops everything."""
    pattern, size = sp.csc_array(matrix), matrix.shape[0]
    pattern = sp.csc_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
    dominant = sp.csc_array(pattern + sp.diags_array(np.full(size, 2.0 * size)))
    return np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1, **SYMMETRIC).perm_c)


def _elimination(matrix: Mat) -> tuple[Vec, Vec]:
    """Each column's count in the Cholesky factor, and its parent.

    Each column passes its rows, as the bits of one integer, to its parent.
    """
    pattern, size = sp.csc_array(matrix), matrix.shape[0]
    pattern = sp.csc_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
    order = minimum_degree(pattern)
    lower = sp.tril(pattern[order][:, order], -1, format="csc")
    inherited, counts, parents = [0] * size, np.zeros(size), np.arange(size)
    starts, rows = lower.indptr.tolist(), lower.indices.tolist()
    for column in range(size):
        below, inherited[column] = inherited[column], 0
        for row in rows[starts[column] : starts[column + 1]]:
            below |= 1 << (size - 1 - row)
        if below:
            counts[column], top = below.bit_count(), below.bit_length() - 1
            parents[column] = size - 1 - top
            inherited[size - 1 - top] |= below ^ (1 << top)
    return counts, parents
