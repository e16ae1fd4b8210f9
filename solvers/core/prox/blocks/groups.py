"""Many blocks of one kind and size as one object, as in a product of simplices or of balls."""

from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from saddled.solvers.core.prox.blocks.base import Block
from saddled.solvers.core.prox.blocks.derivative import Derivative, on_planes, radial
from saddled.solvers.core.prox.blocks.grouping import Grouping, column, row_lengths
from saddled.solvers.core.prox.blocks.radial import Ball, LorentzCone, NormPower, cone_derivative, shrinkage
from saddled.solvers.core.prox.blocks.roots import USUAL_TRIALS, crossings
from saddled.solvers.core.prox.blocks.sums import REACHED, Sum, bracket
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, TINY, Spread, Vec, compact, is_zero, least, most, part, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge

MOST_LISTED = 100
"""Up to this many, the most that cutting planes could search, groups are listed as blocks that every scheme knows."""
NEWTON_STEPS = 60
"""Far more than a multiplier needs. What has not settled by then is left to a search for each group."""


@dataclass(frozen=True, eq=False)
class Groups(Block):
    """The closed forms of all groups at once. Where there is none, each group is asked alone by default."""

    grouping: Grouping

    elementary = False

    @abstractmethod
    def single(self, group: int, span: slice) -> Block:
        """One group's block, placed on `span`."""

    @abstractmethod
    def has_closed_form(self, terms: Separable) -> bool:
        """For any positive weight that is even within each group."""

    @abstractmethod
    def _argmin(self, terms: Separable, a: Spread, b: Vec) -> Vec | None:
        """With one row of `b`, and at most one entry of `a`, for each group."""

    def singles(self) -> list[Block]:
        """Of groups that are not strided."""
        start, size = self.span.start, self.grouping.size
        return [self.single(i, slice(start + i * size, start + (i + 1) * size)) for i in range(self.grouping.count)]

    def on(self, span: slice) -> "Groups":
        """The groups, not strided, that fill this span of their own coordinates, as a block that begins at 0."""
        size = self.grouping.size
        spans = {width(self.span): span, self.grouping.count: slice(span.start // size, span.stop // size)}
        given = {item.name: getattr(self, item.name) for item in fields(self)}
        own: dict[str, Any] = {name: v[spans[v.size]] for name, v in given.items() if isinstance(v, np.ndarray)}
        return replace(self, span=slice(0, width(span)), grouping=Grouping(width(span) // size, size), **own)

    def pieces(self) -> list[Block] | None:
        return [self]

    def listed(self) -> list[Block]:
        """The blocks that stand for these groups in a `Proximable`."""
        count = self.grouping.count
        return self.singles() if count == 1 or (count <= MOST_LISTED and not self.grouping.strided) else [self]

    def prox_cost(self, terms: Separable) -> Cost:
        size = width(self.span)
        if self.has_closed_form(terms):
            return cost.vector_ops(20, size) + cost.transcendental(size)
        if isinstance(self, Simplices):
            return USUAL_TRIALS * cost.vector_ops(30, size)
        return self.grouping.count * cost.vector_ops(30, self.grouping.size)

    def evened(self, weights: Vec) -> Vec:
        return self.grouping.evened(weights)

    def restrict(self, terms: Separable) -> Separable:
        return terms

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        grouping, even = self.grouping, self.grouping.table(a)
        if isinstance(even, np.ndarray):
            even = None if (even != even[:, :1]).any() else even[:, :1]
        closed = even is not None and self.has_closed_form(terms)
        if closed and (rows := self._argmin(terms, even, grouping.rows(b))) is not None:
            return grouping.flat(rows)
        return self._search(terms, a, b, rest)

    def _search(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        """`argmin` where there is no closed form."""
        z, grouping = np.empty(b.size), self.grouping
        for i, index in enumerate(grouping.rows(np.arange(b.size))):
            block = self.single(i, slice(0, grouping.size))
            z[index] = block.argmin(block.restrict(terms.on(index)), compact(part(a, index)), b[index], rest[index])
        return z


def _is_free(terms: Separable) -> bool:
    return terms.is_quadratic and not (terms.has_lower or terms.has_upper)


@dataclass(frozen=True, eq=False)
class Simplices(Groups):
    """Each group is nonnegative and sums to its total, or to at most that."""

    total: Spread
    at_most: bool = False

    def single(self, group: int, span: slice) -> Block:
        return Sum(span, float(part(self.total, group)), self.at_most)

    def hull(self) -> tuple[Spread, Spread]:
        return 0.0, self.grouping.spread(self.total)

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        active = self.grouping.rows(z).sum(axis=1) >= REACHED * self.total if self.at_most else True
        return on_planes(self.grouping, soft * (z > 0), 1.0, active)

    def project(self, z: Vec) -> Vec:
        rows = self.grouping.rows(z)
        return self.grouping.flat(self._onto(rows - rows.max(axis=1, keepdims=True)))

    def has_closed_form(self, terms: Separable) -> bool:
        uncapped = np.all(self.grouping.table(terms.upper) >= column(self.total))
        entropic = 0 < least(terms.entropy) == most(terms.entropy) and not self.at_most and is_zero(terms.l1)
        return most(terms.lower) <= 0 < least(self.total) and bool(uncapped) and (terms.is_quadratic or entropic)

    def _argmin(self, terms: Separable, a: Spread, b: Vec) -> Vec | None:
        if b.shape[1] == 2 and terms.is_quadratic and least(a) > 0 and not self.at_most:
            first = np.clip(((b[:, :1] - b[:, 1:]) / a + column(self.total)) / 2, 0, column(self.total))
            return np.hstack([first, column(self.total) - first])
        shifted, total = b - b.max(axis=1, keepdims=True), column(self.total)
        if not terms.is_quadratic:
            return self._with_entropy(a, shifted, most(terms.entropy))
        if least(a) > 0:
            z, loose = self._onto(shifted / a), np.maximum(b / a, 0) if self.at_most else None
            return z if loose is None else np.where(loose.sum(axis=1, keepdims=True) <= total, loose, z)
        if most(a) > 0:
            return None
        best = np.arange(b.shape[1]) == b.argmax(axis=1)[:, None]
        return np.asarray(total * (best & (b > 0) if self.at_most else best))

    def _search(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        """The multipliers of all the sums are sought together."""
        grouping, total, within = self.grouping, column(self.total), terms.within(*self.hull())
        within = Separable(*(grouping.table(getattr(within, item.name)) for item in fields(within)))
        a, b, rest = grouping.table(a), grouping.rows(b), grouping.rows(rest)
        shifted = b - b.max(axis=1, keepdims=True)

        def trial(nu: Vec) -> tuple[Vec, Vec]:
            z = within.argmin(a, shifted - nu, rest)
            return z.sum(axis=1, keepdims=True) - total, z

        low, high = bracket(within, a, shifted.min(axis=1, keepdims=True), total)
        if not (terms.is_quadratic and least(a) > 0) or (z := _newton(within, a, shifted, total)) is None:
            z = crossings(trial, low, high, 4 * EPS * total)
        if self.at_most:
            loose = within.argmin(a, b, rest)
            z = np.where(loose.sum(axis=1, keepdims=True) <= total, loose, z)
        return grouping.flat(z)

    def _with_entropy(self, a: Spread, b: Vec, weight: float) -> Vec | None:
        """A row's sum is convex and falling in its multiplier, so Newton steps from below rise to the root."""
        if not most(a):
            return self._rescaled(np.exp(b / weight))
        total = column(self.total)
        terms, nu = Separable(entropy=weight), -a * total - weight * (np.log(total) + 1)
        for _ in range(NEWTON_STEPS):
            z = terms.argmin(a, b - nu, b)
            excess = z.sum(axis=1, keepdims=True) - total
            if (np.abs(excess) <= 16 * EPS * total).all():
                return self._rescaled(z)
            nu = nu + excess / (z / (a * z + weight)).sum(axis=1, keepdims=True)
        return None

    def _onto(self, v: Vec) -> Vec:
        levels = (np.sort(v, axis=1)[:, ::-1].cumsum(axis=1) - column(self.total)) / np.arange(1, v.shape[1] + 1)
        return self._rescaled(np.maximum(v - levels.max(axis=1, keepdims=True), 0))

    def _rescaled(self, z: Vec) -> Vec:
        return np.asarray(z * (column(self.total) / z.sum(axis=1, keepdims=True)))

    def violation(self, z: Vec) -> float:
        excess = self.grouping.rows(z).sum(axis=1) - self.total
        return max(most((excess if self.at_most else np.abs(excess)) / np.maximum(self.total, TINY)), 0.0)


def _newton(box: Separable, a: Spread, b: Vec, total: Spread) -> Vec | None:
    """Each row's sum is piecewise linear in its multiplier, so Newton steps usually end on all roots within a few."""
    inverse = np.broadcast_to(1 / a, b.shape)
    nu = ((b * inverse).sum(axis=1, keepdims=True) - total) / inverse.sum(axis=1, keepdims=True)
    low, high = np.full(nu.shape, -np.inf), np.full(nu.shape, np.inf)
    for _ in range(NEWTON_STEPS):
        charge(cost.vector_ops(25, b.size / 3))
        z = box.clip((free := (b - nu) * inverse).copy())
        moving, excess = np.where(z == free, inverse, 0.0), z.sum(axis=1, keepdims=True) - total
        step = excess / (moving.sum(axis=1, keepdims=True) + TINY)
        if (settled := (np.abs(excess) <= 4 * EPS * total) | (np.abs(step) <= 8 * EPS * np.abs(nu))).all():
            z = box.clip(z - np.where(moving > 0, step, 0.0) * moving)
            return z if (np.abs(z.sum(axis=1, keepdims=True) - total) <= 16 * EPS * total).all() else None
        low, high = np.where(excess > 0, nu, low), np.where(excess > 0, high, nu)
        inside = (low < nu + step) & (nu + step < high) & moving.any(axis=1, keepdims=True)
        if not np.isfinite(nu := np.where(settled, nu, np.where(inside, nu + step, (low + high) / 2))).all():
            break
    return None


@dataclass(frozen=True, eq=False)
class Radials(Groups):
    """A function of each group's distance from its part of `centre`."""

    centre: Spread

    @abstractmethod
    def _distance(self, a: Spread, pull: Vec) -> Vec | None: ...

    def _centre_of(self, group: int) -> Spread:
        return compact(part(self.grouping.table(self.centre), group))

    def distances(self, z: Vec) -> Vec:
        return self.grouping.lengths(z if is_zero(self.centre) else z - self.centre)

    def has_closed_form(self, terms: Separable) -> bool:
        return _is_free(terms)

    def _argmin(self, terms: Separable, a: Spread, b: Vec) -> Vec | None:
        centre = self.grouping.table(self.centre)
        pull = b if is_zero(centre) else b - a * centre
        strength = row_lengths(pull)
        if (distance := self._distance(a, strength)) is None:
            return None
        strength[strength == 0] = np.inf
        distance /= strength
        return np.asarray(pull * distance if is_zero(centre) else pull * distance + centre)


@dataclass(frozen=True, eq=False)
class Balls(Radials):
    """Each group is within its positive radius of the centre."""

    radius: Spread

    def single(self, group: int, span: slice) -> Block:
        return Ball(span, self._centre_of(group), float(part(self.radius, group)))

    def hull(self) -> tuple[Spread, Spread]:
        radius = self.grouping.spread(self.radius)
        return self.centre - radius, self.centre + radius

    def _distance(self, a: Spread, pull: Vec) -> Vec | None:
        return np.asarray(np.fmin(pull / a, column(self.radius)))

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        shrink = shrinkage(self.grouping, soft, b - a * self.centre, z - self.centre)
        return radial(self.grouping, soft, z - self.centre, shrink, np.floor(shrink))

    def violation(self, z: Vec) -> float:
        distances = self.distances(z)
        sizes = distances if is_zero(self.centre) else self.grouping.lengths(z)
        return max(most((distances - self.radius) / (self.radius + sizes)), 0.0)


def _beyond(slope: Vec, l1: Spread) -> Vec:
    """What an l1 term leaves of a slope."""
    return slope if is_zero(l1) else np.asarray(slope - np.minimum(np.maximum(slope, -l1), l1))


@dataclass(frozen=True, eq=False)
class Norms(Radials):
    """The sum of the groups' distances from the centre, each times its weight."""

    weight: Spread
    reach: Spread = np.inf
    """The farthest that a group may be."""

    is_constraint = False

    def single(self, group: int, span: slice) -> Block:
        return NormPower(span, self._centre_of(group), float(part(self.weight, group)), 1.0)

    def _distance(self, a: Spread, pull: Vec) -> Vec | None:
        excess = pull - column(self.weight)
        return np.asarray(np.where(excess > 0, np.minimum(excess / a, column(self.reach)), 0.0))

    def has_closed_form(self, terms: Separable) -> bool:
        """An l1 term at the centre only shrinks the pull."""
        centred = is_zero(terms.l1) or (is_zero(terms.kink) and is_zero(self.centre))
        return centred and _is_free(replace(terms, l1=0.0))

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        if not is_zero(terms.l1) and self.has_closed_form(terms):
            terms, b = replace(terms, l1=0.0), _beyond(b, terms.l1)
        return super().argmin(terms, a, b, rest)

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        distances, each = self.distances(z), self.grouping.rows(soft).max(axis=1)
        shrink = distances / (distances + each * self.weight + TINY)
        return radial(self.grouping, soft, z - self.centre, shrink, np.ceil(shrink))

    def truncated(self, z: Vec, slope: Vec, l1: Spread) -> tuple[Block, Vec]:
        rates = self.grouping.lengths(_beyond(slope, l1)) - self.weight
        return replace(self, reach=self.distances(z)), np.asarray(self.grouping.spread(rates))

    def held_share(self, slope: Vec, l1: Spread) -> float:
        """The lengths are convex in the share, so Newton steps from 1 fall to it."""
        share = 1.0
        for _ in range(NEWTON_STEPS):
            beyond = _beyond(share * slope, l1)
            lengths = self.grouping.lengths(beyond)
            if not (over := lengths > self.weight).any():
                break
            rates = self.grouping.rows(beyond * slope).sum(axis=1)
            share = (share - most((lengths * (lengths - self.weight))[over] / rates[over])) * (1 - 4 * EPS)
        return share

    def value(self, z: Vec) -> float:
        return float((self.weight * self.distances(z)).sum())


@dataclass(frozen=True, eq=False)
class LorentzCones(Groups):
    """In each group, the first entry is at least the length of the others."""

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        return cone_derivative(self.grouping, soft, b)

    def single(self, group: int, span: slice) -> Block:
        return LorentzCone(span)

    def has_closed_form(self, terms: Separable) -> bool:
        return _is_free(terms)

    def _argmin(self, terms: Separable, a: Spread, b: Vec) -> Vec | None:
        if not least(a) > 0:
            return None
        length = row_lengths(b[:, 1:])
        height = np.maximum(np.maximum((b[:, :1] + length) / 2, b[:, :1]), 0)
        return np.asarray(np.hstack([height, b[:, 1:] * (height / np.maximum(length, height + TINY))]) / a)

    def violation(self, z: Vec) -> float:
        rows = self.grouping.rows(z)
        return max(most((row_lengths(rows[:, 1:]) - rows[:, :1]) / np.maximum(row_lengths(rows), TINY)), 0.0)
