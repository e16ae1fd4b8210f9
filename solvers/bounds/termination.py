"""From a candidate to a verdict, for a convex-concave problem: a duality gap wherever a repair can give one.

Where the rows can be factored, residuals within the tolerance are not enough, because on badly conditioned rows they
leave the value far off. They must then be restored to about rounding.
"""

from dataclasses import replace
from math import inf
from typing import Any, Literal

import numpy as np

from saddled.solvers.bounds.convex import Assessment, Assessor
from saddled.solvers.bounds.repairs import Repairs
from saddled.solvers.bounds.unit import Unit
from saddled.solvers.bounds.verdict import Candidate, Verdict, Witnesses
from saddled.solvers.core.oracles import Oracles, operators
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.core.reformulate.substitution import counterparts, recentred
from saddled.solvers.core.reformulate.variables import ChangeOfVariables
from saddled.solvers.numerics.arrays import EPS, largest

SOFTENING = 0.25
"""The error of a point that is not restored grows with this power of its miss, and so tells nearer from farther."""
RETRY = 0.2
"""A repair that has failed is tried again once the error has fallen by this factor."""
HOPELESS = 1e-2
"""A scheme's last point is repaired unless its error is above this."""
LOOSER = 1e3
"""A proved gap is reported in place of residuals unless it is this many times larger."""
SMALL_VALUE = 1e3
"""Once the value is proved not to be 0, the unit is at most this many times it, however large the unused data is."""
HEADROOM = 4
"""A unit leaves the tolerance this many times the allowance for rounding, if the value is large enough for that."""
RECENTRED_ENTRIES = 5e6
"""Up to this size of the data, cancellation is removed by moving the origin to the point."""
UNMENDABLE = 1.0
"""The error of a point with a violated row that no variable can mend."""


