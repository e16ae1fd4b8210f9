"""The accelerated meta-algorithm as a stack of levels.

A level minimises one player's simple part, some smooth parts, and a model. It linearises its own smooth part, adds
that to the model, and hands the rest to the level below, which need only answer to an accuracy that is relative to the
step it makes. The exact prox is at the bottom. Each smooth part is thus called as often as its own constant demands.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf, sqrt
from typing import TypeAlias

from solvers import cost
from solvers.arrays import EPS, Vec, least, norm
from solvers.cost import Cost
from solvers.oracles import Player
from solvers.schemes.accelerated import Curvature, Momentum
from solvers.schemes.base import Inner
from solvers.tally import charge

Answer: TypeAlias = tuple[Vec, float]
"""A feasible point, and a bound on the least subgradient there."""
Allowance: TypeAlias = Callable[[Vec], float]
"""The residual that is good enough at a point."""


def step_cost(player: Player) -> Cost:
    """Of the arithmetic in one step of a level."""
    return cost.vector_ops(11, player.dim)


@dataclass(slots=True)
class Model:
    """slope·z + (weight/2)‖z − centre‖²."""

    centre: Vec
    slope: Vec | None = None
    weight: float = 0.0

    def plus(self, centre: Vec, slope: Vec, weight: float) -> "Model":
        """The sum with another model, up to a constant."""
        if self.slope is not None:
            slope = slope + self.slope
        if self.weight and centre is not self.centre:
            slope = slope + self.weight * (centre - self.centre)
        return Model(centre, slope, self.weight + weight)


class Level(ABC):
    player: Player
    mu: float
    """The strong convexity of this level's part and all below it."""

    @abstractmethod
    def solve(self, model: Model, start: Vec, allowed: Allowance) -> Inner[Answer]: ...


class Exact(Level):
    def __init__(self, player: Player, loop: str) -> None:
        self.player, self.loop = player, loop
        self.mu = min(least(player.simple.curvature), player.mu)

    def solve(self, model: Model, start: Vec, allowed: Allowance) -> Inner[Answer]:
        yield from ()
        self.player.tally.enter(self.loop)
        return self.player.prox(model.centre, model.slope, model.weight), 0.0


class Part(ABC):
    """A smooth convex function of one player's variable."""

    curvature: Curvature

    def begin(self, model: Model, start: Vec) -> Vec:
        """Prepare for a new solve, and return its first point."""
        return start

    def admit(self, w: Vec) -> Vec:
        """The nearest point at which `gradient` may be called."""
        return w

    @abstractmethod
    def gradient(self, w: Vec, stride: float | None) -> Inner[Vec]:
        """`stride` is the length of the solve's last step, by which an inexact gradient sets its accuracy."""


@dataclass
class Accelerated(Level):
    """The fast proximal gradient method on `part`, with `below` as its inexact prox."""

    part: Part
    below: Level
    mu: float
    slack: float = 0.5
    """The error that `below` may leave, as a share of its step."""
    borrowed: float = 0.0
    """A modulus that holds only where this level's own iterates move, so that the level above cannot count on it."""

    def __post_init__(self) -> None:
        self.player = self.below.player

    def _ratio(self, model: Model) -> float:
        return (self.mu + self.borrowed + model.weight) / (self.part.curvature.value + self.below.mu + model.weight)

    def steps(self, model: Model, start: Vec) -> Generator[Answer | None, None, None]:
        part, below, arithmetic = self.part, self.below, step_cost(self.player)
        w = part.begin(model, start)
        momentum, stride = Momentum(w), None
        while True:
            w = part.admit(w)
            gradient = yield from part.gradient(w, stride)
            weight = part.curvature.observe(w, gradient)
            local = model.plus(w, gradient, weight)
            z, error = yield from below.solve(local, w, relative(self.slack * (local.weight + below.mu), w))
            stride = norm(z - w)
            charge(arithmetic)
            yield z, weight * stride + error
            w = momentum.advance(w, z, self._ratio(model))

    def solve(self, model: Model, start: Vec, allowed: Allowance) -> Inner[Answer]:
        count, rounding = 0, 4 * EPS * norm(start)
        for answer in self.steps(model, start):
            if answer is not None:
                count, (z, residual) = count + 1, answer
                if not max(allowed(z), rounding * self.part.curvature.value) < residual < inf:
                    return answer
                if (count - 5) * sqrt(self._ratio(model)) > 30:
                    return answer
            yield None
        raise AssertionError("steps has no end")


def relative(rate: float, origin: Vec, floor: float = 0.0) -> Allowance:
    """Allows `rate` times the distance from `origin`, and never less than `floor`."""
    return lambda z: max(rate * norm(z - origin), floor)
