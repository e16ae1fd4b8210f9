"""The convex functions of which all formulas are made. Each has one argument; several are stacked.

`minorant` takes any array as a dual, puts it into the domain of the conjugate f*, and returns it as a slope g with an
upper bound on f*(g). Then f(z) ≥ g·z − f*(g) for every z.
"""

from dataclasses import dataclass, field
from math import prod
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import special

from saddled.solvers.check import spectra
from saddled.solvers.check.balls import EPS, LIBRARY, Array, Ball, clipped, concatenated, image
from saddled.solvers.check.graph import CURVED, PIECEWISE, Refusal

INF = np.inf
Minorant = tuple[Ball, Ball | None]
"""The slope, and its conjugate unless that is 0."""


class Atom:
    name: ClassVar[str]
    bend: int = CURVED
    nonnegative: bool = False
    """Whether no value is below 0."""
    whole: ClassVar[bool] = False
    """Whether it makes one number of a matrix."""
    axis: int | None = None
    """Along which it makes one number of many. None if it acts on each entry, or on the whole."""
    horizon: "Literal['itself', '==', '<=', 'flat'] | Atom" = "itself"
    """Its recession function: itself, another atom, or 0 where the argument is 0, is at most 0, or is anything."""

    def value(self, z: Ball) -> Ball:
        raise NotImplementedError

    def minorant(self, dual: Ball) -> Minorant:
        raise NotImplementedError

    def summed(self, entries: Ball) -> Ball:
        return entries.sum(self.axis) if self.whole or self.axis is not None else entries

    def spread(self, outputs: Ball) -> Ball:
        return outputs if self.axis is None else outputs.map(lambda part: np.expand_dims(part, self.axis or 0))


def _log(z: Ball) -> Ball:
    return image(np.log, z, 0.0)


def _xlogx(z: Ball) -> Ball:
    return image(lambda t: t * np.log(np.maximum(t, 5e-324)), z, 0.0)


def _exp(z: Ball) -> Ball:
    """Up to an error e of 2⁻¹⁰, exp(e) − 1 is below 1.001 e."""
    if z.is_exact or not (error := z.error).max() <= 2.0**-10:
        return image(np.exp, z)
    return Ball(value := np.exp(z.mid), 1.001 * error * value, rel=4 * LIBRARY, precise=z.precise)


def _square(z: Ball) -> Ball:
    if z.is_exact or z.precise:
        return z * z
    error = z.error
    return Ball(z.mid * z.mid, (2 * abs(z.mid) + error) * error, rel=EPS)


def _power(z: Ball, exponent: float, *, rounded: bool = False) -> Ball:
    """Of the positive part. A `rounded` exponent may be off by two roundings."""
    found = image(lambda t: np.power(t, exponent), z, 0.0)
    if rounded and exponent not in (0.5, 2.0, -1.0):
        drift = 4 * EPS * abs(special.xlogy(found.mid, found.mid))
        found.rad = drift if found.rad is None else found.rad + drift
    return found


def _absolute(z: Ball) -> Ball:
    return Ball(abs(z.mid), z.plain().rad, terms=z.terms, rel=z.rel, precise=z.precise)


def _largest(z: Ball, axis: int) -> Ball:
    """Only an entry that may be the largest adds its error."""
    top = z.mid.max(axis)
    if z.is_exact:
        return Ball(top, precise=z.precise)
    rivals = z.upper >= z.lower.max(axis, keepdims=True)
    rad, terms = (np.where(rivals, part, 0.0).max(axis) for part in (z.error, z.size))
    return Ball(top, rad + 0 * z.mid.sum(axis), terms=terms, precise=z.precise)


def _shrunk(dual: Ball, norm: Ball) -> Ball:
    """Into the unit ball of a norm. What the norm's own rounding asks for only widens the result."""
    if (upper := norm.upper).max() <= 1:
        return dual
    return dual * Ball.between((1 - EPS) / np.maximum(upper, 1.0), 1 / np.maximum(norm.mid, 1.0))


@dataclass
class Kink(Atom):
    """max(lower · z, z), which is |z| or the positive part."""

    lower: float
    name, bend, nonnegative = "kink", PIECEWISE, True

    def value(self, z: Ball) -> Ball:
        if self.lower:
            return _absolute(z)
        return Ball(np.maximum(z.mid, 0.0), z.error * (z.upper > 0), terms=z.terms, precise=z.precise)

    def minorant(self, dual: Ball) -> Minorant:
        return clipped(dual, self.lower, 1.0), None


