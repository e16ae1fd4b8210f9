"""Turns the engine's word that a program is unbounded into a direction that proves it."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from solvers.arrays import Vec, largest
from solvers.model.conic.cones import ZERO
from solvers.model.conic.engine import propose
from solvers.model.conic.program import Program
from solvers.model.conic.repair import repaired
from solvers.model.conic.rows import Rows
from solvers.model.conic.scaling import Units

FAINT = (1e-4, 1e-7, 0.0)
"""Entries below these shares of a direction's largest are taken as 0, the boldest guess first."""


def proved_direction(program: Program, units: Units, z: Vec, settings: dict[str, Any]) -> Vec:
    """The shortest direction names the fewest constraints. One in which the player's own variables stand still is
    preferred, for it shows that the other player has no point at all. Failing both, z is mended, or returned as it is.
    """
    recession, is_own = program.recession, np.arange(z.size) < program.own.cost.size
    units = Units(np.r_[units.rows, 1 / units.columns[program.curvature != 0]], units.columns, units.objective)
    masks = [~is_own] * (not is_own.all()) + [np.ones(z.size, bool)] * bool(is_own.any())
    for moving in (*masks, None):
        direction = z if moving is None else _shortest(recession, units, moving, settings)
        if direction is not None and (found := _mended(recession, units, direction)) is not None:
            return found
    return z


def _shortest(recession: Program, units: Units, moving: Vec, settings: dict[str, Any]) -> Vec | None:
    rows = recession.rows
    if not recession.cost[moving].any():
        return None
    matrix = sp.vstack([rows.matrix, recession.cost[None, :]], format="csr")[:, moving]
    falling = Rows(matrix, np.r_[rows.offset, 1 / units.objective], [*rows.cones, (ZERO, 1)])
    lengths = units.columns[moving] ** -2.0
    found = propose(replace(recession, rows=falling, cost=np.zeros(lengths.size), curvature=lengths), None, settings)
    direction = np.zeros(moving.size)
    direction[moving] = found.z
    return direction if found.kind == "point" else None


def _mended(recession: Program, units: Units, z: Vec) -> Vec | None:
    sizes = np.abs(z) / units.columns
    for faint in FAINT:
        fixed = sizes <= faint * largest(sizes)
        cleared = np.where(fixed, 0.0, z)
        found = repaired(recession.rows, cleared, recession.rows.at(cleared), units, fixed)
        if found is not None and recession.proves_descent(found):
            return found
    return None
