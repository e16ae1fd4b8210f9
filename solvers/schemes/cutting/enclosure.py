"""Finite ends for an unbounded domain: proved by strong convexity or a Slater point, else guessed and grown."""

from collections.abc import Generator
from math import inf, sqrt

import numpy as np

from saddled.solvers.numerics.arrays import Vec, largest, norm
from saddled.solvers.schemes.cutting.bundle import Aggregate
from saddled.solvers.schemes.cutting.region import Box
from saddled.solvers.schemes.cutting.search import Cut, Search, fixed_width

MARGIN = 4.0
"""A guessed box reaches this many times as far as the minimum along the first direction of descent."""
FARTHEST = 1e24
"""The box stops growing at this multiple of its first size."""
FIRST_GROWTH, MOST_GROWTH = 10.0, 300.0
"""A box that binds grows by these factors: a wide box costs only the logarithm of its width, a new start much more."""
MOST_LEAP = 100.0
"""Of one step of the search along the first direction, where the slope has hardly changed."""
THINNEST = 1e-6
"""A side is at least this share of the box's size, so that it has an interior."""


class Enclosure:
    def __init__(self, search: Search, start: Vec) -> None:
        self.search, self.start, self.own = search, start, search.region.box
        self.open_below, self.open_above = np.isinf(self.own.lower), np.isinf(self.own.upper)
        self.open = self.open_below | self.open_above
        self.account = ""
        """How the ends were found, for the plan."""
        self._grown, self._factor = 1.0, FIRST_GROWTH

    def find(self, modulus: float, curvature: float) -> Generator[bool | None, None, None]:
        """Confine the search, given g's strong convexity and a guess of its largest curvature (0 if unknown).

        Yields True whenever the search for a guess has moved much further out.
        """
        search, scale = self.search, max(1.0, largest(self.start))

        def width(slope: Vec) -> float:
            length = norm(self._downhill(slope))
            return length * (length / curvature if curvature else scale)

        cut = yield from search.query(self.start, width, 0.02)
        if modulus > 0:
            self.account = "by strong convexity"
            radius = sqrt((norm(cut.slope) / modulus) ** 2 + 2 * max(-cut.depth, 0.0) / modulus)
            self._confine(radius + cut.slope / modulus, radius - cut.slope / modulus, THINNEST * radius or scale)
            return
        length = norm(self._downhill(cut.slope))
        distance = (yield from self._descend(cut, length / curvature if curvature else scale)) if length else scale
        proved, guess = self.own.trimmed(*search.bundle.below(search.upper + search.rounding)), MARGIN * distance
        below, above = self.start - proved.lower, proved.upper - self.start
        within = largest(np.where(self.open, np.maximum(below, above), 0.0)) <= guess
        self.account = "by a Slater point" if within else "by a guess that grows if it binds"
        self._confine(np.minimum(below, guess), np.minimum(above, guess), THINNEST * guess)

    def _downhill(self, slope: Vec) -> Vec:
        return np.asarray(np.where(np.where(slope > 0, self.open_below, self.open_above), -slope, 0.0))

    def _descend(self, cut: Cut, distance: float) -> Generator[bool | None, None, float]:
        """About how far g falls along the open ends, as the largest move of a coordinate."""
        direction = self._downhill(cut.slope)
        direction /= largest(direction)
        first, limit = -float(cut.slope @ direction), FARTHEST * distance
        while distance < limit:
            rise = first * distance
            cut = yield from self.search.query(self.start + distance * direction, fixed_width(rise), 0.01)
            lost = 1 + float(cut.slope @ direction) / first
            if lost > 0.98:
                return distance
            distance *= min(max(1 / lost, 2.0), MOST_LEAP) if lost > 0 else MOST_LEAP
            yield True
        return distance

    def _confine(self, below: Vec | float, above: Vec | float, least: float) -> None:
        """The open ends go half as far again as these reaches from the start, so that no minimiser lies on one."""
        lower = np.where(self.open_below, self.start - np.maximum(1.5 * below, least), self.own.lower)
        upper = np.where(self.open_above, self.start + np.maximum(1.5 * above, least), self.own.upper)
        self.search.bundle.confine(Box(lower, upper))

    def boundary_gap(self, aggregate: Aggregate) -> float:
        """How much of a lower bound rests on the ends that were added: its fall if they were twice as far."""
        return float(np.abs(self._downhill(aggregate.slope)) @ self.search.box.sides)

    def grow(self, aggregate: Aggregate) -> bool:
        """Move out the ends on which the bound rests, further each time. False if that has gone on for too long."""
        box, pressure = self.search.box, self._downhill(aggregate.slope) * self.search.box.sides
        pressed = np.abs(pressure) > THINNEST * largest(pressure)
        extra = box.sides * np.where(pressed, self._factor, np.where(self.open, 1.0, 0.0))
        lower, upper = box.lower - extra * self.open_below, box.upper + extra * self.open_above
        self.search.bundle.confine(Box(lower, upper))
        self._grown, self._factor = self._grown * self._factor, min(3 * self._factor, MOST_GROWTH)
        return self._grown < FARTHEST and largest(upper - lower) < inf
