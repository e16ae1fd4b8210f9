"""The curvature that a run is likely to meet, which is often far kinder than the constants allow for.

The loops adapt their steps and restart their momentum, so their cost follows these guesses rather than the bounds. They
steer plans and predictions only. The factors are fitted to measured runs.
"""

from math import sqrt

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.terms.couplings import Bilinear, WeightedLoss


def own(player: Player) -> float:
    """In the place of L_f or L_h."""
    return min(player.L, sum(term.typical_lipschitz for term in player.side.smooth))


def _tallness(rows: int, cols: int) -> float:
    """σ²_min/σ²_max of a random matrix of this shape (Marchenko and Pastur)."""
    return ((sqrt(rows) - sqrt(cols)) / (sqrt(rows) + sqrt(cols))) ** 2


def least_coupling(view: Oracles) -> float:
    """σ²_min of the coupling as a map from x. A sparse matrix tends to have structure, and is not trusted."""
    couplings = view.saddle.couplings
    sparse = any(isinstance(coupling, Bilinear) and coupling.op.sparse for coupling in couplings)
    if sparse or not 0 < view.x.dim <= view.y.dim or any(isinstance(each, WeightedLoss) for each in couplings):
        return 0.0
    inner = view.y.simple
    free = not (inner.blocks or inner.terms.has_lower or inner.terms.has_upper)
    return (0.5 if free else 0.02) * (_tallness(view.y.dim, view.x.dim) + 1 / view.x.dim**2) * view.L_xy**2
