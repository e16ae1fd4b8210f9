"""The diagonal metric of the primal-dual steps."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.prox.blocks import Sum
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics.arrays import Spread, Vec, compact, full, least, most, norm, width
from saddled.solvers.numerics.linalg.block_matrix import BlockMatrix, unevenness
from saddled.solvers.numerics.linalg.spectrum import ritz_range

EVEN = 4.0
"""Rows or columns whose lengths differ by less than this are left alone."""


@dataclass(frozen=True)
class Metric:
    """Prox weights ω·x and y/ω give stable steps for any ω > 0."""

    x: Spread
    y: Spread
    proved: bool = False
    """Whether that rests on a bound of the matrix's norm, and not on an estimate."""


def coupling_of(oracles: Oracles) -> BlockMatrix:
    parts = tuple(
        (coupling.rows, coupling.cols, coupling.op)
        for coupling in oracles.saddle.couplings
        if isinstance(coupling, Bilinear)
    )
    return BlockMatrix(oracles.y.dim, oracles.x.dim, parts)


def find_metric(oracles: Oracles, *, thorough: bool = False) -> Metric:
    """A strongly convex side keeps the metric in which it is so; the others are scaled to even out the matrix."""
    a = coupling_of(oracles)
    c, r = _own_factors(oracles.x), _own_factors(oracles.y)
    if c is None and r is None:
        even = max(unevenness(a.row_norms()), unevenness(a.transposed.row_norms())) < EVEN
        r, c = (1.0, 1.0) if even else a.balance(12)
    elif c is None:
        c = _evening(a.transposed, r)
    elif r is None:
        r = _evening(a, c)
    c, r = _even_in_blocks(oracles.x, c), _even_in_blocks(oracles.y, r)
    if (
        thorough
        or isinstance(c, np.ndarray)
        or isinstance(r, np.ndarray)
        or "L_xy" in oracles.constants.given
        or _offset(oracles, a)
    ):
        in_x, in_y = Tangent(oracles.x), Tangent(oracles.y)

        def gram(v: Vec) -> Vec:
            return in_x(c * a.rmul(r * in_y(r * a.mul(c * in_x(v)))))

        size = 1.03 * sqrt(max(ritz_range(gram, a.cols, fewest=60 if thorough else 12)[1], 0.0))
    else:
        size = oracles.L_xy * c * r
    size = size or 1.0
    return Metric(size / (c * c), size / (r * r))


def even_metric(oracles: Oracles) -> Metric:
    """From the largest sums of a row and of a column: a bound on the norm that is sharp for differences on a grid."""
    a = coupling_of(oracles)
    columns, rows = (most(b.abs_mul(np.ones(b.cols))) or 1.0 for b in (a.transposed, a))
    return Metric(columns, rows, proved=True)


class Tangent:
    """Steps keep the sum of a simplex, so what the matrix does along the all-ones vector does not limit them."""

    def __init__(self, player: Player) -> None:
        spans = [block.span for block in player.simple.blocks if isinstance(block, Sum) and not block.at_most]
        self.sizes = np.array([width(span) for span in spans], dtype=np.intp)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.index = np.concatenate([np.arange(span.start, span.stop) for span in spans] or [self.sizes])

    def __call__(self, v: Vec) -> Vec:
        if self.index.size:
            v = v.copy()
            v[self.index] -= np.repeat(np.add.reduceat(v[self.index], self.starts) / self.sizes, self.sizes)
        return v


def _offset(oracles: Oracles, a: BlockMatrix) -> bool:
    """Whether the norm of the matrix owes much to that direction, as in a game whose payoffs are all positive."""
    for player, product in ((oracles.x, a.mul), (oracles.y, a.rmul)):
        if (tangent := Tangent(player)).index.size:
            across = np.ones(player.dim) - tangent(np.ones(player.dim))
            if norm(product(across)) > 0.7 * oracles.L_xy * norm(across):
                return True
    return False


def _own_factors(player: Player) -> Spread | None:
    curvature = player.simple.curvature + player.side.proved_curvature
    return (least(curvature) / curvature) ** 0.5 if least(curvature) > 0 else 1.0 if player.mu > 0 else None


def _evening(a: BlockMatrix, factors: Spread) -> Spread:
    lengths = a.row_norms(factors if isinstance(factors, np.ndarray) else None)
    return 1.0 if unevenness(lengths) < EVEN else 1 / np.where(lengths > 0, lengths, lengths.max())


def _even_in_blocks(player: Player, factors: Spread) -> Spread:
    """A block has its fast prox only when it has one step size."""
    if not (isinstance(factors, np.ndarray) and player.simple.blocks):
        return factors
    even: Vec = np.array(full(factors, player.dim))
    for block in player.simple.blocks:
        even[block.span] = np.mean(even[block.span] ** -2) ** -0.5
    return compact(even)
