"""The accelerated proximal gradient loop, which slides when it is stacked on itself.

A level minimises a simple function, some smooth parts, and a model. It linearises its own smooth part, adds that to the
model, and hands the rest to the level below, which need only answer to an accuracy that is relative to the step it
makes. The exact prox is at the bottom. Each smooth part is thus called as often as its own constant demands.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf, sqrt
from typing import TypeAlias

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec, is_zero, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.extrapolation import Answer, Extrapolation, Nesterov
from saddled.solvers.schemes.iterations.smoothness import Smoothness

Allowance: TypeAlias = Callable[[Vec], float]
"""The residual that is good enough at a point."""
MOST_FOLDS = 30
"""A solve is cut short after the steps that should shrink its error by e to this power: rounding holds it up."""


def step_cost(size: int) -> Cost:
    """Of the loop's own arithmetic in one step."""
    return cost.vector_ops(13, size)


def relative(rate: float, origin: Vec, floor: float = 0.0) -> Allowance:
    """Allows `rate` times the distance from `origin`, and never less than `floor`."""
    return lambda z: max(rate * norm(z - origin), floor)


@dataclass(slots=True)
class ProxModel:
    """slope·z + (weight/2)‖z − centre‖²."""

    centre: Vec
    slope: Vec | None = None
    weight: float = 0.0

    def plus(self, centre: Vec, slope: Vec, weight: float) -> "ProxModel":
        """The sum with another model, up to a constant."""
        if self.slope is not None:
            slope = slope + self.slope
        if self.weight and centre is not self.centre:
            slope = slope + self.weight * (centre - self.centre)
        return ProxModel(centre, slope, self.weight + weight)


class LoopLevel(ABC):
    mu: float
    """The strong convexity of this level's part and all below it."""

    @abstractmethod
    def solve(self, model: ProxModel, start: Vec, allowed: Allowance) -> Inner[Answer]: ...


@dataclass
class Exact(LoopLevel):
    prox: Callable[[Vec, Vec | None, float], Vec]
    """From a point, a slope and a weight."""
    mu: float = 0.0

    def solve(self, model: ProxModel, start: Vec, allowed: Allowance) -> Inner[Answer]:
        yield from ()
        return Answer(self.prox(model.centre, model.slope, model.weight))


class SmoothPart(ABC):
    smoothness: Smoothness

    def begin(self, model: ProxModel, start: Vec) -> Vec:
        """Prepare for a new solve, and return its first point."""
        return start

    @abstractmethod
    def admit(self, w: Vec) -> Vec:
        """The nearest point at which `gradient` may be called."""

    @abstractmethod
    def gradient(self, w: Vec, stride: float | None) -> Inner[Vec]:
        """`stride` is the length of the solve's last step, by which an inexact gradient sets its accuracy."""


@dataclass
class Explicit(SmoothPart):
    """A part whose gradient needs no inner solve."""

    slope: Callable[[Vec], Vec]
    smoothness: Smoothness
    project: Callable[[Vec], Vec] | None = None
    changes: bool = True
    """Whether the function differs from one solve to the next."""

    def begin(self, model: ProxModel, start: Vec) -> Vec:
        if self.changes:
            self.smoothness.forget()
        return start

    def admit(self, w: Vec) -> Vec:
        return self.project(w) if self.project else w

    def gradient(self, w: Vec, stride: float | None) -> Inner[Vec]:
        yield from ()
        return self.slope(w)


@dataclass
class Accelerated(LoopLevel):
    """Proximal gradient steps on `part`, with `below` as their inexact prox."""

    part: SmoothPart
    below: LoopLevel
    mu: float
    slack: float = 0.5
    """The error that `below` may leave, as a share of its step."""
    extrapolation: Callable[[Vec, float, float], Extrapolation] = Nesterov
    induced: float = 0.0
    """A modulus that holds only where this level's own iterates move, so that the level above cannot count on it."""

    def steps(self, model: ProxModel, start: Vec) -> Generator[Answer | None, None, None]:
        part, below, rule, arithmetic = self.part, self.below, self.part.smoothness, step_cost(start.size)
        moduli = self.mu + self.induced + model.weight, below.mu + model.weight
        w = part.begin(model, start)
        momentum, stride, known = self.extrapolation(w, *moduli), None, None
        while True:
            if known is None or known[0] is not w:
                w = part.admit(w)
                known = w, (yield from part.gradient(w, stride))
            if (earlier := rule.observe(*known, moduli[1])) is not None:
                known, momentum = earlier, self.extrapolation(earlier[0], *moduli)
            (w, gradient), weight = known, rule.value
            allowed = relative(self.slack * (weight if rule.checks else weight + moduli[1]), w)
            z, error, left = yield from below.solve(model.plus(w, gradient, weight), w, allowed)
            stride = norm(z - w)
            charge(arithmetic)
            if not rule.checks:
                answer, known = Answer(z, weight * stride + error), None
            elif rule.accepts(known, end := (z, (yield from part.gradient(z, stride)))):
                subgradient = left + (end[1] - gradient - weight * (z - w))
                answer, known = Answer(z, norm(subgradient) + (error if is_zero(left) else 0.0), subgradient), end
            else:
                yield None
                continue
            yield answer
            w = momentum.advance(w, answer, rule.value)

    def solve(self, model: ProxModel, start: Vec, allowed: Allowance) -> Inner[Answer]:
        count, rounding, modulus = 0, 4 * EPS * norm(start), self.mu + self.induced + model.weight
        for answer in self.steps(model, start):
            if answer is not None:
                count, L = count + 1, self.part.smoothness.value
                if not max(allowed(answer.point), rounding * L, 2 * self.part.smoothness.error) < answer.residual < inf:
                    return answer
                if (count - 5) * sqrt(modulus / (L + self.below.mu + model.weight)) > MOST_FOLDS:
                    return answer
            yield None
        raise AssertionError("steps has no end")
