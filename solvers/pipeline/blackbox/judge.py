"""The quick test of a problem with oracles. Their minorants take their place, and the rest is tested as usual."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from math import inf, sqrt
from typing import Literal

import numpy as np

from saddled.solvers.bounds.concavity import Concavity
from saddled.solvers.bounds.convex import GapEstimate, GapEstimator
from saddled.solvers.bounds.position import ROUNDING, Position, feasible
from saddled.solvers.bounds.repairs import Repairs
from saddled.solvers.bounds.stationarity import UNPROVED, StationarityJudge, jacobian_bound
from saddled.solvers.bounds.verdict import Candidate, Verdict, Witnesses
from saddled.solvers.check.oracles import Minorant, Testimony, minorant, ridge
from saddled.solvers.core.blackbox.flatness import Trail
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.problem.scale import largest_term
from saddled.solvers.numerics.arrays import EPS, Vec, least, norm
from saddled.solvers.pipeline.blackbox import testimony as gathering
from saddled.solvers.pipeline.blackbox.setting import Setting, plus_slope
from saddled.solvers.schemes.base import Step
from saddled.solvers.schemes.cutting.outer_function import own_slope
from saddled.solvers.schemes.iterations.accelerated import Accelerated, Exact, Explicit, ProxModel
from saddled.solvers.schemes.iterations.smoothness import Safeguarded
from saddled.solvers.spec import Problem
from saddled.solvers.spec.result import Certificate

OTHER = {"x": "y", "y": "x"}
LENIENCY, HEADROOM = 4.0, 16.0
"""The unit is at most this many times the variation that was seen, but leaves this many times the rounding."""
ANCHOR_STEPS = 500
DOUBTFUL = 0.9
"""A modulus is put to the test once the run's moves seem to have met less than this share of it."""
UNSEEN = 2.0
"""A Lipschitz constant that is not declared is taken for this many times the largest that the answers have shown."""
Point = dict[str, Vec]


@dataclass(frozen=True, kw_only=True)
class OracleVerdict(Verdict):
    testimony: Testimony
    assumes: frozenset[str] = frozenset()
    unproved: Mapping[str, float] = field(default_factory=dict)
    """With residuals only: the players whose gain has no bound, each with the error that is left without that."""

    def certificate(self) -> Certificate:
        return super().certificate().model_copy(update={"assumes": sorted(self.assumes)})


@dataclass(frozen=True)
class Bound:
    """On one player's gain."""

    fall: float
    floor: float
    modulus: float
    minorant: Minorant
    move: Vec
    anchor: Vec | None


def _with_minorant(side: Objective, z: Vec, found: Minorant) -> Objective:
    simple, extra = side.simple, side.dim - z.size
    if found.curvature:
        simple = simple.plus_quadratic(np.pad(np.full(z.size, found.curvature), (0, extra)), np.pad(z, (0, extra)))
    slope = sum(found.slopes, np.zeros(z.size))
    return plus_slope(replace(side, simple=simple), slope, -float(slope @ z))


def _surrogate(saddle: Saddle, point: Point, minorants: Mapping[str, Minorant]) -> Saddle:
    """It has the value of the ordinary terms at the point."""
    x, y = (_with_minorant(side, point[name], minorants[name]) for name, side in (("x", saddle.x), ("y", saddle.y)))
    return replace(saddle, x=x, y=y)


