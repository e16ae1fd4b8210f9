"""A slight reward for going out along open ends, which a run takes on for its last steps.

At the tilted solution every true slope presses towards its coordinate's one bound, and every inequality holds strictly.
Tangents then prove a gap as they are, where a repair would need a factorisation.
"""

from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.oracles import Player
from saddled.solvers.numerics.arrays import Vec, most

SHARE = 0.15
"""Of the gap that would pass, for each player."""
STALE = 3.0
"""A tilt no longer serves once the target has fallen by this factor."""


@dataclass(frozen=True)
class Tilt:
    rewards: Vec

    @classmethod
    def of(cls, player: Player, z: Vec, target: float) -> "Tilt | None":
        """None if the player has no open end, or one that no tilt can close."""
        simple = player.simple
        if simple.coercive or player.mu:
            return None
        down, up = simple.open_ends
        distances = np.where(up, z - simple.hull[0], np.where(down, simple.hull[1] - z, 0.0))
        if (down & up).any() or not distances.any():
            return None
        count = np.count_nonzero(down | up)
        return cls((1.0 * up - down) * SHARE * target / (count * distances + distances.sum()))

    def shortfall(self, slope: Vec) -> float:
        """Below 1, this slope of the tilted function that the player minimises leaves the true one pressing."""
        return most(np.divide(-1.5 * slope, self.rewards, out=np.zeros(slope.size), where=self.rewards != 0))


@dataclass
class TiltTimer:
    """A tilt may leave the problem without a solution, so it lasts some steps. It comes again if the target falls."""

    near: float
    """The tilt comes at this many times the target."""
    made_for: float = np.inf
    left: int = 0

    def is_due(self, error: float, target: float, steps: int) -> bool:
        """To be asked at every step. If so, a new tilt is to last these steps."""
        stale = target < self.made_for / STALE
        self.left = 0 if stale else max(self.left - 1, 0)
        if due := stale and error <= self.near * target:
            self.made_for, self.left = target, steps
        return due
