"""Algorithms 3 and 6 of Alkousa et al., on low-dimensional saddle-point problems, with their printed structure."""

from collections.abc import Generator
from math import inf, isfinite, sqrt

import numpy as np

from saddled.solvers.numerics.arrays import EPS, Vec, norm
from saddled.solvers.schemes.cutting.dichotomy import LOOSENESS
from saddled.solvers.schemes.cutting.region import Box
from saddled.solvers.schemes.cutting.search import Cut, Search
from saddled.solvers.schemes.cutting.vaidya import Vaidya
from saddled.solvers.schemes.iterations import Inner

GAMMA, CUT_LEVERAGE = 0.05, 25.0
"""A face with less leverage than the first is dropped, and a new cut is placed so as to have the second.

The paper allows at most 1e-7 and 2e-6, which put a cut 800 widths behind the centre.
"""
FINEST_SHARE = 1e-6
"""The sign test may ask for inner solves down to this share of the accuracy that the gap needs."""


class PrintedVaidya(Vaidya):
    """Each iteration drops the face of least leverage, or adds one shallow cut from a δ-subgradient."""

    patience = 100

    def _cut(self) -> Inner[bool]:
        while (spare := self.leverages[self.permanent :]).size and spare.min() < GAMMA:
            self._keep(np.arange(self.slacks.size) != self.permanent + spare.argmin())
            if not self._recentre():
                return False
        normal = (yield from self.search.central_cut(self.centre)).slope @ self.frame
        if not (width := norm(normal)) > 0:
            return False
        self._add(-normal * (sqrt(CUT_LEVERAGE) / width), width / sqrt(CUT_LEVERAGE), 0.0, 0.0)
        return self._recentre()


class RecursiveDichotomy:
    """Halves each axis by the sign of the derivative at the middle slice's minimiser, which the same method finds.

    A slice is done by rule (2.28): when what is left of it is too small for that sign to change within it, or when the
    point is already good enough. `L` is the Lipschitz constant of the gradient, and infinite if there is none:
    a slice is then done once it is minimised in value.
    By Theorem 10, only what a derivative has beyond the gradient's error `noise` counts towards its sign.
    """

    def __init__(self, search: Search, L: float, noise: float = 0.0) -> None:
        self.search, self.L, self.noise, self.patience = search, L, noise, 30 * search.region.dim
        self._halvings = self._halve(search.box, tuple(range(search.region.dim)))
        self.box, self._accuracy = search.box, inf

    def reach(self, point: Vec) -> float:
        return self.box.reach(point)

    def advance(self) -> Inner[bool]:
        for halved in self._halvings:
            if halved is not None:
                self.box = halved[0]
                return True
            yield None
        return False

    def _halve(self, box: Box, axes: tuple[int, ...]) -> Generator[tuple[Box, Cut] | None, None, None]:
        """After each halving, the box that holds the minimiser, and the cut at its last point."""
        while divisible := [axis for axis in axes if box.divisible[axis]]:
            for axis in divisible:
                middle = box.centre[axis]
                cut, derivative = yield from self._solve_slice(box, axis, tuple(k for k in axes if k != axis))
                lower, upper = box.lower.copy(), box.upper.copy()
                (upper if derivative > 0 else lower)[axis] = middle
                box = self.search.region.trim(Box(lower, upper))
                yield box, cut

    def _solve_slice(self, box: Box, axis: int, rest: tuple[int, ...]) -> Inner[tuple[Cut, float]]:
        left, cut = self.search.region.trim(box.sliced(axis, box.centre[axis])), None
        for halved in self._halve(left, rest):
            if halved is None:
                yield None
                continue
            left, cut = halved
            within = box if isfinite(self.L) else left
            gain = float(cut.slope @ (cut.point - np.where(cut.slope > 0, within.lower, within.upper)))
            sure = abs(self._derivative(cut, axis, left)) - self.noise
            if self.L * norm(left.sides) <= max(sure, self.noise) or gain <= self.search.finest:
                break
        cut = cut or (yield from self._ask(left.centre, axis))
        return cut, self._derivative(cut, axis, left)

    def _derivative(self, cut: Cut, axis: int, left: Box) -> float:
        """Along the axis; or along a triangle's hypotenuse, where the slice's minimiser is held back by it."""
        region = self.search.region
        for row, height in zip(region.rows, region.heights, strict=True):
            other = 1 - axis
            reached = height + row @ np.where(row > 0, left.upper, left.lower) >= -8 * EPS * abs(height)
            if reached and cut.slope[other] * row[other] < 0:
                return float(cut.slope[axis] - cut.slope[other] * row[axis] / row[other])
        return float(cut.slope[axis])

    def _ask(self, point: Vec, axis: int) -> Inner[Cut]:
        """By (2.32), an inner error of δ moves the gradient by at most 2√(Lδ). That must leave the sign as it is.

        With no L no δ does, so it is fixed by ε, as in the paper's experiment.
        """
        search = self.search
        while True:
            least = max(FINEST_SHARE * search.finest, search.rounding)
            asked = max(self._accuracy, least)
            cut, error = yield from search.ask(point, asked)
            for_value = max(LOOSENESS * float(np.abs(cut.slope) @ self.box.sides), search.finest)
            self._accuracy = min(cut.slope[axis] ** 2 / (8 * self.L), for_value) if isfinite(self.L) else search.finest
            yield None
            if error <= max(2 * self._accuracy, least) or not error <= asked:
                return cut
