"""The values of the caller's formulas at a point, and how far rounding may have moved them."""

from collections.abc import Mapping

import numpy as np

from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Constraint, Extremum, Product
from saddled.solvers.numerics.arrays import EPS, Vec, full

ROUNDING = 16 * EPS
"""The allowance for rounding, per unit of the size of what was summed."""
HUGE = 1e300
"""Stands for an infinite value, so that a coefficient of 0 still removes it."""


def apply(call: Call, args: list[Vec], *, exact: bool = False) -> Vec:
    """A call's flat values at these arguments. Unless `exact`, they are first moved into the domain."""
    function, params = call.function, dict(call.params)
    args = args if exact else function.inside(args)
    if function.layout == "grouped":
        axis = params.pop("axis")
        args = [args[0].reshape(1, -1) if axis is None else args[0].T if axis == 0 else args[0]]
    try:
        return np.asarray(function.value(*args, **params), dtype=np.float64).ravel()
    except np.linalg.LinAlgError:
        return np.full(call.size, np.nan)


class Values:
    """An extremum counts at the values of its locals, so these must be given too."""

    def __init__(self, point: Mapping[VariableNode, Vec]) -> None:
        self._values: dict[Node, Vec] = {}
        self._errors: dict[Node, Vec] = {}
        self.update(point)

    def update(self, point: Mapping[VariableNode, Vec]) -> None:
        """Add variables that no expression has been evaluated on yet."""
        self._values.update({variable: np.ravel(value) for variable, value in point.items()})

    def of(self, expression: Affine) -> Vec:
        """In the expression's shape."""
        found = np.array(full(expression.offset, expression.size))
        for node, op in expression.terms.items():
            found += op.mul(self.node(node))
        return found.reshape(expression.shape)

    def node(self, node: Node) -> Vec:
        if node not in self._values:
            if isinstance(node, Call):
                found = apply(node, [self.of(arg) for arg in node.args])
            elif isinstance(node, Product):
                found = _times(node, self.of(node.left), self.of(node.right))
            else:
                assert isinstance(node, Extremum)
                found = self.of(node.objective).ravel()
            self._values[node] = np.clip(found, -HUGE, HUGE)
        return self._values[node]

    def error(self, expression: Affine) -> Vec:
        """How much the value may change if the point and the data move by their rounding."""
        found = ROUNDING * np.abs(full(expression.offset, expression.size))
        for node, op in expression.terms.items():
            found = found + op.abs_mul(self._error(node))
        return np.asarray(found.reshape(expression.shape))

    def _error(self, node: Node) -> Vec:
        if node not in self._errors:
            found = ROUNDING * np.abs(self.node(node))
            if isinstance(node, Call):
                found = found + self._response(node)
                if (terms := node.function.terms) is not None:
                    found = found + EPS * terms(*map(self.of, node.args), **node.params)
            elif isinstance(node, Product):
                found = found + _times(node, self.error(node.left), np.abs(self.of(node.right)))
                found = found + _times(node, np.abs(self.of(node.left)), self.error(node.right))
            elif isinstance(node, Extremum):
                found = found + self.error(node.objective).ravel()
            self._errors[node] = np.nan_to_num(found, nan=HUGE, posinf=HUGE)
        return self._errors[node]

    def _response(self, call: Call) -> Vec:
        """The change of a call when each argument moves up, or away from 0, by its error."""
        args, found = [self.of(arg) for arg in call.args], np.zeros(call.size)
        for i, arg in enumerate(call.args):
            if not arg.is_constant:
                error = self.error(arg)
                moves = (args[i] + error, args[i] + np.copysign(error, args[i]))
                changes = [apply(call, [*args[:i], moved, *args[i + 1 :]]) - self.node(call) for moved in moves]
                found += np.abs(changes).max(axis=0)
        return found

    def miss(self, constraint: Constraint) -> tuple[float, bool]:
        """By how much the constraint is broken, and whether that is more than rounding."""
        value = self.of(constraint.expression)
        if not np.isfinite(value).all():
            return HUGE, True
        if constraint.kind == "<<":
            top = float(np.linalg.eigvalsh((value + value.T) / 2)[-1])
            return max(top, 0.0), top > 0 and top > float(np.linalg.norm(self.error(constraint.expression)))
        excess = np.abs(value) if constraint.kind == "==" else np.maximum(value, 0)
        if excess.any():
            excess = np.where(excess > self.error(constraint.expression), excess, 0.0)
        return float(excess.max()), bool(excess.any())


def _times(product: Product, left: Vec, right: Vec) -> Vec:
    return np.ravel(left @ right if product.of_matrices else left * right)
