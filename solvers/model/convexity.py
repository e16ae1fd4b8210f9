"""Proves by rule that a model is convex for the minimiser and concave for the maximiser, or says which rule fails."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from saddled.solvers.model.expressions import Affine, Node, Owner
from saddled.solvers.model.form import Call, Constraint
from saddled.solvers.model.function import Slope
from saddled.solvers.model.ranges import Ranges, nonzeros
from saddled.solvers.model.roots import is_semidefinite
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.spec.place import Place

WORDS = {1: "convex", -1: "concave", 0: "affine", None: "neither convex nor concave"}
SIGNS = "Signs come from nonneg, from atoms, and from bounds in subject_to, such as p >= 0"
LARGE = 100_000
"""Entries of a map as a full matrix, from which on its signs are first sought by products."""


class Prover:
    """To be used once the bounds of the variables are gathered."""

    def __init__(self) -> None:
        self.ranges = Ranges()
        self.nonconvex: Call | None = None

    def call(self, call: Call) -> None:
        """The rule of composition: each argument must bend the way that the function's slope turns into its own."""
        function = call.function
        for i, arg in enumerate(call.args):
            if arg.is_affine:
                continue
            bend, slope = function.curvature if function.as_products is None else (1, -1)[i], function.slope(i)
            rising: Any = slope is Slope.UP
            falling: Any = slope is Slope.DOWN
            if slope is Slope.EVEN:
                lower, upper = self.ranges.of(arg)
                rising, falling = lower >= 0, upper <= 0
            allowed = (rising, falling) if bend == 1 else (falling, rising) if bend == -1 else (False, False)
            if (found := _offender(arg, *allowed)) is None:
                continue
            if bend is None or slope is Slope.NONE:
                need = "The atom is not monotone there, so the argument must be affine"
            elif slope is Slope.EVEN:
                need = (
                    "The argument must be affine, or convex and at least 0, or concave and at most 0. "
                    f"pos(...) has a known sign. {SIGNS}"
                )
            else:
                need = f"The atom needs it to be {WORDS[bend if slope is Slope.UP else -bend]} or affine"
            raise call.place.error(f"{found[0].place.quoted} makes an argument {WORDS[found[1]]}. {need}")

    def constraint(self, constraint: Constraint) -> None:
        if (found := _offender(constraint.expression, constraint.kind == "<=", False)) is None:
            return
        quoted = found[0].place.quoted
        if not constraint.stated:
            cause = (
                f"the atom keeps its argument at or above 0, and {quoted} makes that a nonconvex constraint. "
                "Give it pos(...) of the argument, or bounds that prove the sign"
                if constraint.kind == "<="
                else f"the matrix must be affine, and {quoted} is not"
            )
        elif constraint.kind == "<=":
            cause = (
                f"the constraint is not convex, because of {quoted}. The smaller side must be convex or affine, and "
                "the larger side concave or affine"
            )
        else:
            relaxed = ". An inequality may do instead" if constraint.kind == "==" else ""
            cause = f"both sides must be affine, and {quoted} is not{relaxed}"
        raise constraint.place.error(cause)

    def premise(self, premise: Constraint, call: str, constraints: Sequence[Constraint]) -> None:
        """That the domain of an atom follows from the constraints, where the caller has not named the atom."""
        if premise.kind == "<=":
            if self.ranges.of(premise.expression)[1].max() <= 0:
                return
            cause = f"the numerator and the divisor must be known to be at least 0. {SIGNS}"
        else:
            if any(other.kind == "<<" and _is_below(premise.expression, other.expression) for other in constraints):
                return
            cause = "the matrix must be known to be semidefinite, from PSD or from a constraint such as S >> 0"
        raise premise.place.error(f"{cause}. Or write {call}, which makes a constraint of that")

    def cost(self, cost: Affine, player: Owner, *, minimises: bool, may_be_nonconvex: bool) -> None:
        """`cost` is the player's part of the objective, negated if the player maximises."""
        if (found := _offender(self._without_nonconvex(cost) if may_be_nonconvex else cost, True, False)) is not None:
            node, bend = found
            has = WORDS[bend if bend is None or minimises else -bend]
            raise node.place.error(
                f"with its sign, this term is {has} in the variables of {player.title}, for whom the objective must be "
                f"{'convex' if minimises else 'concave'}"
            )

    def factor(
        self, own: Affine, other: Affine, weights: Vec, place: Place, *, other_is_weight: bool, may_be_nonconvex: bool
    ) -> None:
        """That Σ weights · own · other is convex in the variables of `own`."""
        if own.is_affine:
            return
        lower, upper = self.ranges.of(other)
        positive, negative = (lower >= 0) | other_is_weight, upper <= 0
        convex = (weights == 0) | np.where(weights > 0, positive, negative)
        concave = (weights == 0) | np.where(weights > 0, negative, positive)
        if may_be_nonconvex and other.is_affine and (convex | concave).all():
            own = self._without_nonconvex(own)
        if (found := _offender(own, convex, concave)) is None:
            return
        quoted, (player,) = found[0].place.quoted, own.players
        if found[1] is None:
            raise place.error(
                f"{quoted} is {WORDS[None]}, so only weights of the maximiser, at least 0, may multiply it"
            )
        if (convex | concave | (weights == 0)).all():
            raise place.error(f"with the signs of this product, {quoted} bends the wrong way for {player.title}")
        raise place.error(
            f"{quoted} is not affine, so the sign of the other factor must be known, and it is not. {SIGNS}"
        )

    def _without_nonconvex(self, expression: Affine) -> Affine:
        odd = {node for node in expression.terms if node.curvature is None and isinstance(node, Call)}
        self.nonconvex = self.nonconvex or min(odd, key=lambda node: node.serial, default=None)
        return Affine(expression.shape, {node: op for node, op in expression.terms.items() if node not in odd})


def _is_below(first: Affine, second: Affine) -> bool:
    """Whether second − first is a constant semidefinite matrix."""
    if first.shape != second.shape or first.terms.keys() != second.terms.keys():
        return False
    difference = second - first
    if any(nonzeros(op)[0].size for op in difference.terms.values()):
        return False
    return not difference.array.any() or is_semidefinite(difference.array + difference.array.T)


def _has_row_signs(op: Operator) -> bool:
    """Whether the entries of each row have one sign."""
    return np.array_equal(np.abs(op.mul(np.ones(op.cols))), op.abs_mul(np.ones(op.cols)))


def _offender(expression: Affine, may_be_convex: Any, may_be_concave: Any) -> tuple[Node, int | None] | None:
    """A node that bends some entry in a way that is not allowed there, and that way."""
    for node, op in expression.terms.items():
        if node.curvature == 0:
            continue
        if node.curvature is None:
            return node, None
        if op.rows == 1:
            coefficients = op.rmul(np.ones(1))
            values, rows = np.array([coefficients.min(), coefficients.max()]), np.zeros(2, int)
        elif op.rows * op.cols > LARGE and _has_row_signs(op):
            values, rows = op.mul(np.ones(op.cols)), np.arange(op.rows)
        else:
            values, rows, _ = nonzeros(op)
        for bend, allowed in ((1, may_be_convex), (-1, may_be_concave)):
            bent = rows[bend * node.curvature * values > 0]
            if not np.broadcast_to(allowed, op.rows)[bent].all():
                return node, bend
    return None
