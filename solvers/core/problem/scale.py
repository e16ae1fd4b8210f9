"""The size of the objective as the data gives it, so that tiny units do not make every point pass."""

from collections.abc import Iterator
from math import isinf

import numpy as np

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.problem.treeplex import payoff_size
from saddled.solvers.core.prox.blocks import NormPower, Norms
from saddled.solvers.numerics.arrays import is_zero, largest

FARTHEST = 1e3
"""A norm is sized no farther out than this, so that its highest power, 100, does not overflow."""


def objective_scale(saddle: Saddle) -> float:
    """`data_scale`, or less where one side is a multiplier: its terms are constraints, with no size of their own."""
    scale = data_scale(saddle)
    for multiplier, other in ((saddle.y, saddle.x), (saddle.x, saddle.y)):
        if _is_multiplier(multiplier) and (multiplier is saddle.y or saddle.bilinear):
            scale = min(scale, _largest(_own_sizes(other, _reach(other))))
    return scale


def data_scale(saddle: Saddle) -> float:
    """1, or the size of the largest term if that is smaller and not 0."""
    return _largest(_sizes(saddle))


def largest_term(saddle: Saddle) -> float:
    return max(_sizes(saddle))


def _largest(sizes: Iterator[float]) -> float:
    size = 0.0
    for term_size in sizes:
        size = max(size, term_size)
        if size >= 1:
            break
    return size if 0 < size < 1 else 1.0


def _is_multiplier(side: Objective) -> bool:
    simple = side.simple
    if side.differentiable or side.supports or simple.blocks or not simple.terms.is_quadratic or simple.coercive:
        return False
    return bool(np.logical_or(*simple.open_ends).all())


def _reach(side: Objective) -> float:
    """The size of an entry of the variable: its bound, or 1 where it has none."""
    return max(
        float(np.where(np.isinf(end), 1.0, np.abs(end)).max()) if isinstance(end, np.ndarray) else _size(end)
        for end in side.simple.ends
    )


def _size(bound: float) -> float:
    return 1.0 if isinf(bound) else abs(float(bound))


def _own_sizes(side: Objective, reach: float) -> Iterator[float]:
    terms = side.simple.terms
    yield (largest(terms.linear) + largest(terms.l1) + largest(terms.entropy)) * reach
    if not is_zero(terms.quad):
        yield largest(terms.quad) * max(reach, largest(terms.centre)) ** 2
    yield from (
        block.weight * min(reach, FARTHEST) ** block.power
        for block in side.simple.blocks
        if isinstance(block, NormPower)
    )
    yield from (
        largest(block.weight) * min(reach, FARTHEST) for block in side.simple.blocks if isinstance(block, Norms)
    )
    yield from (term.data_size(reach) for term in side.differentiable)
    yield from (support.data_size(reach) for support in side.supports)


def _sizes(saddle: Saddle) -> Iterator[float]:
    reach_x, reach_y = _reach(saddle.x), _reach(saddle.y)
    yield from _own_sizes(saddle.x, reach_x)
    yield from _own_sizes(saddle.y, reach_y)
    yield from (coupling.data_size(reach_x) * reach_y for coupling in saddle.couplings)
    yield payoff_size(saddle)
    for weighted in saddle.weighted_supports:
        yield weighted.support.data_size(reach_x) * reach_y / (weighted.support.op.rows if weighted.by_row else 1)
