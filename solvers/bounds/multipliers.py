"""The multipliers of the rows of polyhedra, as the request has them, at a point or along a ray."""

from collections.abc import Mapping

import numpy as np

from saddled.solvers.bounds.position import Position
from saddled.solvers.bounds.verdict import Witnesses
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.problem.unfolded import Unfolded
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Vec, gather
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.spec.result import Multipliers

Duals = Mapping[SupportTerm, Vec]


def _row_values(side: Objective, duals: Duals, slope: Vec | None, z: Vec | None) -> list[Vec]:
    """For each of the side's `rows`. A row that became a bound takes up the slope that presses against it."""
    found, slope = [], None if slope is None else slope.copy()
    lower, upper = side.simple.hull
    for rows in side.rows:
        values = np.zeros(rows.count)
        if rows.support is not None and rows.support in duals:
            values[rows.kept] = rows.support.witness(duals[rows.support])
        if slope is not None and rows.single.size:
            at = rows.columns
            prices, bound = -slope[at] / rows.entries, np.where(slope[at] > 0, lower[at], upper[at])
            binding = (bound == rows.bounds) & (rows.equal | (prices > 0))
            if z is not None:  # of a point within its bounds, what is left of the slope is a residual
                binding &= np.abs(z[at] - bound) * np.abs(slope[at]) <= np.abs(slope) @ np.abs(z) / z.size + 1e-9
            first = np.flatnonzero(binding)[np.unique(at[binding], return_index=True)[1]]
            values[rows.single[first]], slope[at[first]] = prices[first], 0.0
        found.append(values + 0.0)
    return found


def _labelled(side: Objective, values: list[Vec]) -> list[Multipliers]:
    found = []
    for rows, prices in zip(side.rows, values, strict=True):
        pieces = np.split(prices, np.cumsum([count for _, count in rows.labels])[:-1])
        found += [
            Multipliers(pointer=pointer, values=piece) for (pointer, _), piece in zip(rows.labels, pieces, strict=True)
        ]
    return found


def multipliers(saddle: Saddle, x: Vec, y: Vec, duals: Duals) -> list[Multipliers]:
    """Of the rows of both players' polyhedra."""
    found = []
    for side, z in ((saddle.x, x), (saddle.y, y)):
        slope = None
        if any(rows.single.size for rows in side.rows):
            at = Position(Oracles.of(saddle, ProblemConstants(saddle), WorkCounter()), x, y, Witnesses(duals))
            slope = (at.minorant_x() if side is saddle.x else at.minorant_y()).slope + _own_slope(side, z)
        found += _labelled(side, _row_values(side, duals, slope, z))
    return found


def _own_slope(side: Objective, z: Vec) -> Vec:
    terms = side.simple.terms
    entropy = np.where(np.asarray(terms.entropy) > 0, terms.entropy * (np.log(np.maximum(z, 1e-300)) + 1), 0.0)
    return np.asarray(Unfolded(side.simple).gradient(z) + terms.l1 * np.sign(z - terms.kink) + entropy)


def conflict(saddle: Saddle, runner: str, own: Vec, duals: Duals) -> list[Multipliers]:
    """The weights of the other player's rows along a ray, of which `own` is the runner's part."""
    side = saddle.y if runner == "x" else saddle.x
    if not side.rows:
        return []
    pieces = [(support.span, support.op.rmul(duals[support])) for support in side.supports if support in duals]
    if own.any():
        base = side.simple.project(side.start)
        pieces.append((slice(0, side.dim), saddle.pull(base, own) if runner == "y" else -saddle.g(own)))
    return _labelled(side, _row_values(side, duals, gather(side.dim, pieces), None))
