"""The prox of a player's simple part and kinks together, found by the fast gradient method on the kinks' duals."""

from itertools import accumulate

import numpy as np

from saddled.solvers.core.oracles import Player
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Spread, Vec, full, gather, least, norm
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.iterations.smoothness import Backtracking
from saddled.solvers.schemes.nonconvex.fast_gradient import minimise


class KinkedProx:
    """With no kinks it is the player's exact prox. The duals are kept, as the next start and as witnesses."""

    def __init__(self, player: Player) -> None:
        self.player, self.supports = player, player.side.supports
        ends = list(accumulate(support.op.rows for support in self.supports))
        self._rows = {
            support: slice(end - support.op.rows, end) for support, end in zip(self.supports, ends, strict=True)
        }
        self._units = np.concatenate([np.zeros(0), *(_units(support) for support in self.supports)])
        """The duals are searched for in these units, in which each row has length 1."""
        self._scaled = self._project(np.zeros(self._units.size))
        self._rule, self._weight = Backtracking(1.0), 1.0
        self.accuracy = 0.0
        """How far the prox's objective may be from its least."""

    @property
    def duals(self) -> dict[SupportTerm, Vec]:
        return {support: self._units[rows] * self._scaled[rows] for support, rows in self._rows.items()}

    def value(self, z: Vec) -> float:
        """Of the kinks."""
        return sum(float(support.values(support.residual(z)).sum()) for support in self.supports)

    def _project(self, scaled: Vec) -> Vec:
        duals = self._units * scaled
        for support, rows in self._rows.items():
            u = duals[rows]
            duals[rows] = support.nearest(u)
        return np.asarray(duals / self._units)

    def __call__(self, point: Vec, slope: Vec, weight: Spread) -> Inner[Vec]:
        if not self.supports:
            return self.player.prox(point, slope, weight)
        z, residuals = point, np.zeros(0)

        def dual_slope(scaled: Vec) -> Vec:
            nonlocal z, residuals
            duals = self._units * scaled
            planes = gather(
                point.size, [(support.span, support.op.rmul(duals[rows])) for support, rows in self._rows.items()]
            )
            z = self.player.prox(point, slope + planes, weight)
            residuals = np.concatenate([support.residual(z) for support in self.supports])
            self.player.count_gradient()
            charge(cost.vector_ops(12 * len(self.supports)))
            return np.asarray(-self._units * residuals)

        def dual_step(scaled: Vec, direction: Vec, L: float) -> Inner[Vec]:
            yield from ()
            return self._project(scaled - direction / L)

        def enough(scaled: Vec, residual: float) -> bool:
            return self._slack(self._units * scaled, residuals) + residual**2 / self._rule.value < self.accuracy

        softest = least(weight + self.player.simple.terms.quad)
        self._rule.value, self._weight = self._rule.value * self._weight / softest, softest
        self._rule.least = 1e-6 / softest
        self._scaled, _ = yield from minimise(self._rule, dual_slope, dual_step, self._scaled, enough, norm(point))
        return z

    def _slack(self, duals: Vec, residuals: Vec) -> float:
        """How far the duals' planes lie below the kinks."""
        slack = 0.0
        for support, rows in self._rows.items():
            u, r = duals[rows], residuals[rows]
            slack += float(np.abs(u) @ np.abs(r) if support.is_constraint else support.values(r).sum() - u @ r)
        return slack


def _units(support: SupportTerm) -> Vec:
    squares = (
        support.op.row_squares
        if support.duals == "box"
        else full(float(support.op.row_squares.mean()), support.op.rows)
    )
    return np.asarray(1 / np.sqrt(np.where(squares > 0, squares, 1.0)))
