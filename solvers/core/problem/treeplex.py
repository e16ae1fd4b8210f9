"""Recognises the rows of a game tree in sequence form, and makes the two passes over it.

Each row is an information set: its sequences sum to their parent sequence, or at a root to a constant. Rows may come
in any order and at any scale.
"""

from dataclasses import dataclass
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Vec, full, largest
from saddled.solvers.numerics.linalg.compressed import by_rows

DEEPEST = 200
"""A pass takes a few array operations for each level, so a longer chain is left to the general repair."""


@dataclass(frozen=True)
class Level:
    """The information sets at one depth. Coordinates count within the tree's span."""

    rows: Vec
    """Their rows in the support term."""
    factors: Vec
    """Each row is its factor times (Σ sequences − parent − total)."""
    parents: Vec
    """The parent sequence of each; −1 at a root."""
    totals: Vec
    """What the sequences of a root sum to; 0 elsewhere."""
    starts: Vec
    """Where each set's sequences begin in `sequences`."""
    counts: Vec
    sequences: Vec


@dataclass(frozen=True)
class Treeplex:
    support: SupportTerm
    levels: tuple[Level, ...]
    """From the roots down."""

    def playable(self, z: Vec) -> Vec:
        """The realisation plan of the behaviour that `z`, a player's whole vector within its box, stands for."""
        z = z.copy()
        plan = z[self.support.span]
        for level in self.levels:
            weights = plan[level.sequences]
            weights[np.repeat(np.add.reduceat(weights, level.starts) <= 0, level.counts)] = 1.0
            reach = np.where(level.parents < 0, level.totals, plan[level.parents])
            shares = weights / np.repeat(np.add.reduceat(weights, level.starts), level.counts)
            plan[level.sequences] = shares * np.repeat(reach, level.counts)
        return z

    def best_multipliers(self, slope: Vec) -> Vec:
        """The rows' multipliers that prove the least value of slope·z over the tree, by backward induction."""
        costs, multipliers = np.append(slope[self.support.span], 0.0), np.empty(self.support.op.rows)
        for level in reversed(self.levels):
            values = np.minimum.reduceat(costs[level.sequences], level.starts)
            np.add.at(costs, level.parents, values)
            multipliers[level.rows] = -values / level.factors
        return multipliers


_FOUND: WeakKeyDictionary[Objective, list[Treeplex]] = WeakKeyDictionary()


def treeplexes(side: Objective) -> list[Treeplex]:
    """The equations of this side that are game trees, on coordinates that nothing else constrains."""
    if side not in _FOUND:
        _FOUND[side] = _recognised(side)
    return _FOUND[side]


def payoff_size(saddle: Saddle) -> float:
    """The mean size of the payoff under uniform play, in a game on two trees; else 0.

    The matrix of such a game has chance in its entries, so their size says little of the payoffs'.
    """
    if not (
        saddle.bilinear and saddle.x.supports and saddle.y.supports and treeplexes(saddle.x) and treeplexes(saddle.y)
    ):
        return 0.0
    x, y = (
        reduce(lambda z, tree: tree.playable(z), treeplexes(side), side.simple.project(np.zeros(side.dim)))
        for side in (saddle.x, saddle.y)
    )
    return sum(coupling.magnitude(x, y, 0.0) for coupling in saddle.couplings)


def _recognised(side: Objective) -> list[Treeplex]:
    constraints = [support for support in side.supports if support.is_constraint]
    spans = [*(support.span for support in constraints), *(block.span for block in side.simple.blocks)]
    found = []
    for support in constraints[:DEEPEST]:
        alone = sum(span.start < support.span.stop and support.span.start < span.stop for span in spans) == 1
        if alone and support.duals == "box" and largest(support.lower) == np.inf and (levels := _levels(side, support)):
            found.append(Treeplex(support, levels))
    return found


def _levels(side: Objective, support: SupportTerm) -> tuple[Level, ...]:
    lower, upper = (end[support.span] for end in side.simple.hull)
    reached: Vec = lower == upper
    if (lower < 0).any() or lower[~reached].any():
        return ()
    rows = by_rows(support.op.matrix)
    counts, offsets = np.diff(rows.indptr), full(support.offset, support.op.rows)
    if not counts.all() or rows.nnz > support.op.rows + support.op.cols:  # a child once, and one parent to a row
        return ()
    owner, columns = np.repeat(np.arange(counts.size), counts), rows.indices
    most, waiting, levels = np.where(reached, upper, 0.0), np.ones(counts.size, dtype=bool), list[Level]()
    while waiting.any() and len(levels) < DEEPEST:
        known = np.add.reduceat(reached[columns].astype(np.int64), rows.indptr[:-1])
        ready = waiting & (known == (offsets == 0))
        own, above = ready[owner] & ~reached[columns], ready[owner] & reached[columns]
        sizes = (counts - known)[ready]
        if not sizes.size or not sizes.all() or np.unique(columns[own]).size < sizes.sum():
            return ()
        starts, parents = np.cumsum(sizes) - sizes, np.full(sizes.size, -1)
        factors, inner = rows.data[own][starts], offsets[ready] == 0
        parents[inner], totals = columns[above], -offsets[ready] / factors
        if (rows.data[own] != np.repeat(factors, sizes)).any() or (rows.data[above] != -factors[inner]).any():
            return ()
        most[columns[own]] = np.repeat(np.where(inner, most[parents], totals), sizes)
        reached[columns[own]], waiting[ready] = True, False
        levels.append(Level(np.flatnonzero(ready), factors, parents, totals, starts, sizes, columns[own]))
    return () if waiting.any() or (most < 0).any() or (most > upper).any() else tuple(levels)
