"""Limited-memory BFGS within a box, which becomes Newton's method when it is rebased on a factored Hessian.

An l1 term is linear within each orthant, so a step stays in one.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg.blas import daxpy

from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Spread, Vec, is_zero
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.spectrum import Solve
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.iterations import Inner

ARMIJO = 1e-4
"""The share of the promised decrease that a step must bring."""
MOST_TRIALS = 40
WALL, HUGE = 1e6, 1e20
"""A trial whose slope has grown this many times, or its value by this much, has met the edge of a barrier's domain."""
LOST = 1e4 * EPS
"""A change of value this small beside the terms that sum to it is mostly rounding."""


@dataclass(frozen=True)
class Sample:
    point: Vec
    value: float
    magnitude: float
    """The size of the terms that sum to the value."""
    gradient: Vec
    """Of all but the l1 term."""
    response: Vec
    """The other player's point."""


S = TypeVar("S", bound=Sample)


def pair_cost(size: int) -> Cost:
    """What one more remembered pair adds to a direction."""
    return cost.vector_ops(2.5, size)


class InverseHessian:
    """The latest steps and changes of gradient, on top of a diagonal or a factored matrix."""

    def __init__(self, length: int, diagonal: Spread) -> None:
        self.pairs: deque[tuple[Vec, Vec, float]] = deque(maxlen=length)
        self.inverse_diagonal, self.scale = 1 / diagonal, 1.0
        self.factored: Solve | None = None

    def rebase(self, factored: Solve | None) -> None:
        """Begin again from this inverse Hessian, if there is one."""
        if factored is not None:
            self.factored, self.scale = factored, 1.0
            self.pairs.clear()

    def update(self, step: Vec, change: Vec) -> None:
        along, size = float(step @ change), float((self.inverse_diagonal * change) @ change)
        if along > 0 and along**2 > EPS / 2 * size * float((step / self.inverse_diagonal) @ step):
            self.pairs.append((step, change, 1 / along))
            self.scale = along / (size if self.factored is None else float(self.factored(change) @ change))
        else:  # no curvature was seen, so longer steps are safe
            self.scale *= 4

    def direction(self, gradient: Vec) -> Vec:
        charge((10 + len(self.pairs)) * pair_cost(gradient.size))
        d, shares = -gradient, []
        for step, change, inverse in reversed(self.pairs):
            shares.append(inverse * step.dot(d))
            d = daxpy(change, d, a=-shares[-1])
        d = self.scale * (self.inverse_diagonal * d if self.factored is None else self.factored(d))
        for step, change, inverse in self.pairs:
            d = daxpy(step, d, a=shares.pop() - inverse * change.dot(d))
        return d


class Face(NamedTuple):
    slope: Vec
    """The least subgradient."""
    free: Vec | None
    """A mask of the coordinates that may move; None if all may."""
    box: Separable
    """The next step stays in it."""


def face_at(terms: Separable, at: Sample) -> Face:
    u, slope, box = at.point, at.gradient, terms.box
    if not is_zero(terms.l1):
        side = np.sign(u - terms.kink)
        side = np.where(side == 0, -np.sign(slope), side) * (terms.l1 > 0)
        slope = slope + terms.l1 * side
        box = box.within(np.where(side > 0, terms.kink, -np.inf), np.where(side < 0, terms.kink, np.inf))
        box = box.within(*(np.where((side == 0) & (terms.l1 > 0), u, end) for end in (-np.inf, np.inf)))
    if not (box.has_lower or box.has_upper):
        return Face(slope, None, box)
    free = ~(((u <= box.lower) & (slope >= 0)) | ((u >= box.upper) & (slope <= 0)))
    return Face(slope * free, free, box)


Evaluate = Callable[[Vec, Vec], Sample]
"""At a point, given the last response."""


def descent_step(evaluate: Evaluate, inverse: InverseHessian, at: Sample, face: Face) -> Inner[Sample | None]:
    """A lower point, from which `inverse` has learnt. None if there is none, even with its pairs forgotten."""
    while True:
        direction = inverse.direction(face.slope)
        lower = yield from line_search(evaluate, at, face, direction if face.free is None else direction * face.free)
        if lower is not None:
            change = lower.gradient - at.gradient
            inverse.update(lower.point - at.point, change if face.free is None else change * face.free)
            return lower
        if not inverse.pairs:
            return None
        inverse.pairs.clear()


def line_search(evaluate: Callable[[Vec, Vec], S], at: S, face: Face, direction: Vec) -> Inner[S | None]:
    """Backtracking along the projected direction. Where rounding hides the values, the gradients decide."""
    length = 1.0
    for _ in range(MOST_TRIALS):
        u = face.box.clip(at.point + length * direction)
        step = u - at.point
        promised = float(face.slope @ step)
        if not step.any():
            return None
        shrink = 0.3
        if promised < 0:
            trial = evaluate(u, at.response)
            change = trial.value - at.value
            if abs(change) <= LOST * at.magnitude:
                change = promised + float((trial.gradient - at.gradient) @ step) / 2
            rise = float((trial.gradient - at.gradient) @ step)
            if not (change < HUGE and rise < -WALL * promised) and not 0 < change < HUGE:
                shrink = 0.5 if change <= 0 else 0.25
            elif change <= ARMIJO * promised:
                return trial
            else:
                shrink = _least(promised, change, rise, length)
        length *= min(max(shrink, 1e-3), 0.8)
        yield None
    return None


def _least(promised: float, change: float, rise: float, length: float) -> float:
    """The share of a failed step at which the function is least, if it follows its model up to one kink.

    The value and the slope at the step's end tell where that kink is, and how much curvature it adds.
    """
    bend = -promised * length
    extra_value, extra_slope = change - promised - bend / 2, rise - bend
    if not 0 < 2 * extra_value <= extra_slope:
        return promised / (2 * (promised - change))
    beyond = 2 * extra_value / extra_slope
    return (extra_slope / beyond * (1 - beyond) - promised) / (bend + extra_slope / beyond)
