"""Intervals that hold an expression's entries, given the bounds that the constraints put on the variables."""

import numpy as np

from saddled.solvers.model.evaluation import apply
from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Constraint
from saddled.solvers.model.function import Slope
from saddled.solvers.numerics.arrays import EPS, Spread, Vec, compact, full, part
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.maps import nonzeros as nonzeros
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.spec.limits import MOST_ENTRIES

Interval = tuple[Vec, Vec]


def interval(expression: Affine) -> Interval:
    """Flat lower and upper ends."""
    with np.errstate(all="ignore"):
        return Ranges().of(expression)


class Ranges:
    """Remembers the intervals of nodes."""

    def __init__(self) -> None:
        self._known: dict[Node, tuple[Spread, Spread]] = {}

    def of(self, expression: Affine) -> Interval:
        lower = upper = offset = full(expression.offset, expression.size)
        for node, op in expression.terms.items():
            low, high = _image(op, *self._node(node))
            lower, upper = lower + low, upper + high
        round_off = 4 * EPS * np.abs(offset)
        lower, upper = (np.where(np.abs(end) <= round_off, 0.0, end) for end in (lower, upper))
        return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)

    def _node(self, node: Node) -> tuple[Spread, Spread]:
        if isinstance(node, VariableNode):
            return node.lower, node.upper
        if node not in self._known:
            self._known[node] = self._call(node) if isinstance(node, Call) else (-np.inf, np.inf)
        return self._known[node]

    def _call(self, call: Call) -> tuple[Spread, Spread]:
        """A monotone function takes its extremes at the ends of its arguments' intervals."""
        function, lowest, highest = call.function, [], []
        for i, arg in enumerate(call.args):
            if (slope := function.slope(i)) is Slope.NONE and not arg.is_constant:
                return function.floor, np.inf
            low, high = (end.reshape(arg.shape) for end in self.of(arg))
            if i in function.nonnegative:
                low, high = np.maximum(low, 0), np.maximum(high, 0)
            if slope is Slope.EVEN:
                low, high = np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
            lowest.append(high if slope is Slope.DOWN else low)
            highest.append(low if slope is Slope.DOWN else high)
        lower, upper = apply(call, lowest, exact=True), apply(call, highest, exact=True)
        return np.fmax(lower, function.floor), np.where(np.isnan(upper), np.inf, upper)


def _image(op: Operator, lower: Spread, upper: Spread) -> tuple[Spread, Spread]:
    if isinstance(op, maps.Selection):
        ends = [np.where(op.weights == 0, 0.0, op.weights * op.pick(end)) for end in (lower, upper)]
        return np.minimum(*ends), np.maximum(*ends)
    if op.stored > MOST_ENTRIES or (np.all(lower == -np.inf) and np.all(upper == np.inf)):
        empty = op.empty_rows()
        return np.where(empty, 0.0, -np.inf), np.where(empty, 0.0, np.inf)
    values, i, j = nonzeros(op)
    ends = [values * part(end, j) for end in (lower, upper)]
    return np.bincount(i, np.minimum(*ends), op.rows), np.bincount(i, np.maximum(*ends), op.rows)


def gather_bounds(constraint: Constraint) -> None:
    """Tighten the variables' bounds by the rows of a constraint that name one coordinate."""
    expression = constraint.expression
    if not all(isinstance(node, VariableNode) for node in expression.terms):
        return
    if constraint.kind == "<<":
        expression = expression.rearranged(np.diagonal)
    if expression.size == 1:
        _tighten_one(expression, constraint.kind == "==")
        return
    picks = []
    for node, op in expression.terms.items():
        if (pick := maps.as_selection(op)) is None:
            return
        picks.append((node, pick, full(pick.weights, pick.rows)))
    alone = sum(weights != 0 for _, _, weights in picks) == 1
    for variable, pick, weights in picks:
        assert isinstance(variable, VariableNode)
        if pick.is_diagonal and pick.is_uniform and pick.weights and len(picks) == 1:
            _tighten_all(variable, -expression.offset / pick.weights + 0.0, pick.weights, constraint.kind == "==")
            continue
        rows = np.flatnonzero(alone & (weights != 0))
        index, weights = pick.index[rows], weights[rows]
        ends = -full(expression.offset, expression.size)[rows] / weights + 0.0
        for sign in (1.0, -1.0):
            chosen = (sign * weights > 0) | (constraint.kind == "==")
            if chosen.any():
                bound = np.full(variable.size, np.inf)
                np.minimum.at(bound, index[chosen], sign * ends[chosen])
                _tighten_all(variable, sign * bound, sign, False)


def _tighten_one(row: Affine, both: bool) -> None:
    """In place, since a model may have such a row for each entry."""
    named = [(node, values, j) for node, op in row.terms.items() for values, _, j in [nonzeros(op)] if values.size]
    if len(named) != 1 or named[0][1].size != 1:
        return
    variable, (weight,), (at,) = named[0]
    assert isinstance(variable, VariableNode)
    end = float(-part(row.offset, 0) / weight + 0.0)
    if variable.size == 1:
        _tighten_all(variable, end, weight, both)
        return
    where = [at, at % variable.shape[0] * variable.shape[0] + at // variable.shape[0]] if variable.symmetric else at
    if weight > 0 or both:
        variable.upper = full(variable.upper, variable.size)
        variable.upper[where] = np.minimum(variable.upper[where], end)
    if weight < 0 or both:
        variable.lower = full(variable.lower, variable.size)
        variable.lower[where] = np.maximum(variable.lower[where], end)


def _tighten_all(variable: VariableNode, bound: Spread, sign: float, both: bool) -> None:
    bounds = [bound]
    if variable.symmetric and np.ndim(bound):
        bounds.append(bound.reshape(variable.shape).T.ravel())
    for each in bounds:
        if sign > 0 or both:
            variable.upper = compact(np.minimum(variable.upper, each))
        if sign < 0 or both:
            variable.lower = compact(np.maximum(variable.lower, each))
