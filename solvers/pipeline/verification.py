"""Checks a saved result again from the request and the result alone. Nothing is solved, and no scheme is trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.bounds import evidence
from saddled.solvers.bounds.verdict import Candidate, Verdict
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.numerics.arrays import EPS, Vec, largest
from saddled.solvers.pipeline.native import Prepared
from saddled.solvers.pipeline.report import KKT_CAVEAT
from saddled.solvers.spec.request import Options
from saddled.solvers.spec.result import Certificate, Multipliers, Ray, Result

SAME_POINT = 8 * EPS
"""The share of each entry by which a point may differ from the one that was judged."""
SAME_EVIDENCE = 1e-9
"""The share of the largest entry by which multipliers and rays may differ from those that are worked out again."""
SAME_VALUE = 1e-3
"""The share of the tolerance by which values may differ, beyond rounding, on another machine."""


@dataclass(frozen=True)
class Verification:
    holds: bool
    """Whether all that the result claims was confirmed."""
    message: str
    certificate: Certificate | None = None
    """As it was worked out again."""


class _Refuted(Exception):
    pass


def _require(holds: object, cause: str) -> None:
    if not holds:
        raise _Refuted(cause)


def verify_saddle(
    saddle: Saddle, given: Mapping[str, float], options: Options, result: Result, *, labelled: bool = False
) -> Verification:
    """`result` is in the saddle's own coordinates. If `labelled`, so are its multipliers and its ray.

    A tally must be recording.
    """
    prepared = Prepared.of(saddle, given, options)
    try:
        if result.status == "no_saddle_point":
            return _verify_ray(prepared, result, labelled)
        return _verify_point(prepared, result, labelled)
    except (_Refuted, ArithmeticError, np.linalg.LinAlgError) as error:
        return Verification(False, f"The claim does not hold: {error}.")


def _same(first: Vec | None, second: Vec | None) -> bool:
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and largest(first - second) <= SAME_EVIDENCE * largest(second)


def _same_multipliers(claimed: list[Multipliers], found: list[Multipliers]) -> bool:
    if [item.pointer for item in claimed] != [item.pointer for item in found]:
        return False
    return all(_same(first.values, second.values) for first, second in zip(claimed, found, strict=True))


def _verify_ray(prepared: Prepared, result: Result, labelled: bool) -> Verification:
    proof, lifted = evidence.proof_of(result.evidence), prepared.task.lifting.saddle
    _require(proof is not None and result.ray is not None, "the result carries no ray")
    assert proof is not None and result.ray is not None
    fits = proof.direction.shape == ((lifted.x if proof.name == "x" else lifted.y).dim,)
    _require(fits and (proof.name == "x" or proof.base.shape == (lifted.x.dim,)), "the ray does not fit this request")
    _require(not proof.quadratic or not lifted.convex, "S is convex, and cannot bend down")
    _require(rate := prepared.ray_finder().confirm(proof), "nobody gains without bound along the ray")
    own, weights, rate = prepared.direction(replace(proof, rate=rate))
    ray = Ray.model_validate({proof.name: own if own.any() else None, "multipliers": weights})
    words = evidence.words(proof, own, weights, rate)
    same = _same(result.ray.x, ray.x) and _same(result.ray.y, ray.y)
    same = same and _same_multipliers(result.ray.multipliers, ray.multipliers)
    _require(same or not labelled, "`ray` is not the one that `evidence` proves")
    return Verification(True, f"The claim holds. There is no saddle point: {words}")


def _candidate(prepared: Prepared, result: Result) -> Candidate:
    """Duals that the result does not carry, as none from before there was `evidence` does, are taken as 0."""
    saddle, lifted, points = prepared.reduced.saddle, prepared.task.lifting.saddle, {}
    witnesses = dict(result.evidence)
    for name, side, wide in (("x", saddle.x, lifted.x), ("y", saddle.y, lifted.y)):
        claimed = getattr(result, name)
        if (resting := prepared.reduced.answers.get(name)) is not None:
            _require(np.array_equal(claimed, resting), f"{name} is not this player's best point")
            claimed = np.zeros(0)
        _require(claimed.shape == (side.dim,), f"{name} has {claimed.size} entries, where the request has {side.dim}")
        points[name] = claimed
        witnesses.setdefault(f"point_{name}", prepared.frame.inner(name, claimed))
        witnesses.setdefault(f"duals_{name}", np.zeros(wide.dim - side.dim))
        sizes = {"point": side.dim, "anchor": side.dim, "duals": wide.dim - side.dim, "share": 1}
        for kind, size in sizes.items():
            fits = f"{kind}_{name}" not in witnesses or witnesses[f"{kind}_{name}"].shape == (size,)
            _require(fits, "the evidence does not fit this request")
    return evidence.candidate_of(points["x"], points["y"], witnesses)


def _verify_point(prepared: Prepared, result: Result, labelled: bool) -> Verification:
    claim, tolerance = result.certificate, prepared.task.options.tolerance
    _require(claim is not None and result.value is not None, "the result has no certificate, so it claims nothing")
    assert claim is not None and result.value is not None
    verdict = prepared.judge().confirm(_candidate(prepared, result))
    _require(np.isfinite([verdict.value, verdict.error, *verdict.measures.values()]).all(), "S overflows at the point")
    for name in {"x", "y"} - prepared.reduced.answers.keys():
        judged, claimed = prepared.frame.outer(name, getattr(verdict, name)), getattr(result, name)
        same = np.allclose(claimed, judged, SAME_POINT, 0.0 if prepared.frame.changes else SAME_POINT * largest(judged))
        _require(same, f"{name} is outside its domain, or is not the point that `evidence` is about")
    _compare(claim, result.value, verdict, tolerance)
    if labelled and (result.multipliers or result.evidence):
        found = prepared.multipliers(verdict)
        _require(_same_multipliers(result.multipliers, found), "`multipliers` are not those that `evidence` holds")
    error = f"the relative error is {verdict.error:.2g}"
    if result.status != "solved":
        return Verification(
            True, f"The certificate holds: {error}. The status is {result.status}.", verdict.certificate()
        )
    within = claim.error <= tolerance and verdict.error <= tolerance + min(verdict.floor, SAME_VALUE * tolerance)
    _require(within, f"{error}, above the tolerance {tolerance:g}")
    caveat = f" {KKT_CAVEAT}" if verdict.kind == "kkt" else ""
    return Verification(True, f"The claim holds: {error}, within {tolerance:g}.{caveat}", verdict.certificate())


def _compare(claim: Certificate, value: float, verdict: Verdict, tolerance: float) -> None:
    """A claim may be weaker than what is found, but no stronger."""
    slack = SAME_VALUE * tolerance + verdict.floor
    _require(abs(value - verdict.value) <= slack * verdict.unit, f"S is {verdict.value!r} there, not {value!r}")
    stronger = claim.kind == "kkt" and verdict.kind == "duality_gap"
    _require(claim.kind == verdict.kind or stronger, f"only a certificate of the kind {verdict.kind} can be had")
    _require(verdict.error <= claim.error + slack, f"the error is {verdict.error:.2g}, not {claim.error:.2g}")
    for name, found in () if stronger else verdict.measures.items():
        if (claimed := getattr(claim, name)) is None:
            continue
        allowed = slack * (1.0 if name in ("infeasibility", "residual_x", "residual_y") else verdict.unit)
        excess = claimed - found if name == "lower" else found - claimed
        _require(
            excess <= allowed + SAME_VALUE * abs(found) * (name not in ("lower", "upper")),
            f"`{name}` is {found!r}, not {claimed!r}",
        )
