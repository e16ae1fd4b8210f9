"""Atoms that act on each entry by itself."""

from functools import reduce

import numpy as np
from scipy import special

from saddled.solvers.model.atoms.base import atom, entrywise
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.function import Cones, Function, Slope
from saddled.solvers.model.site import Site
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.spec.place import Misuse

UP, DOWN, EVEN, NONE = Slope.UP, Slope.DOWN, Slope.EVEN, Slope.NONE


def _maximum_graph(cones: Cones, t: Affine, *args: Affine) -> None:
    for arg in args:
        cones.nonnegative(t - arg)


ABS = Function("abs", 1, (EVEN,), np.abs, lambda cones, t, x: _maximum_graph(cones, t, x, -x), floor=0)
MAXIMUM = Function("maximum", 1, (UP,), lambda *args: reduce(np.maximum, args), _maximum_graph)


@atom(entrywise)
def abs_(site: Site, x: Affine) -> Affine:
    return site.call(ABS, x)


@atom(entrywise)
def maximum(site: Site, x: Affine, y: Affine, *more: Affine) -> Affine:
    return site.call(MAXIMUM, x, y, *more)


@atom(entrywise)
def minimum(site: Site, x: Affine, y: Affine, *more: Affine) -> Affine:
    return -site.call(MAXIMUM, *(-arg for arg in (x, y, *more)))


@atom(entrywise)
def pos(site: Site, x: Affine) -> Affine:
    return site.call(MAXIMUM, x, 0.0)


@atom(entrywise)
def neg(site: Site, x: Affine) -> Affine:
    return site.call(MAXIMUM, -x, 0.0)


def _power_graph(cones: Cones, t: Affine, x: Affine, p: float) -> None:
    if p > 1:
        cones.power(t, 1.0, x, 1 / p)
        if p not in EVEN_POWERS:
            cones.nonnegative(x)
    elif p > 0:
        cones.power(x, 1.0, t, p)
    else:
        cones.power(t, x, 1.0, 1 / (1 - p))


def _power(x: Vec, p: float) -> Vec:
    return np.asarray(np.power(x, p))


EVEN_POWERS = (2, 4, 8, 16)
"""Those whose domain is the whole line."""
SQUARE = Function("square", 1, (EVEN,), np.square, lambda cones, t, x: cones.rotated(t, 1.0, x[:, None]), floor=0)
EVEN_POWER = Function("power", 1, (EVEN,), _power, _power_graph, floor=0)
HIGH_POWER = Function("power", 1, (UP,), _power, _power_graph, floor=0, nonnegative=(0,))
ROOT = Function("power", -1, (UP,), _power, _power_graph, floor=0, nonnegative=(0,))
NEGATIVE_POWER = Function("power", 1, (DOWN,), _power, _power_graph, floor=0, nonnegative=(0,))


@atom(entrywise)
def power(site: Site, x: Affine, p: float) -> Affine:
    if isinstance(p, str):
        raise Misuse("the exponent must be a number")
    if x.is_constant:
        return Affine.of(np.power(x.array, p))
    if p in (0, 1):
        return x if p else Affine(x.shape, {}, 1.0)
    if p == 2:
        return site.call(SQUARE, x)
    return site.call(
        EVEN_POWER if p in EVEN_POWERS else HIGH_POWER if p > 1 else ROOT if p > 0 else NEGATIVE_POWER, x, p=p
    )


@atom(entrywise)
def square(site: Site, x: Affine) -> Affine:
    return site.call(SQUARE, x)


@atom(entrywise)
def sqrt(site: Site, x: Affine) -> Affine:
    return site.call(ROOT, x, p=0.5)


@atom(entrywise)
def inv_pos(site: Site, x: Affine) -> Affine:
    return site.call(NEGATIVE_POWER, x, p=-1.0)


EXP = Function("exp", 1, (UP,), np.exp, lambda cones, t, x: cones.exponential(x, 1.0, t), floor=0)
LOG = Function("log", -1, (UP,), np.log, lambda cones, t, x: cones.exponential(t, 1.0, x), nonnegative=(0,))


@atom(entrywise)
def exp(site: Site, x: Affine) -> Affine:
    return site.call(EXP, x)


@atom(entrywise)
def log(site: Site, x: Affine) -> Affine:
    return site.call(LOG, x)


@atom(entrywise)
def log1p(site: Site, x: Affine) -> Affine:
    return Affine.of(np.log1p(x.array)) if x.is_constant else site.call(LOG, x + 1.0)


def _logistic_graph(cones: Cones, t: Affine, x: Affine) -> None:
    share = cones.new(t.shape)
    cones.exponential(x - t, 1.0, share)
    cones.exponential(-t, 1.0, 1.0 - share)


LOGISTIC = Function("logistic", 1, (UP,), lambda x: np.logaddexp(0, x), _logistic_graph, floor=0)


@atom(entrywise)
def logistic(site: Site, x: Affine) -> Affine:
    return site.call(LOGISTIC, x)


def _rel_entr_graph(cones: Cones, t: Affine, x: Affine, y: Affine) -> None:
    cones.exponential(-t, x, y)


def _kl_div_graph(cones: Cones, t: Affine, x: Affine, y: Affine) -> None:
    cones.exponential(y - x - t, x, y)


REL_ENTR = Function("rel_entr", 1, (NONE, DOWN), special.rel_entr, _rel_entr_graph, nonnegative=(0, 1))
KL_DIV = Function("kl_div", 1, (NONE,), special.kl_div, _kl_div_graph, floor=0, nonnegative=(0, 1))


@atom(entrywise)
def rel_entr(site: Site, x: Affine, y: Affine) -> Affine:
    return site.call(REL_ENTR, x, y)


@atom(entrywise)
def entr(site: Site, x: Affine) -> Affine:
    return -site.call(REL_ENTR, x, 1.0)


@atom(entrywise)
def kl_div(site: Site, x: Affine, y: Affine) -> Affine:
    return site.call(KL_DIV, x, y)


def _huber_graph(cones: Cones, t: Affine, x: Affine, M: float) -> None:
    """In units of M, the least s² + 2|x − s| over s."""
    s, excess = cones.new(t.shape), cones.new(t.shape)
    _maximum_graph(cones, excess, x * (1 / M) - s, s - x * (1 / M))
    cones.rotated(t * (1 / M**2) - 2 * excess, 1.0, s[:, None])


HUBER = Function("huber", 1, (EVEN,), lambda x, M: 2 * special.huber(M, x), _huber_graph, floor=0)


@atom(entrywise)
def huber(site: Site, x: Affine, M: float = 1) -> Affine:
    if M < 0:
        raise Misuse("M must not be negative")
    return site.call(HUBER, x, M=float(M)) if M * M else x * 0.0


SIGMOID = Function("sigmoid", None, (UP,), special.expit, None, floor=0)


@atom(entrywise)
def sigmoid(site: Site, x: Affine) -> Affine:
    return site.call(SIGMOID, x)
