"""Step rules of the accelerated loop. Each keeps the weight L of the prox step, which bounds the gradient's change."""

from dataclasses import dataclass, field
from math import inf, isfinite
from typing import ClassVar

from saddled.solvers.numerics.arrays import EPS, Vec, norm

Tangent = tuple[Vec, Vec]
"""A point and the gradient there."""
SLOW_DECAY = 0.9
"""The least share of L that is kept from one step to the next, once the data has pushed back."""
LEAST, MOST = 1e-100, 1e250
"""Beyond these a weight is about to underflow or overflow."""


@dataclass
class Smoothness:
    """A fixed weight."""

    value: float
    error: float = field(default=0.0, kw_only=True)
    """A bound on each gradient's error. A change that it could explain shows no curvature."""
    checks: ClassVar[bool] = False
    """Whether each step is judged by a second gradient, at its end."""

    def observe(self, w: Vec, gradient: Vec, modulus: float) -> Tangent | None:
        """Learn from a step's first gradient; `modulus` is the prox's own. May return a point to go back to."""
        return None

    def accepts(self, start: Tangent, end: Tangent) -> bool:
        return True

    def forget(self) -> None:
        """The function is about to change, so the next gradient cannot be compared with the last."""


@dataclass
class Secant(Smoothness):
    """Follows the differences of consecutive gradients, between known bounds. No step is rejected."""

    least: float = 0.0
    most: float = inf
    decay: float = SLOW_DECAY
    local: bool = False
    """Whether `most` may be too low, so that it rises when the gradient is seen to change faster."""
    _last: Tangent | None = None

    def observe(self, w: Vec, gradient: Vec, modulus: float) -> None:
        if self._last is not None and (self.least < self.most or self.local):
            dw, dg = w - self._last[0], gradient - self._last[1]
            if (length := norm(dw)) > 500 * EPS * norm(w) and not (self.error and norm(dg) < 4 * self.error):
                along, change = float(dg @ dw), norm(dg)
                seen = change * change / along if along > 0 else change / length
                if self.local and change > self.most * length:
                    self.most = 2 * change / length
                if seen > self.decay * self.value:
                    self.decay = max(self.decay, SLOW_DECAY)
                self.value = min(self.most, max(self.decay * self.value, self.least, seen))
        self._last = w, gradient

    def forget(self) -> None:
        self._last = None


@dataclass
class Safeguarded(Smoothness):
    """Follows those differences with no known bound, and takes back a step after which they far exceed it."""

    FIRST_DECAY: ClassVar[float] = 0.85
    """It slows each time that L proves too low, as that costs the run its momentum."""
    MOST_RISE: ClassVar[float] = 100.0
    _decay: float = FIRST_DECAY
    _last: Tangent | None = None

    def observe(self, w: Vec, gradient: Vec, modulus: float) -> Tangent | None:
        L = self.value
        if self._last is not None:
            move, change = w - self._last[0], gradient - self._last[1]
            along, squared, length = float(move @ change), float(change @ change), norm(move)
            noise = 1e3 * EPS * (norm(gradient) + L * norm(w)) + 2 * self.error
            seen = squared / along if along > noise * length else 0.0
            if seen > 1.2 * L:
                self._decay **= 0.3
            if not isfinite(squared) or seen > 2 * L + modulus:
                self.value = min(seen, self.MOST_RISE * (L + modulus)) if isfinite(squared) else self.MOST_RISE * L
                return self._last
            if seen or L * length > 10 * noise:
                self.value = max(seen, self._decay * L, LEAST)
        self._last = w, gradient
        return None

    def forget(self) -> None:
        self._last, self._decay = None, self.FIRST_DECAY


@dataclass
class Backtracking(Smoothness):
    """Doubles until the gradient changes by little enough along the step, and falls while there is room."""

    least: float = LEAST
    trusted: bool = False
    """Whether every step is accepted, as it must be when gradients are too inexact to judge by."""
    size: float = 0.0
    """Of the terms that sum to a gradient."""
    noise: float = 0.0
    """The rounding error of the last gradient."""
    checks: ClassVar[bool] = True

    def accepts(self, start: Tangent, end: Tangent) -> bool:
        if self.trusted:
            return True
        allowed, change = self.value * norm(end[0] - start[0]), norm(end[1] - start[1])
        self.noise = 2 * EPS * (self.size + norm(start[1]) + self.value * norm(start[0])) + self.error
        if not change <= allowed + 4 * self.noise:
            self.value *= 2
            if self.value > MOST:
                raise FloatingPointError("no step is short enough")
            return False
        if change + 4 * self.noise < 0.6 * allowed:
            self.value = max((0.5 if change < 0.1 * allowed else SLOW_DECAY) * self.value, self.least)
        return True
