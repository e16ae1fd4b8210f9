"""Convex functions of one number that have no Lipschitz gradient, or are not defined everywhere: as losses φ(u − t).

The domain's box keeps each argument within an interval. Outside it the function goes on as the parabola that touches
it at the nearer end, so that schemes may step there and nothing changes at a feasible point.
"""

from abc import abstractmethod

import numpy as np

from saddled.solvers.core.terms.losses import Loss
from saddled.solvers.numerics.arrays import FLOOR, Spread, Vec, largest, least, most, part

WIDEST = 1e3
"""Where the curvature varies more than this over the interval, a step from its largest value would be far too short."""


class Curve(Loss):
    __eq__, __hash__ = object.__eq__, object.__hash__
    singular = False
    """Whether the function is defined for positive arguments only, and its slope at 0 is infinite."""

    def __init__(self, low: Spread, high: Spread, usual: Spread) -> None:
        """`usual` is an argument well inside the interval."""
        self.low, self.high = np.maximum(low, FLOOR) if self.singular else low, high
        self.high = np.maximum(self.high, self.low)
        with np.errstate(all="ignore"):
            ends = [self.derivatives(np.atleast_1d(u)) for u in (self.low, self.high, np.clip(0.0, self.low, high))]
            local = largest(self.derivatives(np.atleast_1d(np.clip(usual, self.low, self.high)))[2])
        bound = float(np.max([largest(curvatures) for _, _, curvatures in ends]))
        self.is_lipschitz = bound <= WIDEST * (local or bound) < np.inf
        self.most_curvature = bound if self.is_lipschitz else local if 0 < local < np.inf else 1.0
        self._most_slope = max(largest(slopes) for _, slopes, _ in ends) if self.is_lipschitz else np.inf
        self.everywhere = self.is_lipschitz or not self.singular

    @abstractmethod
    def derivatives(self, u: Vec) -> tuple[Vec, Vec, Vec]:
        """φ, φ' and φ''."""

    @property
    def most_slope(self) -> float:
        return self._most_slope

    def _continued(self, u: Vec) -> tuple[Vec, Vec, Vec]:
        inside = np.minimum(np.maximum(u, self.low), self.high)
        values, slopes, curvatures = self.derivatives(inside)
        if (beyond := u - inside).any():
            rise = np.where(beyond != 0, curvatures, 0.0) * beyond
            return values + beyond * (slopes + rise / 2), slopes + rise, curvatures
        return values, slopes, curvatures

    def evaluate(self, u: Vec, t: Vec) -> tuple[Vec, Vec]:
        return self._continued(u - t)[:2]

    def curvature(self, u: Vec, t: Vec) -> Vec:
        return self._continued(u - t)[2]

    def growth(self, u: Vec, t: Vec) -> Vec:
        return np.where(u == 0, 0.0, np.inf)

    def of_rows(self, rows: Vec) -> Loss:
        found = object.__new__(type(self))
        vars(found).update(vars(self), low=part(self.low, rows), high=part(self.high, rows))
        return found


class Exp(Curve):
    def derivatives(self, u: Vec) -> tuple[Vec, Vec, Vec]:
        values = np.exp(u)
        return values, values, values

    def growth(self, u: Vec, t: Vec) -> Vec:
        return np.where(u > 0, np.inf, 0.0)


class NegativeLog(Curve):
    singular = sinks = True

    def derivatives(self, u: Vec) -> tuple[Vec, Vec, Vec]:
        inverse = 1 / u
        return -np.log(u), -inverse, inverse * inverse

    def argmin(self, a: Vec, b: Vec, t: Vec, u: Vec) -> Vec:
        pull = b - a * t
        root = np.sqrt(pull * pull + 4 * a)
        return np.asarray(t + np.where(pull > 0, (pull + root) / (2 * a), 2 / (root - pull)))

    def growth(self, u: Vec, t: Vec) -> Vec:
        return np.where(u < 0, np.inf, 0.0)


class NegativeEntropy(Curve):
    """u ln u."""

    singular = True

    def derivatives(self, u: Vec) -> tuple[Vec, Vec, Vec]:
        logs = np.log(u)
        return u * logs, logs + 1, 1 / u

    def slope_size(self, u: Vec, t: Vec) -> Vec:
        return np.asarray(np.abs(self.slope(u, t)) + 2)


class Monomial(Curve):
    """|u|^p for p above 1; else, for positive u, u^p if p is negative and −u^p if it is not."""

    one_sided = False

    def __init__(self, power: float, low: Spread, high: Spread, usual: Spread) -> None:
        self.power, self.singular, self.sinks = power, power < 1, 0 < power < 1
        super().__init__(low, high, usual)
        if power < 2 and least(self.low) <= 0 <= most(self.high):
            self.is_lipschitz = False

    def derivatives(self, u: Vec) -> tuple[Vec, Vec, Vec]:
        p, size = self.power, np.maximum(u, 0) if self.one_sided else np.abs(u)
        sign, lower = -1.0 if 0 < p < 1 else 1.0, size ** (p - 1)
        curvatures = abs(p * (p - 1)) * np.maximum(size, FLOOR) ** (p - 2)
        curvatures = np.where(u < 0, 0.0, curvatures) if self.one_sided else curvatures
        return sign * lower * size, sign * p * np.sign(u) * lower, curvatures

    def growth(self, u: Vec, t: Vec) -> Vec:
        return np.where(u < 0 if self.singular else u > 0 if self.one_sided else u != 0, np.inf, 0.0)


class OneSided(Monomial):
    """A power above 1 of the positive part of u."""

    one_sided = True
