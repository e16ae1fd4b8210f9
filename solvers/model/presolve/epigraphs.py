"""A variable that its player pushes against its constraints is the largest of their other sides, or the least.

The slack of a support vector machine becomes a hinge, and `-s <= u <= s` becomes |u|.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from saddled.solvers.model import algebra
from saddled.solvers.model.atoms.entrywise import MAXIMUM
from saddled.solvers.model.atoms.reducing import MAX
from saddled.solvers.model.evaluation import ROUNDING, Values
from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Constraint, Pair, Part
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.adjoint import Adjoint
from saddled.solvers.model.presolve.points import restored
from saddled.solvers.model.presolve.rewriting import Rewriter, Step, listed
from saddled.solvers.model.presolve.uses import (
    Use,
    Uses,
    arguments,
    is_direct,
    is_linear,
    is_negative_of,
    nodes_in,
    sole_call,
    without,
)
from saddled.solvers.model.ranges import interval
from saddled.solvers.numerics.arrays import EPS, TINY, Spread, Vec, compact, least, most, part
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator

FEWEST_ROWS = 8
"""Fewer linear rows cost a solver less than their removal does."""


@dataclass(frozen=True)
class Side:
    """A constraint, as the levels that sign · variable must not lie below."""

    constraint: Constraint | None
    """None for the level 0 of a variable that is only squared."""
    levels: Affine
    """A row for each entry of the variable."""
    rows: Vec | slice
    """The constraint's rows in that order, and the size of the variable's coefficient in each."""
    factors: Spread


@dataclass(frozen=True)
class Epigraph:
    variable: VariableNode
    sign: float
    """1 if its player wants it small."""
    sides: list[Side]
    highest: Call | None
    """Of the levels. None if each entry has one."""

    @property
    def expression(self) -> Affine:
        return (self.sides[0].levels if self.highest is None else self.highest.expression).flat * self.sign

    def value(self, values: Values, is_answer: bool) -> Vec:
        """A curved constraint is given room for the rounding of whoever evaluates it."""
        tables = []
        for side in self.sides:
            tables.append(values.of(side.levels))
            if is_answer and not is_linear(side.levels):
                tables[-1] += values.error(side.levels) * _roundings(side.levels)
        return np.asarray(self.sign * np.hstack(tables).max(axis=1))

    def multipliers(self, adjoint: Adjoint) -> dict[Constraint, Vec]:
        """The weight on each entry is divided among its levels as the slopes of their maximum are."""
        size, weights = self.variable.size, np.maximum(self.sign * adjoint.gradient(self.variable), 0.0)
        shares = np.ones((size, sum(side.levels.shape[1] for side in self.sides)))
        if self.highest in adjoint.slopes:
            shares = np.maximum(np.hstack([np.reshape(s, (size, -1)) for s in adjoint.slopes[self.highest]]), 0.0)
            shares[~shares.any(axis=1)] = 1.0
        shares *= (weights / np.maximum(shares.sum(axis=1), TINY))[:, None]
        found, first = {}, 0
        for side in self.sides:
            own, first = shares[:, first : first + side.levels.shape[1]], first + side.levels.shape[1]
            if side.constraint is not None:
                values = np.empty(own.size)
                values[side.rows] = own.ravel() / side.factors
                found[side.constraint] = values.reshape(side.constraint.expression.shape)
        return found


def _roundings(expression: Affine) -> float:
    """What its longest sum may lose, in units of what `Values.error` allows."""
    inner = [expression, *(arg for node in nodes_in([expression]) for arg in arguments(node))]
    summed = max(op.stored // op.rows for each in inner for op in each.terms.values())
    return 1 + 2 * max(summed, *(each.size // expression.size for each in inner)) * EPS / ROUNDING


def without_epigraphs(uses: Uses) -> Step | None:
    chosen: list[Epigraph] = []
    taken: set[Node] = set()
    """Variables that are removed, or that define one."""
    for variable in sorted(uses.variables(), key=lambda variable: -variable.size):
        if variable not in taken and (found := _epigraph(variable, uses)) is not None:
            named = nodes_in([side.levels for side in found.sides])
            if variable not in named and not any(other.variable in named for other in chosen):
                chosen.append(found)
                taken |= named
    if not chosen:
        return None
    rewriter = Rewriter({found.variable: found.expression for found in chosen})
    form = rewriter.form(uses.form, dropped={side.constraint for e in chosen for side in e.sides if side.constraint})
    names = listed([found.variable.name for found in chosen])
    return Step(
        form,
        f"Presolve replaced {names} by the tightest of the constraints on it.",
        partial(_back, uses, rewriter, chosen),
    )


def _back(uses: Uses, rewriter: Rewriter, chosen: list[Epigraph], hints: ModelHints) -> ModelHints:
    hints = restored(uses.form, rewriter.back(hints), chosen)
    adjoint, multipliers = Adjoint(uses, hints), dict(hints.multipliers)
    for found in chosen:
        multipliers |= found.multipliers(adjoint)
    made = {found.highest for found in chosen}
    return replace(hints, multipliers=multipliers, slopes={c: s for c, s in hints.slopes.items() if c not in made})


def _epigraph(variable: VariableNode, uses: Uses) -> Epigraph | None:
    every = uses.of[variable]
    holders = [use.holder for use in every if isinstance(use.holder, Constraint)]
    if variable.symmetric or any(constraint.kind != "<=" for constraint in holders):
        return None
    if all(is_direct(constraint.expression) for constraint in holders):
        return None
    if all(is_linear(c.expression) for c in holders) and 1 < sum(c.expression.size for c in holders) < FEWEST_ROWS:
        return None
    for sign in (1.0, -1.0):
        against = [isinstance(use.holder, Constraint) and _signs(use.op) == {-sign} for use in every]
        defining = [use for use, is_against in zip(every, against, strict=True) if is_against]
        others = [use for use, is_against in zip(every, against, strict=True) if not is_against]
        if all(is_direct(use.expression) for use in defining) or not others:
            continue
        if None in (sides := [_side(use, variable, sign) for use in defining]):
            continue
        known = [side for side in sides if side is not None]
        if _is_only_squared(others) and least(sign * (variable.lower if sign > 0 else variable.upper)) < 0:
            known += [] if _is_a_size(known) else [Side(None, Affine((variable.size, 1), {}), slice(None), 1.0)]
            if all(uses.only_in_cost(use.holder) for use in others if isinstance(use.holder, Call)):
                return Epigraph(variable, sign, known, _highest(known, variable))
        elif all(_pushes(use, variable, sign, known, uses) for use in others):
            return Epigraph(variable, sign, known, _highest(known, variable))
    return None


def _signs(op: Operator) -> set[float]:
    """Of the entries of a selection or of a row, which are at hand. Any other map may have all."""
    if not isinstance(op, maps.Selection) and op.rows > 1:
        return {-1.0, 0.0, 1.0}
    entries = op.weights if isinstance(op, maps.Selection) else maps.nonzeros(op)[0]
    return {float(np.sign(least(entries))), float(np.sign(most(entries)))} if np.size(entries) else {0.0}


def _side(use: Use, variable: VariableNode, sign: float) -> Side | None:
    """If each row names one entry of the variable, and each entry is in equally many."""
    op, constraint = use.op, use.holder
    assert isinstance(constraint, Constraint)
    if not isinstance(op, maps.Selection) or op.rows % op.cols or constraint.domain_of is not None:
        return None
    rows: Vec | slice = slice(None)
    levels = without(use.expression, variable) * compact(-sign / op.weights)
    if not (op.is_diagonal or op.cols == 1):
        if np.ptp(np.bincount(op.index, minlength=op.cols)):
            return None
        levels = levels[rows := np.argsort(op.index, kind="stable")]
    levels = Affine(levels.shape, levels.terms, compact(levels.constant)).reshaped((op.cols, op.rows // op.cols))
    return Side(constraint, levels, rows, part(-sign * op.weights, rows))


def _is_only_squared(others: list[Use]) -> bool:
    return all(
        isinstance(use.holder, Call) and use.holder.function.name == "square" and _is_plain(use) for use in others
    )


def _is_plain(use: Use) -> bool:
    """Whether the expression is the variable, or its negative."""
    op = use.op
    plain = isinstance(op, maps.Selection) and op.is_diagonal and op.is_uniform and abs(op.weights) == 1
    return plain and len(use.expression.terms) == 1 and not np.any(use.expression.offset)


def _is_a_size(sides: list[Side]) -> bool:
    """Whether the highest level is plainly not negative."""
    if len(sides) == 2 and sides[0].levels.shape == sides[1].levels.shape:
        return is_negative_of(sides[0].levels, sides[1].levels)
    return len(sides) == 1 and (call := sole_call(sides[0].levels)) is not None and call.function.floor >= 0


def _pushes(use: Use, variable: VariableNode, sign: float, sides: list[Side], uses: Uses) -> bool:
    """Whether this use never gains as sign · variable grows, and takes the levels as well as it took the variable."""
    holder = use.holder
    if isinstance(holder, Pair):
        other, towards = (holder.x, -sign) if use.argument else (holder.y, sign)
        return _signs(use.op) <= {0.0, towards} and is_linear(other) and least(interval(other)[0]) >= 0
    if not _signs(use.op) <= {0.0, sign}:
        return False
    if isinstance(holder, Part):
        return True
    if isinstance(holder, Constraint):  # a ball of a variable has a projection, and is better than its rows
        inner = [arg for side in sides for arg in getattr(sole_call(side.levels), "args", [side.levels])]
        direct = all(is_direct(arg) or arg.is_constant for arg in inner) and len(nodes_in(inner)) == 1
        return direct and holder.stated and len(use.expression.terms) == 1 and _is_a_size(sides)
    name = holder.function.name
    if name in ("square", "power"):
        rising = holder.params.get("p", 2) > 1 and least(sign * (variable.lower if sign > 0 else variable.upper)) >= 0
    else:
        rising = name in ("max", "sum_largest") and (_is_a_size(sides) or sum(s.levels.shape[1] for s in sides) == 1)
    return rising and _is_plain(use) and uses.only_in_cost(holder)


def _highest(sides: list[Side], variable: VariableNode) -> Call | None:
    tables, size = [side.levels for side in sides], variable.size
    count = sum(table.shape[1] for table in tables)
    place = next(side.constraint.place for side in sides if side.constraint and not side.levels.is_constant)
    if count == 1:
        return None
    if count == len(tables):
        return Call(MAXIMUM, [table.flat for table in tables], {}, (size,), place)
    if size == 1:
        return Call(MAX, [algebra.joined(tables)], {"axis": None}, (), place)
    return Call(MAX, [tables[0] if len(tables) == 1 else algebra.stacked(tables, 1)], {"axis": 1}, (size,), place)
