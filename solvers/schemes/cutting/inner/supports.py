"""Inner problems with kinks, by the method of multipliers.

Each kink is replaced by its smoothing around the current duals. The smooth problem's gradient is that of the plane
which the next duals give, so its proved error, plus how far that plane lies below the kink, bounds the true error.
"""

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Memo, Spread, Vec, gather, largest, most
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.cutting.inner.objective import Objective, Solver

MOST_ROUNDS = 60
PENALTY_GROWTH, MOST_BOOST = 3.0, 1e8
"""The penalty grows after a round that does not halve the slack, up to where the smooth problem is beyond doubles."""


class Smoothed(Objective):
    """The objective plus, for each kink, the maximum of u·residual − ‖u − duals‖²/(2ρ) over its duals' set."""

    def __init__(self, oracles: Oracles) -> None:
        super().__init__(oracles)
        self.weighted = oracles.saddle.weighted_supports if oracles.is_swapped else ()
        supports = (*self.player.side.supports, *(weighted.support for weighted in self.weighted))
        self.factors: dict[SupportTerm, Spread] = dict.fromkeys(supports, 1.0)
        self.duals = {support: np.zeros(support.op.rows) for support in supports}
        self.penalty = 1.0
        """The curvature that the smoothing of each kink adds: ρ‖A‖²."""
        self._planes: Memo[list[tuple[SupportTerm, Vec, Vec]]] = Memo()

    def fix(self, x: Vec, shift: Spread = 0.0) -> None:
        super().fix(x, shift)
        self.factors |= {weighted.support: weighted.factor(x) for weighted in self.weighted}
        self._planes = Memo()

    def _rho(self, support: SupportTerm) -> float:
        return self.penalty / (support.op.norm or 1.0) ** 2

    def _make_planes(self, y: Vec) -> list[tuple[SupportTerm, Vec, Vec]]:
        """The kinks' share of a gradient. It is counted here unless the smooth terms' share is."""
        planes = []
        if self.player.side.supports and self.player.prox_friendly:
            self.player.count_gradient()
        if self.weighted and self.oracles.linear_in_y:
            self.oracles.count_gradient(self.player)
        for support, factor in self.factors.items():
            charge(cost.vector_ops(16, support.op.rows))
            residual = support.residual(y)
            planes.append(
                (support, residual, support.nearest(self.duals[support] + self._rho(support) * residual, factor))
            )
        return planes

    def slope(self, y: Vec) -> Vec:
        pieces = [(support.span, support.op.rmul(u)) for support, _, u in self._planes(self._make_planes, y)]
        return gather(y.size, [(slice(0, y.size), super().slope(y)), *pieces])

    def value(self, y: Vec) -> tuple[float, float]:
        value, size = super().value(y)
        for support, residual, u in self._planes(self._make_planes, y):
            plane, distance = (
                float(u @ residual),
                float(np.sum((u - self.duals[support]) ** 2)) / (2 * self._rho(support)),
            )
            value, size = value + plane - distance, size + abs(plane) + distance
        return value, size

    def update(self, y: Vec) -> float:
        """Take the next duals, and return how far their planes lie below the kinks at y."""
        slack = 0.0
        for support, residual, u in self._planes(self._make_planes, y):
            slack += max(float(np.sum(self.factors[support] * support.values(residual))) - float(u @ residual), 0.0)
            self.duals[support] = u
        self._planes = Memo()
        return slack

    def weighted_values(self, y: Vec) -> Vec:
        """What the kinks under weights add to the caller's g at y."""
        pieces = [(item.rows, item.collect(item.support.values(item.support.residual(y)))) for item in self.weighted]
        return gather(self.x.size, pieces)

    def natural_penalty(self, y: Vec) -> float:
        """The penalty at which residuals of their present size move the duals across their sets."""
        return max(
            (most(self.factors[support]) or 1.0)
            * largest(support.upper - support.lower)
            * (support.op.norm or 1.0) ** 2
            / (largest(support.residual(y)) or support.op.largest or 1.0)
            for support in self.factors
        )


class AugmentedLagrangian:
    def __init__(self, objective: Smoothed, smooth: Solver) -> None:
        self.objective, self.smooth = objective, smooth
        self._boost = 1.0

    def solve(self, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        objective, previous, error, slack = self.objective, np.inf, np.inf, 0.0
        natural, self._boost = objective.natural_penalty(objective.player.side.start), max(self._boost / 4, 1.0)
        for count in range(MOST_ROUNDS):
            objective.penalty = natural * self._boost
            asked = max(accuracy / 2, 0.1 * slack)
            y, error = yield from self.smooth.solve(y, asked)
            slack = objective.update(y)
            if error + slack <= accuracy or (error > asked and count):
                break
            if slack > max(previous / 2, accuracy / 2):
                self._boost = min(PENALTY_GROWTH * self._boost, MOST_BOOST)
            previous = slack
            yield None
        return y, error + slack
