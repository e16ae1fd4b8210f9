"""Checks a saved result of the conic route again, from the request and the result alone."""

import numpy as np

from solvers.arrays import Vec
from solvers.model.answers import by_pointer
from solvers.model.conic.certificate import judge, multipliers_of, own_point
from solvers.model.conic.duel import Duel
from solvers.model.conic.proofs import descending_side, described_ray
from solvers.model.conic.route import EVIDENCE
from solvers.model.form import Form
from solvers.result import Multipliers, Result

SAME = 1e-9
"""Numbers that are computed again, perhaps on another machine, must agree to this share."""


def conic_faults(form: Form, tolerance: float, result: Result, stated: str = "") -> list[str]:
    """What does not hold of the result's claim. Only the multipliers whose pointers end in `stated` are expected."""
    if result.certificate is None and result.status not in ("solved", "no_saddle_point"):
        return []
    if not all(name in result.evidence for name in EVIDENCE):
        return ["the result lacks the evidence for its claim"]
    duel, z = Duel(form.game), (np.ravel(result.evidence[EVIDENCE[0]]), np.ravel(result.evidence[EVIDENCE[1]]))
    if result.status == "no_saddle_point":
        if result.ray is None or descending_side(duel, z) is None:
            return ["the ray does not prove that there is no saddle point"]
        ray = described_ray(form, duel, z)[0]
        same = _same(ray.x, result.ray.x) and _same(ray.y, result.ray.y)
        return ["the ray is not the one of the evidence"] * (
            not same or _differ(ray.multipliers, result.ray.multipliers, stated)
        )
    if [point.size for point in z] != [program.cost.size for program in duel.programs]:
        return ["the evidence is not of this request"]
    if any(np.shape(result.variables.get(name, ())) != variable.shape for name, variable in form.variables.items()):
        return ["the result does not have the request's variables"]
    given, own = (
        {variable: result.variables[name] for name, variable in form.variables.items()},
        own_point(form, duel, z),
    )
    if not all(np.array_equal(given[variable], value) for variable, value in own.items()):
        return ["the point is not the one of the evidence"]
    if (verdict := judge(form, duel, z, given)) is None or result.certificate is None:
        return ["the point has no certificate"]
    claimed, proved = result.certificate, verdict.certificate
    multipliers = by_pointer(form, multipliers_of(duel, 0, z[0]) | multipliers_of(duel, 1, z[1]))
    checks = {
        f"the value is {verdict.value!r}, not {result.value!r}": _same(verdict.value, result.value),
        f"the error is {proved.error:.3g}, above the tolerance {tolerance:g}": (
            result.status != "solved" or proved.error <= tolerance
        ),
        f"the bounds that the evidence proves are {proved.lower!r} and {proved.upper!r}": (
            claimed.kind != "duality_gap" or (_same(proved.lower, claimed.lower) and _same(proved.upper, claimed.upper))
        ),
        "the multipliers are not those of the evidence": not _differ(multipliers, result.multipliers, stated),
    }
    return [fault for fault, holds in checks.items() if not holds]


def _same(first: Vec | float | None, second: Vec | float | None) -> bool:
    if first is None or second is None:
        return first is second
    return np.shape(first) == np.shape(second) and np.allclose(
        first, second, rtol=SAME, atol=SAME * np.abs(first).max(initial=0)
    )


def _differ(found: list[Multipliers], claimed: list[Multipliers], stated: str) -> bool:
    found = [item for item in found if item.pointer.endswith(stated)]
    return len(found) != len(claimed) or not all(
        a.pointer == b.pointer and _same(a.values, b.values) for a, b in zip(found, claimed, strict=True)
    )
