"""Atoms of a matrix's eigenvalues or singular values."""

import numpy as np

from saddled.solvers.model import algebra, shapes
from saddled.solvers.model.atoms.base import atom, of_square, scalar
from saddled.solvers.model.atoms.entrywise import NONE, square
from saddled.solvers.model.evaluation import ROUNDING
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.function import Cones, Function
from saddled.solvers.model.shapes import Shape, spoken
from saddled.solvers.model.site import Site
from saddled.solvers.numerics.arrays import EPS, TINY, Vec, full
from saddled.solvers.spec.limits import require_factorisable
from saddled.solvers.spec.place import Misuse


def _lambda_max_graph(cones: Cones, t: Affine, X: Affine) -> None:
    cones.semidefinite(_times_identity(t, X.shape[0]) - X)


def _times_identity(t: Affine, order: int) -> Affine:
    return algebra.diagonal_matrix(t.broadcast((order,)))


LAMBDA_MAX = Function(
    "lambda_max", 1, (NONE,), lambda X: np.linalg.eigvalsh(X + X.T)[-1] / 2, _lambda_max_graph, "whole"
)


@atom(of_square)
def lambda_max(site: Site, X: Affine) -> Affine:
    require_factorisable(X.shape)
    _require_symmetric(site, X)
    return site.call(LAMBDA_MAX, X)


ASYMMETRY = 1e-10
"""How much a constant's mirrored entries may differ, relative to their size: what inverting a matrix leaves. It moves
the values of these atoms by its square only."""


def _require_symmetric(site: Site, X: Affine) -> None:
    """Where the variables cannot make it so, it is refused. Elsewhere it becomes an equation."""
    generator, image, size = np.random.default_rng(0), np.zeros(X.size), np.zeros(X.size)
    for node, op in X.terms.items():
        probe = 1 + generator.random(node.shape)
        probe = full(probe + probe.T if getattr(node, "symmetric", False) else probe, node.size).ravel()
        image, size = image + op.mul(probe), size + op.abs_mul(probe)
    image, size, given = image.reshape(X.shape), size.reshape(X.shape), X.array
    movable = np.abs(image - image.T) > ROUNDING * X.shape[0] * (size + size.T)
    units = np.sqrt(np.abs(given.diagonal()))
    rounding = ASYMMETRY * (np.abs(given) + units * units[:, None]) + X.shape[0] * EPS * np.abs(given).max()
    for i, j in np.argwhere((np.abs(given - given.T) > rounding) & ~movable)[:1]:
        raise Misuse(
            f"the matrix must be symmetric, but its entries [{i}, {j}] and [{j}, {i}] differ by "
            f"{abs(given[i, j] - given[j, i]):g}. The symmetric part of X is (X + X.T) / 2"
        )
    i, j = np.nonzero(np.triu(movable))
    if i.size:
        site.require(X[i, j] - X[j, i], "==")


@atom(of_square)
def lambda_min(site: Site, X: Affine) -> Affine:
    return -lambda_max(site, -X)


def _sigma_max_graph(cones: Cones, t: Affine, X: Affine) -> None:
    m, n = X.shape
    cones.semidefinite(algebra.blocks([[_times_identity(t, m), X], [X.T, _times_identity(t, n)]]))


def _nuclear_graph(cones: Cones, t: Affine, X: Affine) -> None:
    U, V = (cones.new((side, side), symmetric=True) for side in X.shape)
    cones.semidefinite(algebra.blocks([[U, X], [X.T, V]]))
    cones.nonnegative(2 * t - algebra.diagonal_of(U).sum() - algebra.diagonal_of(V).sum())


SIGMA_MAX = Function("sigma_max", 1, (NONE,), lambda X: np.linalg.norm(X, 2), _sigma_max_graph, "whole", floor=0)
NUCLEAR = Function("normNuc", 1, (NONE,), lambda X: np.linalg.norm(X, "nuc"), _nuclear_graph, "whole", floor=0)


def _of_singular_values(site: Site, function: Function, X: Affine) -> Affine:
    from saddled.solvers.model.atoms.reducing import norm  # which hands matrices over to this module

    if X.size == max(X.shape, default=1):
        return norm(site, X.flat)
    require_factorisable(X.shape)
    return site.call(function, X)


@atom(scalar)
def sigma_max(site: Site, X: Affine) -> Affine:
    return _of_singular_values(site, SIGMA_MAX, X)


@atom(scalar)
def normNuc(site: Site, X: Affine) -> Affine:
    return _of_singular_values(site, NUCLEAR, X)


def _spectrum(X: Vec) -> tuple[Vec, Vec, Vec]:
    """Units d, and the eigenvalues and eigenvectors of the symmetric part scaled by them to a unit diagonal."""
    units = np.sqrt(np.maximum(X.diagonal(), TINY))
    values, vectors = np.linalg.eigh((X + X.T) / 2 / units / units[:, None])
    return units, np.maximum(values, EPS), vectors


def _log_det(X: Vec) -> float:
    units, values, _ = _spectrum(X)
    return float(2 * np.log(units).sum() + np.log(values).sum())


def _log_det_graph(cones: Cones, t: Affine, X: Affine) -> None:
    n = X.shape[0]
    factor, logs = cones.new((n, n)) * np.tri(n), cones.new((n,))
    pivots = algebra.diagonal_of(factor)
    cones.semidefinite(algebra.blocks([[X, factor], [factor.T, algebra.diagonal_matrix(pivots)]]))
    cones.exponential(logs, 1.0, pivots)
    cones.nonnegative(logs.sum() - t)


LOG_DET = Function("log_det", -1, (NONE,), _log_det, _log_det_graph, "whole", semidefinite=0)


@atom(of_square)
def log_det(site: Site, X: Affine) -> Affine:
    require_factorisable(X.shape)
    if X.is_constant:
        _require_definite(X)
    return site.call(LOG_DET, X)


def _require_definite(P: Affine) -> None:
    if _spectrum(P.array)[1][0] <= P.shape[0] * EPS or P.array.diagonal().min() <= 0:
        raise Misuse("the constant matrix is not positive definite")


def _whitening(P: Vec) -> Vec:
    """A matrix W for which WᵀW is the inverse of P."""
    units, values, vectors = _spectrum(P)
    return np.asarray(vectors.T / units / np.sqrt(values)[:, None])


def _matrix_frac_graph(cones: Cones, t: Affine, x: Affine, P: Affine) -> None:
    bound = cones.new((x.shape[1],) * 2, symmetric=True)
    cones.semidefinite(algebra.blocks([[P, x], [x.T, bound]]))
    cones.nonnegative(t - algebra.diagonal_of(bound).sum())


MATRIX_FRAC = Function(
    "matrix_frac",
    1,
    (NONE,),
    lambda x, P: np.sum((_whitening(P) @ x) ** 2),
    _matrix_frac_graph,
    "whole",
    floor=0,
    semidefinite=1,
)


def _matrix_frac_shape(x: Shape, P: Shape) -> Shape:
    if (*x, 1)[0] != shapes.square(P):
        raise Misuse(f"the shapes do not match: {spoken(x)} and {spoken(P)} need as many rows")
    return ()


@atom(_matrix_frac_shape)
def matrix_frac(site: Site, x: Affine, P: Affine) -> Affine:
    require_factorisable(P.shape)
    _require_symmetric(site, P)
    x = x.reshaped((P.shape[0], x.size // P.shape[0]))
    if not P.is_constant:
        return site.call(MATRIX_FRAC, x, P)
    _require_definite(P)
    return square(site, algebra.matmul(Affine.of(_whitening(P.array)), x)).sum()
