"""Finds numbers such as 0.3 − 0.1 − 0.2: what is left of a cancellation where 0 was meant.

Such a number has only a few significant bits, and is tiny beside the terms of its row. If it was scaled afterwards, it
has all its bits and all its digits, and is below the rounding of the terms that other rows put beside it.

That is a guess, so it serves only to propose a point. The checker judges the point with every number as it was given.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics.arrays import EPS, Spread, Vec, full, is_zero, largest
from saddled.solvers.numerics.linalg.operator import Operator

BITS = 10
"""The most significant bits of round-off: the error of a sum of a thousand terms."""
PRINTED = 1e-7
"""It is still known after it was written to a file with this relative precision."""
TINY_BESIDE_ROW = 1e-10
"""Round-off is at most this share of its row's terms, with variables at 1 and as large as other rows make them."""
LAST_DIGITS = 1e-14
"""A bound that is a quotient of a row's numbers, each a short sum, may be off by this share."""
MANY_COSTS = 5
"""A cost carries the objective's unit as well as a variable's, so a few may be that tiny and yet be meant."""
UNIT_RESIDUE = 16 * EPS
"""Where no other row tells the variables' size, only that of sums near 1 counts. Also the rounding of a row."""
TYPED_DIGITS = 12
"""Arithmetic leaves more significant digits than this."""

_dropped: ContextVar[list[float] | None] = ContextVar("dropped", default=None)


@contextmanager
def sweeping() -> Iterator[list[float]]:
    """Only within this is any number taken for round-off. The list collects those that were."""
    token = _dropped.set(dropped := list[float]())
    try:
        yield dropped
    finally:
        _dropped.reset(token)


def has_guessed() -> bool:
    return bool(_dropped.get())


def guesses(change: float) -> bool:
    """Whether a number may be changed by this much on a guess, which is then on record."""
    if (dropped := _dropped.get()) is not None:
        dropped.append(change)
    return dropped is not None


def is_short(numbers: Spread) -> Vec:
    """Whether each is nonzero, and has few significant bits."""
    mantissas = np.frexp(numbers)[0] * 2**BITS
    return np.asarray((np.abs(mantissas - np.rint(mantissas)) <= PRINTED * np.abs(mantissas)) & (mantissas != 0))


def is_rounding(first: float, second: float) -> bool:
    """Whether two bounds differ in their last digits only, or are 0 and round-off."""
    miss, size = abs(first - second), max(abs(first), abs(second))
    return miss <= LAST_DIGITS * size or (miss == size <= UNIT_RESIDUE and bool(is_short(miss)))


def _suspects(numbers: Vec) -> Vec:
    return np.asarray((numbers != 0) & (np.abs(numbers) <= TINY_BESIDE_ROW))


def residue_rows(op: Operator, limits: Vec, *, costs: bool = False) -> Vec:
    """The rows whose right sides are round-off. With `costs`, they may be an objective's."""
    if (dropped := _dropped.get()) is None:
        return np.zeros(0, dtype=np.intp)
    rows = _residue_rows(op, limits, costs)
    dropped += limits[rows].tolist()
    return rows


def _are_typed(numbers: Vec) -> Vec:
    return np.array([float(f"{number:.{TYPED_DIGITS}g}") == number for number in numbers.tolist()], dtype=bool)


def _residue_rows(op: Operator, limits: Vec, costs: bool) -> Vec:
    if not (small := _suspects(limits)).any():
        return np.zeros(0, dtype=np.intp)
    sizes, lengths = np.abs(limits), op.abs_mul(np.ones(op.cols))
    lengths[lengths == 0] = 1.0
    small &= sizes <= TINY_BESIDE_ROW * lengths
    tightness = op.abs_rmul(np.divide(1, sizes, out=np.zeros(sizes.size), where=(sizes > 0) & ~small))
    terms = op.abs_mul(np.divide(1, tightness, out=np.zeros(op.cols), where=tightness > 0))
    short, drowned = small & is_short(limits), small & (sizes <= UNIT_RESIDUE * terms)
    drowned[drowned] = short[drowned] | ~_are_typed(limits[drowned])
    alone = short & (terms == 0) & (sizes <= UNIT_RESIDUE * np.minimum(lengths, 1.0))
    if (short & (sizes <= TINY_BESIDE_ROW * terms)).any() or alone.sum() >= (MANY_COSTS if costs else 1):
        return np.flatnonzero(drowned | short)  # these numbers are known to be results of arithmetic
    others = largest(sizes[~alone]) or 1.0  # if they are small too, so are the units
    return np.flatnonzero(drowned | (alone & (sizes <= UNIT_RESIDUE * others)))


def _rows_of(saddle: Saddle, name: str) -> list[tuple[slice, Operator]]:
    """The matrices whose rows stand beside entries of this player's linear term. An empty one if there are none."""
    own, couplings = (
        saddle.x if name == "x" else saddle.y,
        [coupling for coupling in saddle.couplings if isinstance(coupling, Bilinear)],
    )
    found = [(coupling.rows, coupling.op) if name == "y" else (coupling.cols, coupling.op.T) for coupling in couplings]
    found += [(support.span, support.op.T) for support in own.supports]
    alone = not (found or saddle.couplings or saddle.weighted_supports or saddle.curved)
    return [(slice(0, own.dim), Operator(np.zeros((own.dim, 1)), is_data=False))] if alone else found


def without_round_off(saddle: Saddle) -> Saddle:
    """For a Lagrangian, whose right sides are the linear term of its multipliers; and likewise for its costs."""
    for name, own in (("y", saddle.y), ("x", saddle.x)):
        if own.simple.coercive or own.differentiable or is_zero(own.simple.terms.linear):
            continue
        linear = full(own.simple.terms.linear, own.dim)
        for span, op in _rows_of(saddle, name) if _suspects(linear).any() else ():
            if (found := span.start + residue_rows(op, linear[span], costs=name == "x")).size:
                notes, linear = (*saddle.warnings, warning(f"The linear term in {name}", linear[found])), linear.copy()
                linear[found] = 0.0
                own = replace(own, simple=replace(own.simple, terms=replace(own.simple.terms, linear=linear)))
                saddle = replace(saddle, warnings=notes, x=own if name == "x" else saddle.x)
                saddle = replace(saddle, y=own) if name == "y" else saddle
    return saddle


def warning(pointer: str, numbers: Vec) -> str:
    count = f"{numbers.size} entries of at most" if numbers.size > 1 else "An entry of"
    return f"{pointer}: {count} {np.abs(numbers).max():.2g} looked like rounding error, and the search used 0 instead."
