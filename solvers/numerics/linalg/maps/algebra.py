"""Sums, products and stacks of maps. Each simplifies what it can without arithmetic on large data."""

from collections.abc import Sequence

import numpy as np

from saddled.solvers.numerics.arrays import Spread
from saddled.solvers.numerics.linalg.maps.composite import BlockSum, Composition, Placed
from saddled.solvers.numerics.linalg.maps.kronecker import Kronecker
from saddled.solvers.numerics.linalg.maps.selection import Selection, diagonal
from saddled.solvers.numerics.linalg.maps.stencil import Stencil
from saddled.solvers.numerics.linalg.operator import Operator

MOST_SCALED = 8
"""A factor is passed into the parts of a sum only if they are this few, so that scaling takes constant time."""


def _is_multiple(op: Operator) -> bool:
    return isinstance(op, Selection) and op.is_diagonal and op.is_uniform


def _merged(outer: Operator, inner: Operator) -> Operator | None:
    if isinstance(outer, Selection):
        if outer.is_identity:
            return inner
        if isinstance(inner, Selection):
            return outer.after(inner)
        if _is_multiple(outer) and isinstance(inner, Kronecker | Stencil):
            return inner.times(outer.weights)
        if _is_multiple(outer) and isinstance(inner, BlockSum) and len(inner.parts) <= MOST_SCALED:
            return BlockSum(inner.rows, inner.cols, [(r, c, scale(outer.weights, op)) for r, c, op in inner.parts])
    if isinstance(inner, Selection) and _is_multiple(inner):
        return scale(inner.weights, outer)
    if isinstance(outer, Kronecker) and isinstance(inner, Kronecker):
        return outer.after(inner)
    return None


def compose(outer: Operator, inner: Operator) -> Operator:
    """x ↦ outer(inner(x))."""
    if (merged := _merged(outer, inner)) is not None:
        return merged
    if isinstance(inner, Composition) and (merged := _merged(outer, inner.outer)) is not None:
        if isinstance(merged, Composition):  # a factor that stood in between is now in front
            return Composition(merged.outer, Composition(merged.inner, inner.inner))
        return inner.inner if isinstance(merged, Selection) and merged.is_identity else Composition(merged, inner.inner)
    return Composition(outer, inner)


def transposed(op: Operator) -> Operator:
    """`op.T`, in a form that `compose` can simplify."""
    if isinstance(op, Selection) and op.is_diagonal:
        return op
    return compose(transposed(op.inner), transposed(op.outer)) if isinstance(op, Composition) else op.T


def scale(factors: Spread, op: Operator) -> Operator:
    """diag(factors) A."""
    return compose(diagonal(factors, op.rows), op)


def block_sum(rows: int, cols: int, parts: Sequence[Placed]) -> Operator:
    """The sum of maps that each have their place."""
    flat: list[Placed] = []
    for at_rows, at_cols, op in parts:
        if isinstance(op, BlockSum):
            flat += [(_moved(r, at_rows.start), _moved(c, at_cols.start), inner) for r, c, inner in op.parts]
        else:
            flat.append((at_rows, at_cols, op))
    if len(flat) == 1 and (flat[0][2].rows, flat[0][2].cols) == (rows, cols):
        return flat[0][2]
    return BlockSum(rows, cols, flat)


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def add(ops: Sequence[Operator]) -> Operator:
    rows, cols = ops[0].rows, ops[0].cols
    if len(ops) > 1 and all(isinstance(op, Selection) and op.is_diagonal for op in ops):
        return diagonal(sum(op.weights for op in ops if isinstance(op, Selection)), rows)
    return block_sum(rows, cols, [(slice(0, rows), slice(0, cols), op) for op in ops])


def stack(ops: Sequence[Operator]) -> Operator:
    """One map below the other."""
    return stack_at(ops[0].cols, [(slice(0, op.cols), op) for op in ops])


def stack_at(cols: int, blocks: Sequence[tuple[slice, Operator]]) -> Operator:
    """`stack` for maps that each read their own columns."""
    ends = np.cumsum([op.rows for _, op in blocks]).tolist()
    parts = [(slice(end - op.rows, end), span, op) for end, (span, op) in zip(ends, blocks, strict=True)]
    return block_sum(ends[-1], cols, parts)


def place(op: Operator, first_row: int, rows: int) -> Operator:
    """The map with rows of zeros above and below it."""
    return block_sum(rows, op.cols, [(slice(first_row, first_row + op.rows), slice(0, op.cols), op)])
