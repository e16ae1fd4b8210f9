"""Atoms that make one number of many entries: of all, or of those along an axis."""

from math import prod

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model import algebra, shapes
from saddled.solvers.model.atoms.affine import diff
from saddled.solvers.model.atoms.base import atom, reduced, scalar
from saddled.solvers.model.atoms.entrywise import DOWN, EVEN, NONE, UP, abs_, square
from saddled.solvers.model.atoms.matrix import normNuc, sigma_max
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.function import Cones, Function
from saddled.solvers.model.roots import root
from saddled.solvers.model.shapes import Shape, spoken
from saddled.solvers.model.site import Site
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.spec.place import Misuse

MAX = Function(
    "max", 1, (UP,), lambda x: x.max(axis=1), lambda cones, t, x: cones.nonnegative(t[:, None] - x), "grouped"
)


@atom(reduced)
def max_(site: Site, x: Affine, axis: int | None = None) -> Affine:
    return site.call(MAX, x, axis=axis)


@atom(reduced)
def min_(site: Site, x: Affine, axis: int | None = None) -> Affine:
    return -site.call(MAX, -x, axis=axis)


def _log_sum_exp_graph(cones: Cones, t: Affine, x: Affine) -> None:
    shares = cones.new(x.shape)
    cones.exponential((x - t[:, None]).flat, 1.0, shares.flat)
    cones.nonnegative(1.0 - shares.sum(1))


LOG_SUM_EXP = Function("log_sum_exp", 1, (UP,), lambda x: np.logaddexp.reduce(x, 1), _log_sum_exp_graph, "grouped")


@atom(reduced)
def log_sum_exp(site: Site, x: Affine, axis: int | None = None) -> Affine:
    return site.call(LOG_SUM_EXP, x, axis=axis)


@atom(reduced)
def norm1(site: Site, x: Affine, axis: int | None = None) -> Affine:
    return abs_(site, x).sum(axis)


@atom(reduced)
def norm_inf(site: Site, x: Affine, axis: int | None = None) -> Affine:
    return max_(site, abs_(site, x), axis)


def _norm(x: Vec, p: float) -> Vec:
    x = np.abs(x)
    unit = x.max(axis=1) if p > 0 else x.min(axis=1)  # so that no power overflows
    usable = (unit > 0) & (unit < np.inf)
    found: Vec = np.where(usable, unit * np.linalg.norm(x / np.where(usable, unit, 1.0)[:, None], p, axis=1), unit)
    return found


def _norm_graph(cones: Cones, t: Affine, x: Affine, p: float) -> None:
    if p == 2:
        cones.second_order(t, x)
        return
    shares, each = cones.new(x.shape), t[:, None].broadcast(x.shape).flat
    cones.zero(shares.sum(1) - t)
    if p > 1:
        cones.power(shares.flat, each, x.flat, 1 / p)
    elif p > 0:
        cones.power(x.flat, each, shares.flat, p)
    else:
        cones.power(shares.flat, x.flat, each, 1 / (1 - p))


NORM = Function("norm", 1, (EVEN,), _norm, _norm_graph, "grouped", floor=0)
CONCAVE_NORM = Function("concave norm", -1, (UP,), _norm, _norm_graph, "grouped", floor=0, nonnegative=(0,))


def _norm_shape(x: Shape, p: float | str, axis: int | None) -> Shape:
    if p == 0 or (p == "nuc" and axis is not None):
        raise Misuse("p cannot be 0, which is not convex, and 'nuc' takes no axis")
    if len(x) == 2 and axis is None and p not in (1, 2, "inf", "fro", "nuc") and 1 not in x:
        raise Misuse("for a matrix without an axis p is 1, 2, 'inf', 'fro' or 'nuc'; norm(vec(X), p) is entrywise")
    return shapes.reduced(x, axis)


@atom(_norm_shape)
def norm(site: Site, x: Affine, p: float | str = 2, axis: int | None = None) -> Affine:
    if len(x.shape) == 2 and axis is None and p in (1, 2, "inf", "nuc"):
        if p in (1, "inf"):
            return max_(site, norm1(site, x, 0 if p == 1 else 1))
        return sigma_max(site, x) if p == 2 else normNuc(site, x)
    if p in (1, "inf"):
        return (norm1 if p == 1 else norm_inf)(site, x, axis)
    order = 2.0 if isinstance(p, str) else float(p)
    return site.call(NORM if order > 1 else CONCAVE_NORM, x, p=order, axis=axis)


@atom(scalar)
def sum_squares(site: Site, x: Affine) -> Affine:
    return square(site, x).sum()


def _quad_form_graph(cones: Cones, t: Affine, x: Affine, P: Mat) -> None:
    cones.rotated(t, 1.0, algebra.matmul(Affine.of(root(P)), x)[None, :])


