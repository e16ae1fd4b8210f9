"""The outer function's Hessian: exact where the other player's domain is a box with sums, and otherwise above it."""

from itertools import pairwise

import numpy as np

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.diagonal import operator_of
from saddled.solvers.core.prox.blocks import Sum
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm, WeightedLoss, WeightedTerm
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Spread, Vec, is_zero, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.spectrum import Solve, cholesky
from saddled.solvers.schemes.iterations.quasi_newton import Sample
from saddled.solvers.schemes.quasi_newton.outer import softness

LARGEST = 2000
MOST_SUMS = 8
"""Each costs a product with the data."""
DAMPING = 1e-12
"""A share of the diagonal that is added to it."""


def factor_cost(view: Oracles) -> Cost:
    if view.x.dim > LARGEST:
        return cost.PROHIBITIVE
    ops = [op for op in map(operator_of, view.x.side.differentiable) if op is not None]
    ops += [op.T if view.is_swapped else op for op in map(operator_of, view.saddle.couplings) if op is not None]
    return sum(map(cost.gram, ops), cost.dense_factorisation(view.x.dim, definite=True) + cost.vector_ops(40))


def _gram(op: Operator, weights: Vec) -> Mat:
    """Rows without weight are left out first, if they are most."""
    if not op.sparse and 2 * (kept := np.flatnonzero(weights)).size < weights.size:
        if not kept.size:
            return np.zeros((op.cols, op.cols))
        op, weights = Operator(op.matrix[kept], is_data=op.is_data), weights[kept]
    return op.gram(weights)


def _add_coupling(coupling: CouplingTerm, at: Sample, soft: Vec, into: Hessian, *, alone: bool) -> None:
    """With its Jacobian's share if it is `alone` on its rows."""
    x, y, soft = at.point, at.response, soft[coupling.rows] * alone
    if isinstance(coupling, WeightedLoss) and coupling.mixing.mixer is None:
        data = coupling.data
        weights = (
            coupling.weight * y[coupling.rows] * data.curvatures(x) + soft * (coupling.weight * data.slopes(x)) ** 2
        )
        into.add_block(coupling.cols, _gram(data.op, weights))
        return
    if y[coupling.rows].any():
        coupling.add_hessian(x, y, into)
    if soft.any():
        into.add_block(
            coupling.cols,
            _gram(coupling.op if isinstance(coupling, Bilinear) else Operator(coupling.jacobian(x)), soft),
        )


def _shared_jacobian(couplings: tuple[CouplingTerm, ...], x: Vec, rows: Vec) -> Vec:
    """These rows of the whole Jacobian, dense."""
    out = np.zeros((rows.size, x.size))
    for coupling in couplings:
        own = slice(*np.searchsorted(rows, [coupling.rows.start, coupling.rows.stop]))
        if width(own):
            block = coupling.jacobian(x)[rows[own] - coupling.rows.start]
            out[own, coupling.cols] += block if isinstance(block, np.ndarray) else block.toarray()
    return out


def _overlap(spans: list[slice], size: int) -> bool:
    return sum(map(width, spans)) > size or any(
        a.stop > b.start for a, b in pairwise(sorted(spans, key=lambda s: s.start))
    )


def hessian(view: Oracles, at: Sample) -> Vec:
    """The curvature of the outer player's own terms, plus what the response adds where it is free to move."""
    outer, inner, total, y = view.x, view.y.simple, Hessian.zero(view.x.dim), at.response
    view.tally.count("hess_" + outer.name)
    terms, couplings = inner.terms, view.saddle.couplings
    moving = (y > terms.lower) & (y < terms.upper) & (is_zero(terms.l1) or (y != terms.kink) | (terms.l1 == 0))
    soft, everything = moving * softness(view.y, y), slice(0, outer.dim)
    for term in outer.side.differentiable:
        term.add_hessian(at.point, total)
    if view.is_swapped:
        for coupling in couplings:
            assert isinstance(coupling, Bilinear)
            total.add_block(coupling.rows, _gram(coupling.op.T, soft[coupling.cols]))
    else:
        shared = any(isinstance(coupling, WeightedTerm) for coupling in couplings) or _overlap(
            [coupling.rows for coupling in couplings], y.size
        )
        for coupling in couplings:
            _add_coupling(coupling, at, soft, total, alone=not shared)
        if shared and (rows := np.flatnonzero(soft)).size:
            total.add_block(everything, Operator(_shared_jacobian(couplings, at.point, rows)).gram(soft[rows]))
    for block in inner.blocks[:MOST_SUMS] if is_exact(view) else ():
        assert isinstance(block, Sum)
        if (mass := float(soft[block.span].sum())) and y[block.span].sum() >= block.total * (1 - 1e-12):
            held = np.zeros(y.size)
            held[block.span] = soft[block.span]
            image = view.saddle.g(held) if view.is_swapped else view.saddle.pull(at.point, held)
            total.outers.append((everything, -1 / mass, image))
    total.diagonal += outer.simple.terms.quad
    return total.dense()


def is_exact(view: Oracles) -> bool:
    blocks, couplings = view.y.simple.blocks, view.saddle.couplings
    apart = not (view.is_swapped and _overlap([coupling.cols for coupling in couplings], view.y.dim))
    return apart and len(blocks) <= MOST_SUMS and all(type(block) is Sum for block in blocks)


def factor(view: Oracles, at: Sample, free: Vec | None = None, floor: Spread = 0.0) -> Solve | None:
    """For the coordinates that are free. `floor` is added to the diagonal."""
    matrix = hessian(view, at)
    if free is not None:
        matrix *= np.outer(free, free) + np.diag(~free)
    return cholesky(matrix, floor + DAMPING * np.abs(matrix.diagonal())) if np.isfinite(matrix).all() else None
