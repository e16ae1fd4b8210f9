"""What a gap is measured in: the size of the value, but no more than S varies.

A constant added to S, a variable held at a far bound, or a far origin raises the value and not its variation. Tiny
targets lower the variation, whatever the features are.
"""

from collections.abc import Iterator
from functools import cached_property
from math import isfinite

import numpy as np

from saddled.solvers.bounds.position import Position
from saddled.solvers.bounds.response import curved_values, gain
from saddled.solvers.bounds.verdict import Witnesses
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.model import Objective
from saddled.solvers.core.problem.treeplex import payoff_size
from saddled.solvers.core.prox.blocks import Simplices, Sum
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics.arrays import Spread, Vec, full, is_zero, largest, part, total, width
from saddled.solvers.numerics.linalg.maps import LinearMap

SAMPLE = 4096
"""Entries of a matrix from which its spread is read."""
LENIENCY = 4
"""The unit may be this many times the variation that was found, which is seldom all of it."""
SCALELESS = 1e-6
"""In a problem whose data sets no size, such as one on cones, the unit is at least this share of s."""


def _range(side: Objective, z: Vec, slope: Spread) -> float:
    """Of slope·z over the domain, where no coordinate goes farther out along an open end."""
    if is_zero(slope) or not side.dim:
        return 0.0
    slope, (lower, upper) = full(slope, side.dim), side.simple.hull
    if not side.simple.blocks:
        return float(np.abs(slope) @ (np.where(np.isinf(upper), z, upper) - np.where(np.isinf(lower), z, lower)))
    return sum(gain(side.simple.domain, z, direction, 0.0).amount for direction in (slope, -slope))


def _width(side: Objective, span: slice) -> float:
    lower, upper = side.simple.ends
    widths = np.atleast_1d(part(upper, span) - part(lower, span) if width(span) else 0.0)
    return largest(widths[np.isfinite(widths)])


class Unit:
    def __init__(self, oracles: Oracles, scale: float) -> None:
        self.oracles, self.scale = oracles, scale
        self._at_origin: tuple[float, list[float]] | None = None

    def level(self, value: float) -> float:
        """max(s, |value|), which the unit never exceeds."""
        return max(self.scale, abs(value))

    def __call__(self, at: Position, gap: float) -> float:
        """A point with a gap above the level fails in any unit, so none is worked out for it."""
        level, variation = self.level(at.value), 0.0
        if gap >= level and self._at_origin is None and self._is_origin(at):
            self._reference(at)  # most solves start there, which spares evaluating it later
        if gap >= level or LENIENCY * self._payoffs >= level:
            return level
        value, summands = self._reference(at)
        small = min(1.0, self._payoffs + sum(map(abs, summands)) or SCALELESS * self.scale)
        small = min(1.0, small + abs(at.value - value))
        if small >= level:
            return level
        for piece in self._variations(at, summands):
            if LENIENCY * (variation := variation + piece) >= level:
                return level
        return min(level, max(LENIENCY * variation, min(1.0, small + variation)))

    @cached_property
    def _origin(self) -> tuple[Vec, Vec]:
        return self.oracles.x.simple.nearest(0.0), self.oracles.y.simple.nearest(0.0)

    def _is_origin(self, at: Position) -> bool:
        return np.array_equal(at.x, self._origin[0]) and np.array_equal(at.y, self._origin[1])

    def _reference(self, at: Position) -> tuple[float, list[float]]:
        """The value and its summands at the point of the domains that is nearest to 0.

        A logarithm has no value there, so the point's own summands stand in, negated so that each counts in full.
        """
        if at.saddle.curved or at.oracles.x.must_be_feasible:
            own = [*curved_values(at.saddle.x.simple, at.x), *curved_values(at.saddle.y.simple, at.y)]
            return at.value, [-summand for summand in (*at.summands(), *own)]
        if self._at_origin is None:
            there = at if self._is_origin(at) else Position(at.oracles, *self._origin, Witnesses())
            own = [*curved_values(at.saddle.x.simple, there.x), *curved_values(at.saddle.y.simple, there.y)]
            self._at_origin = there.value, [each if isfinite(each) else 0.0 for each in (*there.summands(), *own)]
            del self._origin
        return self._at_origin

    @cached_property
    def _payoffs(self) -> float:
        """How much the bilinear terms vary between bounded coordinates. Between simplices, only differences count."""
        saddle, found = self.oracles.saddle, payoff_size(self.oracles.saddle)
        simplices = all(
            any(isinstance(block, Sum | Simplices) for block in s.simple.blocks) for s in (saddle.x, saddle.y)
        )
        for coupling in saddle.couplings:
            if isinstance(coupling, Bilinear) and (
                area := _width(saddle.x, coupling.cols) * _width(saddle.y, coupling.rows)
            ):
                op = coupling.op
                if simplices and not (op.sparse or isinstance(op, LinearMap)):
                    found += area * float(np.ptp(op.entries[:: op.stored // SAMPLE | 1]))
                else:
                    found += area * op.largest
        return found

    def _variations(self, at: Position, summands: list[float]) -> Iterator[float]:
        """The cheapest first. A variable that rests at its own best point adds nothing, however large it is."""
        saddle, count = at.saddle, len(at.summands())
        yield self._payoffs
        yield sum(min(abs(now), abs(now - then)) for now, then in zip(at.summands(), summands[:count], strict=True))
        sides = (saddle.x, at.x), (saddle.y, at.y)
        for side, z in sides:
            (lower, upper), linear = side.simple.hull, side.simple.terms.linear
            if not (side.simple.bounded or is_zero(linear)):
                yield total(np.abs(linear), np.nan_to_num(np.minimum(z - lower, upper - z), posinf=0.0))
            yield gain(side.simple, z, np.zeros(side.dim), 0.0).amount if side.dim else 0.0
        if saddle.couplings or saddle.weighted_supports:
            for (side, z), slope in zip(sides[::-1], (-at.g, saddle.pull(at.x, at.y)), strict=True):
                yield _range(side, z, np.where(slope != 0, slope + side.simple.terms.linear, 0.0))
