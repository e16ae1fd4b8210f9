"""The conic route's quick test: what the engine's point misses its program's conditions by, and what that costs."""

from dataclasses import dataclass

import numpy as np

from saddled.solvers.model.conic.engine import Proposal
from saddled.solvers.model.conic.program import ConicProgram
from saddled.solvers.model.evaluation import ROUNDING
from saddled.solvers.numerics.arrays import EPS, TINY, Vec, largest

RESOLUTION = 4e6 * EPS
"""The gap's unit is at least this share of the objective's terms, as long as the value is that large."""
AMPLE = 0.1
"""A point this far within the tolerance needs no look at the size of the data, which could only raise its unit."""


@dataclass(frozen=True)
class Residuals:
    gap: float
    """Between the two players' programs, with each miss at its multiplier."""
    rows: float
    """The worst miss of a row, and of a slope, beside the largest terms."""
    slopes: float
    variation: float
    """About how much S changes while each variable moves as far as the rows that it is in are from 0.

    It is the same whatever constant is added, and wherever the origin is.
    """

    @classmethod
    def of(cls, program: ConicProgram, found: Proposal) -> "Residuals":
        rows, z, prices = program.rows, found.z, found.multipliers
        bend, sizes, pulls = program.curvature * z, rows.sizes(z), np.abs(prices) @ rows.absolute
        terms = np.abs(program.cost) + np.abs(bend) + pulls
        missed = np.maximum(np.abs(rows.at(z) - found.slacks) - ROUNDING * sizes, 0.0)
        sloped = np.maximum(np.abs(program.cost + bend - prices @ rows.matrix) - ROUNDING * terms, 0.0)
        gap = abs(found.slacks @ prices) + missed @ np.abs(prices) + sloped @ np.abs(z)
        variation = _reach(program, found.slacks) @ pulls + z @ bend + RESOLUTION * (terms @ np.abs(z))
        worst = (largest(miss) / (max(largest(size), 1.0) + TINY) for miss, size in ((missed, sizes), (sloped, terms)))
        return cls(float(gap), next(worst), next(worst), float(variation))

    def unit(self, program: ConicProgram, value: float, tolerance: float) -> float:
        """The size of the value, but no more than S varies; and no less than 1, unless the data are that small."""
        if self.gap < AMPLE * tolerance * (unit := min(abs(value), self.variation)):
            return unit
        return max(unit, min(1.0, 1 / program.units.objective))


def _reach(program: ConicProgram, slacks: Vec) -> Vec:
    absolute, reach = program.rows.absolute, np.zeros(program.cost.size)
    rooms = np.repeat(np.abs(slacks) * ~program.rows.is_equation, np.diff(absolute.indptr))
    np.maximum.at(reach, absolute.indices, rooms / absolute.data)
    return reach
