"""What a sparse factorisation will cost, known before it begins. It cannot be interrupted once it has."""

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.kernels import degrees
from saddled.solvers.numerics.kernels.factors import Triangle, count_columns, list_by_rows
from saddled.solvers.numerics.work import charge

LONGEST = cost.dense_factorisation(6000)
"""The most that one factorisation may cost, and so by how much it can outlast a time limit: about 3 s."""
MOST_ENTRIES = 6e7
"""Of L. Past this it would dwarf the data."""
CROWDED = 10.0
"""An unknown with this many times √n neighbours goes last. Following its degree would take most of the time."""
MOST_VISITS, VISITS_AN_EDGE = 5e6, 30.0
"""A search that needs more than their sum is deep in a tangle, which fills in whatever the order."""
VISIT = 12.0
"""Going to a neighbour at random costs as much as this many entries of a vector."""


def minimum_degree(size: int, i: Vec, j: Vec) -> Vec:
    """An order for the graph with these edges."""
    crowded = np.bincount(i, minlength=size) + np.bincount(j, minlength=size) > CROWDED * np.sqrt(size)
    kept, order = (i != j) & ~(crowded[i] | crowded[j]), np.empty(size, np.int64)
    i, j = i[kept].astype(np.int64), j[kept].astype(np.int64)
    pool = np.empty(3 * i.size + 2 * size, np.int64)
    graph = degrees.Graph(pool, *np.empty((len(degrees.Graph._fields) - 1, size), np.int64))
    visits = degrees.minimum_degree(graph, i, j, order, MOST_VISITS + VISITS_AN_EDGE * i.size)
    charge(cost.vector_ops(40) + cost.compiled(0, VISIT * (visits + pool.size)))
    return np.append(order[~crowded[order]], np.flatnonzero(crowded))


def inverse(order: Vec) -> Vec:
    places = np.empty(order.size, np.int32)
    places[order] = np.arange(order.size, dtype=np.int32)
    return places


def pattern(places: Vec, i: Vec, j: Vec) -> tuple[Triangle, Vec]:
    """Of these entries once the unknowns are in their places; and for each of its entries, which of them it is."""
    first, second = places.view(np.uint32)[i], places.view(np.uint32)[j]
    lower = Triangle(np.zeros(places.size + 1, np.uint32), np.empty(i.size, np.uint32))
    list_by_rows(np.maximum(first, second), np.minimum(first, second), lower, sources := np.empty(i.size, np.uint32))
    charge(cost.vector_ops(15) + cost.compiled(0, VISIT * i.size))
    return lower, sources


def columns(lower: Triangle, leading: int, most: float) -> tuple[Vec, Vec] | None:
    """The parent and the entries of each of the leading columns of L. None if those are more than `most`."""
    parents, counts = np.full(leading, -1), np.zeros(leading, np.int64)
    entries = count_columns(lower, parents, np.empty(lower.starts.size - 1, np.int64), counts, most)
    charge(cost.vector_ops(4, entries))
    return None if entries > most else (parents, counts)


def _eliminated(size: int, i: Vec, j: Vec) -> tuple[Vec, Vec] | None:
    return columns(pattern(inverse(minimum_degree(size, i, j)), i, j)[0], size, MOST_ENTRIES)


def multiplications(size: int, i: Vec, j: Vec) -> float:
    """Of factoring a matrix with these entries on one side of its diagonal, by minimum degree."""
    found = _eliminated(size, i, j)
    return size**3 / 6 if found is None else float(np.square(found[1], dtype=np.float64).sum()) / 2


def clique_orders(size: int, i: Vec, j: Vec) -> Vec:
    """Of the maximal cliques of the graph with these edges, once elimination has made it chordal."""
    if (found := _eliminated(size, i, j)) is None:
        return np.array([float(size)])
    (parents, counts), maximal = found, np.ones(size, bool)
    maximal[parents[(parents >= 0) & (counts == counts[parents] + 1)]] = False
    return np.asarray(counts[maximal] + 1.0)
