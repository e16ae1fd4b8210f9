"""The smooth parts of the coupling y·g(x). Each adds to some rows of g, and reads some columns of x."""

from abc import ABC, abstractmethod

import numpy as np

from saddled.solvers.core.terms.mixing import Mixing
from saddled.solvers.core.terms.smooth import Samples, Smooth, along_ray
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Memo, Vec, largest, most, norm, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import Operator


class CouplingTerm(ABC):
    rows: slice
    cols: slice

    @abstractmethod
    def values(self, x: Vec) -> Vec:
        """g(x) on the rows."""

    @abstractmethod
    def gradient(self, x: Vec, y: Vec) -> Vec:
        """The gradient of y·g(x) on the columns."""

    @abstractmethod
    def jacobian(self, x: Vec) -> Mat: ...

    @property
    @abstractmethod
    def operator(self) -> Operator | None:
        """The matrix that it is built on, if it has one."""

    def hessian_diagonal(self, y: Vec) -> Vec:
        """Of y·g, as for a smooth term."""
        return np.full(width(self.cols), norm(y[self.rows]))

    def curvature_scales(self, y: Vec, modulus: float) -> Vec:
        """Its own curvature along each column at a typical y, and what the response of a y with this modulus adds."""
        return np.full(width(self.cols), self.lipschitz(y, float(y.sum())))

    def linearised(self, x: Vec) -> Operator:
        """The Jacobian, with no copy of the data where that can be helped."""
        return Operator(self.jacobian(x))

    @abstractmethod
    def add_hessian(self, x: Vec, y: Vec, into: Hessian) -> None:
        """Add the Hessian in x of y·g(x)."""

    @abstractmethod
    def values_size(self, x: Vec) -> Vec:
        """The size of the terms that sum to each value."""

    @abstractmethod
    def gradient_size(self, x: Vec, y: Vec) -> Vec: ...

    @abstractmethod
    def magnitude(self, x: Vec, y: Vec, negligible: float) -> float:
        """The size of the terms that sum to y·g(x)."""

    @abstractmethod
    def growth(self, direction: Vec) -> Vec:
        """The limit of g(s·direction)/s as s grows."""

    @abstractmethod
    def data_size(self, reach: float) -> float:
        """How large g can be, by its data, for entries of x up to `reach`."""

    @abstractmethod
    def slope_at(self, x: Vec) -> float:
        """At least the norm of the Jacobian at x."""

    @abstractmethod
    def lipschitz(self, y_most: Vec, y_total: float) -> float:
        """The Lipschitz constant of the gradient in x, for y up to `y_most` with a sum up to `y_total`."""

    @property
    @abstractmethod
    def slope(self) -> float:
        """The largest norm of the Jacobian; infinite if it has none."""

    @property
    @abstractmethod
    def cost(self) -> Cost:
        """Of `values` and `gradient` at one point."""

    @property
    def convex(self) -> bool:
        return True


class Bilinear(CouplingTerm):
    """y·Ax."""

    def __init__(self, rows: slice, cols: slice, op: Operator) -> None:
        self.rows, self.cols, self.op = rows, cols, op
        self._values: Memo[Vec] = Memo()
        self._gradient: Memo[Vec] = Memo()

    @property
    def operator(self) -> Operator:
        return self.op

    def _forward(self, x: Vec) -> Vec:
        return self.op.mul(x[self.cols])

    def _backward(self, y: Vec) -> Vec:
        return self.op.rmul(y[self.rows])

    def values(self, x: Vec) -> Vec:
        return self._values(self._forward, x)

    def gradient(self, x: Vec, y: Vec) -> Vec:
        return self._gradient(self._backward, y)

    def jacobian(self, x: Vec) -> Mat:
        return self.op.matrix

    def curvature_scales(self, y: Vec, modulus: float) -> Vec:
        return self.op.column_squares / modulus

    def linearised(self, x: Vec) -> Operator:
        return self.op

    def add_hessian(self, x: Vec, y: Vec, into: Hessian) -> None:
        return

    def values_size(self, x: Vec) -> Vec:
        return self.op.abs_mul(x[self.cols])

    def gradient_size(self, x: Vec, y: Vec) -> Vec:
        return self.op.abs_rmul(y[self.rows])

    def magnitude(self, x: Vec, y: Vec, negligible: float) -> float:
        return self.op.magnitude(y[self.rows], x[self.cols], negligible)

    def growth(self, direction: Vec) -> Vec:
        return along_ray(self.op, direction[self.cols])

    def data_size(self, reach: float) -> float:
        return self.op.largest * reach

    def slope_at(self, x: Vec) -> float:
        return self.op.frobenius

    def lipschitz(self, y_most: Vec, y_total: float) -> float:
        return 0.0

    @property
    def slope(self) -> float:
        return self.op.norm

    @property
    def cost(self) -> Cost:
        return 2 * self.op.cost


