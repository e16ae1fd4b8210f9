"""What every differentiable term offers."""

from abc import ABC, abstractmethod

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.spectrum import Modulus

RAY_ROUNDING = 16 * EPS
"""Along a ray, a sum counts as zero when it is this small beside its terms."""


def along_ray(op: Operator, direction: Vec) -> Vec:
    """A·direction, with the entries that cancel set to zero."""
    image = op.mul(direction)
    return np.where(np.abs(image) <= RAY_ROUNDING * op.abs_mul(direction), 0.0, image)


class Smooth(ABC):
    span: slice
    weight: float
    samples = 0
    """The number of summands, if the term is a finite sum."""
    everywhere = True
    """Whether the gradient exists outside the domain too."""
    sinks = False
    """Whether it falls without bound, and ever more slowly, as minus a logarithm does."""
    nonnegative = False
    """Whether it is never below 0 if it is convex, so that any share of its tangent lies below it too."""

    has_full_hessian = False
    """Whether its Hessian is dense however sparse its matrix is."""
    is_entrywise = False
    """Whether it is a convex sum with one summand for each coordinate of its span. It then has `argmin`."""
    is_quadratic = False
    """Whether its Hessian is constant, and small enough to keep."""
    is_least_squares = False
    is_rounded_kink = False
    """Whether its conjugate is a quadratic or an entropy on a bounded set."""
    value_floor = 0.0
    """The size of the terms that sum to a value of 0."""

    @abstractmethod
    def value(self, z: Vec) -> float: ...

    @abstractmethod
    def gradient(self, z: Vec) -> Vec:
        """The gradient on the span."""

    @abstractmethod
    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None: ...

    def argmin(self, a: Vec, b: Vec, near: Vec) -> Vec:
        """Of the term + (a/2) z² − b·z, on its span."""
        raise NotImplementedError

    @property
    def hessian_cost(self) -> Cost:
        """Of `add_hessian` with its products multiplied out."""
        return cost.FREE if self.operator is None else cost.gram(self.operator)

    @property
    def operator(self) -> Operator | None:
        """The matrix that it is built on, if it has one."""
        return None

    @property
    def quadratic_map(self) -> Operator | None:
        """If it is a quadratic with a matrix, that matrix: the term is constant along its null space alone."""
        return None

    def curvature_scales(self) -> Vec:
        """`hessian_diagonal`, for a term that need not be convex."""
        return self.hessian_diagonal()

    def hessian_diagonal(self) -> Vec:
        """Roughly, at any point. It tells the coordinates' units, and only speed rests on it."""
        return np.full(width(self.span), self.weight)

    @property
    def convex(self) -> bool:
        return True

    @property
    def lipschitz(self) -> float:
        """Of the gradient; infinite if there is no global constant."""
        return np.inf

    @property
    def lipschitz_bound(self) -> float:
        """As `lipschitz`, but looser where that saves passes over large data."""
        return self.lipschitz

    @property
    def typical_lipschitz(self) -> float:
        """What a run is likely to meet."""
        return self.lipschitz

    @property
    def modulus(self) -> Modulus:
        return Modulus()

    @property
    def cost(self) -> Cost:
        """Of one gradient, for predictions. The term's operator charges the products, and the term the rest."""
        return cost.vector_ops(6, width(self.span))

    def gradient_size(self, z: Vec) -> Vec:
        """The size of the terms that sum to each entry of the gradient."""
        return np.asarray(np.abs(self.gradient(z)))

    def magnitude(self, z: Vec, negligible: float) -> float:
        """The size of the terms that sum to the value, which sets its rounding error."""
        return abs(self.value(z))

    def data_size(self, reach: float) -> float:
        """How large the term can be, by its data, for entries of z up to `reach`."""
        return self.weight

    def growth(self, direction: Vec) -> float:
        """The limit of value(s·direction)/s as s grows."""
        return np.inf if direction[self.span].any() else 0.0
