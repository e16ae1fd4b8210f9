"""Approximate minimum degree (Amestoy, Davis and Duff 1996): an order of elimination that keeps the factors sparse.

An eliminated unknown becomes an *element*, which stands for the clique of its neighbours. Each other unknown lists its
elements first, and then the neighbours that no element covers. Unknowns with equal lists merge into one of more weight.
"""

from typing import NamedTuple

from saddled.solvers.numerics.kernels.runtime import kernel
from saddled.solvers.numerics.kernels.signature import Ints


class Graph(NamedTuple):
    """All but `pool` have an entry for each unknown."""

    pool: Ints
    """The lists. It has room for both ends of every edge, and twice the unknowns besides."""
    start: Ints
    length: Ints
    elements: Ints
    weight: Ints
    """Negated within the newest element; 0 once merged or eliminated."""
    degree: Ints
    """Of an element, the weight of its members."""
    seen: Ints
    """Of an element, the stamp plus its weight outside the newest one; 0 once that is none."""
    merged: Ints
    """The next in the ring of those that were merged."""
    head: Ints
    """The first unknown of each degree. `after` and `before` link the others."""
    after: Ints
    before: Ints
    bucket: Ints
    """The first member of the newest element with each hash of its list. `before` then holds the hash."""


@kernel
def minimum_degree(g: Graph, first: Ints, second: Ints, order: Ints, most: float) -> float:
    """For the graph with these edges. Returns the entries visited; beyond `most`, the rest is ordered as it stands."""
    size, used = order.size, _read(g, first, second)
    placed, low, stamp, visits = 0, 0, 2, 0.0
    while placed < size:
        while g.head[low] < 0:
            low += 1
        pivot = g.head[low]
        _unlink(g, pivot)
        placed = _place(g, pivot, order, placed)
        if visits > most:
            continue
        if used + size > g.pool.size:
            used = _compact(g, used)
        members = g.pool[used : _form_element(g, pivot, used)]
        for i in members:
            visits += g.length[i]
            for e in g.pool[g.start[i] : g.start[i] + g.elements[i]]:
                if g.seen[e]:
                    g.seen[e] = g.weight[i] + (g.seen[e] if g.seen[e] >= stamp else stamp + g.degree[e])
        for i in members:
            if not _prune(g, i, pivot, stamp):
                g.degree[pivot] += g.weight[i]
                g.length[i], placed = 0, _place(g, i, order, placed)
        stamp, kept = _merge_twins(g, members, stamp + size + 1), 0
        for i in members:
            if g.weight[i]:
                g.weight[i] = -g.weight[i]
                g.degree[i] = min(g.degree[i] + g.degree[pivot], size - placed) - g.weight[i]
                _link(g, i)
                members[kept], kept, low = i, kept + 1, min(low, g.degree[i])
        g.start[pivot], g.length[pivot], g.seen[pivot] = used, kept, 1
        used += kept
    return visits


def _read(g: Graph, first: Ints, second: Ints) -> int:
    size, used = g.start.size, 0
    for i in range(size):
        g.degree[i], g.length[i], g.elements[i], g.weight[i], g.seen[i] = 0, 0, 0, 1, 1
        g.merged[i], g.head[i], g.bucket[i] = i, -1, -1
    for p in range(first.size):
        g.degree[first[p]] += 1
        g.degree[second[p]] += 1
    for i in range(size):
        g.start[i], used, g.degree[i] = used, used + g.degree[i], min(g.degree[i], size - 1)
        _link(g, i)
    for p in range(first.size):
        i, j = first[p], second[p]
        g.pool[g.start[i] + g.length[i]], g.pool[g.start[j] + g.length[j]] = j, i
        g.length[i] += 1
        g.length[j] += 1
    return used


def _link(g: Graph, i: int) -> None:
    g.after[i], g.before[i] = g.head[g.degree[i]], -1
    if g.after[i] >= 0:
        g.before[g.after[i]] = i
    g.head[g.degree[i]] = i


