"""The restarted method of order 1: the accelerated loop with backtracking, in rounds."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.accelerated import Accelerated, Allowance, Explicit, LoopLevel, ProxModel
from saddled.solvers.schemes.iterations.extrapolation import Answer, Rounds
from saddled.solvers.schemes.iterations.smoothness import Backtracking

Prox = Callable[[Vec, Vec, float], Inner[Vec]]
"""From a point, a slope and a weight."""
Enough = Callable[[Vec, float], bool]
"""Whether a point at which there is a subgradient of this norm will do."""


@dataclass
class Patience:
    """Ends a solve that rounding keeps from the accuracy that was asked for."""

    spare: int
    record: float = inf
    steps: int = 0
    steps_at_record: int = 0

    def exhausted(self, residual: float) -> bool:
        self.steps += 1
        if residual < 0.9 * self.record:
            self.record, self.steps_at_record = residual, self.steps
        return self.steps > self.spare + 2 * self.steps_at_record


@dataclass
class _Iterated(LoopLevel):
    """A prox that sets its own accuracy."""

    prox: Prox
    mu: float = 0.0

    def solve(self, model: ProxModel, start: Vec, allowed: Allowance) -> Inner[Answer]:
        assert model.slope is not None
        return Answer((yield from self.prox(model.centre, model.slope, model.weight)))


def minimise(
    rule: Backtracking, slope: Callable[[Vec], Vec], prox: Prox, start: Vec, enough: Enough, size: float
) -> Inner[tuple[Vec, Vec]]:
    """A point and a subgradient there. `size` is that of the terms that sum to the slope."""
    rule.size, patience = size, Patience(100)
    loop = Accelerated(Explicit(slope, rule), _Iterated(prox), 0.0, extrapolation=Rounds)
    for answer in loop.steps(ProxModel(start), start):
        yield None
        if answer is not None:
            z, residual, subgradient = answer
            if residual <= rule.noise or enough(z, residual) or patience.exhausted(residual):
                return z, subgradient
    raise AssertionError("steps has no end")
