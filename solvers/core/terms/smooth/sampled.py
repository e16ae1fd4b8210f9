"""Terms of the rows of a matrix: a mean of losses, and the smooth maximum."""

from functools import cached_property

import numpy as np

from saddled.solvers.core.terms.losses import Loss
from saddled.solvers.core.terms.smooth.base import Smooth, along_ray
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Memo, Spread, Vec, largest, least
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.maps import Kronecker, as_selection
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.spectrum import Modulus, modulus
from saddled.solvers.numerics.work import charge

WIDEST_GRAM = 3000
"""Of least squares. With more columns the Gram matrix passes 70 MB, and its factorisation a second."""


class Samples:
    """The losses ℓ(aᵢ·z, tᵢ) of all samples, computed once for each point."""

    def __init__(self, span: slice, op: Operator, loss: Loss, target: Vec) -> None:
        self.span, self.op, self.loss, self.target = span, op, loss, target
        self._pointwise = cost.vector_ops(8, op.rows) + cost.transcendental(1.5 * op.rows)
        self._products: Memo[Vec] = Memo()
        self._losses: Memo[tuple[Vec, Vec]] = Memo()

    def _multiply(self, z: Vec) -> Vec:
        return self.op.mul(z[self.span])

    def _evaluate(self, z: Vec) -> tuple[Vec, Vec]:
        charge(self._pointwise)
        return self.loss.evaluate(self.products(z), self.target)

    def products(self, z: Vec) -> Vec:
        return self._products(self._multiply, z)

    def values(self, z: Vec) -> Vec:
        return self._losses(self._evaluate, z)[0]

    def slopes(self, z: Vec) -> Vec:
        return self._losses(self._evaluate, z)[1]

    def curvatures(self, z: Vec) -> Vec:
        return self.loss.curvature(self.products(z), self.target)

    def slope_sizes(self, z: Vec) -> Vec:
        return self.loss.slope_size(self.products(z), self.target)

    def growth(self, direction: Vec) -> Vec:
        return self.loss.growth(along_ray(self.op, direction[self.span]), self.target)

    @property
    def cost(self) -> Cost:
        return 2 * self.op.cost + self._pointwise

    def data_size(self, reach: float) -> float:
        at_zero = largest(self.loss.evaluate(np.zeros(self.op.rows), self.target)[0])
        return max(at_zero, min(self.op.largest * reach, self.loss.most_slope) * self.op.largest * reach)


class MeanLoss(Smooth):
    """(weight/m) Σ ℓ(aᵢ·z, tᵢ)."""

    def __init__(self, weight: float, data: Samples) -> None:
        self.span, self.weight, self.data, self.samples = data.span, weight, data, data.op.rows
        self.share, self.sinks, self.nonnegative = weight / self.samples, data.loss.sinks, data.loss.nonnegative
        self.is_least_squares, self.is_rounded_kink = data.loss.is_squared, data.loss.is_rounded_kink
        self.is_quadratic = self.is_least_squares and data.op.cols <= WIDEST_GRAM
        self._memo: Memo[Vec] = Memo()
        pick = as_selection(data.op) if data.op.stored <= data.op.rows == data.op.cols else None
        self._scales = pick.weights if pick is not None and pick.is_diagonal else 0.0
        self.is_entrywise = data.loss.convex and bool(np.all(self._scales))

    def argmin(self, a: Vec, b: Vec, near: Vec) -> Vec:
        data, scales = self.data, self._scales
        charge(3 * data.cost)
        a, b = a / (self.share * scales * scales), b / (self.share * scales)
        return np.asarray(data.loss.argmin(a, b, data.target, scales * near) / scales)

    @property
    def operator(self) -> Operator:
        return self.data.op

    @property
    def quadratic_map(self) -> Operator | None:
        return self.data.op if self.data.loss.is_quadratic else None

    def hessian_diagonal(self) -> Vec:
        return self.data.op.column_squares * (self.share * self.data.loss.most_curvature)

    def value(self, z: Vec) -> float:
        return self.share * float(self.data.values(z).sum())

    def _gradient(self, z: Vec) -> Vec:
        return self.share * self.data.op.rmul(self.data.slopes(z))

    def gradient(self, z: Vec) -> Vec:
        return self._memo(self._gradient, z)

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        into.add_gram(self.span, self.data.op, factor * self.share * self.data.curvatures(z))

    @property
    def convex(self) -> bool:
        return self.data.loss.convex

    @property
    def lipschitz(self) -> float:
        return (
            self.share * loss.most_curvature * self.data.op.norm**2 if (loss := self.data.loss).is_lipschitz else np.inf
        )

    @property
    def lipschitz_bound(self) -> float:
        loss = self.data.loss
        return self.share * loss.most_curvature * self.data.op.norm_bound**2 if loss.is_lipschitz else np.inf

    @cached_property
    def modulus(self) -> Modulus:
        op = self.data.op
        if not self.is_least_squares or op.rows < op.cols:
            return Modulus()
        if isinstance(op, Kronecker) and (op.left is None) != (op.right is None):  # each line has the same one
            factor = Operator(op.right if op.left is None else op.left)
            found = modulus(factor.gram(np.ones(factor.rows)), factor.rows) if factor.cols <= WIDEST_GRAM else Modulus()
            proved = least(found.proved) * (1 - 4 * EPS)
            return Modulus(proved, found.estimate).times(self.share * op.weight**2)
        if op.cols > WIDEST_GRAM:
            return Modulus()
        return modulus(op.gram(np.ones(op.rows)), summands=op.rows).times(self.share)

    @property
    def cost(self) -> Cost:
        return self.data.cost

    def gradient_size(self, z: Vec) -> Vec:
        return self.share * self.data.op.abs_rmul(self.data.slope_sizes(z))

    def magnitude(self, z: Vec, negligible: float) -> float:
        products = self.data.op.magnitude(self.data.slopes(z), z[self.span], negligible / self.share)
        return self.share * (float(np.abs(self.data.values(z)).sum()) + products)

    def data_size(self, reach: float) -> float:
        return self.weight * self.data.data_size(reach)

    def growth(self, direction: Vec) -> float:
        return self.share * float(self.data.growth(direction).sum())


