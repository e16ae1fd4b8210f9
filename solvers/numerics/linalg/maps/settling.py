"""Gives a map the form whose products are fastest: a stencil, an explicit matrix, or the map as it is."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import Mat, compact
from saddled.solvers.numerics.linalg.compressed import entries
from saddled.solvers.numerics.linalg.maps.base import LinearMap
from saddled.solvers.numerics.linalg.maps.composite import BlockSum, Composition, nonzeros
from saddled.solvers.numerics.linalg.maps.kronecker import Kronecker
from saddled.solvers.numerics.linalg.maps.selection import Selection, Window
from saddled.solvers.numerics.linalg.maps.stencil import (
    FEWEST_ENTRIES,
    MOST_SWEEPS,
    MOST_TAPS,
    SHORTEST_LINE,
    Stencil,
    StencilPass,
    aligned,
    fastest,
)
from saddled.solvers.numerics.linalg.operator import FILLED, MOST_COPIED, Operator, best_form

CALL = 20_000
"""A call of a lazy map's part costs about as much as this many multiplications."""
DENSE_GAIN = 4
"""A dense product does about this many multiplications in the time of one sparse one."""
BLOCKED_GAIN = 10
"""The same for a product of two dense matrices."""
MOST_BUILT = 2_000_000
"""A map with more entries, about 24 MB, that has a structure of its own keeps it."""


def explicit(matrix: Mat) -> Operator:
    return Operator(best_form(matrix))


def settle(op: Operator) -> Operator:
    """An equal operator with the fastest products."""
    if not isinstance(op, LinearMap) or isinstance(op, Stencil):
        return fastest(op)
    if op.stored >= FEWEST_ENTRIES and (stencil := _as_stencil(op)) is not None:
        return stencil
    if _worth_building(op):
        matrix = op.built
        if sp.issparse(matrix):
            matrix = sp.csr_array(matrix)
            if not (matrix.has_canonical_format and matrix.data.all()):
                matrix = matrix.copy()
                matrix.sum_duplicates()
                matrix.eliminate_zeros()
        combines = op.stored > max(op.rows, op.cols)  # as differences by slices do, though slices alone are no data
        return fastest(Operator(best_form(matrix), is_data=op.is_data or combines))
    if isinstance(op, Composition):
        return Composition(*(part if isinstance(part, Selection) else settle(part) for part in (op.outer, op.inner)))
    if isinstance(op, BlockSum):
        return BlockSum(op.rows, op.cols, [(rows, cols, settle(part)) for rows, cols, part in op.parts])
    return op


def _leaves(op: Operator) -> list[Operator]:
    found, waiting = [], [op]
    while waiting:
        if isinstance(item := waiting.pop(), Composition):
            waiting += [item.outer, item.inner]
        elif isinstance(item, BlockSum):
            waiting += [part for _, _, part in item.parts]
        else:
            found.append(item)
    return found


def _worth_building(op: LinearMap) -> bool:
    leaves = _leaves(op)
    structured = [leaf for leaf in leaves if isinstance(leaf, LinearMap) and not isinstance(leaf, Selection)]
    if any(leaf.stored > MOST_BUILT for leaf in structured):
        return False
    cost = op.stored if op.rows * op.cols > FILLED * op.stored else op.rows * op.cols / DENSE_GAIN
    dense = sum(leaf.stored for leaf in leaves if not leaf.sparse)
    blocked = sum(leaf.effort for leaf in structured if isinstance(leaf, Kronecker) and leaf.is_blocked)
    lazy = op.effort - dense - blocked + (dense + min(dense, MOST_COPIED)) / DENSE_GAIN + blocked / BLOCKED_GAIN
    return cost <= lazy + CALL * len(leaves)


