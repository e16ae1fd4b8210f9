"""Finds where each extremum is attained, once the variables around it are known."""

from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace

import numpy as np

from solvers.arrays import Vec
from solvers.model.conic.duel import Duel
from solvers.model.evaluation import Values
from solvers.model.expressions import Affine, Node, Variable
from solvers.model.form import Call, Constraint, Coupling, Extremum, Form, Game, Pair, Part, Product
from solvers.model.ranges import interval

TOLERANCE = 1e-8
"""Of the inner problems. They only place the locals: no bound rests on them."""


def local_values(
    form: Form, point: Mapping[Variable, Vec], seconds: Callable[[], float]
) -> Generator[None, None, dict[Variable, Vec]]:
    values, found, done = Values(point), {}, set()

    def settle(extremum: Extremum) -> Iterator[None]:
        done.add(extremum)
        game = extremum.game
        around = [game.x.cost, *(pair.x for pair in game.pairs), *(c.call.args[c.weight < 0] for c in game.couplings)]
        for other in _extrema_in(around):
            if other not in done:
                yield from settle(other)
        attained = yield from _attained(_with_outer_fixed(game, values), seconds)
        found.update(attained)
        values.update(attained)

    for extremum in reversed(form.extrema):
        if extremum not in done:
            yield from settle(extremum)
    return found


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
    return sorted(found, key=lambda node: -node.serial)


def _with_outer_fixed(game: Game, values: Values) -> Game:
    def known(expression: Affine) -> Vec:
        """Rounding must not give a weight the wrong sign, nor a free variable a slope."""
        value = values.of(expression).ravel()
        value = np.where(np.abs(value) <= values.error(expression).ravel(), 0.0, value)
        return np.asarray(np.clip(value, *interval(expression)).reshape(expression.shape))

    couplings, pins = [], []
    for coupling in game.couplings:
        call, args, outer = coupling.call, list(coupling.call.args), int(coupling.weight < 0)
        held = Variable("", args[outer].shape, game.x.player, call.place).expression
        pins.append(Constraint(held - known(args[outer]), "==", call.place))
        args[outer] = held
        couplings.append(Coupling(coupling.weight, Call(call.function, args, call.params, call.shape, call.place)))
    pairs = [Pair(Affine.of(known(pair.x)), pair.y, pair.place) for pair in game.pairs]
    return replace(game, x=Part(game.x.player, [], Affine((), {}), pins), pairs=pairs, couplings=couplings)


def _attained(game: Game, seconds: Callable[[], float]) -> Generator[None, None, dict[Variable, Vec]]:
    duel = Duel(game)
    of_x, of_y = duel.programs
    best, least = np.zeros(of_y.cost.size), (True, np.inf)
    for candidate in duel.candidates(TOLERANCE, seconds):
        if candidate is None:
            yield None
        elif candidate.kind == "points":
            upper, lower = of_x.objective(candidate.z[0]), -of_y.objective(candidate.z[1])
            gap = abs(upper - lower) / max(abs(upper), min(1.0, 1 / duel.units[0].objective))
            if (rank := (bool(of_y.rows.broken(candidate.z[1]).any()), gap)) < least:
                best, least = candidate.z[1], rank
            if least <= (False, TOLERANCE):
                break
    return {variable: of_y.own.values(best, variable) for variable in game.y.variables}
