"""The restarted method of order 2: regularised Newton steps in the acceleration of Monteiro and Svaiter.

A step from w minimises the second-order model plus (λ/2)‖d‖². λ is raised until the model's error in the gradient is
at most λ‖d‖/2, which makes it a cubic-regularised step for an adaptive constant. A λ above the one that placed w damps
the update instead of repeating it (Carmon, Hausler, Jambulapati, Jin and Sidford, Optimal and adaptive
Monteiro-Svaiter acceleration, 2022).
"""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.unfolded import Unfolded
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.spectrum import cholesky
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.iterations.smoothness import MOST, Backtracking
from saddled.solvers.schemes.nonconvex.fast_gradient import Enough, Patience, Prox, minimise
from saddled.solvers.schemes.nonconvex.schedule import Schedule

ROUND = 4.0
"""A round ends once the residual has fallen by this factor. Near the answer that takes one step."""
LARGEST = 3000
"""The most coordinates of y for which the Hessian is formed."""


def step_cost(o: Oracles) -> Cost:
    """Of one Hessian and its factorisation."""
    terms = sum((term.cost for term in o.y.side.differentiable), cost.FREE)
    return cost.dense_factorisation(o.y.dim, definite=True) + (1 + o.y.dim / 30) * terms


@dataclass(frozen=True)
class _Trial:
    point: Vec
    subgradient: Vec
    residual: float
    regulariser: float


class Newton:
    def __init__(
        self, oracles: Oracles, prox: Prox, first_order: Backtracking, schedule: Schedule | None = None
    ) -> None:
        """With a `schedule`, the rounds have its lengths."""
        self.oracles, self.prox, self.first_order, self.schedule = oracles, prox, first_order, schedule
        self.unfolded = Unfolded(oracles.y.simple)
        self.direct = self.unfolded.is_smooth and not oracles.y.side.supports
        """Whether a step is one linear system. If not, the model is minimised by the method of order 1."""
        self._for_model = Backtracking(first_order.value, first_order.least)
        self._per_residual = 0.0
        """The first λ to try, per unit of the residual."""

    def _slope(self, x: Vec, y: Vec) -> Vec:
        o = self.oracles
        if not self.direct:
            return o.slope_y(x, y)
        if o.y.prox_friendly:
            o.y.count_gradient()
        return np.asarray(o.slope_y(x, y) + self.unfolded.gradient(y))

    def _hessian(self, x: Vec, y: Vec) -> Vec:
        self.oracles.tally.count("hess_y")
        hessian = Hessian.zero(y.size)
        for term in (*self.oracles.y.side.differentiable, *self.oracles.saddle.sections("y", x, y)):
            term.add_hessian(y, hessian)
        if self.direct:
            self.unfolded.add_hessian(y, hessian)
        return hessian.dense()

    def minimise(self, x: Vec, start: Vec, enough: Enough, size: float) -> Inner[tuple[Vec, float]]:
        """A point near the best response to x, and the norm of a subgradient there."""
        if self.direct:
            y, slope = start, self._slope(x, start)
        else:
            one_step = minimise(self.first_order, lambda u: self._slope(x, u), self.prox, start, lambda *_: True, size)
            y, slope = yield from one_step
        best, patience = _Trial(y, slope, norm(slope), 0.0), Patience(12)
        mass, guess, leader, first, residual = 0.0, 0.0, y, best.residual, best.residual
        lengths, left = None, 1
        while not enough(best.point, best.residual):
            share = (1 + sqrt(1 + 4 * guess * mass)) / (2 * guess) if mass else 0.0
            w = (mass * y + share * leader) / (mass + share) if mass else y
            hessian = self._hessian(x, w)
            noise = 4 * EPS * (size + norm(np.abs(hessian) @ np.abs(w)))
            at_w = slope if self.direct and not mass else self._slope(x, w)
            trial = yield from self._step(x, w, at_w, hessian, residual, max(first / ROUND, noise))
            best, residual = min(best, trial, key=lambda item: item.residual), trial.residual
            if residual <= noise or patience.exhausted(residual):
                break
            left -= 1
            if not left if self.schedule else residual * ROUND <= first:
                if self.schedule:
                    cubic = trial.regulariser / (norm(trial.point - w) or 1.0)
                    left = next(lengths := lengths or self.schedule.lengths(2, cubic, trial.point, residual))
                y, slope, mass, first = trial.point, trial.subgradient, 0.0, residual
            elif not mass:
                y, guess, mass = trial.point, trial.regulariser, 1 / trial.regulariser
                leader = w - mass * trial.subgradient
            else:
                damping = min(guess / trial.regulariser, 1.0)
                y = (1 - damping) * mass * y + damping * (mass + share) * trial.point
                mass += damping * share
                y, leader = y / mass, leader - damping * share * trial.subgradient
                guess *= 2 if damping < 1 else 0.5
        return best.point, best.residual

    def _step(self, x: Vec, w: Vec, at_w: Vec, hessian: Vec, residual: float, round_end: float) -> Inner[_Trial]:
        """The search on λ. A step that ends the round needs no other test."""
        regulariser = max(self._per_residual * residual, 1e-15 * float(hessian.trace()))
        regulariser = regulariser or residual / max(norm(w), 1.0) or 1.0
        while regulariser < MOST:
            needed = inf
            found = yield from self._model_minimiser(x, w, at_w, hessian, regulariser, residual)
            yield None
            if found is not None and (length := norm(move := found[0] - w)) < inf:
                point, subgradient = found
                needed = 2 * norm(subgradient + regulariser * move) / length if length else 0.0
                if needed <= regulariser or norm(subgradient) <= round_end:
                    self._per_residual = min(needed, 4 * regulariser) / residual if residual else 0.0
                    return _Trial(point, subgradient, norm(subgradient), regulariser)
            regulariser *= min(max(sqrt(needed / regulariser), 2.0), 100.0) if needed < inf else 100.0
        raise FloatingPointError("no step is short enough")

    def _model_minimiser(
        self, x: Vec, w: Vec, at_w: Vec, hessian: Vec, regulariser: float, residual: float
    ) -> Inner[tuple[Vec, Vec] | None]:
        """The model's minimiser, with a subgradient of the true function there."""
        if self.direct:
            if (solve := cholesky(hessian, regulariser)) is None:
                return None
            point = w - solve(at_w)
            return point, self._slope(x, point)

        def model(y: Vec) -> Vec:
            charge(cost.vector_ops(12) + cost.dense_product(hessian.size))
            return np.asarray(at_w + hessian @ (y - w) + regulariser * (y - w))

        def enough(y: Vec, left: float) -> bool:
            return left <= max(0.1 * regulariser * norm(y - w), 1e-3 * residual)

        point, subgradient = yield from minimise(self._for_model, model, self.prox, w, enough, norm(at_w))
        return point, subgradient + self._slope(x, point) - model(point)
