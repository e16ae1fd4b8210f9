"""The cuts made so far, and the best lower bound that a convex combination of them gives."""

from dataclasses import dataclass

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.cutting.linear import lowest_vertex
from saddled.solvers.schemes.cutting.region import Box, Region

MEMORY = 2e7
"""Entries of the large variable that the cuts may keep, unless the fewest cuts that work need more."""


@dataclass(frozen=True)
class Aggregate:
    """A convex combination of cuts plus multiples of the domain's rows: the minorant height + slope·u."""

    slope: Vec
    height: float
    lowest: float
    """Its minimum over the box for which it was made."""
    point: Vec
    """Where the maximum of all cuts is least in that box."""
    parts: list[tuple[float, Vec]]
    """Each cut's weight and response."""
    origins: list[Vec]
    """Where each of those cuts was made."""

    def response(self) -> Vec:
        total = self.parts[0][0] * self.parts[0][1]
        for weight, response in self.parts[1:]:
            total += weight * response
        return total


class Bundle:
    """Rows heights + slopes·u ≤ t for cuts and ≤ 0 for the domain. The box's faces come first, then its rows."""

    def __init__(self, region: Region, response_size: int) -> None:
        n = self.dim = region.dim
        self._faces, self._fixed = 2 * n, 2 * n + region.heights.size
        room = self._fixed + int(max(8 * (n + 1), min(30 * (n + 2), MEMORY / max(response_size, 1))))
        self._rows, self._heights = np.zeros((room, n + 1)), np.zeros(room)
        self._rows[: self._fixed, :n] = np.concatenate([-np.eye(n), np.eye(n), region.rows])
        self._heights[self._faces : self._fixed] = region.heights
        self._responses: list[Vec | None] = [None] * self._fixed
        self._origins = np.zeros((room, n))
        self._basis: Vec | None = None
        self.box = region.box
        self.confine(region.box)

    def __len__(self) -> int:
        return len(self._responses)

    def confine(self, box: Box) -> None:
        self.box = box
        self._heights[: self._faces] = np.concatenate([box.lower, -box.upper])

    def add(self, point: Vec, value: float, slope: Vec, response: Vec | None) -> None:
        """A cut that has `value` at `point`, or with no response a row of the domain. It is lowered by its rounding."""
        k = len(self)
        self._rows[k, :-1], self._rows[k, -1] = slope, 0.0 if response is None else -1.0
        self._heights[k] = value - slope @ point - 2 * EPS * (abs(value) + np.abs(slope) @ np.abs(point))
        self._origins[k] = point
        self._responses.append(response)

    def make_room(self, best: Vec, level: float) -> None:
        """When full, keep the last basis, and the cuts and the rows that are nearest to binding at the best point."""
        if len(self) < self._heights.size:
            return
        slack = -(self._heights + self._rows @ np.append(best, level))
        keep = np.arange(len(self)) < self._fixed
        for group in (np.flatnonzero(~keep & (self._rows[:, -1] == kind)) for kind in (0.0, -1.0)):
            keep[group[np.argsort(slack[group])[: (group.size + 1) // 2]]] = True
        keep[-2:] = True
        if self._basis is not None:
            keep[self._basis] = True
            self._basis = (np.cumsum(keep) - 1)[self._basis]
        self._responses = [response for response, kept in zip(self._responses, keep, strict=True) if kept]
        self._rows[: len(self)], self._heights[: len(self)] = self._rows[keep], self._heights[keep]
        self._origins[: len(self)] = self._origins[keep]

    def below(self, level: float, latest: int | None = None) -> tuple[Vec, Vec]:
        """Slopes and heights of the rows that hold wherever the function is at most `level`, the faces aside."""
        span = slice(self._faces if latest is None else max(self._faces, len(self) - latest), len(self))
        return self._rows[span, :-1], self._heights[span] + level * self._rows[span, -1]

    def excesses(self, point: Vec, level: float) -> Vec:
        """The value of every row at a point, the faces' too. A positive one shows that the point is no minimiser."""
        k = len(self)
        return np.asarray(self._heights[:k] + self._rows[:k] @ np.concatenate((point, (level,))))

    def highest_response(self, point: Vec) -> Vec | None:
        """Of the responses so far, the best one at this point."""
        return self._responses[self._highest_cut(self.excesses(point, 0.0))]

    def _highest_cut(self, heights: Vec) -> int:
        return int(np.where(self._rows[: len(self), -1] < 0, heights, -np.inf).argmax())

    def row(self, index: int) -> tuple[Vec, bool]:
        """A row's slope, and whether it is a cut."""
        return self._rows[index, :-1].copy(), self._responses[index] is not None

    def aggregate(self, box: Box, best: Vec, level: float) -> Aggregate:
        """The combination whose minimum over a finite box is highest. `best` and `level` only centre the arithmetic."""
        rows, heights = self._rows[: len(self)], self.excesses(best, level)
        heights[: self._faces] = np.concatenate([box.lower - best, best - box.upper])
        priority = np.where(rows[:, -1] < 0, 1.0, 1e100)
        try:
            basis = self._first_basis(heights) if self._basis is None else self._basis
            vertex, weights, pivots = lowest_vertex(rows, heights, basis, priority)
            mass = -float(weights @ rows[basis, -1])
        except np.linalg.LinAlgError:
            mass, pivots = np.nan, 0
        self._basis = basis if abs(mass - 1) < 1e-4 else None
        if self._basis is None:
            basis = self._first_basis(heights)
            vertex, weights, mass = np.zeros(basis.size), np.ones(basis.size), 1.0
        charge(cost.vector_ops(50 + 10 * pivots) + cost.vector_ops(12 * pivots, rows.size / 12 + basis.size**2))
        weights = np.where(basis < self._faces, 0.0, weights / mass)
        slope, at_best = weights @ rows[basis, :-1], level + float(weights @ heights[basis])
        lowest = at_best + float(slope @ (np.where(slope > 0, box.lower, box.upper) - best))
        cuts = [(w, k, self._responses[k]) for w, k in zip(weights.tolist(), basis.tolist(), strict=True) if w > 0]
        parts = [(w, y) for w, _, y in cuts if y is not None]
        origins = [self._origins[k].copy() for _, k, y in cuts if y is not None]
        return Aggregate(slope, at_best - float(slope @ best), lowest, box.clip(best + vertex[:-1]), parts, origins)

    def _first_basis(self, heights: Vec) -> Vec:
        """The highest cut, and the faces at the corner where it is lowest."""
        cut = self._highest_cut(heights)
        return np.append(np.arange(self.dim) + self.dim * (self._rows[cut, :-1] < 0), cut)