class WeightedLoss(CouplingTerm):
    """weight · Σ yᵢ ℓ(aᵢ·x, tᵢ), where the samples' yᵢ are consecutive from `first_row`."""

    def __init__(self, weight: float, data: Samples, first_row: int = 0) -> None:
        self.rows, self.cols = slice(first_row, first_row + data.op.rows), data.span
        self.weight, self.data, self.mixing = weight, data, Mixing(None)
        self._last: tuple[Vec, Vec, Vec] | None = None

    @property
    def operator(self) -> Operator:
        return self.data.op

    def _weights(self, y: Vec) -> Vec:
        return self.mixing.weights(y[self.rows])

    def values(self, x: Vec) -> Vec:
        return self.mixing.mixed(self.data.values(x) if self.weight == 1 else self.weight * self.data.values(x))

    def gradient(self, x: Vec, y: Vec) -> Vec:
        if self._last is None or self._last[0] is not x or self._last[1] is not y:
            self._last = x, y, self.weight * self.data.op.rmul(self._weights(y) * self.data.slopes(x))
            for array in self._last:
                array.flags.writeable = False
        return self._last[2]

    def jacobian(self, x: Vec) -> Mat:
        return self.mixing.mixed_products(self.weight * self.data.slopes(x), self.data.op)

    def curvature_scales(self, y: Vec, modulus: float) -> Vec:
        loss = self.data.loss
        factor = loss.most_curvature * float(y.mean()) + self.weight * min(loss.most_slope, 1.0) ** 2 / modulus
        return self.weight * factor * self.data.op.column_squares

    def linearised(self, x: Vec) -> Operator:
        mixer = self.mixing.mixer
        if mixer is not None and 2 * mixer.rows <= mixer.cols:
            return Operator(self.jacobian(x))
        scaled = maps.scale(self.weight * self.data.slopes(x), self.data.op)
        return scaled if mixer is None else maps.compose(mixer, scaled)

    def add_hessian(self, x: Vec, y: Vec, into: Hessian) -> None:
        into.add_gram(self.cols, self.data.op, self.weight * self._weights(y) * self.data.curvatures(x))

    def values_size(self, x: Vec) -> Vec:
        return self.weight * self.mixing.mixed(np.abs(self.data.values(x)))

    def gradient_size(self, x: Vec, y: Vec) -> Vec:
        return self.weight * self.data.op.abs_rmul(self._weights(np.abs(y)) * self.data.slope_sizes(x))

    def magnitude(self, x: Vec, y: Vec, negligible: float) -> float:
        pulls = self._weights(np.abs(y)) * self.data.slopes(x)
        products = self.data.op.magnitude(pulls, x[self.cols], negligible / self.weight)
        return float(np.abs(y[self.rows]) @ self.values_size(x)) + self.weight * products

    def growth(self, direction: Vec) -> Vec:
        return self.weight * self.mixing.mixed_growth(self.data.growth(direction))

    def data_size(self, reach: float) -> float:
        return self.weight * self.mixing.largest_row * self.data.data_size(reach)

    def slope_at(self, x: Vec) -> float:
        rows = float(np.sqrt(self.data.slopes(x) ** 2 @ self.data.op.row_squares))
        return self.weight * self.mixing.norm * min(rows, largest(self.data.slopes(x)) * self.data.op.norm)

    def lipschitz(self, y_most: Vec, y_total: float) -> float:
        op = self.data.op
        if op.norm == 0:
            return 0.0
        if not self.data.loss.is_lipschitz:
            return np.inf
        bound = min(most(self._weights(y_most)) * op.norm**2, y_total * most(self.mixing.mixed(op.row_squares)))
        return self.weight * self.data.loss.most_curvature * bound

    @property
    def slope(self) -> float:
        size = self.mixing.norm * self.data.op.norm
        return self.weight * self.data.loss.most_slope * size if size else 0.0

    @property
    def cost(self) -> Cost:
        return self.data.cost + 2 * self.mixing.cost

    @property
    def convex(self) -> bool:
        return self.data.loss.convex


class MixedLoss(WeightedLoss):
    """y·M ℓ(Ax, t), as when y weighs the mean losses of groups of samples. The mixer M has no negative entry."""

    def __init__(self, rows: slice, mixer: Operator, data: Samples) -> None:
        super().__init__(1.0, data)
        self.rows, self.mixing = rows, Mixing(mixer)


class WeightedTerm(CouplingTerm):
    """yᵢ · term(x)."""

    def __init__(self, row: int, term: Smooth) -> None:
        self.rows, self.cols, self.row, self.term = slice(row, row + 1), term.span, row, term

    @property
    def operator(self) -> Operator | None:
        return self.term.operator

    def values(self, x: Vec) -> Vec:
        return np.array([self.term.value(x)])

    def gradient(self, x: Vec, y: Vec) -> Vec:
        return float(y[self.row]) * self.term.gradient(x)

    def jacobian(self, x: Vec) -> Mat:
        return self.term.gradient(x)[None, :]

    def curvature_scales(self, y: Vec, modulus: float) -> Vec:
        return float(y[self.row]) * self.term.curvature_scales()

    def add_hessian(self, x: Vec, y: Vec, into: Hessian) -> None:
        self.term.add_hessian(x, into, float(y[self.row]))

    def values_size(self, x: Vec) -> Vec:
        return np.array([abs(self.term.value(x)) + self.term.value_floor])

    def gradient_size(self, x: Vec, y: Vec) -> Vec:
        return abs(float(y[self.row])) * self.term.gradient_size(x)

    def magnitude(self, x: Vec, y: Vec, negligible: float) -> float:
        factor = abs(float(y[self.row]))
        return factor * self.term.magnitude(x, negligible / factor) if factor else 0.0

    def growth(self, direction: Vec) -> Vec:
        return np.array([self.term.growth(direction)])

    def data_size(self, reach: float) -> float:
        return self.term.data_size(reach)

    def slope_at(self, x: Vec) -> float:
        return norm(self.term.gradient(x))

    def lipschitz(self, y_most: Vec, y_total: float) -> float:
        factor = float(y_most[self.row])
        return factor * self.term.lipschitz if 0 < factor < np.inf else factor

    @property
    def slope(self) -> float:
        return np.inf

    @property
    def cost(self) -> Cost:
        return cost.vector_ops(5) + self.term.cost

    @property
    def convex(self) -> bool:
        return self.term.convex
