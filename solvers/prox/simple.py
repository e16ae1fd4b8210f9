"""The prox-friendly part of one player's objective, its domain included."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers import cost
from solvers.arrays import Spread, Vec, compact, full, is_zero, least, most, part, width
from solvers.cost import Cost
from solvers.prox.separable import Separable
from solvers.prox.ties import CutSimplex, Groups, Power, Simplices, Sum, Tie
from solvers.prox.ties.batching import batched

ROUNDING = 1e-14
"""What a sum or a length may be off by, in proportion, after an exact prox."""
NARROWEST = 1e-100
"""Stands for an upper bound of 0, so that an entropy's curvature there, and its square, stay finite."""


@dataclass(frozen=True, eq=False)
class Simple:
    """Separable terms in a box, plus a constant, plus ties on blocks that do not overlap."""

    dim: int
    terms: Separable
    ties: tuple[Tie, ...] = ()
    constant: float = 0.0

    @cached_property
    def _batches(self) -> list[tuple[slice | Vec, Tie]]:
        return batched(self.ties)

    @cached_property
    def _blocks(self) -> list[tuple[slice | Vec, Tie, Separable]]:
        return [(where, tie, tie.restrict(self.terms.on(where))) for where, tie in self._batches]

    @cached_property
    def _is_one_block(self) -> bool:
        return len(self._batches) == 1 and isinstance(where := self._batches[0][0], slice) and width(where) == self.dim

    @cached_property
    def elementary(self) -> bool:
        return all(tie.elementary for tie in self.ties)

    @property
    def blocks(self) -> int:
        """The number of tied blocks."""
        return sum(tie.grouping.count if isinstance(tie, Groups) else 1 for tie in self.ties)

    @property
    def has_barrier(self) -> bool:
        """Whether all its ties have pieces, as an interior-point method needs."""
        return all((isinstance(tie, Groups) and not tie.grouping.strided) or tie.pieces() for tie in self.ties)

    @cached_property
    def unbatched(self) -> "Simple":
        """The same function in its ties' pieces. They may overlap, and then it has no prox."""
        split = [tie.pieces() or [tie] for tie in self.ties]
        return self if self.elementary else replace(self, ties=tuple(tie for ties in split for tie in ties))

    @cached_property
    def domain(self) -> "Simple":
        """The indicator of the domain alone."""
        return Simple(self.dim, self.terms.box, tuple(tie for tie in self.ties if tie.is_constraint))

    @cached_property
    def ends(self) -> tuple[Spread, Spread]:
        """A box that holds the domain."""
        if not self.ties:
            return self.terms.lower, self.terms.upper
        if self._is_one_block:
            lower, upper = self._batches[0][1].hull()
        else:
            lower, upper = np.full(self.dim, -np.inf), np.full(self.dim, np.inf)
            for where, tie in self._batches:
                lower[where], upper[where] = tie.hull()
        return np.maximum(lower, self.terms.lower), np.minimum(upper, self.terms.upper)

    @cached_property
    def hull(self) -> tuple[Vec, Vec]:
        """`ends` with an entry for each coordinate."""
        return np.broadcast_to(self.ends[0], self.dim), np.broadcast_to(self.ends[1], self.dim)

    @cached_property
    def bounded(self) -> bool:
        return least(self.ends[0]) > -np.inf and most(self.ends[1]) < np.inf

    @property
    def is_free_quadratic(self) -> bool:
        """Whether it is a quadratic on the whole space: no bound, tie, l1 term or entropy."""
        return self.terms.is_quadratic and not (self.ties or self.terms.has_lower or self.terms.has_upper)

    @cached_property
    def largest_sum(self) -> float:
        """At least Σ z over the domain."""
        upper = self.hull[1].copy()
        for tie in self.ties:
            if isinstance(tie, Sum | CutSimplex):
                upper[tie.span] = tie.hull()[1] / width(tie.span)
            elif isinstance(tie, Simplices):
                upper[tie.span] = tie.hull()[1] / tie.grouping.size
        return float(upper.sum())

    @cached_property
    def cost(self) -> Cost:
        """Of one prox."""
        separable = cost.vector_ops(5, self.dim)
        separable += cost.FREE if self.terms.is_quadratic else cost.transcendental(2 * self.dim)
        return sum((tie.prox_cost(terms) for _, tie, terms in self._blocks), separable)

    @cached_property
    def open_ends(self) -> tuple[Vec, Vec]:
        """Masks of the coordinates that can go to −∞, and to +∞, with this function growing only linearly."""
        flat = full((np.asarray(self.terms.quad) == 0) & (np.asarray(self.terms.entropy) == 0), self.dim) > 0
        for tie in self.ties:
            if isinstance(tie, Power) and tie.power > 1:
                flat[tie.span] = False
        return flat & np.isinf(self.hull[0]), flat & np.isinf(self.hull[1])

    @cached_property
    def coercive(self) -> bool:
        """Whether adding any linear function leaves a minimiser."""
        return least(self.terms.quad) > 0 or self.bounded or not (self.open_ends[0].any() or self.open_ends[1].any())

    @cached_property
    def curvature(self) -> Spread:
        """The strong convexity of each coordinate over the domain."""
        if is_zero(self.terms.entropy):
            return self.terms.quad
        return compact(self.terms.quad + self.terms.entropy / np.maximum(self.hull[1], NARROWEST))

    def evened(self, curvature: Spread) -> Spread:
        """At most `curvature`, and even on each block whose prox needs that."""
        for tie in self.ties if isinstance(curvature, np.ndarray) else ():
            if tie.isotropic:
                curvature = curvature.copy()
                curvature[tie.span] = curvature[tie.span].min()
        return curvature

    def values(self, z: Vec) -> list[float]:
        """The summands of the value at a feasible point."""
        tied = [tie.value(z[where]) for where, tie in self._batches if not tie.is_constraint]
        return [self.constant, *self.terms.values(z), *tied]

    def value(self, z: Vec) -> float:
        return sum(self.values(z))

    def prox(self, point: Vec, slope: Vec | None, weight: Spread) -> Vec:
        """The minimiser of this function + slope·z + (weight/2)‖z − point‖².

        `weight` may differ by coordinate, and may be 0 if the function is coercive.
        """
        terms = self.terms
        b = np.zeros(self.dim) if is_zero(weight) else weight * point
        if slope is not None:
            b -= slope
        if not is_zero(terms.pull):
            b += terms.pull
        a = weight if is_zero(terms.quad) else terms.quad + weight
        if not self.ties:
            if terms.is_quadratic and least(a) > 0:
                return terms.clip(np.divide(b, a, out=b))
            return terms.argmin(a, b, point)
        if self._is_one_block:
            _, tie, block = self._blocks[0]
            return tie.argmin(block, a, b, point)
        z = terms.argmin(a, b, point)
        for where, tie, block in self._blocks:
            z[where] = tie.argmin(block, compact(part(a, where)), b[where], point[where])
        return z

    def project(self, point: Vec) -> Vec:
        return self.domain.prox(point, None, 1.0)

    def nearest(self, start: Spread) -> Vec:
        """The projection of a start. Zeros that are never written to take no memory."""
        if is_zero(start) and self.contains(origin := np.zeros(self.dim)):
            return origin
        return self.project(full(start, self.dim))

    def contains(self, z: Vec, rounding: float = ROUNDING) -> bool:
        """Whether `z` is in the box exactly, and meets the ties up to rounding."""
        terms = self.terms
        if (terms.has_lower and not (z >= terms.lower).all()) or (terms.has_upper and not (z <= terms.upper).all()):
            return False
        return all(tie.violation(z[where]) <= rounding for where, tie in self._batches)

    def plus_quadratic(self, weight: Spread, centre: Spread) -> "Simple":
        """This function + (weight/2)‖z − centre‖²."""
        terms = self.terms
        quad = terms.quad + weight
        share = weight / np.where(quad > 0, quad, 1.0)
        offset = centre - terms.centre
        extra = float(np.sum(np.broadcast_to(terms.quad * share * offset * offset, self.dim))) / 2
        merged = replace(terms, quad=compact(quad), centre=compact(terms.centre + share * offset))
        return replace(self, terms=merged, constant=self.constant + extra)

    def within(self, lower: Spread, upper: Spread) -> "Simple":
        """This function on the part of its domain that lies in a box."""
        return replace(self, terms=self.terms.within(lower, upper))
