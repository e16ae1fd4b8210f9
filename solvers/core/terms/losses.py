"""The smooth losses ℓ(u, t), each for all samples at once."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from saddled.solvers.numerics.arrays import EPS, TINY, Spread, Vec, largest, part

MOST_STEPS = 60
"""Of a search for a root, which from a near point takes three or four."""


@dataclass(frozen=True)
class Loss(ABC):
    delta: float = 1.0

    convex = True
    most_curvature = 1.0
    """The largest |ℓ''|; or a usual one, if the loss is not `is_lipschitz`."""
    is_lipschitz = True
    everywhere = True
    """Whether the slope is finite on the boundary of the domain too."""
    sinks = False
    """Whether it falls without bound, and ever more slowly."""
    nonnegative = False
    """Whether it is never below 0, and a share of its tangent is worth taking."""
    is_squared = False
    """Whether it is half the square of u − t, as it stands."""
    is_quadratic = False
    """The same, whatever its weights and scales."""
    is_rounded_kink = False
    """Whether it is nearly linear on either side of a bend."""

    @property
    @abstractmethod
    def most_slope(self) -> float:
        """The largest |ℓ'|."""

    @abstractmethod
    def evaluate(self, u: Vec, t: Vec) -> tuple[Vec, Vec]:
        """ℓ and ℓ'."""

    @abstractmethod
    def curvature(self, u: Vec, t: Vec) -> Vec:
        """ℓ''."""

    @abstractmethod
    def growth(self, u: Vec, t: Vec) -> Vec:
        """The limit of ℓ(su, t)/s as s grows."""

    def slope(self, u: Vec, t: Vec) -> Vec:
        return self.evaluate(u, t)[1]

    def argmin(self, a: Vec, b: Vec, t: Vec, u: Vec) -> Vec:
        """Of ℓ(u, t) + (a/2) u² − b u, by Newton steps from u that keep to a bracket, or halve it."""
        low, high = np.full(u.size, -np.inf), np.full(u.size, np.inf)
        for _ in range(MOST_STEPS):
            slope = self.slope(u, t)
            miss = slope + a * u - b
            if not (open_ := np.abs(miss) > 4 * EPS * (np.abs(slope) + np.abs(b) + np.abs(a * u))).any():
                break
            low, high, reach = np.where(miss < 0, u, low), np.where(miss > 0, u, high), 2 * np.abs(u - t) + 1
            step = np.clip(miss / (self.curvature(u, t) + a + TINY), -reach, reach)
            if not (open_ := open_ & (np.abs(step) > 4 * EPS * np.abs(u))).any():
                break
            inside = (u - step > low) & (u - step < high)
            u = np.where(open_, np.where(inside, u - step, (low + high) / 2), u)
        return u

    def slope_size(self, u: Vec, t: Vec) -> Vec:
        """The size of the terms that sum to ℓ'."""
        return np.asarray(np.abs(self.slope(u, t)))

    def of_rows(self, rows: Vec) -> "Loss":
        """The loss of some of the samples."""
        return self


class Squared(Loss):
    nonnegative = is_squared = is_quadratic = True

    @property
    def most_slope(self) -> float:
        return np.inf

    def evaluate(self, u: Vec, t: Vec) -> tuple[Vec, Vec]:
        residual = u - t
        return 0.5 * residual * residual, residual

    def curvature(self, u: Vec, t: Vec) -> Vec:
        return np.ones(u.size)

    def growth(self, u: Vec, t: Vec) -> Vec:
        return np.where(u == 0, 0.0, np.inf)

    def slope_size(self, u: Vec, t: Vec) -> Vec:
        return np.asarray(np.minimum(np.abs(u) + np.abs(t), self.most_slope))


class Huber(Squared):
    is_squared, is_quadratic, is_rounded_kink = False, False, True

    @property
    def most_slope(self) -> float:
        return self.delta

    def evaluate(self, u: Vec, t: Vec) -> tuple[Vec, Vec]:
        residual = u - t
        slope = np.minimum(np.maximum(residual, -self.delta), self.delta)
        return slope * (residual - 0.5 * slope), slope

    def curvature(self, u: Vec, t: Vec) -> Vec:
        return np.asarray(np.abs(u - t) <= self.delta, dtype=np.float64)

    def growth(self, u: Vec, t: Vec) -> Vec:
        return np.asarray(self.delta * np.abs(u))


