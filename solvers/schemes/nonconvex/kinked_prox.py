"""The prox of a player's simple part and kinks together, found by the fast gradient method on the kinks' duals."""

from itertools import accumulate

import numpy as np

from solvers import cost
from solvers.arrays import Spread, Vec, full, gather, least, norm
from solvers.iterations.smoothness import Backtracking
from solvers.oracles import Player
from solvers.schemes.base import Inner
from solvers.schemes.nonconvex.fast_gradient import minimise
from solvers.tally import charge
from solvers.terms.kinks import Kink


class KinkedProx:
    """With no kinks it is the player's exact prox. The duals are kept, as the next start and as witnesses."""

    def __init__(self, player: Player) -> None:
        self.player, self.kinks = player, player.side.kinks
        ends = list(accumulate(kink.op.rows for kink in self.kinks))
        self._rows = {kink: slice(end - kink.op.rows, end) for kink, end in zip(self.kinks, ends, strict=True)}
        self._units = np.concatenate([np.zeros(0), *(_units(kink) for kink in self.kinks)])
        """The duals are searched for in these units, in which each row has length 1."""
        self._scaled = self._project(np.zeros(self._units.size))
        self._rule, self._weight = Backtracking(1.0), 1.0
        self.accuracy = 0.0
        """How far the prox's objective may be from its least."""

    @property
    def duals(self) -> dict[Kink, Vec]:
        return {kink: self._units[rows] * self._scaled[rows] for kink, rows in self._rows.items()}

    def value(self, z: Vec) -> float:
        """Of the kinks."""
        return sum(float(kink.values(kink.residual(z)).sum()) for kink in self.kinks)

    def _project(self, scaled: Vec) -> Vec:
        duals = self._units * scaled
        for kink, rows in self._rows.items():
            u = duals[rows]
            duals[rows] = kink.nearest(u)
        return np.asarray(duals / self._units)

    def __call__(self, point: Vec, slope: Vec, weight: Spread) -> Inner[Vec]:
        if not self.kinks:
            return self.player.prox(point, slope, weight)
        z, residuals = point, np.zeros(0)

        def dual_slope(scaled: Vec) -> Vec:
            nonlocal z, residuals
            duals = self._units * scaled
            planes = gather(point.size, [(kink.span, kink.op.rmul(duals[rows])) for kink, rows in self._rows.items()])
            z = self.player.prox(point, slope + planes, weight)
            residuals = np.concatenate([kink.residual(z) for kink in self.kinks])
            self.player.count_gradient()
            charge(cost.vector_ops(12 * len(self.kinks)))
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
        for kink, rows in self._rows.items():
            u, r = duals[rows], residuals[rows]
            slack += float(np.abs(u) @ np.abs(r) if kink.is_constraint else kink.values(r).sum() - u @ r)
        return slack


def _units(kink: Kink) -> Vec:
    squares = kink.op.row_squares if kink.duals == "box" else full(float(kink.op.row_squares.mean()), kink.op.rows)
    return np.asarray(1 / np.sqrt(np.where(squares > 0, squares, 1.0)))
