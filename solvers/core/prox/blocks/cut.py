"""A simplex cut by a ball around some weights: the sets of distributionally robust learning."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from saddled.solvers.core.prox.blocks.base import Block
from saddled.solvers.core.prox.blocks.derivative import Derivative
from saddled.solvers.core.prox.blocks.radial import Ball
from saddled.solvers.core.prox.blocks.roots import USUAL_TRIALS, positive_crossing
from saddled.solvers.core.prox.blocks.sums import L1Ball, Sum
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, TINY, Spread, Vec, full, is_zero, largest, least, total, width
from saddled.solvers.numerics.cost import Cost

NEWTON_STEPS = 40
"""Both multipliers usually settle within ten. What has not by then is left to a search for each in turn."""


@dataclass(frozen=True, eq=False)
class CutSimplex(Block):
    """The points of a simplex whose divergence from `centre` is at most `radius`. Some point must be well within it."""

    simplex: Sum
    centre: Spread
    radius: float

    elementary = False

    @abstractmethod
    def divergences(self, z: Vec) -> Vec:
        """The summands of the divergence."""

    @abstractmethod
    def priced(self, terms: Separable, a: Spread, b: Vec, nu: float) -> tuple[Separable, Spread, Vec]:
        """The arguments of `argmin` with ν times the divergence added."""

    def _joint(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec | None:
        """A faster way to the minimiser on the ball's boundary, which may fail."""
        return None

    def pieces(self) -> list[Block] | None:
        return [self.simplex, self]

    def hull(self) -> tuple[Spread, Spread]:
        return self.simplex.hull()

    def prox_cost(self, terms: Separable) -> Cost:
        return USUAL_TRIALS * (super().prox_cost(terms) + 3 * cost.transcendental(width(self.span)))

    def _excess(self, z: Vec) -> float:
        summands = self.divergences(z)
        return (float(summands.sum()) - self.radius) / (abs(self.radius) + float(np.abs(summands).sum()) + TINY)

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        return replace(self.simplex.derivative(soft, a, b, z), exact=False)

    def violation(self, z: Vec) -> float:
        return max(self.simplex.violation(z), self._excess(z), 0.0)

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        if self._excess(z := self.simplex.argmin(terms, a, b, rest)) <= 0:
            return z
        if (joint := self._joint(terms, a, b, rest)) is not None:
            return joint

        def trial(nu: float) -> tuple[float, Vec]:
            z = self.simplex.argmin(*self.priced(terms, a, b, nu), rest)
            return self._excess(z), z

        return positive_crossing(trial, float(np.std(b)) + largest(terms.entropy) + TINY, 4 * EPS)


@dataclass(frozen=True, eq=False)
class ChiSquareCut(CutSimplex):
    """Σ weights (z − centre)² ≤ radius."""

    weights: Spread = 1.0

    def divergences(self, z: Vec) -> Vec:
        return np.asarray(self.weights * (z - self.centre) ** 2)

    def priced(self, terms: Separable, a: Spread, b: Vec, nu: float) -> tuple[Separable, Spread, Vec]:
        return terms, a + 2 * nu * self.weights, b + 2 * nu * self.weights * self.centre

    def pieces(self) -> list[Block] | None:
        if isinstance(self.weights, np.ndarray):
            return super().pieces()
        return [self.simplex, Ball(self.span, self.centre, (self.radius / self.weights) ** 0.5)]


@dataclass(frozen=True, eq=False)
class VariationCut(CutSimplex):
    """‖z − centre‖₁ ≤ radius, on a block with no l1 term of its own."""

    def divergences(self, z: Vec) -> Vec:
        return np.asarray(np.abs(z - self.centre))

    def priced(self, terms: Separable, a: Spread, b: Vec, nu: float) -> tuple[Separable, Spread, Vec]:
        return replace(terms, l1=nu, kink=self.centre), a, b

    def pieces(self) -> list[Block] | None:
        return [self.simplex, L1Ball(self.span, self.centre, self.radius)]

    def _joint(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec | None:
        """On the boundary, the mass that is added and the mass that is taken are both known: two simplices."""
        centre, simplex = full(self.centre, b.size), self.simplex
        within = (centre >= terms.lower).all() and (centre <= terms.upper).all()
        if simplex.at_most or not (terms.is_quadratic and within):
            return None
        lacking, pull, moves = simplex.total - float(centre.sum()), b - a * centre, []
        for sign, room in ((1.0, terms.upper - centre), (-1.0, centre - terms.lower)):
            mass = (self.radius + sign * lacking) / 2
            if not 0 < mass < total(room, np.ones(b.size)):
                return None
            box = Separable(lower=0.0, upper=np.minimum(room, mass))
            moves.append(Sum(self.span, mass).argmin(box, a, sign * pull, np.zeros(b.size)))
        return None if moves[0] @ moves[1] else terms.clip(centre + moves[0] - moves[1])


@dataclass(frozen=True, eq=False)
class EntropyCut(CutSimplex):
    """Σ z ln(z/centre) ≤ radius, for a positive centre."""

    def divergences(self, z: Vec) -> Vec:
        z = np.maximum(z, 0)
        return np.asarray(xlogy(z, z / self.centre))

    def priced(self, terms: Separable, a: Spread, b: Vec, nu: float) -> tuple[Separable, Spread, Vec]:
        return replace(terms, entropy=terms.entropy + nu), a, b + nu * np.log(self.centre)

    def _excess(self, z: Vec) -> float:
        """Each logarithm carries the rounding of its ratio, so the mass counts among the summands."""
        summands = self.divergences(z)
        return (float(summands.sum()) - self.radius) / (float(np.abs(summands).sum()) + self.simplex.total)

    def _joint(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec | None:
        """Newton's method on the multipliers of the sum and of the ball together."""
        mass, logs = self.simplex.total, np.log(self.centre)
        if self.simplex.at_most or not is_zero(terms.l1) or least(a) < 0:
            return None
        near = full(self.centre, width(self.span))
        near = near * (mass / near.sum())
        pull, room = b - a * near, max(self.radius - float(self.divergences(near).sum()), TINY)
        shift = float(near @ pull) / mass
        nu = (float(near @ (pull - shift) ** 2) / (2 * room)) ** 0.5 + TINY  # as if the ball were small and a were 0
        nu, shift = nu / 2, shift - nu / 2
        for _ in range(NEWTON_STEPS):
            priced, _, tilted = self.priced(terms, a, b - shift, nu)
            z = priced.argmin(a, tilted, rest)
            misses = np.array([z.sum() - mass, self.divergences(z).sum() - self.radius])
            if abs(misses[0]) <= 16 * EPS * mass and abs(self._excess(z)) <= 8 * EPS:
                return z
            soft = np.where((z > terms.lower) & (z < terms.upper), z / (a * z + priced.entropy), 0.0)
            slopes = np.log(np.maximum(z, TINY)) - logs + 1
            mean = float(soft @ slopes) / (weight := float(soft.sum()) + TINY)
            step = (misses[1] - mean * misses[0]) / (float(soft @ (slopes - mean) ** 2) + TINY)
            if not np.isfinite(step):
                break
            step = min(max(step, -0.75 * nu), 3 * nu)  # ν stays positive, and changes by a factor of 4 at most
            nu, shift = nu + step, shift + misses[0] / weight - mean * step
        return None
