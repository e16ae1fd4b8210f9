"""Finds where each extremum is attained, once the variables around it are known."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace

import numpy as np

from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.conic.engine import OUT_OF_TIME
from saddled.solvers.model.conic.hints import Reading, read
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.expressions import Affine, Node, Owner, VariableNode, total
from saddled.solvers.model.form import Call, Constraint, Coupling, Extremum, Form, Game, Pair, Part, Product
from saddled.solvers.model.ranges import interval
from saddled.solvers.numerics.arrays import Vec

TOLERANCE = 1e-8
"""Of the inner problems. The checker judges what they give."""
_OUTER = Owner("the variables around an extremum")


def local_values(
    form: Form, extrema: list[Extremum], point: Mapping[VariableNode, Vec], seconds: Callable[[], float]
) -> Generator[None, None, Reading]:
    """Of these extrema; `point` has the rest. Those that wait for no other are found as one separable problem."""
    sought = {variable for extremum in extrema for variable in extremum.game.y.variables}
    values, found = Values({v: value for v, value in point.items() if v not in sought}), Reading()
    waiting = {extremum: set(_extrema_in(_around(extremum.game))) for extremum in extrema}
    by_locals = {extremum.inner: extremum for extremum in form.extrema}
    for extremum, others in waiting.items():
        others.update(by_locals[player] for player in extremum.players if player in by_locals)
    while waiting:
        ready = [extremum for extremum, others in waiting.items() if waiting.keys().isdisjoint(others)]
        games = [_with_outer_fixed(extremum.game, values) for extremum in ready]
        attained, is_certain = yield from _attained(_side_by_side(games), seconds)
        for game in games if len(games) > 1 and not is_certain else ():
            attained.update((yield from _attained(game, seconds))[0])
        found.update(attained)
        values.update(attained.locals)
        for extremum in ready:
            del waiting[extremum]
    return found


def _around(game: Game) -> list[Affine]:
    """What the locals' problem takes from the outer player."""
    return [*(pair.x for pair in game.pairs), *(c.call.args[c.weight < 0] for c in game.couplings)]


def _side_by_side(games: list[Game]) -> Game:
    x, y = (
        Part(
            parts[0].player,
            [variable for part in parts for variable in part.variables],
            total([part.cost for part in parts]),
            [constraint for part in parts for constraint in part.constraints],
        )
        for parts in ([game.x for game in games], [game.y for game in games])
    )
    return Game(x, y, [pair for game in games for pair in game.pairs], [c for game in games for c in game.couplings])


def _extrema_in(expressions: list[Affine]) -> list[Extremum]:
    found: list[Extremum] = []
    seen: set[Node] = set()
    while expressions:
        for node in expressions.pop().terms.keys() - seen:
            seen.add(node)
            if isinstance(node, Extremum):
                found.append(node)
                expressions.append(node.objective)
            elif isinstance(node, Call):
                expressions += node.args
            elif isinstance(node, Product):
                expressions += [node.left, node.right]
    return found


def _with_outer_fixed(game: Game, values: Values) -> Game:
    def known(expression: Affine) -> Vec:
        """Rounding must not give a weight the wrong sign, nor a free variable a slope."""
        value = values.of(expression).ravel()
        value = np.where(np.abs(value) <= values.error(expression).ravel(), 0.0, value)
        return np.asarray(np.clip(value, *interval(expression)).reshape(expression.shape))

    couplings, pins = [], []
    for coupling in game.couplings:
        call, args, outer = coupling.call, list(coupling.call.args), int(coupling.weight < 0)
        held = VariableNode("", args[outer].shape, _OUTER, call.place).expression
        pins.append(Constraint(held - known(args[outer]), "==", call.place))
        args[outer] = held
        couplings.append(Coupling(coupling.weight, Call(call.function, args, call.params, call.shape, call.place)))
    pairs = [Pair(Affine.of(known(pair.x)), pair.y, pair.place) for pair in game.pairs]
    return replace(game, x=Part(_OUTER, [], Affine((), {}), pins), pairs=pairs, couplings=couplings)


def _attained(game: Game, seconds: Callable[[], float]) -> Generator[None, None, tuple[Reading, bool]]:
    """The best locals found with their duals, and whether they are within the tolerance."""
    duel = Duel(game)
    best, least = None, np.inf
    for candidate in duel.candidates(TOLERANCE, seconds):
        if candidate is None:
            yield None
        elif (residuals := candidate.residuals) is not None:
            unit = residuals.unit(candidate.program, np.inf, TOLERANCE)
            if (error := max(residuals.gap / unit, residuals.rows, residuals.slopes)) < least:
                best, least = candidate.z, error
            if least <= TOLERANCE or candidate.status == OUT_OF_TIME:
                break
    found, player = Reading() if best is None else read(duel, best), duel.players[1]
    point = np.zeros(player.cost.size) if best is None else best[1]
    found.locals |= {variable: player.values(point, variable) for variable in game.y.variables}
    found.multipliers = {c: each for c, each in found.multipliers.items() if c not in game.x.constraints}
    found.slopes = {call: each for call, each in found.slopes.items() if _OUTER not in call.players}
    return found, least <= TOLERANCE
