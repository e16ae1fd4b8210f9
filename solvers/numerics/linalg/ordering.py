"""The order in which a sparse symmetric system is eliminated, and where the rest is better factored as a dense one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.cost import Cost, prices
from saddled.solvers.numerics.kernels.factors import Triangle, count_columns
from saddled.solvers.numerics.kernels.signature import indices
from saddled.solvers.numerics.linalg import fill
from saddled.solvers.numerics.work import charge

MOST_HUBS = 6000
"""The order of the dense corner."""
MOST_ENTRIES = 6e7
"""Of L. Past this it would dwarf the data."""
CROWDED = 50
"""An unknown with more neighbours than this, and than a tenth of all, is always a hub."""
SEARCH = 40.0
"""Assemblies that a better order costs to find. One stands if all its factorisations cost less."""
TANGLED_LINKS, TANGLED_WIDTH, TANGLED_SEARCH = 1.5, 0.25, 2.0
"""With this many links for each unknown, and a band of this share of all, minimum degree may take these seconds."""
MOST_SAVED = 0.3
"""Seconds that it is then hoped to save on one factorisation."""


def _banded(size: int, i: Vec, j: Vec) -> Vec:
    graph = sp.csr_array((np.ones(2 * i.size, dtype=bool), (np.append(i, j), np.append(j, i))), shape=(size, size))
    return _inverse(reverse_cuthill_mckee(graph, symmetric_mode=True))


def _inverse(order: Vec) -> Vec:
    places = np.empty(order.size, np.int32)
    places[order] = np.arange(order.size, dtype=np.int32)
    return places


def cheapest_split(counts: Vec, size: int) -> tuple[int, Cost]:
    """How many columns with these counts to eliminate one by one, and the cost with the dense corner that is left."""
    counts = counts.astype(np.float64)
    first = max(size - MOST_HUBS, 0)
    sparse = np.append(0.0, np.cumsum(counts * (counts + 8) / 2))[min(first, counts.size) :]
    orders = size - np.arange(counts.size + 1 - sparse.size, counts.size + 1.0)
    dense = prices.FACTORED_ENTRY * orders**2 + prices.BLOCKED_MULTIPLICATION * orders**3 / 3
    best = int(np.argmin(prices.SPARSE_ENTRY * sparse + dense))
    return size - int(orders[best]), cost.compiled(sparse[best], 20 * size) + cost.dense_factorisation(orders[best])


@dataclass(frozen=True)
class Ordering:
    order: Vec
    """The unknown in each place."""
    places: Vec
    lower: Triangle
    sources: Vec
    """For each entry of `lower`, which of the given entries it is."""
    parents: Vec
    counts: Vec
    """Of the columns that are eliminated one by one. The others form the corner."""
    cost: Cost

    @classmethod
    def of(cls, order: Vec, hubs: int, i: Vec, j: Vec, most: float = MOST_ENTRIES) -> "Ordering | None":
        """The hubs are the last of the order. None if L would have more entries than `most`."""
        size, places = order.size, _inverse(order)
        first, second = places[i], places[j]
        pointers = np.arange(i.size + 1, dtype=np.int32)
        rows = sp.csc_array((np.minimum(first, second), np.maximum(first, second), pointers), (size, i.size)).tocsr()
        lower = Triangle(indices(rows.indptr), indices(rows.data))
        parents, counts = np.full(size - hubs, -1), np.zeros(size - hubs, np.int64)
        entries = count_columns(lower, parents, np.empty(size, np.int64), counts, most)
        charge(cost.sparse_assembly(i.size) + cost.vector_ops(4, entries))
        if entries > most:
            return None
        leading, price = cheapest_split(counts, size)
        return cls(order, places, lower, rows.indices, parents[:leading], counts[:leading], price)


def ordered(signs: Vec, i: Vec, j: Vec, hubs: Vec, late: Vec, uses: int) -> Ordering:
    """For entries at (i, j). The mask `hubs` must be in the corner, and `late` is best eliminated late.

    Raises LinAlgError if the factors would fill in.
    """
    size, apart = signs.size, i != j
    a, b = i[apart], j[apart]
    hubs = hubs | (np.bincount(a, ~hubs[b], size) + np.bincount(b, ~hubs[a], size) > max(CROWDED, size / 10))
    among, last = ~(hubs[a] | hubs[b]), np.flatnonzero(hubs)
    best: Ordering | None = None
    floor = SEARCH / uses * cost.sparse_assembly(i.size) + cost.dense_factorisation(last.size)

    def at_stake() -> float:
        return uses * min(best.cost.price if best else inf, MOST_SAVED)

    for order in _orders(signs, a[among], b[among], late, at_stake):
        most = MOST_ENTRIES if best is None else 2 * float(best.counts.sum() + (size - best.counts.size) ** 2)
        found = Ordering.of(np.append(order[~hubs[order]], last), last.size, i, j, min(most, MOST_ENTRIES))
        if found is not None and (best is None or found.cost < best.cost):
            best = found
        if best is not None and (best.cost < floor or not among.any()):
            break
    if best is None or not best.cost < 1.5 * fill.LONGEST:
        raise np.linalg.LinAlgError("the factors would fill in")
    return best


def _orders(signs: Vec, i: Vec, j: Vec, late: Vec, at_stake: Callable[[], float]) -> Iterator[Vec]:
    """The quickest to find first: one player and then the other, a band, and minimum degree."""
    size = signs.size
    fewer = signs if 2 * np.count_nonzero(signs) < size else ~signs
    yield np.argsort(2 * late.astype(np.int8) + fewer, kind="stable")
    rank = _banded(size, i, j)
    yield _inverse(rank)
    widths = np.zeros(size)
    np.maximum.at(widths, np.maximum(rank[i], rank[j]), np.abs(rank[i] - rank[j]).astype(np.float64))
    if i.size > TANGLED_LINKS * size and widths.max() > TANGLED_WIDTH * size and at_stake() < TANGLED_SEARCH:
        return
    banded = cost.banded_factorisation(float(widths.sum()), float(widths @ widths))
    if 2 * i.size <= fill.ORDERED or banded < fill.OVERSTATED * fill.LONGEST:
        charge(cost.sparse_assembly(10 * (size + i.size)))
        yield fill.minimum_degree(fill.graph(size, i, j))
