"""Log-sum-exp over each group of exponents, and the term that any coupling gives under fixed weights."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.prox.blocks import Grouping
from saddled.solvers.core.terms.couplings import CouplingTerm
from saddled.solvers.core.terms.mixing import Mixing
from saddled.solvers.core.terms.smooth import Smooth, along_ray
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Memo, Spread, Vec, largest, most, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge


class SoftMaxima(CouplingTerm):
    """y·M ln Σ exp(Ax + offset), with one sum for each group. The mixer M has no negative entry."""

    def __init__(
        self, rows: slice, cols: slice, op: Operator, offset: Spread, grouping: Grouping, mixer: Operator | None = None
    ) -> None:
        self.rows, self.cols, self.op, self.offset, self.grouping = rows, cols, op, offset, grouping
        self.mixing = Mixing(mixer)
        self._pointwise = cost.vector_ops(10, op.rows) + cost.transcendental(op.rows)
        self._state: Memo[tuple[Vec, Vec]] = Memo()

    def _evaluate(self, x: Vec) -> tuple[Vec, Vec]:
        charge(self._pointwise)
        exponents = self.grouping.rows(self.op.mul(x[self.cols]) + self.offset)
        top = exponents.max(axis=1)
        shares = np.exp(exponents - top[:, None])
        mass = shares.sum(axis=1)
        return top + np.log(mass), self.grouping.flat(shares / mass[:, None])

    @property
    def operator(self) -> Operator:
        return self.op

    def hessian_diagonal(self, y: Vec) -> Vec:
        return self.op.column_squares * (float(self.mixing.weights(y[self.rows]).mean()) / self.grouping.size)

    def _shares(self, x: Vec) -> Vec:
        return self._state(self._evaluate, x)[1]

    def _pulls(self, x: Vec, y: Vec) -> Vec:
        return np.asarray(self.grouping.spread(self.mixing.weights(y[self.rows])) * self._shares(x))

    def _group_gradients(self, x: Vec) -> Mat:
        owners = self.grouping.spread(np.arange(self.grouping.count))
        return sp.csr_array((self._shares(x), (owners, np.arange(self.op.rows)))) @ self.op.matrix

    def values(self, x: Vec) -> Vec:
        return self.mixing.mixed(self._state(self._evaluate, x)[0])

    def gradient(self, x: Vec, y: Vec) -> Vec:
        return self.op.rmul(self._pulls(x, y))

    def jacobian(self, x: Vec) -> Mat:
        return self.mixing.mixed_rows(self._group_gradients(x))

    def add_hessian(self, x: Vec, y: Vec, into: Hessian) -> None:
        owners = self.grouping.spread(np.arange(self.grouping.count))
        means = maps.compose(maps.Selection(owners, self.grouping.count, self._shares(x)).T, self.op)
        into.add_gram(self.cols, self.op, self._pulls(x, y))
        into.add_gram(self.cols, means, -self.mixing.weights(y[self.rows]))

    def values_size(self, x: Vec) -> Vec:
        return self.mixing.mixed(np.abs(self._state(self._evaluate, x)[0]) + 1)

    def gradient_size(self, x: Vec, y: Vec) -> Vec:
        return self.op.abs_rmul(self._pulls(x, np.abs(y)))

    def magnitude(self, x: Vec, y: Vec, negligible: float) -> float:
        products = self.op.magnitude(self._pulls(x, np.abs(y)), x[self.cols], negligible)
        return float(np.abs(y[self.rows]) @ self.values_size(x)) + products

    def growth(self, direction: Vec) -> Vec:
        return self.mixing.mixed(self.grouping.rows(along_ray(self.op, direction[self.cols])).max(axis=1))

    def data_size(self, reach: float) -> float:
        return self.mixing.largest_row * max(1.0, largest(self.offset))

    def slope_at(self, x: Vec) -> float:
        return self.slope

    def lipschitz(self, y_most: Vec, y_total: float) -> float:
        """The Hessian of one log-sum-exp is at most half the identity."""
        return most(self.mixing.weights(y_most[self.rows])) * self.op.norm**2 / 2

    @property
    def slope(self) -> float:
        return self.mixing.norm * self.op.norm

    @property
    def cost(self) -> Cost:
        return 2 * (self.op.cost + self.mixing.cost) + self._pointwise


class Weighing(Smooth):
    """weights·g(z), for a coupling g whose rows start at 0 and weights that are not negative."""

    def __init__(self, coupling: CouplingTerm, weights: Vec) -> None:
        self.span, self.coupling, self.weights, self.weight = coupling.cols, coupling, weights, norm(weights)
        self._memo: Memo[Vec] = Memo()

    @property
    def operator(self) -> Operator | None:
        return self.coupling.operator

    def hessian_diagonal(self) -> Vec:
        return self.coupling.hessian_diagonal(self.weights)

    def value(self, z: Vec) -> float:
        return float(self.weights @ self.coupling.values(z))

    def _gradient(self, z: Vec) -> Vec:
        return self.coupling.gradient(z, self.weights)

    def gradient(self, z: Vec) -> Vec:
        return self._memo(self._gradient, z)

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        self.coupling.add_hessian(z, factor * self.weights, into)

    @cached_property
    def lipschitz(self) -> float:
        return self.coupling.lipschitz(self.weights, float(self.weights.sum()))

    @property
    def cost(self) -> Cost:
        return self.coupling.cost

    def gradient_size(self, z: Vec) -> Vec:
        return self.coupling.gradient_size(z, self.weights)

    def magnitude(self, z: Vec, negligible: float) -> float:
        return self.coupling.magnitude(z, self.weights, negligible)

    def data_size(self, reach: float) -> float:
        return float(self.weights.sum()) * self.coupling.data_size(reach)

    def growth(self, direction: Vec) -> float:
        return float(self.weights @ self.coupling.growth(direction))
