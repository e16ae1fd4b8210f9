"""Joins the many small blocks of a matrix into a few, as a Lagrangian with hundreds of constraints needs."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import Mat, width
from saddled.solvers.numerics.linalg.compressed import entries

Part = tuple[slice, slice, Mat]
"""The rows and the columns on which a block is added."""

FEW = 8
"""So many blocks cost less in calls than in copying."""
LARGE = 100_000
"""A block with more entries is worth a call of its own."""
FEWEST_STACKED = 3
"""Stacking two saves one call, for a copy of both."""
PADDING = 5
"""Dense blocks are stacked if that takes at most this many times their entries."""


def merged(parts: Sequence[Part]) -> list[Part]:
    """The same sum: dense stacks where blocks share their columns or their rows, and one sparse block for the rest.

    A block that holds much of the data is not copied.
    """
    if len(parts) <= FEW:
        return list(parts)
    large = max(LARGE, sum(block.size for _, _, block in parts) / FEW)
    kept = [part for part in parts if part[2].size > large]
    tall, rest = _stacked([part for part in parts if part[2].size <= large])
    wide, rest = _stacked(_transposed(rest))
    return [*kept, *tall, *_transposed([*wide, *([_as_sparse(rest)] if len(rest) > 1 else rest)])]


def _transposed(parts: list[Part]) -> list[Part]:
    return [(cols, rows, block.T) for rows, cols, block in parts]


def _cover(spans: list[slice]) -> slice:
    return slice(min(span.start for span in spans), max(span.stop for span in spans))


def _stacked(parts: list[Part]) -> tuple[list[Part], list[Part]]:
    """The stacks of dense blocks with equal columns, and the parts that are in none."""
    groups, stacks, rest = defaultdict(list), [], []
    for rows, cols, block in parts:
        if sp.issparse(block) or width(cols) <= 2:
            rest.append((rows, cols, block))
        else:
            groups[cols.start, cols.stop].append((rows, cols, block))
    for group in groups.values():
        cover, cols = _cover([rows for rows, _, _ in group]), group[0][1]
        if len(group) < FEWEST_STACKED or width(cover) > PADDING * sum(width(rows) for rows, _, _ in group):
            rest += group
            continue
        stack = np.zeros((width(cover), width(cols)))
        for rows, _, block in group:
            stack[rows.start - cover.start : rows.stop - cover.start] += block
        stacks.append((cover, cols, stack))
    return stacks, rest


def _as_sparse(parts: list[Part]) -> Part:
    all_rows, all_cols = _cover([rows for rows, _, _ in parts]), _cover([cols for _, cols, _ in parts])
    triples = [
        (values, i + (rows.start - all_rows.start), j + (cols.start - all_cols.start))
        for rows, cols, block in parts
        for values, i, j in [entries(block)]
    ]
    values, i, j = map(np.concatenate, zip(*triples, strict=True))
    return all_rows, all_cols, sp.csc_array((values, (i, j)), shape=(width(all_rows), width(all_cols)))
