"""From a proposal to what the checker finds of it, with the point moved inward and the witness found on the way."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from saddled.solvers.check.balls import Array
from saddled.solvers.check.claims import FORMAT
from saddled.solvers.check.findings import Finding, Statement
from saddled.solvers.check.graph import Value
from saddled.solvers.check.trace import MAXIMISER, MINIMISER, Goal, Trace, Variable, Witness
from saddled.solvers.numerics.work import running_counter
from saddled.solvers.witness import shrinking
from saddled.solvers.witness.correction import correct
from saddled.solvers.witness.inward import inward, is_broken
from saddled.solvers.witness.opponent import Opponent
from saddled.solvers.witness.proposal import Proposal
from saddled.solvers.witness.rules import TINY
from saddled.solvers.witness.search import MOST_OPPOSED, ROUNDS, Respond, Search, searched

MOVES, EXACT_MOVES = 9, 4
"""Attempts to move the point inward, and then onto the boundary."""
OPPOSED, PATIENCE = 8, 2
"""Attempts to cancel a slope by moving the other player: in all, and in a row without progress."""
SWEPT_MOVES, SWEPT_OPPOSED = range(2, 5), 2
"""The attempts that are made where round-off in the data may leave none a chance."""
INNER_SHARE = 0.05
"""Of the gap that would pass, for each extremum."""


@dataclass
class Adviser:
    """Answers the checker, and keeps what it has said."""

    proposal: Proposal
    budget: float
    rounds: int = ROUNDS
    earlier: Mapping[str, Array] = field(default_factory=dict)
    """A witness to start from."""
    respond: Respond | None = None
    """Gives better hints, at a cost. Without it, the moves of the point are hasty too."""
    may_defer: bool = False
    """Whether the other player will be moved against a slope that a search leaves."""
    said: dict[str, Array] = field(default_factory=lambda: {FORMAT: np.ones(1)})
    unbounded: dict[int, Search] = field(default_factory=dict)
    """By player, the last search if it left a slope without a bound."""

    def __call__(self, goal: Goal) -> Witness:
        if not goal.variables:
            return Witness({})
        inner = goal.player not in (MINIMISER, MAXIMISER)
        idle = running_counter().is_stopped() or (inner and any(map(is_broken, goal.constraints)))
        rounds = 0 if idle else self.rounds
        budget = self.budget * (INNER_SHARE if inner else 1.0)
        respond, may_defer = None if idle else self.respond, self.may_defer and not (idle or inner)
        found, search = searched(goal, self.proposal, budget, rounds, self.earlier, respond, may_defer=may_defer)
        self.said |= found.arrays
        self.unbounded.pop(goal.player, None)
        if search.merit[0] and not inner:
            self.unbounded[goal.player] = search
        return found


def _changed(t: Trace, changes: Mapping[Variable, Array]) -> dict[str, Array]:
    moved, copies = dict(t.point), Counter[str]()
    for variable in t.variables:
        if variable in changes:
            whole = moved[variable.name] = np.array(moved[variable.name], order="C")
            whole.reshape(-1, *variable.point.shape)[copies[variable.name]] = changes[variable]
        copies[variable.name] += 1
    return moved


def _goals(t: Trace) -> list[Goal]:
    return [*t.inner, t.goal(MINIMISER, None, 0.0), t.goal(MAXIMISER, None, 0.0)]


def _moved_inward(goals: list[Goal], attempt: int, adviser: Adviser) -> dict[Variable, Array]:
    moved = ((goal, inward(goal, attempt, hasty=adviser.respond is None)) for goal in goals)
    return {variable: at for goal, found in moved if found for variable, at in zip(goal.variables, found, strict=True)}


def traced_inside(
    statement: Statement,
    point: Mapping[str, Array],
    adviser: Adviser,
    precise: bool,
    runner: int = 0,
    moves: range = range(MOVES),
) -> tuple[Trace, Value]:
    """At the point, or at one nearby where the constraints hold. Along a ray only the runner's must."""
    t, objective = statement.trace(point, adviser, precise, runner)
    for attempt in moves if t.flaws else ():  # the locals first, since nothing is known of an extremum without them
        changes = _moved_inward(t.inner, attempt, adviser)
        if not changes or running_counter().is_stopped():
            break
        t, objective = statement.trace(point := _changed(t, changes), adviser, precise, runner)
    for attempt in (*moves, *range(-EXACT_MOVES * (precise and bool(moves)), 0)):
        if attempt == -EXACT_MOVES:
            t, objective = statement.trace(point, adviser, precise, runner)
        outer = [] if t.flaws else [t.goal(each, None, 0.0) for each in (MINIMISER, MAXIMISER) if runner in (0, each)]
        changes = _moved_inward(outer or t.inner * (attempt < 0), attempt, adviser)
        if running_counter().is_stopped() or not (changes or t.flaws):
            return t, objective
        if not changes:
            continue
        t, objective = statement.trace(_changed(t, changes), adviser, precise, runner)
    return statement.trace(point, adviser, precise, runner) if moves else (t, objective)


def opposed(t: Trace, adviser: Adviser) -> dict[str, Array] | None:
    """The point with each player moved to cancel the other's slope, where the duals could not. None if nobody moves."""
    changes: dict[Variable, Array] = {}
    for player, search in adviser.unbounded.items():
        others = [goal for goal in _goals(t) if goal.player != player]
        opponent = Opponent(others, player, search.duals.weights, search.duals.spare)
        if opponent.products and min(search.miss, search.merit[0]) <= MOST_OPPOSED:
            if shrinking.applies(search.duals, opponent):
                shrinking.shrink(search.duals, search.slope, search.budget / 8, opponent)
            else:
                correct(search.duals, search.slope, search.sizes(), opponent, thorough=True)
            if np.isfinite(opponent.move).all() and opponent.move.any():
                changes |= dict(zip(opponent.tape.goal.variables, opponent.moved(), strict=True))
                adviser.earlier = {**adviser.earlier, **search.duals.written(None).arrays}
    return _changed(t, changes) if changes else None


def found_at(
    statement: Statement, point: Mapping[str, Array], adviser: Adviser, *, precise: bool, proximal: bool
) -> tuple[Trace, Finding]:
    """Moves inward and moves against the other's slope alternate, with a growing margin, until both are done."""
    turns, idle = SWEPT_OPPOSED if adviser.proposal.swept else OPPOSED, 0
    best: tuple[Trace, Finding, dict[str, Array]] | None = None
    for turn in range(turns + 1):
        moves = SWEPT_MOVES if adviser.proposal.swept else range(2 * min(turn // 2, 2), MOVES)
        t, objective = traced_inside(statement, point, adviser, precise, moves=moves if adviser.rounds else range(0))
        adviser.may_defer = turn < turns and adviser.rounds == ROUNDS and t.convex and idle < PATIENCE
        found = Finding.of(t, objective, proximal=proximal)
        moved = None if not adviser.may_defer or found.broken or running_counter().is_stopped() else opposed(t, adviser)
        if moved is None and any(search.deferred for search in adviser.unbounded.values()):
            adviser.may_defer = False
            found = Finding.of(t, objective, proximal=proximal)
        idle = idle + 1 if best and t.point is point and not _miss(found) < _miss(best[1]) / 2 else 0
        if best is None or _miss(found) <= _miss(best[1]):
            best = t, found, dict(adviser.said)
        if moved is None:
            break
        point = moved
    assert best is not None
    t, found, adviser.said = best
    return t, found


def _miss(found: Finding) -> float:
    return max(max(side.residual, side.infeasibility, TINY * (side.fall == np.inf)) for side in (found.x, found.y))
