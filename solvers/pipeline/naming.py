"""A result in the names of the file that its request came from. The point and its certificate stay as they are."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from saddled.solvers.core.problem.reading import Reader
from saddled.solvers.numerics.arrays import Mat, Vec, full
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.request import Problem, SolveRequest
from saddled.solvers.spec.result import PlayerAnswer, Result, SourceAnswer
from saddled.solvers.spec.source import GameSource, PlayerSource, ProgramSource
from saddled.solvers.spec.terms import BilinearCoupling, LinearTerm, QuadraticTerm

MOST_NAMED = 10
NEGLIGIBLE = 1e-9
"""An entry of a ray that is this share of the largest is rounding, and its row or column is not named."""


def check_source(request: SolveRequest) -> None:
    """Raise ProblemError unless the names fit the problem."""
    problem, source = request.problem, request.source
    if source is None:
        return
    if not isinstance(problem, Problem):
        raise ProblemError.at("/source", "goes with 'problem'; a model has names of its own")
    if isinstance(source, GameSource):
        for i, (player, variable) in enumerate(zip(source.players, (problem.y, problem.x), strict=True)):
            actions = sum(len(each.actions) for each in player.information_sets)
            if variable.dim not in (actions, actions + 1):
                raise ProblemError.at(f"/source/players/{i}", f"has {actions} actions for {variable.dim} coordinates")
        return
    columns, prices = (problem.x, problem.y) if source.sense == "minimize" else (problem.y, problem.x)
    for field, count, dim in (("columns", len(source.columns), columns.dim), ("rows", len(source.rows), prices.dim)):
        if count != dim and (field, count, dim) != ("rows", 0, 1):
            raise ProblemError.at(f"/source/{field}", f"has {count} names for {dim} coordinates")
    plain = all(isinstance(term, LinearTerm | QuadraticTerm) and term.slice is None for term in problem.f + problem.h)
    if not plain or not all(isinstance(coupling, BilinearCoupling) for coupling in problem.coupling):
        raise ProblemError.at("/source", "a program has only whole linear, quadratic and bilinear terms; remove this")


def named(request: SolveRequest, result: Result, matrices: Mapping[str, Mat] | None = None) -> Result:
    """The result with `variables` and `source` filled in, if the request has a source."""
    problem, source = request.problem, request.source
    if source is None or not isinstance(problem, Problem):
        return result
    with np.errstate(all="ignore"):
        if isinstance(source, GameSource):
            update = _game(source, result)
        else:
            update = _program(source, problem, result, Reader(matrices or {}))
    return result.model_copy(update=update | {"warnings": [*source.warnings, *result.warnings]})


def _program(source: ProgramSource, problem: Problem, result: Result, reader: Reader) -> dict[str, Any]:
    minimize = source.sense == "minimize"
    point, prices = (result.x, result.y) if minimize else (result.y, result.x)
    update: dict[str, Any] = {"variables": dict(zip(source.columns, map(np.asarray, point), strict=True))}
    if result.status == "no_saddle_point" or result.value is None:
        return update | {"source": SourceAnswer(type="program"), "message": _blame(source, result)}

    slope, activities = np.zeros(point.size), np.zeros(prices.size)
    for term in problem.f if minimize else problem.h:
        if isinstance(term, LinearTerm):
            slope += full(term.coefficients, point.size)
        elif isinstance(term, QuadraticTerm):
            matrix, moved = reader.matrix(term.matrix), point - (0.0 if term.center is None else term.center)
            slope += term.weight * (matrix @ moved + moved @ matrix) / 2
    slope *= 1 if minimize else -1
    for coupling in problem.coupling:
        assert isinstance(coupling, BilinearCoupling)
        matrix = reader.matrix(coupling.matrix)
        matrix = matrix if (coupling.rows == "y") == minimize else matrix.T
        activities -= matrix @ point
        slope += prices @ matrix
    by_row = dict.fromkeys(source.rows, 0.0)
    for row, price in zip(source.rows, prices.tolist(), strict=False):
        by_row[row] += price
    answer = SourceAnswer(
        type="program",
        prices=by_row,
        activities=_by_name(source.rows, activities),
        reduced_costs=_by_name(source.columns, slope),
    )
    return update | {"source": answer}


def _by_name(names: Sequence[str], values: Vec) -> dict[str, float]:
    return dict(zip(names, (np.nan_to_num(values) + 0.0).tolist(), strict=False))


def _blame(source: ProgramSource, result: Result) -> str:
    """The message in a program's words, with the rows or columns that the ray moves."""
    if result.ray is None:
        return result.message
    columns, prices = (result.ray.x, result.ray.y)[:: 1 if source.sense == "minimize" else -1]
    if prices is not None and prices.any():
        return f"The program is infeasible. These rows conflict, within the bounds: {_moved(source.rows, prices)}."
    if columns is not None and columns.any():
        moved = _moved(source.columns, columns)
        return f"The program is unbounded, if it is feasible. The objective improves for ever along: {moved}."
    return result.message


def _moved(names: Sequence[str], direction: Vec) -> str:
    moving = np.flatnonzero(np.abs(direction[: len(names)]) > NEGLIGIBLE * np.abs(direction).max())
    more = f", and {moving.size - MOST_NAMED:,} more" if moving.size > MOST_NAMED else ""
    return ", ".join(names[i] for i in moving[:MOST_NAMED]) + more


def _game(source: GameSource, result: Result) -> dict[str, Any]:
    value, certificate = result.value, result.certificate
    payoffs = (None, None) if value is None else (value, source.total - value)
    players, variables = [], {}
    for player, plan, payoff in zip(source.players, (result.y, result.x), payoffs, strict=True):
        behaviour = _behaviour(player, plan)
        players.append(PlayerAnswer(name=player.name, payoff=payoff, behaviour=behaviour))
        for name, choice in behaviour.items():
            variables[f"{player.name}: {name}" if name else player.name] = np.array(list(choice.values()))
    gap = certificate.gap if certificate is not None and certificate.kind == "duality_gap" else None
    return {"variables": variables, "source": SourceAnswer(type="game", players=players, exploitability=gap)}


def _behaviour(player: PlayerSource, plan: Vec) -> dict[str, dict[str, float]]:
    """Where the player's own moves never lead, any choice is as good, and the actions get equal shares."""
    weights = iter(np.maximum(plan, 0)[plan.size - sum(len(each.actions) for each in player.information_sets) :])
    behaviour = {}
    for each in player.information_sets:
        shares = {action: float(next(weights)) for action in each.actions}
        total = sum(shares.values())
        behaviour[each.name] = {action: share / total if total else 1 / len(shares) for action, share in shares.items()}
    return behaviour
