"""The way back from the rows of a term to the slopes of what the caller wrote.

Whatever picks, scales, reorders or stacks rows wraps their trace. Nothing is computed until a trace is called.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from saddled.solvers.numerics.arrays import Spread, Vec

Traced = tuple[Any, Sequence[Vec]]
"""A call of a model or a term's pointer, and the flat slope in each of its arguments."""
Trace = Callable[[Vec], Iterable[Traced]]
"""Takes a table with a column for each row: its dual, and below it what that leaves for the other branch of a hinge."""


def untraced(_: Vec) -> Iterable[Traced]:
    return ()


def direct(source: Any) -> Trace:
    """The rows are the source's one argument."""
    return lambda table: [(source, [table[0]])]


def divided(trace: Trace, scale: Spread) -> Trace:
    """For the rows divided by `scale`."""
    return lambda table: trace(table / scale)


def picked(trace: Trace, index: Vec, size: int) -> Trace:
    """For the rows `index` of `size`."""
    return lambda table: trace(np.array([np.bincount(index, row, size) for row in table]))


def stacked(parts: Sequence[tuple[int, Trace]]) -> Trace:
    """For these numbers of rows, one after the other."""

    def back(table: Vec) -> Iterator[Traced]:
        first = 0
        for rows, trace in parts:
            yield from trace(table[:, first : first + rows])
            first += rows

    return back


def summed(traced: Iterable[Traced]) -> dict[Any, list[Vec]]:
    """By source, since one may have rows in several terms."""
    found: dict[Any, list[Vec]] = {}
    for source, slopes in traced:
        known = found.get(source)
        found[source] = list(slopes) if known is None else [a + b for a, b in zip(known, slopes, strict=True)]
    return found
