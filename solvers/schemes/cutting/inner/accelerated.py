"""Accelerated proximal gradients for the inner problem, with sliding where G and h differ much in curvature."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite

from solvers import cost
from solvers.arrays import EPS, Vec, least, norm
from solvers.oracles import Player
from solvers.schemes.accelerated import Momentum
from solvers.schemes.base import Inner
from solvers.schemes.cutting.inner.objective import Objective
from solvers.tally import charge

Prox = Callable[[Vec, Vec, float], Inner[Vec]]
"""The minimiser of all that is not linearised + slope·z + (weight/2)‖z − point‖², given point, slope and weight."""


@dataclass
class Part:
    """Terms that are reached by one gradient, and their Lipschitz constant as last seen."""

    gradient: Callable[[Vec], Vec]
    L: float


class Descent:
    """One accelerated run. A step after which the gradient has changed far more than expected is taken back."""

    def __init__(self, player: Player, part: Part, prox: Prox, start: Vec, weight: float = 0.0) -> None:
        self.player, self.part, self.prox = player, part, prox
        self.mu, self.in_prox = player.mu + weight, least(player.simple.curvature) + weight
        self.point = self._next = start
        self.settled = False
        """Whether the last step was lost in rounding."""
        self._momentum = Momentum(start)
        self._decay = 0.85
        """How fast L may fall. It slows each time that L proves too low, as that costs the run its momentum."""
        self._last: tuple[Vec, Vec] | None = None

    def advance(self) -> Inner[float]:
        """Take one step, and return about the length of the gradient mapping at its end."""
        part, w = self.part, self._next
        slope = part.gradient(w)
        if self._last is not None:
            move, change = w - self._last[0], slope - self._last[1]
            bend, squared = float(move @ change), float(change @ change)
            noise = 1e3 * EPS * (norm(slope) + part.L * norm(w))
            measurable = bend > noise * norm(move)
            seen = squared / bend if measurable else 0.0
            if seen > 1.2 * part.L:
                self._decay **= 0.3
            if not isfinite(squared) or seen > 2 * part.L + self.in_prox:
                (w, slope), self._momentum = self._last, Momentum(self._last[0])
                part.L = min(seen, 100 * (part.L + self.in_prox)) if isfinite(squared) else 100 * part.L
            elif measurable or part.L * norm(move) > 10 * noise:
                part.L = max(seen, self._decay * part.L, 1e-100)
        self._last = w, slope
        charge(cost.vector_ops(18, w.size))
        self.point = yield from self.prox(w, slope, part.L)
        self._next = self._momentum.advance(w, self.point, self.mu / (part.L + self.in_prox))
        if self.player.must_be_feasible and self._next is not self.point:
            self._next = self.player.project(self._next)
        length = norm(self.point - w)
        self.settled = length <= 2 * EPS * norm(w)
        return length * (part.L + self.in_prox)


class Accelerated:
    """With two parts, the first is linearised and the second minimised with it by an inner run.

    Each part's gradient is then taken as often as its own condition number asks.
    """

    def __init__(self, objective: Objective, parts: list[Part], budget: int) -> None:
        self.objective, self.player, self.parts, self.budget = objective, objective.player, parts, budget

    def solve(self, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        objective, steps, part = self.objective, 0, self.parts[0]
        error = objective.error(objective.gain(y))
        run = Descent(self.player, part, self._slide if len(self.parts) > 1 else self._prox, y)
        while accuracy < inf and not error <= (accuracy if steps else 0.0) and steps < self.budget:
            residual, steps = (yield from run.advance()), steps + 1
            wanted = residual * min(0.5, (accuracy / error) ** (0.5 if self.player.mu else 1.0))
            while residual * part.L > wanted * (part.L + run.in_prox) and not run.settled and steps < self.budget:
                yield None
                residual, steps = (yield from run.advance()), steps + 1
            y = run.point
            error = objective.error(objective.gain(y))
            if run.settled:
                break
            yield None
        return y, error

    def _prox(self, point: Vec, slope: Vec, weight: float) -> Inner[Vec]:
        yield from ()
        return self.objective.prox(point, slope, weight)

    def _slide(self, point: Vec, slope: Vec, weight: float) -> Inner[Vec]:
        def prox(w: Vec, busy: Vec, step_weight: float) -> Inner[Vec]:
            return self._prox(w, slope + busy + weight * (w - point), weight + step_weight)

        run = Descent(self.player, self.parts[1], prox, point, weight)
        for _ in range(self.budget):
            if (yield from run.advance()) <= 0.2 * run.mu * norm(run.point - point) or run.settled:
                break
            yield None
        return run.point
