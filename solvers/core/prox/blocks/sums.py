"""Constraints on the sum of a block's entries, or of their sizes."""

from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.core.prox.blocks.base import Block
from saddled.solvers.core.prox.blocks.derivative import Derivative, on_planes
from saddled.solvers.core.prox.blocks.grouping import Grouping
from saddled.solvers.core.prox.blocks.roots import crossing, positive_crossing
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics.arrays import EPS, TINY, Spread, Vec, full, is_zero, largest, least
from saddled.solvers.numerics.cost import Cost

REACHED = 1 - 1e-12
"""After a prox, a sum or a length that is this share of its limit is held there."""
MARGIN = 1e-3
"""A bracket is widened by this share of the pulls' range, which puts its ends clear of their rounding."""
UNDERFLOW = 700
"""exp(−700) is about the least positive double."""
USUAL_STEPS = 6
"""Of Newton's method on a capped simplex, as measured."""
NEWTON_STEPS = 25
"""Each usually settles many coordinates. What has not ended by then is left to the bracketing search."""


@dataclass(frozen=True, eq=False)
class Sum(Block):
    """Σ z = total, or ≤ total, for z ≥ 0."""

    total: float
    at_most: bool = False

    def hull(self) -> tuple[Spread, Spread]:
        return 0.0, self.total

    def violation(self, z: Vec) -> float:
        excess = float(z.sum()) - self.total
        return (max(excess, 0.0) if self.at_most else abs(excess)) / max(self.total, TINY)

    def prox_cost(self, terms: Separable) -> Cost:
        return super().prox_cost(terms) * (USUAL_STEPS if least(terms.upper) < self.total else 1)

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        if self.at_most and (z := terms.argmin(a, b, rest)).sum() <= self.total:
            return z
        b = b - b.max()
        plain = is_zero(terms.lower) and least(terms.upper) >= self.total > 0
        if terms.is_quadratic and is_zero(a):
            return self._vertex(terms, b, plain)
        if plain and terms.is_quadratic and not isinstance(a, np.ndarray):
            return onto_simplex(b / a, self.total)
        if plain and is_zero(a) and is_zero(terms.l1) and not isinstance(terms.entropy, np.ndarray):
            z = np.exp(b / terms.entropy)
            return np.asarray(z * (self.total / z.sum()))

        def trial(nu: float) -> tuple[float, Vec]:
            z = terms.argmin(a, b - nu, rest)
            return float(z.sum()) - self.total, z

        enough = 4 * EPS * self.total
        if terms.is_quadratic and least(a) > 0 and (z_newton := self._newton(terms, a, b, enough)) is not None:
            return z_newton
        return crossing(trial, *bracket(terms, a, float(b.min()), self.total), enough)

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        active = not self.at_most or bool(z.sum() >= REACHED * self.total)
        return on_planes(Grouping(1, z.size), soft * (z > 0), 1.0, active)

    def _vertex(self, terms: Separable, b: Vec, plain: bool) -> Vec:
        """Fill the best coordinates first."""
        z = np.array(full(terms.lower, b.size))
        if plain:
            z[b.argmax()] = self.total
            return z
        if not isinstance(room := terms.upper - terms.lower, np.ndarray) and room > 0:  # a selection, and no sort
            left = self.total - float(z.sum())
            if 0 <= (filled := left // room) < b.size:
                order = np.argpartition(b, last := b.size - 1 - int(filled))
                z[order[last + 1 :]], z[order[last]] = terms.upper, min(terms.lower + left % room, terms.upper)
                return z
        order = np.argsort(-b)
        room = (terms.upper - z)[order]
        z[order] += np.clip(self.total - z.sum() - (np.cumsum(room) - room), 0, room)
        return z

    def _newton(self, terms: Separable, a: Spread, b: Vec, enough: float) -> Vec | None:
        """The sum is piecewise linear in ν, so Newton steps usually end on the root within a few."""
        inverse = full(1 / a, b.size)
        nu = (float(b @ inverse) - self.total) / float(inverse.sum())
        low, high = -np.inf, np.inf
        for _ in range(NEWTON_STEPS):
            free = (b - nu) * inverse
            z = terms.clip(free.copy())
            excess = float(z.sum()) - self.total
            if abs(excess) <= enough:
                return z
            low, high = (nu, high) if excess > 0 else (low, nu)
            moving = np.where(z == free, inverse, 0.0)
            slope = float(moving.sum())
            step = excess / slope if slope else np.inf
            if abs(step) <= 8 * EPS * abs(nu):
                z = terms.clip(z - step * moving)
                return z if abs(float(z.sum()) - self.total) <= 4 * enough else None
            nu = nu + step if low < nu + step < high else (low + high) / 2
            if not np.isfinite(nu):
                break
        return None


def bracket(terms: Separable, a: Spread, least_pull: Spread, total: Spread) -> tuple[Spread, Spread]:
    """Multipliers at which every entry wants the whole total, and none wants anything, if the largest pull is 0."""
    entropy = largest(terms.entropy)
    margin = largest(terms.l1) + MARGIN * np.abs(least_pull) + TINY
    steepest = largest(a) * total + entropy * (np.abs(np.log(np.maximum(total, TINY))) + 1)
    return least_pull - steepest - margin, margin + UNDERFLOW * entropy


def onto_simplex(v: Vec, total: float) -> Vec:
    """The projection onto {z ≥ 0, Σ z = total}. `v` is overwritten."""
    ordered = np.sort(v)[::-1]
    levels = ordered.cumsum()
    levels -= total
    levels /= np.arange(1, v.size + 1, dtype=v.dtype)
    v -= levels.max()
    np.maximum(v, 0, out=v)
    v *= total / v.sum()
    return v


@dataclass(frozen=True, eq=False)
class L1Ball(Block):
    """‖z − centre‖₁ ≤ radius, on a block with no l1 term of its own."""

    centre: Spread
    radius: float

    def hull(self) -> tuple[Spread, Spread]:
        return self.centre - self.radius, self.centre + self.radius

    def violation(self, z: Vec) -> float:
        return max(float(np.abs(z - self.centre).sum()) - self.radius, 0.0) / (self.radius + float(np.abs(z).sum()))

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        if np.abs(offset := z - self.centre).sum() < REACHED * self.radius:
            return Derivative(soft)
        return on_planes(Grouping(1, z.size), soft * (offset != 0), np.sign(offset), True)

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        pull = b - a * self.centre
        if terms.is_quadratic:  # a simplex in the distances from the centre
            rim = Separable(lower=0.0, upper=self.radius)
            ball = Sum(self.span, self.radius, at_most=True)
            z: Vec = self.centre + np.sign(pull) * ball.argmin(rim, a, np.abs(pull), np.zeros(b.size))
            if (z >= terms.lower).all() and (z <= terms.upper).all():
                return z
        if self.violation(z := terms.argmin(a, b, rest)) == 0:
            return z

        def trial(nu: float) -> tuple[float, Vec]:
            z = replace(terms, l1=nu, kink=self.centre).argmin(a, b, rest)
            return float(np.abs(z - self.centre).sum()) - self.radius, z

        return positive_crossing(trial, largest(pull) + largest(terms.entropy), 4 * EPS * self.radius)
