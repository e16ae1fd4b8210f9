"""A form with expressions in place of some of its nodes, and the hints of that form by the nodes of the first."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model import algebra
from saddled.solvers.model.expressions import Affine, Node, VariableNode, total
from saddled.solvers.model.form import Call, Constraint, Form, Product
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.splitting import Holdings, split
from saddled.solvers.numerics.arrays import compact
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.merge import FEW
from saddled.solvers.numerics.linalg.operator import Operator, smallest_form

T = TypeVar("T")
MOST_NAMED = 4
"""In one note."""


@dataclass(frozen=True)
class Step:
    """One reduction."""

    form: Form
    note: str
    back: Callable[[ModelHints], ModelHints]
    """From the hints of the reduced form to those of the form before."""
    needs_slopes: bool = True
    """Whether the way back reads the slopes of calls that a route may have given none for."""


class Rewriter:
    """What names no replaced node stays the same object."""

    def __init__(self, replaced: Mapping[Node, Affine]) -> None:
        """The replacements may name other replaced nodes, and new calls."""
        self._replaced = replaced
        self._nodes: dict[Node, Affine | None] = {}
        self._calls: dict[Call, Call] = {}
        self._constraints: dict[Constraint, Constraint] = {}
        """The earlier one of each that changed."""

    def form(
        self,
        form: Form,
        *,
        dropped: Collection[Constraint] = (),
        added: Sequence[VariableNode] = (),
        extra: Sequence[Affine] = (),
        stating: bool = False,
    ) -> Form:
        """`extra` is added to the objective. With `stating`, a bound that has become a row gets multipliers."""
        holdings: list[Holdings] = []
        for part in (form.game.x, form.game.y):
            variables = [v for v in (*part.variables, *added) if v not in self._replaced and part.player in v.players]
            constraints = [self._constraint(c, stating) for c in part.constraints if c not in dropped]
            holdings.append((part.player, variables, constraints))
        named = {name: v for name, v in form.variables.items() if v not in self._replaced}
        objective = self.expression(total([form.objective, *extra]) if extra else form.objective)
        return rebuilt(form, objective, holdings, named | {v.name: v for v in added})

    def back(self, hints: ModelHints) -> ModelHints:
        multipliers = {self._constraints.get(c, c): values for c, values in hints.multipliers.items()}
        slopes = {self._calls.get(call, call): values for call, values in hints.slopes.items()}
        return replace(hints, multipliers=multipliers, slopes=slopes)

    def expression(self, expression: Affine) -> Affine:
        changed = {node: found for node in expression.terms if (found := self._node(node)) is not None}
        if not changed:
            return expression
        shape, terms = expression.shape, expression.terms
        kept = Affine(shape, {node: op for node, op in terms.items() if node not in changed}, expression.constant)
        found = total([kept, *(value.flat.mapped(terms[node], shape) for node, value in changed.items())])
        found = Affine(shape, found.terms, compact(found.constant))
        return as_matrices(found) if len(changed) > len(found.terms) + FEW else found

    def _node(self, node: Node) -> Affine | None:
        if node not in self._nodes:
            self._nodes[node] = self.expression(self._replaced[node]) if node in self._replaced else self._inner(node)
        return self._nodes[node]

    def _inner(self, node: Node) -> Affine | None:
        if isinstance(node, Call) and (args := tuple(map(self.expression, node.args))) != node.args:
            call = Call(node.function, args, node.params, node.shape, node.place)
            self._calls[call] = node
            return call.expression
        if isinstance(node, Product):
            left, right = self.expression(node.left), self.expression(node.right)
            if left is not node.left or right is not node.right:
                return Product(left, right, node.shape, node.place, of_matrices=node.of_matrices).expression
        return None

    def _constraint(self, constraint: Constraint, stating: bool) -> Constraint:
        expression, call = self.expression(constraint.expression), constraint.domain_of
        if call is not None and (found := self._node(call)) is not None:
            call = next(
                (node for node in found.terms if isinstance(node, Call) and node.function is call.function), None
            )
        if expression is constraint.expression and call is constraint.domain_of:
            return constraint
        stated = constraint.stated or (stating and constraint.domain_of is None)
        changed = replace(constraint, expression=expression, domain_of=call, stated=stated)
        self._constraints[changed] = constraint
        return changed


def rebuilt(form: Form, objective: Affine, holdings: Sequence[Holdings], variables: dict[str, VariableNode]) -> Form:
    game = split(objective, holdings[0], holdings[1], None)
    stated = [constraint for _, _, constraints in holdings for constraint in constraints if constraint.stated]
    return replace(form, game=game, objective=objective, variables=variables, stated=stated)


def stacked(expressions: Sequence[Affine]) -> Affine:
    """Their entries as one vector, with one matrix for each node."""
    return as_matrices(algebra.joined(expressions))


def as_matrices(expression: Affine) -> Affine:
    terms = {node: _matrix(op) if isinstance(op, maps.BlockSum) else op for node, op in expression.terms.items()}
    return Affine(expression.shape, terms, compact(expression.constant))


def _matrix(op: Operator) -> Operator:
    values, i, j = maps.entries_of(op)
    matrix = sp.csr_array((values, (i, j)), shape=(op.rows, op.cols))
    matrix.eliminate_zeros()
    if (np.diff(matrix.indptr) == 1).all():
        index = matrix.indices.astype(np.intp)
        return maps.Selection(maps.Window.matching(index) or index, op.cols, compact(matrix.data))
    return Operator(smallest_form(matrix))


def groups_of(items: Sequence[T], key: Callable[[T], object], fewest: int) -> list[list[T]]:
    """Those of equal keys, where they are that many. A key of None joins no group."""
    found = defaultdict(list)
    for item in items if len(items) >= fewest else ():
        found[key(item)].append(item)
    return [group for name, group in found.items() if name is not None and len(group) >= fewest]


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if names[MOST_NAMED:] else ""
    return ", ".join(names[:MOST_NAMED]) + more
