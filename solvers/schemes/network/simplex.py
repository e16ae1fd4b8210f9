"""The primal network simplex method, from a tree of artificial arcs."""

from collections.abc import Generator
from math import gcd, sqrt

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec, full, is_zero, largest, least
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels import networks as kernel
from saddled.solvers.numerics.kernels.signature import indices
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Step, Steps, Task
from saddled.solvers.schemes.network.incidence import Network, networks

LISTED = 8
"""Blocks whose best arcs compete to enter."""
MOST_VISITS = 10**7
"""Of arcs and nodes in one call of the kernel, so that a cancel gets through."""
NOISE = 1e-12
"""A reduced cost this small, beside the costs, is rounding. Pivots on it could go round for ever."""
PIVOTS_PER_NODE = 15
GOLDEN = 0.618
"""Jumps of this share of the blocks spread the visits evenly."""


def network_of(task: Task) -> Network | None:
    for network in networks(task):
        terms = network.view.x.simple.terms
        if is_zero(terms.entropy) and least(terms.lower) > -np.inf:
            return network
    return None


def predicted_cost(task: Task) -> Cost:
    network = network_of(task)
    assert network is not None
    pivots, arcs = PIVOTS_PER_NODE * network.ground, network.tail.size
    return cost.vector_ops(200) + cost.compiled(pivots * sqrt(arcs), pivots * network.ground / 10)


def _arcs(network: Network) -> kernel.Arcs:
    """The flows above their lower bounds; and for each limit of a potential, an arc to or from the ground."""
    terms, (lowest, highest) = network.view.x.simple.terms, network.limits
    tail, head, prices, capacity = network.tail, network.head, network.cost, np.atleast_1d(terms.upper - terms.lower)
    out, into = np.flatnonzero(lowest > -np.inf), np.flatnonzero(highest < np.inf)
    if out.size or into.size:
        ground = np.full(out.size + into.size, network.ground)
        capacity = np.concatenate([np.broadcast_to(capacity, tail.size), np.full(ground.size, np.inf)])
        tail = indices(np.concatenate([tail, out, ground[out.size :]]))
        head = indices(np.concatenate([head, ground[: out.size], into]))
        prices = np.concatenate([prices, -lowest[out], highest[into]])
    return kernel.Arcs(tail, head, np.ascontiguousarray(prices), capacity, np.ones(tail.size))


def _supply(network: Network) -> Vec:
    supply, lower = np.append(network.supply, -network.supply.sum()), network.view.x.simple.terms.lower
    if not is_zero(lower):
        lower = full(lower, network.tail.size)
        supply += np.bincount(network.head, lower, supply.size) - np.bincount(network.tail, lower, supply.size)
    return supply


def _star(supply: Vec, prohibitive: float) -> kernel.SpanningTree:
    """Every node hangs from the root by an artificial arc, which carries its supply."""
    nodes, gives, none = supply.size, np.append(supply >= 0, True), kernel.NONE
    return kernel.SpanningTree(
        parent=np.append(np.full(nodes, nodes), none),
        arc=np.full(nodes + 1, none),
        upward=np.where(gives, 1.0, -1.0),
        flow=np.append(np.abs(supply), 0.0),
        room=np.full(nodes + 1, np.inf),
        price=np.where(gives, 0.0, prohibitive),
        potential=np.zeros(nodes + 1),
        depth=np.zeros(nodes + 1, dtype=np.int64),
        child=np.append(np.full(nodes, none), 0),
        next_sibling=np.append(np.arange(1, nodes), [none, none]),
        previous_sibling=np.append(np.arange(-1, nodes - 1), none),
    )


def _shortlist(arcs: int) -> kernel.Shortlist:
    block = int(sqrt(arcs) / 2) + 1
    blocks = -(-arcs // block)
    jump = next(k for k in range(int(GOLDEN * blocks), blocks + 2) if gcd(k, blocks) == 1)
    ends = np.empty((2, LISTED), dtype=np.uint32)
    return kernel.Shortlist(np.empty(LISTED, dtype=np.int64), ends[0], ends[1], np.empty(LISTED), block, jump)


def _pivots(arcs: kernel.Arcs, tree: kernel.SpanningTree, counters: Vec, enough: float) -> Generator[None, None, bool]:
    """True once the tree is optimal; false if a cycle pays without end."""
    listed = _shortlist(arcs.cost.size)
    while True:
        counters[[kernel.PRICED, kernel.WALKED]] = 0
        outcome = kernel.pivot(arcs, tree, listed, counters, enough, MOST_VISITS)
        charge(cost.compiled(2 * int(counters[kernel.PRICED]), 10 * int(counters[kernel.WALKED])))
        if outcome != kernel.UNFINISHED:
            return outcome == kernel.OPTIMAL
        yield None


def _potentials(network: Network, arcs: kernel.Arcs, tree: kernel.SpanningTree) -> Vec:
    """In a transport problem, the sinks' are lowered until no reduced cost is negative even after rounding."""
    potential, size = tree.potential[:-1], network.tail.size
    grounded = max(arcs.tail.max(), arcs.head.max()) == network.ground
    potential = potential - potential[-1 if grounded else 0]
    if network.grid is not None and least(arcs.capacity) == np.inf:
        sources, sinks, by_sink = network.grid
        prices = arcs.cost[:size].reshape(sinks.size, -1).T if by_sink else arcs.cost[:size].reshape(sources.size, -1)
        reach = (prices + potential[sources, None]).min(axis=0)
        potential[sinks] = np.minimum(potential[sinks], reach) - 64 * EPS * largest(potential)
    return np.asarray(potential)


def _flows(network: Network, arcs: kernel.Arcs, tree: kernel.SpanningTree) -> Vec:
    flows, real = np.zeros(arcs.cost.size), tree.arc != kernel.NONE
    if least(arcs.capacity) < np.inf:
        flows = np.where(arcs.state < 0, arcs.capacity, 0.0)
    flows[tree.arc[real]] = tree.flow[real]
    lower = network.view.x.simple.terms.lower
    return np.asarray(flows[: network.tail.size] if is_zero(lower) else flows[: network.tail.size] + lower)


def run(task: Task) -> Steps:
    """Where there is no saddle point it stalls, and leaves the proof to a scheme that finds rays."""
    network = network_of(task)
    assert network is not None
    task.oracles.enter("pivots")
    arcs, supply, counters = _arcs(network), _supply(network), np.zeros(4, dtype=np.int64)
    dearest = largest(arcs.cost) or 1.0
    prohibitive = 2 * dearest * supply.size
    tree = _star(supply, prohibitive)
    if not (yield from _pivots(arcs, tree, counters, NOISE * dearest + 8 * EPS * prohibitive)):
        return
    artificial = tree.arc == kernel.NONE
    if tree.price[artificial].any():  # left by rounding in the supplies, they would drown the potentials' digits
        tree.price[artificial], tree.room[artificial] = 0.0, tree.flow[artificial]
        yield from _pivots(arcs, tree, counters, NOISE * dearest * sqrt(supply.size))
    charge(cost.vector_ops(10, arcs.cost.size))
    flows, multipliers = _flows(network, arcs, tree), network.multipliers(_potentials(network, arcs, tree))
    yield Step(flows, multipliers, 0.0, iterations=max(int(counters[kernel.PIVOTS]), 1)).seen_from(network.view)
