"""Array types and the small helpers that every layer shares.

One rule holds throughout the library: an array that has been passed to an oracle, or returned by one, is never
written to again. `Memo` relies on it, and enforces it.
"""

from collections.abc import Callable, Iterable, Sequence
from math import sqrt
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Vec: TypeAlias = NDArray[Any]
Spread: TypeAlias = Any
"""A value for each coordinate: an array, or one float for all of them."""
Mat: TypeAlias = Any
"""A two-dimensional NumPy array or a SciPy sparse array."""

EPS = float(np.finfo(np.float64).eps)
TINY = 1e-300
FLOOR = 1e-30
"""Stands for 0 where a slope there is infinite. Its root, and its product with its logarithm, are below rounding."""
T = TypeVar("T")


class Memo(Generic[T]):
    """Remembers a function's result at the last array it saw, so that oracles at one point share their products."""

    __slots__ = ("_point", "_result")
    _result: T

    def __init__(self) -> None:
        self._point: Vec | None = None

    def __call__(self, compute: Callable[[Vec], T], point: Vec) -> T:
        if point is not self._point:
            result = compute(point)
            point.flags.writeable = False
            if isinstance(result, np.ndarray):
                result.flags.writeable = False
            self._point, self._result = point, result
        return self._result


def norm(v: Vec) -> float:
    return sqrt(v @ v)


def largest(v: Spread) -> float:
    """The largest absolute entry."""
    if not isinstance(v, np.ndarray):
        return abs(float(v))
    return max(float(v.max()), -float(v.min())) if v.size else 0.0


def least(v: Spread) -> float:
    return float(v.min(initial=np.inf)) if isinstance(v, np.ndarray) else float(v)


def most(v: Spread) -> float:
    return float(v.max(initial=-np.inf)) if isinstance(v, np.ndarray) else float(v)


def is_zero(v: Spread) -> bool:
    """True of the float 0 only; `compact` turns arrays of zeros into it."""
    return not isinstance(v, np.ndarray) and bool(v == 0)


def compact(v: Spread) -> Spread:
    """One float if all entries are equal, else the array."""
    if isinstance(v, np.ndarray):
        first = float(v.flat[0]) if v.size else 0.0
        return first if not v.size or (v.flat[-1] == first and (v == first).all()) else v
    return float(v)


def part(v: Spread, span: slice | Vec | int) -> Spread:
    return v[span] if isinstance(v, np.ndarray) else v


def full(v: Spread, size: int) -> Vec:
    """An array of the given size, which may be `v` itself."""
    return v if isinstance(v, np.ndarray) and v.ndim else np.full(size, v, dtype=np.float64)


def repeated(v: Spread, size: int) -> Vec:
    """As `full`, for reading only: one number takes no memory. It is many times quicker than `broadcast_to`."""
    if isinstance(v, np.ndarray) and v.ndim:
        return v
    return np.ndarray((size,), np.float64, np.float64(v), strides=(0,))


def joined(blocks: Sequence[tuple[int, Spread]]) -> Spread:
    """Blocks of these sizes and values, one after the other; one float if they all have it."""
    values = [compact(value) for size, value in blocks if size]
    if all(isinstance(value, float) for value in values) and len(set(values)) == 1:
        return values[0]
    return np.concatenate([full(value, size) for size, value in blocks])


def total(v: Spread, weights: Vec) -> float:
    """Σ vᵢ weightsᵢ."""
    return float(v @ weights) if isinstance(v, np.ndarray) else float(v * weights.sum())


def width(span: slice) -> int:
    return int(span.stop - span.start)


def gather(size: int, pieces: Iterable[tuple[slice, Vec]]) -> Vec:
    """The sum of vectors that each cover a span. A lone piece that covers everything is returned as it is."""
    out: Vec | None = None
    owned = False
    for span, piece in pieces:
        if out is None and piece.size == size:
            out = piece
            continue
        if not owned:
            out, owned = (np.zeros(size) if out is None else out.copy()), True
        assert out is not None
        out[span] += piece
    return np.zeros(size) if out is None else out
