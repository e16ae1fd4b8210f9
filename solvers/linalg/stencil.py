"""Sparse matrices that slide a few weights over a regular grid, such as the differences of a signal or an image.

Their products are sums of shifted views of the vector, several times faster than a general sparse product.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import sqrt

import numpy as np

from solvers import cost
from solvers.arrays import Mat, Vec, width
from solvers.cost import Cost
from solvers.linalg.operator import Operator

MOST_SWEEPS = 8


@dataclass(frozen=True)
class Sweep:
    """Consecutive rows with the same weights. Their first columns form `lines` runs of `length`, `pitch` apart."""

    rows: slice
    lines: int
    length: int
    pitch: int
    taps: tuple[tuple[int, float], ...]
    """The columns and the weights of the first row."""

    def window(self, x: Vec, column: int) -> Vec:
        step = x.itemsize
        return np.ndarray((self.lines, self.length), x.dtype, x, column * step, (self.pitch * step, step))


class Stencil(Operator):
    def __init__(self, matrix: Mat, sweeps: list[Sweep], *, flipped: bool = False) -> None:
        super().__init__(matrix)
        self.sweeps, self.flipped = sweeps, flipped

    def _slide(self, x: Vec, size: int) -> Vec:
        x, out = np.ascontiguousarray(x), np.empty(size, dtype=x.dtype)
        for sweep in self.sweeps:
            target = out[sweep.rows].reshape(sweep.lines, sweep.length)
            (column, weight), *others = sweep.taps
            if len(others) == 1 and others[0][1] == -weight:
                np.subtract(sweep.window(x, others[0][0]), sweep.window(x, column), out=target)
                if weight != -1:
                    target *= -weight
                continue
            np.multiply(sweep.window(x, column), weight, out=target)
            for column, weight in others:
                _add(target, weight, sweep.window(x, column))
        return out

    def _spread(self, y: Vec, size: int) -> Vec:
        out = np.zeros(size, dtype=y.dtype)
        for sweep in self.sweeps:
            for column, weight in sweep.taps:
                _add(sweep.window(out, column), weight, y[sweep.rows].reshape(sweep.lines, sweep.length))
        return out

    def _mul(self, x: Vec) -> Vec:
        return (self._spread if self.flipped else self._slide)(x, self.rows)

    def _rmul(self, y: Vec) -> Vec:
        return (self._slide if self.flipped else self._spread)(y, self.cols)

    @property
    def T(self) -> Operator:
        return Stencil(self.transposed, self.sweeps, flipped=not self.flipped)

    @cached_property
    def norm(self) -> float:
        """A proved bound, which differences on a large grid all but attain if each sweep covers most of it."""
        columns = self.rows if self.flipped else self.cols
        if any(width(sweep.rows) < 0.8 * columns for sweep in self.sweeps):
            return super().norm
        return sqrt(sum(sum(abs(weight) for _, weight in sweep.taps) ** 2 for sweep in self.sweeps))

    @cached_property
    def cost(self) -> Cost:
        return cost.stencil_product(self.stored)


def _add(target: Vec, weight: float, source: Vec) -> None:
    if weight == -1:
        target -= source
    else:
        target += source if weight == 1 else weight * source


def fastest(op: Operator) -> Operator:
    """The operator as a stencil if it is a large one, else as it is."""
    a = op.matrix
    if not (op.sparse and a.format == "csr" and op.stored >= 20_000 and op.stored % op.rows == 0):
        return op
    taps = op.stored // op.rows
    if taps > 9 or (np.diff(a.indptr) != taps).any():
        return op
    columns, weights = a.indices.reshape(-1, taps), a.data.reshape(-1, taps)
    moves = np.diff(columns[:, 0])
    changed = moves <= 0
    for k in range(taps):
        changed |= (weights[1:, k] != weights[:-1, k]) | (np.diff(columns[:, k]) != moves)
    if np.count_nonzero(changed) >= MOST_SWEEPS:
        return op
    edges, sweeps = [0, *(np.flatnonzero(changed) + 1).tolist(), op.rows], []
    for start, stop in pairwise(edges):
        first, jumps = columns[start:stop, 0], np.flatnonzero(moves[start : stop - 1] != 1)
        length = int(jumps[0]) + 1 if jumps.size else stop - start
        lines, pitch = (stop - start) // length, int(first[length] - first[0]) if jumps.size else length
        grid = first[0] + pitch * np.arange(lines)[:, None] + np.arange(length)
        if length < 16 or not np.array_equal(first, grid.ravel()):
            return op
        tapped = tuple(zip(columns[start].tolist(), weights[start].tolist(), strict=True))
        sweeps.append(Sweep(slice(start, stop), lines, length, pitch, tapped))
    return Stencil(a, sweeps)
