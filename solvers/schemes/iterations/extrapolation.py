"""Where the accelerated loop takes its next gradient."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

from saddled.solvers.numerics.arrays import Spread, Vec


class Answer(NamedTuple):
    point: Vec
    residual: float = 0.0
    """A bound on the least subgradient there."""
    subgradient: Spread = 0.0
    """That subgradient, where a second gradient has given it."""


@dataclass
class Extrapolation:
    """None at all, which makes the plain proximal gradient method."""

    previous: Vec
    modulus: float
    """Of the whole function."""
    prox_modulus: float
    """Of the part that is not linearised."""
    count: int = 0

    def advance(self, w: Vec, answer: Answer, weight: float) -> Vec:
        """The next point to step from, after a step with this weight from `w`."""
        return answer.point


@dataclass
class Nesterov(Extrapolation):
    """Momentum for the ratio q = μ/L, or k/(k+3) if that is 0. It is dropped for one step when it points uphill."""

    restarts: bool = True
    coefficient: float = 0.0

    def advance(self, w: Vec, answer: Answer, weight: float) -> Vec:
        z = answer.point
        move, self.previous = z - self.previous, z
        self.count = 0 if self.restarts and float((w - z) @ move) > 0 else self.count + 1
        root = sqrt(min(self.modulus / (weight + self.prox_modulus), 1.0))
        self.coefficient = (1 - root) / (1 + root) if root and self.count else self.count / (self.count + 3)
        return z + self.coefficient * move if self.coefficient else z


@dataclass
class Rounds(Nesterov):
    """For an unknown modulus: the momentum also ends each time that the residual has fallen by `fall`."""

    fall: float = 30.0
    first: float = inf

    def advance(self, w: Vec, answer: Answer, weight: float) -> Vec:
        if answer.residual * self.fall > self.first:
            return super().advance(w, answer, weight)
        self.previous, self.first, self.count = answer.point, answer.residual, 0
        return answer.point


@dataclass
class MetaAlgorithm(Extrapolation):
    """The restarted accelerated meta-algorithm: a second sequence moves along the subgradient at each answer."""

    period: float = 128.0
    """It restarts after √(period · H/μ) steps."""
    mass: float = 0.0
    """The papers' A."""
    share: float = 0.0
    """The papers' a, for the step in hand."""

    def advance(self, w: Vec, answer: Answer, weight: float) -> Vec:
        z, self.count = answer.point, self.count + 1
        if self.count**2 * self.modulus >= self.period * weight:
            self.previous, self.count, self.mass, self.share = z, 0, 0.0, 0.0
            return z
        taken = self.share or 1 / (2 * weight)
        self.previous, self.mass = self.previous - taken * answer.subgradient, self.mass + taken
        self.share = (1 + sqrt(1 + 8 * weight * self.mass)) / (4 * weight)
        lead: Vec = self.share / (self.mass + self.share) * (self.previous - z)
        return z + lead
