"""Cuts in both variables at once, for oracles whose gradients jump (Nemirovski, Onn and Rothblum, 2010).

The players' slopes form a monotone operator F, so every saddle point z has F(u)·(z − u) ≤ 0. No inner problem is solved
and no value is asked. The combination of cuts that is highest over the domain is an accuracy certificate.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from saddled.solvers.bounds.verdict import Mixture
from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.schemes.base import Inner, Step, Steps, Task
from saddled.solvers.schemes.cutting.outer_function import own_slope
from saddled.solvers.schemes.cutting.region import Box, Region
from saddled.solvers.schemes.cutting.roles import LARGEST
from saddled.solvers.schemes.cutting.rounds import PROGRESS, RESTARTS
from saddled.solvers.schemes.cutting.search import Localiser, Reply, Search

GUESSED_REACH = 100.0
"""An open end with no modulus is put this many times the start's size away. The certificate does not rely on it."""


def applies(o: Oracles) -> bool:
    small = o.x.dim + o.y.dim <= LARGEST
    return o.transcript is not None and small and o.x.simple.elementary and o.y.simple.elementary


def _both_domains(o: Oracles) -> Proximable:
    x, y, n = o.x.simple.domain, o.y.simple.domain, o.x.dim
    lower, upper = (np.concatenate(ends) for ends in zip(x.hull, y.hull, strict=True))
    moved = [replace(block, span=slice(n + block.span.start, n + block.span.stop)) for block in y.blocks]
    return Proximable(n + y.dim, Separable(lower=lower, upper=upper), (*x.blocks, *moved))


def _slopes(o: Oracles, z: Vec) -> Vec:
    x, y = z[: o.x.dim], z[o.x.dim :]
    return np.concatenate([own_slope(o, x, y), own_slope(o.swapped(), y, x)])


def _enclosure(o: Oracles, region: Region, start: Vec) -> Box:
    pull = norm(_slopes(o, start))

    def reach(player: Player) -> Vec:
        modulus = (player.mu * min(mu for mu in (o.x.mu, o.y.mu) if mu)) ** 0.5 if player.mu else 0.0
        return np.full(player.dim, 2 * pull / modulus if modulus and pull else GUESSED_REACH * max(norm(start), 1.0))

    centre, radii = region.coordinates(start), region.coordinates(np.concatenate([reach(o.x), reach(o.y)]))
    lower, upper = region.box.lower, region.box.upper
    return Box(np.where(np.isinf(lower), centre - radii, lower), np.where(np.isinf(upper), centre + radii, upper))


def run(task: Task, localiser: Callable[[Search], Localiser]) -> Steps:
    o, n = task.oracles, task.x.size
    assert o.transcript is not None
    o.transcript.scrutiny.tolerated = {"x", "y"}
    o.enter("cuts")
    task.note("A gradient jumps, so x and y are localised together, by cuts from both players' subgradients.")

    def reply(z: Vec, accuracy: float) -> Inner[Reply]:
        yield from ()
        return Reply(0.0, _slopes(o, z), 0.0, z, z)

    region = Region(_both_domains(o))
    search = Search(region, reply, n + task.y.size)
    if not region.box.finite:
        search.bundle.confine(_enclosure(o, region, np.concatenate([task.x, task.y])))
    method, record, idle, restarts = localiser(search), inf, 0, 0
    while restarts <= RESTARTS:
        alive, idle = (yield from method.advance()), idle + 1
        if search.upper < inf:
            aggregate = search.aggregate(search.box)
            mean, gap = aggregate.response(), max(-aggregate.lowest, 0.0)
            search.best = search.best._replace(point=region.coordinates(mean))  # which decides what cuts are kept
            weights, points = (np.array(column) for column in zip(*aggregate.parts, strict=True))
            yield Step(mean[:n], mean[n:], gap, sharp=True, mixture=Mixture(weights, points[:, :n], points[:, n:]))
            if gap < PROGRESS * record:
                record, idle, restarts = gap, 0, 0
        if not alive or idle > method.patience:
            method, idle, restarts = localiser(search), 0, restarts + 1
