"""The prox-functions in which one player's steps are measured."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saddled.solvers.core.oracles import Player
from saddled.solvers.core.prox.blocks import Simplices, Sum
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Spread, Vec, compact, width
from saddled.solvers.numerics.work import charge

FLOOR = 1e-30
"""An entry counts as at least this, so that one that has underflowed can grow again."""
INTERIOR = 1e-3
"""The share of a simplex's total that is spread over a start, as steps cannot move an entry that is 0."""


@dataclass
class Euclidean:
    """V(z, u) = Σ weight (u − z)²/2."""

    player: Player
    weight: Spread = 1.0

    def start(self, z: Vec) -> Vec:
        return z

    def prox(self, z: Vec, slope: Vec, scale: float) -> Vec:
        """The minimiser of the player's simple part + slope·u + scale·V(z, u)."""
        return self.player.prox(z, slope, scale * self.weight)

    def square(self, z: Vec, u: Vec) -> float:
        """At most 2V(z, u)."""
        move = u - z
        return float(
            (self.weight * move) @ move if isinstance(self.weight, np.ndarray) else self.weight * (move @ move)
        )

    def dual_square(self, change: Vec) -> float:
        """Of a difference of gradients, in the dual of a norm in which V is strongly convex."""
        if isinstance(self.weight, np.ndarray):
            return float((change / self.weight) @ change)
        return float(change @ change) / float(self.weight)


def has_simplex(player: Player) -> bool:
    return any(isinstance(block, Sum | Simplices) for block in player.simple.blocks)


class RelativeEntropy(Euclidean):
    """V(z, u) = Σ u ln(u/z) − u + z on the player's simplices, and Euclidean elsewhere."""

    @cached_property
    def _simplices(self) -> tuple[Vec, Vec, Vec, Vec]:
        """Their coordinates, simplex after simplex; where each begins; its total; and whether that is only a cap."""
        index, sizes, totals, capped = [], [], [], []
        for block in self.player.simple.blocks:
            if isinstance(block, Sum | Simplices):
                members = np.arange(block.span.start, block.span.stop)
                rows = (
                    block.grouping.rows(members)
                    if isinstance(block, Simplices)
                    else members.reshape(1, width(block.span))
                )
                index.append(rows.ravel())
                sizes += [rows.shape[1]] * len(rows)
                totals.append(np.broadcast_to(block.total, len(rows)))
                capped += [block.at_most] * len(rows)
        return np.concatenate(index), np.cumsum(sizes) - sizes, np.concatenate(totals), np.array(capped)

    @cached_property
    def _mask(self) -> Spread:
        return compact(np.bincount(self._simplices[0], minlength=self.player.dim).astype(np.float64))

    def _minimiser(self, simple: Proximable, z: Vec, slope: Spread, scale: float) -> Vec:
        entropy = scale * self._mask
        entropic = replace(simple, terms=replace(simple.terms, entropy=simple.terms.entropy + entropy))
        charge(self.player.prox_cost + cost.transcendental(2 * z.size))
        return entropic.prox(z, slope - entropy * (np.log(np.maximum(z, FLOOR)) + 1), (scale - entropy) * self.weight)

    def start(self, z: Vec) -> Vec:
        return self._minimiser(
            self.player.simple.domain, z + INTERIOR * self._mask * (np.abs(z).mean() or 1.0), 0.0, 1.0
        )

    def prox(self, z: Vec, slope: Vec, scale: float) -> Vec:
        self.player.count_prox()
        return self._minimiser(self.player.simple, z, slope, scale)

    def square(self, z: Vec, u: Vec) -> float:
        move = u - z
        weights = self._mask / np.maximum(np.maximum(z, u), FLOOR) + (1 - self._mask) * self.weight
        return float((weights * move) @ move)

    def dual_square(self, change: Vec) -> float:
        """By Pinsker's inequality. A change that is the same throughout a simplex moves nothing."""
        index, starts, totals, capped = self._simplices
        low, high = np.minimum.reduceat(change[index], starts), np.maximum.reduceat(change[index], starts)
        reach = np.where(capped, np.maximum(high, -low), (high - low) / 2)
        return float(totals @ reach**2) + super().dual_square((1 - self._mask) * change)
