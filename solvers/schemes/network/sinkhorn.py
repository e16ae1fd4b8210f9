"""Sinkhorn's scaling for transport with an entropy, sped up by Anderson's extrapolation.

The plan is diag(u) K diag(v). The sources' factors u are always exact for v, which leaves a fixed point in ln v.
Factors that grow large are absorbed into K, so no weight of the entropy is too small.
"""

from collections import deque
from dataclasses import dataclass
from math import sqrt

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, is_zero, largest, least
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Step, Steps, Task
from saddled.solvers.schemes.network.incidence import Network, networks

MEMORY = 12
"""Past steps that the extrapolation combines."""
ABSORBED = 50.0
"""The largest |ln v| that is kept out of K. Products of such factors are far from overflow."""
SHARPEST_START = 1000.0
"""If the costs span more than this many times the weight, the weight starts higher and is lowered in stages."""
STAGE, STAGE_ERROR = 4.0, 0.02
"""By what factor, and at what share of misplaced mass."""
OFFER_EVERY = 400
"""Steps after which the plan is offered in any case. Writing it out and checking it costs about thirty."""
NEGLIGIBLE = -600.0
"""Exponents are kept above this, since subnormal numbers make every product slow."""


def _sides(network: Network) -> tuple[Vec, Vec]:
    if network.grid is not None:
        return network.grid[:2]
    return np.flatnonzero(np.bincount(network.tail)), np.flatnonzero(np.bincount(network.head))


def network_of(task: Task) -> Network | None:
    if all(is_zero(player.simple.terms.entropy) for player in (task.oracles.x, task.oracles.y)):
        return None
    for network in networks(task):
        terms = network.view.x.simple.terms
        even = not isinstance(terms.entropy, np.ndarray) and terms.entropy > 0
        if even and is_zero(terms.lower) and not terms.has_upper:
            sources, sinks = _sides(network)
            nodes, supply = np.concatenate([sources, sinks]), network.supply
            two_sided = np.unique(nodes).size == nodes.size and nodes.max() < network.ground
            fixed = two_sided and all(np.isinf(limit[nodes]).all() for limit in network.limits)
            if fixed and least(supply[sources]) >= 0 <= least(-supply[sinks]) and supply[sources].any():
                return network
    return None


def _step_cost(network: Network) -> Cost:
    arcs = network.tail.size
    product = cost.dense_product(arcs) if network.grid else cost.sparse_product(arcs, network.ground)
    return 2 * product + cost.vector_ops(40, network.ground)


def predicted_cost(task: Task) -> Cost:
    network = network_of(task)
    assert network is not None
    sharpness = largest(network.cost) / float(network.view.x.simple.terms.entropy)
    steps = task.digits * (1 + sqrt(sharpness) / 5)
    return steps * _step_cost(network) + 4 * cost.transcendental(network.tail.size)


class Gibbs:
    """The matrix K, with ln Kᵢⱼ = (sinkⱼ − sourceᵢ − costᵢⱼ)/weight − 1 for the potentials absorbed so far."""

    def __init__(self, network: Network) -> None:
        self.network, (self.sources, self.sinks) = network, _sides(network)
        self.potential, self.shape = np.zeros(network.ground), (self.sources.size, self.sinks.size)
        self.matrix: Mat = None
        if network.grid is None:
            self._ends = np.searchsorted(self.sources, network.tail), np.searchsorted(self.sinks, network.head)

    def rebuild(self, weight: float, *, centred: bool) -> None:
        """The largest entry of each row becomes 1; if `centred`, that of each column too."""
        network, potential = self.network, self.potential
        charge(cost.transcendental(network.tail.size) + cost.vector_ops(6, network.tail.size))
        if network.grid is None:
            gains = potential[network.head] - network.cost
            potential[self.sources] = best = _maxima(self._ends[0], gains, self.shape[0])
            gains -= best[self._ends[0]]
            if centred:
                potential[self.sinks] -= (best := _maxima(self._ends[1], gains, self.shape[1]))
                gains -= best[self._ends[1]]
        else:
            prices = network.cost.reshape(self.shape[::-1]).T if network.grid[2] else network.cost.reshape(self.shape)
            gains = potential[self.sinks] - prices
            potential[self.sources] = best = gains.max(axis=1)
            gains -= best[:, None]
            if centred:
                potential[self.sinks] -= (best := gains.max(axis=0))
                gains -= best
        potential[self.sources] -= weight
        gains *= 1 / weight
        self.entries = np.exp(np.maximum(gains, NEGLIGIBLE, out=gains), out=gains)
        self.matrix = self.entries if network.grid else sp.csr_array((self.entries, self._ends), shape=self.shape)

    def flows(self, u: Vec, v: Vec, given: Vec, wanted: Vec) -> Vec:
        """Where all pairs have arcs, rounded onto the marginals (Altschuler, Weed and Rigollet 2017)."""
        if self.network.grid is None:
            return np.asarray(u[self._ends[0]] * self.entries * v[self._ends[1]])
        charge(cost.vector_ops(6, self.entries.size))
        arriving = v * (u @ self.matrix)
        v = v * np.fmin(wanted / arriving, 1.0)
        short = np.maximum(given - u * (self.matrix @ v), 0.0), np.maximum(wanted - arriving, 0.0)
        plan = self.matrix * v
        plan *= u[:, None]
        if (missing := float(short[1].sum())) > 0:
            plan += np.outer(short[0], short[1] / missing)
        return np.asarray((plan.T if self.network.grid[2] else plan).ravel())


