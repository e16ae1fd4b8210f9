"""The certificate of a problem that is not convex in x: a local claim about Φ(x) = max over y of S(x, y).

The gradient mapping is x − prox(x − ∇), where the prox holds the domain and the nonsmooth and entropy terms, and ∇ is
the gradient of the rest of Φ. The prox is nonexpansive, so taking ∇ at y instead of the best response costs at most
the norm of g's Jacobian times their distance.
"""

from dataclasses import dataclass, replace
from math import isfinite, sqrt

import numpy as np

from saddled.solvers.bounds.concavity import Concavity
from saddled.solvers.bounds.position import ROUNDING, Position
from saddled.solvers.bounds.response import gain
from saddled.solvers.bounds.verdict import Candidate, Verdict, Witnesses
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.problem.unfolded import Unfolded
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.numerics.linalg.operator import Operator

ROW_ROUNDING = 1e-12
"""A polyhedron's rows must hold this closely. The claim is exact for right sides that are moved by no more."""
UNPROVED = 1e100
"""The error of a point at which nothing finite can be proved."""


def jacobian_bound(saddle: Saddle, x: Vec) -> float:
    """At least the norm of the Jacobian of g at x."""
    rows: dict[tuple[int, int], float] = {}
    for coupling in saddle.couplings:
        key = coupling.rows.start, coupling.rows.stop
        rows[key] = rows.get(key, 0.0) + coupling.slope_at(x)
    single = sum(bound * bound for (start, stop), bound in rows.items() if stop - start == 1)
    return sqrt(single) + sum(bound for (start, stop), bound in rows.items() if stop - start > 1)


def _cross_bound(saddle: Saddle, x: Vec, y: Vec) -> float:
    """Twice the curved couplings' mixed derivatives at the point. It stands for their bound up to the best response."""
    return 2 * sum(Operator(item.cross(x, y)[2]).frobenius for item in saddle.curved)


@dataclass(frozen=True)
class Response:
    """Bounds on how y differs from the best response."""

    distance: float
    gap: float
    distance_floor: float
    """The part of `distance` that allows for rounding."""
    gap_floor: float
    infeasibility: float