def _quad_form_terms(x: Vec, P: Mat) -> float:
    return float(np.abs(x) @ (abs(P) @ np.abs(x)))


QUAD_FORM = Function(
    "quad_form", 1, (NONE,), lambda x, P: x @ (P @ x), _quad_form_graph, "whole", floor=0, terms=_quad_form_terms
)


def quad_form_shape(x: Shape, P: Shape) -> Shape:
    if prod(x) != max(x, default=1) or ((prod(x),) * 2 != P and not prod(x) == prod(P) == 1):
        raise Misuse(
            f"the shapes do not match: a vector of n and an n by n matrix are needed, not {spoken(x)} and {spoken(P)}"
        )
    return ()


@atom(quad_form_shape)
def quad_form(site: Site, x: Affine, P: Affine) -> Affine:
    x, P = x.flat, P.reshaped((x.size, x.size))
    if x.is_constant:
        return algebra.matmul(algebra.matmul(x, P), x)
    if not P.is_constant:
        raise Misuse("one argument must be constant. If the matrix is the other player's, write saddle_quad_form")
    matrix = P.matrix
    diagonal = matrix.diagonal()
    if (matrix.count_nonzero() if sp.issparse(matrix) else np.count_nonzero(matrix)) == np.count_nonzero(diagonal):
        return (square(site, x) * Affine.of(diagonal)).sum()
    sign = 1.0 if diagonal.sum() >= 0 else -1.0
    return site.call(QUAD_FORM, x, P=site.semidefinite(P * sign).matrix) * sign


def _quad_over_lin_graph(cones: Cones, t: Affine, x: Affine, y: Affine) -> None:
    cones.rotated(t, y, x.reshaped((1, x.size)))


QUAD_OVER_LIN = Function(
    "quad_over_lin",
    1,
    (EVEN, DOWN),
    lambda x, y: np.sum(x * x) / y,
    _quad_over_lin_graph,
    "whole",
    floor=0,
    nonnegative=(1,),
)


def _quad_over_lin_shape(x: Shape, y: Shape) -> Shape:
    if prod(y) != 1:
        raise Misuse(f"the second argument must be a scalar, not {spoken(y)}")
    return ()


@atom(_quad_over_lin_shape)
def quad_over_lin(site: Site, x: Affine, y: Affine) -> Affine:
    if y.is_constant and (divisor := float(y.array.sum())) > 0:
        return sum_squares(site, x) * (1 / divisor)
    return site.call(QUAD_OVER_LIN, x, y.reshaped(()))


def _sum_largest(x: Vec, k: float) -> float:
    weights = np.minimum(k - np.arange(np.ceil(k)), 1)
    return float(weights @ np.sort(x)[::-1][: weights.size])


def _sum_largest_graph(cones: Cones, t: Affine, x: Affine, k: float) -> None:
    level, excess = cones.new(()), cones.new(x.shape)
    cones.nonnegative(excess)
    cones.nonnegative(excess + level - x)
    cones.nonnegative(t - k * level - excess.sum())


SUM_LARGEST = Function("sum_largest", 1, (UP,), _sum_largest, _sum_largest_graph, "whole")


@atom(scalar)
def sum_largest(site: Site, x: Affine, k: float) -> Affine:
    if k <= 0:
        raise Misuse("k must be above 0")
    return x.sum() if k >= x.size else site.call(SUM_LARGEST, x.flat, k=float(k))


def _geo_mean_graph(cones: Cones, t: Affine, x: Affine) -> None:
    """A tree of means of two, whose leaves are filled up with t to a power of 2."""
    spare = max(2, 1 << (x.size - 1).bit_length()) - x.size
    level = algebra.joined([x, t.broadcast((spare,))]) if spare else x
    while level.size > 1:
        means = cones.new((level.size // 2,)) if level.size > 2 else t.flat
        cones.rotated(level[::2], level[1::2], means[:, None])
        level = means


GEO_MEAN = Function(
    "geo_mean", -1, (UP,), lambda x: np.exp(np.log(x).mean()), _geo_mean_graph, "whole", floor=0, nonnegative=(0,)
)


@atom(scalar)
def geo_mean(site: Site, x: Affine) -> Affine:
    return site.call(GEO_MEAN, x.flat)


def _tv_shape(x: Shape) -> Shape:
    if prod(x) < 2:
        raise Misuse("total variation needs at least two entries")
    return ()


@atom(_tv_shape)
def tv(site: Site, x: Affine) -> Affine:
    if x.size == max(x.shape):
        return norm1(site, diff(site, x.flat))
    corner = x[:-1, :-1]
    steps = algebra.stacked([(x[1:, :-1] - corner).flat, (x[:-1, 1:] - corner).flat], 0)
    return norm(site, steps, 2, 0).sum()
