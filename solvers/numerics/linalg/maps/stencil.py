"""Maps that slide a few weights over a regular grid, such as the differences of a signal or an image.

Their products are sums of shifted views of the vector, several times faster than a general sparse product.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import sqrt

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.maps.base import Elementary, Entrywise, LinearMap
from saddled.solvers.numerics.linalg.maps.selection import Window
from saddled.solvers.numerics.linalg.operator import Operator

MOST_SWEEPS = 8
MOST_TAPS = 9
"""A neighbourhood of 3 by 3. Beyond it the passes over the output cost more than a sparse product."""
FEWEST_ENTRIES = 20_000
"""Below this the calls cost more than the arithmetic."""
SHORTEST_LINE = 16
"""NumPy pays for each line of a view, so shorter ones are slow."""
COVERED = 0.8
"""If each sweep reads this share of the grid, the bound on the norm is all but attained."""


@dataclass(frozen=True)
class StencilPass:
    """Adds weight · x[column + line·pitch + j] to row + line·row_pitch + j, for each tap, line and j < length."""

    row: int
    row_pitch: int
    lines: int
    length: int
    pitch: int
    taps: tuple[tuple[int, float], ...]
    """The columns and the weights of the first row."""

    @property
    def size(self) -> int:
        return self.lines * self.length

    @property
    def target(self) -> Window:
        return Window(self.row, self.lines, self.length, self.row_pitch)

    def source(self, column: int) -> Window:
        return Window(column, self.lines, self.length, self.pitch)


class Stencil(Elementary):
    """The sum of sweeps, or its transpose if `flipped`. Products keep the type of their argument."""

    def __init__(self, rows: int, cols: int, sweeps: Sequence[StencilPass], *, flipped: bool = False) -> None:
        stored = sum(sweep.size * len(sweep.taps) for sweep in sweeps)
        super().__init__(rows, cols, stored, stored)
        self.sweeps, self.flipped = sorted(sweeps, key=lambda sweep: sweep.row), flipped
        self.disjoint = all(a.row + (a.lines - 1) * a.row_pitch + a.length <= b.row for a, b in pairwise(self.sweeps))
        """Whether each sweep has its rows to itself."""

    def _slide(self, x: Vec, size: int) -> Vec:
        covered = self.disjoint and sum(sweep.size for sweep in self.sweeps) == size
        x, out = np.ascontiguousarray(x), (np.empty if covered else np.zeros)(size, dtype=x.dtype)
        for sweep in self.sweeps:
            target, taps = sweep.target.view(out), [(sweep.source(c).view(x), w) for c, w in sweep.taps]
            if self.disjoint:
                source, weight = taps.pop(0)
                if len(taps) == 1 and taps[0][1] == -weight:
                    np.subtract(taps.pop()[0], source, out=target)
                    if weight != -1:
                        target *= -weight
                else:
                    np.multiply(source, weight, out=target)
            for source, weight in taps:
                _add(target, weight, source)
        return out

    def _spread(self, y: Vec, size: int) -> Vec:
        y, out = np.ascontiguousarray(y), np.zeros(size, dtype=y.dtype)
        for sweep in self.sweeps:
            for column, weight in sweep.taps:
                _add(sweep.source(column).view(out), weight, sweep.target.view(y))
        return out

    def _mul(self, x: Vec) -> Vec:
        return (self._spread if self.flipped else self._slide)(x, self.rows)

    def _rmul(self, y: Vec) -> Vec:
        return (self._slide if self.flipped else self._spread)(y, self.cols)

    @property
    def T(self) -> Operator:
        return Stencil(self.cols, self.rows, self.sweeps, flipped=not self.flipped)

    def build(self) -> Mat:
        triples = [
            (np.full(sweep.size, weight), sweep.target.indices(), sweep.source(column).indices())
            for sweep in self.sweeps
            for column, weight in sweep.taps
        ]
        values, i, j = map(np.concatenate, zip(*triples, strict=True))
        return sp.csr_array((values, (j, i) if self.flipped else (i, j)), shape=(self.rows, self.cols))

    def times(self, factor: float) -> "Stencil":
        return self.entrywise(lambda weight: factor * weight)

    def entrywise(self, function: Entrywise) -> "Stencil":
        sweeps = [replace(s, taps=tuple((column, function(w)) for column, w in s.taps)) for s in self.sweeps]
        return Stencil(self.rows, self.cols, sweeps, flipped=self.flipped)

    @cached_property
    def largest(self) -> float:
        return float((max if self.disjoint else sum)(max(abs(w) for _, w in sweep.taps) for sweep in self.sweeps))

    @cached_property
    def frobenius(self) -> float:
        squares = [sweep.size * sum(weight**2 for _, weight in sweep.taps) for sweep in self.sweeps]
        return sqrt(sum(squares)) if self.disjoint else sum(map(sqrt, squares))

    @cached_property
    def norm(self) -> float:
        """A proved bound where the grid is mostly covered, else the usual estimate."""
        columns = self.rows if self.flipped else self.cols
        if not self.disjoint or any(sweep.size < COVERED * columns for sweep in self.sweeps):
            return super().norm
        return self.norm_bound

    @property
    def norm_bound(self) -> float:
        sums = [sum(abs(weight) for _, weight in sweep.taps) for sweep in self.sweeps]
        return sqrt(sum(size**2 for size in sums)) if self.disjoint else sum(sums)

    @cached_property
    def cost(self) -> Cost:
        return cost.stencil_product(self.stored)


def _add(target: Vec, weight: float, source: Vec) -> None:
    if weight == -1:
        target -= source
    else:
        target += source if weight == 1 else weight * source


def fastest(op: Operator) -> Operator:
    """The operator as a stencil if its matrix is a large one, else as it is."""
    if isinstance(op, LinearMap) or not (op.sparse and op.matrix.format == "csr" and op.stored >= FEWEST_ENTRIES):
        return op
    a = op.matrix
    counts = np.diff(a.indptr)
    filled, taps = np.flatnonzero(counts), int(counts.max())
    if taps > MOST_TAPS or taps * filled.size != op.stored:
        return op
    columns, weights = a.indices.reshape(-1, taps), a.data.reshape(-1, taps)
    moves = np.diff(columns[:, 0])
    changed = moves <= 0
    for k in range(taps):
        changed |= (weights[1:, k] != weights[:-1, k]) | (np.diff(columns[:, k]) != moves)
    if np.count_nonzero(changed) >= MOST_SWEEPS:
        return op
    sweeps = []
    for start, stop in pairwise([0, *(np.flatnonzero(changed) + 1).tolist(), filled.size]):
        tapped = tuple(zip(columns[start].tolist(), weights[start].tolist(), strict=True))
        sweep = aligned(Window.matching(filled[start:stop]), Window.matching(columns[start:stop, 0]), tapped)
        if sweep is None or len({column for column, _ in tapped}) < taps:
            return op
        sweeps.append(sweep)
    found = Stencil(op.rows, op.cols, sweeps)
    found.built = a
    return found


def aligned(target: Window | None, source: Window | None, taps: tuple[tuple[int, float], ...]) -> StencilPass | None:
    """The sweep from one window to another of the same size, if both consist of the same long runs."""
    if target is None or source is None or target.step != 1 or source.step != 1 or source.repeats:
        return None
    lines, length = max(target.lines, source.lines), min(target.length, source.length)
    if length < SHORTEST_LINE or any(window.lines not in (1, lines) for window in (target, source)):
        return None
    row_pitch, pitch = (window.pitch if window.lines > 1 else length for window in (target, source))
    return StencilPass(target.first, row_pitch, lines, length, pitch, taps)
