"""Eigenvalues: estimated by Lanczos steps for step sizes, proved by factorisation for certificates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Mat, Spread, Vec, largest, norm
from saddled.solvers.numerics.work import charge

OVERSHOOT = 1.02
"""Lanczos steps stop a little short of the largest eigenvalue, so an estimate is raised by this factor."""
FEWEST_STEPS, MOST_STEPS = 6, 60
"""Fewer can pause on a plateau; more gain little, since the vectors are not kept orthogonal."""
SETTLED = 3e-3
"""A step that raises the estimate by less than this share leaves it well within the overshoot."""
OFF_CENTRE = 0.45
"""The start is uniform in [0, 1] less this, so it has a part along the all-ones vector, which often leads."""
SAFE_SQUARE = 1e140
"""Between this and its inverse, the squares in a length neither overflow nor vanish."""
INVARIANT = 1e-10
"""A new direction this short beside the eigenvalues means that the steps span an invariant subspace."""
EVEN_DIAGONAL = 100
"""Within this ratio one number serves as the modulus of all coordinates."""
TRIED_SHARES = (0.95, 0.5, 0.05)
"""Of the estimated modulus. Each costs a factorisation, and the first nearly always holds."""
Solve = Callable[[Vec], Vec]
DENSE_LIMIT = 1500
"""A sparse matrix up to this order is factored as a dense one, unless its rows are short."""
SHORT_ROW, SHORT_LIMIT = 10, 250
"""With at most so many entries a row the factors stay sparse, which pays from about this order."""


def ritz_range(
    apply: Callable[[Vec], Vec],
    size: int,
    *,
    fewest: int = FEWEST_STEPS,
    most: int = MOST_STEPS,
    settled: float = SETTLED,
) -> tuple[float, float]:
    """The extreme Ritz values of a symmetric map. They lie within its spectrum and approach its ends.

    The start is pseudo-random: a fixed vector such as all ones can be orthogonal to the largest eigenvector.
    """
    v = np.random.default_rng(0).random(size) - OFF_CENTRE
    v /= norm(v)
    previous, beta = v, 0.0
    steps = min(most, size)
    tridiagonal = np.zeros((steps + 1, steps + 1))
    low = high = reach = 0.0
    for k in range(steps):
        w = apply(v) - beta * previous
        tridiagonal[k, k] = alpha = float(w @ v)
        w -= alpha * v
        beta = norm(w)
        if not 1 / SAFE_SQUARE < beta < SAFE_SQUARE and (scale := largest(w)) > 0:
            beta = scale * norm(w / scale)
        tridiagonal[k + 1, k] = beta
        if not np.isfinite(beta):
            return -np.inf, np.inf
        exhausted = beta <= INVARIANT * max(abs(alpha), reach) or k == steps - 1
        if exhausted or k + 2 >= fewest:
            values = np.linalg.eigvalsh(tridiagonal[: k + 1, : k + 1])
            low, high, before = float(values[0]), float(values[-1]), reach
            reach = max(high, -low)
            if exhausted or reach - before <= settled * reach:
                break
        previous, v = v, w / beta
    return low, high


def _stays_sparse(matrix: Mat) -> bool:
    size = matrix.shape[0]
    return bool(sp.issparse(matrix) and size > (SHORT_LIMIT if matrix.nnz <= SHORT_ROW * size else DENSE_LIMIT))


def cholesky(matrix: Mat, shift: Spread = 0.0) -> Solve | None:
    """A solver for matrix + diag(shift), or None if that is not positive definite in floating point."""
    size = matrix.shape[0]
    if _stays_sparse(matrix):
        shifted = sp.csc_array(matrix + sp.diags_array(np.broadcast_to(shift, size)))
        try:
            lu = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        charge(cost.sparse_factorisation(size, lu.nnz))

        def solve(b: Vec) -> Vec:
            charge(cost.sparse_product(lu.nnz, size) * (b.size // size))
            return np.asarray(lu.solve(b))

        return solve if np.array_equal(lu.perm_r, lu.perm_c) and lu.U.diagonal().min() > 0 else None
    work = matrix.toarray() if sp.issparse(matrix) else np.array(matrix, order="C")
    work.flat[:: size + 1] += shift
    charge(cost.dense_factorisation(size, definite=True))
    factor, failed = lapack.dpotrf(work.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return None

    def substitute(b: Vec) -> Vec:
        charge(cost.dense_product(size * b.size))
        if b.ndim == 1:  # twice as fast as dpotrs on one vector
            return np.asarray(blas.dtrsv(factor, blas.dtrsv(factor, b, lower=1), lower=1, trans=1))
        return np.asarray(lapack.dpotrs(factor, b, lower=True)[0])

    return substitute


def dominance(matrix: Mat) -> Vec:
    """How far each diagonal entry exceeds the rest of its row. The matrix is at least the diagonal matrix of these."""
    diagonal = matrix.diagonal()
    margin: Vec = diagonal + np.abs(diagonal) - abs(matrix).sum(axis=1)
    return margin


@dataclass(frozen=True)
class Modulus:
    """The strong convexity of a quadratic form."""

    proved: Spread = 0.0
    """The form is at least Σ provedᵢ zᵢ²."""
    estimate: float = 0.0
    """Close to its least eigenvalue. Good for step sizes only."""

    def times(self, weight: float) -> "Modulus":
        return Modulus(weight * self.proved, weight * self.estimate)


def modulus(matrix: Mat, summands: int = 0) -> Modulus:
    """The modulus of a semidefinite matrix whose entries are each a rounded sum of `summands` products.

    Where the diagonal is uneven the proof is of matrix ⪰ θ diag(matrix), which does not depend on the units.
    """
    diagonal, size = matrix.diagonal(), matrix.shape[0]
    support = np.flatnonzero(diagonal > 0)
    if support.size < size:
        outside = np.flatnonzero(diagonal <= 0)
        if not support.size or abs(matrix[outside]).sum() > 0:
            return Modulus()
        proved = np.zeros(size)
        proved[support] = modulus(matrix[support][:, support], summands).proved
        return Modulus(proved)
    solve = cholesky(matrix)
    if solve is None:
        return Modulus()
    estimate = 1 / ritz_range(solve, size)[1]
    even = diagonal.max() <= EVEN_DIAGONAL * diagonal.min()
    metric, root = (1.0, 1.0) if even else (diagonal, np.sqrt(diagonal))
    theta = estimate if even else 1 / ritz_range(lambda v: root * solve(root * v), size)[1]
    rounding = (size + summands + 2) * EPS * float((diagonal / metric).sum())
    for share in TRIED_SHARES:
        if share * theta > 2 * rounding and cholesky(matrix, -share * theta * metric) is not None:
            return Modulus((share * theta - rounding) * metric, share * estimate)
    return Modulus()
