"""Moves a point that nearly lies in a conic set onto it, to the rounding of each row's own terms.

An interior-point method leaves every row a little off, and by no fixed measure is that little harmless. The step is one
of weighted least squares, in which each row gives way in proportion to its distance from the boundary of its cone.
"""

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.rows import ConicRows
from saddled.solvers.model.conic.scaling import Units
from saddled.solvers.model.evaluation import ROUNDING
from saddled.solvers.numerics.arrays import EPS, TINY, Mat, Vec, largest
from saddled.solvers.numerics.linalg.symmetric import Factoriser, Symmetric

FACTORISATIONS = 10
REFINEMENTS = 3
"""Further steps with one factorisation, which mend only the rows that may not give way."""
STIFFEST, SOFTEST = 1e-4, 1e3
"""How far a row may give way, in units of the worst miss."""
STUCK, RELEASED = 0.3, 10.0
"""If the worst miss keeps this share, the inequalities that the step pushes inwards get so many misses of room."""
DAMPING = 1e-8
"""On the step, so that it is unique where variables are redundant."""
VANISHED = 1e-9
"""A variable of a broken row is set to 0 once it is this share of its former size, or of the first miss."""
SPREAD = 3
"""Times that the zeros are passed on to the rows that they break."""
FULL = 2.0
"""A row is full from this many times the root of the order."""
AIM = ROUNDING / 2


class _Sparse(Factoriser):
    """Keeps only the fullest rows and columns for the dense part. Small cones fill in less than their band says."""

    def __init__(self, matrix: Mat) -> None:
        super().__init__()
        degrees = np.r_[np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[1])]
        self._hubs = degrees > FULL * np.sqrt(degrees.size)


def repaired(
    rows: ConicRows, z: Vec, slacks: Vec, units: Units, fixed: Vec | None = None, share: float = ROUNDING
) -> Vec | None:
    """`slacks` is a point of the cones near the rows' values. None if in the end a row misses by over `share`."""
    if not (broken := rows.broken(z, AIM)).any():
        return z
    if not (np.isfinite(z).all() and np.isfinite(slacks).all() and z.size):
        return None
    target = rows.each(lambda cone, s: cone.inside(s), slacks)
    columns = units.columns if fixed is None else units.columns * ~fixed
    matrix = rows.matrix @ sp.diags_array(columns)
    vanished = VANISHED * np.maximum(np.abs(z), largest((units.rows * (rows.at(z) - target))[broken]) * units.columns)
    released, stuck = np.zeros(0, int), False
    for _ in range(FACTORISATIONS):
        miss = max(largest((units.rows * (rows.at(z) - target))[broken]), TINY)
        measures, room = _measures(rows, target, units.rows, SOFTEST * miss)
        room[released] = np.maximum(room[released], RELEASED * miss)
        noise = EPS * (abs(measures) @ rows.sizes(z))
        least = np.maximum(STIFFEST * miss, noise)
        give, count = np.minimum(np.maximum(room, least) / miss, SOFTEST), room.size
        block = slice(0, count), slice(count, count + z.size), measures @ matrix
        try:
            solve = _Sparse(block[2])(Symmetric(np.r_[give**2, np.full(z.size, -DAMPING)], [block]))
        except np.linalg.LinAlgError:
            break
        for wanted in (True, *[room <= least] * REFINEMENTS):
            lacking = measures @ (target - rows.at(z))
            solution = solve(np.r_[np.where(wanted & (np.abs(lacking) > noise), lacking / miss, 0.0), np.zeros(z.size)])
            z = z + miss * columns * solution[count:]
            if not np.isfinite(z).all():
                return None
            z, broken = _cleared(rows, z, np.maximum(vanished, RELEASED * miss * columns) if stuck else vanished)
            if not broken.any():
                return z
        target = rows.each(lambda cone, s: cone.inside(s), rows.at(z))
        stuck = largest((units.rows * (rows.at(z) - target))[broken]) > STUCK * miss
        released = np.flatnonzero(stuck & rows.is_inequality & (solution[: target.size] < 0))
    return None if rows.broken(z, share).any() else z


def _cleared(rows: ConicRows, z: Vec, vanished: Vec) -> tuple[Vec, Vec]:
    """A row whose terms all tend to 0 holds only once they are 0. The point, so cleared, and its broken rows."""
    broken = rows.broken(z, AIM)
    if broken.any() and (small := (np.abs(z) <= vanished) & (z != 0) & (rows.absolute.T @ broken > 0)).any():
        for _ in range(SPREAD):
            after = rows.broken(cleared := np.where(small, 0.0, z), AIM)
            if after.sum() < broken.sum():
                return cleared, after
            small |= (np.abs(z) <= vanished) & (rows.absolute.T @ after > 0)
    return z, broken


def _measures(rows: ConicRows, target: Vec, scale: Vec, reach: float) -> tuple[Mat, Vec]:
    """Linear functions of the rows, each of length 1 in the scaled rows, and how far each may move.

    They are the rows themselves, and the tangents of those cones whose boundary is within reach.
    """
    found = [cone.tangents(target[span].reshape(-1, cone.size)) for cone, span in rows.spans()]
    tangents = sp.block_diag([matrix for matrix, _ in found], format="csr")
    lengths = abs(tangents) @ (1 / scale)
    margins = np.concatenate([margin for _, margin in found]) / (lengths + TINY)
    near = np.flatnonzero((margins < reach) & (lengths > 0) & np.isfinite(lengths))
    measures = sp.vstack([sp.diags_array(scale), sp.diags_array(1 / lengths[near]) @ tangents[near]], format="csr")
    return sp.csr_array(measures), np.r_[scale * rows.each(lambda cone, s: cone.room(s), target), margins[near]]
