"""A matrix, dense or sparse, with its products and sizes."""

from collections.abc import Callable
from functools import cached_property
from math import sqrt

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import TINY, Mat, Vec, largest, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels.grams import half_gram
from saddled.solvers.numerics.kernels.signature import FlatRows, rows_of
from saddled.solvers.numerics.linalg.compressed import by_rows, transposed, with_data
from saddled.solvers.numerics.linalg.halves import Halves
from saddled.solvers.numerics.linalg.spectrum import FEWEST_STEPS, OVERSHOOT, ritz_range
from saddled.solvers.numerics.work import charge

SPARSE = 0.1
"""With a smaller share of nonzeros, a sparse product is the faster."""
FILLED = 3
"""A matrix that is built with one entry in this many is best built dense."""
SAMPLED_ROWS = 16
"""These tell a dense matrix at once, without a pass over all of it."""
EXACT = 64
"""Up to this order, all the eigenvalues cost less than Lanczos steps for the largest."""
MOST_COPIED = 1 << 20
"""Entries of a dense matrix whose absolute values are kept: 8 MB."""
SMALL = 10_000
"""Up to this many entries a dense product beats a sparse one, whatever the zeros."""
THIN = 128
"""Up to this shorter side, one Gram matrix costs less than the products of a Lanczos run."""
QUICK_SPARSE, QUICK_DENSE = 2_000, 100_000
"""Entries up to which the spectral norm takes a small share of even an engine's time."""
HALVED, HALVED_LINE = 1e-3, 4
"""From this price, and these entries a line, a product is made in halves: joining them then costs a few per cent."""
CHUNK = 1 << 18
"""Entries of a dense matrix that are copied at a time."""


