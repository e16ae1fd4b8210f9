"""Arithmetic with proved errors, in ordinary floating point.

A ball stands for an array whose true value is within `error` of `mid`. Sums and products use the a priori bounds, which
hold for any order of summation, barring underflow. A `precise` ball carries a second word, `low`, and its sums and
products are compensated, for data whose terms cancel.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

Array: TypeAlias = Any
"""A NumPy array or scalar. A constant matrix may be sparse."""

EPS = 2.0**-52
UNIT = EPS / 2
"""The most by which one operation is off, relative to its result."""
LIBRARY = 8 * EPS
"""What exp, log and power are allowed, relative to their result. NumPy's own tests hold them to half of this."""
SAFE = 1 + 2.0**-20
"""Covers the rounding of the error bounds themselves, and their terms of second order."""
SPLITTER = 2.0**27 + 1
STRIP = 1 << 14
"""Entries of which a dozen arrays fit the processor's cache."""


class Ball:
    """The true value is within rel · size + rad of mid + low. A missing `rad` or `low` is 0."""

    __slots__ = ("_abs", "_transposed", "low", "mid", "precise", "rad", "rel", "terms")
    __array_ufunc__ = None

    def __init__(
        self,
        mid: Array,
        rad: Array = None,
        *,
        terms: Array = None,
        rel: float = 0.0,
        low: Array = None,
        precise: bool = False,
    ) -> None:
        self.mid: Array = np.float64(mid) if isinstance(mid, (int, float)) else mid
        self.rad, self.terms, self.rel, self.low, self.precise = rad, terms, rel, low, precise or low is not None
        self._abs: Array = None
        self._transposed: Ball | None = None

    @classmethod
    def between(cls, lower: Array, upper: Array) -> "Ball":
        return cls((lower + upper) / 2, (upper - lower) / 2 * SAFE, rel=EPS)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mid.shape  # type: ignore[no-any-return]

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.mid, (np.ndarray, np.generic))

    @property
    def is_exact(self) -> bool:
        return not self.rel and self.rad is None and self.low is None

    @property
    def size(self) -> Array:
        """The sum of the absolute values of the terms that made it."""
        if self.terms is not None:
            return self.terms
        if self._abs is None:
            self._abs = abs(self.mid)
        return self._abs

    @property
    def _error(self) -> Array:
        return _plus(self.rel * self.size if self.rel else None, self.rad)

    @property
    def error(self) -> Array:
        """About `mid` alone."""
        found = _plus(self._error, None if self.low is None else abs(self.low))
        return 0.0 if found is None else found * SAFE

    @property
    def reach(self) -> Array:
        """An error that is still one after it has been added to `mid` in floating point."""
        if self.rad is None and self.terms is None and self.low is None:
            return (self.rel * SAFE + EPS) * self.size if self.rel else 0.0
        return (error := self.error) + EPS * abs(self.mid) * (error > 0)

    @property
    def lower(self) -> Array:
        return self.mid - self.reach

    @property
    def upper(self) -> Array:
        return self.mid + self.reach

    def plain(self) -> "Ball":
        if self.low is None:
            return self
        return Ball(self.mid, _plus(self.rad, abs(self.low)), terms=self.terms, rel=self.rel, precise=True)

    def map(self, move: Callable[[Array], Array]) -> "Ball":
        """Under a function that picks, repeats or reorders entries."""
        shape, rad, terms, low = self.mid.shape, self.rad, self.terms, self.low
        rad = rad if rad is None else move(spread_to(rad, shape))
        terms = terms if terms is None else move(spread_to(terms, shape))
        low = low if low is None else move(spread_to(low, shape))
        return Ball(move(self.mid), rad, terms=terms, rel=self.rel, low=low, precise=self.precise)

    def dense(self) -> "Ball":
        return self.map(lambda part: part.toarray()) if self.is_sparse else self

    def reshape(self, shape: tuple[int, ...]) -> "Ball":
        return self if shape == self.shape else self.dense().map(lambda part: part.reshape(shape))

    def broadcast(self, shape: tuple[int, ...]) -> "Ball":
        return self if shape == self.shape else self.dense().map(lambda part: spread_to(part, shape))

    def __getitem__(self, subscript: Any) -> "Ball":
        found = self.map(lambda part: part[subscript])
        return found.dense() if len(found.shape) < 2 else found

    @property
    def T(self) -> "Ball":
        found = self._transposed or self.map(lambda part: part.T)
        if found._abs is None and self._abs is not None:
            found._abs = self._abs.T
        self._transposed = found if self.is_sparse else None
        return found

    def scaled(self, power_of_two: float) -> "Ball":
        """Which is exact."""
        by, low = abs(power_of_two), None if self.low is None else self.low * power_of_two
        rad = self.rad if self.rad is None or by == 1 else self.rad * by
        terms = self.terms if self.terms is None or by == 1 else self.terms * by
        found = Ball(self.mid * power_of_two, rad, terms=terms, rel=self.rel, low=low, precise=self.precise)
        found._abs = self._abs if by == 1 else None
        return found

    def __neg__(self) -> "Ball":
        return self.scaled(-1.0)

    def __sub__(self, other: "Ball") -> "Ball":
        return self._sum(other, -1.0)

    def __add__(self, other: "Ball") -> "Ball":
        return self._sum(other, 1.0)

    def _sum(self, other: "Ball", sign: float) -> "Ball":
        a, b = (self, other) if self.is_sparse == other.is_sparse else (self.dense(), other.dense())
        terms = a.size + b.size
        if a.is_sparse or not (a.precise or b.precise):
            mid = a.mid + b.mid if sign > 0 else a.mid - b.mid
            return Ball(mid, _plus(a.rad, b.rad), terms=terms, rel=max(a.rel, b.rel) + UNIT)
        b = b if sign > 0 else -b
        high, rest = two_sum(a.mid, b.mid)
        return _joined(high, [rest, a.low, b.low], _plus(a._error, b._error), terms)

    def __mul__(self, other: "Ball") -> "Ball":
        a, b = self, other
        terms = None if a.terms is None and b.terms is None else a.size * b.size
        if a.is_sparse or b.is_sparse or not (a.precise or b.precise):
            a, b = a.plain(), b.plain()
            product = a.mid * b.mid
            found = Ball(product, _across(a, b, lambda u, v: u * v), terms=terms, rel=a.rel + b.rel + UNIT)
            return found.map(sp.csr_array) if found.is_sparse else found
        high, rest = _two_product(a.mid, b.mid)
        small = [u * v for u, v in ((a.mid, b.low), (a.low, b.mid), (a.low, b.low)) if u is not None and v is not None]
        rad = _across(Ball(a.mid, a._error), Ball(b.mid, b._error), lambda u, v: u * v)
        return _joined(high, [rest, *small], rad, terms)

    def reciprocal(self) -> "Ball":
        """Infinite where the ball holds 0."""
        guess = Ball(1 / self.mid, precise=self.precise)
        miss = Ball(1.0) - guess * self
        bound = abs(miss.mid) + miss.error
        found = guess + guess * Ball(miss.mid, miss.error + np.where(bound < 0.5, 2 * bound * bound, np.inf))
        return Ball(found.mid, found._error, low=found.low, precise=self.precise)

    def sum(self, axis: int | tuple[int, ...] | None = None) -> "Ball":
        if self.is_sparse and axis is not None:
            return Ball(np.ones(self.shape[0])) @ self if axis == 0 else self @ Ball(np.ones(self.shape[1]))
        if self.is_sparse:
            return self.sum(0).sum()
        whole = self.map(lambda part: part) if self.rad is not None or self.terms is not None else self
        return whole._reduced(
            lambda part: part.sum(axis), lambda total: total if axis is None else np.expand_dims(total, axis), None
        )

    def gathered(self, places: Array, count: int) -> "Ball":
        """The sums of the entries that have the same place, from 0 to `count`."""
        places = places.ravel()
        most = np.bincount(places, minlength=count)
        flat = self.map(np.ravel)
        return flat._reduced(lambda part: np.bincount(places, part, count), lambda total: total[places], most)

    def _reduced(self, total: Callable[[Array], Array], spread: Callable[[Array], Array], count: Array) -> "Ball":
        terms = total(self.size)
        count = self.mid.size // max(terms.size, 1) if count is None else count
        rad = None if self.rad is None else total(self.rad)
        if not self.precise:
            return Ball(total(self.mid), _plus(rad, (self.rel + (count - 1) * UNIT) * terms), terms=terms)
        grid = spread(np.ldexp(4.0, np.frexp(total(abs(self.mid)))[1]))  # on which the leading bits add up exactly
        leading = (grid + self.mid) - grid
        rest = _plus(self.mid - leading, self.low)
        rad = _plus(rad, self.rel * terms + (count + 1) * UNIT * total(abs(rest)))
        return _joined(total(leading), [total(rest)], rad, terms)

    def __matmul__(self, other: "Ball") -> "Ball":
        a, b = self, other
        if (a.precise or b.precise) and (found := _precise_product(a, b)) is not None:
            return found
        a, b = a.plain(), b.plain()
        terms, count = a.size @ b.size, min(_most_entries(a, 1), _most_entries(b, 0))
        rad = _plus((a.rel + b.rel + count * UNIT) * terms, _across(a, b, lambda u, v: u @ v))
        return Ball(a.mid @ b.mid, rad, terms=terms, precise=a.precise or b.precise)

    def filtered(self, apply: Callable[[Array], Array], bound: Callable[[Array], Array], count: int) -> "Ball":
        """Under a linear map with `count` terms in each sum, where `bound` is the map of its absolute values."""
        whole = self.dense().plain().map(lambda part: part)
        terms, rad = bound(whole.size), None if whole.rad is None else bound(whole.rad)
        return Ball(apply(whole.mid), _plus(rad, (whole.rel + count * EPS) * terms), terms=terms, precise=self.precise)


