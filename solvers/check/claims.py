"""Whether all that a result claims follows from its request and its witness."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.findings import Finding, Statement, ray_rate
from saddled.solvers.check.graph import Refusal, Value
from saddled.solvers.check.trace import MAXIMISER, MINIMISER, Advice, Trace, Witness
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.queries import oracle_parts
from saddled.solvers.spec.result import Certificate, Multipliers, Ray, Result

FORMAT = "witness_format"
"""The key whose presence tells a witness from what earlier releases kept in `evidence`."""
ELSEWHERE = 1e-12
"""The share of max(1, |value|) by which another machine's rounding may move a bound."""
FAR = 1e9
"""How far a ray of a nonconvex problem is followed, in units of its start."""
FAILURES = Refusal, ValueError, ArithmeticError, LookupError, np.linalg.LinAlgError


@dataclass(frozen=True)
class Verification:
    holds: bool
    """Whether all that the result claims was confirmed."""
    message: str
    certificate: Certificate | None = None
    """As it was worked out again."""


def _require(holds: object, cause: str) -> None:
    if not holds:
        raise Refusal(cause)


def point_of(statement: Statement, result: Result) -> Mapping[str, Array]:
    return result.variables if isinstance(statement.stated, Model) else {"x": result.x, "y": result.y}


def by_pointer(statement: Statement, listed: list[Multipliers]) -> dict[str, Array]:
    pointers: dict[str, list[Array]] = {}
    for each in listed:
        pointers.setdefault(each.pointer, []).append(np.ravel(each.values))
    return statement.relations.by_family({pointer: np.concatenate(parts) for pointer, parts in pointers.items()})


def saved_witness(statement: Statement, result: Result) -> Witness:
    listed = result.ray.multipliers if result.status == "no_saddle_point" and result.ray else result.multipliers
    multipliers = {f"multiplier:{key}": each for key, each in by_pointer(statement, listed).items()}
    return Witness({**result.evidence, **multipliers})


def confirm(
    statement: Statement, result: Result, tolerance: float, advice: Advice, leeway: float = 0.0
) -> Verification:
    """`leeway` is the share of max(1, |value|) by which the result's numbers may be better than those proved."""
    cause, statement = "", replace(statement, answers=result.evidence)
    for precise in (False, True):
        try:
            with np.errstate(all="ignore"):
                if result.status == "no_saddle_point":
                    return _ray(statement, result, advice, precise)
                return _point(statement, result, tolerance, advice, precise, leeway)
        except FAILURES as error:
            cause = str(error) if isinstance(error, Refusal) else f"the result does not fit this request ({error})"
    return Verification(False, f"The claim does not hold: {cause}.")


def _point(
    statement: Statement, result: Result, tolerance: float, advice: Advice, precise: bool, leeway: float
) -> Verification:
    claim, value, solved = result.certificate, result.value, result.status == "solved"
    if claim is None or value is None:
        raise Refusal("the result has no certificate, so it claims nothing")
    _require(result.ray is None, "it has a ray, and another status than no_saddle_point")
    _require(not solved or claim.error <= tolerance, f"its own error is above the tolerance {tolerance:g}")
    found = Finding.of(
        *statement.trace(point_of(statement, result), advice, precise), proximal=claim.kind == "stationarity"
    )
    slack = leeway * found.level + 2 * found.rounding + 4 * EPS * abs(value)
    _require(abs(value - found.value) <= slack, f"the objective is {found.value!r} at the point, not {value!r}")
    if (side := found.broken) and side.broken and (claim.kind == "duality_gap" or (solved and side.infeasibility)):
        _require(leeway and side.infeasibility <= leeway, f"the point breaks {side.broken.title} by {side.miss:.2g}")
    ending = f"within the tolerance {tolerance:g}" if solved else f"and the status is {result.status}"
    if heard := bool(oracle_parts(statement.stated)):
        _require(claim.kind != "kkt" or not solved, "residuals prove nothing about an oracle")
    if claim.kind == "duality_gap" and (found.convex or heard or claim.checked == "independent"):
        again = _bounds(found, claim, tolerance, leeway, solved)
        _require(leeway or {*again.assumes} <= {*claim.assumes, "last_digits"}, f"it assumes {again.assumes}")
        assumed = f" It assumes {', '.join(again.assumes)}." * bool(again.assumes)
        between = f"the value lies between {again.lower!r} and {again.upper!r}"
        return Verification(True, f"The claim holds: {between}, {ending}.{assumed}", again)
    _require(claim.checked == "solver", "only a duality gap is checked independently")
    _require(claim.kind == "duality_gap" or claim.lower is claim.upper is None, "its kind of certificate has no bounds")
    if claim.kind == "stationarity" or not found.convex:
        _require(found.is_stationary(max(tolerance, claim.error)), "the point is far from stationary")
        told = "The objective and the constraints hold, and the point is stationary to first order."
        return Verification(
            True, f"{told} The problem is not convex as written: the error is the solver's word.", claim
        )
    again = found.residuals(tolerance)
    if not leeway:
        _require(again.error <= max(claim.error * (1 + 1e-3), ELSEWHERE), f"the error is {again.error:.2g}")
        for name in ("gap", "infeasibility", "residual_x", "residual_y"):
            most = 2 * (getattr(claim, name) or 0.0) + ELSEWHERE * (found.level if name == "gap" else 1.0)
            _require(getattr(again, name) <= most, f"`{name}` is {getattr(again, name)!r}")
    _require(not solved or again.error <= tolerance, f"the error is {again.error:.2g}, above the tolerance")
    return Verification(True, f"The residuals are as claimed, {ending}. They do not bound the value.", again)