def as_selection(op: Operator) -> Selection | None:
    """The operator as a selection, if no row has two entries. An empty row has weight 0."""
    if isinstance(op, Selection):
        return op
    if isinstance(op, LinearMap):
        if op.stored > op.rows and op.rows * op.cols > CALL:
            return None
    elif not op.sparse and np.count_nonzero(op.matrix[0]) > 1:
        return None
    values, i, j = nonzeros(op)
    if i.size > op.rows or (i.size and np.bincount(i).max() > 1):
        return None
    index, weights = np.zeros(op.rows, dtype=np.intp), np.zeros(op.rows)
    index[i], weights[i] = j, values
    return Selection(Window.matching(index) or index, op.cols, compact(weights))


def _as_stencil(op: LinearMap) -> Stencil | None:
    if not (sweeps := _sweeps(op)):
        return None
    taps: dict[StencilPass, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for sweep in sweeps:
        for column, weight in sweep.taps:
            taps[replace(sweep, taps=())][column] += weight
    joined = [replace(sweep, taps=tuple(sorted(found.items()))) for sweep, found in taps.items()]
    if len(joined) > MOST_SWEEPS or any(len(sweep.taps) > MOST_TAPS for sweep in joined):
        return None
    return Stencil(op.rows, op.cols, joined)


def _sweeps(op: Operator) -> list[StencilPass] | None:
    if not isinstance(op, LinearMap):
        op = fastest(op)
    if isinstance(op, Stencil):
        return None if op.flipped else op.sweeps
    if isinstance(op, Selection) and isinstance(op.where, Window) and op.is_uniform:
        sweep = aligned(Window.run(0, op.rows), op.where, ((op.where.first, op.weights),))
        return None if sweep is None else [sweep]
    if isinstance(op, Kronecker):
        return _two_sided(op)
    if (
        isinstance(op, Composition)
        and isinstance(outer := op.outer, Selection)
        and outer.is_diagonal
        and outer.is_uniform
    ):
        return [_changed(sweep, 0, 0, outer.weights) for sweep in _sweeps(op.inner) or ()] or None
    if not isinstance(op, BlockSum) or len(op.parts) > MOST_SWEEPS * MOST_TAPS:
        return None
    found = []
    for rows, cols, part in op.parts:
        if (sweeps := _sweeps(part)) is None:
            return None
        found += [_changed(sweep, rows.start, cols.start, 1.0) for sweep in sweeps]
    return found


def _changed(sweep: StencilPass, rows: int, cols: int, factor: float) -> StencilPass:
    taps = tuple((column + cols, factor * weight) for column, weight in sweep.taps)
    return replace(sweep, row=sweep.row + rows, taps=taps)


def _two_sided(op: Kronecker) -> list[StencilPass] | None:
    down, across = _bands(op.left, op.shape[0]), _bands(op.right, op.shape[1])
    if down is None or across is None or any(length < SHORTEST_LINE for _, _, length, _ in across):
        return None
    width, pitch = op.image_shape[1], op.shape[1]
    return [
        StencilPass(i * width + j, width, lines, length, pitch, ((k * pitch + m, op.weight * first * second),))
        for i, k, lines, first in down
        for j, m, length, second in across
    ]


def _bands(factor: Mat, size: int) -> list[tuple[int, int, int, float]] | None:
    """The runs of equal entries along diagonals, as first row, first column, length and weight; None if many."""
    if factor is None:
        return [(0, 0, size, 1.0)]
    values, i, j = entries(factor)
    if not 0 < values.size <= MOST_TAPS * factor.shape[0]:
        return None
    order = np.lexsort((i, j - i))
    values, i, j = (array[order][values[order] != 0] for array in (values, i, j))
    starts = np.flatnonzero(np.r_[values.size > 0, (np.diff(i) != 1) | (np.diff(j) != 1) | (np.diff(values) != 0)])
    if starts.size > MOST_TAPS:
        return None
    lengths = np.diff(np.r_[starts, values.size])
    return list(zip(i[starts].tolist(), j[starts].tolist(), lengths.tolist(), values[starts].tolist(), strict=True))
