"""The duals of the exponential and the power cones, for many triples at once."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.prox.blocks.base import Block
from saddled.solvers.core.prox.blocks.derivative import Derivative, RankOnes
from saddled.solvers.core.prox.blocks.grouping import Grouping, row_lengths
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, TINY, Spread, Vec, full, most, width
from saddled.solvers.numerics.cost import Cost

DIFFERENCE = 1e-7
"""The step of a difference of projections, for a triple of length 1."""
STEEPEST = 300.0
"""Beyond this ratio x/y the exponential cone's boundary is one of its flat faces, to the last digit."""
MOST_STEPS, USUAL_STEPS = 80, 10
"""Of Newton's method within a bracket, which is halved where a step fails."""


@dataclass(frozen=True, eq=False)
class DualCones(Block):
    """Each consecutive triple lies in the dual of a cone. The block has no terms beyond a quadratic."""

    elementary = False

    @property
    def grouping(self) -> Grouping:
        return Grouping(width(self.span) // 3, 3)

    @abstractmethod
    def _onto_cone(self, x: Vec, y: Vec, z: Vec) -> tuple[Vec, Vec, Vec]:
        """The projection of triples of length 1 or 0 onto the cone itself."""

    def _project(self, rows: Vec) -> Vec:
        """By Moreau's identity."""
        lengths = row_lengths(rows)
        with np.errstate(all="ignore"):
            return np.asarray(rows + lengths * np.column_stack(self._onto_cone(*(rows / -(lengths + TINY)).T)))

    def restrict(self, terms: Separable) -> Separable:
        return terms

    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        return np.asarray(self._project(b.reshape(-1, 3)).ravel() / a)

    def evened(self, weights: Vec) -> Vec:
        return self.grouping.evened(weights)

    def prox_cost(self, terms: Separable) -> Cost:
        return cost.vector_ops(40 * USUAL_STEPS, self.grouping.count)

    def violation(self, z: Vec) -> float:
        rows = z.reshape(-1, 3)
        return most(row_lengths(rows - self._project(rows)) / (USUAL_STEPS * row_lengths(rows) + TINY))

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        """By differences, all in one projection."""
        rows = b.reshape(-1, 3) / (row_lengths(b.reshape(-1, 3)) + TINY)
        moves = DIFFERENCE * np.eye(4, 3)
        images = self._project((rows[:, None] + moves).reshape(-1, 3)).reshape(-1, 4, 3)
        slopes = (images[:, :3] - images[:, 3:]) / DIFFERENCE
        values, vectors = np.linalg.eigh((slopes + slopes.swapaxes(1, 2)) / 2)
        values = np.where(values > 10 * DIFFERENCE, np.minimum(values, 1), 0.0) / full(a, b.size)[::3, None]
        parts = [RankOnes(self.grouping, vectors[:, :, k].ravel(), values[:, k]) for k in range(3)]
        return Derivative(np.zeros(b.size), parts)


def _root(excess: Callable[[Vec], tuple[Vec, Vec]], low: Vec, high: Vec, at: Vec) -> Vec:
    """Of functions that are negative at `low` and positive at `high`."""
    last = high - low
    for _ in range(MOST_STEPS):
        values, slopes = excess(at)
        low, high = np.where(values < 0, at, low), np.where(values < 0, high, at)
        step = values / slopes
        settled = np.abs(step) <= 1e3 * EPS * np.abs(at)
        usable = settled | ((low < at - step) & (at - step < high) & (np.abs(step) < last))
        step = np.where(usable, step, at - (low + high) / 2)
        at, last = at - step, np.abs(step)
        if (last <= 1e3 * EPS * np.abs(at) + EPS**2).all():
            break
    return at


@dataclass(frozen=True, eq=False)
class DualExponentialCones(DualCones):
    """Of y exp(x / y) ≤ z. The projection is a root in x / y (Friberg 2023)."""

    def _onto_cone(self, x: Vec, y: Vec, z: Vec) -> tuple[Vec, Vec, Vec]:
        inside = (y > 0) & (y * np.exp(x / y) <= z)
        polar = (x > 0) & (x * np.exp(y / x - 1) <= -z)
        found = np.where(inside, [x, y, z], ~polar * np.array([np.minimum(x, 0), 0 * y, np.maximum(z, 0)]))
        if (rest := np.flatnonzero(~(inside | polar) & ((x > 0) | (y > 0)))).size:
            found[:, rest] = self._onto_boundary(x[rest], y[rest], z[rest])
        return found[0], found[1], found[2]

    @staticmethod
    def _onto_boundary(x: Vec, y: Vec, z: Vec) -> Vec:
        def excess(ratio: Vec) -> tuple[Vec, Vec]:
            """Divided by exp|ratio|, which leaves it nearly linear far out."""
            size = np.abs(ratio)
            up, down, level = np.exp(ratio - size), np.exp(-ratio - size), z * np.exp(-size)
            primal, dual = (ratio - 1) * x + y, x - ratio * y
            values = primal * up - dual * down - (ratio * (ratio - 1) + 1) * level
            return values, (primal + x) * up + (dual + y) * down - (2 * ratio - 1) * level - np.sign(ratio) * values

        low = np.clip(np.where(x > 0, 1 - y / x, -np.inf), -STEEPEST, STEEPEST)
        high = np.clip(np.where(y > 0, x / y, np.inf), -STEEPEST, STEEPEST)
        ratio = _root(excess, low, high, np.clip(0.0, low, high))
        ray = np.array([ratio, np.ones(x.size), np.exp(ratio)]) * np.exp(-np.maximum(ratio, 0))
        point = np.array([x, y, z])
        curved = ray * np.maximum((ray * point).sum(axis=0), 0) / (ray * ray).sum(axis=0)
        flat = np.array([np.minimum(x, 0), np.where(x < -STEEPEST * y, np.maximum(y, 0), 0.0), np.maximum(z, 0)])
        return np.where((ratio <= -0.999 * STEEPEST) & (x < -STEEPEST * y), flat, curved)


@dataclass(frozen=True, eq=False)
class DualPowerCones(DualCones):
    """Of |z| ≤ x^share y^(1 − share). The projection is a root in |z| (Hien 2015)."""

    share: float

    def _onto_cone(self, x: Vec, y: Vec, z: Vec) -> tuple[Vec, Vec, Vec]:
        p, q, size = self.share, 1 - self.share, np.abs(z)
        inside = (x >= 0) & (y >= 0) & (x**p * y**q >= size)
        polar = (x <= 0) & (y <= 0) & ((-x / p) ** p * (-y / q) ** q >= size)
        found = np.array([np.maximum(x, 0), np.maximum(y, 0), z * inside])
        if (rest := np.flatnonzero(~(inside | polar) & (size > 0))).size:
            x, y, size = x[rest], y[rest], size[rest]

            def parts(logit: Vec) -> tuple[Vec, Vec, Vec]:
                """The size is split into what is kept and what is cut off, each to its own last digit."""
                kept, cut = size / (1 + np.exp(-logit)), size / (1 + np.exp(logit))
                return kept, cut, kept * cut

            def excess(logit: Vec) -> tuple[Vec, Vec]:
                kept, cut, product = parts(logit)
                (u, rise_u), (v, rise_v) = _leg(x, p * product), _leg(y, q * product)
                values = np.log(kept) - p * np.log(u) - q * np.log(v)
                return values, (cut - (cut - kept) * (p * rise_u + q * rise_v)) / size

            kept, _, product = parts(_root(excess, 0 * x - STEEPEST, 0 * x + STEEPEST, 0 * x))
            found[:, rest] = _leg(x, p * product)[0], _leg(y, q * product)[0], np.sign(z[rest]) * kept
        return found[0], found[1], found[2]


def _leg(x: Vec, product: Vec) -> tuple[Vec, Vec]:
    """The positive u with u (u − x) = product, and the derivative of ln u in ln product."""
    root = np.sqrt(x * x + 4 * product)
    u = np.where(x > 0, (x + root) / 2, 2 * product / (root - x))
    return u, product / (u * root)
