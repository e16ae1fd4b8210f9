"""The price of each kind of arithmetic, in modelled seconds of one core.

Unlike a clock, a price is the same on every run, so decisions may rest on it. The coefficients were measured with NumPy
on OpenBLAS, and are good to a factor of about two.
"""

from math import inf
from typing import Protocol

CALL = 1.5e-6
"""One NumPy call, or as much Python."""
SPARSE_CALL = 5e-6
"""One product through scipy.sparse."""
SPARSE_SET_UP = 3e-4
"""Building or slicing one sparse matrix."""
LAPACK_SET_UP = 4e-5
"""Copying, scaling and calling for one dense factorisation."""
ENGINE_SET_UP = 1e-3
"""Handing a problem to an outside engine."""
PIVOT = 8e-6
"""One simplex iteration of a tiny program."""
SIMPLICIAL_MULTIPLICATION = 4e-10
"""One multiplication of a sparse factorisation that goes column by column."""

VECTOR_ENTRY = 0.5e-9
"""One entry of an elementwise operation."""
TRANSCENDENTAL_ENTRY = 4e-9
"""One exponential or logarithm; also one entry of a sort."""
CACHED_ENTRY = 0.17e-9
"""One entry of a dense product, while the matrix stays in the cache."""
STREAMED_ENTRY = 0.35e-9
"""The same from main memory."""
CACHE_ENTRIES = 3e6
SPARSE_ENTRY = 0.8e-9
"""One stored entry of a sparse product, or of a compiled loop."""
ASSEMBLED_ENTRY = 2e-8
"""One entry of a sparse matrix that is built, sorted or multiplied by another."""
BLOCKED_MULTIPLICATION = 3.5e-11
"""One multiplication of a product of two dense matrices, or of a dense factorisation."""
SUPERNODAL_MULTIPLICATION = 1e-10
"""One multiplication of a sparse factorisation."""
FACTORED_ENTRY = 1e-8
"""Copying and scaling one entry of a matrix that is factored."""
FEWEST_COMPILED = 3e4
"""Multiplications. Fewer are not worth a kernel."""


class Cost:
    """An amount of arithmetic. Costs add and scale, and they compare and divide by their prices."""

    __slots__ = ("data", "factorisations", "price")

    def __init__(self, price: float = 0.0, data: float = 0.0, factorisations: float = 0.0) -> None:
        self.price = price
        self.data = data
        """Multiplications by entries of the caller's matrices, or of matrices that are made from them."""
        self.factorisations = factorisations

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.price + other.price, self.data + other.data, self.factorisations + other.factorisations)

    def __mul__(self, times: float) -> "Cost":
        return Cost(times * self.price, times * self.data, times * self.factorisations)

    __rmul__ = __mul__

    def __truediv__(self, other: "Cost") -> float:
        return self.price / other.price

    def __lt__(self, other: "Cost") -> bool:
        return self.price < other.price

    def __repr__(self) -> str:
        return f"Cost({self.price:.3g}, data={self.data:.3g}, factorisations={self.factorisations:g})"

    @property
    def off_data(self) -> "Cost":
        """The same arithmetic on a matrix that is not the caller's, such as that of a scheme's own cuts."""
        return Cost(self.price)


FREE = Cost()
PROHIBITIVE = Cost(inf)


class Shaped(Protocol):
    rows: int
    cols: int
    stored: int
    sparse: bool


def vector_ops(count: float, size: float = 0) -> Cost:
    """Elementwise NumPy operations or inner products, each on `size` entries."""
    return Cost(count * (CALL + VECTOR_ENTRY * size))


def transcendental(size: float) -> Cost:
    return Cost(CALL + TRANSCENDENTAL_ENTRY * size)


def dense_product(entries: float) -> Cost:
    """Of a matrix and a vector; also a solve with dense factors."""
    return Cost(CALL + entries * (CACHED_ENTRY if entries < CACHE_ENTRIES else STREAMED_ENTRY), entries)


def sparse_product(entries: float, sides: float) -> Cost:
    """Of a matrix and a vector; also a solve with sparse factors. `sides` is the rows and the columns together."""
    return Cost(SPARSE_CALL + SPARSE_ENTRY * entries + 2 * VECTOR_ENTRY * sides, entries)


def stencil_product(entries: float, calls: float = 20) -> Cost:
    """A product that is a sum of shifted views of the vector."""
    return Cost(calls * CALL + STREAMED_ENTRY * entries, entries)