class LogSumExp(Smooth):
    """weight · ln Σ exp(Az + offset), shifted by the largest exponent so that nothing overflows."""

    is_rounded_kink = True

    def __init__(self, span: slice, weight: float, op: Operator, offset: Spread) -> None:
        self.span, self.weight, self.op, self.offset = span, weight, op, offset
        self.value_floor = weight
        self._pointwise = cost.vector_ops(8) + cost.transcendental(op.rows)
        self._state: Memo[tuple[float, Vec]] = Memo()
        self._memo: Memo[Vec] = Memo()

    def _evaluate(self, z: Vec) -> tuple[float, Vec]:
        charge(self._pointwise)
        shares = self.op.mul(z[self.span])
        shares += self.offset
        top = float(shares.max())
        shares -= top
        mass = float(np.exp(shares, out=shares).sum())
        shares *= 1 / mass
        return top + float(np.log(mass)), shares

    @property
    def operator(self) -> Operator:
        return self.op

    def hessian_diagonal(self) -> Vec:
        return self.op.column_squares * (self.weight / self.op.rows)

    def shares(self, z: Vec) -> Vec:
        """The softmax of the exponents."""
        return self._state(self._evaluate, z)[1]

    def value(self, z: Vec) -> float:
        return self.weight * self._state(self._evaluate, z)[0]

    def _gradient(self, z: Vec) -> Vec:
        return self.weight * self.op.rmul(self.shares(z))

    def gradient(self, z: Vec) -> Vec:
        return self._memo(self._gradient, z)

    def add_hessian(self, z: Vec, into: Hessian, factor: float = 1.0) -> None:
        into.add_gram(self.span, self.op, factor * self.weight * self.shares(z))
        into.outers.append((self.span, -factor / self.weight, self.gradient(z)))

    @property
    def typical_lipschitz(self) -> float:
        at_even_shares = self.weight * self.op.frobenius**2 / (self.op.rows * min(self.op.rows, self.op.cols))
        return min(self.lipschitz, 20 * at_even_shares)

    @cached_property
    def lipschitz(self) -> float:
        by_rows = float(self.op.row_squares.max())
        costly = self.op.sparse or self.op.stored > 10_000
        return self.weight * (by_rows if costly else min(by_rows, self.op.norm**2 / 2))

    @property
    def cost(self) -> Cost:
        return 2 * self.op.cost + self._pointwise

    def gradient_size(self, z: Vec) -> Vec:
        return self.weight * self.op.abs_rmul(self.shares(z))

    def magnitude(self, z: Vec, negligible: float) -> float:
        products = self.op.magnitude(self.shares(z), z[self.span], negligible / self.weight)
        return abs(self.value(z)) + self.weight * (1 + products)

    def growth(self, direction: Vec) -> float:
        return self.weight * float(along_ray(self.op, direction[self.span]).max())
