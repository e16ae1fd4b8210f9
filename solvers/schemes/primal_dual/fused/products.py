"""The coupling as strips: runs of one value along a diagonal. Differences and filters on a grid have few, long ones."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.kernels.runtime import CompilerError
from saddled.solvers.numerics.kernels.signature import FlatRows, indices, rows_of
from saddled.solvers.numerics.kernels.strips import TiledProduct, find_strips
from saddled.solvers.numerics.linalg.assemble import assembled
from saddled.solvers.numerics.linalg.maps import BlockSum, Kronecker, Stencil, matrix_of
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.primal_dual.fused.tiling import TILE, Tiling

SHORTEST = 12
"""Strips that are on average shorter are no faster than compressed rows."""


@dataclass(frozen=True)
class Strips:
    row: Vec
    column: Vec
    length: Vec
    weight: Vec

    @property
    def transposed(self) -> "Strips":
        return Strips(self.column, self.row, self.length, self.weight)

    def moved(self, rows: int, columns: int) -> "Strips":
        return Strips(self.row + rows, self.column + columns, self.length, self.weight)


def _joined(parts: list[Strips]) -> Strips:
    empty = np.empty(0, dtype=np.int64)
    columns = [(empty, empty, empty, np.empty(0)), *((s.row, s.column, s.length, s.weight) for s in parts)]
    return Strips(*map(np.concatenate, zip(*columns, strict=True)))


def _scanned(rows: FlatRows, stride: int = 1) -> Strips | None:
    """Of a compressed matrix whose rows 0, stride, ... come first, then rows 1, 1 + stride, ..."""
    entries, lanes = int(rows.starts[-1] - rows.starts[0]), []
    room, widest = entries // SHORTEST // stride + 1, int(np.diff(rows.starts).max())
    charge(cost.compiled(3 * entries))
    for lane in range(stride):
        found, weights = np.empty((room, 3), dtype=np.int64), np.empty(room)
        try:
            count = int(find_strips(rows, stride, lane, found.ravel(), weights, np.empty(2 * widest, np.int64)))
        except CompilerError:  # the planner asks too, and must get an answer
            return None
        if count < 0:
            return None
        row, column, length = found[:count].T
        lanes.append(Strips(row + lane * (rows.starts.size - 1) // stride, column, length, weights[:count]))
    return _joined(lanes)


def _of_stencil(op: Stencil) -> Strips:
    parts = []
    for sweep in op.sweeps:
        whole = sweep.pitch == sweep.row_pitch == sweep.length
        lines, length = np.arange(1 if whole else sweep.lines), sweep.size if whole else sweep.length
        rows, lengths = sweep.row + lines * sweep.row_pitch, np.full(lines.size, length)
        parts += [Strips(rows, c + lines * sweep.pitch, lengths, np.full(lines.size, w)) for c, w in sweep.taps]
    return _joined(parts).transposed if op.flipped else _joined(parts)


def _of_kronecker(op: Kronecker) -> Strips | None:
    """Each entry of the left factor repeats the strips of the right one."""
    factors = zip((op.left, op.right), op.shape, strict=True)
    left, right = (sp.eye_array(size) if factor is None else factor for factor, size in factors)
    if (inner := _scanned(rows_of(sp.csr_array(right)))) is None:
        return None
    outer = sp.coo_array(left)
    row = np.add.outer(outer.row.astype(np.int64) * op.image_shape[1], inner.row)
    column = np.add.outer(outer.col.astype(np.int64) * op.shape[1], inner.column)
    weight = np.outer(op.weight * outer.data, inner.weight)
    return Strips(row.ravel(), column.ravel(), np.tile(inner.length, outer.nnz), weight.ravel())


def _strips(rows: slice, op: Operator, tiling: Tiling) -> Strips | None:
    """With the rows, which begin at 0, in the tiling's order."""
    met = [s for s in tiling.segments if s.stride > 1 and s.span.start < rows.stop and rows.start < s.span.stop]
    if met:
        return _scanned(rows_of(sp.csr_array(matrix_of(op))), met[0].stride) if met[0].span == rows else None
    if isinstance(op, Stencil):
        return _of_stencil(op)
    return _of_kronecker(op) if isinstance(op, Kronecker) else _scanned(rows_of(sp.csr_array(matrix_of(op))))


def _shifted(span: slice, by: slice) -> slice:
    return slice(span.start + by.start, span.stop + by.start)


def split(parts: list[tuple[slice, slice, Operator]], x: Tiling, y: Tiling) -> tuple[Strips, Mat]:
    """The strips, and a sparse matrix of all else or None. Both are in the tilings' orders."""
    found, rest, waiting = [], [], list(parts)
    while waiting:
        rows, cols, op = waiting.pop()
        if isinstance(op, BlockSum) and not y.reordered:
            waiting += [(_shifted(r, rows), _shifted(c, cols), inner) for r, c, inner in op.parts]
        elif not x.reordered and (strips := _strips(rows, op, y)) is not None:
            found.append(strips.moved(rows.start, cols.start))
        else:
            rest.append((rows, cols, matrix_of(op)))
    matrix: Mat = assembled((y.simple.dim, x.simple.dim), rest[::-1], sparse=True) if rest else None
    if rest and y.reordered:
        matrix = matrix[y.inward(np.arange(y.simple.dim), np.int64)]
    if rest and x.reordered:
        matrix = matrix[:, x.inward(np.arange(x.simple.dim), np.int64)]
    return _joined(found), matrix


def product(strips: Strips, rest: Mat, tiling: Tiling, sign: float) -> TiledProduct:
    """Of the matrix whose rows are this tiling's coordinates, times `sign`. Strips are cut where lanes end."""
    first, tile, place = tiling.lane_table
    ends, stops = np.append(first[1:], tiling.simple.dim), strips.row + strips.length
    begins = np.searchsorted(first, strips.row, side="right") - 1
    pieces = np.searchsorted(first, stops) - begins
    strip = np.repeat(np.arange(pieces.size), pieces)
    lane = np.arange(strip.size) + (begins - np.cumsum(pieces) + pieces)[strip]
    row = np.maximum(strips.row[strip], first[lane])
    length, offset = np.minimum(stops[strip], ends[lane]) - row, row - first[lane] + place[lane]
    order = np.argsort((tile[lane] * TILE + offset) * (TILE + 1) + length, kind="stable")
    first_strip = np.searchsorted(tile[lane][order], np.arange(tiling.start.size + 1))
    origin, weight = (strips.column - strips.row)[strip] + row, sign * strips.weight[strip]
    none = indices(np.empty(0, dtype=np.int32))
    starts, columns, values = (none, none, np.empty(0)) if rest is None else rows_of(rest)
    charge(cost.vector_ops(60, strip.size) + cost.vector_ops(4, values.size))
    return TiledProduct(
        first_strip, offset[order], origin[order], length[order], weight[order], starts, columns, sign * values
    )


def heaviest_rows(product: TiledProduct, tiling: Tiling) -> Vec:
    """For each segment, the largest sum of the sizes of a row's entries in the strips."""
    tile = np.repeat(np.arange(tiling.start.size), np.diff(product.first_strip))
    begins, sizes = tile * TILE + product.offset, np.abs(product.weight)
    order = np.argsort(np.concatenate([begins + product.length, begins]), kind="stable")
    running, found = np.cumsum(np.concatenate([-sizes, sizes])[order]), np.zeros(len(tiling.segments))
    opening = order >= tile.size
    np.maximum.at(found, tiling.segment[tile[order[opening] - tile.size]], running[opening])
    return found