def best_form(matrix: Mat) -> Mat:
    """The matrix in the form whose products are fastest. A large sparse one always stays sparse."""
    rows, cols = matrix.shape
    if sp.issparse(matrix):
        return matrix.toarray() if rows * cols <= SMALL else by_rows(matrix)
    if rows * cols * SPARSE > SMALL:
        sample = matrix[:: max(1, rows // SAMPLED_ROWS)]
        if np.count_nonzero(sample) < SPARSE * sample.size and np.count_nonzero(matrix) < SPARSE * matrix.size:
            return sp.csr_array(matrix)
    return matrix if matrix.flags.c_contiguous or matrix.flags.f_contiguous else np.ascontiguousarray(matrix)


def smallest_form(built: Mat) -> Mat:
    """`best_form` for a sparse matrix of our own making, which may turn out to be full."""
    return built.toarray() if FILLED * built.nnz > built.shape[0] * built.shape[1] else best_form(built)


class Operator:
    """A matrix A that is never copied whole. It charges its own arithmetic to the solve in progress.

    A subclass with products of its own overrides `_mul`, `_rmul` and `cost`.
    """

    is_data = True
    """Whether the entries are the caller's. Those of an identity or a selection are not."""

    def __init__(self, matrix: Mat, *, is_data: bool = True) -> None:
        self.matrix, self.is_data = matrix, is_data
        self.transposed = transposed(matrix)
        self.sparse: bool = sp.issparse(matrix)
        self.rows: int = matrix.shape[0]
        self.cols: int = matrix.shape[1]
        self.stored: int = matrix.nnz if self.sparse else matrix.size

    @classmethod
    def identity(cls, size: int) -> "Operator":
        return cls(best_form(sp.eye_array(size, format="csr")), is_data=False)

    def mul(self, x: Vec) -> Vec:
        charge(self.cost)
        return self._mul(x)

    def rmul(self, y: Vec) -> Vec:
        """Aᵀy."""
        charge(self.cost)
        return self._rmul(y)

    def _mul(self, x: Vec) -> Vec:
        product: Vec = self._products[0](x)
        return product

    def _rmul(self, y: Vec) -> Vec:
        product: Vec = self._products[1](y)
        return product

    @cached_property
    def _products(self) -> tuple[Callable[[Vec], Vec], Callable[[Vec], Vec]]:
        a = self.matrix
        is_by_rows, is_by_columns = (
            (a.format == "csr", a.format == "csc") if self.sparse else (a.flags.c_contiguous, a.flags.f_contiguous)
        )
        worthwhile = self.cost.price >= HALVED and self.stored >= HALVED_LINE * max(self.rows, self.cols)
        if not (worthwhile and (is_by_rows or is_by_columns)):
            return a.__matmul__, self.transposed.__matmul__
        halves = Halves(a if is_by_rows else self.transposed)
        return (halves.mul, halves.rmul) if is_by_rows else (halves.rmul, halves.mul)

    @property
    def T(self) -> "Operator":
        return Operator(self.transposed, is_data=self.is_data)

    @cached_property
    def cost(self) -> Cost:
        """Of one product."""
        sides = self.rows + self.cols
        return self._own(cost.sparse_product(self.stored, sides) if self.sparse else cost.dense_product(self.stored))

    def _own(self, work: Cost) -> Cost:
        return work if self.is_data else work.off_data

    @property
    def entries(self) -> Vec:
        values: Vec = self.matrix.data if self.sparse else self.matrix.ravel(order="K")
        return values

    @cached_property
    def largest(self) -> float:
        return largest(self.entries)

    @cached_property
    def frobenius(self) -> float:
        charge(self.cost)
        return norm(self.entries)

    @cached_property
    def short_gram(self) -> Mat:
        """The smaller of AAᵀ and AᵀA."""
        charge(self._own(cost.gram(self.T if self.rows <= self.cols else self)))
        product: Vec = self.matrix @ self.transposed if self.rows <= self.cols else self.transposed @ self.matrix
        return product

    @cached_property
    def norm(self) -> float:
        """The spectral norm: exact for a very thin matrix, otherwise an estimate that is meant to lie just above it."""
        thin, scale = min(self.rows, self.cols), self.frobenius
        if thin == 1 or scale == 0:
            return scale
        if not self.sparse and thin <= THIN:
            gram = self.short_gram
            if thin <= EXACT:
                return sqrt(np.linalg.eigvalsh(gram)[-1])
            return min(sqrt(OVERSHOOT * ritz_range(gram.dot, thin, fewest=2 * FEWEST_STEPS)[1]), scale)
        first, second = (self.rmul, self.mul) if self.rows <= self.cols else (self.mul, self.rmul)
        return min(OVERSHOOT * scale * sqrt(ritz_range(lambda v: second(first(v / scale)) / scale, thin)[1]), scale)

    @property
    def norm_bound(self) -> float:
        """`norm` where that costs next to nothing, else the Frobenius norm, which is at least as large."""
        return self.norm if self.stored <= (QUICK_SPARSE if self.sparse else QUICK_DENSE) else self.frobenius

    @cached_property
    def row_squares(self) -> Vec:
        """‖aᵢ‖² for each row."""
        if self.sparse:
            return self.square_mul(np.ones(self.cols))
        charge(self.cost)
        return np.asarray(np.einsum("ij,ij->i", self.matrix, self.matrix))

    @cached_property
    def column_squares(self) -> Vec:
        if not self.sparse and self.cols < min(self.rows, THIN + 1):
            return np.asarray(self.short_gram.diagonal())
        return self.T.row_squares

    def empty_rows(self) -> Vec:
        a = self.matrix
        if not self.sparse:
            return np.asarray(~a.any(axis=1))
        if a.format == "csr" and a.data.all():
            return np.asarray(a.indptr[1:] == a.indptr[:-1])
        return np.asarray(self.abs_mul(np.ones(self.cols)) == 0)

    def square_mul(self, weights: Vec) -> Vec:
        """Σⱼ aᵢⱼ² weightsⱼ for each row."""
        charge(self.cost + cost.vector_ops(2, self.stored))
        a = self.matrix
        if self.sparse:
            return np.asarray(with_data(a, a.data * a.data) @ weights)
        return np.concatenate([np.square(a[rows]) @ weights for rows in self._chunks()])

    @cached_property
    def _absolute(self) -> Mat:
        """|A|, if it is cheap to keep."""
        if self.sparse:
            return with_data(self.matrix, np.abs(self.matrix.data))
        return np.abs(self.matrix) if self.stored <= MOST_COPIED else None

    @cached_property
    def _absolute_transposed(self) -> Mat:
        return transposed(self._absolute)

    def _chunks(self) -> list[slice]:
        step = max(1, CHUNK // self.cols)
        return [slice(i, i + step) for i in range(0, self.rows, step)]

    def abs_mul(self, x: Vec) -> Vec:
        """|A||x|: the size of the terms that sum to Ax."""
        charge(self.cost)
        x = np.abs(x)
        if self._absolute is not None:
            return np.asarray(self._absolute @ x)
        return np.concatenate([np.abs(self.matrix[rows]) @ x for rows in self._chunks()])

    def abs_rmul(self, y: Vec) -> Vec:
        charge(self.cost)
        y = np.abs(y)
        if self._absolute is not None:
            return np.asarray(self._absolute_transposed @ y)
        return np.asarray(sum(y[rows] @ np.abs(self.matrix[rows]) for rows in self._chunks()))

    def magnitude(self, y: Vec, x: Vec, negligible: float) -> float:
        """At least |y|ᵀ|A||x|, and exactly that unless a cheap bound is already negligible."""
        bound = self.frobenius * norm(x) * norm(y)
        return bound if bound <= negligible + TINY else float(np.abs(y) @ self.abs_mul(x))

    def scaled_rows(self, factors: Vec) -> Mat:
        """diag(factors) A."""
        charge(self.cost + cost.vector_ops(2, self.stored))
        return sp.diags_array(factors) @ self.matrix if self.sparse else factors[:, None] * self.matrix

    @cached_property
    def by_rows(self) -> FlatRows:
        """For the kernels."""
        return rows_of(self.matrix)

    def gram(self, weights: Vec) -> Mat:
        """Aᵀ diag(weights) A."""
        charge(self._own(cost.gram(self)))
        if self.sparse and not cost.has_dense_gram(self):
            return self.transposed @ self.scaled_rows(weights)
        out = np.zeros((self.cols, self.cols))
        if self.sparse:
            half_gram(self.by_rows, np.ascontiguousarray(weights, dtype=np.float64), self.cols, out.ravel())
            return out + out.T
        root = np.sqrt(weights) if weights.min() >= 0 else None
        for rows in self._chunks():
            block = self.matrix[rows]
            if root is None:
                out += block.T @ (weights[rows, None] * block)
            else:
                block = root[rows, None] * block
                out += block.T @ block
        return out