def compiled(entries: float, vector_entries: float = 0) -> Cost:
    """One call of a compiled kernel, which reads `entries` of the caller's matrices and `vector_entries` besides."""
    return Cost(CALL + SPARSE_ENTRY * entries + VECTOR_ENTRY * vector_entries, entries)


def streamed(entries: float, vector_entries: float = 0) -> Cost:
    """As `compiled`, for a kernel whose loops run over neighbours in memory, several entries at a time."""
    return Cost(CALL + CACHED_ENTRY * (entries + vector_entries), entries)


def matrix_product(rows: float, inner: float, cols: float) -> Cost:
    """Of two dense matrices."""
    multiplications = rows * inner * cols
    return Cost(CALL + BLOCKED_MULTIPLICATION * multiplications + VECTOR_ENTRY * inner * (rows + cols), multiplications)


def sparse_assembly(entries: float, matrices: float = 1) -> Cost:
    """Building, slicing or reordering sparse matrices with this many entries in all."""
    return Cost(matrices * SPARSE_SET_UP + ASSEMBLED_ENTRY * entries)


def has_dense_gram(op: Shaped) -> bool:
    """Whether a sparse matrix's Gram matrix is so full that a compiled pass into a dense one is the quicker way."""
    return op.stored**2 >= max(op.cols**2, FEWEST_COMPILED) * max(op.rows, 1)


def gram(op: Shaped) -> Cost:
    """Aᵀ diag(w) A. The rows of a sparse matrix are taken to be equally full."""
    if not op.sparse:
        return matrix_product(op.cols, op.rows, op.cols) + vector_ops(2, op.stored)
    multiplications = op.stored**2 / max(op.rows, 1)
    if has_dense_gram(op):
        return compiled(multiplications / 2) + vector_ops(20) + vector_ops(3, op.cols**2)
    return sparse_assembly(multiplications) + Cost(data=multiplications)


def dense_factorisation(order: float, *, definite: bool = False) -> Cost:
    """LU, or Cholesky's for a definite matrix."""
    multiplications = order**3 / (6 if definite else 3)
    price = LAPACK_SET_UP + FACTORED_ENTRY * order**2 / (2 if definite else 1)
    return Cost(price + BLOCKED_MULTIPLICATION * multiplications, multiplications, 1)


def eigenvalues(order: float) -> Cost:
    """Of a dense symmetric matrix. Half of the reduction to a tridiagonal one is products with vectors."""
    return 2 * dense_factorisation(order) + Cost(CACHED_ENTRY * order**3 / 3, 0, -1)


def sparse_factorisation(order: float, factor_entries: float) -> Cost:
    """The factors' columns are taken to be equally full."""
    multiplications = factor_entries**2 / max(order, 1)
    price = SPARSE_SET_UP + 3 * FACTORED_ENTRY * factor_entries + SUPERNODAL_MULTIPLICATION * multiplications
    return Cost(price, multiplications / 4, 1)


def engine(iterations: float, entries: float, factorisations: float = 0) -> Cost:
    """One run of an outside engine on a problem of this many entries.

    Its arithmetic cannot be seen, so each iteration stands for a product with the data and one with its transpose.
    """
    price = ENGINE_SET_UP + 10 * ASSEMBLED_ENTRY * entries + iterations * (CALL + 4 * SPARSE_ENTRY * entries)
    return Cost(price + factorisations * 5 * ASSEMBLED_ENTRY * entries, 2 * iterations * entries, factorisations)


def simplex(pivots: float, entries: float, density: float) -> Cost:
    """A run of HiGHS. A pivot reads a fraction of a sparse matrix, and solves with full factors of a dense one."""
    each = PIVOT + entries * SPARSE_ENTRY * (0.25 + 3.5 * density)
    return Cost(ENGINE_SET_UP + 10 * ASSEMBLED_ENTRY * entries + pivots * each, 2 * pivots * entries)


def newton_steps(steps: float, entries: float, multiplications: float = 0) -> Cost:
    """A run of PIQP, where the fill adds this many multiplications to each factorisation."""
    each = 2 * ASSEMBLED_ENTRY * entries + SIMPLICIAL_MULTIPLICATION * multiplications
    return Cost(ENGINE_SET_UP + steps * each, 2 * steps * entries, steps)
