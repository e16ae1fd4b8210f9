"""Proved facts about eigenvalues and singular values. A factorisation only suggests; its error is bounded."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import issymmetric, lapack
from scipy.sparse.linalg import splu

from saddled.solvers.check.balls import EPS, SAFE, UNIT, Array, Ball

DENSE_ORDER = 200
"""A sparse matrix up to this order is factored as a dense one."""


def symmetric(matrix: Ball) -> Ball:
    """The symmetric part. A ball whose error is a share of its entries has it already if they are symmetric."""
    mid, is_plain = matrix.mid, matrix.rad is None and matrix.terms is None and matrix.low is None
    if is_plain and (not (mid != mid.T).sum() if matrix.is_sparse else issymmetric(mid)):
        return matrix
    if matrix.is_exact and not (matrix.precise or matrix.is_sparse):
        return Ball((mid + mid.T) * 0.5, rel=UNIT)
    return (matrix + matrix.T).scaled(0.5)


def _norm(matrix: Ball) -> float:
    """At least the spectral norm."""
    sizes = abs(matrix.mid) + matrix.error
    return float(min(np.linalg.norm(sizes), np.sqrt(sizes.sum(0).max() * sizes.sum(1).max())) * SAFE)


def _enclosed(matrix: Ball, left: Array, values: Array, right: Array) -> Ball:
    """By Weyl's and Ostrowski's theorems, for factors that are nearly orthogonal."""
    sides = (left,) if right is left else (left, right)
    skew = max(_norm(Ball(side.T) @ Ball(side) - Ball(np.eye(values.size))) for side in sides)
    miss = _norm((Ball(left) * Ball(values)) @ Ball(right.T) - Ball(matrix.mid, np.asarray(matrix.error)))
    return Ball(values, miss + abs(values) * (skew if skew < 0.5 else np.inf))


def eigenvalues(matrix: Ball) -> Ball:
    """Of the symmetric part, ascending."""
    matrix = symmetric(matrix)
    values, vectors = np.linalg.eigh(matrix.mid)
    return _enclosed(matrix, vectors, values, vectors)


def singular_values(matrix: Ball) -> Ball:
    """Descending."""
    left, values, right = np.linalg.svd(matrix.mid, full_matrices=False)
    return _enclosed(matrix, left, values, right.T)


def rounding_of(order: int) -> float:
    """The share of its diagonal within which a factorisation cannot tell whether a matrix is semidefinite."""
    return 4 * (order + 2) ** 2 * EPS


def exceeds(matrix: Ball, share: float) -> bool:
    """Whether the symmetric part, less this share of its diagonal, is proved semidefinite. Shares may be negative."""
    matrix = symmetric(Ball(matrix.mid) if matrix.is_exact else matrix.plain())
    mid, diagonal = matrix.mid, matrix.mid.diagonal()
    if not (used := diagonal > 0).all():
        if (abs(mid) + matrix.error)[~used].sum() != 0:
            return False
        matrix, diagonal = matrix[used][:, used], diagonal[used]
    if not (order := diagonal.size):
        return True
    matrix, scale = matrix.dense() if order <= DENSE_ORDER else matrix, 1 / np.sqrt(diagonal)
    most = float(((abs(matrix.mid) @ scale) * scale).max()) * (1 + (order + 4) * EPS)
    blur = 0.0 if matrix.is_exact else ((matrix.error @ scale) * scale).max()
    share += float(blur + 4 * EPS * most) * SAFE
    if most <= 2 - share - 8 * EPS:  # diagonally dominant
        return True
    if sp.issparse(unit := matrix.mid * scale * scale[:, None]):
        return _sparse_exceeds(sp.csc_array(unit), share)
    unit.flat[:: order + 1] -= share + (order + 2) ** 2 * EPS  # Demmel's bound on the backward error
    root, failed = lapack.dpotrf(unit.T, lower=True, clean=False, overwrite_a=True)
    return not failed and bool(np.isfinite(root[-1, -1]))


def _sparse_exceeds(unit: Array, share: float) -> bool:
    """It is L D Lᵀ with D positive, plus a remainder that is diagonally dominant."""
    order = unit.shape[0]
    margin = min(rounding_of(order) / 4, abs(share) / 2)
    shifted = sp.csc_array(unit - (share + margin) * sp.eye_array(order))
    try:
        found = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    if not ((pivots := found.U.diagonal()) > 0).all():
        return False
    root, back = Ball(sp.csr_array(found.L * np.sqrt(pivots))), np.argsort(found.perm_c)
    miss = root @ root.T - Ball(sp.csr_array(shifted[back][:, back]))
    return bool(((abs(miss.mid) + miss.error) @ np.ones(order)).max() * SAFE + 4 * EPS <= margin)
