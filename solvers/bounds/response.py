"""How much one player can gain by moving alone.

The player's function is bounded from below: smooth terms by their tangents plus proved curvature, support terms
by their witnesses. What remains is the simple part plus a quadratic, which is minimised exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.numerics.arrays import Spread, Vec, is_zero, least, part


@dataclass(frozen=True)
class Gain:
    amount: float
    """The most that the bound falls, with no coordinate moving out along an open end."""
    move: Vec
    """The move that achieves it."""
    magnitude: float
    """The size of the terms that sum to `amount`."""
    descent: Vec | None
    """For each coordinate, the rate at which the bound falls along an open end; −∞ where it has none.

    None if no coordinate has one. The gain is finite only if no rate is positive.
    """


def curved_values(simple: Proximable, z: Vec) -> list[float]:
    """The summands of the value but for the constant and the linear term, whose level says nothing of a move."""
    return simple.values(z)[1 if is_zero(simple.terms.linear) else 2 :]


def gain(simple: Proximable, z: Vec, slope: Vec, curvature: Spread) -> Gain:
    """The fall from feasible `z` of simple(z + d) + slope·d + (curvature/2) d²."""
    if not simple.sections:
        return _gain(simple, z, slope, curvature)
    amount, magnitude, move, descent = 0.0, 0.0, np.empty(z.size), None
    for span, section in simple.sections:
        found = _gain(section, z[span], slope[span], part(curvature, span))
        amount, magnitude, move[span] = amount + found.amount, magnitude + found.magnitude, found.move
        if found.descent is not None:
            descent = np.full(z.size, -np.inf) if descent is None else descent
            descent[span] = found.descent
    return Gain(amount, move, magnitude, descent)


def _gain(simple: Proximable, z: Vec, slope: Vec, curvature: Spread) -> Gain:
    descent, reachable = None, simple
    if not (simple.coercive or least(curvature) > 0):
        terms = simple.terms
        down, up = (ends & (np.asarray(curvature) == 0) for ends in simple.open_ends)
        if down.any() or up.any():
            rate = slope + terms.linear
            descent = np.maximum(np.where(down, rate, -np.inf), np.where(up, -rate, -np.inf)) - terms.l1
            support = z if is_zero(terms.l1) else np.where(terms.l1 > 0, terms.kink, z)
            lower, upper = np.where(down, np.minimum(z, support), -np.inf), np.where(up, np.maximum(z, support), np.inf)
            blocks = list(simple.blocks)
            for i, block in enumerate(blocks):
                span = block.span
                if down[span].any() and (cut := block.truncated(z[span], rate[span], part(terms.l1, span))) is not None:
                    (blocks[i], descent[span]), lower[span], upper[span] = cut, -np.inf, np.inf
            reachable = replace(simple.within(lower, upper), blocks=tuple(blocks))
    best = reachable.prox(z, slope, curvature)
    move = best - z
    before, after, linear = curved_values(simple, z), curved_values(simple, best), simple.terms.linear
    change = float((slope if is_zero(linear) else slope + linear) @ move)
    change += 0.0 if is_zero(curvature) else float((curvature * move) @ move) / 2
    magnitude = sum(map(abs, before + after)) + float(np.abs(slope) @ np.abs(move))
    fall = sum(before) - sum(after) - change
    return Gain(0.0 if fall < 0 else fall, move, magnitude, descent)