def _maxima(groups: Vec, values: Vec, size: int) -> Vec:
    found = np.full(size, -np.inf)
    np.maximum.at(found, groups, values)
    return found


@dataclass(frozen=True)
class Scaling:
    log_v: Vec
    u: Vec
    step: Vec
    """To the next ln v of the plain iteration."""
    dual: float
    """Up to a constant and the weight. Plain steps raise it."""
    misplaced: float


def _scaling(matrix: Mat, log_v: Vec, given: Vec, wanted: Vec) -> Scaling:
    v = np.exp(log_v)
    sums = matrix @ v
    u = given / sums
    arriving = v * (u @ matrix)
    step = np.log(wanted / arriving).clip(-ABSORBED, ABSORBED)
    return Scaling(log_v, u, step, float(wanted @ log_v - given @ np.log(sums)), float(np.abs(arriving - wanted).sum()))


def _extrapolated(past: deque[Scaling], root: Vec) -> Vec:
    """The mix of the past points whose step, weighed by the sinks' masses, would be shortest; then that step."""
    steps, points = np.array([at.step for at in past]), np.array([at.log_v for at in past])
    changes = np.diff(steps, axis=0) * root
    gram = changes @ changes.T
    gram[np.diag_indices(len(gram))] *= 1 + 1e-8
    mix = np.linalg.solve(gram + 1e-300 * np.eye(len(gram)), changes @ (root * steps[-1]))
    return np.asarray(points[-1] + steps[-1] - mix @ np.diff(points + steps, axis=0))


def run(task: Task) -> Steps:
    network = network_of(task)
    assert network is not None
    view, gibbs, final = network.view, Gibbs(network), float(network.view.x.simple.terms.entropy)
    view.enter("scaling")
    given, wanted = network.supply[gibbs.sources], -network.supply[gibbs.sinks]
    mass, spread = float(given.sum()), float(np.ptp(network.cost))
    gives, takes = given > 0, wanted > 0
    given, wanted = (np.maximum(masses, 1e-30 * mass) for masses in (given, wanted * (mass / wanted.sum())))
    weight, past, count = max(final, spread / SHARPEST_START), deque[Scaling](maxlen=MEMORY + 1), 0
    offered, root = np.inf, np.sqrt(wanted)

    def evaluate(log_v: Vec) -> Scaling:
        charge(_step_cost(network))
        view.count_gradient(view.x)
        view.count_gradient(view.y)
        view.x.count_prox()
        return _scaling(gibbs.matrix, log_v, given, wanted)

    while True:
        if not past:
            gibbs.rebuild(weight, centred=gibbs.matrix is None)
            past.append(evaluate(np.zeros(wanted.size)))
        last, count = past[-1], count + 1
        at = evaluate(_extrapolated(past, root) if len(past) > 1 else last.log_v + last.step)
        if not at.dual >= last.dual - 1e-14 * mass * (1 + largest(last.log_v)):
            at = evaluate(last.log_v + last.step)
            for _ in range(len(past) // 2):
                past.popleft()
        past.append(at)
        gap = at.misplaced * (largest(at.log_v) * weight + float(network.cost[:: 1 + network.cost.size // 99].std()))
        if weight == final and (gap <= min(task.target, offered / 4) or count >= OFFER_EVERY):
            potential, offered = gibbs.potential.copy(), min(gap, offered)
            potential[gibbs.sources] -= weight * np.log(at.u)
            potential[gibbs.sinks] += weight * at.log_v
            flows = gibbs.flows(at.u * gives, np.exp(at.log_v) * takes, given * gives, wanted * takes)
            yield Step(flows, network.multipliers(potential), 0.0, iterations=count).seen_from(view)
            count = 0
        else:
            yield None
        if (staged := weight > final and at.misplaced < STAGE_ERROR * mass) or largest(at.log_v) > ABSORBED:
            gibbs.potential[gibbs.sinks] += weight * at.log_v
            weight = max(final, weight / STAGE) if staged else weight
            past.clear()
