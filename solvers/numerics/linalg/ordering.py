"""The order in which a sparse symmetric system is eliminated, and where the rest is better factored as a dense one."""

from dataclasses import dataclass

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.cost import Cost, prices
from saddled.solvers.numerics.kernels.factors import Triangle
from saddled.solvers.numerics.linalg import fill

MOST_HUBS = 6000
"""The order of the dense corner."""
CROWDED = 50
"""An unknown with more neighbours than this, and than a tenth of all, is always a hub."""
SEARCH = 30.0
"""For each entry, minimum degree takes as long as this many of L take to count or to use."""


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
    def of(cls, order: Vec, hubs: int, i: Vec, j: Vec, most: float = fill.MOST_ENTRIES) -> "Ordering | None":
        """The hubs are the last of the order. None if L would have more entries than `most`."""
        lower, sources = fill.pattern(places := fill.inverse(order), i, j)
        if (found := fill.columns(lower, order.size - hubs, most)) is None:
            return None
        parents, counts = found
        leading, price = cheapest_split(counts, order.size)
        return cls(order, places, lower, sources, parents[:leading], counts[:leading], price)


def ordered(signs: Vec, i: Vec, j: Vec, hubs: Vec, late: Vec, uses: int) -> Ordering:
    """For entries at (i, j). The mask `hubs` must be in the corner, and `late` is best eliminated late.

    Raises LinAlgError if the factors would fill in.
    """
    size, apart = signs.size, i != j
    a, b = i[apart], j[apart]
    hubs = hubs | (np.bincount(a, ~hubs[b], size) + np.bincount(b, ~hubs[a], size) > max(CROWDED, size / 10))
    among, last = ~(hubs[a] | hubs[b]), np.flatnonzero(hubs)

    def tried(order: Vec, most: float) -> Ordering | None:
        return Ordering.of(np.append(order[~hubs[order]], last), last.size, i, j, min(most, fill.MOST_ENTRIES))

    fewer = signs if 2 * np.count_nonzero(signs) < size else ~signs
    by_players = np.argsort(2 * late.astype(np.int8) + fewer, kind="stable")
    best = plain = tried(by_players, SEARCH * i.size if among.any() else np.inf)
    floor = cost.compiled(SEARCH**2 / uses * i.size) + cost.dense_factorisation(last.size)
    if among.any() and not (plain and plain.cost < floor):
        sparse = tried(fill.minimum_degree(size, a[among], b[among]), np.inf)
        if plain is None and (sparse is None or late.any()):  # minimum degree does not see the dense blocks
            filled = sparse.counts.sum() + (size - sparse.counts.size) ** 2 if sparse else np.inf
            plain = tried(by_players, 2.0 * filled)
        best = min(filter(None, (plain, sparse)), key=lambda found: found.cost.price, default=None)
    if best is None or not best.cost < 1.5 * fill.LONGEST:
        raise np.linalg.LinAlgError("the factors would fill in")
    return best
