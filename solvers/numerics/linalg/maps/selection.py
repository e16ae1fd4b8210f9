"""Maps with at most one entry in each row: scalings, slices, transpositions, broadcasts and gathers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Spread, Vec, compact, full, largest, part
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.maps.base import Elementary, Entrywise
from saddled.solvers.numerics.linalg.operator import SMALL, Operator

LONGEST_ROW = 100_000
"""A stored row is simpler for all that reads it, and up to this length takes under a megabyte."""


@dataclass(frozen=True)
class Window:
    """The indices first + pitch·line + step·j, for `lines` lines of `length`."""

    first: int
    lines: int
    length: int
    pitch: int
    step: int = 1

    @classmethod
    def run(cls, first: int, length: int) -> "Window":
        return cls(first, 1, length, length)

    @classmethod
    def matching(cls, index: Vec) -> "Window | None":
        """The window with these indices, if there is one."""
        first, size = int(index[0]), index.size
        if size == 1:
            return cls.run(first, 1)
        step = int(index[1]) - first
        jumps = np.diff(index) != step
        length = int(jumps.argmax()) + 1 if jumps.any() else size
        pitch = int(index[length]) - first if length < size else length
        found = cls(first, size // length, length, pitch, step)
        if min(step, pitch) < 0 or size % length:
            return None
        return found if length == size or np.array_equal(found.indices(), index) else None

    @property
    def is_run(self) -> bool:
        return self.lines == 1 and self.step == 1

    @property
    def repeats(self) -> bool:
        """Whether an index may occur twice."""
        by_lines = self.step > 0 and (self.lines == 1 or self.pitch > self.step * (self.length - 1))
        return not (by_lines or (self.pitch > 0 and self.step > self.pitch * (self.lines - 1)))

    def indices(self) -> Vec:
        if self.is_run:
            return np.arange(self.first, self.first + self.length)
        starts = self.first + self.pitch * np.arange(self.lines)
        return np.asarray((starts[:, None] + self.step * np.arange(self.length)).ravel())

    def view(self, x: Vec) -> Vec:
        """Of a contiguous vector."""
        strides = self.pitch * x.itemsize, self.step * x.itemsize
        return np.ndarray((self.lines, self.length), x.dtype, x, self.first * x.itemsize, strides)


class Selection(Elementary):
    """Row i holds weights[i] in column index[i]."""

    is_data = False

    def __init__(self, where: Window | Vec, cols: int, weights: Spread = 1.0) -> None:
        rows = where.lines * where.length if isinstance(where, Window) else where.size
        super().__init__(rows, cols, rows, rows)
        self.where, self.weights = where, weights
        self.span = slice(where.first, where.first + rows) if isinstance(where, Window) and where.is_run else None
        """The columns, if they are consecutive."""
        self.is_diagonal = rows == cols and self.span is not None
        self.is_uniform = not isinstance(weights, np.ndarray)
        """Whether all rows have one weight."""

    @property
    def index(self) -> Vec:
        return self.where.indices() if isinstance(self.where, Window) else self.where

    @property
    def is_identity(self) -> bool:
        return self.is_diagonal and self.is_uniform and self.weights == 1

    @cached_property
    def repeats(self) -> bool:
        """Whether a column may be read twice."""
        if isinstance(self.where, Window):
            return self.where.repeats
        return np.unique(self.where).size < self.rows

    def pick(self, values: Spread) -> Spread:
        """The entries of a vector that the rows read, without the weights. It may be a view."""
        if not isinstance(values, np.ndarray):
            return values
        if isinstance(self.where, Window):
            return self.where.view(np.ascontiguousarray(values)).reshape(-1)
        return values[self.where]

    def _mul(self, x: Vec) -> Vec:
        return np.asarray(self.weights * self.pick(x))

    def _rmul(self, y: Vec) -> Vec:
        y = np.asarray(self.weights * y)
        if self.is_diagonal:
            return y
        if self.cols == 1:
            return np.asarray(y.sum(keepdims=True))
        if not isinstance(self.where, Window) or self.repeats:
            return np.bincount(self.index, y, self.cols)
        out = np.zeros(self.cols, dtype=y.dtype)
        self.where.view(out)[:] = y.reshape(self.where.lines, -1)
        return out

    def build(self) -> Mat:
        if self.rows * self.cols <= SMALL:
            out = np.zeros((self.rows, self.cols))
            out[np.arange(self.rows), self.index] = self.weights
            return out
        entries = np.array(full(self.weights, self.rows)), np.array(self.index), np.arange(self.rows + 1)
        return sp.csr_array(entries, shape=(self.rows, self.cols))

    def entrywise(self, function: Entrywise) -> "Selection":
        return Selection(self.where, self.cols, function(self.weights))

    def after(self, inner: "Selection") -> "Selection":
        """This selection of the other's rows."""
        weights = self.weights * self.pick(inner.weights)
        if self.is_diagonal:
            return Selection(inner.where, inner.cols, weights)
        if isinstance(self.where, Window) and (span := inner.span) is not None:
            w = self.where
            return Selection(Window(w.first + span.start, w.lines, w.length, w.pitch, w.step), inner.cols, weights)
        index = self.pick(inner.index)
        return Selection(Window.matching(index) or index, inner.cols, weights)

    def of_rows(self, rows: Vec) -> "Selection":
        index = self.index[rows]
        return Selection(Window.matching(index) or index, self.cols, part(self.weights, rows))

    @cached_property
    def cost(self) -> Cost:
        return cost.vector_ops(3, self.rows + self.cols)

    @cached_property
    def largest(self) -> float:
        return largest(self.weights)

    @cached_property
    def norm(self) -> float:
        return float(np.sqrt(self.column_squares.max())) if self.repeats else self.largest


def identity(size: int) -> Selection:
    return Selection(Window.run(0, size), size)


def diagonal(values: Spread, size: int) -> Selection:
    return Selection(Window.run(0, size), size, compact(values))


def row(values: Spread, size: int) -> Operator:
    """The map to one weighted sum. A long row of equal weights is not stored."""
    if size > LONGEST_ROW and not isinstance(weight := compact(values), np.ndarray):
        return Selection(Window(0, 1, size, 0, 0), 1, weight).T
    return Operator(full(values, size)[None, :], is_data=isinstance(values, np.ndarray))


def take(index: Vec, source_shape: tuple[int, ...] | int) -> Selection:
    """The map to these entries of the flattened source."""
    index = np.asarray(index).ravel()
    return Selection(Window.matching(index) or index, int(np.prod(source_shape)))
