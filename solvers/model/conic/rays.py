"""From the engine's word that a program is unbounded to the plainest direction that may prove it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.cones import ZERO
from saddled.solvers.model.conic.engine import Seconds, propose_rescaled
from saddled.solvers.model.conic.program import ConicProgram
from saddled.solvers.model.conic.rows import ConicRows
from saddled.solvers.numerics.arrays import Vec, largest

FAINT = (1e-4, 1e-7, 0.0)
"""Entries below these shares of a direction's largest are taken as 0, the boldest guess first."""
NEAR = 1e-6
"""A direction is worth the checker's time if it misses no row by more than this share of its fall, in fitted units."""


def plainest_ray(
    program_of: Callable[[int], ConicProgram | None], side: int, settings: dict[str, Any], seconds: Seconds
) -> tuple[int, Vec] | None:
    """A player and a direction of its program, if the engine was right that the program of `side` is unbounded.

    One in which the player's own variables stand still is preferred, for it shows that the other player has no point
    at all. It is the shortest, which names the fewest constraints.
    """
    for player, still in ((side, True), (1 - side, True), (side, False)):
        program = program_of(player)
        if program is not None and (found := _shortest(program, still, settings, seconds)) is not None:
            return player, found
    return None


def _shortest(program: ConicProgram, still: bool, settings: dict[str, Any], seconds: Seconds) -> Vec | None:
    moving = np.arange(program.cost.size) >= still * program.own.cost.size
    if not program.cost[moving].any():
        return None
    rows, units = program.recession.rows, program.units
    matrix = sp.vstack([rows.matrix, program.cost[None, :]], format="csr")[:, moving]
    falling = ConicRows(matrix, np.r_[rows.offset, 1 / units.objective], [*rows.cones, (ZERO, 1)])
    lengths, direction = units.columns[moving] ** -2.0, np.zeros(moving.size)
    found = propose_rescaled(
        replace(program, rows=falling, cost=np.zeros(lengths.size), curvature=lengths), settings, seconds, None
    )
    if found.kind != "point":
        return None
    scale = np.r_[units.rows, 1 / units.columns[program.curvature != 0], units.objective]
    sizes = np.abs(found.z) / units.columns[moving]
    for faint in FAINT:
        direction[moving] = np.where(sizes <= faint * largest(sizes), 0.0, found.z)
        if largest(scale * _missed(falling, direction[moving], found.slacks)) <= NEAR:
            return direction
    return None


def _missed(rows: ConicRows, z: Vec, slacks: Vec) -> Vec:
    """A cone whose rows have all become 0 holds, whatever its slacks were."""
    s = rows.at(z)
    missed = np.where(rows.is_inequality, np.minimum(s, 0.0), s - slacks)
    for cone, span in rows.spans():
        missed[span] *= np.repeat(s[span].reshape(-1, cone.size).any(axis=1), cone.size)
    return missed
