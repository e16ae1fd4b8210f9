"""Judges a point of each player's program. It calls no solver.

A point that keeps its program's rows to the rounding of their own terms bounds the value, by weak duality. The caller's
variables must also keep the caller's constraints, and the caller's objective must come out between the bounds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from saddled.solvers.bounds.verdict import Verdict
from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.conic.program import ConicProgram
from saddled.solvers.model.conic.scaling import Units
from saddled.solvers.model.evaluation import ROUNDING, Values
from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Constraint, Form
from saddled.solvers.numerics.arrays import EPS, TINY, Vec, largest
from saddled.solvers.numerics.linalg import accurate

RESOLUTION = 1e6
"""The unit of the gap is at least this many times its allowance for rounding, as long as the value is that large."""
DROWNED = 1e-3
"""A point so far out that rounding is this share of the unit proves nothing: a conflict of rows could hide in it."""
UNPROVED = 1.0
"""What a miss beyond rounding adds to the error. Its cost is not known, so it is priced at the whole unit."""


@dataclass(frozen=True)
class ConicVerdict(Verdict):
    """`x` and `y` are the points of the two programs."""

    point: Mapping[VariableNode, Vec] = field(default_factory=dict)


def own_point(form: Form, duel: Duel, z: tuple[Vec, Vec]) -> dict[VariableNode, Vec]:
    """The two players' variables."""
    parts = zip((form.game.x, form.game.y), duel.programs, z, strict=True)
    return {v: program.own.values(point, v) for part, program, point in parts for v in part.variables}


def judge(form: Form, duel: Duel, z: tuple[Vec, Vec], local: Mapping[VariableNode, Vec]) -> ConicVerdict | None:
    """None if a number is not finite."""
    point = own_point(form, duel, z) | dict(local)
    values, (of_x, of_y) = Values(point), duel.programs
    value, doubt = float(values.of(form.objective)), float(values.error(form.objective))
    multipliers = of_x.multipliers(z[1], of_y), of_y.multipliers(z[0], of_x)
    allowances = [_allowance(*each) for each in zip(duel.programs, z, multipliers, strict=True)]
    within_atoms = _within_atoms(form, duel, z, point)
    allowances = [allowance + within_atoms for allowance in allowances]
    upper, lower = of_x.objective(z[0]) + allowances[0], -of_y.objective(z[1]) - allowances[1]
    level = duel.constant + of_x.constant
    blur = 2 * EPS * (abs(duel.constant) + abs(of_x.constant))
    beyond = max(value - level - upper, lower - (value - level), 0.0)
    gap = abs(upper - lower) + max(beyond - doubt - blur, 0.0)
    if not np.isfinite([value, gap, level]).all():
        return None
    small = min(1.0, 1 / duel.units[0].objective)
    variation = max(small, _variation(of_x, z[0], multipliers[0]), RESOLUTION * 4 * sum(allowances))
    unit = min(max(small, abs(value)), variation)
    broken = first_broken(form, values, duel.swept())
    drowned = sum(allowances) > DROWNED * unit or any(map(_drowns_data, duel.programs, duel.units, z))
    clear = broken is None and not drowned
    if clear and not any(p.rows.broken(point).any() for p, point in zip(duel.programs, z, strict=True)):
        lower, upper = min(lower + level - blur, value), max(upper + level + blur, value)
        measures = {"lower": lower, "upper": upper, "gap": upper - lower}
        return ConicVerdict(*z, value, unit, "duality_gap", gap / unit, measures, sum(allowances) / unit, point=point)
    (x_off, y_slope), (y_off, x_slope) = map(_residuals, duel.programs, z)
    error = UNPROVED + max(x_off, y_off, x_slope, y_slope, gap / unit, EPS)
    measures = {"gap": gap, "infeasibility": max(x_off, y_off), "residual_x": x_slope, "residual_y": y_slope}
    return ConicVerdict(*z, value, unit, "kkt", error, measures, point=point)


def first_broken(form: Form, values: Values, swept: Mapping[Constraint, Vec]) -> tuple[Constraint, float] | None:
    parts = (form.game.x, form.game.y, *(extremum.game.y for extremum in form.extrema))
    for constraint in (constraint for part in parts for constraint in part.constraints):
        miss, matters = values.miss(constraint, swept.get(constraint, 0.0))
        if matters:
            return constraint, miss
    return None


def _within_atoms(form: Form, duel: Duel, z: tuple[Vec, Vec], point: Mapping[VariableNode, Vec]) -> float:
    """The factor of a quadratic form is rounded. Far out along a null direction, that is all of its curvature."""
    values, prices = Values(point, rounding=0.0), multipliers_of(duel, 0, z[0]) | multipliers_of(duel, 1, z[1])
    curved = (constraint for constraint in prices if constraint.stated and not constraint.expression.is_affine)
    return float(
        values.error(form.objective) + sum(np.abs(prices[c]) @ values.error(c.expression).ravel() for c in curved)
    )


def _drowns_data(program: ConicProgram, units: Units, z: Vec) -> bool:
    """Whether a row's rounding exceeds its constant, and not merely because the constant is tiny."""
    offset, rounding = np.abs(program.rows.offset), ROUNDING * program.rows.sizes(z)
    return bool(((offset > 0) & (rounding > offset) & (rounding * units.rows > DROWNED)).any())


def _allowance(program: ConicProgram, z: Vec, multipliers: Vec) -> float:
    """What the rows are missed by, at their prices; and one rounding of each of the program's numbers."""
    rows = program.rows
    s = accurate.affine(rows.matrix, z, rows.offset)
    misses = np.minimum(np.abs(s - rows.each(lambda cone, s: cone.inside(s), s)), ROUNDING * rows.sizes(z))
    terms = np.abs(z) @ np.abs(program.cost) + np.abs(multipliers) @ rows.sizes(z)
    return float(np.abs(multipliers) @ misses + EPS / 2 * terms + ROUNDING * z @ (program.curvature * z))


def _variation(program: ConicProgram, z: Vec, multipliers: Vec) -> float:
    """About how much S changes while each variable moves as far as the rows that it is in are from 0.

    It is the same whatever constant is added, and wherever the origin is.
    """
    rows = program.rows
    coo, slacks, reach = rows.absolute.tocoo(), np.abs(rows.at(z)) * ~rows.is_equation, np.zeros(z.size)
    np.maximum.at(reach, coo.col, slacks[coo.row] / coo.data)
    return float(reach @ (rows.absolute.T @ np.abs(multipliers)) + z @ (program.curvature * z))


def _residuals(program: ConicProgram, z: Vec) -> tuple[float, float]:
    """The worst miss of the player's own rows and of the other's optimality, each beside the terms of its cone."""
    rows, own = program.rows, program.own.rows.offset.size
    s = rows.at(z)
    sizes = rows.each(lambda cone, sizes: sizes.max(axis=1), rows.sizes(z))
    misses = np.abs(s - rows.each(lambda cone, s: cone.inside(s), s)) / (sizes + TINY)
    return largest(misses[:own]), largest(misses[own:])


def multipliers_of(duel: Duel, side: int, z: Vec) -> dict[Constraint, Vec]:
    """Of the other player's constraints, from a point or a direction of this player's program."""
    program = duel.programs[side]
    sigma, found = program.parts(z)[1], {}
    for constraint, (cone, span) in program.other.spans.items():
        found[constraint] = cone.multipliers(sigma[span])
    return found
