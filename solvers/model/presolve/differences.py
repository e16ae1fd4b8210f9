"""Two nonnegative variables that appear only as u − v, and in a linear cost, are one variable and its size."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from saddled.solvers.model import algebra
from saddled.solvers.model.atoms.entrywise import ABS
from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Constraint, Part
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.adjoint import Adjoint
from saddled.solvers.model.presolve.epigraphs import FEWEST_ROWS
from saddled.solvers.model.presolve.rewriting import Rewriter, Step, listed
from saddled.solvers.model.presolve.uses import Use, Uses, are_opposite, is_bound
from saddled.solvers.numerics.arrays import Vec, largest, least
from saddled.solvers.numerics.linalg import maps

Difference = tuple[VariableNode, VariableNode, VariableNode]
"""u, v, and the variable that stands for u − v."""


def without_differences(uses: Uses) -> Step | None:
    alike = defaultdict(list)
    for variable in uses.variables():
        if variable.size >= FEWEST_ROWS and _sign_bound(variable, uses) and (shared := _shared(variable, uses)):
            alike[variable.shape, *((use.holder, use.argument) for use in shared)].append(variable)
    chosen: list[Difference] = []
    replaced: dict[Node, Affine] = {}
    extra, made = [], set[Call]()
    for u, v in (pair for group in alike.values() for pair in combinations(group, 2)):
        if u in replaced or v in replaced or least(weights := (uses.cost_of(u) + uses.cost_of(v)) / 2) < 0:
            continue
        if not all(are_opposite(a.op, b.op) for a, b in zip(_shared(u, uses), _shared(v, uses), strict=True)):
            continue
        (player,), starts = u.players, [each.start for each in (u, v)]
        start = None if all(each is None for each in starts) else u.initial() - v.initial()
        w = VariableNode(f"({u.name} - {v.name})", u.shape, player, u.place, start=start)
        made.add(size := Call(ABS, [w.expression], {}, w.shape, u.place))
        weights = Affine.of(weights if player is uses.parts[0].player else -weights)
        extra.append(algebra.matmul(weights, (size.expression - w.expression).flat))
        replaced |= {u: w.expression, v: Affine(v.shape, {})}
        chosen.append((u, v, w))
    if not chosen:
        return None
    dropped = {use.holder for u, v, _ in chosen for use in (*uses.of[u], *uses.of[v]) if is_bound(use)}
    bounds = {holder for holder in dropped if isinstance(holder, Constraint)}
    rewriter = Rewriter(replaced)
    form = rewriter.form(uses.form, dropped=bounds, added=[w for _, _, w in chosen], extra=extra)
    note = f"Presolve made one variable of {listed([w.name for _, _, w in chosen])}."
    return Step(form, note, partial(_back, uses, rewriter, chosen, made))


def _back(uses: Uses, rewriter: Rewriter, chosen: list[Difference], made: set[Call], hints: ModelHints) -> ModelHints:
    def parted(point: Mapping[VariableNode, Vec]) -> dict[VariableNode, Vec]:
        found = dict(point)
        for u, v, w in chosen:
            if (values := found.pop(w, None)) is not None:
                found |= {u: np.maximum(values, 0.0), v: np.maximum(-values, 0.0)}
        return found

    hints = rewriter.back(hints)
    hints = replace(
        hints, variables=parted(hints.variables), anchors=parted(hints.anchors), responses=parted(hints.responses)
    )
    adjoint, multipliers = Adjoint(uses, hints), dict(hints.multipliers)
    for variable in (variable for u, v, _ in chosen for variable in (u, v)):
        bound, weight = _sign_bound(variable, uses) or (None, 0.0)
        assert bound is not None
        multipliers[bound] = (np.maximum(adjoint.gradient(variable), 0.0) / weight).reshape(bound.expression.shape)
    return replace(hints, multipliers=multipliers, slopes={c: s for c, s in hints.slopes.items() if c not in made})


def _sign_bound(variable: VariableNode, uses: Uses) -> tuple[Constraint, float] | None:
    """The constraint that keeps it at or above 0, and the factor in it, if that is its only bound."""
    bounds = [use for use in uses.of[variable] if is_bound(use)]
    if variable.symmetric or len(bounds) != 1 or largest(variable.lower) or least(variable.upper) < np.inf:
        return None
    holder, _, _, op = bounds[0]
    assert isinstance(holder, Constraint) and isinstance(op, maps.Selection)
    return (holder, -op.weights) if op.is_diagonal and op.is_uniform and holder.domain_of is None else None


def _shared(variable: VariableNode, uses: Uses) -> list[Use]:
    return [use for use in uses.of[variable] if not (is_bound(use) or isinstance(use.holder, Part))]