def _unlink(g: Graph, i: int) -> None:
    if g.after[i] >= 0:
        g.before[g.after[i]] = g.before[i]
    if g.before[i] >= 0:
        g.after[g.before[i]] = g.after[i]
    else:
        g.head[g.degree[i]] = g.after[i]


def _place(g: Graph, i: int, order: Ints, placed: int) -> int:
    count, g.weight[i] = abs(g.weight[i]), 0
    for place in range(placed, placed + count):
        order[place], i = i, g.merged[i]
    return int(placed + count)


def _compact(g: Graph, used: int) -> int:
    """Closes the gaps between the lists. Meanwhile each list's first entry names its owner."""
    for i in range(g.start.size):
        if g.length[i]:
            at = g.start[i]
            g.start[i], g.pool[at] = g.pool[at], -1 - i
    kept = 0
    for p in range(used):
        if g.pool[p] < 0:
            i = -1 - g.pool[p]
            g.pool[p], g.start[i] = g.start[i], kept
            for q in range(g.length[i]):
                g.pool[kept + q] = g.pool[p + q]
            kept += g.length[i]
    return kept


def _form_element(g: Graph, pivot: int, end: int) -> int:
    """Lists the pivot's neighbours from `end` on. Its elements are absorbed."""
    own, count = g.pool[g.start[pivot] : g.start[pivot] + g.length[pivot]], g.elements[pivot]
    g.degree[pivot] = 0
    for t in range(count + 1):
        listed = own[count:]
        if t < count:
            e = own[t]
            listed, g.length[e], g.seen[e] = g.pool[g.start[e] : g.start[e] + g.length[e]], 0, 0
        for i in listed:
            if g.weight[i] > 0:
                _unlink(g, i)
                g.degree[pivot] += g.weight[i]
                g.weight[i], g.pool[end], end = -g.weight[i], i, end + 1
    return end


def _prune(g: Graph, i: int, pivot: int, stamp: int) -> bool:
    """Replaces what the new element covers in this member's list by that element. False if nothing else is left."""
    own, kept, outside, key = g.pool[g.start[i] : g.start[i] + g.length[i]], 0, 0, 0
    for e in own[: g.elements[i]]:
        if g.seen[e] > stamp:
            own[kept], kept, outside, key = e, kept + 1, outside + g.seen[e] - stamp, key + e
        else:
            g.seen[e], g.length[e] = 0, 0
    elements = kept
    for j in own[g.elements[i] :]:
        if g.weight[j] > 0:
            own[kept], kept, outside, key = j, kept + 1, outside + g.weight[j], key + j
    if not outside:
        return False
    own[kept] = own[elements]
    own[elements] = pivot
    g.length[i], g.elements[i], g.degree[i] = kept + 1, elements + 1, min(g.degree[i], outside)
    key %= g.start.size
    g.after[i], g.before[i] = g.bucket[key], key
    g.bucket[key] = i
    return True


def _merge_twins(g: Graph, members: Ints, stamp: int) -> int:
    """Returns a stamp that is above all marks."""
    for member in members:
        i = -1
        if g.weight[member]:
            i, g.bucket[g.before[member]] = g.bucket[g.before[member]], -1
        while i >= 0 and g.after[i] >= 0:
            for listed in g.pool[g.start[i] : g.start[i] + g.length[i]]:
                g.seen[listed] = stamp
            last, j = i, g.after[i]
            while j >= 0:
                if g.length[j] == g.length[i] and _all_marked(g, j, stamp):
                    g.weight[i] += g.weight[j]
                    g.merged[i], g.merged[j] = g.merged[j], g.merged[i]
                    g.weight[j], g.length[j], g.after[last] = 0, 0, g.after[j]
                else:
                    last = j
                j = g.after[j]
            i, stamp = g.after[i], stamp + 1
    return stamp


def _all_marked(g: Graph, i: int, stamp: int) -> bool:
    p, end = g.start[i], g.start[i] + g.length[i]
    while p < end and g.seen[g.pool[p]] == stamp:
        p += 1
    return bool(p == end)
