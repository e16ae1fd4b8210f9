"""What one point of a convex-concave problem proves: bounds on both players' gains, and the residuals that are left."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saddled.solvers.bounds.position import ROUNDING, Minorant, Position, feasible
from saddled.solvers.bounds.response import Gain
from saddled.solvers.bounds.verdict import Witnesses
from saddled.solvers.check.lagrangian import LAST_DIGITS
from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.numerics.arrays import TINY, Vec, largest

FORGIVEN = 0.75 * LAST_DIGITS
"""A row or a slope may miss by this share of its terms: what the checker forgives, less its own rounding."""
NEGLIGIBLE = 1e-3
"""An allowance below this share of the gap that would pass is bounded, and not worked out."""
VANISHING = 1e-3
"""A residual whose terms can all tend to 0 together is measured against this share of the others' terms."""
AT_ONES, OF_SCALE = 1e-4, 1e-6
"""But against no more than this share of its own terms with all variables 1; and this share of s is added."""


@dataclass(frozen=True)
class BestResponseGap:
    """How near one player is to a best response."""

    gain: Gain
    amount: float
    """What the player can gain, the open ends aside."""
    finite: bool = True
    """Whether the open ends offer nothing, beyond the rounding of their slopes' terms."""
    residual: float = 0.0
    """The worst descent along an open end, relative to the terms that sum to it."""
    per_step: float = 0.0
    """What the open ends offer for a move of 1 in each coordinate."""
    in_value: float = 0.0
    """What they offer for a move as large as the point."""
    anchored: bool = False
    """Whether all this is of the tangent at an anchor."""

    @property
    def bound(self) -> float:
        return self.amount + self.in_value


@dataclass(frozen=True)
class GapEstimate:
    at: Position
    for_x: BestResponseGap
    for_y: BestResponseGap
    allowance: float
    """For rounding, on either side."""
    inside: bool
    """Whether the rows of polyhedra hold to the rounding of their own terms."""
    infeasibility: float
    breach_x: float
    """The violations of the rows of x, at their multipliers. By so much the value may be too low."""
    breach_y: float

    @property
    def finite(self) -> bool:
        return self.for_x.finite and self.for_y.finite and self.inside

    @property
    def residual(self) -> float:
        return max(self.infeasibility, self.for_x.residual, self.for_y.residual)

    @property
    def below(self) -> float:
        """How far the lower bound is below the value."""
        return self.for_x.bound + self.breach_y + self.allowance

    @property
    def above(self) -> float:
        return self.for_y.bound + self.breach_x + self.allowance

    @property
    def gap(self) -> float:
        return self.below + self.above


class GapEstimator:
    def __init__(self, oracles: Oracles, scale: float, tolerance: float) -> None:
        self.oracles, self.scale, self.tolerance = oracles, scale, tolerance

    def __call__(self, x: Vec, y: Vec, witnesses: Witnesses, unit: float) -> GapEstimate:
        """An allowance that is negligible beside `unit` is only bounded."""
        o = self.oracles
        at = Position(o, x, y, witnesses)
        for_x = self._gap(at, o.x, at.shrunk(o.x, at.minorant_x(), witnesses.share_x))
        for_y = self._gap(at, o.y, at.shrunk(o.y, at.minorant_y(), witnesses.share_y))
        negligible = NEGLIGIBLE * self.tolerance * unit
        if witnesses.anchor_x is not None:
            for_x = _better(for_x, self._anchored(at, o.x, witnesses.anchor_x, negligible))
        if witnesses.anchor_y is not None:
            for_y = _better(for_y, self._anchored(at, o.y, witnesses.anchor_y, negligible))
        allowance = at.allowance(for_x.gain.move, for_y.gain.move, negligible)
        allowance += ROUNDING * (for_x.gain.magnitude + for_y.gain.magnitude)
        inside, breaches = True, {"x": 0.0, "y": 0.0}
        for player in (o.x, o.y):
            for support, violations, sizes in at.rows(player):
                inside = inside and bool((violations <= FORGIVEN * sizes).all())
                breaches[player.name] += float(np.abs(at.duals[support]) @ violations)
        infeasibility = 0.0 if inside else at.infeasibility(VANISHING)
        return GapEstimate(at, for_x, for_y, allowance, inside, infeasibility, breaches["x"], breaches["y"])

    def _anchored(self, at: Position, player: Player, anchor: Vec, negligible: float) -> BestResponseGap:
        """A tangent may be taken wherever the gradient exists."""
        anchor = feasible(player.side, anchor) if player.must_be_feasible else anchor
        minorant = at.minorant_x(anchor) if player.name == "x" else at.minorant_y(anchor)
        slack = abs(minorant.slack) + at.rounding_at(player, anchor, negligible)
        return replace(self._gap(at, player, replace(minorant, slack=slack)), anchored=True)

    def _gap(self, at: Position, player: Player, minorant: Minorant) -> BestResponseGap:
        gain = at.gain(player, minorant)
        amount = gain.amount + minorant.slack
        if gain.descent is None:
            return BestResponseGap(gain, amount)
        sizes, excess = at.slope_sizes(player), np.maximum(gain.descent, 0)
        relative, in_value = excess / (sizes + TINY), float(excess @ np.abs(at.x if player.name == "x" else at.y))
        if largest(relative) <= FORGIVEN:
            return BestResponseGap(gain, amount, in_value=in_value)
        vanishing = (relative > self.tolerance) & (np.asarray(player.simple.terms.linear) == 0)
        for term in player.side.differentiable:
            if term.sinks:  # its slope vanishes far out, where there is no minimiser
                vanishing[term.span] &= term.gradient_size(at.x if player.name == "x" else at.y) == 0
        if vanishing.any():
            others = VANISHING * largest(sizes) + OF_SCALE * self.scale
            least_size = np.minimum(AT_ONES * self._sizes_at_ones[player.name], others)
            relative = np.where(vanishing, excess / (np.maximum(sizes, least_size) + TINY), relative)
        return BestResponseGap(gain, amount, False, largest(relative), float(excess.sum()), in_value)

    @cached_property
    def _sizes_at_ones(self) -> dict[str, Vec]:
        o = self.oracles
        supports = (
            *o.x.side.supports,
            *o.y.side.supports,
            *(weighted.support for weighted in o.saddle.weighted_supports),
        )
        duals = {support: np.ones(support.op.rows) for support in supports}
        duals |= {
            support: np.where(support.upper > 0, duals[support], -1.0) for support in supports if support.duals == "box"
        }
        at = Position(o, np.ones(o.x.dim), np.ones(o.y.dim), Witnesses(duals))
        return {player.name: np.nan_to_num(at.slope_sizes(player), posinf=0.0) for player in (o.x, o.y)}


def _better(first: BestResponseGap, second: BestResponseGap) -> BestResponseGap:
    if first.finite != second.finite:
        return first if first.finite else second
    return second if (second.residual, second.bound) < (first.residual, first.bound) else first
