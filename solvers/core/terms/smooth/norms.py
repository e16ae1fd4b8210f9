"""Norms of any order and the means that continue them, away from where they have no gradient."""

import numpy as np

from saddled.solvers.core.terms.smooth.base import Smooth
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Memo, Spread, Vec, largest
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge


class OrderNorm(Smooth):
    """weight · ‖Az + offset‖ of an order above 1. Below 1 it is negated, and the order 0 is the geometric mean.

    It counts as infinite at 0, and below the order 1 wherever an entry is not positive.
    """

    everywhere = False

    def __init__(self, order: float, span: slice, weight: float, op: Operator, offset: Spread) -> None:
        self.order, self.span, self.weight, self.op, self.offset = order, span, weight, op, offset
        self._pointwise = cost.vector_ops(10, op.rows) + cost.transcendental(3 * op.rows)
        self._state: Memo[tuple[float, Vec, Vec]] = Memo()

    def _evaluate(self, z: Vec) -> tuple[float, Vec, Vec]:
        """The value, its gradient in the entries, and the entries."""
        charge(self._pointwise)
        u, p = self.op.mul(z[self.span]) + self.offset, self.order
        unit = largest(u) if p > 1 else float(u.min())
        if not 0 < unit < np.inf:
            return np.inf, np.zeros(u.size), np.ones(u.size)
        shares = np.abs(u / unit) ** p
        size = unit * shares.sum() ** (1 / p) if p else np.exp(np.log(u).mean())
        value = float(self.weight * size * (1 if p > 1 else -1))
        return value, np.divide(value / shares.sum() * shares, u, out=np.zeros(u.size), where=u != 0), u

    @property
    def operator(self) -> Operator:
        return self.op

    def value(self, z: Vec) -> float:
        return self._state(self._evaluate, z)[0]

    def gradient(self, z: Vec) -> Vec:
        return self.op.rmul(self._state(self._evaluate, z)[1])

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        """Below the order 2 the curvature is infinite at 0, where that of an entry at its rounding stands in."""
        value, slopes, u = self._state(self._evaluate, z)
        sizes, factor = np.maximum(np.abs(u), EPS * largest(u)), factor * (self.order - 1)
        into.add_gram(self.span, self.op, factor * np.sign(value) * np.abs(slopes) / sizes)
        into.outers.append((self.span, -factor / value, self.gradient(z)))

    @property
    def cost(self) -> Cost:
        return 2 * self.op.cost + self._pointwise

    def gradient_size(self, z: Vec) -> Vec:
        return self.op.abs_rmul(self._state(self._evaluate, z)[1])

    def magnitude(self, z: Vec, negligible: float) -> float:
        return abs(self.value(z)) + self.op.magnitude(self._state(self._evaluate, z)[1], z[self.span], negligible)