class OracleJudge:
    def __init__(self, problem: Problem, setting: Setting, *, local: bool) -> None:
        """With `local`, the claim is stationarity."""
        self.problem, self.setting, self.local, self.scrutiny = problem, setting, local, setting.scrutiny
        self.ordinary, self.tolerance = setting.ordinary, setting.task.options.tolerance
        self.variation = largest_term(self.ordinary.original)
        self._trail, self._probed_at = Trail(), 0.0

    def __call__(self, step: Step) -> OracleVerdict:
        candidate = Candidate(step.x, step.y)
        verdict = self._judged(candidate, step)
        saddle = self.ordinary.original
        if verdict.kind == "kkt" and (saddle.x.rows or saddle.y.rows):
            verdict = self._restored(verdict, step)
        if verdict.assumes & {"mu_x", "mu_y"}:
            self._probe_flattest(verdict)
        if verdict.error <= self.tolerance:
            verdict = self._probed(verdict)
        return verdict

    def _oracles(self, saddle: Saddle) -> Oracles:
        return Oracles.of(saddle, ProblemConstants(saddle), self.setting.transcript.tally)

    def _minorants(self, point: Point, testimony: Testimony) -> dict[str, Minorant]:
        return {name: minorant(self.problem, testimony, name, point[name], point[OTHER[name]]) for name in OTHER}

    def _judged(self, candidate: Candidate, step: Step | None) -> OracleVerdict:
        """`step` has the scheme's hints."""
        setting, saddle = self.setting, self.ordinary.original
        x, y = self.ordinary.back(candidate.x, candidate.y)
        point, anchors, tangents = {"x": feasible(saddle.x, x), "y": feasible(saddle.y, y)}, {}, {}
        values, hints = gathering.values_at(setting, *point.values()), None if self.local else step
        for name, z in point.items():
            anchor, other = getattr(hints, f"anchor_{name}", None), point[OTHER[name]]
            where = gathering.sites(setting, name, z, other, anchor, hints.mixture if hints else None)
            tangents[name] = gathering.tangents(setting, name, z, other, where)
            anchors[name] = None if where[0][1] is z else np.sum([weight * u for weight, u, _ in where], axis=0)
            pull = sum(
                (float(each.weights @ np.linalg.norm(each.slopes, axis=1)) for each in tangents[name].values()), 0.0
            )
            self.variation = max(self.variation, pull * max(norm(z), setting.probes.size(name)))
        testimony = Testimony(point, values, tangents)
        witnesses = Witnesses(self.ordinary.duals(candidate.x, candidate.y))
        if self.local:
            return self._stationarity(point, testimony, witnesses, candidate)
        return self._gap(point, testimony, witnesses, candidate, anchors)

    def _scale(self) -> float:
        for name in OTHER:
            self.variation = max(self.variation, self.scrutiny.largest_slope(name) * self.setting.probes.size(name))
        return min(self.variation, 1.0) or 1.0

    def _assessed(
        self, point: Point, testimony: Testimony, witnesses: Witnesses, anchors: Mapping[str, Vec | None]
    ) -> tuple[GapEstimate, dict[str, Bound]]:
        minorants = self._minorants(point, testimony)
        o = self._oracles(_surrogate(self.ordinary.original, point, minorants))
        found = {name: self._anchor(o, name, point, witnesses, anchors[name]) for name in OTHER}
        witnesses = replace(witnesses, anchor_x=found["x"], anchor_y=found["y"])
        seen, bounds = GapEstimator(o, self._scale(), self.tolerance)(point["x"], point["y"], witnesses, 0.0), {}
        for name, standing, fall in (("x", seen.for_x, seen.below), ("y", seen.for_y, seen.above)):
            own, proved = minorants[name], standing.finite and seen.inside and self.scrutiny.convex[name]
            bounds[name] = Bound(
                own.factor * (fall + own.slack) if proved else inf,
                own.factor * (seen.allowance + own.inexact),
                testimony.moduli.get(name, 0.0),
                own,
                standing.gain.move,
                found[name] if standing.anchored else None,
            )
        return seen, bounds

    def _anchor(self, o: Oracles, name: str, point: Point, witnesses: Witnesses, start: Vec | None) -> Vec | None:
        """Where the ordinary smooth terms are best linearised beside tangents from elsewhere. This takes no call."""
        view, z, other = o if name == "x" else o.swapped(), point[name], point[OTHER[name]]
        if start is None or not (view.x.side.differentiable or (name == "x" and not o.saddle.bilinear)):
            return None
        at = Position(o, point["x"], point["y"], witnesses)
        rest = (at.minorant_x() if name == "x" else at.minorant_y()).slope - view.slope_x(z, other)
        part = Explicit(
            lambda u: view.slope_x(u, other) + rest, Safeguarded(view.x.L + view.L_xx or 1.0), view.x.project
        )
        loop = Accelerated(part, Exact(view.x.prox, least(view.x.simple.curvature)), view.x.mu)
        for answer in filter(None, islice(loop.steps(ProxModel(start), start), ANCHOR_STEPS)):
            start = answer.point
            if answer.residual * self.setting.probes.size(name) <= 0.01 * self.setting.task.target:
                break
        return start if np.isfinite(start).all() else None

    def _gap(
        self,
        point: Point,
        testimony: Testimony,
        witnesses: Witnesses,
        candidate: Candidate,
        anchors: Mapping[str, Vec | None],
    ) -> OracleVerdict:
        """A modulus is used only where it tightens the bound, and the point does not pass without it."""
        seen, bounds = self._assessed(point, testimony, witnesses, anchors)
        own, blur = testimony.value(self.problem)
        value, scale = seen.at.value + own, self._scale()
        level, blur = max(scale, abs(value)), blur + 2 * EPS * abs(value)
        unit = min(level, max(scale, LENIENCY * self.variation, HEADROOM * (blur + seen.allowance) / self.tolerance))
        moduli = {name: self._modulus(name) for name in OTHER if testimony.tangents[name]}
        if any(moduli.values()) and sum(bound.fall for bound in bounds.values()) + 2 * blur > self.tolerance * unit:
            curved = self._assessed(point, replace(testimony, moduli=moduli), witnesses, anchors)[1]
            bounds = {name: min(bounds[name], curved[name], key=lambda bound: bound.fall) for name in OTHER}
        testimony = replace(testimony, moduli={name: bound.modulus for name, bound in bounds.items() if bound.modulus})
        lower, upper = value - bounds["x"].fall - blur, value + bounds["y"].fall + blur
        kind: Literal["duality_gap", "kkt"] = "duality_gap"
        measures, error, unproved = {"lower": lower, "upper": upper, "gap": upper - lower}, (upper - lower) / unit, {}
        assumes = frozenset(bounds["x"].minorant.assumes | bounds["y"].minorant.assumes)
        floor = (bounds["x"].floor + bounds["y"].floor + 2 * blur) / unit
        if not error < inf:
            kind, assumes, floor = "kkt", frozenset(), 0.0
            measures, left = self._residuals(seen, bounds, point, unit)
            error = (1 + 8 * EPS) * self.tolerance + left  # residuals are no claim here, so they never pass
            unproved = {name: left for name, bound in bounds.items() if bound.fall == inf and seen.inside}
        candidate = replace(candidate, anchor_x=bounds["x"].anchor, anchor_y=bounds["y"].anchor)
        moves = bounds["x"].move, bounds["y"].move
        return OracleVerdict(
            *(point["x"], point["y"], value, unit, kind, error, measures, floor, 1.0, candidate, moves),
            testimony=testimony,
            assumes=assumes,
            unproved=unproved,
        )

    def _modulus(self, name: str) -> float:
        stated = max(self.scrutiny.declared.get(f"mu_{name}", 0.0), ridge(self.problem, name))
        return stated if self.scrutiny.convex[name] else 0.0

    def _residuals(
        self, seen: GapEstimate, bounds: Mapping[str, Bound], point: Point, unit: float
    ) -> tuple[dict[str, float], float]:
        """An open end's slope counts over a move as long as the point, and beside the largest that has been seen."""
        measures, gap, left = {"infeasibility": seen.infeasibility}, seen.breach_x + seen.breach_y, seen.infeasibility
        for name, standing in (("x", seen.for_x), ("y", seen.for_y)):
            bound, descent = bounds[name], standing.gain.descent
            pull = 0.0 if descent is None or bound.fall < inf else norm(np.maximum(descent, 0.0))
            gap += min(bound.fall, standing.amount + bound.minorant.slack - bound.minorant.inexact, UNPROVED)
            measures[f"residual_{name}"] = min(pull / (self.scrutiny.largest_slope(name) or 1.0), 1.0)
            left = max(left, pull * max(norm(point[name]), self.setting.probes.size(name)) / unit)
        gap = gap if gap >= 0 else seen.gap
        return measures | {"gap": gap}, max(left, gap / unit)

    def _restored(self, verdict: OracleVerdict, step: Step) -> OracleVerdict:
        """Rows and their multipliers are repaired on the surrogate. The oracles are then asked at the new point."""
        found = verdict
        for _ in range(3 if verdict.error <= sqrt(self.tolerance) or step.final else 0):
            point, ordinary = {"x": found.x, "y": found.y}, self.ordinary
            minorants = self._minorants(point, found.testimony)
            original, lifted = (_surrogate(saddle, point, minorants) for saddle in (ordinary.original, ordinary.saddle))
            repairs = Repairs(replace(ordinary, original=original, saddle=lifted), self._oracles(lifted))
            assert found.candidate is not None
            if (repaired := repairs.restored(found.candidate)) is None:
                break
            if (found := self._judged(Candidate(repaired.x, repaired.y), None)).kind == "duality_gap":
                break
        return min(verdict, found, key=lambda each: each.error)

    def _probe(self, name: str, point: Point, move: Vec) -> Vec:
        """The point that was asked: along this move, and far enough for the modulus to show beside the noise."""
        setting, z = self.setting, point[name]
        length = max(norm(move), 100 * setting.noise(name, z) / self._modulus(name))
        ahead = setting.box.arguments[name].admitted(z + length / norm(move) * move)
        setting.probe(name, z, ahead, point[OTHER[name]])
        return ahead

    def _probe_flattest(self, verdict: OracleVerdict) -> None:
        """If the moves so far cast doubt on a modulus: before a claim, and else whenever the calls have doubled."""
        point, spent = {"x": verdict.x, "y": verdict.y}, self.setting.transcript.tally.spent
        self._note_slopes(point, verdict.testimony)
        if verdict.error <= self.tolerance or spent > 2 * self._probed_at:
            for name, move in self._doubtful_moves(point).items():
                if f"mu_{name}" in verdict.assumes and move.any():
                    self._probed_at = spent
                    self._probe(name, point, move)

    def _note_slopes(self, point: Point, testimony: Testimony) -> None:
        """Only if the tangents were taken at the point, so that this takes no call."""
        listed = [(each.points, z) for name, z in point.items() for each in testimony.tangents[name].values()]
        if all(np.array_equal(points, z[None]) for points, z in listed):
            slopes = [own_slope(self.setting.view(name), z, point[OTHER[name]]) for name, z in point.items()]
            self._trail.add(np.concatenate(list(point.values())), np.concatenate(slopes))

    def _doubtful_moves(self, point: Point) -> Point:
        """Where S as a whole seems too flat, and where a player's own oracle alone does."""
        moduli, moves = np.concatenate([np.full(z.size, self._modulus(name)) for name, z in point.items()]), {}
        if (found := self._trail.flattest(moduli)) and found[0] < DOUBTFUL:
            moves = dict(zip(point, np.split(found[1], [point["x"].size]), strict=True))
        for name, own in self.setting.box.own.items():
            lacking = max(self._modulus(name) - ridge(self.problem, name), 0.0)
            found = self.scrutiny.histories[own.argument.letter].trail.flattest(lacking)
            if found and found[0] < DOUBTFUL:
                moves[name] = found[1]
        return moves

    def _probed(self, verdict: OracleVerdict) -> OracleVerdict:
        """Before a claim rests on a modulus, ask where the bound says that the player can gain no more."""
        point, tangents, setting = {"x": verdict.x, "y": verdict.y}, dict(verdict.testimony.tangents), self.setting
        for name, move in zip(OTHER, verdict.moves or (), strict=False):
            z, other = point[name], point[OTHER[name]]
            if f"mu_{name}" in verdict.assumes and move.any():
                ahead = self._probe(name, point, 2 * move)
                if all(np.array_equal(each.points, z[None]) for each in tangents[name].values()):
                    where = [(1.0, z, other), (0.0, ahead, other)]
                    tangents[name] = dict(tangents[name]) | gathering.tangents(
                        setting, name, z, other, where, by_prox=False
                    )
        return replace(verdict, testimony=replace(verdict.testimony, tangents=tangents))

    def _lipschitz(self, name: str) -> float:
        """Of the oracles alone."""
        declared = self.scrutiny.declared
        stated = declared.get(name, None if name == "L_h" else declared.get("L_G"))
        if stated is not None:
            return stated
        return UNSEEN * max(self.setting.probes.constant(name) or 0.0, self.scrutiny.seen.get(name, 0.0))

    def _stationarity(
        self, point: Point, testimony: Testimony, witnesses: Witnesses, candidate: Candidate
    ) -> OracleVerdict:
        """With the curvature L beside y's tangents, the true slope at the best y for those is at most L × the move."""
        modulus, errors = self._modulus("y"), [self.setting.view(name).x.gradient_error for name in OTHER]
        L = max(self._lipschitz("L_h") + self._lipschitz("L_yy"), modulus) if testimony.tangents["y"] else 0.0
        minorants = self._minorants(point, testimony)
        minorants["y"] = replace(minorants["y"], curvature=L)
        saddle, scale = _surrogate(self.ordinary.original, point, minorants), self._scale()
        o = self._oracles(saddle)
        test, at = (
            StationarityJudge(self.ordinary, o, scale, self.tolerance),
            Position(o, point["x"], point["y"], witnesses),
        )
        own, blur = testimony.value(self.problem)
        unit = max(scale, abs(value := at.value + own))
        mapping, floor = self._mapping(test, at, testimony)
        near, concavity = test.response(at, 0.0), Concavity(self.ordinary.original)

        def distance(to_surrogate: float) -> float:
            pull = L * to_surrogate + errors[1]
            proved = inf if self._is_flat(concavity) else concavity.distance(point["y"], pull)
            return to_surrogate + (min(pull / modulus if modulus else inf, proved) if pull else 0.0)

        across, reach = jacobian_bound(saddle, at.x) + self._lipschitz("L_xy"), distance(near.distance)
        mapping, floor = (
            mapping + errors[0] + across * reach,
            floor + errors[0] + across * distance(near.distance_floor),
        )
        gap = near.gap + (L * reach + errors[1]) * reach + 2 * blur
        error, measures = max(mapping / scale, gap / unit), {"gradient_mapping": mapping, "gap": gap}
        if infeasibility := max(at.infeasibility(1.0), near.infeasibility):
            measures["infeasibility"] = infeasibility
            error = error if infeasibility <= 100 * ROUNDING else max(error, sqrt(infeasibility), 2 * self.tolerance)
        if not error < inf:
            error, measures = UNPROVED, {}
        assumes = {"mu_y" if modulus > ridge(self.problem, "y") else "concavity", "smoothness"}
        moves = np.zeros(at.x.size), o.y.prox(at.y, at.minorant_y().slope, 0.0 if L else 1.0) - at.y
        return OracleVerdict(
            *(at.x, at.y, value, unit, "stationarity", error, measures, floor / scale, 1.0, candidate, moves),
            testimony=testimony,
            assumes=frozenset(assumes if testimony.tangents["y"] else ()),
        )

    def _is_flat(self, concavity: Concavity) -> bool:
        """Whether the ordinary terms leave a coordinate of y without curvature, or without any part in S."""
        return concavity.flat_coordinate() is not None or not np.all(np.isfinite(concavity.curvature))

    def _mapping(self, test: StationarityJudge, at: Position, testimony: Testimony) -> tuple[float, float]:
        """A term that is known by its prox belongs in the mapping's prox, and not in its gradient."""
        if "f" not in testimony.tangents["x"] or not getattr(self.setting.transcript.parts["f"], "prox", False):
            return test.mapping(at)
        whole = StationarityJudge(self.ordinary, self.setting.oracles, test.scale, self.tolerance)
        return whole.mapping(Position(self.setting.oracles, at.x, at.y, at.witnesses))
