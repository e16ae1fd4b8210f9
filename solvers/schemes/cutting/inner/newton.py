"""The inner problem with no constraint and no kink in its prox: L-BFGS, preconditioned by a Hessian when that pays.

The Hessian is factored once the steps that it would have saved have cost as much as factoring. It is kept from one
outer point to the next, so a quadratic is solved in closed form, with one factorisation in all.
"""

from math import inf

import numpy as np

from saddled.solvers.numerics.arrays import EPS, Spread, Vec, least, norm
from saddled.solvers.numerics.linalg.spectrum import cholesky
from saddled.solvers.schemes.cutting.inner.objective import Objective
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.quasi_newton import InverseHessian, Sample, descent_step, face_at

MEMORY = 12
TYPICAL_SHARE = 1e-3
"""Of the Lipschitz constant, as a first guess of the curvature: too long a step is soon cut back."""


class QuasiNewton:
    def __init__(self, objective: Objective, L: float, patience: float, budget: int) -> None:
        self.objective, self.terms, self.budget = objective, objective.player.simple.terms, budget
        self.modulus: Spread = self.terms.quad + objective.curvature
        self.inverse = InverseHessian(MEMORY, self.terms.quad + TYPICAL_SHARE * L)
        self.patience, self.debt = patience, 0
        """The steps that cost as much as a factorisation, and those that one would have saved."""

    def solve(self, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        at = self._sample(y, self.objective.x)
        error = self.error(at.gradient)
        self.inverse.pairs.clear()
        for steps in range(self.budget if accuracy < inf else 0):
            if error <= (accuracy if steps else 0.0):
                break
            self.debt += steps > 0
            yield None
            if self.debt > self.patience:
                hessian, self.debt = self.objective.hessian(at.point).dense(), 0
                self.inverse.rebase(cholesky(hessian, self.terms.quad + 50 * EPS * hessian.diagonal().max()))
            if (lower := (yield from descent_step(self._sample, self.inverse, at, face_at(self.terms, at)))) is None:
                break
            before, at, error = at, lower, self.error(lower.gradient)
            if error > accuracy and norm(at.point - before.point) <= 4 * EPS * norm(at.point):
                break
        return at.point, error

    def _sample(self, y: Vec, x: Vec) -> Sample:
        return Sample(y, *self.objective.value(y), self.gradient(y), x)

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