MOST_PRECISE = 1 << 22
"""A larger product is not compensated, for the memory that its terms would take."""


def _precise_product(a: Ball, b: Ball) -> Ball | None:
    if b.is_sparse:
        found = None if a.is_sparse else _precise_product(b.T, a.T)
        return found and found.T
    shape, right = a.shape[:-1] + b.shape[1:], b.reshape((b.shape[0], b.mid.size // b.shape[0]))
    if a.mid.size * right.shape[1] > MOST_PRECISE or (a.is_sparse and not a.is_exact):
        return None
    if not a.is_sparse:
        return (a[..., None] * right).sum(-2).reshape(shape)
    entries, width = a.mid.tocoo(), right.shape[1]
    products = Ball(entries.data[:, None], precise=True) * right[entries.col]
    return products.gathered(entries.row[:, None] * width + np.arange(width), a.shape[0] * width).reshape(shape)


def _most_entries(factor: Ball, axis: int) -> int:
    """In one line of a factor, along the axis that a product sums over."""
    matrix = factor.mid
    if not factor.is_sparse:
        return int(matrix.shape[-axis])
    along = (matrix.format == "csr") == (axis == 1)
    return int((np.diff(matrix.indptr) if along else np.bincount(matrix.indices)).max(initial=1))


def _plus(a: Array, b: Array) -> Array:
    return b if a is None else a if b is None else a + b


def _across(a: Ball, b: Ball, times: Callable[[Array, Array], Array]) -> Array:
    """What the factors' radii add to the error of their product."""
    first = None if a.rad is None else times(spread_to(a.rad, a.shape), _plus(b.size, b.rad))
    return _plus(first, None if b.rad is None else times(a.size, spread_to(b.rad, b.shape)))


def spread_to(part: Array, shape: tuple[int, ...]) -> Array:
    """As `np.broadcast_to`, in a fifth of its time for a scalar."""
    if part.shape == shape:
        return part
    if not part.shape and part.dtype == np.float64:
        return np.ndarray(shape, np.float64, part.tobytes(), 0, (0,) * len(shape))
    return np.broadcast_to(part, shape)


def strips(ball: Ball, *others: Array) -> Iterator[tuple[Any, ...]]:
    """The ball and arrays of its shape, flat and a strip at a time. A scalar stands for all entries."""
    if len(ball.shape) == 1 and ball.mid.size <= STRIP:
        yield ball, *others
        return
    flat = ball.map(lambda part: part.reshape(-1))
    others = tuple(each.reshape(-1) if isinstance(each, np.ndarray) and each.ndim else each for each in others)
    for start in range(0, flat.mid.size, STRIP):
        strip = slice(start, start + STRIP)
        yield flat[strip], *(at(each, strip) for each in others)


def at(part: Array, index: Any) -> Array:
    """These entries of an array, or the scalar that stands for them."""
    return part[index] if isinstance(part, np.ndarray) and part.ndim else part


def two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded sum and its exact error (Knuth)."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def _two_product(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded product and its exact error (Dekker)."""
    a_high, b_high = ((big := SPLITTER * factor) - (big - factor) for factor in (a, b))
    a_low, b_low, product = a - a_high, b - b_high, a * b
    return product, a_low * b_low - (((product - a_high * b_high) - a_low * b_high) - a_high * b_low)


def _joined(high: Array, small: Sequence[Array], rad: Array, terms: Array) -> Ball:
    small = [part for part in small if part is not None]
    if len(small) > 1:
        rad = _plus(rad, 2 * EPS * sum(map(abs, small)))
    mid, low = two_sum(high, sum(small))
    return Ball(mid, rad, terms=terms, low=low)


def concatenated(parts: Sequence[Ball], join: Callable[[list[Array]], Array]) -> Ball:
    def field(of: Callable[[Ball], Array]) -> Array:
        found = [of(part) for part in parts]
        if all(each is None for each in found):
            return None
        pairs = zip(found, parts, strict=True)
        return join([0 * abs(p.mid) if each is None else spread_to(each, p.shape) for each, p in pairs])

    terms = field(lambda part: part.size) if any(part.terms is not None for part in parts) else None
    rad, low, precise = field(lambda part: part._error), field(lambda part: part.low), any(p.precise for p in parts)
    return Ball(join([part.mid for part in parts]), rad, terms=terms, low=low, precise=precise)


def clipped(ball: Ball, lower: Array, upper: Array) -> Ball:
    """A number from a witness, put between two ends."""
    mid = np.minimum(np.maximum(ball.mid, lower), upper)
    low = None if ball.low is None else np.where((mid > lower) & (mid < upper), ball.low, 0.0)
    return Ball(mid, low=low, precise=ball.precise)


def image(function: Callable[[Array], Array], ball: Ball, lower: float = -np.inf, upper: float = np.inf) -> Ball:
    """Under a function that is monotone or convex, and right to LIBRARY, of the ball put within its domain."""

    def of(point: Array) -> Array:
        point = np.maximum(point, lower) if lower > -np.inf else point
        return function(np.minimum(point, upper) if upper < np.inf else point)

    value = of(ball.mid)
    if ball.is_exact:
        return Ball(value, rel=LIBRARY, precise=ball.precise)
    reach = ball.reach
    change = np.maximum(abs(of(ball.mid + reach) - value), abs(of(ball.mid - reach) - value))
    return Ball(value, change, rel=4 * LIBRARY, precise=ball.precise)