class StationarityJudge:
    """For a problem that is uniformly concave in y, in which no weight multiplies a support term."""

    def __init__(self, lifting: Lifting, oracles: Oracles, scale: float, tolerance: float) -> None:
        self.lifting = lifting
        self.oracles, self.scale, self.tolerance = oracles, scale, tolerance
        self.concavity = Concavity(oracles.saddle)
        self.in_x, self.in_y = Unfolded(oracles.x.simple), Unfolded(oracles.y.simple)

    def __call__(self, candidate: Candidate, final: bool = False) -> Verdict:
        x, y = self.lifting.back(candidate.x, candidate.y)
        verdict = self.judge(x, y, Witnesses(self.lifting.duals(candidate.x, candidate.y)))
        return replace(verdict, candidate=Candidate(candidate.x, candidate.y))

    def judge(self, x: Vec, y: Vec, witnesses: Witnesses) -> Verdict:
        at = Position(self.oracles, x, y, witnesses)
        unit = max(self.scale, abs(at.value))
        mapping, floor = self.mapping(at)
        response = self.response(at, 1e-3 * self.tolerance * unit)
        if jacobian := jacobian_bound(at.saddle, at.x) + _cross_bound(at.saddle, at.x, at.y):
            mapping, floor = mapping + jacobian * response.distance, floor + jacobian * response.distance_floor
        measures = {"gradient_mapping": mapping, "gap": response.gap}
        error = float(np.max([mapping / self.scale, response.gap / unit]))
        if infeasibility := max(at.infeasibility(1.0), response.infeasibility):
            measures["infeasibility"] = infeasibility
        if infeasibility > ROW_ROUNDING:
            error, measures = max(error, sqrt(infeasibility), 2 * self.tolerance), {"infeasibility": infeasibility}
        if not isfinite(error) or at.saddle.weighted_supports:
            return Verdict(at.x, at.y, at.value, unit, "stationarity", UNPROVED, {})
        floor = max(floor / self.scale, response.gap_floor / unit)
        return Verdict(at.x, at.y, at.value, unit, "stationarity", error, measures, floor)

    def mapping(self, at: Position) -> tuple[float, float]:
        """A bound on the gradient mapping of S(·, y), and the part of it that allows for rounding."""
        player, x, minorant = self.oracles.x, at.x, at.minorant_x()
        slope = minorant.slope + self.in_x.gradient(x)
        floor = ROUNDING * (norm(at.slope_sizes(player) + self.in_x.gradient_size(x)) + norm(x))
        player.count_prox()
        if not player.side.supports:
            return norm(x - self.in_x.rough.prox(x, slope, 1.0)) + floor, floor
        # The prox's objective is 1-strongly convex, and the witnesses bound how far it can fall.
        fall = gain(self.in_x.rough, x, slope, 1.0)
        rounding = ROUNDING * (fall.magnitude + float(np.abs(slope) @ np.abs(x))) + _slack_rounding(at, "x")
        return sqrt(2 * (fall.amount + minorant.slack + rounding)) + floor, sqrt(2 * rounding) + floor

    def response(self, at: Position, negligible: float) -> Response:
        """One proximal gradient step from y reaches a point at which a subgradient is known."""
        o, y = self.oracles, at.y
        weight, before = self.concavity.smoothness(y), at.minorant_y()
        ahead = Position(o, at.x, o.y.prox(y, before.slope, weight), at.witnesses)
        after, move = ahead.minorant_y(), ahead.y - y
        residual = norm(after.slope - before.slope - weight * move)
        sizes = at.slope_sizes(o.y) + self.in_y.gradient_size(ahead.y) + o.y.simple.terms.entropy
        noise, blur = ROUNDING * (norm(sizes) + weight * (norm(y) + norm(move))), _slack_rounding(ahead, "y")
        residual, slack, placing = residual + noise, after.slack + blur, ROUNDING * norm(ahead.y)
        held = self._held(y, before.slope, weight, ahead.y, self.concavity.margin(residual, slack))
        reach = self.concavity.distance(ahead.y, residual, slack, held)
        allowance = 2 * at.allowance(np.zeros(o.x.dim), move, negligible)
        allowance += 2 * ROUNDING * sum(map(abs, [at.value, *o.x.simple.values(at.x), *o.y.simple.values(y)]))
        return Response(
            distance=norm(move) + placing + reach,
            gap=max(ahead.value - at.value + residual * reach + slack, 0.0) + allowance,
            distance_floor=placing + self.concavity.distance(ahead.y, noise, blur, held),
            gap_floor=allowance,
            infeasibility=ahead.infeasibility(1.0) if o.y.side.supports else 0.0,
        )

    def _held(self, y: Vec, slope: Vec, weight: float, ahead: Vec, margin: float) -> Vec | None:
        """The coordinates at a bound or an l1 kink, if the step still ends at `ahead` when they are pushed by `margin`.

        A power norm has no curvature at its centre, which is just where a bound or an l1 term tends to hold y.
        """
        player, terms, pushes = self.oracles.y, self.oracles.y.simple.terms, np.zeros(y.size)
        for power in self.concavity.powers:
            pushes[power.span] = margin
        inward = pushes * np.where(ahead == terms.lower, 1.0, np.where(ahead == terms.upper, -1.0, 0.0))
        either_way = pushes * ((inward == 0) & (terms.l1 > 0) & (ahead == terms.kink))
        for block in self.in_y.rough.blocks:  # its multiplier could absorb a push
            either_way[block.span] = 0.0
        held: Vec = (inward != 0) | (either_way != 0)
        if not held.any():
            return None
        for sign in (1, -1) if either_way.any() else (1,):
            change = player.prox(y, slope - inward - sign * either_way, weight) - ahead
            if change[held].any() or norm(change) > ROUNDING * norm(ahead):
                return None
        return held


def _slack_rounding(at: Position, name: str) -> float:
    """What rounding can hide of the slack between one player's support terms and their witnesses."""
    side, z = (at.saddle.x, at.x) if name == "x" else (at.saddle.y, at.y)
    size = 0.0
    for support in side.supports:
        terms = support.op.abs_mul(z[support.span]) + np.abs(support.offset)
        size += float(np.abs(at.duals[support]) @ terms) + abs(at.support_values[support])
    return ROUNDING * size
