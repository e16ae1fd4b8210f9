"""Terms with no matrix, for the places where they cannot join the prox."""

import numpy as np
from scipy.special import xlogy

from saddled.solvers.core.terms.smooth.base import Smooth
from saddled.solvers.numerics.arrays import FLOOR, Spread, Vec, largest, norm
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.spectrum import Modulus
from saddled.solvers.numerics.work import charge


class PowerNorm(Smooth):
    """(weight/power) ‖z − centre‖^power, where it cannot join the prox."""

    nonnegative = True

    def __init__(self, span: slice, weight: float, power: float, centre: Spread) -> None:
        self.span, self.weight, self.power, self.centre = span, weight, power, centre
        self.is_quadratic = power == 2

    def _curvature(self, offset: Vec) -> float:
        return float(self.weight * np.float64(norm(offset)) ** (self.power - 2))

    def value(self, z: Vec) -> float:
        offset = z[self.span] - self.centre
        return self._curvature(offset) * float(offset @ offset) / self.power

    def gradient(self, z: Vec) -> Vec:
        charge(self.cost)
        offset: Vec = z[self.span] - self.centre
        return self._curvature(offset) * offset

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        offset = z[self.span] - self.centre
        curvature = factor * self._curvature(offset)
        into.diagonal[self.span] += curvature
        if self.power > 2 and curvature:
            into.outers.append((self.span, curvature * (self.power - 2), offset / norm(offset)))

    @property
    def lipschitz(self) -> float:
        return self.weight if self.power == 2 else np.inf

    @property
    def modulus(self) -> Modulus:
        return Modulus(self.weight, self.weight) if self.power == 2 else Modulus()

    def gradient_size(self, z: Vec) -> Vec:
        return np.asarray(self._curvature(z[self.span] - self.centre) * (np.abs(z[self.span]) + np.abs(self.centre)))

    def data_size(self, reach: float) -> float:
        return float(self.weight * np.float64(max(reach, largest(self.centre))) ** self.power)


class Entropy(Smooth):
    """weight · Σ z (ln z − log_prior), where it cannot join the prox. At 0 it has the slope of a point just beside."""

    everywhere = False

    def __init__(self, span: slice, weight: float, log_prior: Spread) -> None:
        self.span, self.weight, self.log_prior = span, weight, log_prior

    def value(self, z: Vec) -> float:
        positive = np.maximum(z[self.span], 0)
        return self.weight * float((xlogy(positive, positive) - positive * self.log_prior).sum())

    def gradient(self, z: Vec) -> Vec:
        charge(self.cost)
        return np.asarray(self.weight * (np.log(np.maximum(z[self.span], FLOOR)) + 1 - self.log_prior))

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        into.diagonal[self.span] += factor * self.weight / np.maximum(z[self.span], FLOOR)

    def gradient_size(self, z: Vec) -> Vec:
        return np.asarray(np.abs(self.gradient(z)) + self.weight * (1 + np.abs(self.log_prior)))

    def magnitude(self, z: Vec, negligible: float) -> float:
        return float(self.gradient_size(z) @ np.abs(z[self.span]))
