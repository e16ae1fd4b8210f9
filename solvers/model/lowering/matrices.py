"""Sets of matrices: the semidefinite cone, the spectraplex, and balls of the operator and nuclear norms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.problem.assembly import Assembly
from saddled.solvers.core.prox.blocks import Spectral
from saddled.solvers.model.expressions import Affine, VariableNode
from saddled.solvers.model.form import Constraint
from saddled.solvers.model.lowering.coordinates import Coordinates
from saddled.solvers.model.lowering.linear import Linear, Linears
from saddled.solvers.model.lowering.pieces import Piece
from saddled.solvers.model.lowering.refusal import NoNativeForm
from saddled.solvers.numerics.arrays import least
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator

SLACK = 2.0
"""A bound on the trace that other constraints imply is widened by this factor, so that it never has a multiplier."""


def bare(expression: Affine) -> tuple[VariableNode, float] | None:
    """The variable and the factor, if the expression is a multiple of a variable."""
    if len(expression.terms) != 1 or np.any(expression.offset):
        return None
    ((node, op),) = expression.terms.items()
    plain = isinstance(op, maps.Selection) and op.is_diagonal and op.is_uniform
    if plain and isinstance(node, VariableNode) and isinstance(op, maps.Selection) and op.weights:
        return node, float(op.weights)
    return None


def whole_variables(constraints: Sequence[Constraint]) -> set[VariableNode]:
    """Those that a cone keeps symmetric."""
    found = (bare(constraint.expression) for constraint in constraints if constraint.kind == "<<")
    return {pair[0] for pair in found if pair is not None and pair[1] < 0}


@dataclass(eq=False)
class MatrixSet:
    variable: VariableNode
    span: slice
    constraint: Constraint
    factor: float
    """Of the constraint's expression."""
    block: Spectral
    trace: tuple[Linear, float] | None = None
    """The row that bounds the trace, and its factor."""


class MatrixSets:
    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates
        self.sets: list[MatrixSet] = []

    def touches(self, span: slice) -> bool:
        return any(span.start < item.span.stop and item.span.start < span.stop for item in self.sets)

    def covers(self, span: slice) -> bool:
        return any(span == item.span for item in self.sets)

    def is_semidefinite(self, expression: Affine) -> bool:
        found = bare(expression)
        return (
            found is not None and found[1] > 0 and any(s.variable is found[0] and s.block.symmetric for s in self.sets)
        )

    def add_cone(self, constraint: Constraint) -> bool:
        """If it keeps a symmetric variable semidefinite."""
        found = bare(constraint.expression)
        if found is None or found[1] > 0 or not found[0].symmetric:
            return False
        variable, span = found[0], self.coordinates.spans[found[0]]
        if known := [item for item in self.sets if item.variable is variable and item.block.symmetric]:
            if constraint.stated and not known[0].constraint.stated:
                known[0].constraint, known[0].factor = constraint, -found[1]
            return True
        self._add(MatrixSet(variable, span, constraint, -found[1], Spectral(span, _sides(variable), symmetric=True)))
        return True

    def add_ball(self, constraint: Constraint, rest: Affine, op: Operator, piece: Piece) -> bool:
        if piece.kind not in ("sigma_max", "normNuc"):
            return False
        found = bare(piece.argument)
        if found is None or found[0].symmetric or rest.terms or op.rows > 1 or not least(-rest.offset) > 0:
            raise NoNativeForm(constraint.place, "bounds the spectrum of something other than a plain variable")
        factor, span = abs(found[1]) * float(op.mul(np.ones(1))[0]), self.coordinates.spans[found[0]]
        radius = least(-rest.offset) / factor
        most, total = (radius, np.inf) if piece.kind == "sigma_max" else (np.inf, radius)
        self._add(
            MatrixSet(found[0], span, constraint, factor, Spectral(span, piece.parameter, False, total, most=most))
        )
        return True

    def _add(self, item: MatrixSet) -> None:
        if self.touches(item.span):
            raise NoNativeForm(item.constraint.place, "is a second constraint on the spectrum of one matrix")
        self.sets.append(item)

    def take_trace(self, linear: Linear) -> bool:
        """Make a spectraplex of a cone, if this row bounds its trace."""
        image = linear.image
        for item in self.sets if image.op.rows == 1 else ():
            if item.block.symmetric and item.trace is None and image.span == item.span:
                row = image.op.rmul(np.ones(1))
                factor, total = float(row[0]), -least(image.offset) / (float(row[0]) or np.nan)
                even = np.array_equal(row, factor * np.eye(item.block.shape[0]).ravel())
                if even and total > 0 and (linear.equal or factor > 0):
                    item.trace = linear, factor
                    item.block = Spectral(item.span, item.block.shape, True, total, at_most=not linear.equal)
                    return True
        return False

    def blocks(self, rows: Sequence[Linear]) -> list[Spectral]:
        """A cone is cut off beyond the trace that the bounds of its diagonal allow, so that it has a best response."""
        for item in self.sets:
            if item.block.symmetric and item.trace is None:
                bounded = Linears(Assembly("", self.coordinates.dim))
                for linear in rows:
                    bounded.add_bounds(linear)
                trace = float(bounded.assembly.upper[item.span][:: item.block.shape[0] + 1].sum())
                if 0 < trace < np.inf:
                    item.block = Spectral(item.span, item.block.shape, True, SLACK * trace)
        return [item.block for item in self.sets]


def _sides(variable: VariableNode) -> tuple[int, int]:
    return variable.shape[0], variable.shape[1]
