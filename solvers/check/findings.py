"""What a witness proves about a point or a ray, and the certificate that says so."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from saddled.solvers.check import formulas, problems
from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.graph import Refusal, Value
from saddled.solvers.check.lagrangian import LAST_DIGITS, Side, bounded
from saddled.solvers.check.trace import MAXIMISER, MINIMISER, Advice, Trace, Witness
from saddled.solvers.spec.families import Relations, relations
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.queries import oracle_parts
from saddled.solvers.spec.request import Problem
from saddled.solvers.spec.result import Certificate

NEGLIGIBLE = 1e-3
"""A share of the gap that would pass. An assumption that gains less than this is not made."""
HEADROOM = 8
"""The unit leaves the tolerance this many times the rounding of the value, if the value is large enough for that."""
MOST_RESIDUAL = 1e-11
"""Small residuals can leave the value far off, so a slope without a bound must vanish to this share of its terms."""
LARGE = 20_000
"""From this many coordinates on, that may cost more than the solve, and the tolerance is enough."""
FAILING = 1e100
"""The error of a point at which nothing finite is known."""


@dataclass(frozen=True)
class Statement:
    stated: Problem | Model
    matrices: Mapping[str, Array]
    """The uploads, by id."""
    answers: Mapping[str, Array] = field(default_factory=dict)
    """What the caller's oracles have said, as a witness holds it."""
    known: dict[str, Any] = field(default_factory=dict)

    @property
    def relations(self) -> Relations:
        if "relations" not in self.known:
            stated = self.stated
            self.known["relations"] = relations(stated, self.matrices) if isinstance(stated, Model) else Relations([])
        found: Relations = self.known["relations"]
        return found

    def trace(self, point: Mapping[str, Array], advice: Advice, precise: bool, runner: int = 0) -> tuple[Trace, Value]:
        if runner and oracle_parts(self.stated):
            raise Refusal("finitely many answers prove nothing about infinity")
        t = Trace(point, advice, self.matrices, self.known, precise, runner)
        if isinstance(self.stated, Model):
            return t, formulas.traced(self.stated, self.relations.trees, t)
        return t, problems.traced(self.stated, t, self.answers)