class Logistic(Loss):
    most_curvature, nonnegative, is_rounded_kink = 0.25, True, True

    @property
    def most_slope(self) -> float:
        return 1.0

    def evaluate(self, u: Vec, t: Vec) -> tuple[Vec, Vec]:
        margin = t * u
        small = np.exp(-np.abs(margin))
        total = 1 + small
        values = np.log(total) + (small - (total - 1)) / total  # log1p(small), as exact and faster
        return values - np.minimum(margin, 0), -t * np.maximum(small, margin < 0) / total

    def slope(self, u: Vec, t: Vec) -> Vec:
        return np.asarray(-t / (1 + np.exp(t * u)))

    def curvature(self, u: Vec, t: Vec) -> Vec:
        small = np.exp(-np.abs(u))
        return np.asarray(small / (1 + small) ** 2)

    def growth(self, u: Vec, t: Vec) -> Vec:
        return np.asarray(np.maximum(-t * u, 0))


class Sigmoid(Loss):
    convex = False
    most_curvature = 3**0.5 / 18

    @property
    def most_slope(self) -> float:
        return 0.25

    def evaluate(self, u: Vec, t: Vec) -> tuple[Vec, Vec]:
        values = expit(-t * u)
        return values, -t * values * expit(t * u)

    def curvature(self, u: Vec, t: Vec) -> Vec:
        values = expit(-t * u)
        return np.asarray(values * (1 - values) * (1 - 2 * values))

    def growth(self, u: Vec, t: Vec) -> Vec:
        return np.zeros(u.size)


class Adjusted(Loss):
    """weights · ℓ(scale · u + offset, t), where each of the three may differ by sample."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, base: Loss, weights: Spread = 1.0, scale: Spread = 1.0, offset: Spread = 0.0) -> None:
        self.base, self.weights, self.scale, self.offset = base, weights, scale, offset
        self.convex, self.most_curvature = base.convex, largest(weights * scale * scale) * base.most_curvature
        self.is_lipschitz, self.everywhere = base.is_lipschitz, base.everywhere
        self.sinks, self.nonnegative, self.is_quadratic = base.sinks, base.nonnegative, base.is_quadratic

    @property
    def most_slope(self) -> float:
        return largest(self.weights * self.scale) * self.base.most_slope

    def evaluate(self, u: Vec, t: Vec) -> tuple[Vec, Vec]:
        values, slopes = self.base.evaluate(self.scale * u + self.offset, t)
        return self.weights * values, self.weights * self.scale * slopes

    def curvature(self, u: Vec, t: Vec) -> Vec:
        return np.asarray(self.weights * self.scale**2 * self.base.curvature(self.scale * u + self.offset, t))

    def argmin(self, a: Vec, b: Vec, t: Vec, u: Vec) -> Vec:
        if not np.all(self.weights * self.scale):
            return super().argmin(a, b, t, u)
        a = a / (self.weights * self.scale**2)
        b = b / (self.weights * self.scale) + a * self.offset
        return np.asarray((self.base.argmin(a, b, t, self.scale * u + self.offset) - self.offset) / self.scale)

    def growth(self, u: Vec, t: Vec) -> Vec:
        return np.where(self.weights > 0, self.weights * self.base.growth(self.scale * u, t), 0.0)

    def slope_size(self, u: Vec, t: Vec) -> Vec:
        return np.asarray(np.abs(self.weights * self.scale) * self.base.slope_size(self.scale * u + self.offset, t))

    def of_rows(self, rows: Vec) -> Loss:
        return Adjusted(self.base.of_rows(rows), *(part(v, rows) for v in (self.weights, self.scale, self.offset)))


SMOOTH_LOSSES: dict[str, type[Loss]] = {"squared": Squared, "huber": Huber, "logistic": Logistic, "sigmoid": Sigmoid}
