"""The network simplex method, and the reading of a matrix as the arcs of a network."""

from typing import NamedTuple

from saddled.solvers.numerics.kernels.runtime import kernel
from saddled.solvers.numerics.kernels.signature import FlatRows, Floats, Indices, Ints

NONE = -1
OPTIMAL, UNFINISHED, UNBOUNDED = range(3)
CURSOR, PIVOTS, PRICED, WALKED = range(4)


class Arcs(NamedTuple):
    """Arc a carries between 0 and capacity[a] from tail[a] to head[a]. One capacity may stand for all."""

    tail: Indices
    head: Indices
    cost: Floats
    capacity: Floats
    state: Floats
    """1 for an empty arc, −1 for a full one, 0 for one in the tree."""


class Shortlist(NamedTuple):
    """Arcs that were worth entering when last priced, each in the direction in which it can take more flow."""

    arc: Ints
    source: Indices
    sink: Indices
    cost: Floats
    block: int
    jump: int
    """From one block to the next. It shares no factor with their number, so that all are visited."""


class SpanningTree(NamedTuple):
    """A spanning tree, with an entry for each node. The last node is the root."""

    parent: Ints
    arc: Ints
    """To the parent; NONE for an artificial one."""
    upward: Floats
    """1 if that arc points to the parent, else −1."""
    flow: Floats
    room: Floats
    """The arc's capacity."""
    price: Floats
    """The arc's cost."""
    potential: Floats
    depth: Ints
    child: Ints
    next_sibling: Ints
    previous_sibling: Ints