class TerminationCheck:
    def __init__(
        self,
        lifting: Lifting,
        original: Oracles,
        lifted: Oracles,
        frame: ChangeOfVariables,
        scale: float,
        tolerance: float,
    ) -> None:
        self.lifting, self.oracles, self.frame, self.tolerance = lifting, original, frame, tolerance
        self.assessor, self.unit = Assessor(original, scale, tolerance), Unit(original, scale)
        self.repairs = Repairs(lifting, lifted)
        self._next_repair, self._last_unit = inf, scale

    def __call__(self, candidate: Candidate, final: bool = False) -> Verdict:
        """`final` says that the scheme has nothing better to offer, so that any repair is worth trying."""
        verdict, seen = self._judged(self.repairs.playable(candidate))
        if verdict.kind == "duality_gap":
            return verdict
        scaled = self._scaled(verdict, seen)
        if scaled is not None and (scaled.error <= self.tolerance or not final):
            return scaled
        near = max(seen.residual, (seen.for_x.amount + seen.for_y.amount) / verdict.unit - verdict.floor)
        hopeful = min(near, verdict.measures["local_gain"] / verdict.unit) <= HOPELESS  # terms may vanish together
        if near <= min(self.tolerance, self._next_repair) or (final and hopeful):
            self._next_repair = RETRY * near
            verdict = self._restored(verdict)
        verdict = self._priced(verdict)
        return scaled if scaled is not None and verdict.error > self.tolerance else verdict

    def confirm(self, candidate: Candidate) -> Verdict:
        """The verdict on a candidate as it stands."""
        self._last_unit = 0.0
        verdict = self._judged(candidate)[0]
        if verdict.kind == "kkt" and verdict.error <= self.tolerance:
            self.repairs.restored(candidate)  # which finds out whether a repair is affordable
        return self._priced(verdict)

    def _scaled(self, verdict: Verdict, seen: Assessment) -> Verdict | None:
        assert verdict.candidate is not None
        x, y = self.oracles.x, self.oracles.y
        names = [
            player.name
            for player, standing, rival in ((x, seen.for_x, y), (y, seen.for_y, x))
            if not standing.finite or (not seen.inside and any(seen.at.rows(rival)))
        ]
        if (found := self.repairs.scaled(verdict.candidate, names)) is None:
            return None
        most = LOOSER * max(verdict.error, self.tolerance)
        level = abs(verdict.value - x.simple.constant + y.simple.constant)
        if found[1] < 0.5 and (1 - found[1]) * level > self.tolerance * verdict.unit:
            return None  # the bound would be little better than 0
        scaled = self._judged(found[0])[0]
        return scaled if scaled.kind == "duality_gap" and scaled.error <= most else None

    def _restored(self, verdict: Verdict) -> Verdict:
        assert verdict.candidate is not None
        if (restored := self.repairs.restored(verdict.candidate)) is None:
            return verdict
        found = self._judged(restored)[0]
        if found.error > self.tolerance and (anchor := restored.anchor_x) is not None:
            moved = replace(restored, x=np.append(anchor, restored.x[anchor.size :]))
            if (moved_too := self.repairs.restored(moved)) is not None:  # the anchor may be the better point
                found = min(found, self._judged(moved_too)[0], key=lambda option: option.error)
        return found if found.error <= max(self.tolerance, verdict.error) else verdict

    def _priced(self, verdict: Verdict) -> Verdict:
        """Residuals that are within the tolerance have two more tests to pass."""
        if verdict.kind != "kkt" or verdict.error > self.tolerance:
            return verdict
        assert verdict.candidate is not None
        if (miss := self.repairs.worst_miss(verdict.candidate)) > 1:
            error = self.tolerance * max(miss**SOFTENING, 1 + 8 * EPS)
            return replace(verdict, error=error, strictness=verdict.strictness * RETRY * verdict.error / self.tolerance)
        gap = verdict.measures["gap"] + min(self.repairs.mending_cost(verdict.candidate), UNMENDABLE * verdict.unit)
        return replace(verdict, error=max(verdict.error, gap / verdict.unit), measures={**verdict.measures, "gap": gap})

    def _judged(self, candidate: Candidate) -> tuple[Verdict, Assessment]:
        (x, y), duals = self.lifting.back(candidate.x, candidate.y), self.lifting.duals(candidate.x, candidate.y)
        witnesses = Witnesses(duals, candidate.anchor_x, candidate.anchor_y, candidate.share_x, candidate.share_y)
        seen = sharp = self.assessor(x, y, witnesses, self._last_unit)
        self._last_unit = unit = self.unit(seen.at, seen.gap)
        if seen.finite and (seen.below < seen.at.value or seen.above < -seen.at.value):
            unit = min(unit, SMALL_VALUE * abs(seen.at.value))
        passing = self.tolerance * unit
        if seen.residual <= self.tolerance and seen.gap <= passing + HEADROOM * seen.allowance:
            sharp = self._sharpened(seen, witnesses, unit)
        value, level = sharp.at.value, self.unit.level(sharp.at.value)
        unit = max(unit, min(level, HEADROOM * sharp.allowance / self.tolerance))
        last_digits = _last_digits(sharp)
        error = max(sharp.gap / unit, (sharp.gap + 2 * last_digits) / level)
        if seen.finite:
            lower, upper = value - sharp.below - last_digits, value + sharp.above + last_digits
            measures = {"lower": lower, "upper": upper, "gap": upper - lower}
        else:
            gains = sum(standing.amount + standing.per_step for standing in (seen.for_x, seen.for_y))
            residuals = {"residual_x": seen.for_x.residual, "residual_y": seen.for_y.residual}
            measures = {"infeasibility": seen.infeasibility, **residuals, "gap": sharp.gap}
            error, measures["local_gain"] = max(error, seen.residual), gains + 2 * seen.allowance
        floor = max(2 * sharp.allowance / unit, 2 * last_digits / level)
        kind: Literal["duality_gap", "kkt"] = "duality_gap" if seen.finite else "kkt"
        candidate = candidate if seen.for_x.anchored else replace(candidate, anchor_x=None)
        candidate = candidate if seen.for_y.anchored else replace(candidate, anchor_y=None)
        strictness = unit / level if error < HOPELESS else 1.0  # far from a solution, S has not yet varied
        moves = seen.for_x.gain.move, seen.for_y.gain.move
        return Verdict(
            seen.at.x, seen.at.y, value, unit, kind, error, measures, floor, strictness, candidate, moves
        ), seen

    def _sharpened(self, seen: Assessment, witnesses: Witnesses, unit: float) -> Assessment:
        """The same bounds at the point as the caller will get it, with less allowance where large terms cancel."""
        x, y, saddle = self.frame.rounded(seen.at.x), seen.at.y, self.oracles.saddle
        if x is not seen.at.x:
            anchor = seen.at.x if witnesses.anchor_x is None else witnesses.anchor_x
            witnesses = replace(witnesses, anchor_x=anchor)
            seen = self.assessor(x, y, witnesses, unit)
        small = sum(op.stored for op in operators(saddle)) + x.size + y.size <= RECENTRED_ENTRIES
        if seen.gap + 2 * _last_digits(seen) <= self.tolerance * unit or not small:
            return seen
        name = "x" if largest(x) >= largest(y) else "y"
        moved, origin = recentred(saddle, name, x if name == "x" else y)
        supports, anchor = counterparts(saddle, moved), getattr(witnesses, f"anchor_{name}")
        fields: dict[str, Any] = {f"anchor_{name}": None if anchor is None else anchor - origin}
        witnesses = replace(witnesses, duals={supports[support]: u for support, u in witnesses.duals.items()}, **fields)
        oracles = Oracles.of(moved, self.oracles.constants, self.oracles.tally)
        assessor = Assessor(oracles, self.assessor.scale, self.tolerance)
        found = assessor(*((x - origin, y) if name == "x" else (x, y - origin)), witnesses, unit)
        return min(seen, found, key=lambda option: option.gap + 2 * _last_digits(option))


def _last_digits(seen: Assessment) -> float:
    """The rounding of the value's level, which moves both bounds and says nothing of the point."""
    saddle = seen.at.saddle
    return 2 * EPS * (abs(seen.at.value) + abs(saddle.x.simple.constant) + abs(saddle.y.simple.constant))
