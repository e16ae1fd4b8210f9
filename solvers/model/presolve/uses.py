"""Where each node of a form is named."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Constraint, Extremum, Form, Pair, Part, Product
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator


class Use(NamedTuple):
    holder: Part | Constraint | Call | Pair
    """A part stands for its cost."""
    argument: int
    """Of a call. In a pair, 0 is the minimiser's factor."""
    expression: Affine
    op: Operator
    """The map through which the expression reads the node."""


class Uses:
    def __init__(self, form: Form) -> None:
        self.form, game = form, form.game
        self.of: defaultdict[Node, list[Use]] = defaultdict(list)
        self.parts = game.x, game.y
        for part in self.parts:
            self._note(part, 0, part.cost)
            for constraint in part.constraints:
                self._note(constraint, 0, constraint.expression)
        for pair in game.pairs:
            self._note(pair, 0, pair.x)
            self._note(pair, 1, pair.y)
        held = [*(extremum.objective for extremum in form.extrema), *(a for c in game.couplings for a in c.call.args)]
        self.pinned = nodes_in(held)
        """What an extremum or a saddle function names. It stays as it is."""
        self.calls = sorted((node for node in self.of if isinstance(node, Call)), key=lambda call: call.serial)
        """Each after those in its arguments."""

    def _note(self, holder: Part | Constraint | Call | Pair, argument: int, expression: Affine) -> None:
        for node, op in expression.terms.items():
            known = self.of[node]
            known.append(Use(holder, argument, expression, op))
            if len(known) == 1 and isinstance(node, Call):
                for i, arg in enumerate(node.args):
                    self._note(node, i, arg)

    def variables(self) -> Iterator[VariableNode]:
        """Those that may be replaced."""
        return (v for part in self.parts for v in part.variables if v not in self.pinned and self.of[v])

    def cost_of(self, node: Node) -> Vec:
        """Its coefficients in its player's cost."""
        rows = [use.op.rmul(np.ones(1)) for use in self.of[node] if isinstance(use.holder, Part)]
        return rows[0] if rows else np.zeros(node.size)

    def only_in_cost(self, node: Node) -> bool:
        return all(isinstance(use.holder, Part) for use in self.of[node])


def arguments(node: Node) -> Sequence[Affine]:
    if isinstance(node, Call):
        return node.args
    if isinstance(node, Product):
        return node.left, node.right
    if isinstance(node, Extremum):
        return (node.objective,)
    assert isinstance(node, VariableNode)
    return ()


def nodes_in(expressions: Sequence[Affine]) -> set[Node]:
    """At any depth."""
    found, waiting = set[Node](), list(expressions)
    while waiting:
        for node in waiting.pop().terms.keys() - found:
            found.add(node)
            waiting += arguments(node)
    return found


def is_linear(expression: Affine) -> bool:
    """Whether it names variables only."""
    return all(isinstance(node, VariableNode) for node in expression.terms)


def is_direct(expression: Affine) -> bool:
    """Whether each entry reads one entry of the same variable."""
    terms = list(expression.terms.items())
    return len(terms) == 1 and isinstance(terms[0][0], VariableNode) and isinstance(terms[0][1], maps.Selection)


def is_bound(use: Use) -> bool:
    return isinstance(use.holder, Constraint) and use.holder.kind == "<=" and is_direct(use.expression)


def sole_call(expression: Affine) -> Call | None:
    """The call that the expression is, with nothing done to it."""
    if len(expression.terms) != 1 or np.any(expression.offset):
        return None
    ((node, op),) = expression.terms.items()
    return node if isinstance(node, Call) and isinstance(op, maps.Selection) and op.is_identity else None


def are_opposite(first: Operator, second: Operator) -> bool:
    """By their products with one vector that has no pattern, since neither needs to have a matrix."""
    probe = np.sin(np.arange(1.0, first.cols + 1))
    return bool(np.array_equal(first.mul(probe), -second.mul(probe)))


def is_negative_of(first: Affine, second: Affine) -> bool:
    if first.terms.keys() != second.terms.keys() or np.any(first.offset + second.offset):
        return False
    return all(are_opposite(op, second.terms[node]) for node, op in first.terms.items())


def without(expression: Affine, node: Node) -> Affine:
    """Flat."""
    terms = {other: op for other, op in expression.terms.items() if other is not node}
    return Affine(expression.shape, terms, expression.constant).flat