class Square(Atom):
    name, nonnegative, horizon = "square", True, "=="

    def value(self, z: Ball) -> Ball:
        return _square(z)

    def minorant(self, dual: Ball) -> Minorant:
        return dual, (dual * dual).scaled(0.25)


class Power(Atom):
    """zᵖ on z ≥ 0, negated if it is concave; or |z|ᵖ if `even`."""

    name = "power"

    def __init__(self, p: float, *, even: bool = False) -> None:
        self.p, self.even, self.sign = p, even, -1.0 if 0 < p < 1 else 1.0
        self.nonnegative, self.horizon = self.sign > 0, "==" if p > 1 else "flat"

    def value(self, z: Ball) -> Ball:
        return _power(_absolute(z) if self.even else z, self.p).scaled(self.sign)

    def minorant(self, dual: Ball) -> Minorant:
        p = self.p
        dual = dual if p > 1 else clipped(dual, -INF, 0.0)
        ratio = (_absolute(dual) if self.even else dual) * Ball(self.sign * p).reciprocal()
        return dual, _power(ratio, p / (p - 1), rounded=True) * (Ball(p) - Ball(1.0)).scaled(self.sign)


class Exp(Atom):
    name, nonnegative, horizon = "exp", True, "<="

    def value(self, z: Ball) -> Ball:
        return _exp(z)

    def minorant(self, dual: Ball) -> Minorant:
        dual = clipped(dual, 0.0, INF)
        return dual, _xlogx(dual) - dual


class NegativeLog(Atom):
    name, horizon = "log", "flat"

    def value(self, z: Ball) -> Ball:
        return -_log(z)

    def minorant(self, dual: Ball) -> Minorant:
        return dual, Ball(-1.0) - _log(-dual)


class Logistic(Atom):
    name, nonnegative, horizon = "logistic", True, Kink(0.0)

    def value(self, z: Ball) -> Ball:
        found = np.maximum(z.mid, 0.0) + np.log1p(np.exp(-abs(z.mid)))
        return Ball(found, z.error * np.minimum(found * np.exp(z.error), 1.0), rel=3 * LIBRARY, precise=z.precise)

    def minorant(self, dual: Ball) -> Minorant:
        dual = clipped(dual, 0.0, 1.0)
        if dual.low is not None:
            return dual, _xlogx(dual) + _xlogx(Ball(1.0) - dual)
        return dual, Ball(special.xlogy(g := dual.mid, g) + special.xlog1py(1 - g, -g), rel=3 * LIBRARY)


class Entropy(Atom):
    """z ln z."""

    name, horizon = "entropy", "=="

    def value(self, z: Ball) -> Ball:
        return _xlogx(z)

    def minorant(self, dual: Ball) -> Minorant:
        return dual, _exp(dual - Ball(1.0))


class Huber(Atom):
    """z² up to |z| = M, and linear beyond, over 2M."""

    name, nonnegative, horizon = "huber", True, Kink(-1.0)

    def __init__(self, M: float) -> None:
        self.M = M

    def value(self, z: Ball) -> Ball:
        size = abs(z.mid)
        within = np.minimum(size, self.M)
        slope = np.minimum((size + z.error) / self.M, 1.0)
        return Ball(within / self.M * (size - within / 2), slope * z.error, rel=4 * EPS, precise=z.precise)

    def minorant(self, dual: Ball) -> Minorant:
        dual = clipped(dual, -1.0, 1.0)
        return dual, (dual * dual * Ball(self.M)).scaled(0.5)


class Sigmoid(Atom):
    """It is not convex, so it has only a tangent."""

    name, nonnegative, horizon = "sigmoid", True, "flat"

    def value(self, z: Ball) -> Ball:
        return Ball(special.expit(z.mid), np.asarray(z.error / 4), rel=2 * LIBRARY)


class RelativeEntropy(Atom):
    """x ln(x / y), with x and y stacked."""

    name, axis = "rel_entr", 0

    def value(self, z: Ball) -> Ball:
        x, y = z[0], z[1]
        unused = (x.mid == 0) & (x.error == 0)
        return _xlogx(x) - x * _log(Ball(np.where(unused, 1.0, y.mid), np.where(unused, 0.0, y.error)))

    def minorant(self, dual: Ball) -> Minorant:
        return concatenated([dual[:1], -_exp(dual[:1] - Ball(1.0))], np.concatenate), None


