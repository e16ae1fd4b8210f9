"""Limited-memory BFGS within a box. An l1 term is linear within each orthant, so a step stays in one."""

from collections import deque

import numpy as np
from scipy.linalg.blas import daxpy

from solvers import cost
from solvers.arrays import EPS, Spread, Vec, is_zero
from solvers.cost import Cost
from solvers.linalg.spectrum import Solve
from solvers.oracles import Oracles
from solvers.prox.separable import Separable
from solvers.schemes.base import Inner, Step, Steps, Task
from solvers.schemes.quasi_newton import curvature
from solvers.schemes.quasi_newton.outer import Sample, diagonal, evaluate
from solvers.tally import charge

PATIENCE = 20
"""The fewest steps before a Hessian is factored. They must also have cost as much as that will."""


class Pairs:
    """The latest steps and changes of gradient, which stand for the inverse Hessian."""

    def __init__(self, length: int, diagonal: Spread) -> None:
        self.pairs: deque[tuple[Vec, Vec, float]] = deque(maxlen=length)
        self.inverse_diagonal, self.scale = 1 / diagonal, 1.0
        self.factored: Solve | None = None

    def rebase(self, factored: Solve | None) -> None:
        """Begin again from this inverse Hessian, if there is one."""
        if factored is not None:
            self.factored, self.scale = factored, 1.0
            self.pairs.clear()

    def add(self, step: Vec, change: Vec) -> None:
        along, size = float(step @ change), float((self.inverse_diagonal * change) @ change)
        if along > 0 and along**2 > 1e-16 * size * float((step / self.inverse_diagonal) @ step):
            self.pairs.append((step, change, 1 / along))
            self.scale = along / (size if self.factored is None else float(self.factored(change) @ change))
        else:
            self.scale *= 4

    def direction(self, gradient: Vec) -> Vec:
        d, shares = -gradient, []
        for step, change, inverse in reversed(self.pairs):
            shares.append(inverse * step.dot(d))
            d = daxpy(change, d, a=-shares[-1])
        d = self.scale * (self.inverse_diagonal * d if self.factored is None else self.factored(d))
        for step, change, inverse in self.pairs:
            d = daxpy(step, d, a=shares.pop() - inverse * change.dot(d))
        return d


def _face(terms: Separable, at: Sample) -> tuple[Vec, Vec | None, Separable]:
    """The least subgradient, a mask of the coordinates that may move, and the box that the next step stays in."""
    u, slope, box = at.u, at.gradient, terms.box
    if not is_zero(terms.l1):
        side = np.sign(u - terms.kink)
        side = np.where(side == 0, -np.sign(slope), side) * (terms.l1 > 0)
        slope = slope + terms.l1 * side
        box = box.within(np.where(side > 0, terms.kink, -np.inf), np.where(side < 0, terms.kink, np.inf))
        box = box.within(*(np.where((side == 0) & (terms.l1 > 0), u, end) for end in (-np.inf, np.inf)))
    if not (box.has_lower or box.has_upper):
        return slope, None, box
    free = ~(((u <= box.lower) & (slope >= 0)) | ((u >= box.upper) & (slope <= 0)))
    return slope * free, free, box


def _search(view: Oracles, at: Sample, slope: Vec, direction: Vec, box: Separable) -> Inner[Sample | None]:
    """A lower point along the projected direction. Where rounding hides the values, the gradients decide."""
    length = 1.0
    for _ in range(40):
        u = box.clip(at.u + length * direction)
        step = u - at.u
        promised = float(slope @ step)
        if not step.any():
            return None
        shrink = 0.3
        if promised < 0:
            trial = evaluate(view, u, at.response)
            change = trial.value - at.value
            if abs(change) <= 1e4 * EPS * at.magnitude:
                change = promised + float((trial.gradient - at.gradient) @ step) / 2
            if change <= 1e-4 * promised:
                return trial
            shrink = promised / (2 * (promised - change)) if change < np.inf else 0.0
        length *= min(max(shrink, 0.02), 0.5)
        yield None
    return None


def descend(task: Task, view: Oracles) -> Steps:
    view.enter("descent")
    outer, terms = view.x, view.x.simple.terms
    at = evaluate(view, *task.start(view))
    per_pair = cost.vector_ops(2.5, outer.dim)
    length = int(np.clip(evaluation_cost(view) / per_pair, 30 if outer.dim < 1000 else 6, 60))
    pairs = Pairs(length, diagonal(view, at))
    steps, patience = 0, max(PATIENCE, curvature.factor_cost(view) / (evaluation_cost(view) + per_pair * length))
    while True:
        slope, free, box = _face(terms, at)
        estimate = float(slope @ slope) / (2 * outer.mu) if outer.mu else float(np.abs(slope) @ (1 + np.abs(at.u)))
        yield Step(at.u, at.response, estimate).seen_from(view)
        charge(cost.vector_ops(25) + per_pair * len(pairs.pairs))
        if (steps := steps + 1) > patience and free is None:
            pairs.rebase(curvature.factor(view, at))
            steps, patience = 0, 1.2 * patience
        direction = pairs.direction(slope)
        lower = yield from _search(view, at, slope, direction if free is None else direction * free, box)
        if lower is None:
            if not pairs.pairs:
                return
            pairs.pairs.clear()
            continue
        change = lower.gradient - at.gradient
        pairs.add(lower.u - at.u, change if free is None else change * free)
        at = lower


def evaluation_cost(view: Oracles) -> Cost:
    gradients = view.grad_x_cost + view.grad_y_cost + view.x.gradient_cost
    return gradients + view.y.prox_cost + cost.vector_ops(12) + cost.vector_ops(8, view.x.dim + view.y.dim)
