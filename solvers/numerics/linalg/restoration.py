"""Moves a point, as little as it can, until some conditions hold to rounding.

Each round is a Newton step of least length under affine scaling: no unknown, and no condition with room to spare, moves
by much more than its room. So what is at a bound stays there, and complementarity is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, TINY, Mat, Vec, largest
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.compressed import from_sorted, transposed, with_data
from saddled.solvers.numerics.linalg.least_norm import least_norm
from saddled.solvers.numerics.work import charge, running_counter

HOLDS = 16 * EPS
"""A condition holds once it is missed by no more than this share of its terms."""
ROUNDS = 30
"""Newton steps gain only a factor of e each where a loss has no minimiser. Elsewhere two or three suffice."""
PATIENCE = 3
"""Rounds that gain no digit."""
REACH = 1e4
"""A step may be this many times as long as the worst miss. Conditions with more room than that are left out."""
VANISHED = 1e-3
"""An unknown that a step brings this much nearer to a bound, or to zero, is put there."""
NOISE = 1e-13
"""So is one that is this near, beside the step's length."""
SMALLEST = 1e-140
"""Smaller terms count as none, so that their squares stay finite."""
CHORD = 0.03
"""The factorisation is kept for as long as the misses fall by this factor in each round."""


@dataclass(frozen=True)
class Reading:
    """Each condition is lower ≤ value ≤ upper."""

    values: Vec
    lower: Vec
    upper: Vec
    sizes: Vec
    """Of the terms that sum to each value."""

    @property
    def misses(self) -> Vec:
        return np.asarray(self.values - np.clip(self.values, self.lower, self.upper))


class Conditions(Protocol):
    @property
    def lower(self) -> Vec:
        """The bounds of the unknowns."""

    @property
    def upper(self) -> Vec: ...

    def read(self, z: Vec) -> Reading: ...

    def jacobian(self, z: Vec, rows: Vec) -> Mat:
        """Of these conditions, dense or in compressed rows."""


@dataclass(frozen=True)
class Rows:
    """least ≤ matrix · z ≤ most."""

    matrix: Mat
    least: Vec
    most: Vec
    lower: Vec
    upper: Vec

    def read(self, z: Vec) -> Reading:
        return Reading(self.matrix @ z, self.least, self.most, abs(self.matrix) @ np.abs(z) + np.abs(self.most))

    def jacobian(self, z: Vec, rows: Vec) -> Mat:
        return self.matrix[rows]


def restore(conditions: Conditions, z: Vec, most: Cost) -> tuple[Vec, float]:
    """The best point found, and its worst miss as a share of that condition's terms.

    Raises TooCostly if one factorisation would cost more than `most`.
    """
    best, step, fewest, idle, before = (z, np.inf), None, np.inf, 0, np.inf
    for _ in range(ROUNDS):
        reading = conditions.read(z)
        misses = reading.misses
        shares = np.abs(misses) / (reading.sizes + TINY)
        if not np.isfinite(worst := largest(shares)):
            break
        best = (z, worst) if worst < best[1] else best
        digits = float(np.log10(np.maximum(shares / HOLDS, 1.0)).sum())
        idle, fewest = (0, digits) if digits < 0.97 * fewest else (idle + 1, fewest)
        if worst <= HOLDS or idle >= PATIENCE or running_counter().is_stopped():
            break
        if step is None or worst > CHORD * before or not step.covers(shares > HOLDS):
            step = _Step.at(conditions, z, reading, min(1.0, REACH * worst), most)
        z, before = step.taken(conditions, z, np.where(shares > EPS / 2, misses, 0.0)), worst
    return best


@dataclass(frozen=True)
class _Step:
    rows: Vec
    row_lengths: Vec
    moving: Vec
    weights: Vec
    solve: Callable[[Vec], Vec]

    @classmethod
    def at(cls, conditions: Conditions, z: Vec, reading: Reading, reach: float, most: Cost) -> "_Step":
        spare = np.maximum(np.minimum(reading.values - reading.lower, reading.upper - reading.values), 0.0)
        rows = np.flatnonzero(spare <= reach * reading.sizes)
        room, matrix = np.minimum(z - conditions.lower, conditions.upper - z), conditions.jacobian(z, rows)
        charge(cost.sparse_assembly(matrix.size, 2) if sp.issparse(matrix) else cost.vector_ops(20, matrix.size))
        sizes, spare, squares = reading.sizes[rows], spare[rows], _squares(matrix)
        columns = transposed(squares)
        tightness = np.sqrt(columns @ np.divide(1, sizes * sizes, out=np.zeros(rows.size), where=sizes > SMALLEST))
        held = (reading.misses[rows] != 0) & (squares @ (1.0 * (room > 0)) == 0)
        if held.any():  # only a coordinate that leaves its bound can meet these
            room = np.where(columns @ (1.0 * held) > 0, conditions.upper - conditions.lower, room)
        moving = np.flatnonzero((room > 0) & (columns @ np.ones(rows.size) > 0))
        units = np.maximum(np.abs(z), np.divide(1, tightness, out=np.zeros(z.size), where=tightness > 0))
        weights = np.minimum(room, reach * units)
        lengths = np.sqrt(squares @ (weights * weights) + spare * spare)
        lengths[lengths == 0] = np.inf
        scaled = _with_slacks(matrix, 1 / lengths, moving, weights, spare / lengths)
        solve = least_norm(scaled, most) if scaled.size else _stay(moving.size)
        return cls(rows, lengths, moving, weights[moving], solve)

    def covers(self, missed: Vec) -> bool:
        return bool(missed[self.rows].sum() == missed.sum())

    def taken(self, conditions: Conditions, z: Vec, misses: Vec) -> Vec:
        scaled, at = self.solve(-misses[self.rows] / self.row_lengths), self.moving
        move, lower, upper = self.weights * scaled[: at.size], conditions.lower[at], conditions.upper[at]
        moved, near = z[at] + move, np.maximum(VANISHED * np.abs(move), NOISE * largest(scaled) * self.weights)
        moved[np.abs(moved) <= near] = 0.0
        out = z.copy()
        out[at] = np.where(moved - lower <= near, lower, np.where(upper - moved <= near, upper, moved))
        return out


def _stay(size: int) -> Callable[[Vec], Vec]:
    return lambda _: np.zeros(size)


def _squares(matrix: Mat) -> Mat:
    if sp.issparse(matrix):
        return with_data(matrix, matrix.data**2)
    return matrix * matrix


def _with_slacks(matrix: Mat, rows: Vec, moving: Vec, weights: Vec, slacks: Vec) -> Mat:
    """The moving columns of diag(rows) · matrix · diag(weights), and beside them one for each row that has room."""
    roomy, size = np.flatnonzero(slacks), moving.size
    if not sp.issparse(matrix):
        out = np.zeros((rows.size, size + roomy.size))
        out[:, :size] = rows[:, None] * matrix[:, moving] * weights[moving]
        out[roomy, size + np.arange(roomy.size)] = slacks[roomy]
        return out
    places = np.full(weights.size, -1)
    places[moving] = np.arange(size)
    kept = places[matrix.indices] >= 0
    i, j = np.repeat(np.arange(rows.size), np.diff(matrix.indptr))[kept], matrix.indices[kept]
    data = np.append(rows[i] * matrix.data[kept] * weights[j], slacks[roomy])
    i, j = np.append(i, roomy), np.append(places[j], size + np.arange(roomy.size))
    order = i.argsort(kind="stable") if roomy.size else slice(None)
    return from_sorted((rows.size, size + roomy.size), data[order], i[order], j[order])