def _bounds(found: Finding, claim: Certificate, tolerance: float, leeway: float, solved: bool) -> Certificate:
    again, (lower, upper) = (
        found.gap(tolerance),
        found.bounds(last_digits=bool(leeway) or "last_digits" in claim.assumes),
    )
    if again is None or claim.lower is None or claim.upper is None or claim.gap is None:
        raise Refusal("the witness proves no bounds")
    _require(upper - lower < np.inf, "the bounds rest on last digits, which `assumes` does not say")
    slack = leeway * found.level + min(upper - lower, ELSEWHERE * found.level)
    _require(claim.lower <= lower + slack, f"`lower` is {lower!r}, not {claim.lower!r}")
    _require(claim.upper >= upper - slack, f"`upper` is {upper!r}, not {claim.upper!r}")
    width = claim.upper - claim.lower - 8 * EPS * abs(found.value)
    _require(claim.gap >= width, f"`gap` is {claim.upper - claim.lower!r}, not {claim.gap!r}")
    _require(claim.error >= width / found.level * (1 - 1e-9) - leeway, f"`error` is at least {width / found.level!r}")
    _require(not solved or upper - lower <= tolerance * found.level + 2 * slack, "the gap is above the tolerance")
    return again


def direction_of(statement: Statement, ray: Ray) -> tuple[int, dict[str, Array]]:
    """The runner and its variables. There is none if the ray only weighs constraints against each other."""
    _require(ray.x is None or ray.y is None, "the ray has two directions")
    if (flat := ray.y if ray.x is None else ray.x) is None:
        return 0, {}
    runner, stated = MAXIMISER if ray.x is None else MINIMISER, statement.stated
    if not isinstance(stated, Model):
        return runner, {"xy"[runner - 1]: flat}
    variables = stated.minimize if runner == MINIMISER else stated.maximize
    ends = np.cumsum([variable.size for variable in variables.values()])
    _require(flat.size == ends[-1], "the ray does not fit this request")
    return runner, {
        name: flat[end - v.size : end].reshape(v.shape) for (name, v), end in zip(variables.items(), ends, strict=True)
    }


def proved_rate(t: Trace, objective: Value) -> float:
    if t.runner:
        return ray_rate(t, objective, MINIMISER + MAXIMISER - t.runner)
    try:
        return ray_rate(t, None, MINIMISER)
    except Refusal:
        return ray_rate(t, None, MAXIMISER)


def bends_down(
    statement: Statement, point: Mapping[str, Array], direction: Mapping[str, Array], advice: Advice
) -> bool:
    """Whether a nonconvex S falls faster than linearly far along a feasible ray of x. This is evidence, not proof."""
    values, reach = [], FAR * max(1.0, *(float(np.max(abs(each), initial=0)) for each in point.values()))
    for distance in (reach, 10 * reach):
        moved = {name: point[name] + distance * each for name, each in direction.items()}
        found = Finding.of(*statement.trace({**point, **moved}, advice, False))
        if found.convex or found.x.broken:
            return False
        values.append(found.value + found.rounding)
    return values[1] < 50 * values[0] < 0


def _ray(statement: Statement, result: Result, advice: Advice, precise: bool) -> Verification:
    if result.ray is None:
        raise Refusal("the result carries no ray")
    _require(
        result.certificate is None or result.certificate.upper is result.certificate.lower is None, "it has bounds"
    )
    (runner, direction), point = direction_of(statement, result.ray), point_of(statement, result)
    try:
        rate = proved_rate(*statement.trace({**point, **direction}, advice, precise, runner))
    except Refusal:
        if runner != MINIMISER or not bends_down(statement, point, direction, advice):
            raise
        return Verification(
            True, "S is not convex, and bends down along the ray. That it does so for ever is the solver's word."
        )
    how = f"{'xy'[runner - 1]} gains at least {rate:.3g} for each unit along the ray"
    how = how if runner else f"the constraints contradict each other by {rate:.3g}"
    return Verification(True, f"The claim holds. There is no saddle point: {how}.")
