"""The outer method's prox-function: a diagonal metric that evens out columns in mixed units."""

import numpy as np

from saddled.solvers.bounds.concavity import Concavity
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.numerics.arrays import Spread, gather, least

UNEVEN = 100.0
"""Below this ratio the plain metric is kept, whose proxes are cheaper."""


def diagonal_metric(saddle: Saddle, concavity: Concavity) -> Spread:
    """Weights of at least 1, in proportion to the curvature that the data allows Φ along each coordinate."""
    side, terms = saddle.x, saddle.y.simple.terms
    modulus = least(concavity.curvature + terms.entropy) + sum(power.weight for power in concavity.powers)
    y = np.minimum(saddle.y.simple.hull[1], saddle.y.simple.largest_sum / max(saddle.y.dim, 1)).clip(0, 1)
    pieces = [(term.span, term.curvature_scales()) for term in side.differentiable]
    pieces += [(coupling.cols, coupling.curvature_scales(y, modulus or 1.0)) for coupling in saddle.couplings]
    weights = gather(side.dim, pieces) + side.simple.terms.quad
    positive = weights[weights > 0]
    if not positive.size or not UNEVEN < positive.max() / positive.min() < np.inf:
        return 1.0
    return np.maximum(weights / positive.min(), 1.0)
