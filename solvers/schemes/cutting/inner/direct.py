"""Inner problems that need no descent: those with a closed form, and those that split by coordinate."""

from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.terms.smooth import Entropy, MeanLoss, PowerNorm, Quadratic, Smooth
from saddled.solvers.numerics.arrays import Vec, compact, gather, width
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.cutting.inner.objective import Objective


def one_entry_a_row(op: Operator) -> bool:
    if op.sparse:
        return bool(op.stored <= op.rows and (op.matrix != 0).sum(axis=1).max() <= 1)
    return bool(np.count_nonzero(op.matrix[0]) <= 1 and np.count_nonzero(op.matrix, axis=1).max() <= 1)


def diagonal(term: Smooth) -> Vec | None:
    """The term's Hessian, if that is constant and diagonal."""
    if isinstance(term, PowerNorm) and term.power == 2:
        return np.full(width(term.span), term.weight)
    if isinstance(term, Quadratic) and one_entry_a_row(term.op):  # it is semidefinite, so that entry is on the diagonal
        return np.asarray(term.weight * term.op.matrix.diagonal())
    return None


def has_closed_form(term: Smooth) -> bool:
    return isinstance(term, Entropy) or diagonal(term) is not None


def splits(term: Smooth) -> bool:
    """Whether the term is a sum of functions of one coordinate each."""
    if width(term.span) == 1 or has_closed_form(term):
        return True
    return isinstance(term, MeanLoss) and one_entry_a_row(term.data.op)


@dataclass
class ClosedForm:
    """For a simple function plus linear terms, entropies and diagonal quadratics: one prox."""

    objective: Objective

    def solve(self, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        yield from ()
        objective = self.objective
        curvatures = [
            (term.span, weight * curvature)
            for weight, term in objective.terms
            if (curvature := diagonal(term)) is not None
        ]
        return objective.prox(
            y, objective.step_slope(y), compact(gather(y.size, curvatures)) if curvatures else 0.0
        ), 0.0


@dataclass
class Bisection:
    """For a sum of functions of one coordinate each, on a box: all brackets are halved with one gradient.

    A coordinate's minimiser lies between the point and the minimiser of the lower model there, which is the far end of
    the box at worst, and is close by when the function is strongly convex and the start is warm.
    """

    objective: Objective

    def solve(self, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        lower, upper = self.objective.player.simple.hull
        best = y, np.inf
        for count in range(100):
            found = self.objective.gain(y)
            best = min(best, (y, self.objective.error(found)), key=lambda pair: pair[1])
            if best[1] <= accuracy and (count or accuracy == np.inf):
                break
            far = np.clip(y + found.move, lower, upper)
            lower, upper = np.minimum(y, far), np.maximum(y, far)
            previous, y = y, (lower + upper) / 2 if count else far
            if (y == previous).all():
                break
            yield None
        return best
