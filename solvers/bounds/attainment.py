"""Whether S goes on falling beyond a point that has passed, as a logistic loss does on separable data."""

import numpy as np

from saddled.solvers.bounds.position import ROUNDING, Position, slope_sizes
from saddled.solvers.bounds.verdict import Verdict, Witnesses
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics.arrays import Vec, largest

FAR = 10.0
"""S must stay low for this many times the way that x has come, and rise the other way."""
LEVEL = 1e-3
"""Low means within this share of the unit, since the direction is not exact."""
VANISHED = 1e-3
"""A coordinate whose slope terms have all shrunk to this share belongs to separated samples alone."""
WARNING = (
    "The infimum is not attained: S keeps falling as x grows, as on separable data with no ridge. The value is near "
    "the infimum, but x is not near any minimiser. Add a squared_norm to f, or bound x."
)


def is_unattained(oracles: Oracles, verdict: Verdict) -> bool:
    """The directions tried are the way that x has come, its part without slopes, and that of the Newton steps."""
    saddle, x, candidate = oracles.saddle, verdict.x, verdict.candidate
    curved = [*(t for t in saddle.x.differentiable if not t.is_quadratic), *saddle.couplings]
    if candidate is None or saddle.x.simple.coercive or all(isinstance(item, Bilinear) for item in curved):
        return False

    def value(z: Vec) -> float:
        at = Position(oracles, z, verdict.y, Witnesses())
        return at.value if at.x is z and not at.infeasibility(0.0) > ROUNDING else float("inf")

    if not (travelled := x - saddle.x.start).any():
        return False
    sizes, at_start = (slope_sizes(saddle, "x", z, verdict.y) for z in (x, saddle.x.start))
    directions = [travelled, np.where(sizes < VANISHED * at_start, travelled, 0.0)]
    directions += [] if candidate.anchor_x is None else [candidate.anchor_x - x]
    for direction in (direction for direction in directions if direction.any()):
        if value(x + direction) <= verdict.value * (1 + ROUNDING * np.sign(verdict.value)):
            far = x + FAR * largest(travelled) / largest(direction) * direction
            if value(far) <= verdict.value + LEVEL * verdict.unit < value(2 * x - far):
                return True
    return False
