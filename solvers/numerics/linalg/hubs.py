"""Chooses the unknowns of a sparse symmetric system that are best kept for one dense factorisation."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.cost import Cost

MOST_HUBS = 6000
LARGEST_GROUP = 8
"""Independent groups up to this size are inverted outright."""


def banded_cost(widths: Vec) -> Cost:
    """Of a sparse factorisation, from `envelope`."""
    return cost.banded_factorisation(float(widths.sum()), float(widths @ widths))


def crowded(size: int) -> float:
    """An unknown with more neighbours than this is always a hub."""
    return max(50.0, size / 10)


def envelope(size: int, i: Vec, j: Vec) -> Vec:
    """The width of each row of a banded factor, for entries at (i, j). The real factor is usually sparser."""
    graph = sp.csr_array((np.ones(2 * i.size, dtype=bool), (np.append(i, j), np.append(j, i))), shape=(size, size))
    rank, widths = np.empty(size), np.zeros(size)
    rank[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(size)
    np.maximum.at(widths, np.maximum(rank[i], rank[j]).astype(np.int64), np.abs(rank[i] - rank[j]))
    return widths


def groups(matrix: Mat) -> Vec:
    """For each unknown, the number of the independent group that it is in."""
    return np.asarray(connected_components(matrix, directed=True, connection="strong")[1])


def _falls_apart(sparse: Mat, hubs: Vec) -> bool:
    rest = np.flatnonzero(~hubs)
    return not rest.size or bool(np.bincount(groups(sparse[rest][:, rest])).max() <= LARGEST_GROUP)


def find_hubs(sparse: Mat, dense: list[tuple[slice, slice, Vec]]) -> Vec:
    """A mask: one side of each dense block, the crowded unknowns, and more if the rest would fill in badly."""
    size = sparse.shape[0]
    hubs = np.zeros(size, dtype=bool)
    for rows, cols, _ in sorted(dense, key=lambda block: block[0] != block[1]):
        hubs[rows if hubs[rows].all() else cols] = True
    degree = (sparse != 0) @ (~hubs).astype(np.float64)
    hubs |= degree > crowded(size)
    if _falls_apart(sparse, hubs):
        return hubs
    rest, positive = np.flatnonzero(~hubs), sparse.diagonal() > 0
    budget = banded_cost(envelope(rest.size, *sparse[rest][:, rest].nonzero()))
    budget += cost.sparse_assembly(1.5 * size * hubs.sum(), 0) + cost.dense_factorisation(hubs.sum())
    for more in sorted((hubs | mask for mask in (degree > 12, positive, ~positive, ~hubs)), key=np.count_nonzero):
        count = int(more.sum())
        if count <= MOST_HUBS and cost.dense_factorisation(count) < budget and _falls_apart(sparse, more):
            return np.asarray(more)
    return hubs
