"""Lays a game out for the passes over its trees."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.problem.treeplex import Treeplex, treeplexes
from saddled.solvers.core.prox.blocks import Sum
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics.arrays import Mat, Vec, full, is_zero, width
from saddled.solvers.numerics.kernels.signature import indices, rows_of
from saddled.solvers.numerics.kernels.trees import DecisionTree
from saddled.solvers.numerics.linalg.maps import matrix_of


@dataclass(frozen=True)
class Decisions:
    """Some at one depth: each splits its parent coordinate, or at a root (parent −1) its total, among its own."""

    parents: Vec
    totals: Vec
    starts: Vec
    counts: Vec
    coordinates: Vec


def _of_trees(trees: list[Treeplex]) -> Iterator[Decisions]:
    for tree in trees:
        shift = tree.support.span.start
        for level in tree.levels:
            parents = np.where(level.parents < 0, -1, level.parents + shift)
            yield Decisions(parents, level.totals, level.starts, level.counts, level.sequences + shift)


def decisions_of(side: Objective) -> list[Decisions] | None:
    """From the roots down, if the player pays linear terms only and chooses from game trees and simplices."""
    simple, terms = side.simple, side.simple.terms
    if side.differentiable or not (terms.is_quadratic and is_zero(terms.quad)):
        return None
    if len(trees := treeplexes(side)) < len(side.supports):
        return None
    found, (lower, upper) = list(_of_trees(trees)), simple.hull
    for block in simple.blocks:
        if (
            type(block) is not Sum
            or block.at_most
            or lower[block.span].any()
            or (upper[block.span] < block.total).any()
        ):
            return None
        root, total, first, count = (np.array([value]) for value in (-1, block.total, 0, width(block.span)))
        found.append(Decisions(root, total, first, count, np.arange(block.span.start, block.span.stop)))
    chosen = sum(decisions.coordinates.size for decisions in found)
    return found if chosen + np.count_nonzero(lower == upper) == side.dim else None


class Strategies:
    """One player's coordinates as multiples of sequences. A decision with one action adds no sequence."""

    def __init__(self, side: Objective, levels: list[Decisions]) -> None:
        self.sequence = np.zeros(side.dim + 1, dtype=np.int64)
        """Of each coordinate, and of one more that is always 1."""
        self.factor = np.append(side.simple.hull[0], 1.0)
        self.size, self.groups, self.parents = 1, list[tuple[int, int, int]](), [np.zeros(1, dtype=np.int64)]
        for level in levels:
            factors = np.where(level.parents < 0, level.totals, self.factor[level.parents])
            self.factor[level.coordinates] = np.repeat(factors, level.counts)
            for actions in np.unique(level.counts).tolist():
                alike = level.counts == actions
                own = level.coordinates[level.starts[alike] + np.arange(actions)[:, None]]
                self._add(own, self.sequence[level.parents[alike]])

    def _add(self, own: Vec, parents: Vec) -> None:
        actions, count = own.shape
        if actions == 1:
            self.sequence[own[0]] = parents
            return
        self.sequence[own] = self.size + np.arange(own.size).reshape(own.shape)
        self.groups.append((self.size, count, actions))
        self.parents.append(np.tile(parents, actions))
        self.size += own.size

    def tree(self, payoffs: Mat) -> DecisionTree:
        first, count, actions = np.array(self.groups[::-1], dtype=np.int64).reshape(-1, 3).T.copy()
        return DecisionTree(first, count, actions, indices(np.concatenate(self.parents)), rows_of(payoffs))

    def uniform(self) -> tuple[Vec, Vec]:
        """The behaviour that takes all actions alike, and its plan."""
        behaviour, plan = np.ones(self.size), np.ones(self.size)
        for (first, count, actions), parents in zip(self.groups, self.parents[1:], strict=True):
            own = slice(first, first + count * actions)
            behaviour[own], plan[own] = 1 / actions, plan[parents] / actions
        return behaviour, plan

    def point(self, plan: Vec, dim: int) -> Vec:
        """In the lifted variable. The certificate finds the rows' multipliers itself."""
        z = np.zeros(dim)
        z[: self.factor.size - 1] = (self.factor * plan[self.sequence])[:-1]
        return z


def losses(saddle: Saddle, x: Strategies, y: Strategies) -> Mat:
    """S, up to a constant, as a matrix from the sequences of x to those of y."""
    n, m = saddle.x.dim, saddle.y.dim
    triples = [
        (
            np.full(side.dim, m) if sign > 0 else own,
            own if sign > 0 else np.full(side.dim, n),
            sign * full(linear, side.dim),
        )
        for side, sign in ((saddle.x, 1.0), (saddle.y, -1.0))
        for own, linear in [(np.arange(side.dim), side.simple.terms.linear)]
        if not is_zero(linear)
    ]
    for coupling in saddle.couplings:
        assert isinstance(coupling, Bilinear)
        entries = sp.coo_array(matrix_of(coupling.op))
        triples.append((entries.row + coupling.rows.start, entries.col + coupling.cols.start, entries.data))
    i, j, values = (np.concatenate(part) for part in zip(*triples, strict=True))
    values = values * y.factor[i] * x.factor[j]
    return sp.csr_array((values, (indices(y.sequence)[i], indices(x.sequence)[j])), shape=(y.size, x.size))
