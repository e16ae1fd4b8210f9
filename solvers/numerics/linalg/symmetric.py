"""Symmetric indefinite systems made of dense and sparse blocks, as Newton steps on a saddle function give them.

The sparse unknowns are eliminated one by one, which leaves a dense corner in those that touch many others. A run of
systems with one pattern is analysed once.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, TINY, Mat, Vec, largest, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels import factors
from saddled.solvers.numerics.linalg.compressed import by_rows
from saddled.solvers.numerics.linalg.fill import MOST_ENTRIES
from saddled.solvers.numerics.linalg.merge import Part, merged
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.ordering import MOST_HUBS, Ordering, ordered
from saddled.solvers.numerics.linalg.spectrum import cholesky
from saddled.solvers.numerics.work import charge

Solve = Callable[[Vec], Vec]
ALL_DENSE = 330
"""Up to this order, nothing beats one dense factorisation."""
LARGEST_PIVOTED = 2500
"""Up to this order, or on a mostly dense system, that is the remedy once elimination has lost too many digits."""
EXACT = 1e-11
"""A solve is refined to this relative error. Factors that need no refinement for that are not tested again."""
USUAL_USES = 20
"""Factorisations with one pattern, on an interior path."""
REGROWN = 1.3
"""A pattern that has changed keeps its order unless it has grown by this factor."""


@dataclass
class Symmetric:
    """diag(diagonal) plus blocks. A block off the diagonal stands for itself and its mirror image."""

    diagonal: Vec
    blocks: list[tuple[slice, slice, Mat]] = field(default_factory=list)

    def add_outers(self, outers: list[tuple[slice, float, Vec]]) -> None:
        """Add each factor·vvᵀ by way of one more unknown, which keeps the matrix sparse."""
        size = self.diagonal.size
        self.diagonal = np.append(self.diagonal, [-1.0 if factor > 0 else 1.0 for _, factor, _ in outers])
        self.blocks += merged(
            [
                (slice(size + k, size + k + 1), span, abs(factor) ** 0.5 * vector[None, :])
                for k, (span, factor, vector) in enumerate(outers)
            ]
        )

    def add_border(self, span: slice, sign: float, root: Mat) -> None:
        """Add sign·rootᵀ·root by way of one more unknown for each row."""
        size, rows = self.diagonal.size, root.shape[0]
        self.diagonal = np.append(self.diagonal, np.full(rows, -sign))
        self.blocks.append((slice(size, size + rows), span, root))

    @cached_property
    def _mirrored(self) -> list[Part]:
        return [*self.blocks, *((cols, rows, block.T) for rows, cols, block in self.blocks if rows != cols)]

    def mul(self, v: Vec) -> Vec:
        """Once all blocks have been added."""
        out = self.diagonal * v
        for rows, cols, block in self._mirrored:
            charge(_product_cost(block))
            out[rows] += block @ v[cols]
        return out

    def dense(self) -> Vec:
        out = np.diag(self.diagonal)
        for rows, cols, block in self.blocks:
            block = _dense(block)
            out[rows, cols] += block
            if rows != cols:
                out[cols, rows] += block.T
        return out

    def split(self) -> tuple[list[Part], list[Part]]:
        """The sparse or thin blocks; and the other blocks, short side last."""
        sparse, dense = [], []
        for rows, cols, block in self.blocks:
            if sp.issparse(block):
                sparse.append((rows, cols, block if block.format in ("csr", "csc") else block.tocsr()))
            elif min(block.shape) <= 2:
                sparse.append((rows, cols, block))
            else:
                dense.append((rows, cols, block) if width(rows) >= width(cols) else (cols, rows, block.T))
        return sparse, dense


class Analysis:
    """All that follows from the pattern."""

    def __init__(
        self, diagonal: Vec, sparse: list[Part], dense: list[Part], earlier: "Analysis | None", uses: int
    ) -> None:
        size = diagonal.size
        self._layout, self._patterns = _layout(size, sparse, dense), [_pattern(block) for _, _, block in sparse]
        everything = np.arange(size, dtype=np.int32)
        found = [(everything, everything, np.ones(size, bool)), *map(_positions, sparse)]
        i, j, counted = map(np.concatenate, zip(*found, strict=True))
        i, j = i[counted], j[counted]
        self.hubs, late = np.zeros(size, bool), np.zeros(size, bool)
        for rows, cols, _ in sorted(dense, key=lambda block: block[0] != block[1]):
            self.hubs[rows if self.hubs[rows].all() else cols] = late[rows] = late[cols] = True
        ordering, self._ordered_at = None, i.size
        if earlier is not None and earlier._layout == self._layout and i.size <= REGROWN * earlier._ordered_at:
            known, self._ordered_at = earlier.ordering, earlier._ordered_at
            ordering = Ordering.of(known.order, size - known.counts.size, i, j)
        self.ordering: Ordering = ordering or ordered(diagonal > 0, i, j, self.hubs, late, uses)
        self.places = self.ordering.places.astype(np.intp)
        self.sources = np.flatnonzero(counted)[self.ordering.sources]
        self.starts = np.append(0, np.cumsum(self.ordering.counts))
        self.scratch = factors.Scratch(np.zeros(size), *np.empty((3, size), np.int64))

    def fits(self, size: int, sparse: list[Part], dense: list[Part]) -> bool:
        return self._layout == _layout(size, sparse, dense) and all(
            all(a is b or np.array_equal(a, b) for a, b in zip(known, _pattern(block), strict=True))
            for known, (_, _, block) in zip(self._patterns, sparse, strict=True)
        )


def _layout(size: int, sparse: list[Part], dense: list[Part]) -> object:
    return size, [(rows, cols, getattr(block, "format", "")) for rows, cols, block in (*sparse, *dense)]


def _pattern(block: Mat) -> tuple[Vec, ...]:
    return (block.indptr, block.indices) if sp.issparse(block) else ()


def _positions(part: Part) -> tuple[Vec, Vec, Vec]:
    """Of the stored entries, and whether each counts: one of two mirror images does not."""
    rows, cols, block = part
    if sp.issparse(block):
        lines = np.repeat(np.arange(block.indptr.size - 1, dtype=np.int32), np.diff(block.indptr))
        i, j = (lines, block.indices) if block.format == "csr" else (block.indices, lines)
    else:
        i, j = np.indices(block.shape, np.int32).reshape(2, -1)
    return i + rows.start, j + cols.start, i >= j if rows == cols else np.ones(i.size, bool)


@dataclass(frozen=True)
class Border:
    """L⁻¹B for a dense block B between eliminated unknowns and the corner, on the rows where that is not 0."""

    rows: Vec
    columns: Vec | slice
    """In the corner."""
    block: Vec


class Elimination:
    def __init__(self, analysis: Analysis, diagonal: Vec, sparse: list[Part], dense: list[Part]) -> None:
        self.ordering, self.places = (ordering := analysis.ordering), analysis.places
        self.leading, stored = ordering.counts.size, int(analysis.starts[-1])
        entries = np.concatenate([diagonal, *(b.data if sp.issparse(b) else b.ravel() for _, _, b in sparse)])
        self.factor = factors.Columns(analysis.starts, np.empty(stored, np.uint32), np.empty(stored))
        self.pivots, order = np.empty(self.leading), diagonal.size - self.leading
        half = np.zeros((order, order))
        given = ordering.lower, entries.take(analysis.sources), ordering.parents
        factors.eliminate(*given, self.factor, self.pivots, half.ravel(), analysis.scratch)
        charge(ordering.cost + -1 * cost.dense_factorisation(order) + Cost(factorisations=not order))
        if not np.isfinite(self.pivots).all() or not self.pivots.all():
            raise np.linalg.LinAlgError("a pivot is zero")
        half.flat[:: order + 1] /= 2  # the corner is this plus its transpose
        self.borders: list[Border] = []
        for rows, cols, block in dense:
            self._add(half, *((rows, cols, block) if analysis.hubs[cols].all() else (cols, rows, block.T)))
        self._solve_corner = _dense_solver(half + half.T) if order else None
        self._cost = 2 * (cost.compiled(stored, 5 * diagonal.size) + cost.vector_ops(8))
        self._cost += 2 * sum((cost.dense_product(border.block.size) for border in self.borders), cost.FREE)

    def _add(self, half: Vec, rows: slice, cols: slice, block: Vec) -> None:
        places, leading = self.ordering.places[rows], self.leading
        columns, inside = _run(self.ordering.places[cols] - leading), places >= leading
        if inside.all():
            half[_cross(_run(places - leading), columns)] += block / 2 if rows == cols else block
            return
        if inside.any() or self.ordering.counts[places].any():
            places, block = self._substituted(places, block)
            half[:, columns] += block[places.size :]
        border = Border(places, columns, block[: places.size])
        weights = 1 / self.pivots[places]
        sign = -1.0 if weights.max() <= 0 else 1.0
        half[_cross(columns, columns)] -= sign / 2 * Operator(border.block).gram(sign * weights)
        for other in self.borders:
            _, own, others = np.intersect1d(places, other.rows, assume_unique=True, return_indices=True)
            if own.size:
                charge(cost.matrix_product(width(cols), own.size, other.block.shape[1]))
                half[_cross(columns, other.columns)] -= (block[own].T * weights[own]) @ other.block[others]
        self.borders.append(border)

    def _substituted(self, places: Vec, block: Vec) -> tuple[Vec, Vec]:
        """The eliminated rows that the block reaches, and L⁻¹B on those and then on the whole corner."""
        lines, leading = np.zeros(self.ordering.order.size, np.int64), self.leading
        lines[places] = 1
        factors.mark_ancestors(self.ordering.parents, lines)
        lines[leading:] = 1
        reached, lines = np.flatnonzero(lines[:leading]), np.cumsum(lines) - 1
        if (lines[-1] + 1) * block.shape[1] > max(2 * MOST_ENTRIES, 4 * block.size):
            raise np.linalg.LinAlgError("the factors would fill in")
        found = np.zeros((lines[-1] + 1, block.shape[1]))
        found[_run(lines[places])] = block
        factors.substitute_block(self.factor, reached, lines, found.ravel(), block.shape[1])
        charge(cost.streamed(0, 4 * found.size + block.shape[1] * float(self.ordering.counts[reached].sum())))
        return reached, found

    def solve(self, b: Vec) -> Vec:
        charge(self._cost)
        z = b.take(self.ordering.order)
        head, tail = z[: self.leading], z[self.leading :]
        factors.substitute(self.factor, z, 0)
        head /= self.pivots
        if self._solve_corner is not None:
            for border in self.borders:
                tail[border.columns] -= head[border.rows] @ border.block
            tail[:] = self._solve_corner(tail)
            for border in self.borders:
                head[border.rows] -= (border.block @ tail[border.columns]) / self.pivots[border.rows]
        factors.substitute(self.factor, z, 1)
        return np.asarray(z.take(self.places))


def _run(index: Vec) -> Vec | slice:
    """A slice, where one serves, is many times faster."""
    return slice(int(index[0]), int(index[-1]) + 1) if (np.diff(index) == 1).all() else index


def _cross(rows: Vec | slice, cols: Vec | slice) -> tuple[Vec | slice, ...]:
    return (rows, cols) if isinstance(rows, slice) or isinstance(cols, slice) else np.ix_(rows, cols)


class Factoriser:
    """Factors one matrix after another, all of about the same pattern."""

    def __init__(self) -> None:
        self._analysis: Analysis | None = None
        self._pivoting = False
        self.error = 0.0
        """The relative error that refinement has left in its worst solve, if the system is too large to pivot."""

    def __call__(self, matrix: Symmetric) -> Solve:
        """A solver for right-hand sides that leave out the unknowns of `add_outers`."""
        size, self.error = matrix.diagonal.size, 0.0
        mostly_dense = size <= MOST_HUBS and 8 * sum(block.size for _, _, block in matrix.blocks) > size * size
        can_pivot = size <= LARGEST_PIVOTED or mostly_dense
        if (self._pivoting and can_pivot) or size <= ALL_DENSE:
            rough = _dense_solver(matrix.dense())
        else:
            parts = matrix.split()
            if self._analysis is None or not self._analysis.fits(size, *parts):
                self._analysis = Analysis(matrix.diagonal, *parts, self._analysis, USUAL_USES)
            rough = Elimination(self._analysis, matrix.diagonal, *parts).solve
        is_exact = False

        def solve(b: Vec) -> Vec:
            nonlocal is_exact
            wide = b if b.size == size else np.concatenate([b, np.zeros(size - b.size)])
            v = rough(wide)
            if is_exact:
                return v[: b.size]
            change = largest(v)
            for _ in range(4):
                correction = rough(wide - matrix.mul(v))
                change, before = largest(correction), change
                is_exact = change <= EXACT * before
                if not change < 0.5 * before:
                    self._pivoting = self._pivoting or change > 1e-4 * largest(v)
                    break
                v = v + correction
                if (left := change * change / before) <= EXACT * largest(v):  # the next shrinks in this ratio again
                    change = left
                    break
            if not can_pivot:
                self.error = max(self.error, change / (largest(v) + TINY))
            return v[: b.size]

        return solve


def sparse_solver(matrix: Mat, most: Cost, shift: float = 0.0) -> Solve | None:
    """For one definite or quasi-definite matrix, plus shift·I. None if that would cost too much, or a pivot is zero."""
    whole, matrix, added = slice(0, matrix.shape[0]), by_rows(matrix), np.full(matrix.shape[0], shift)
    try:
        analysis = Analysis(matrix.diagonal() + added, parts := [(whole, whole, matrix)], [], None, 1)
        return Elimination(analysis, added, parts, []).solve if analysis.ordering.cost < most else None
    except np.linalg.LinAlgError:
        return None


def _product_cost(block: Mat) -> Cost:
    return cost.sparse_product(block.nnz, sum(block.shape)) if sp.issparse(block) else cost.dense_product(block.size)


def _dense(block: Mat) -> Vec:
    return np.asarray(block.toarray() if sp.issparse(block) else block)


def _dense_solver(matrix: Vec) -> Solve:
    """Cholesky's factors if it is definite, else LU after symmetric scaling. `matrix` may be overwritten."""
    if (diagonal := matrix.diagonal()).min() > 0 and (definite := cholesky(matrix)) is not None:
        return definite
    if diagonal.max() < 0 and (negated := cholesky(-matrix)) is not None:
        return lambda b: -negated(b)
    scale = np.ones(len(matrix))
    for _ in range(2):
        factors = 1 / np.sqrt(np.maximum(matrix.max(axis=1), -matrix.min(axis=1)) + TINY)
        matrix *= factors
        matrix *= factors[:, None]
        scale *= factors
    charge(cost.dense_factorisation(len(matrix)))
    lu, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
    if singular:
        zeros = np.flatnonzero(lu.diagonal() == 0)
        lu[zeros, zeros] = EPS

    def solve(b: Vec) -> Vec:
        charge(cost.dense_product(lu.size))
        return np.asarray(scale * lapack.dgetrs(lu, pivots, scale * b, trans=1)[0])

    return solve
