"""What a direction of a program proves, in the caller's names."""

from collections.abc import Mapping

from saddled.solvers.model.form import Constraint, Form
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.numerics.arrays import Vec

MOST_NAMED = 4
"""Constraints or variables in a message."""


def words(form: Form, side: int, ray: ModelHints, rate: float) -> str:
    runner, other = (form.game.y, form.game.x) if side else (form.game.x, form.game.y)
    if names := [variable.name for variable in runner.variables if ray.variables[variable].any()]:
        listing = ", ".join(names[:MOST_NAMED]) + ", …" * (len(names) > MOST_NAMED)
        cause = f"there is a direction of {listing} along which {runner.player.title} gains without bound"
        return cause + f", whatever {other.player.title} does" * bool(other.variables) + "."
    own = {c for extremum in form.extrema for c in extremum.game.y.constraints}
    weighted = {c: values for c, values in ray.multipliers.items() if values.any()}
    if weighted and weighted.keys() <= own:
        return "the objective is infinite, for an extremum in it has no point that meets its constraints."
    cause = f"the domain of {other.player.title} is empty. {_conflicting(weighted)} cannot all hold"
    return f"{cause}; weighted, they miss by {rate:.3g}."


def _conflicting(weights: Mapping[Constraint, Vec]) -> str:
    places = list(dict.fromkeys(c.place for c in weights))
    named = [f"{place.quoted} ({place.pointer})" for place in places[:MOST_NAMED]]
    more = f" and {len(places) - MOST_NAMED} more" if places[MOST_NAMED:] else ""
    return f"Within the domains of the atoms, {', '.join(named)}{more}" if named else "The atoms' conditions"
