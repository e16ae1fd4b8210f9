"""A term that is infinitely steep at the edge of its domain keeps its own argument inside."""

from dataclasses import replace

import numpy as np

from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Call, Constraint, Game, Part
from saddled.solvers.model.lowering.matrices import bare
from saddled.solvers.numerics.linalg import maps


def without_implied_domains(game: Game) -> Game:
    """Without the rows and cones that a player's own barriers imply. Bounds cost nothing, and stay."""
    return replace(game, x=_fewer(game.x, bool(game.couplings)), y=_fewer(game.y, bool(game.couplings)))


def _fewer(part: Part, cones_are_needed: bool) -> Part:
    barriers = {
        node
        for node, op in part.cost.terms.items()
        if isinstance(node, Call) and _is_barrier(node) and op.rmul(np.ones(1)).all()
    }
    matrices = [bare(call.args[0]) for call in barriers if call.function.semidefinite is not None]
    definite = {found[0] for found in matrices if found and found[1] > 0 and not cones_are_needed}

    def is_implied(constraint: Constraint) -> bool:
        if constraint.kind == "<<":
            found = bare(constraint.expression)
            return constraint.domain_of in barriers or bool(found and found[0] in definite and found[1] < 0)
        if constraint.domain_of not in barriers:
            return False
        terms = constraint.expression.terms
        plain = all(isinstance(node, VariableNode) for node in terms)
        return plain and (len(terms) > 1 or maps.as_selection(next(iter(terms.values()))) is None)

    return replace(part, constraints=[c for c in part.constraints if not is_implied(c)]) if barriers else part


def _is_barrier(call: Call) -> bool:
    name = call.function.name
    return name in ("log", "log_det", "geo_mean", "concave norm") or (name == "power" and call.params["p"] < 1)
