"""The outer function's Hessian, near enough to precondition steps where a diagonal is not: on correlated columns."""

import numpy as np

from solvers import cost
from solvers.arrays import TINY, full
from solvers.cost import Cost
from solvers.iterations.quasi_newton import Sample
from solvers.linalg.hessian import Hessian
from solvers.linalg.operator import Operator
from solvers.linalg.spectrum import Solve, cholesky
from solvers.oracles import Oracles
from solvers.problem.diagonal import operator_of

LARGEST = 2000


def factor_cost(view: Oracles) -> Cost:
    if view.x.dim > LARGEST:
        return cost.PROHIBITIVE
    ops = [op for op in map(operator_of, view.x.side.differentiable) if op is not None]
    ops += [op.T if view.is_swapped else op for op in map(operator_of, view.saddle.links) if op is not None]
    return sum(map(cost.gram, ops), cost.dense_factorisation(view.x.dim) + cost.vector_ops(40))


def factor(view: Oracles, at: Sample) -> Solve | None:
    """The curvature of the outer player's own terms, plus what the response adds where it is free to move."""
    outer, inner, hessian = view.x, view.y.simple.terms, Hessian.zero(view.x.dim)
    view.tally.count("hess_" + outer.name)
    moving = (at.response > inner.lower) & (at.response < inner.upper)
    softness = moving / full(inner.quad + inner.entropy / np.maximum(at.response, TINY) + TINY, view.y.dim)
    softness = np.minimum(softness, 1 / view.y.simple.curvature)
    for term in outer.side.differentiable:
        term.add_hessian(at.point, hessian)
    for link in view.saddle.links:
        jacobian = Operator(link.jacobian(at.response if view.is_swapped else at.point))
        if view.is_swapped:
            hessian.add_block(link.rows, jacobian.T.gram(softness[link.cols]))
        else:
            link.add_hessian(at.point, at.response, hessian)
            hessian.add_block(link.cols, jacobian.gram(softness[link.rows]))
    matrix = hessian.dense()
    return cholesky(matrix, outer.simple.terms.quad + 1e-12 * matrix.diagonal()) if np.isfinite(matrix).all() else None
