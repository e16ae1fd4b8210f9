"""Symmetric indefinite systems made of dense and sparse blocks, as Newton steps on a saddle function give them.

The unknowns that touch many others are the hubs. The rest is eliminated first, which leaves a dense system in the
hubs alone. That rest often falls into tiny independent groups, which are inverted all at once.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, TINY, Mat, Vec, largest, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.fill import LONGEST, SYMMETRIC, fits, fits_pivoted
from saddled.solvers.numerics.linalg.hubs import LARGEST_GROUP, MOST_HUBS, find_hubs, groups
from saddled.solvers.numerics.linalg.merge import entries, merged
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge

Solve = Callable[[Vec], Vec]
ALL_DENSE = 330
"""Up to this order, nothing beats one dense factorisation."""
PIVOT_THRESHOLD = 0.01
"""A diagonal pivot is kept while it is this share of its column's largest entry."""
LARGEST_PIVOTED = 2500
"""Up to this order, or on a mostly dense system, that is the remedy once elimination has lost too many digits."""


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

    def mul(self, v: Vec) -> Vec:
        out = self.diagonal * v
        for rows, cols, block in self.blocks:
            charge(_product_cost(block) * (1 if rows == cols else 2))
            out[rows] += block @ v[cols]
            if rows != cols:
                out[cols] += block.T @ v[rows]
        return out

    def dense(self) -> Vec:
        out = np.diag(self.diagonal)
        for rows, cols, block in self.blocks:
            block = _dense(block)
            out[rows, cols] += block
            if rows != cols:
                out[cols, rows] += block.T
        return out

    def split(self) -> tuple[Mat, list[tuple[slice, slice, Vec]]]:
        """The diagonal and all sparse or thin blocks as one matrix; and the other blocks, short side last."""
        index = np.arange(self.diagonal.size)
        triples, kept = [(self.diagonal, index, index)], []
        for rows, cols, block in self.blocks:
            if not sp.issparse(block) and min(block.shape) > 2:
                kept.append((rows, cols, block) if width(rows) >= width(cols) else (cols, rows, block.T))
                continue
            data, i, j = entries(block)
            i, j = i + rows.start, j + cols.start
            triples += [(data, i, j)] if rows == cols else [(data, i, j), (data, j, i)]
        data, i, j = map(np.concatenate, zip(*triples, strict=True))
        return sp.csr_array((data, (i, j)), shape=(index.size, index.size)), kept


