"""The prox-friendly part of one player's objective, its domain included."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saddled.solvers.core.prox.blocks import Block, CutSimplex, Groups, NormPower, Simplices, Sum
from saddled.solvers.core.prox.blocks.batching import batched
from saddled.solvers.core.prox.blocks.derivative import Derivative
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import (
    TINY,
    Spread,
    Vec,
    compact,
    full,
    is_zero,
    least,
    most,
    part,
    repeated,
    width,
)
from saddled.solvers.numerics.cost import Cost

ROUNDING = 1e-14
"""What a sum or a length may be off by, in proportion, after an exact prox."""
NARROWEST = 1e-100
"""Stands for an upper bound of 0, so that an entropy's curvature there, and its square, stay finite."""
SECTION = 1 << 15
"""Coordinates. The dozen temporaries of a prox then stay in the cache, and take no memory to speak of."""


@dataclass(frozen=True, eq=False)
class Proximable:
    """Separable terms in a box, plus a constant, plus functions of whole blocks that do not overlap."""

    dim: int
    terms: Separable
    blocks: tuple[Block, ...] = ()
    constant: float = 0.0

    @cached_property
    def _batches(self) -> list[tuple[slice | Vec, Block]]:
        return batched(self.blocks)

    @cached_property
    def _restricted(self) -> list[tuple[slice | Vec, Block, Separable]]:
        return [(where, block, block.restrict(self.terms.on(where))) for where, block in self._batches]

    @cached_property
    def _is_one_block(self) -> bool:
        return len(self._batches) == 1 and isinstance(where := self._batches[0][0], slice) and width(where) == self.dim

    @cached_property
    def sections(self) -> list[tuple[slice, "Proximable"]]:
        """A long function as a sum of short ones on consecutive spans, less its constant. Empty if it stays whole."""
        block = self.blocks[0] if self.blocks else None
        groups = block if isinstance(block, Groups) and self._is_one_block and not block.grouping.strided else None
        if self.dim <= 2 * SECTION or block is not groups or (groups and groups.grouping.size > SECTION):
            return []
        length = SECTION - SECTION % groups.grouping.size if groups else SECTION
        spans = [slice(start, min(start + length, self.dim)) for start in range(0, self.dim, length)]
        return [(s, Proximable(width(s), self.terms.on(s), (groups.on(s),) if groups else ())) for s in spans]

    @cached_property
    def elementary(self) -> bool:
        return all(block.elementary for block in self.blocks)

    @property
    def has_barrier(self) -> bool:
        """Whether all its blocks have pieces, as an interior-point method needs."""
        return all(block.pieces() for block in self.blocks)

    @cached_property
    def unbatched(self) -> "Proximable":
        """The same function in its blocks' pieces. They may overlap, and then it has no prox."""
        split = [block.pieces() or [block] for block in self.blocks]
        return self if self.elementary else replace(self, blocks=tuple(block for blocks in split for block in blocks))

    @cached_property
    def domain(self) -> "Proximable":
        """The indicator of the domain alone."""
        return Proximable(self.dim, self.terms.box, tuple(block for block in self.blocks if block.is_constraint))

    @cached_property
    def ends(self) -> tuple[Spread, Spread]:
        """A box that holds the domain."""
        if not self.blocks:
            return self.terms.lower, self.terms.upper
        if self._is_one_block:
            lower, upper = self._batches[0][1].hull()
        else:
            lower, upper = np.full(self.dim, -np.inf), np.full(self.dim, np.inf)
            for where, block in self._batches:
                lower[where], upper[where] = block.hull()
        return np.maximum(lower, self.terms.lower), np.minimum(upper, self.terms.upper)

    @cached_property
    def hull(self) -> tuple[Vec, Vec]:
        """`ends` with an entry for each coordinate."""
        return repeated(self.ends[0], self.dim), repeated(self.ends[1], self.dim)

    @cached_property
    def bounded(self) -> bool:
        return least(self.ends[0]) > -np.inf and most(self.ends[1]) < np.inf

    @property
    def is_free_quadratic(self) -> bool:
        """Whether it is a quadratic on the whole space: no bound, block, l1 term or entropy."""
        return self.terms.is_quadratic and not (self.blocks or self.terms.has_lower or self.terms.has_upper)

    @cached_property
    def largest_sum(self) -> float:
        """At least Σ z over the domain."""
        upper = self.hull[1].copy()
        for block in self.blocks:
            if isinstance(block, Sum | CutSimplex):
                upper[block.span] = block.hull()[1] / width(block.span)
            elif isinstance(block, Simplices):
                upper[block.span] = block.hull()[1] / block.grouping.size
        return float(upper.sum())

    @cached_property
    def cost(self) -> Cost:
        """Of one prox."""
        separable = cost.vector_ops(5, self.dim)
        separable += cost.FREE if self.terms.is_quadratic else cost.transcendental(2 * self.dim)
        return sum((block.prox_cost(terms) for _, block, terms in self._restricted), separable)

    @cached_property
    def open_ends(self) -> tuple[Vec, Vec]:
        """Masks of the coordinates that can go to −∞, and to +∞, with this function growing only linearly."""
        flat = full((np.asarray(self.terms.quad) == 0) & (np.asarray(self.terms.entropy) == 0), self.dim) > 0
        for block in self.blocks:
            if isinstance(block, NormPower) and block.power > 1:
                flat[block.span] = False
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
        for block in self.blocks if isinstance(curvature, np.ndarray) else ():
            if block.isotropic:
                curvature = curvature.copy()
                curvature[block.span] = curvature[block.span].min()
        return curvature

    def values(self, z: Vec) -> list[float]:
        """The summands of the value at a feasible point."""
        of_blocks = [block.value(z[where]) for where, block in self._batches if not block.is_constraint]
        return [self.constant, *self.terms.values(z), *of_blocks]

    def value(self, z: Vec) -> float:
        return sum(self.values(z))

    def prox(self, point: Vec, slope: Vec | None, weight: Spread) -> Vec:
        """The minimiser of this function + slope·z + (weight/2)‖z − point‖².

        `weight` may differ by coordinate, and may be 0 if the function is coercive.
        """
        terms, (a, b) = self.terms, self._quadratic(point, slope, weight)
        if not self.blocks:
            if terms.is_quadratic and least(a) > 0:
                return terms.clip(np.divide(b, a, out=b))
            return terms.argmin(a, b, point)
        if self._is_one_block:
            _, block, own = self._restricted[0]
            return block.argmin(own, a, b, point)
        z = terms.argmin(a, b, point)
        for where, block, own in self._restricted:
            z[where] = block.argmin(own, compact(part(a, where)), b[where], point[where])
        return z

    def _quadratic(self, point: Vec, slope: Vec | None, weight: Spread) -> tuple[Spread, Vec]:
        """The a and b of (a/2) z² − b·z, which takes in this function's own quadratic and linear terms."""
        terms = self.terms
        b = np.zeros(self.dim) if is_zero(weight) else weight * point
        if slope is not None:
            b -= slope
        if not is_zero(terms.pull):
            b += terms.pull
        return weight if is_zero(terms.quad) else terms.quad + weight, b

    def derivative(self, point: Vec, slope: Vec | None, weight: Spread, z: Vec) -> Derivative:
        """Of `prox` in minus the slope, at its result z."""
        terms, (a, b) = self.terms, self._quadratic(point, slope, weight)
        moving = (z > terms.lower) & (z < terms.upper)
        if not is_zero(terms.l1):
            moving &= (z != terms.kink) | (terms.l1 == 0)
        stiffness = a if is_zero(terms.entropy) else a + terms.entropy / np.maximum(z, TINY)
        found = Derivative(np.divide(1.0, stiffness, out=np.zeros(self.dim), where=moving))
        for where, block in self._batches:
            found.put(where, block.derivative(found.diagonal[where], compact(part(a, where)), b[where], z[where]))
        return found

    def evened_weights(self, weights: Vec) -> Vec:
        """Weights of about these sizes, under which every block has its quickest prox."""
        weights = weights.copy()
        for where, block in self._batches:
            weights[where] = block.evened(weights[where])
        return weights

    def project(self, point: Vec) -> Vec:
        if not (self.blocks and self.domain.sections):
            return self.domain.prox(point, None, 1.0)
        z = np.empty(self.dim)
        for span, section in self.domain.sections:
            z[span] = section.prox(point[span], None, 1.0)
        return z

    def nearest(self, start: Spread) -> Vec:
        """The projection of a start. Zeros that are never written to take no memory."""
        if is_zero(start) and self.contains(origin := np.zeros(self.dim)):
            return origin
        return self.project(full(start, self.dim))

    def contains(self, z: Vec, rounding: float = ROUNDING) -> bool:
        """Whether `z` is in the box exactly, and meets the blocks up to rounding."""
        if self.blocks and self.sections:
            return all(section.contains(z[span], rounding) for span, section in self.sections)
        terms = self.terms
        if (terms.has_lower and not (z >= terms.lower).all()) or (terms.has_upper and not (z <= terms.upper).all()):
            return False
        return all(block.violation(z[where]) <= rounding for where, block in self._batches)

    def plus_quadratic(self, weight: Spread, centre: Spread) -> "Proximable":
        """This function + (weight/2)‖z − centre‖²."""
        terms = self.terms
        quad = terms.quad + weight
        share = weight / np.where(quad > 0, quad, 1.0)
        offset = centre - terms.centre
        extra = float(np.sum(np.broadcast_to(terms.quad * share * offset * offset, self.dim))) / 2
        merged = replace(terms, quad=compact(quad), centre=compact(terms.centre + share * offset))
        return replace(self, terms=merged, constant=self.constant + extra)

    def within(self, lower: Spread, upper: Spread) -> "Proximable":
        """This function on the part of its domain that lies in a box."""
        return replace(self, terms=self.terms.within(lower, upper))
