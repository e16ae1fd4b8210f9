"""Roughly the diagonal of a term's Hessian. It tells the coordinates' units, and only speed rests on it."""

from collections.abc import Iterable

import numpy as np

from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm, WeightedLoss, WeightedTerm
from saddled.solvers.core.terms.smooth import LogSumExp, MeanLoss, Quadratic, Smooth
from saddled.solvers.core.terms.soft_maxima import SoftMaxima, Weighing
from saddled.solvers.numerics.arrays import Vec, full, gather, width
from saddled.solvers.numerics.linalg.operator import Operator


def operator_of(item: Smooth | CouplingTerm) -> Operator | None:
    """The matrix that a term or a coupling is built on, if it has one."""
    if isinstance(item, WeightedTerm):
        return operator_of(item.term)
    if isinstance(item, Weighing):
        return operator_of(item.coupling)
    if isinstance(item, MeanLoss | WeightedLoss):
        return item.data.op
    return item.op if isinstance(item, Bilinear | Quadratic | LogSumExp | SoftMaxima) else None


def term_diagonal(term: Smooth) -> Vec:
    if isinstance(term, Quadratic):
        return np.asarray(term.weight * term.op.matrix.diagonal())
    if isinstance(term, MeanLoss):
        return term.data.op.column_squares * (term.share * term.data.loss.most_curvature)
    if isinstance(term, LogSumExp):
        return term.op.column_squares * (term.weight / term.op.rows)
    if isinstance(term, Weighing) and isinstance(coupling := term.coupling, SoftMaxima):
        return coupling.op.column_squares * (
            float(coupling.mixing.weights(term.weights).mean()) / coupling.grouping.size
        )
    return full(term.weight, width(term.span))


def terms_diagonal(dim: int, terms: Iterable[Smooth]) -> Vec:
    return gather(dim, [(term.span, term_diagonal(term)) for term in terms])
