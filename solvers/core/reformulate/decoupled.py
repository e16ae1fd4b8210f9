"""A player who does not meet the other, and has nothing to gain, is no variable at all."""

from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics.arrays import Vec


@dataclass(frozen=True)
class Reduced:
    """A problem whose idle player, if it has one, is absent."""

    saddle: Saddle
    answers: dict[str, Vec]
    """The idle player's best point, under its name."""


def without_decoupled(saddle: Saddle) -> Reduced:
    meet = saddle.weighted_supports or any(
        not isinstance(coupling, Bilinear) or coupling.op.largest for coupling in saddle.couplings
    )
    if not (meet or saddle.curved) and saddle.x.dim and saddle.y.dim and saddle.convex:
        if (y := _rest(saddle.y)) is not None:
            return Reduced(replace(saddle, x=_less(saddle.x, saddle.y), y=Objective.absent(), couplings=()), {"y": y})
        if (x := _rest(saddle.x)) is not None:
            return Reduced(replace(saddle, x=Objective.absent(), y=_less(saddle.y, saddle.x), couplings=()), {"x": x})
    return Reduced(saddle, {})


def _rest(side: Objective) -> Vec | None:
    """The side's minimiser, if one prox finds it and every term is exactly 0 there, so that no rounding is lost."""
    if side.differentiable or side.supports or not side.simple.elementary:
        return None
    if side.simple.blocks and not side.simple.coercive:
        return None
    best = side.simple.prox(side.start, None, 0.0)
    return best if np.isfinite(best).all() and not any(side.simple.values(best)[1:]) else None


def _less(side: Objective, idle: Objective) -> Objective:
    return replace(side, simple=replace(side.simple, constant=side.simple.constant - idle.simple.constant))
