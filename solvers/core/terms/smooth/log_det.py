"""The barrier of the semidefinite cone."""

import numpy as np
from scipy.linalg import lapack

from saddled.solvers.core.terms.smooth.base import Smooth
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Memo, Spread, Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge


class LogDet(Smooth):
    """−weight · ln det of the symmetric part of Az + offset. Where that is not definite it is infinite."""

    everywhere = False
    sinks = has_full_hessian = True

    def __init__(self, span: slice, weight: float, op: Operator, offset: Spread) -> None:
        self.span, self.weight, self.op, self.offset = span, weight, op, offset
        self.order = round(op.rows**0.5)
        self._pointwise = 2 * cost.dense_factorisation(self.order) + cost.vector_ops(10, op.rows)
        self._state: Memo[tuple[float, Vec]] = Memo()

    def _evaluate(self, z: Vec) -> tuple[float, Vec]:
        """The logarithm and the inverse."""
        charge(self._pointwise)
        matrix = (self.op.mul(z[self.span]) + self.offset).reshape(self.order, -1)
        factor, failed = lapack.dpotrf((matrix + matrix.T) / 2, lower=True)
        if failed or not np.isfinite(factor.diagonal()).all():
            return -np.inf, np.zeros(matrix.shape)
        root = lapack.dtrtri(factor, lower=True)[0]
        return 2 * float(np.log(factor.diagonal()).sum()), root.T @ root

    @property
    def operator(self) -> Operator:
        return self.op

    def value(self, z: Vec) -> float:
        return -self.weight * self._state(self._evaluate, z)[0]

    def gradient(self, z: Vec) -> Vec:
        return -self.weight * self.op.rmul(self._state(self._evaluate, z)[1].ravel())

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        inverse, order, weight = self._state(self._evaluate, z)[1], self.order, factor * self.weight / 2

        def mul(v: Vec) -> Vec:
            half = inverse @ v.reshape(-1, order, order) @ inverse
            return np.asarray(weight * (half + half.swapaxes(1, 2))).reshape(v.shape)

        price = Cost((2 * cost.matrix_product(order, order, order) + cost.vector_ops(10, order**2)).price)
        typical = weight * (np.outer(inverse.diagonal(), inverse.diagonal()) + inverse * inverse)
        into.add_implicit(self.span, self.op, mul, price, typical.ravel())

    @property
    def cost(self) -> Cost:
        return 2 * self.op.cost + self._pointwise

    @property
    def hessian_cost(self) -> Cost:
        rows, cols = self.op.rows, self.op.cols
        return cols * 2 * cost.matrix_product(self.order, self.order, self.order) + cost.matrix_product(
            cols, rows, cols
        )

    def gradient_size(self, z: Vec) -> Vec:
        """An entry of the inverse rounds like the diagonal entries in its row and column."""
        roots = np.sqrt(self._state(self._evaluate, z)[1].diagonal())
        return self.weight * self.op.abs_rmul(np.outer(roots, roots).ravel())

    def magnitude(self, z: Vec, negligible: float) -> float:
        return abs(self.value(z)) + float(self.gradient_size(z) @ np.abs(z[self.span]))
