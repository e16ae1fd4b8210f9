"""The restarted method of order 1: the accelerated loop with backtracking, in rounds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from math import inf

from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.schemes.iterations import Inner
from saddled.solvers.schemes.iterations.accelerated import Accelerated, Allowance, Explicit, LoopLevel, ProxModel
from saddled.solvers.schemes.iterations.extrapolation import Answer, Nesterov, Rounds
from saddled.solvers.schemes.iterations.smoothness import Backtracking
from saddled.solvers.schemes.nonconvex.schedule import Schedule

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


@dataclass
class _Scheduled(Nesterov):
    """The momentum ends after the printed numbers of steps, and only then."""

    restarts: bool = False
    schedule: Schedule = field(kw_only=True)
    lengths: Iterator[int] | None = None
    left: int = 0

    def advance(self, w: Vec, answer: Answer, weight: float) -> Vec:
        if self.left:
            self.left -= 1
            return super().advance(w, answer, weight)
        self.lengths = self.lengths or self.schedule.lengths(1, weight, answer.point, answer.residual)
        self.previous, self.count, self.left = answer.point, 0, next(self.lengths) - 1
        return answer.point


def minimise(
    rule: Backtracking,
    slope: Callable[[Vec], Vec],
    prox: Prox,
    start: Vec,
    enough: Enough,
    size: float,
    project: Callable[[Vec], Vec] | None = None,
    schedule: Schedule | None = None,
) -> Inner[tuple[Vec, Vec]]:
    """A point and a subgradient there. `size` is that of the terms that sum to the slope."""
    rule.size, patience = size, Patience(100)
    rounds = Rounds if schedule is None else partial(_Scheduled, schedule=schedule)
    loop = Accelerated(Explicit(slope, rule, project), _Iterated(prox), 0.0, extrapolation=rounds)
    for answer in loop.steps(ProxModel(start), start):
        yield None
        if answer is not None:
            z, residual, subgradient = answer
            if residual <= rule.noise or enough(z, residual) or patience.exhausted(residual):
                return z, subgradient
    raise AssertionError("steps has no end")
