"""A function's graph as constraints of the core: any convex atom has a place that way."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from saddled.solvers.core.prox.blocks import Block, DualExponentialCones, DualPowerCones, Grouping, LorentzCones
from saddled.solvers.model import algebra, shapes
from saddled.solvers.model.expressions import Affine, Node, Operand, VariableNode, total
from saddled.solvers.model.form import Call, Constraint
from saddled.solvers.model.lowering.refusal import NoNativeForm
from saddled.solvers.model.shapes import Shape
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.linalg.operator import Operator


@dataclass(frozen=True)
class Cone:
    """The second-order cone of this size; or for a size of 0 the exponential cone, or with a share a power cone."""

    second_order: int = 0
    share: float | None = None

    @property
    def size(self) -> int:
        return self.second_order or 3

    def duals(self, rows: int) -> Block:
        span = slice(0, rows)
        if self.second_order:
            return LorentzCones(span, Grouping(rows // self.size, self.size))
        return DualExponentialCones(span) if self.share is None else DualPowerCones(span, self.share)


@dataclass(frozen=True, eq=False)
class InCones(Constraint):
    """Minus the expression lies in copies of the cone, one after the other."""

    cone: Cone = field(kw_only=True)


class Graph:
    """That `bound` is at least the call, or at most if it is concave.

    It is written for stand-ins of the arguments and the bound, whose coefficients turn multipliers into slopes.
    """

    def __init__(self, call: Call, bound: Affine) -> None:
        function, params, self.place = call.function, dict(call.params), call.place
        if function.graph is None:
            raise NoNativeForm(call.place, "is not convex, and stands where only a convex atom can")
        (self.player,) = call.players
        self.variables: list[VariableNode] = []
        self.constraints: list[Constraint] = []
        self._meanings: dict[Node, Affine] = {
            VariableNode("", given.shape, self.player, self.place): given
            for given in (bound.reshaped(call.shape), *call.args)
        }
        self._coefficients: list[tuple[Constraint, Node, Operator]] = []
        t, *args = (node.expression for node in self._meanings)
        if function.layout != "whole":
            grouped = function.layout == "grouped"
            t, args = t.flat, [algebra.grouped(args[0], params.pop("axis"))] if grouped else [arg.flat for arg in args]
        function.graph(self, t, *args, **params)

    def slopes(self, multipliers: Mapping[Constraint, Vec]) -> list[Vec]:
        """Of the Lagrangian in the bound, and then in each argument."""
        found = {node: np.zeros(node.size) for node in self._meanings}
        for constraint, node, op in self._coefficients:
            if constraint in multipliers:
                found[node] += op.rmul(multipliers[constraint])
        return list(found.values())

    def _meant(self, expression: Affine) -> Affine:
        own = {node: op for node, op in expression.terms.items() if node not in self._meanings}
        given = [(self._meanings[node], op) for node, op in expression.terms.items() if node not in own]
        rest = Affine(expression.shape, own, expression.constant)
        return total([rest, *(meaning.flat.mapped(op, expression.shape) for meaning, op in given)])

    def _add(self, written: Affine, constraint: Constraint) -> None:
        self.constraints.append(constraint)
        self._coefficients += [(constraint, node, op) for node, op in written.terms.items() if node in self._meanings]

    def _in_cones(self, cone: Cone, *columns: Affine) -> None:
        written = -algebra.stacked(columns, 1).flat
        self._add(written, InCones(self._meant(written), "<=", self.place, stated=True, cone=cone))

    def new(self, shape: Shape, *, symmetric: bool = False) -> Affine:
        self.variables.append(VariableNode("", shape, self.player, self.place, symmetric))
        return self.variables[-1].expression

    def zero(self, x: Affine) -> None:
        self._add(x, Constraint(self._meant(x), "==", self.place, stated=True))

    def nonnegative(self, x: Affine) -> None:
        self._add(written := -x, Constraint(self._meant(written), "<=", self.place, stated=True))

    def semidefinite(self, matrix: Affine) -> None:
        self._add(written := -matrix, Constraint(self._meant(written), "<<", self.place, stated=True))

    def second_order(self, t: Affine, w: Affine) -> None:
        self._in_cones(Cone(1 + w.shape[1]), t.reshaped((t.size, 1)), w)

    def rotated(self, u: Operand, v: Operand, w: Affine) -> None:
        u, v = (Affine.of(leg).flat.broadcast(w.shape[:1]).reshaped((w.shape[0], 1)) * 0.5 for leg in (u, v))
        self._in_cones(Cone(2 + w.shape[1]), u + v, u - v, w)

    def exponential(self, x: Operand, y: Operand, z: Operand) -> None:
        self._in_cones(Cone(), *_columns(x, y, z))

    def power(self, u: Operand, v: Operand, w: Operand, share: float) -> None:
        if not 0 < share < 1:
            raise NoNativeForm(self.place, "has an exponent too near to 0 or to infinity for double precision")
        self._in_cones(Cone(share=share), *_columns(u, v, w))


def _columns(*operands: Operand) -> list[Affine]:
    parts = [Affine.of(operand).flat for operand in operands]
    shape = shapes.broadcast(*(part.shape for part in parts))
    return [part.broadcast(shape).reshaped((shape[0], 1)) for part in parts]
