"""What an atom is given to build its expression: the place where it stands, and a way to add nodes and constraints."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from saddled.solvers.core.problem.semidefinite import nearest_semidefinite, warning
from saddled.solvers.model import algebra, shapes
from saddled.solvers.model.evaluation import apply
from saddled.solvers.model.expressions import Affine, Operand, VariableNode
from saddled.solvers.model.form import Call, Constraint, Product
from saddled.solvers.model.function import Function
from saddled.solvers.model.roots import is_semidefinite
from saddled.solvers.model.shapes import Shape
from saddled.solvers.spec.place import Misuse, Place
from saddled.solvers.spec.syntax import Tree, spelt


@dataclass
class Findings:
    """What reading turns up beside the expressions."""

    calls: list[Call] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    premises: list[tuple[Constraint, str]] = field(default_factory=list)
    """What must follow from the constraints, each with the call that would make a constraint of it."""


@dataclass(frozen=True)
class Site:
    place: Place
    findings: Findings
    implied: Tree | None = None
    """The call, if the caller spelt it without naming the atom. Its domain must then be proved, not imposed."""

    def call(self, function: Function, *operands: Operand, **params: Any) -> Affine:
        """The function of these arguments: a new node, or its value if they are all constant."""
        args = [Affine.of(operand) for operand in operands]
        shape: Shape = args[0].shape if function.curvature == 0 else ()
        if function.layout == "entrywise":
            shape = shapes.broadcast(*(arg.shape for arg in args))
            args = [arg.broadcast(shape) for arg in args]
        elif function.layout == "grouped":
            shape = shapes.reduced(args[0].shape, params.setdefault("axis", None))
            params["axis"] = shapes.axis_of(args[0].shape, params["axis"]) if shape else None
        call = Call(function, args, params, shape, self.place)
        if len(call.players) > 1 and function.as_products is None:
            raise Misuse(
                "the arguments name the variables of two players. An atom takes one player's expression; the players "
                "meet only in products and in saddle atoms such as saddle_inner"
            )
        domain_of = None if function.as_products else call
        for i in function.nonnegative:
            self.require(-args[i], "<=", domain_of)
        if function.semidefinite is not None:
            self.require_semidefinite(args[function.semidefinite], domain_of)
        if all(arg.is_constant for arg in args):
            if not np.isfinite(value := apply(call, [arg.array for arg in args], exact=True)).all():
                raise Misuse("at these constants its value is not a finite number")
            return Affine.of(value.reshape(shape))
        self.findings.calls.append(call)
        return call.expression

    def require(self, expression: Affine, kind: Literal["<=", "=="], domain_of: Call | None = None) -> None:
        """Make a constraint of what an atom's domain asks."""
        if not expression.is_constant:
            self._restrict(Constraint(expression, kind, self.place, domain_of=domain_of))
        elif (worst := float(np.max(expression.offset))) > 0:
            raise Misuse(f"a constant argument is outside the atom's domain: it has the entry {-worst:g}, below 0")

    def require_semidefinite(self, matrix: Affine, domain_of: Call | None = None) -> None:
        if matrix.is_constant:
            self.semidefinite(matrix)
            return
        node, op = next(iter(matrix.terms.items()))
        bare = len(matrix.terms) == 1 and getattr(op, "is_identity", False) and not np.any(matrix.offset)
        if not (bare and isinstance(node, VariableNode) and node.semidefinite):
            self._restrict(Constraint(-matrix, "<<", self.place, domain_of=domain_of))

    def _restrict(self, constraint: Constraint) -> None:
        if (call := self.implied) is None:
            self.findings.constraints.append(constraint)
        else:
            self.findings.premises.append((constraint, f"{call.text}({', '.join(map(spelt, call.parts))})"))

    def semidefinite(self, matrix: Affine) -> Affine:
        """The symmetric part of a constant matrix, or the nearest semidefinite one if only its rounding is at fault."""
        given = matrix.matrix
        if is_semidefinite(symmetric := (given + given.T) / 2):
            return Affine.of(symmetric)
        if (found := nearest_semidefinite(symmetric)) is None:
            raise Misuse("the constant matrix is indefinite, where a semidefinite one is needed")
        self.findings.warnings.append(warning(f"{self.place.pointer}, {self.place.quoted}", found[1]))
        return Affine.of(found[0])

    def new(self, shape: Shape, beside: Affine, *, symmetric: bool = False) -> Affine:
        """A further variable of the player that an expression belongs to."""
        (player,) = beside.players
        return VariableNode("", shape, player, self.place, symmetric).expression

    def multiply(self, left: Affine, right: Affine) -> Affine:
        if left.is_constant or right.is_constant:
            return left * right
        shape = shapes.broadcast(left.shape, right.shape)
        return self.product(left.broadcast(shape), right.broadcast(shape), shape).expression

    def matmul(self, left: Affine, right: Affine) -> Affine:
        if left.is_constant or right.is_constant:
            return algebra.matmul(left, right)
        shape = shapes.product(left.shape, right.shape)
        if not shape:
            return self.multiply(left, right).sum()
        return self.product(left, right, shape, of_matrices=True).expression

    def product(self, left: Affine, right: Affine, shape: Shape, *, of_matrices: bool = False) -> Product:
        if len(left.players) != 1 or len(right.players) != 1:
            raise Misuse(
                "a product needs a constant factor, or one factor from each player, but a factor here is not one "
                "player's. Multiply it out"
            )
        if left.players == right.players:
            raise Misuse(
                f"both factors belong to {next(iter(left.players)).title}, and a product needs a constant factor or "
                "one factor from each player"
            )
        return Product(left, right, shape, self.place, of_matrices=of_matrices)
