"""What every map without a matrix offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Spread, Vec, largest, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.operator import Operator

Entrywise = Callable[[Spread], Spread]


class LinearMap(Operator, ABC):
    """An operator that builds its matrix only if someone asks for it.

    Where entries of several parts add up, `abs_mul` is the size of the terms that the product really sums, so it is
    at least |A||x|, and `square_mul` takes the parts as if they did not meet.
    """

    def __init__(self, rows: int, cols: int, stored: int, effort: int) -> None:
        self.rows, self.cols, self.sparse = int(rows), int(cols), True
        self.stored = int(min(stored, self.rows * self.cols))
        """About the number of nonzeros that the matrix would have."""
        self.effort = int(effort)
        """About the number of multiplications in one product."""

    @abstractmethod
    def build(self) -> Mat:
        """The matrix, dense or sparse."""

    @abstractmethod
    def abs_mul(self, x: Vec) -> Vec: ...

    @abstractmethod
    def square_mul(self, weights: Vec) -> Vec: ...

    @cached_property
    def built(self) -> Mat:
        return self.build()

    @cached_property
    def matrix(self) -> Mat:
        return sp.csr_array(self.built)

    @cached_property
    def transposed(self) -> Mat:
        return self.matrix.T

    @cached_property
    def cost(self) -> Cost:
        return self._own(cost.sparse_product(self.effort, self.rows + self.cols))

    @cached_property
    def largest(self) -> float:
        """At least the largest entry."""
        return largest(self.abs_mul(np.ones(self.cols)))

    @cached_property
    def frobenius(self) -> float:
        """At least the Frobenius norm."""
        return norm(self.abs_mul(np.ones(self.cols)))

    def empty_rows(self) -> Vec:
        return np.asarray(self.abs_mul(np.ones(self.cols)) == 0)

    def abs_rmul(self, y: Vec) -> Vec:
        return self.T.abs_mul(y)


class Elementary(LinearMap):
    """A map whose entries are each one weight, or one product of weights."""

    @abstractmethod
    def _mul(self, x: Vec) -> Vec:
        """As a new array."""

    @abstractmethod
    def _rmul(self, y: Vec) -> Vec: ...

    @abstractmethod
    def entrywise(self, function: Entrywise) -> "Elementary":
        """The map with a multiplicative function applied to each entry."""

    @cached_property
    def _sizes(self) -> "Elementary":
        return self.entrywise(abs)

    def abs_mul(self, x: Vec) -> Vec:
        return self._sizes.mul(np.abs(x))

    def abs_rmul(self, y: Vec) -> Vec:
        return self._sizes.rmul(np.abs(y))

    def square_mul(self, weights: Vec) -> Vec:
        return self.entrywise(lambda entries: entries * entries).mul(weights)

    @property
    def T(self) -> Operator:
        return Transposed(self)


class Transposed(Elementary):
    def __init__(self, source: Elementary) -> None:
        super().__init__(source.cols, source.rows, source.stored, source.effort)
        self.source, self.is_data, self.cost = source, source.is_data, source.cost

    def _mul(self, x: Vec) -> Vec:
        return self.source._rmul(x)

    def _rmul(self, y: Vec) -> Vec:
        return self.source._mul(y)

    def build(self) -> Mat:
        return self.source.built.T

    def entrywise(self, function: Entrywise) -> Elementary:
        return Transposed(self.source.entrywise(function))

    @property
    def T(self) -> Operator:
        return self.source


def matrix_of(op: Operator) -> Mat:
    """The operator's matrix, dense or sparse, whichever is at hand."""
    return op.built if isinstance(op, LinearMap) else op.matrix


def effort_of(op: Operator) -> int:
    return op.effort if isinstance(op, LinearMap) else op.stored
