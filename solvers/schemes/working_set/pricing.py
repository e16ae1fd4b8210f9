"""One player's working set: which coordinates it holds, and which are to join."""

from dataclasses import replace

import numpy as np

from saddled.solvers.core.oracles import Player
from saddled.solvers.core.problem.model import Objective
from saddled.solvers.core.prox.blocks import Sum
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, largest, most
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.working_set.restriction import Holding, Subset

FEWEST_JOINING = 30
GROWTH = 0.3
"""The share by which a larger set grows in one round."""
ROOM = 1e-9
"""A coordinate that is nearer to a bound, as a share of the largest, is on it."""
FIRST_REACH, REACH_GROWTH = 100.0, 10.0
"""Open ends are boxed in, since held coordinates may leave rows that cannot be met. The box grows when it binds."""


class Members:
    def __init__(self, player: Player, holding: Holding | None, z: Vec, slope: Vec) -> None:
        """The set begins from the best response to `slope`, where that is finite: most coordinates rest there."""
        self.player, self.holding, self.z = player, holding, z
        self.kept = np.full(player.dim, holding is None)
        self.reach = FIRST_REACH * max(largest(z), 1.0)
        if holding is not None and player.simple.bounded and not player.side.smooth:
            self.z = player.prox(z, slope, 0.0)

    def _rates(self, slope: Vec) -> tuple[Vec, Vec]:
        """The slope of the player's function as a coordinate rises, and as it falls; ∞ at a bound."""
        terms, z = self.player.simple.terms, self.z
        slope = slope + terms.quad * z - terms.pull
        up = np.where(z < terms.upper, slope + np.where(z >= terms.kink, terms.l1, -terms.l1), np.inf)
        down = np.where(z > terms.lower, -slope - np.where(z > terms.kink, terms.l1, -terms.l1), np.inf)
        for block in self.player.simple.blocks:
            assert isinstance(block, Sum)
            slack = block.at_most and z[block.span].sum() < (1 - ROOM) * block.total
            price = 0.0 if slack else self._price(block.span, down[block.span])
            up[block.span] -= price
            down[block.span] += price
        return up, down

    def _price(self, span: slice, down: Vec) -> float:
        """The multiplier of a sum: the slope of its members that are off their bounds, else the dearest one paid."""
        terms, z = self.player.simple.terms, self.z
        room = np.minimum(z - terms.lower, terms.upper - z)[span] * self.kept[span]
        if most(room) > ROOM * largest(z[span]):
            return -float(np.average(down[room > 0], weights=room[room > 0]))
        members = self.kept[span] & np.isfinite(down)
        return most(-down[members if members.any() else np.isfinite(down)])

    def grow(self, slope: Vec, *, anyway: bool = False) -> bool:
        """Take in the coordinates that are nearest to moving, if any outside wants to. True if the set has grown."""
        if self.holding is None:
            return False
        terms, z, (up, down) = self.player.simple.terms, self.z, self._rates(slope)
        charge(cost.vector_ops(30, z.size))
        resting = (z <= terms.lower) | (z >= terms.upper) | ((z == terms.kink) & (np.asarray(terms.l1) > 0))
        before, margins = int(self.kept.sum()), np.minimum(up, down)
        self.kept |= ~resting | ((z != 0) & self.holding.at_zero)
        outside = np.flatnonzero(~self.kept & np.isfinite(margins))
        if outside.size and (anyway or not before or margins[outside].min() < 0):
            count = min(int(max(FEWEST_JOINING, GROWTH * before)), outside.size)
            self.kept[outside[np.argpartition(margins[outside], count - 1)[:count]]] = True
        return int(self.kept.sum()) > before

    def selection(self) -> Subset:
        return Subset(np.flatnonzero(self.kept), self.z)

    def boxed(self, side: Objective) -> Objective:
        simple = side.simple
        if simple.coercive or side.differentiable:
            return side
        lower, upper = (
            np.where(ends, sign * self.reach, sign * np.inf)
            for ends, sign in zip(simple.open_ends, (-1, 1), strict=True)
        )
        return replace(side, simple=simple.within(lower, upper))

    def move(self, z: Vec) -> bool:
        """True if the box has grown."""
        simple, self.z = self.player.simple, z
        binds = not simple.coercive and largest(z[np.logical_or(*simple.open_ends)]) >= self.reach / 2
        self.reach *= REACH_GROWTH if binds else 1.0
        return binds
