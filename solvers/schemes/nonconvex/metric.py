"""The outer method's prox-function: a diagonal metric that evens out columns in mixed units."""

import numpy as np

from saddled.solvers.bounds.concavity import Concavity
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm, WeightedLoss, WeightedTerm
from saddled.solvers.core.terms.smooth import LogSumExp, MeanLoss, Quadratic, Smooth
from saddled.solvers.numerics.arrays import Spread, Vec, full, gather, least, width
from saddled.solvers.numerics.linalg.operator import Operator

UNEVEN = 100.0
"""Below this ratio the plain metric is kept, whose proxes are cheaper."""


def diagonal_metric(saddle: Saddle, concavity: Concavity) -> Spread:
    """Weights of at least 1, in proportion to the curvature that the data allows Φ along each coordinate."""
    side, terms = saddle.x, saddle.y.simple.terms
    modulus = least(concavity.curvature + terms.entropy) + sum(power.weight for power in concavity.powers)
    y = np.minimum(saddle.y.simple.hull[1], saddle.y.simple.largest_sum / max(saddle.y.dim, 1)).clip(0, 1)
    pieces = [(term.span, _of_term(term)) for term in side.differentiable]
    pieces += [(coupling.cols, _of_coupling(coupling, y, modulus or 1.0)) for coupling in saddle.couplings]
    weights = gather(side.dim, pieces) + side.simple.terms.quad
    positive = weights[weights > 0]
    if not positive.size or not UNEVEN < positive.max() / positive.min() < np.inf:
        return 1.0
    return np.maximum(weights / positive.min(), 1.0)


def _of_term(term: Smooth) -> Vec:
    if isinstance(term, Quadratic):
        return term.weight * _balanced_diagonal(term.op)
    if isinstance(term, MeanLoss):
        return term.share * term.data.loss.most_curvature * term.data.op.column_squares
    if isinstance(term, LogSumExp):
        return term.weight * term.op.column_squares / term.op.rows
    return full(term.weight, width(term.span))


def _of_coupling(coupling: CouplingTerm, y: Vec, modulus: float) -> Vec:
    """The coupling's own curvature at a typical y, and what the response of y adds to it."""
    if isinstance(coupling, Bilinear):
        return coupling.op.column_squares / modulus
    if isinstance(coupling, WeightedLoss):
        loss = coupling.data.loss
        factor = loss.most_curvature * float(y.mean()) + coupling.weight * min(loss.most_slope, 1.0) ** 2 / modulus
        return coupling.weight * factor * coupling.data.op.column_squares
    if not isinstance(coupling, WeightedTerm):
        return full(coupling.lipschitz(y, float(y.sum())), width(coupling.cols))
    return float(y[coupling.row]) * _of_term(coupling.term)


def _balanced_diagonal(op: Operator) -> Vec:
    """The d for which the rows of |Q|ᵢⱼ / √(dᵢdⱼ) sum to about 1. An indefinite Q's own diagonal can be 0."""
    scale = np.ones(op.rows)
    for _ in range(6):
        sums = op.abs_mul(scale)
        scale = np.sqrt(scale / np.where(sums > 0, sums, scale))
    return np.asarray(op.abs_mul(scale) / scale)
