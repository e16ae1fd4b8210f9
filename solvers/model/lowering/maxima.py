"""A maximum that one player pays is a choice of the other player.

That holds for a `saddle_max`, whose locals change sides, and for `max`, `maximum` and `sum_largest` of curved
functions, which are maxima over weights that the model does not name.
"""

from dataclasses import replace

import numpy as np

from saddled.solvers.model import algebra
from saddled.solvers.model.expressions import Affine, Node, Owner, VariableNode, total
from saddled.solvers.model.form import Call, Constraint, Coupling, Extremum, Game, Pair, Part
from saddled.solvers.model.lowering.lifting import MAXIMA, DualPoint, Undo
from saddled.solvers.model.lowering.pieces import piece_of
from saddled.solvers.numerics.arrays import Vec, compact


def without_maxima(game: Game, undo: list[Undo]) -> Game:
    """Adds to `undo`."""
    for swapped in (False, True):
        own, other = (game.y, game.x) if swapped else (game.x, game.y)
        inner = {node: op for node, op in own.cost.terms.items() if _is_choice(node)}
        if not inner:
            continue
        games = [_game(node, op.rmul(np.ones(1)), own.player, other.player, undo) for node, op in inner.items()]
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
        return without_maxima(Game(x, y, [*game.pairs, *pairs], [*game.couplings, *couplings], constant), undo)
    return game


def _is_choice(node: Node) -> bool:
    """Whether it is a maximum that has no place as a term."""
    return isinstance(node, Extremum) or (
        isinstance(node, Call) and node.function.name in MAXIMA and not piece_of(node)
    )


def _game(node: Node, paid: Vec, payer: Owner, chooser: Owner, undo: list[Undo]) -> tuple[Game, float]:
    """The node as a game in which the payer is x, and the factor on that game. `paid` weighs the node's outputs."""
    if isinstance(node, Extremum):
        return node.game, float(paid[0])
    assert isinstance(node, Call)
    axis, count = node.params.get("axis"), node.params.get("k", 1.0)
    if len(node.args) > 1:
        entries, axis = algebra.joined(node.args).reshaped((len(node.args), node.size)), 0
    else:
        entries = node.args[0] if node.size > 1 else node.args[0].flat
    axis = axis if node.size > 1 else None
    factors = compact(np.broadcast_to(paid if axis is None else np.expand_dims(paid, axis), entries.shape).ravel())
    weights = VariableNode("", entries.shape, chooser, node.place)
    weights.lower, weights.upper = 0.0, 1.0 if count > 1 else np.inf
    simplex = Constraint(weights.expression.sum(axis) - count, "==", node.place)

    def slopes(found: DualPoint) -> None:
        found.add_slopes(node, np.split(factors * found.point[weights], len(node.args)))

    undo.append(slopes)
    nothing, pair = Affine((), {}), Pair(entries.flat * factors, weights.expression.flat, node.place)
    return Game(Part(payer, [], nothing, []), Part(chooser, [weights], nothing, [simplex]), [pair]), 1.0
