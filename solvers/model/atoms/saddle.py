"""Atoms that are convex in their first argument and concave in their second. Negating one swaps the players."""

from dataclasses import replace
from math import prod

import numpy as np

from saddled.solvers.model import algebra, shapes
from saddled.solvers.model.atoms.base import atom, entrywise
from saddled.solvers.model.atoms.entrywise import DOWN, EVEN, NONE, UP, exp, inv_pos, log, log1p, sqrt, square
from saddled.solvers.model.atoms.reducing import log_sum_exp, norm, quad_form, quad_form_shape
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.form import Constraint, Product
from saddled.solvers.model.function import Function
from saddled.solvers.model.shapes import Shape, spoken
from saddled.solvers.model.site import Site
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.spec.place import Misuse

SQUARE_OVER = Function(
    "a square over a variable",
    1,
    (EVEN, DOWN),
    lambda x, y: x * x / y,
    lambda cones, t, x, y: cones.rotated(t, y, x[:, None]),
    floor=0,
    nonnegative=(1,),
)


def _paired(first: Shape, second: Shape) -> Shape:
    if prod(first) != prod(second):
        raise Misuse(f"the shapes do not match: {spoken(first)} and {spoken(second)} need as many entries")
    return ()


def _aligned(first: Affine, second: Affine) -> tuple[Affine, Affine]:
    """As vectors. Matrices of different shapes are paired by columns."""
    return (first.flat, second.flat) if first.shape == second.shape else (first.T.flat, second.T.flat)


def _coupled(site: Site, function: Function, convex: Affine, concave: Affine) -> Affine:
    if len(convex.players) != 1 or len(concave.players) != 1 or convex.players == concave.players:
        raise Misuse("a saddle atom needs one argument from each player, or a constant one")
    return site.call(function, convex, concave)


@atom(_paired)
def inner(site: Site, a: Affine, b: Affine) -> Affine:
    return site.matmul(*_aligned(a, b))


@atom(_paired)
def saddle_inner(site: Site, F: Affine, G: Affine) -> Affine:
    F, G = _aligned(F, G)
    found = site.matmul(F, G)
    if not (F.is_affine and G.is_affine):
        site.require(-G, "<=")
        for node in found.terms if not (F.is_constant or G.is_constant) else ():
            assert isinstance(node, Product)
            node.right_is_weight = True
    return found


def _log_sum_exp_products(site: Site, F: Affine, G: Affine) -> Affine:
    """log s is the least s·exp(−u) + u − 1."""
    u = site.new((), F)
    return site.matmul(exp(site, F - u), G) + u - 1.0


WEIGHTED_LOG_SUM_EXP = Function(
    "weighted_log_sum_exp",
    None,
    (UP, UP),
    lambda F, G: np.logaddexp.reduce(F + np.log(G)),
    None,
    "whole",
    nonnegative=(1,),
    as_products=_log_sum_exp_products,
)


@atom(_paired)
def weighted_log_sum_exp(site: Site, F: Affine, G: Affine) -> Affine:
    F, G = _aligned(F, G)
    if not (F.is_constant or G.is_constant):
        return _coupled(site, WEIGHTED_LOG_SUM_EXP, F, G)
    site.require(-G, "<=")
    if not G.is_constant:
        top = float(F.array.max())
        return log(site, site.matmul(exp(site, F - top), G)) + top
    if not (used := np.flatnonzero(G.array)).size:
        raise Misuse("the weights are all 0")
    return log_sum_exp(site, F[used] + np.log(G.array[used]))


def _norm2_products(site: Site, F: Affine, G: Affine) -> Affine:
    """√s is the least (s / t + t) / 2."""
    t = site.new((), F)
    return (site.matmul(site.call(SQUARE_OVER, F, t), G) + t) * 0.5


WEIGHTED_NORM2 = Function(
    "weighted_norm2",
    None,
    (EVEN, UP),
    lambda F, G: np.sqrt(G @ (F * F)),
    None,
    "whole",
    nonnegative=(1,),
    as_products=_norm2_products,
)


