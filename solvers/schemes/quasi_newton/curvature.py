"""The outer function's Hessian: exact where the other player's domain is a box with sums, and otherwise above it."""

from itertools import pairwise

import numpy as np

from solvers import cost
from solvers.arrays import Mat, Spread, Vec, is_zero, width
from solvers.cost import Cost
from solvers.iterations.quasi_newton import Sample
from solvers.linalg.hessian import Hessian
from solvers.linalg.operator import Operator
from solvers.linalg.spectrum import Solve, cholesky
from solvers.oracles import Oracles
from solvers.problem.diagonal import operator_of
from solvers.prox.ties import Sum
from solvers.schemes.quasi_newton.outer import softness
from solvers.terms.links import Bilinear, Link, WeightedLoss, WeightedTerm

LARGEST = 2000
MOST_SUMS = 8
"""Each costs a product with the data."""
DAMPING = 1e-12
"""A share of the diagonal that is added to it."""


def factor_cost(view: Oracles) -> Cost:
    if view.x.dim > LARGEST:
        return cost.PROHIBITIVE
    ops = [op for op in map(operator_of, view.x.side.differentiable) if op is not None]
    ops += [op.T if view.is_swapped else op for op in map(operator_of, view.saddle.links) if op is not None]
    return sum(map(cost.gram, ops), cost.dense_factorisation(view.x.dim, definite=True) + cost.vector_ops(40))


def _gram(op: Operator, weights: Vec) -> Mat:
    """Rows without weight are left out first, if they are most."""
    if not op.sparse and 2 * (kept := np.flatnonzero(weights)).size < weights.size:
        if not kept.size:
            return np.zeros((op.cols, op.cols))
        op, weights = Operator(op.matrix[kept], is_data=op.is_data), weights[kept]
    return op.gram(weights)


def _add_link(link: Link, at: Sample, soft: Vec, into: Hessian, *, alone: bool) -> None:
    """With its Jacobian's share if it is `alone` on its rows."""
    x, y, soft = at.point, at.response, soft[link.rows] * alone
    if isinstance(link, WeightedLoss) and link.mixing.mixer is None:
        data = link.data
        weights = link.weight * y[link.rows] * data.curvatures(x) + soft * (link.weight * data.slopes(x)) ** 2
        into.add_block(link.cols, _gram(data.op, weights))
        return
    if y[link.rows].any():
        link.add_hessian(x, y, into)
    if soft.any():
        into.add_block(link.cols, _gram(link.op if isinstance(link, Bilinear) else Operator(link.jacobian(x)), soft))


def _shared_jacobian(links: tuple[Link, ...], x: Vec, rows: Vec) -> Vec:
    """These rows of the whole Jacobian, dense."""
    out = np.zeros((rows.size, x.size))
    for link in links:
        own = slice(*np.searchsorted(rows, [link.rows.start, link.rows.stop]))
        if width(own):
            block = link.jacobian(x)[rows[own] - link.rows.start]
            out[own, link.cols] += block if isinstance(block, np.ndarray) else block.toarray()
    return out


def _overlap(spans: list[slice], size: int) -> bool:
    return sum(map(width, spans)) > size or any(
        a.stop > b.start for a, b in pairwise(sorted(spans, key=lambda s: s.start))
    )


def hessian(view: Oracles, at: Sample) -> Vec:
    """The curvature of the outer player's own terms, plus what the response adds where it is free to move."""
    outer, inner, total, y = view.x, view.y.simple, Hessian.zero(view.x.dim), at.response
    view.tally.count("hess_" + outer.name)
    terms, links = inner.terms, view.saddle.links
    moving = (y > terms.lower) & (y < terms.upper) & (is_zero(terms.l1) or (y != terms.kink) | (terms.l1 == 0))
    soft, everything = moving * softness(view.y, y), slice(0, outer.dim)
    for term in outer.side.differentiable:
        term.add_hessian(at.point, total)
    if view.is_swapped:
        for link in links:
            assert isinstance(link, Bilinear)
            total.add_block(link.rows, _gram(link.op.T, soft[link.cols]))
    else:
        shared = any(isinstance(link, WeightedTerm) for link in links) or _overlap(
            [link.rows for link in links], y.size
        )
        for link in links:
            _add_link(link, at, soft, total, alone=not shared)
        if shared and (rows := np.flatnonzero(soft)).size:
            total.add_block(everything, Operator(_shared_jacobian(links, at.point, rows)).gram(soft[rows]))
    for tie in inner.ties[:MOST_SUMS] if is_exact(view) else ():
        assert isinstance(tie, Sum)
        if (mass := float(soft[tie.span].sum())) and y[tie.span].sum() >= tie.total * (1 - 1e-12):
            held = np.zeros(y.size)
            held[tie.span] = soft[tie.span]
            image = view.saddle.g(held) if view.is_swapped else view.saddle.pull(at.point, held)
            total.outers.append((everything, -1 / mass, image))
    total.diagonal += outer.simple.terms.quad
    return total.dense()


def is_exact(view: Oracles) -> bool:
    ties, links = view.y.simple.ties, view.saddle.links
    apart = not (view.is_swapped and _overlap([link.cols for link in links], view.y.dim))
    return apart and len(ties) <= MOST_SUMS and all(type(tie) is Sum for tie in ties)


def factor(view: Oracles, at: Sample, free: Vec | None = None, floor: Spread = 0.0) -> Solve | None:
    """For the coordinates that are free. `floor` is added to the diagonal."""
    matrix = hessian(view, at)
    if free is not None:
        matrix *= np.outer(free, free) + np.diag(~free)
    return cholesky(matrix, floor + DAMPING * np.abs(matrix.diagonal())) if np.isfinite(matrix).all() else None
