"""The dichotomy on a box or a triangle (section 2.3 of Alkousa et al., on low-dimensional saddle-point problems).

Each axis in turn is halved: g is minimised on the slice through the middle, and the half into which g rises is dropped.
The paper minimises by recursion and trusts the sign of one derivative. Here a quasi-Newton model finds the slice's
minimiser, and a slab is dropped only where a cut, or a combination of cuts, lies above the upper bound. On the
hypotenuse of a triangle that combination includes the hypotenuse's own row, which the printed rule omits.
"""

from itertools import pairwise

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.cutting.region import Box
from saddled.solvers.schemes.cutting.search import Search, Width, fixed_width
from saddled.solvers.schemes.cutting.secant import SecantModel

LOOSENESS = 0.02
"""The error of a reply, as a share of the box's width along its slope. At 1 the calls rise fourfold."""
HALVED = 0.6
"""A side counts as halved at this share of its length."""
TRY_COST = cost.vector_ops(100)
"""Of choosing one point of a slice, and trimming the box by its cut."""
MOST_TRIES, LATEST_CUTS = 20, 10
"""For each coordinate: the points after which a slice is given up, and the cuts that trim the box. Older are slack."""


class Dichotomy:
    patience = 25

    def __init__(self, search: Search) -> None:
        self.search, self.n, self.box = search, search.region.dim, search.box
        self.model = SecantModel()
        for known, cut in pairwise(search.recent):
            self.model.learn(known, cut)
        self.axis, self.middle, self.goal, self.tries = -1, 0.0, np.inf, 0
        """The slice in hand, the length that its axis is to reach, and the points that have been tried on it."""

    def reach(self, point: Vec) -> float:
        return self.box.reach(point)

    def width(self, slope: Vec) -> float:
        return float(np.abs(slope) @ self.box.sides) / (2 * self.n)

    def advance(self) -> Inner[bool]:
        if self.axis < 0 and self.search.recent:
            self._trim()
            yield from self._probe()
        for _ in range(self.n):
            if self._is_halved() and not self._next_slice():
                return False
            yield from self._try_slice()
        yield from self._probe()
        return True

    def _is_halved(self) -> bool:
        lower, upper = self.box.lower[self.axis], self.box.upper[self.axis]
        return bool(upper - lower <= self.goal or not lower < self.middle < upper or self.tries >= MOST_TRIES * self.n)

    def _next_slice(self) -> bool:
        box, divisible = self.box, self.box.divisible
        for axis in ((self.axis + shift) % self.n for shift in range(1, self.n + 1)):
            if divisible[axis]:
                self.axis, self.middle, self.goal, self.tries = axis, box.centre[axis], HALVED * box.sides[axis], 0
                return True
        return False

    def _try_slice(self) -> Inner[None]:
        """One more point of the slice. If the model's points fail, the cuts' own minimiser takes every other turn."""
        search, region = self.search, self.search.region
        part, point = region.trim(self.box.sliced(self.axis, self.middle)), None
        if self.tries >= (1 if region.heights.size else 2):
            aggregate = search.aggregate(self.box.sliced(self.axis, self.middle))
            self.box = region.trim(
                self.box.trimmed(aggregate.slope[None, :], np.array([aggregate.height - self._level]))
            )
            if self._is_halved():
                return
            point = part.clip(aggregate.point) if self.tries % 2 or self.model.hessian is None else None
        if point is None and search.recent:
            point = self.model.minimiser(search.recent[-1] if self.tries else search.best, part)
        if point is None:
            point = self._without_model(part)
        self.tries += 1
        if region.contains(point):
            yield from self._visit(point, self.width)

    def _without_model(self, part: Box) -> Vec:
        """The slice's centre, then a step downhill of a quarter of each side."""
        if not (self.tries and self.search.recent):
            return part.centre
        last = self.search.recent[-1]
        return part.clip(last.point - np.sign(last.slope) * part.sides / 4)

    def _probe(self) -> Inner[None]:
        """Try the model's minimiser over the whole box, again while that pays. A better point deepens every cut."""
        search, region, promised = self.search, self.search.region, np.inf
        for _ in range(self.n + 1):
            best = search.best
            point = self.model.minimiser(best, self.box)
            if point is None or not region.contains(point):
                return
            fall = float(best.slope @ (best.point - point))
            if not 0.01 * search.finest < fall < promised / 2:
                return
            promised = fall
            yield from self._visit(point, fixed_width(min(self.width(best.slope), 0.1 * fall)))

    def _visit(self, point: Vec, width: Width) -> Inner[None]:
        search = self.search
        charge(TRY_COST)
        known = search.best if search.recent else None
        cut = yield from search.query(point, width, LOOSENESS, self.model.slope(known, point) if known else None)
        if known is not None:
            self.model.learn(known, cut)
        self._trim()

    @property
    def _level(self) -> float:
        return self.search.upper + self.search.rounding

    def _trim(self) -> None:
        cuts = self.search.bundle.below(self._level, latest=LATEST_CUTS * self.n)
        self.box = self.search.region.trim(self.box.trimmed(*cuts))
