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
