"""The curvature that a run is likely to meet, which is often far kinder than the constants allow for.

The loops adapt their steps and restart their momentum, so their cost follows these guesses rather than the bounds. They
steer plans and predictions only. The factors are fitted to measured runs.
"""

import numpy as np

from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.terms.couplings import Bilinear, WeightedLoss
from saddled.solvers.core.terms.smooth.sampled import tallness


def _weighted_losses(view: Oracles) -> list[WeightedLoss]:
    return [coupling for coupling in view.saddle.couplings if isinstance(coupling, WeightedLoss)]


def own(player: Player) -> float:
    """In the place of L_f or L_h."""
    return min(player.L, sum(term.typical_lipschitz for term in player.side.smooth))


def own_block(view: Oracles) -> float:
    """In the place of L_xx: the weights of losses seldom stray far from even."""
    losses, y = _weighted_losses(view), view.saddle.y.simple
    if view.is_swapped or not losses or not y.bounded or view.saddle.weighted_terms:
        return view.L_xx
    even = np.full(y.dim, y.largest_sum / y.dim)
    others = sum(term.typical_lipschitz for term in view.x.side.coupled)
    return min(view.L_xx, others + sum(coupling.lipschitz(even, y.largest_sum) for coupling in losses))


def L_xy(view: Oracles) -> float:
    """Most losses are far from their steepest."""
    return view.L_xy * (0.4 if _weighted_losses(view) and not view.L_is_local else 1.0)


def extra_modulus(view: Oracles) -> float:
    """What losses over many samples add to μ_x."""
    player, y = view.x, view.saddle.y
    found = sum(term.typical_modulus(player.dim) for term in player.side.differentiable)
    if not view.is_swapped:
        found += sum(
            coupling.weight * y.start.mean() * coupling.data.typical_modulus(player.dim)
            for coupling in _weighted_losses(view)
        )
    return float(found)


def least_coupling(view: Oracles) -> float:
    """σ²_min of the coupling as a map from x. A sparse matrix tends to have structure, and is not trusted."""
    couplings = view.saddle.couplings
    sparse = any(isinstance(coupling, Bilinear) and coupling.op.sparse for coupling in couplings)
    if sparse or not 0 < view.x.dim <= view.y.dim or _weighted_losses(view):
        return 0.0
    inner = view.y.simple
    free = not (inner.blocks or inner.terms.has_lower or inner.terms.has_upper)
    return (0.5 if free else 0.02) * (tallness(view.y.dim, view.x.dim) + 1 / view.x.dim**2) * view.L_xy**2
