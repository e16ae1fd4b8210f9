"""Nonsmooth terms of an affine map, each the maximum of u·(Az + offset) over a simple set of duals u.

Any u in that set gives a linear minorant. So a scheme may treat u as a variable of the other player, and the
certificate may take any u as a witness once it has put it into the set.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from saddled.solvers.core.prox.blocks import Balls, Block, Grouping, Simplices
from saddled.solvers.core.prox.blocks.grouping import column
from saddled.solvers.core.terms import provenance
from saddled.solvers.core.terms.mixing import Mixing
from saddled.solvers.core.terms.smooth import along_ray
from saddled.solvers.numerics.arrays import Spread, Vec, largest, part, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator


@dataclass(frozen=True, eq=False)
class SupportTerm:
    """The duals lie in the box [lower, upper], or in the simplex or the Euclidean ball of size `upper`.

    A box with infinite ends stands for rows of a polyhedron: [0, ∞) for Az + offset ≤ 0, (−∞, ∞) for equations.
    The sets of matrices are those of a `SpectralSupport`, and cones those of a `ConeSupport`.
    """

    name: str
    span: slice
    op: Operator
    offset: Spread
    duals: Literal["box", "simplex", "ball", "spectraplex", "spectral ball", "nuclear ball", "cone"]
    lower: Spread
    upper: Spread
    grouping: Grouping | None = None
    """Gives each group of rows a simplex or a ball of its own. `upper` may then differ by group."""
    trace: provenance.Trace = field(default=provenance.untraced, kw_only=True)

    @property
    def groups(self) -> Grouping:
        return self.grouping or Grouping(1, self.op.rows)

    @property
    def outputs(self) -> int:
        """The number of `values`."""
        return self.op.rows if self.duals == "box" else self.groups.count

    @property
    def is_constraint(self) -> bool:
        return largest(self.upper) == np.inf

    def residual(self, z: Vec) -> Vec:
        image = self.op.mul(z[self.span])
        image += self.offset
        return image

    def values(self, residual: Vec) -> Vec:
        """The value row by row for a box, else group by group. A constraint's is 0."""
        if self.duals == "simplex":
            return np.asarray(self.upper * self.groups.rows(residual).max(axis=1))
        if self.duals == "ball":
            return np.asarray(self.upper * self.groups.lengths(residual))
        if self.is_constraint:
            return np.zeros(residual.size)
        return np.asarray(np.maximum(self.lower * residual, self.upper * residual))

    def violations(self, residual: Vec) -> Vec:
        """By how much each row of a constraint fails."""
        return np.asarray(np.abs(residual) if largest(self.lower) else np.maximum(residual, 0))

    def sizes(self, z: Vec) -> Vec:
        """Of the terms that sum to each row's residual."""
        return np.asarray(self.op.abs_mul(z[self.span]) + np.abs(self.offset))

    def complementarity(self, u: Vec, residual: Vec) -> float:
        """Of a constraint."""
        return float(np.abs(u) @ np.abs(residual))

    def witness(self, u: Vec, factor: Spread = 1.0) -> Vec:
        """A point of `factor` times the set of duals, near `u`."""
        if self.duals == "box":
            return np.asarray(np.minimum(np.maximum(u, factor * self.lower), factor * self.upper))
        size, groups = factor * self.upper, self.groups
        if self.duals == "ball":
            lengths = groups.lengths(u)
            shrink = np.divide(size, lengths, out=np.ones(groups.count), where=lengths > size)
            return u if shrink.min() == 1 else groups.flat(groups.rows(u) * shrink[:, None])
        rows = np.maximum(groups.rows(u), 0)
        rows[rows.sum(axis=1) == 0] = 1.0
        return groups.flat(rows * (size / rows.sum(axis=1))[:, None])

    def nearest(self, u: Vec, factor: Spread = 1.0) -> Vec:
        """The witness that is nearest to `u`."""
        if self.duals != "simplex" or not np.all(factor * self.upper > 0):
            return self.witness(u, factor)
        return Simplices(slice(0, u.size), self.groups, factor * self.upper).project(u)

    def touching(self, residual: Vec) -> Vec:
        """The duals whose plane touches the support term at this residual."""
        if self.duals == "box":
            return np.asarray(np.where(residual > 0, self.upper, self.lower))
        groups, rows = self.groups, self.groups.rows(residual)
        if self.duals == "ball":
            lengths = groups.lengths(residual)
            return groups.flat(rows * (self.upper / np.where(lengths > 0, lengths, 1.0))[:, None])
        return groups.flat(np.where(np.arange(groups.size) == rows.argmax(axis=1)[:, None], column(self.upper), 0.0))

    def dual_set(self, span: slice) -> tuple[Spread, Spread, list[Block]]:
        """The bounds and the blocks that keep the coordinates `span` among the duals."""
        if self.duals == "box":
            return self.lower, self.upper, []
        if self.duals == "simplex":
            return 0.0, np.inf, Simplices(span, self.groups, self.upper).listed()
        return -np.inf, np.inf, Balls(span, self.groups, 0.0, self.upper).listed()

    def strided(self) -> "SupportTerm":
        """The same support term with the first rows of all groups first, then their second rows, and so on."""
        if (groups := self.groups).strided or groups.count == 1:
            return self
        order = groups.rows(np.arange(self.op.rows)).T.ravel()
        op = maps.settle(maps.compose(maps.take(order, order.size), self.op))
        offset, trace = part(self.offset, order), provenance.picked(self.trace, order, order.size)
        return replace(self, op=op, offset=offset, grouping=replace(groups, strided=True), trace=trace)

    def slopes(self, u: Vec, factor: Spread = 1.0) -> Iterable[provenance.Traced]:
        """Those of what the caller wrote, for duals within `factor` times their set."""
        hinged = self.duals == "box" and not self.is_constraint
        return self.trace(np.array([u, factor * (self.lower + self.upper) - u if hinged else np.zeros(u.size)]))

    def growth(self, direction: Vec) -> Vec:
        """`values` in the limit along a ray, per unit of its length."""
        image = along_ray(self.op, direction[self.span])
        return np.where(self.violations(image) > 0, np.inf, 0.0) if self.is_constraint else self.values(image)

    def data_size(self, reach: float) -> float:
        if self.is_constraint:
            return 0.0
        dual = max(largest(self.lower), largest(self.upper)) * self.outputs
        return dual * max(self.op.largest * reach, largest(self.offset))