@dataclass(frozen=True)
class Finding:
    value: float
    rounding: float
    """By how much `value` may differ from the objective at the point."""
    x: Side
    y: Side
    convex: bool
    assumes: frozenset[str]
    """Whatever the slopes are forgiven."""
    coordinates: int

    @classmethod
    def of(cls, t: Trace, objective: Value, *, proximal: bool = False) -> "Finding":
        if t.flaws:
            raise Refusal(t.flaws[0])
        value, rounding = float(objective.ball.mid), float(objective.ball.reach)
        if not abs(value) + rounding < np.inf:
            raise Refusal("the objective is not a finite number at the point")
        goals = t.goal(MINIMISER, objective, 1.0), t.goal(MAXIMISER, objective, -1.0)
        x, y = (bounded(goal, t.advice(goal), proximal=proximal or not t.convex) for goal in goals)
        for side, player in ((x, MINIMISER), (y, MAXIMISER)):
            if player in t.beyond:
                side.widen(*t.beyond[player])
        assumes = frozenset(t.assumes | ({"last_digits"} if x.forgiven or y.forgiven else set()))
        coordinates = sum(variable.point.size for variable in t.variables)
        return cls(value, rounding, x, y, t.convex, assumes, coordinates)

    @property
    def broken(self) -> Side | None:
        return max(
            (side for side in (self.x, self.y) if side.broken), key=lambda side: side.infeasibility, default=None
        )

    @property
    def level(self) -> float:
        return max(1.0, abs(self.value))

    def bounds(self, *, last_digits: bool) -> tuple[float, float]:
        """No x does better than the first against the point's y, and no y better than the second against its x."""
        if self.broken or not self.convex or ("last_digits" in self.assumes and not last_digits):
            return -np.inf, np.inf
        blur = self.rounding + self.x.breach + self.y.breach
        below, above = ((side.fall if last_digits else side.exact_fall) + blur for side in (self.x, self.y))
        below, above = (max(move, 0.0) * (1 + 4 * EPS) + EPS * abs(self.value) for move in (below, above))
        return self.value - below, self.value + above

    def _unit(self, tolerance: float, unit: float | None) -> float:
        """Gaps are measured in the solver's unit, but in none that is larger than max(1, |value|)."""
        floor = HEADROOM * (self.rounding + EPS * abs(self.value)) / tolerance
        return self.level if unit is None or not unit > 0 else min(self.level, max(unit, floor))

    def gap(self, tolerance: float, unit: float | None = None) -> Certificate | None:
        """The certificate with both bounds, if there are any."""
        (lower, upper), exact = self.bounds(last_digits=True), self.bounds(last_digits=False)
        if not upper - lower < np.inf:
            return None
        unit = self._unit(tolerance, unit)
        if unassuming := exact[1] - exact[0] <= upper - lower + NEGLIGIBLE * tolerance * unit:
            lower, upper = exact
        assumes = sorted(self.assumes if unassuming else self.assumes | {"last_digits"})
        measures: dict[str, Any] = {"lower": lower, "upper": upper, "gap": upper - lower, "assumes": assumes}
        return Certificate(kind="duality_gap", error=(upper - lower) / unit, checked="independent", **measures)

    def residuals(self, tolerance: float, unit: float | None = None) -> Certificate:
        """The certificate that bounds no value. Rows must hold, but for round-off in the data."""
        x, y = self.x, self.y
        gap = max(x.local_fall, 0.0) + max(y.local_fall, 0.0) + x.breach + y.breach + 2 * self.rounding
        infeasibility, residual = max(x.infeasibility, y.infeasibility), max(x.residual, y.residual)
        miss = max(infeasibility / LAST_DIGITS, residual / MOST_RESIDUAL * (self.coordinates < LARGE))
        error = max(
            gap / self._unit(tolerance, unit), infeasibility, residual, (miss > 1) * tolerance * (1 + miss**0.25)
        )
        measures = {"error": error, "gap": gap, "infeasibility": infeasibility}
        measures |= {"residual_x": x.residual, "residual_y": y.residual}
        return Certificate.model_validate(
            {"kind": "kkt"} | {k: v if v < FAILING else FAILING for k, v in measures.items()}
        )

    def is_stationary(self, tolerance: float) -> bool:
        """Whether a step on the tangents gains at most the tolerance. A gain is of second order in the slope."""
        sides, most = (self.x, self.y), tolerance * self.level
        near = all(
            side.proximal_fall <= most or (side.local_fall <= most and side.residual**2 <= tolerance) for side in sides
        )
        return near and all(side.infeasibility <= MOST_RESIDUAL for side in sides)


def ray_rate(t: Trace, objective: Value | None, opponent: int) -> float:
    """How fast, at least, the trace's runner gains along its direction, whatever the opponent does.

    With no runner, by how much the opponent's constraints contradict each other. Raises Refusal unless that is proved.
    """
    if t.flaws:
        raise Refusal(t.flaws[0])
    if t.runner and (own := bounded(t.goal(t.runner, None, 0.0), Witness({}))).broken:
        raise Refusal(f"the ray breaks {own.broken.title}")
    if objective is not None and not objective.players & t.runner:
        objective = None
    goal = t.goal(opponent, objective, 1.0 if opponent == MINIMISER else -1.0)
    side = bounded(goal, t.advice(goal))
    rate, terms = -side.fall, side.terms
    if objective is not None:
        rate += goal.sign * float(objective.ball.mid) - float(objective.ball.reach)
        terms += float(objective.ball.size)
    if rate + side.fall - side.exact_fall > 2 * LAST_DIGITS * terms:
        return rate
    # At a curved boundary a forgiven slope of ε can feign a rate of √ε.
    if not rate > 2 * LAST_DIGITS * terms + 4 * np.sqrt(LAST_DIGITS) * side.curved_terms:
        raise Refusal("nobody gains without bound along the ray")
    return rate
