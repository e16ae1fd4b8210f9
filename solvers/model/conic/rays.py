"""Turns the engine's word that a program is unbounded into a direction that proves it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.cones import ZERO
from saddled.solvers.model.conic.engine import propose
from saddled.solvers.model.conic.program import RAY_ROUNDING, ConicProgram
from saddled.solvers.model.conic.repair import repaired
from saddled.solvers.model.conic.rows import ConicRows
from saddled.solvers.model.conic.scaling import Units
from saddled.solvers.numerics.arrays import Vec, largest

FAINT = (1e-4, 1e-7, 0.0)
"""Entries below these shares of a direction's largest are taken as 0, the boldest guess first."""


def proved_ray(
    programs: Sequence[ConicProgram], units: Sequence[Units], side: int, z: Vec, settings: dict[str, Any]
) -> tuple[int, Vec] | None:
    """A player and a direction of its program, given the engine's direction z for `side`.

    One in which the player's own variables stand still is preferred, for it shows that the other player has no point
    at all. And the shortest is preferred to z, for it names the fewest constraints.
    """
    for player, still, shortest in (
        (side, True, True),
        (1 - side, True, True),
        (side, False, True),
        (side, False, False),
    ):
        program, own = programs[player], units[player]
        own = replace(own, rows=np.r_[own.rows, 1 / own.columns[program.curvature != 0]])
        moving = np.arange(program.cost.size) >= still * program.own.cost.size
        direction = _shortest(program.recession, own, moving, settings) if shortest else z
        if direction is not None and (found := _mended(program.recession, own, direction)) is not None:
            return player, found
    return None


def _shortest(recession: ConicProgram, units: Units, moving: Vec, settings: dict[str, Any]) -> Vec | None:
    rows = recession.rows
    if not recession.cost[moving].any():
        return None
    matrix = sp.vstack([rows.matrix, recession.cost[None, :]], format="csr")[:, moving]
    falling = ConicRows(matrix, np.r_[rows.offset, 1 / units.objective], [*rows.cones, (ZERO, 1)])
    lengths = units.columns[moving] ** -2.0
    found = propose(replace(recession, rows=falling, cost=np.zeros(lengths.size), curvature=lengths), None, settings)
    direction = np.zeros(moving.size)
    direction[moving] = found.z
    return direction if found.kind == "point" else None


def _mended(recession: ConicProgram, units: Units, z: Vec) -> Vec | None:
    sizes = np.abs(z) / units.columns
    for faint in FAINT:
        fixed = sizes <= faint * largest(sizes)
        cleared = np.where(fixed, 0.0, z)
        found = repaired(recession.rows, cleared, recession.rows.at(cleared), units, fixed, RAY_ROUNDING)
        if found is not None and recession.proves_descent(found):
            return found
    return None