@atom(_paired)
def weighted_norm2(site: Site, F: Affine, G: Affine) -> Affine:
    F, G = _aligned(F, G)
    if not (F.is_constant or G.is_constant):
        return _coupled(site, WEIGHTED_NORM2, F, G)
    site.require(-G, "<=")
    return norm(site, F * np.sqrt(G.array)) if G.is_constant else sqrt(site, site.matmul(square(site, F), G))


def _quad_form_products(site: Site, x: Affine, Y: Affine) -> Affine:
    """xᵀYx is the least ⟨X, Y⟩ over X ≽ xxᵀ."""
    X = site.new(Y.shape, x, symmetric=True)
    bordered = algebra.blocks([[X, x[:, None]], [x[None, :], Affine((1, 1), {}, 1.0)]])
    site.findings.constraints.append(Constraint(-bordered, "<<", site.place))
    return site.multiply(X, Y).sum()


SADDLE_QUAD_FORM = Function(
    "saddle_quad_form",
    None,
    (NONE,),
    lambda x, Y: x @ Y @ x,
    None,
    "whole",
    floor=0,
    semidefinite=1,
    as_products=_quad_form_products,
)


@atom(quad_form_shape)
def saddle_quad_form(site: Site, x: Affine, Y: Affine) -> Affine:
    x, Y = x.flat, Y.reshaped((x.size, x.size))
    if not (x.is_constant or Y.is_constant):
        return _coupled(site, SADDLE_QUAD_FORM, x, Y)
    if Y.is_constant:
        return quad_form(site, x, site.semidefinite(Y))
    site.require_semidefinite(Y)
    return quad_form(site, x, Y)


def _quasidef_shape(x: Shape, y: Shape, P: Shape, Q: Shape, S: Shape) -> Shape:
    quad_form_shape(x, P)
    quad_form_shape(y, Q)
    if prod(S) != prod(x) * prod(y) or (len(S) == 2 and (prod(x), prod(y)) != S):
        raise Misuse(f"the shapes do not match: S must be {spoken((prod(x), prod(y)))}, not {spoken(S)}")
    return ()


@atom(_quasidef_shape)
def quasidef_quad_form(site: Site, x: Affine, y: Affine, P: Affine, Q: Affine, S: Affine) -> Affine:
    if not S.is_constant:
        raise Misuse("S must be constant")
    across = site.matmul(x.flat, site.matmul(S.reshaped((x.size, y.size)), y.flat))
    return quad_form(site, x, P) + quad_form(site, y, Q) + 2 * across


def _capacity_products(site: Site, N: Affine, S: Affine) -> Affine:
    """log(1 + S/N) is the least aS + g² − 1 − 2 log g over g² ≤ aN: the tangents in S, whose slope a is at most 1/N."""
    a, g = site.new(N.shape, N), site.new(N.shape, N)
    site.require(site.call(SQUARE_OVER, g, a) - N, "<=")
    return site.matmul(a, S) + (square(site, g) - 2 * log(site, g) - 1.0).sum()


def _capacity(N: Vec, S: Vec) -> float:
    return float(np.log1p(S / N).sum())


GAUSSIAN_CAPACITY = Function(
    "gaussian_capacity",
    None,
    (DOWN, UP),
    _capacity,
    None,
    "whole",
    floor=0,
    nonnegative=(0, 1),
    as_products=_capacity_products,
)


LOG1P_RATIO = replace(
    GAUSSIAN_CAPACITY,
    name="log1p_ratio",
    value=lambda N, S: np.log1p(S / N),
    layout="entrywise",
    summed=GAUSSIAN_CAPACITY,
)


@atom(entrywise)
def log1p_ratio(site: Site, N: Affine, S: Affine) -> Affine:
    if not (N.is_constant or S.is_constant):
        return _coupled(site, LOG1P_RATIO, N, S)
    site.require(-N, "<=")
    site.require(-S, "<=")
    site = replace(site, implied=None)  # the domains below follow from those above
    if N.is_constant:
        return log1p(site, S * inv_pos(site, N))
    return -log1p(site, -S * inv_pos(site, N + S))


@atom(lambda N, S: shapes.broadcast(N, S)[:0])
def gaussian_capacity(site: Site, N: Affine, S: Affine) -> Affine:
    return log1p_ratio(site, N, S).sum()
