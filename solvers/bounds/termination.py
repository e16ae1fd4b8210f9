"""The quick test of a convex-concave problem: a duality gap wherever a repair can give one, and else residuals.

It says when a point is worth the checker's time, and supplies the hints. No claim rests on it.
"""

from dataclasses import replace
from math import inf
from typing import Literal

from saddled.solvers.bounds.convex import GapEstimate, GapEstimator
from saddled.solvers.bounds.repairs import Repairs
from saddled.solvers.bounds.unit import Unit
from saddled.solvers.bounds.verdict import Candidate, Verdict, Witnesses
from saddled.solvers.check.findings import MOST_RESIDUAL
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.numerics.arrays import EPS, TINY, largest

SOFTENING = 0.25
"""The error of a point that is not restored grows with this power of its miss, and so tells nearer from farther."""
RETRY = 0.2
"""A repair that has failed is tried again once the error has fallen by this factor."""
HOPELESS = 1e-2
"""A scheme's last point is repaired unless its error is above this."""
SMALL_VALUE = 1e3
"""Once the value is proved not to be 0, the unit is at most this many times it, however large the unused data is."""
HEADROOM = 4
"""A unit leaves the tolerance this many times the allowance for rounding, if the value is large enough for that."""


class TerminationCheck:
    def __init__(self, lifting: Lifting, original: Oracles, lifted: Oracles, scale: float, tolerance: float) -> None:
        self.lifting, self.oracles, self.tolerance = lifting, original, tolerance
        self.estimator, self.unit = GapEstimator(original, scale, tolerance), Unit(original, scale)
        self.repairs = Repairs(lifting, lifted)
        self._next_repair, self._last_unit = inf, scale

    def __call__(self, candidate: Candidate, final: bool = False) -> Verdict:
        """`final` says that the scheme has nothing better to offer, so that any repair is worth trying."""
        verdict, seen = self._judged(self.repairs.anchored(self.repairs.playable(candidate)))
        if verdict.kind == "duality_gap":
            return verdict
        scaled = self._scaled(verdict, seen)
        if scaled is not None and (scaled.error <= self.tolerance or not final):
            return scaled
        near = max(seen.residual, (seen.for_x.amount + seen.for_y.amount) / verdict.unit - verdict.floor)
        local = verdict.measures["local_gain"] / verdict.unit  # a row's terms may all be tiny, and vanish together
        hopeful = min(near, local) <= HOPELESS
        if local <= self.tolerance and near > HOPELESS:
            rows = (row for player in (self.oracles.x, self.oracles.y) for row in seen.at.rows(player))
            near = max([local, *(largest(misses) / (largest(sizes) + TINY) for _, misses, sizes in rows)]) / HOPELESS
        if near <= min(self.tolerance, self._next_repair) or (final and hopeful):
            self._next_repair = RETRY * near
            verdict = self._restored(verdict)
        verdict = self._unmended(verdict)
        return scaled if scaled is not None and verdict.error > self.tolerance else verdict

    def _scaled(self, verdict: Verdict, seen: GapEstimate) -> Verdict | None:
        assert verdict.candidate is not None
        x, y = self.oracles.x, self.oracles.y
        names = [
            player.name
            for player, own, rival in ((x, seen.for_x, y), (y, seen.for_y, x))
            if not own.finite or (not seen.inside and any(seen.at.rows(rival)))
        ]
        if (found := self.repairs.scaled(verdict.candidate, names)) is None:
            return None
        level = abs(verdict.value - x.simple.constant + y.simple.constant)
        if found[1] < 0.5 and (1 - found[1]) * level > self.tolerance * verdict.unit:
            return None  # the bound would be little better than 0
        scaled = self._judged(found[0])[0]
        return scaled if scaled.kind == "duality_gap" else None

    def _restored(self, verdict: Verdict) -> Verdict:
        assert verdict.candidate is not None
        if (restored := self.repairs.restored(verdict.candidate)) is None:
            return verdict
        found = self._judged(restored)[0]
        return found if found.error <= max(self.tolerance, verdict.error) else verdict

    def _unmended(self, verdict: Verdict) -> Verdict:
        """On badly conditioned rows small residuals leave the value far off, so the checker wants them all but gone."""
        if verdict.kind != "kkt" or verdict.error > self.tolerance or not self.repairs.affordable:
            return verdict
        miss = max(verdict.measures[name] for name in ("infeasibility", "residual_x", "residual_y")) / MOST_RESIDUAL
        if miss <= 1:  # beside terms such as timestamps, even that may be much
            return replace(verdict, error=max(verdict.error, verdict.measures["local_gain"] / verdict.unit))
        error = self.tolerance * max(miss**SOFTENING, 1 + 8 * EPS)
        return replace(verdict, error=error, strictness=verdict.strictness * RETRY * verdict.error / self.tolerance)

    def _judged(self, candidate: Candidate) -> tuple[Verdict, GapEstimate]:
        (x, y), duals = self.lifting.back(candidate.x, candidate.y), self.lifting.duals(candidate.x, candidate.y)
        witnesses = Witnesses(duals, candidate.anchor_x, candidate.anchor_y, candidate.share_x, candidate.share_y)
        seen = self.estimator(x, y, witnesses, self._last_unit)
        self._last_unit = unit = self.unit(seen.at, seen.gap)
        if seen.finite and (seen.below < seen.at.value or seen.above < -seen.at.value):
            unit = min(unit, SMALL_VALUE * abs(seen.at.value))
        value, level = seen.at.value, self.unit.level(seen.at.value)
        unit = max(unit, min(level, HEADROOM * seen.allowance / self.tolerance))
        last_digits, spared = _last_digits(seen), max(2 * seen.allowance - self.tolerance * unit / HEADROOM, 0.0)
        gap = seen.gap - spared  # where large terms cancel, the checker has more digits than this test
        error = max(gap / unit, (gap + 2 * last_digits) / level)
        if seen.finite:
            lower, upper = value - seen.below - last_digits, value + seen.above + last_digits
            measures = {"lower": lower, "upper": upper, "gap": upper - lower}
        else:
            gains = sum(own.amount + own.per_step for own in (seen.for_x, seen.for_y))
            residuals = {"residual_x": seen.for_x.residual, "residual_y": seen.for_y.residual}
            measures = {"infeasibility": seen.infeasibility, **residuals, "gap": seen.gap}
            error, measures["local_gain"] = max(error, seen.residual), gains + 2 * seen.allowance
        floor = max(2 * seen.allowance / unit, 2 * last_digits / level)
        kind: Literal["duality_gap", "kkt"] = "duality_gap" if seen.finite else "kkt"
        candidate = candidate if seen.for_x.anchored else replace(candidate, anchor_x=None)
        candidate = candidate if seen.for_y.anchored else replace(candidate, anchor_y=None)
        strictness = unit / level if error < HOPELESS else 1.0  # far from a solution, S has not yet varied
        moves = seen.for_x.gain.move, seen.for_y.gain.move
        return Verdict(
            seen.at.x, seen.at.y, value, unit, kind, error, measures, floor, strictness, candidate, moves
        ), seen


def _last_digits(seen: GapEstimate) -> float:
    """The rounding of the value's level, which moves both bounds and says nothing of the point."""
    saddle = seen.at.saddle
    return 2 * EPS * (abs(seen.at.value) + abs(saddle.x.simple.constant) + abs(saddle.y.simple.constant))