@dataclass
class Max(Atom):
    axis: int = field()
    name, bend = "max", PIECEWISE

    def value(self, z: Ball) -> Ball:
        return _largest(z, self.axis)

    def minorant(self, dual: Ball) -> Minorant:
        dual = clipped(dual, 0.0, INF)
        return dual * self.spread(dual.sum(self.axis).reciprocal()), None


class LogSumExp(Atom):
    """ln Σ wᵢ exp zᵢ, with fixed weights if any."""

    name = "log_sum_exp"
    axis: int

    def __init__(self, axis: int, weights: Ball | None = None) -> None:
        self.axis, self.weights, self.horizon = axis, weights, Max(axis)

    def value(self, z: Ball) -> Ball:
        top = Ball((z.mid if self.weights is None else np.where(self.weights.mid > 0, z.mid, -INF)).max(self.axis))
        terms = image(np.exp, z - self.spread(top), upper=INF if self.weights is None else 700.0)
        if self.weights is not None and np.any((terms.mid > 1e300) & (self.weights.upper > 0)):
            raise Refusal("a weighted log-sum-exp overflows")
        return top + _log((terms if self.weights is None else terms * self.weights).sum(self.axis))

    def minorant(self, dual: Ball) -> Minorant:
        slope = Max(self.axis).minorant(dual)[0]
        if self.weights is None:
            return slope, _xlogx(slope).sum(self.axis)
        return slope, RelativeEntropy().value(concatenated([slope, self.weights], np.stack)).sum(self.axis)


@dataclass
class SumLargest(Atom):
    """Of a vector."""

    k: float
    name, bend, axis = "sum_largest", PIECEWISE, 0

    def value(self, z: Ball) -> Ball:
        weights = np.clip(self.k - np.arange(z.shape[0]), 0.0, 1.0)
        found = Ball(np.sort(z.mid)[::-1], precise=z.precise) @ Ball(weights)
        return found + Ball(0.0, np.float64(self.k * np.max(z.error)))

    def minorant(self, dual: Ball) -> Minorant:
        """Moves towards 0 or towards 1 until the sum is k, and widens the result to hold either."""
        dual, k, count = clipped(dual, 0.0, 1.0), Ball(self.k), Ball(float(dual.shape[0]))
        mass = dual.sum()
        down = dual * (k * mass.reciprocal())
        up = dual + (Ball(1.0) - dual) * ((k - mass) * (count - mass).reciprocal())
        if (surplus := mass - k).lower >= 0 or surplus.upper <= 0:
            return down if surplus.lower >= 0 else up, None
        return Ball(down.mid, abs(up.mid - down.mid) + up.error + down.error, terms=dual.mid + self.k / count.mid), None


def _norm(z: Ball, p: float, axis: int) -> Ball:
    """The p-norm, for any p but 0, which stands for the geometric mean. Below 1 it is of the positive part."""
    count = z.shape[axis]
    if p in (1, INF):
        return _absolute(z).sum(axis) if p == 1 else _largest(_absolute(z), axis)

    def of(sizes: Array) -> Array:
        if p == 2:
            return np.sqrt(np.square(sizes).sum(axis))
        unit = sizes.min(axis, keepdims=True) if p < 0 else sizes.max(axis, keepdims=True)
        ratios = sizes / np.where(unit > 0, unit, 1.0)
        found = np.power(ratios, p).sum(axis) ** (1 / p) if p else np.exp(np.log(ratios).mean(axis))
        return np.where(unit.squeeze(axis) > 0, unit.squeeze(axis) * found, 0.0)

    rel = (count + 2) * EPS / 2 if p == 2 else (count + 1500) * LIBRARY / min(abs(p) or 1 / count, 1.0)
    if p > 1:
        error = None if z.is_exact else np.broadcast_to(z.error, z.shape).sum(axis)
        return Ball(of(z.mid if p == 2 else abs(z.mid)), error, rel=rel, precise=z.precise)
    return Ball.between(of(np.maximum(z.lower, 0.0)) * (1 - rel), of(np.maximum(z.upper, 0.0)) * (1 + rel))


class Norm(Atom):
    """For p above 1, the norm. For p below 1, minus the concave one, and for 0 minus the geometric mean."""

    name = "norm"
    axis: int

    def __init__(self, p: float, axis: int) -> None:
        self.p, self.axis, self.nonnegative, self.bend = p, axis, p > 1, PIECEWISE if p == INF else CURVED

    def value(self, z: Ball) -> Ball:
        return _norm(z, self.p, self.axis) if self.p > 1 else -_norm(z, self.p, self.axis)

    def minorant(self, dual: Ball) -> Minorant:
        q = 1.0 if self.p == INF else self.p / (self.p - 1)
        if self.p > 1:
            return _shrunk(dual, self.spread(_norm(dual, q, self.axis))), None
        dual = clipped(dual, -INF, 0.0)
        size = _norm(-dual, q, self.axis) * Ball(1.0 if self.p else float(dual.shape[self.axis]))
        return dual * self.spread(size.reciprocal()), None