@dataclass(frozen=True, eq=False)
class WeightedSupport:
    """A support term in x times entries of y: one for each of its values, one for all, or as `mixer` has it."""

    support: SupportTerm
    rows: slice
    mixer: Operator | None = None
    """From the support term's values to the rows. It has no negative entry."""

    def __post_init__(self) -> None:
        groups = self.support.groups
        assert self.support.duals != "ball" or groups.strided or groups.count == 1, "lifting needs `kink.strided()`"

    @property
    def by_row(self) -> bool:
        return width(self.rows) > 1 or self.mixer is not None

    def collect(self, values: Vec) -> Vec:
        """From the support term's values, its share of g(x) on `rows`."""
        return Mixing(self.mixer).mixed(values) if self.by_row else values.sum(keepdims=True)

    def factor(self, y: Vec) -> Spread:
        """The weight of each value."""
        if self.by_row:
            return Mixing(self.mixer).weights(np.maximum(y[self.rows], 0))
        return max(float(y[self.rows.start]), 0.0)

    @property
    def factors(self) -> Operator:
        """`factor` as a map of the rows."""
        if self.mixer is not None:
            return self.mixer.T
        size = self.support.outputs
        return maps.identity(size) if self.by_row else maps.take(np.zeros(size, dtype=np.intp), 1)

    def planes(self, y: Vec, residual: Vec) -> Vec:
        """The duals that touch the support term under these weights."""
        support, factor = self.support, self.factor(y)
        return np.asarray(
            (factor if support.duals == "box" else support.groups.spread(factor)) * support.touching(residual)
        )
