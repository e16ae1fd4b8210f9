"""What a direction of a program proves, in the caller's names."""

from collections.abc import Mapping

from saddled.solvers.model.answers import by_pointer, flattened
from saddled.solvers.model.conic.certificate import multipliers_of
from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.form import Constraint, Form
from saddled.solvers.numerics.arrays import Vec, largest
from saddled.solvers.portfolio.session import ENDINGS
from saddled.solvers.spec.result import Ray

MOST_NAMED = 4
"""Constraints or variables in a message."""


def descending_side(duel: Duel, z: tuple[Vec, Vec]) -> int | None:
    """The player whose program this direction proves unbounded, if any."""
    for side, (program, direction) in enumerate(zip(duel.programs, z, strict=True)):
        if 0 < direction.size == program.cost.size and program.recession.proves_descent(direction):
            return side
    return None


def described_ray(form: Form, duel: Duel, z: tuple[Vec, Vec]) -> tuple[Ray, str]:
    side = descending_side(duel, z)
    assert side is not None
    program, parts = duel.programs[side], (form.game.x, form.game.y)
    own = program.parts(z[side])[0]
    moves = {variable: program.own.values(own, variable, direction=True) for variable in parts[side].variables}
    weights = multipliers_of(duel, side, z[side])
    unit = max(map(largest, (moves if own.any() else weights).values()), default=0.0) or 1.0
    listed = by_pointer(form, {constraint: values / unit for constraint, values in weights.items()})
    if not own.any():
        miss = -float(program.cost @ z[side]) / unit
        named = _conflicting(weights)
        cause = f"the domain of {parts[1 - side].player.title} is empty. {named} cannot all hold"
        return Ray(multipliers=listed), f"{ENDINGS['no_saddle_point']}: {cause}; weighted, they miss by {miss:.3g}."
    names = [variable.name for variable, move in moves.items() if move.any()]
    listing = ", ".join(names[:MOST_NAMED]) + ", …" * (len(names) > MOST_NAMED)
    cause = f"there is a direction of {listing} along which {parts[side].player.title} gains without bound"
    cause += f", whatever {parts[1 - side].player.title} does" * bool(parts[1 - side].variables)
    if not names:
        cause = "the objective is infinite, for an extremum in it has no point that meets its constraints"
    direction = flattened(moves) / unit
    ray = Ray(y=direction, multipliers=listed) if side else Ray(x=direction, multipliers=listed)
    return ray, f"{ENDINGS['no_saddle_point']}: {cause}."


def _conflicting(weights: Mapping[Constraint, Vec]) -> str:
    places = list(dict.fromkeys(c.place for c, values in weights.items() if values.any()))
    named = [f"{place.quoted} ({place.pointer})" for place in places[:MOST_NAMED]]
    more = f" and {len(places) - MOST_NAMED} more" if places[MOST_NAMED:] else ""
    return f"Within the domains of the atoms, {', '.join(named)}{more}" if named else "The atoms' conditions"