class Factoriser:
    """Factors one matrix after another, all of about the same pattern."""

    def __init__(self) -> None:
        self._hubs: Vec | None = None
        self._pivoting = False
        self._weighed = self._weighed_pivoted = (0, 0)
        """The shapes whose fill has been found affordable."""
        self.error = 0.0
        """The relative error that refinement has left in its worst solve, if the system is too large to pivot."""

    def __call__(self, matrix: Symmetric) -> Solve:
        """A solver for right-hand sides that leave out the unknowns of `add_outers`."""
        size, self.error = matrix.diagonal.size, 0.0
        mostly_dense = size <= MOST_HUBS and 8 * sum(block.size for _, _, block in matrix.blocks) > size * size
        can_pivot = size <= LARGEST_PIVOTED or mostly_dense
        whole = self._pivoting and can_pivot
        if not whole and (block := _lone_block(matrix)) is not None:
            rough = _normal_equations(matrix.diagonal, *block)
        elif whole or size <= ALL_DENSE:
            rough = _dense_solver(matrix.dense())
        else:
            rough = self._bordered(matrix)

        def solve(b: Vec) -> Vec:
            wide = np.concatenate([b, np.zeros(size - b.size)])
            v = rough(wide)
            change = largest(v)
            for _ in range(4):
                correction = rough(wide - matrix.mul(v))
                change, before = largest(correction), change
                if not change < 0.5 * before:
                    self._pivoting = self._pivoting or change > 1e-4 * largest(v)
                    break
                v = v + correction
                if change <= 1e-9 * largest(v):
                    break
            if not can_pivot:
                self.error = max(self.error, change / (largest(v) + TINY))
            return v[: b.size]

        return solve

    def _bordered(self, matrix: Symmetric) -> Solve:
        sparse, dense = matrix.split()
        if self._hubs is None or self._hubs.size != sparse.shape[0] or not self._covers(dense):
            self._hubs = find_hubs(sparse, dense)
        is_hub = self._hubs
        hubs, rest = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
        if not rest.size:
            return _dense_solver(matrix.dense())
        place = np.where(is_hub, np.cumsum(is_hub), np.cumsum(~is_hub)) - 1
        outer_rows = sparse[rest]
        inverse, solve_rest = self._eliminate(outer_rows[:, rest])
        if not hubs.size:
            return solve_rest
        corner = sparse[hubs][:, hubs].toarray()
        border = [(np.arange(rest.size), slice(0, hubs.size), outer_rows[:, hubs])]
        for rows, cols, block in dense:
            if not is_hub[cols].all():
                rows, cols, block = cols, rows, block.T
            inside, span = is_hub[rows], slice(place[cols.start], place[cols.start] + width(cols))
            corner[place[rows][inside], span] += block[inside]
            if rows != cols:
                corner[span, place[rows][inside]] += block[inside].T
            if not inside.all():
                border.append((place[rows][~inside], span, block[~inside] if inside.any() else block))
        if inverse is None:
            self._subtract_by_columns(corner, border, solve_rest, rest.size)
        else:
            _subtract_by_blocks(corner, border, inverse)
        solve_hubs = _dense_solver(corner)

        def solve(b: Vec) -> Vec:
            inner, outer, out = b[hubs], b[rest], np.empty(b.size)
            charge(2 * _border_cost(border))
            first = solve_rest(outer)
            for index, span, block in border:
                inner[span] -= block.T @ first[index]
            out[hubs] = inner = solve_hubs(inner)
            for index, span, block in border:
                outer[index] -= block @ inner[span]
            out[rest] = solve_rest(outer)
            return out

        return solve

    def _covers(self, dense: list[tuple[slice, slice, Vec]]) -> bool:
        hubs = self._hubs
        return hubs is not None and all(hubs[rows].all() or hubs[cols].all() for rows, cols, _ in dense)

    def _eliminate(self, matrix: Mat) -> tuple[Mat | None, Solve]:
        """The explicit inverse if it is sparse, and a solver."""
        if np.diff(matrix.indptr).max() <= 2 and (pivots := matrix.diagonal()).all():
            charge(cost.sparse_assembly(2 * matrix.nnz, matrices=2))
            inverse = _inverse_of_pairs(matrix, pivots)
            return inverse, inverse.dot
        charge(cost.sparse_assembly(15 * matrix.shape[0] + 2.5 * matrix.nnz, matrices=7))
        labels = groups(matrix)
        if np.bincount(labels).max() <= LARGEST_GROUP:
            inverse = _inverse_by_groups(matrix, labels)
            return inverse, inverse.dot
        scale = 1 / np.sqrt(abs(matrix).max(axis=1).toarray().ravel() + TINY)
        scaled = sp.csc_array(sp.diags_array(scale) @ matrix @ sp.diags_array(scale))
        lu = self._sparse_factors(scaled)
        charge(cost.sparse_factorisation(scale.size, lu.nnz))

        def solve(b: Vec) -> Vec:
            charge(cost.sparse_product(lu.nnz, 10 * scale.size) * (b.size // scale.size))
            return np.asarray((scale * lu.solve((scale * b.T).T).T).T)

        return None, solve

    def _sparse_factors(self, matrix: Mat) -> Any:
        """Pivoting undoes a symmetric ordering, and can then fill without bound. COLAMD allows for it."""
        if self._weighed != matrix.shape and not fits(matrix, LONGEST):
            raise np.linalg.LinAlgError("the factors would fill in")
        self._weighed = matrix.shape
        if not self._pivoting:
            with suppress(RuntimeError):  # a zero pivot
                return splu(matrix, **SYMMETRIC)
        self._pivoting = True
        if self._weighed_pivoted != matrix.shape and not fits_pivoted(matrix, LONGEST):
            raise np.linalg.LinAlgError("the pivoted factors would fill in")
        self._weighed_pivoted = matrix.shape
        try:
            return splu(matrix, "COLAMD", diag_pivot_thresh=PIVOT_THRESHOLD)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None

    def _subtract_by_columns(self, corner: Vec, border: list[tuple[Vec, slice, Mat]], solve: Solve, size: int) -> None:
        for start in range(0, len(corner), 32):
            stop = min(start + 32, len(corner))
            columns = np.zeros((size, stop - start))
            for index, span, block in border:
                low, high = max(start, span.start), min(stop, span.stop)
                if low < high:
                    columns[index, low - start : high - start] += _dense(block[:, low - span.start : high - span.start])
            solved = solve(columns)
            for index, span, block in border:
                corner[span, start:stop] -= block.T @ solved[index]
        charge(_border_cost(border) * len(corner))


def _product_cost(block: Mat) -> Cost:
    return cost.sparse_product(block.nnz, sum(block.shape)) if sp.issparse(block) else cost.dense_product(block.size)


def _border_cost(border: list[tuple[Vec, slice, Mat]]) -> Cost:
    return sum((_product_cost(block) for _, _, block in border), cost.FREE)


def _dense(block: Mat) -> Vec:
    return np.asarray(block.toarray() if sp.issparse(block) else block)


def _dense_solver(matrix: Vec) -> Solve:
    """LU after symmetric scaling. `matrix` is overwritten."""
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


def _lone_block(matrix: Symmetric) -> tuple[slice, slice, Vec] | None:
    """The only block, with its short side last, if it is dense, off the diagonal and worth eliminating."""
    if len(matrix.blocks) != 1:
        return None
    rows, cols, block = matrix.blocks[0]
    if rows == cols or sp.issparse(block) or matrix.diagonal.size < 100:
        return None
    return (rows, cols, block) if width(rows) >= width(cols) else (cols, rows, block.T)


def _normal_equations(diagonal: Vec, rows: slice, cols: slice, block: Vec) -> Solve:
    inverse = 1 / diagonal[rows]
    solve_short = _dense_solver(np.diag(diagonal[cols]) - _signed_gram(block, inverse))

    def solve(b: Vec) -> Vec:
        charge(2 * _product_cost(block))
        out = b / diagonal
        out[cols] = short = solve_short(b[cols] - out[rows] @ block)
        out[rows] -= inverse * (block @ short)
        return out

    return solve


def _signed_gram(block: Vec, weights: Vec) -> Vec:
    sign = -1.0 if weights.max() <= 0 else 1.0
    return np.asarray(sign * Operator(block).gram(sign * weights))


def _inverse_of_pairs(matrix: Mat, pivots: Vec) -> Mat:
    """No row has more than one entry beside its pivot."""
    rows = np.repeat(np.arange(pivots.size), np.diff(matrix.indptr))
    beside = np.flatnonzero(matrix.indices != rows)
    ratios = matrix.data[beside] / pivots[matrix.indices[beside]]
    reduced = pivots.copy()
    reduced[rows[beside]] -= ratios * matrix.data[beside]
    data = 1 / reduced[rows]
    data[beside] *= -ratios
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _inverse_by_groups(matrix: Mat, labels: Vec) -> Mat:
    counts = np.bincount(labels)
    if counts.max() == 1:
        return sp.diags_array(1 / matrix.diagonal(), format="csr")
    order, triples = np.argsort(labels, kind="stable"), []
    for count in np.unique(counts):
        members = order[counts[labels[order]] == count].reshape(-1, count)
        i, j = np.repeat(members, count, axis=1).ravel(), np.tile(members, count).ravel()
        stack = np.asarray(matrix[i, j]).reshape(-1, count, count)
        triples.append((np.linalg.inv(stack).ravel(), i, j))
    data, i, j = map(np.concatenate, zip(*triples, strict=True))
    return sp.csr_array((data, (i, j)), shape=matrix.shape)


def _subtract_by_blocks(corner: Vec, border: list[tuple[Vec, slice, Mat]], inverse: Mat) -> None:
    """corner −= borderᵀ · inverse · border."""
    for k, (rows, span, block) in enumerate(border):
        near = inverse[rows]
        for columns, other_span, other in border[: k + 1]:
            middle = near[:, columns]
            if other is block and not sp.issparse(block) and middle.nnz == np.count_nonzero(middle.diagonal()):
                corner[span, span] -= _signed_gram(block, middle.diagonal())
            elif middle.nnz:
                dense = not (sp.issparse(block) or sp.issparse(other))
                shape = other.shape[1], *block.shape
                charge(cost.matrix_product(*shape) if dense else _product_cost(block) + _product_cost(other))
                product = _dense((middle @ other).T @ block).T
                corner[span, other_span] -= product
                if other is not block:
                    corner[other_span, span] -= product.T
