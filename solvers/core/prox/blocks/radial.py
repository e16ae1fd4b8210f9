"""Functions of a block's Euclidean length."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.prox.blocks.base import Block
from saddled.solvers.core.prox.blocks.derivative import Derivative, RankOnes, radial
from saddled.solvers.core.prox.blocks.grouping import Grouping
from saddled.solvers.core.prox.blocks.roots import positive_crossing
from saddled.solvers.core.prox.blocks.sums import REACHED
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics.arrays import EPS, TINY, Spread, Vec, compact, is_zero, largest, norm, width

DEEP = 1e-3
"""Nearer the centre than this share of the radius, the excess is held level, so that it stays finite."""
NEWTON_STEPS = 200
"""Enough for the highest power, 100, where each step gains only a hundredth at first."""


def shrinkage(grouping: Grouping, soft: Vec, pull: Vec, offset: Vec) -> Vec:
    """For each group, its distance from the centre as a share of where its moving coordinates were pulled."""
    pulled = grouping.lengths(soft * pull)
    shrink = np.divide(grouping.lengths(offset * (soft > 0)), pulled, out=np.zeros(pulled.size), where=pulled > 0)
    return np.where(shrink < REACHED, shrink, 1.0)


def cone_derivative(grouping: Grouping, soft: Vec, b: Vec) -> Derivative:
    """Between a second-order cone and its polar, one ray moves in full, one not at all, and the rest by a share."""
    rows, each = grouping.rows(b), grouping.rows(soft).max(axis=1)
    lengths = np.sqrt(np.einsum("ij,ij->i", rows[:, 1:], rows[:, 1:])) + TINY
    share, rays = np.clip((1 + rows[:, 0] / lengths) / 2, 0, 1), rows / lengths[:, None]
    between, parts = (share > 0) & (share < 1), []
    for sign, factors in ((1.0, 1 - share), (-1.0, -share)):
        rays[:, 0] = sign
        parts.append(RankOnes(grouping, grouping.flat(rays).copy(), between * each * factors / 2))
    return Derivative(grouping.spread(each * share), parts)


@dataclass(frozen=True, eq=False)
class Radial(Block):
    """A function of the distance from `centre`."""

    centre: Spread

    @abstractmethod
    def _distance(self, a: float, pull: float) -> float:
        """The ρ ≥ 0 that minimises (a/2) ρ² − pull·ρ plus this function, or NaN if there is no closed form."""

    @abstractmethod
    def _excess(self, nu: float, distance: float) -> float:
        """Zero where (ν/2)‖z − centre‖² has this function's slope, and falling in ν."""

    @abstractmethod
    def _guess(self, pull: float) -> float:
        """A multiplier of about the right size."""

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        grouping = Grouping(1, z.size)
        shrink = shrinkage(grouping, soft, b - a * self.centre, z - self.centre)
        return radial(grouping, soft, z - self.centre, shrink, self._along(shrink))

    @abstractmethod
    def _along(self, shrink: Vec) -> Vec:
        """How the distance follows the pull, as a share of what it would without this function."""

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        pull = b - a * self.centre
        closed = is_zero(terms.entropy) and not isinstance(a, np.ndarray)
        if closed and not is_zero(terms.l1) and (closed := bool(np.all(terms.kink == self.centre))):
            pull = pull - np.minimum(np.maximum(pull, -terms.l1), terms.l1)  # an l1 term at the centre only shrinks
        strength = norm(pull)
        if closed and (rho := self._distance(a, strength)) >= 0:
            z: Vec = self.centre + pull * (rho / strength if strength else 0.0)
            if rho < np.inf and (z >= terms.lower).all() and (z <= terms.upper).all():
                return z
        if self.is_constraint and self.violation(z := terms.argmin(a, b, rest)) == 0:
            return z

        def trial(nu: float) -> tuple[float, Vec]:
            z = terms.argmin(a + nu, b + nu * self.centre, rest)
            return self._excess(nu, norm(z - self.centre)), z

        return positive_crossing(trial, self._guess(strength + largest(terms.l1) + largest(terms.entropy)), 2 * EPS)


@dataclass(frozen=True, eq=False)
class Ball(Radial):
    """‖z − centre‖₂ ≤ radius, for a positive radius."""

    radius: float

    def hull(self) -> tuple[Spread, Spread]:
        return self.centre - self.radius, self.centre + self.radius

    def violation(self, z: Vec) -> float:
        return max(norm(z - self.centre) - self.radius, 0.0) / (self.radius + norm(z))

    def _along(self, shrink: Vec) -> Vec:
        return np.floor(shrink)

    def _distance(self, a: float, pull: float) -> float:
        return pull / a if pull < a * self.radius else self.radius

    def _excess(self, nu: float, distance: float) -> float:
        return 1 - self.radius / max(distance, DEEP * self.radius)

    def _guess(self, pull: float) -> float:
        return pull / self.radius


@dataclass(frozen=True, eq=False)
class NormPower(Radial):
    """(weight/power) ‖z − centre‖₂^power, for power 1 or above 2."""

    weight: float
    power: float

    is_constraint = False

    def value(self, z: Vec) -> float:
        return float(self.weight / self.power * np.float64(norm(z - self.centre)) ** self.power)

    def _along(self, shrink: Vec) -> Vec:
        return np.asarray(shrink / (shrink + (self.power - 1) * (1 - shrink) + TINY))

    def _distance(self, a: float, pull: float) -> float:
        if self.power == 1:
            return max(pull - self.weight, 0.0) / a if a else np.nan
        rho = float((pull / self.weight) ** (1 / (self.power - 1)))
        if a == 0 or pull == 0:
            return rho
        rho = min(rho, pull / a)
        for _ in range(
            NEWTON_STEPS
        ):  # Newton from above the root of a convex function: it falls until rounding stops it
            curvature = self.weight * rho ** (self.power - 2)
            following = rho - ((a + curvature) * rho - pull) / (a + (self.power - 1) * curvature)
            if not following < rho:
                break
            rho = following
        return rho

    def _excess(self, nu: float, distance: float) -> float:
        if self.power == 1:
            return 1 - nu * distance / self.weight
        return float(np.log(self.weight / nu) + (self.power - 2) * np.log(max(distance, TINY)))

    def _guess(self, pull: float) -> float:
        if self.power == 1:
            return self.weight
        return float(self.weight * (pull / self.weight) ** ((self.power - 2) / (self.power - 1))) or self.weight


@dataclass(frozen=True, eq=False)
class LorentzCone(Block):
    """‖z[1:]‖₂ ≤ z[0]. It arises from lifting only, so its block has no terms beyond a quadratic."""

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        return cone_derivative(Grouping(1, z.size), soft, b)

    def hull(self) -> tuple[Spread, Spread]:
        return np.concatenate([[0.0], np.full(width(self.span) - 1, -np.inf)]), np.inf

    def violation(self, z: Vec) -> float:
        return max(norm(z[1:]) - float(z[0]), 0.0) / max(norm(z), TINY)

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        a = compact(a)
        if isinstance(a, np.ndarray):
            raise ValueError("a cone needs one step size for its whole block")
        height, length = float(b[0]), norm(b[1:])
        if length <= -height:
            return np.zeros(b.size)
        if length <= height:
            return np.asarray(b / a)
        return np.asarray(np.concatenate([[1.0], b[1:] / length]) * ((height + length) / 2) / a)
