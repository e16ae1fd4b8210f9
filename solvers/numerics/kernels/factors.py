"""L D Lᵀ of the leading unknowns of a sparse symmetric matrix, row by row and without pivoting (Davis 2005).

What that leaves of the trailing unknowns is written to a dense corner.
"""

from typing import NamedTuple

from saddled.solvers.numerics.kernels.runtime import kernel
from saddled.solvers.numerics.kernels.signature import Floats, Indices, Ints

LEAST_PIVOT = 1e-15
"""Of the terms that sum to it. A smaller one is all rounding, and is replaced by this."""


class Triangle(NamedTuple):
    """The pattern on and below the diagonal, by rows. An entry may be listed several times."""

    starts: Indices
    columns: Indices


class Columns(NamedTuple):
    """L below its unit diagonal."""

    starts: Ints
    rows: Indices
    values: Floats


class Scratch(NamedTuple):
    """Each has an entry for every unknown. `row` is all 0 before and after."""

    row: Floats
    marks: Ints
    stack: Ints
    ends: Ints


@kernel
def list_by_rows(rows: Indices, columns: Indices, lower: Triangle, sources: Indices) -> float:
    """A counting sort, from `starts` that are 0. It writes where each entry came from."""
    for row in rows:
        lower.starts[row] += 1
    for i in range(1, lower.starts.size):
        lower.starts[i] += lower.starts[i - 1]
    for p in range(rows.size - 1, -1, -1):
        lower.starts[rows[p]] -= 1
        lower.columns[lower.starts[rows[p]]], sources[lower.starts[rows[p]]] = columns[p], p
    return 0.0


@kernel
def count_columns(lower: Triangle, parents: Ints, marks: Ints, counts: Ints, most: float) -> float:
    """The elimination tree of the first `counts.size` columns, and their entries in L. It gives up beyond `most`."""
    total = 0.0
    for i in range(marks.size):
        marks[i] = i
        for p in range(lower.starts[i], lower.starts[i + 1]):
            j = int(lower.columns[p])
            while j < counts.size and marks[j] != i:
                if parents[j] < 0:
                    parents[j] = i
                marks[j] = i
                counts[j] += 1
                total += 1.0
                j = int(parents[j])
        if total > most:
            break
    return total


@kernel
def eliminate(
    lower: Triangle, entries: Floats, parents: Ints, factor: Columns, pivots: Floats, corner: Floats, work: Scratch
) -> float:
    """Writes L, the pivots, and the lower triangle of the corner."""
    size, leading, row, marks, stack = work.row.size, pivots.size, work.row, work.marks, work.stack
    for i in range(size):
        marks[i], top = i, size
        if i < leading:
            work.ends[i] = factor.starts[i]
        for p in range(lower.starts[i], lower.starts[i + 1]):
            j, length = int(lower.columns[p]), 0
            row[j] += entries[p]
            while j < leading and marks[j] != i:
                marks[j], stack[length] = i, j
                length += 1
                j = int(parents[j])
            for back in range(length):
                top -= 1
                stack[top] = stack[length - 1 - back]
        diagonal = row[i]
        terms = abs(diagonal)
        for place in range(top, size):
            j = int(stack[place])
            value, end = row[j], work.ends[j]
            rows, values = factor.rows[factor.starts[j] : end], factor.values[factor.starts[j] : end]
            for q in range(rows.size):
                row[rows[q]] -= values[q] * value
            ratio = value / pivots[j]
            row[i] -= ratio * value
            terms += abs(ratio * value)
            factor.rows[end], factor.values[end] = i, ratio
            row[j], work.ends[j] = 0.0, end + 1
        if i < leading:
            least = LEAST_PIVOT * terms
            pivots[i], row[i] = row[i] if abs(row[i]) > least else least if diagonal > 0 else -least, 0.0
        else:
            line, own = corner[(i - leading) * (size - leading) :], row[leading : i + 1]
            for q in range(own.size):
                line[q], own[q] = own[q], 0.0
    return 0.0


@kernel
def substitute(factor: Columns, b: Floats, backward: int) -> float:
    """Overwrites b with L⁻¹b, or with L⁻ᵀb."""
    leading = factor.starts.size - 1
    if backward:
        for j in range(leading - 1, -1, -1):
            value = b[j]
            for p in range(factor.starts[j], factor.starts[j + 1]):
                value -= factor.values[p] * b[factor.rows[p]]
            b[j] = value
    else:
        for j in range(leading):
            value = b[j]
            for p in range(factor.starts[j], factor.starts[j + 1]):
                b[factor.rows[p]] -= factor.values[p] * value
    return 0.0


@kernel
def substitute_block(factor: Columns, reached: Ints, lines: Ints, block: Floats, width: int) -> float:
    """L⁻¹B, where only the rising columns `reached` matter. Row i of B is line lines[i] of the block."""
    for j in reached:
        own = block[lines[j] * width : (lines[j] + 1) * width]
        for p in range(factor.starts[j], factor.starts[j + 1]):
            other, ratio = block[lines[factor.rows[p]] * width :], factor.values[p]
            for q in range(width):
                other[q] -= ratio * own[q]
    return 0.0


@kernel
def mark_ancestors(parents: Ints, marks: Ints) -> float:
    for j in range(parents.size):
        if marks[j] and parents[j] >= 0:
            marks[parents[j]] = 1
    return 0.0