class Quadratic(Atom):
    """zᵀPz. Its dual is the step from the point to where the tangent is taken."""

    name, axis = "quad_form", 0
    MODULI = 2.0**-10, 2.0**-24, 2.0**-34
    """The shares of its diagonal by which P is first tried, so that a slope's rounding has curvature to pay for it."""

    def __init__(self, P: Ball, known: dict[str, Any], key: str) -> None:
        """`known` keeps what has been proved of a constant P from one point to the next."""
        self.P, self.known, self.key = spectra.symmetric(P), known, key

    @property
    def modulus(self) -> float | None:
        """A share m for which P − m diag(P) is semidefinite. Below 0 for a singular P, and None if none is near."""
        if self.key not in self.known:
            shares = *self.MODULI, -spectra.rounding_of(min(self.P.shape[0], spectra.DENSE_ORDER * 5))
            self.known[self.key] = next((share for share in shares if spectra.exceeds(self.P, share)), None)
        return self.known[self.key]  # type: ignore[no-any-return]

    def value(self, z: Ball) -> Ball:
        return z @ (self.P @ z)


class Fraction(Atom):
    """The trace of XᵀP⁻¹X, with X and P side by side."""

    name, nonnegative, whole = "fraction", True, True

    def value(self, z: Ball) -> Ball:
        X, P = z[:, : -z.shape[0]], spectra.symmetric(z[:, -z.shape[0] :])
        if not (np.any(X.mid) or np.any(X.error)):
            return Ball(0.0)
        guess, units = Ball(np.linalg.solve(P.mid, X.mid)), Ball(1 / np.sqrt(P.mid.diagonal()[:, None]))
        miss, least = X - P @ guess, spectra.eigenvalues(units * P * units.T).lower[0]
        rest = _square(units * miss).sum().upper / least if least > 0 else INF
        return (guess * (X + miss)).sum() + Ball.between(0.0, np.float64(rest))

    def minorant(self, dual: Ball) -> Minorant:
        V = dual[:, : -dual.shape[0]]
        return concatenated([V, (V @ V.T).scaled(-0.25)], np.hstack), None


def semidefinite(dual: Ball) -> Ball:
    """The symmetric part of a matrix from a witness, widened until it holds a semidefinite one."""
    dual, share = spectra.symmetric(dual), spectra.rounding_of(dual.shape[0])
    if not spectra.exceeds(dual, -share):
        raise Refusal("a matrix among the multipliers is not semidefinite")
    return Ball(dual.mid, dual.error + np.diag(share * dual.mid.diagonal()))


class LargestEigenvalue(Atom):
    name, whole = "lambda_max", True

    def value(self, z: Ball) -> Ball:
        return spectra.eigenvalues(z)[-1]

    def minorant(self, dual: Ball) -> Minorant:
        dual = semidefinite(dual)
        return dual * dual.map(np.diagonal).sum().reciprocal(), None


@dataclass
class MatrixNorm(Atom):
    """The sum of the singular values, or the largest."""

    nuclear: bool
    name, nonnegative, whole = "matrix_norm", True, True

    def value(self, z: Ball) -> Ball:
        return spectra.singular_values(z).sum() if self.nuclear else spectra.singular_values(z)[0]

    def minorant(self, dual: Ball) -> Minorant:
        return _shrunk(dual, MatrixNorm(not self.nuclear).value(dual)), None


class NegativeLogDet(Atom):
    name, whole, horizon = "log_det", True, "flat"

    def value(self, z: Ball) -> Ball:
        units = Ball(1 / np.sqrt(z.mid.diagonal()[:, None]))
        return _log(units).sum().scaled(2.0) - _log(spectra.eigenvalues(units * z * units.T)).sum()

    def minorant(self, dual: Ball) -> Minorant:
        dual = spectra.symmetric(dual)
        return dual, self.value(-dual) - Ball(float(prod(dual.shape[:1])))


@dataclass
class Extremum(Atom):
    """A maximum over locals, of which the argument is the value at one feasible choice, at most `gain` too low."""

    gain: float
    name = "extremum"

    def value(self, z: Ball) -> Ball:
        return z + Ball.between(0.0, np.float64(self.gain))
