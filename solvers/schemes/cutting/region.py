"""The small variable's domain, in coordinates in which it has an interior.

Fixed coordinates are left out, and so is one coordinate of each simplex. What remains is a box, a few fixed rows, and
balls, which are met by tangent rows as points leave them.
"""

from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.prox.blocks import Ball, L1Ball, Sum
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.numerics.arrays import EPS, Vec, full, norm, width


@dataclass(frozen=True)
class Box:
    lower: Vec
    upper: Vec

    @property
    def sides(self) -> Vec:
        return np.asarray(self.upper - self.lower)

    @property
    def centre(self) -> Vec:
        return np.asarray((self.lower + self.upper) / 2)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.sides).all())

    @property
    def divisible(self) -> Vec:
        """A mask of the sides that are longer than rounding."""
        return np.asarray(self.sides > 4 * EPS * np.maximum(np.abs(self.lower), np.abs(self.upper)))

    def clip(self, point: Vec) -> Vec:
        return np.asarray(np.minimum(np.maximum(point, self.lower), self.upper))

    def reach(self, point: Vec) -> float:
        """The distance to the farthest corner."""
        return norm(np.maximum(point - self.lower, self.upper - point))

    def sliced(self, axis: int, at: float) -> "Box":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[axis] = upper[axis] = at
        return Box(lower, upper)

    def trimmed(self, slopes: Vec, heights: Vec) -> "Box":
        """The box without the slabs in which some row heights + slopes·u is positive throughout."""
        rising, falling = slopes > 0, slopes < 0
        corner = np.where(rising, self.lower, np.where(falling, self.upper, 0.0))
        room = np.maximum(-heights - (slopes * corner).sum(axis=1), 0.0)
        ends = corner + room[:, None] / slopes  # NaN where a row is unbounded below, which fmin and fmax pass over
        upper = np.fmin(self.upper, np.fmin.reduce(ends, axis=0, where=rising, initial=np.inf))
        lower = np.fmax(self.lower, np.fmax.reduce(ends, axis=0, where=falling, initial=-np.inf))
        return Box(np.minimum(lower, upper), np.maximum(lower, upper))


class Region:
    """The points u of `box` with heights + rows·u ≤ 0 whose image `embed(u)` lies in every ball."""

    def __init__(self, simple: Proximable) -> None:
        self._hull = hull = Box(*simple.hull)
        self.balls = [block for block in simple.blocks if isinstance(block, Ball | L1Ball) and width(block.span) > 1]
        self._sums = [block for block in simple.blocks if isinstance(block, Sum) and hull.sides[block.span].any()]
        self._kept = hull.sides > 0
        implied = {
            block: block.span.start + int(hull.sides[block.span].argmax()) for block in self._sums if not block.at_most
        }
        self._kept[list(implied.values())] = False
        self.dim = int(self._kept.sum())
        self._basis, self._origin = np.eye(simple.dim)[:, self._kept], np.where(self._kept, 0.0, hull.lower)
        self.box = Box(hull.lower[self._kept], hull.upper[self._kept])
        rows, heights = [], []
        for block in self._sums:
            row, fixed = self._basis[block.span].sum(axis=0), float(self._origin[block.span].sum())
            rows.append(row)
            heights.append(fixed - block.total)
            if (last := implied.get(block)) is not None:
                self._basis[last], self._origin[last] = -row, block.total - fixed + hull.lower[last]
                rows.append(-row)
                heights.append(self._origin[last] - hull.upper[last])
        self.rows, self.heights = np.array(rows).reshape(len(rows), self.dim), np.array(heights)
        if rows:
            self.box = self.trim(self.box)
            highest = np.where(self.rows > 0, self.box.upper, np.where(self.rows < 0, self.box.lower, 0.0))
            binding = self.heights + (self.rows * highest).sum(axis=1) > 4 * EPS * np.abs(self.heights)
            self.rows, self.heights = self.rows[binding], self.heights[binding]

    def embed(self, u: Vec) -> Vec:
        """The variable itself."""
        return u if self.dim == self._kept.size else self._hull.clip(self._origin + self._basis @ u)

    def coordinates(self, z: Vec) -> Vec:
        return np.asarray(z[self._kept])

    def slope(self, gradient: Vec) -> Vec:
        """A gradient in the variable itself, as one in these coordinates."""
        return gradient if self.dim == self._kept.size else gradient @ self._basis

    def interior(self, box: Box) -> Vec:
        """A point strictly inside the rows and `box`, which differs from the region's own only at its open ends."""
        z = self._origin + self._basis @ box.centre
        for block in self._sums:
            lower, sides = self._hull.lower[block.span], self._hull.sides[block.span]
            share = (block.total - lower.sum()) / sides.sum()
            z[block.span] = lower + sides * (
                min(0.5, share * sides.size / (sides.size + 1)) if block.at_most else share
            )
        return self.coordinates(z)

    def contains(self, u: Vec) -> bool:
        """Whether a point of the box meets the rows and the balls, up to rounding."""
        if self.heights.size and (self.heights + self.rows @ u > 8 * EPS * np.abs(self.heights)).any():
            return False
        return self.tangent(u) is None

    def trim(self, box: Box) -> Box:
        """The box without the slabs that the rows exclude."""
        return box.trimmed(self.rows, self.heights) if self.heights.size else box

    def tangent(self, u: Vec) -> tuple[Vec, float] | None:
        """The slope of a row that separates `u` from a ball, and the row's value at `u`; None if `u` is in them all."""
        for ball in self.balls:
            offset = self.embed(u)[ball.span] - ball.centre
            normal = offset / (norm(offset) or 1.0) if isinstance(ball, Ball) else np.sign(offset)
            if (excess := float(normal @ offset) - ball.radius) > 4 * EPS * ball.radius:
                gradient = full(0.0, self._kept.size)
                gradient[ball.span] = normal
                return self.slope(gradient), excess
        return None
