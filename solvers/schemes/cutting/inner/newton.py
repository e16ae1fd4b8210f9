"""The inner problem with no constraint and no kink in its prox: L-BFGS, preconditioned by a Hessian when that pays.

The Hessian is factored once the steps that it would have saved have cost as much as factoring. It is kept from one
outer point to the next, so a quadratic is solved in closed form, with one factorisation in all.
"""

from math import inf

import numpy as np

from solvers import cost
from solvers.arrays import EPS, Spread, Vec, least
from solvers.linalg.spectrum import Solve, cholesky
from solvers.schemes.base import Inner
from solvers.schemes.cutting.inner.objective import Objective
from solvers.tally import charge

MEMORY = 12
Pair = tuple[Vec, Vec, float]
"""A move, the change of the gradient, and their product."""


class QuasiNewton:
    def __init__(self, objective: Objective, L: float, patience: float, budget: int) -> None:
        self.objective, self.terms, self.budget = objective, objective.player.simple.terms, budget
        self.modulus: Spread = self.terms.quad + objective.curvature
        self.bend = 1e-3 * L
        """The curvature of the terms outside the prox, as last seen."""
        self.patience, self.debt = patience, 0
        """The steps that cost as much as a factorisation, and those that one would have saved."""
        self.factored: Solve | None = None

    def solve(self, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        gradient, pairs = self.gradient(y), list[Pair]()
        error, value = self.error(gradient), inf
        for steps in range(self.budget if accuracy < inf else 0):
            if error <= (accuracy if steps else 0.0):
                break
            if steps:
                self.debt += 1
                yield None
            else:
                value = self.objective.value(y)[0]
            if self.debt > self.patience:
                self._factor(y)
                pairs = []
            found = yield from self._search(y, value, gradient, self._direction(gradient, pairs))
            if found is None:
                break
            move, change = found[0] - y, found[2] - gradient
            y, value, gradient = found
            error = self.error(gradient)
            if (bend := float(move @ change)) > 0:
                pairs = [*pairs[1 - MEMORY :], (move, change, bend)]
                if self.factored is None:
                    self._observe(move, change - self.terms.quad * move)
            if error > accuracy and float(move @ move) <= 16 * EPS**2 * float(y @ y):
                break
        return y, error

    def gradient(self, y: Vec) -> Vec:
        gradient: Vec = self.terms.quad * y
        gradient += self.objective.slope(y)
        gradient -= self.terms.pull
        return gradient

    def error(self, gradient: Vec) -> float:
        if least(self.modulus) > 0:
            return float((gradient / self.modulus) @ gradient) / 2
        linear = np.abs(gradient) * self.objective.reach
        return float(np.where(np.asarray(self.modulus) > 0, gradient**2 / (2 * self.modulus), linear).sum())

    def _observe(self, move: Vec, change: Vec) -> None:
        bend = float(move @ change)
        self.bend = float(change @ change) / bend if bend > 1e-8 * self.bend * float(move @ move) else self.bend / 4

    def _factor(self, y: Vec) -> None:
        hessian = self.objective.hessian(y).dense()
        self.factored, self.debt = cholesky(hessian, self.terms.quad + 1e-14 * hessian.diagonal().max()), 0

    def _direction(self, gradient: Vec, pairs: list[Pair]) -> Vec:
        charge(cost.vector_ops(18 + 4 * len(pairs), gradient.size))
        direction, shares = -gradient, []
        for move, change, bend in reversed(pairs):
            shares.append(float(move @ direction) / bend)
            direction -= shares[-1] * change
        direction = self.factored(direction) if self.factored else direction / (self.terms.quad + self.bend)
        for (move, change, bend), share in zip(pairs, reversed(shares), strict=True):
            direction += (share - float(change @ direction) / bend) * move
        return direction

    def _search(self, y: Vec, value: float, gradient: Vec, direction: Vec) -> Inner[tuple[Vec, float, Vec] | None]:
        """A point along the direction, its value and gradient. Slopes decide where values are lost in rounding."""
        fall, length = -float(gradient @ direction), 1.0
        for _ in range(40 if fall > 0 else 0):
            trial = y + direction
            there, (reached, size) = self.gradient(trial), self.objective.value(trial)
            rise = float(there @ direction) / length
            lower = reached <= value - 1e-4 * length * fall
            if lower or rise <= 0 or (reached <= value + 1e3 * EPS * size and rise <= 0.8 * fall):
                return trial, reached, there
            share = min(max(fall / (fall + rise), 1e-3), 0.5) if rise < inf else 1e-3
            length, direction = length * share, direction * share
            yield None
        return None