def _shortlist(arcs: Arcs, potential: Floats, listed: Shortlist, counters: Ints, enough: float) -> int:
    """Fill the list with the best arc of each block, going on from the last visit. Returns how many were found."""
    count, blocks = 0, -(-arcs.cost.size // listed.block)
    for _ in range(blocks):
        first = counters[CURSOR] * listed.block
        last, best, chosen = first + listed.block, -enough, NONE
        tail, head, cost, state = (
            arcs.tail[first:last],
            arcs.head[first:last],
            arcs.cost[first:last],
            arcs.state[first:last],
        )
        for k in range(cost.size):
            reduced = state[k] * (cost[k] + potential[tail[k]] - potential[head[k]])
            if reduced < best:
                best, chosen = reduced, first + k
        counters[CURSOR] = (counters[CURSOR] + listed.jump) % blocks
        counters[PRICED] += cost.size
        if chosen != NONE:
            listed.arc[count], listed.cost[count] = chosen, arcs.state[chosen] * arcs.cost[chosen]
            ends = arcs.tail[chosen], arcs.head[chosen]
            listed.source[count], listed.sink[count] = ends if arcs.state[chosen] > 0 else (ends[1], ends[0])
            count += 1
            if count == listed.arc.size:
                break
    return count


def _entering(potential: Floats, listed: Shortlist, count: int, enough: float) -> tuple[int, int]:
    """Take the best arc off the list, and drop those that no longer pay. Returns it, and how many are left."""
    best, chosen, k = -enough, NONE, 0
    while k < count:
        reduced = listed.cost[k] + potential[listed.source[k]] - potential[listed.sink[k]]
        if reduced >= -enough:
            count -= 1
            listed.arc[k], listed.cost[k] = listed.arc[count], listed.cost[count]
            listed.source[k], listed.sink[k] = listed.source[count], listed.sink[count]
            continue
        if reduced < best:
            best, chosen = reduced, k
        k += 1
    if chosen == NONE:
        return NONE, 0
    listed.cost[chosen] = 1e300
    return listed.arc[chosen], count


def _join(tree: SpanningTree, u: int, v: int) -> int:
    while u != v:
        if tree.depth[u] > tree.depth[v]:
            u = tree.parent[u]
        else:
            v = tree.parent[v]
    return u


def _tightest(tree: SpanningTree, u: int, join: int, along: float, amount: float) -> tuple[float, int]:
    """The most flow that fits the path from u up (`along` 1) or down to it (−1), and the node whose arc blocks.

    Of equally tight arcs the last one round the cycle leaves, which keeps the tree strongly feasible.
    """
    blocking = NONE
    while u != join:
        spare = tree.room[u] - tree.flow[u] if tree.upward[u] == along else tree.flow[u]
        if spare < amount or (along > 0 and spare == amount):
            amount, blocking = spare, u
        u = tree.parent[u]
    return amount, blocking


def _push(tree: SpanningTree, u: int, join: int, amount: float) -> None:
    while u != join:
        tree.flow[u] += tree.upward[u] * amount
        u = tree.parent[u]


def _move(tree: SpanningTree, u: int, parent: int) -> None:
    before, after = tree.previous_sibling[u], tree.next_sibling[u]
    if before == NONE:
        tree.child[tree.parent[u]] = after
    else:
        tree.next_sibling[before] = after
    if after != NONE:
        tree.previous_sibling[after] = before
    tree.parent[u], tree.previous_sibling[u], tree.next_sibling[u] = parent, NONE, tree.child[parent]
    if tree.child[parent] != NONE:
        tree.previous_sibling[tree.child[parent]] = u
    tree.child[parent] = u


def _rehang(
    tree: SpanningTree, u: int, last: int, parent: int, coupling: tuple[int, float, float, float, float]
) -> None:
    """Hang u from `parent` by a new arc, and turn the path from u up to `last` upside down."""
    while parent != last:
        above, old = tree.parent[u], (tree.arc[u], -tree.upward[u], tree.flow[u], tree.room[u], tree.price[u])
        _move(tree, u, parent)
        tree.arc[u], tree.upward[u], tree.flow[u], tree.room[u], tree.price[u] = coupling
        u, parent, coupling = above, u, old


def _refresh(tree: SpanningTree, top: int) -> int:
    """Bring depths and potentials up to date from `top` down. Returns the number of nodes."""
    u, count = top, 0
    while True:
        tree.potential[u] = tree.potential[tree.parent[u]] - tree.upward[u] * tree.price[u]
        tree.depth[u] = tree.depth[tree.parent[u]] + 1
        count += 1
        if tree.child[u] != NONE:
            u = tree.child[u]
            continue
        while u != top and tree.next_sibling[u] == NONE:
            u = tree.parent[u]
        if u == top:
            return count
        u = tree.next_sibling[u]


@kernel
def pivot(arcs: Arcs, tree: SpanningTree, listed: Shortlist, counters: Ints, enough: float, most: int) -> float:
    """Pivot until no arc is worth `enough`, or about `most` arcs and nodes have been visited."""
    count, top = 0, tree.child[tree.child.size - 1]
    while top != NONE:
        _refresh(tree, top)
        top = tree.next_sibling[top]
    while counters[PRICED] + counters[WALKED] < most:
        if count == 0:
            count = _shortlist(arcs, tree.potential, listed, counters, enough)
            if count == 0:
                return OPTIMAL
        counters[WALKED] += count
        a, count = _entering(tree.potential, listed, count, enough)
        if a == NONE:
            continue
        tail, head, state, room = (
            arcs.tail[a] + 0,
            arcs.head[a] + 0,
            arcs.state[a],
            arcs.capacity[a % arcs.capacity.size],
        )
        source, sink = (tail, head) if state > 0 else (head, tail)
        join = _join(tree, source, sink)
        amount, before = _tightest(tree, source, join, -1.0, room)
        amount, after = _tightest(tree, sink, join, 1.0, amount)
        if amount > 1e300:
            return UNBOUNDED
        if amount > 0.0:
            _push(tree, source, join, -amount)
            _push(tree, sink, join, amount)
        counters[PIVOTS] += 1
        if before == NONE and after == NONE:
            arcs.state[a] = -state
            continue
        leaving, inner, outer, along = (before, source, sink, -1.0) if after == NONE else (after, sink, source, 1.0)
        if tree.arc[leaving] != NONE:
            arcs.state[tree.arc[leaving]] = -along * tree.upward[leaving]
        arcs.state[a], upward = 0.0, 1.0 if inner == tail else -1.0
        _rehang(tree, inner, leaving, outer, (a, upward, amount if state > 0 else room - amount, room, arcs.cost[a]))
        counters[WALKED] += _refresh(tree, inner)
    return UNFINISHED


@kernel
def read_arcs(rows: FlatRows, first_node: int, factors: Floats, tail: Indices, head: Indices, ground: int) -> float:
    """Take each row, divided by a factor that is found here, as a node: 1 where an arc leaves, −1 where one arrives.

    Ends that no row has claimed stay at `ground`. Returns 0 if the rows are not those of a network.
    """
    for i in range(rows.starts.size - 1):
        begin, end, node = rows.starts[i], rows.starts[i + 1], first_node + i
        if begin == end:
            continue
        unit = factors[node] or abs(rows.values[begin])
        for entry in range(begin, begin if factors[node] else end):
            a = rows.columns[entry]
            if tail[a] != ground or head[a] != ground:
                unit = rows.values[entry] if tail[a] == ground else -rows.values[entry]
                break
        factors[node] = unit
        for entry in range(begin, end):
            a, value = rows.columns[entry], rows.values[entry]
            if value == unit and tail[a] == ground:
                tail[a] = node
            elif value == -unit and head[a] == ground:
                head[a] = node
            else:
                return 0.0
    return 1.0
