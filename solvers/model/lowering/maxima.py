"""A maximum that one player pays is a choice of the other player.

That holds for a `saddle_max`, whose locals change sides, and for `max` and `sum_largest` of curved functions, which
are maxima over weights that the model does not name.
"""

from dataclasses import replace

import numpy as np

from saddled.solvers.model.expressions import Affine, Node, Owner, VariableNode, total
from saddled.solvers.model.form import Call, Constraint, Coupling, Extremum, Game, Pair, Part
from saddled.solvers.model.lowering.pieces import is_plain_maximum

Chosen = list[tuple[Call, float, VariableNode]]
"""Each maximum, its weight in the payer's cost, and the other player's weights of its entries."""


def without_maxima(game: Game, chosen: Chosen) -> Game:
    """Adds to `chosen`."""
    for swapped in (False, True):
        own, other = (game.y, game.x) if swapped else (game.x, game.y)
        inner = {node: found for node in own.cost.terms if (found := _game(node, own.player, other.player))}
        if not inner:
            continue
        games = [(found, float(own.cost.terms[node].mul(np.ones(1))[0])) for node, found in inner.items()]
        for node, (found, weight) in zip(inner, games, strict=True):
            chosen += [(node, weight, found.y.variables[0])] if isinstance(node, Call) else []
        rest = Affine((), {node: op for node, op in own.cost.terms.items() if node not in inner}, own.cost.constant)
        own = replace(own, cost=total([rest, *(found.x.cost * weight for found, weight in games)]))
        other = Part(
            other.player,
            [*other.variables, *(variable for found, _ in games for variable in found.y.variables)],
            total([other.cost, *(found.y.cost * weight for found, weight in games)]),
            [*other.constraints, *(constraint for found, _ in games for constraint in found.y.constraints)],
        )
        sign = -1.0 if swapped else 1.0
        pairs = [
            Pair(pair.y, pair.x * -weight, pair.place) if swapped else Pair(pair.x * weight, pair.y, pair.place)
            for found, weight in games
            for pair in found.pairs
        ]
        couplings = [Coupling(sign * weight * c.weight, c.call) for found, weight in games for c in found.couplings]
        constant = game.constant + sign * sum(weight * found.constant for found, weight in games)
        x, y = (other, own) if swapped else (own, other)
        return without_maxima(Game(x, y, [*game.pairs, *pairs], [*game.couplings, *couplings], constant), chosen)
    return game


def _game(node: Node, payer: Owner, chooser: Owner) -> Game | None:
    """The node as a game in which the payer is x, if it is a maximum that has no place as a term."""
    if isinstance(node, Extremum):
        return node.game
    if not isinstance(node, Call) or node.size > 1 or node.function.name not in ("max", "sum_largest"):
        return None
    if is_plain_maximum(node):
        return None
    entries, count = node.args[0].flat, node.params.get("k", 1.0)
    weights = VariableNode("", entries.shape, chooser, node.place)
    weights.lower, weights.upper = 0.0, 1.0 if count > 1 else np.inf
    simplex = Constraint(weights.expression.sum() - count, "==", node.place)
    nothing = Affine((), {})
    pair = Pair(entries, weights.expression, node.place)
    return Game(Part(payer, [], nothing, []), Part(chooser, [weights], nothing, [simplex]), [pair])
