"""Checks the saved result of a model, or of Clarabel, again from the request and the result alone."""

from collections.abc import Mapping

import numpy as np

from saddled.solvers.model.answers import by_pointer
from saddled.solvers.model.conic.certificate import judge, multipliers_of, own_point
from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.conic.proofs import descending_side, described_ray
from saddled.solvers.model.conic.route import EVIDENCE, NAME
from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Form
from saddled.solvers.model.items import sizes_of
from saddled.solvers.model.lowering import Lowered, NoNativeForm, lower
from saddled.solvers.model.native import LOWERED_VALUE, WEIGHTS, disagreement
from saddled.solvers.model.origin import as_solved, is_too_far
from saddled.solvers.model.reading import Draft
from saddled.solvers.model.restating import ROWS, restated
from saddled.solvers.numerics.arrays import Mat, Vec, largest
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.pipeline.native import Prepared
from saddled.solvers.pipeline.verification import SAME_EVIDENCE, SAME_VALUE, Verification, verify_saddle
from saddled.solvers.spec import Model, Options, Problem
from saddled.solvers.spec.result import Multipliers, Result


class _ModelRefuted(Exception):
    pass


def verify(statement: Model | Problem, options: Options, result: Result, matrices: Mapping[str, Mat]) -> Verification:
    """Raises ProblemError for a bad request."""
    with np.errstate(all="ignore"), WorkCounter().recording():
        try:
            if isinstance(statement, Problem):
                named = result.model_copy(update={"variables": {"x": result.x, "y": result.y}})
                return _conic(restated(statement, matrices), options, named, ROWS)
            draft, shapes = Draft(statement, sizes_of(matrices)), {n: v.shape for n, v in statement.variables.items()}
            found = {name: list(value.shape) for name, value in result.variables.items()}
            _require(found == shapes, "the result does not have the request's variables")
            if (solved := as_solved(shapes, result)) is None:
                raise _ModelRefuted("the point is not the one that `evidence` is about")
            form = draft.form(matrices, solved[0])
            return _conic(form, options, solved[1]) if result.method == NAME else _native(form, options, solved[1])
        except (_ModelRefuted, NoNativeForm) as error:
            return Verification(False, f"The claim does not hold: {error}.")


def _require(holds: object, cause: str) -> None:
    if not holds:
        raise _ModelRefuted(cause)


def _same(claimed: Vec | None, found: Vec | None) -> bool:
    if claimed is None or found is None:
        return claimed is found
    return claimed.shape == found.shape and largest(claimed - found) <= SAME_EVIDENCE * largest(found)


def _require_multipliers(claimed: list[Multipliers], found: list[Multipliers], ending: str = "") -> None:
    found = [item for item in found if item.pointer.endswith(ending)]
    same = [item.pointer for item in claimed] == [item.pointer for item in found]
    same = same and all(_same(a.values, b.values) for a, b in zip(claimed, found, strict=True))
    _require(same, "`multipliers` are not those that `evidence` holds")


def _conic(form: Form, options: Options, result: Result, ending: str = "") -> Verification:
    """Only the multipliers whose pointers have this ending are expected."""
    _require(all(name in result.evidence for name in EVIDENCE), "the result has no evidence, so it claims nothing")
    duel, z = Duel(form.game), (np.ravel(result.evidence[EVIDENCE[0]]), np.ravel(result.evidence[EVIDENCE[1]]))
    if result.status == "no_saddle_point":
        if result.ray is None or descending_side(duel, z) is None:
            raise _ModelRefuted("nobody gains without bound along the ray")
        ray, words = described_ray(form, duel, z)
        _require(
            _same(result.ray.x, ray.x) and _same(result.ray.y, ray.y), "`ray` is not the one that `evidence` proves"
        )
        _require_multipliers(result.ray.multipliers, ray.multipliers, ending)
        return Verification(True, f"The claim holds. {words}")
    fits = all(point.size == program.cost.size for point, program in zip(z, duel.programs, strict=True))
    _require(fits, "the evidence does not fit this request")
    given = {variable: result.variables[name] for name, variable in form.variables.items()}
    same = all(np.array_equal(given[variable], value) for variable, value in own_point(form, duel, z).items())
    _require(same, "the point is not the one that `evidence` is about")
    verdict, claim, tolerance = judge(form, duel, z, given), result.certificate, options.tolerance
    if verdict is None or claim is None or result.value is None:
        raise _ModelRefuted("the point has no certificate")
    proved, slack = verdict.certificate, SAME_VALUE * tolerance + verdict.floor
    allowed = slack * verdict.unit
    _require(abs(result.value - verdict.value) <= allowed, f"S is {verdict.value!r} there, not {result.value!r}")
    _require(proved.error <= claim.error + slack, f"the error is {proved.error:.2g}, not {claim.error:.2g}")
    if claim.kind != "kkt":
        ends = claim.lower, proved.lower, proved.upper, claim.upper
        known = [end for end in ends if end is not None]
        within = len(known) == len(ends) and known[0] <= known[1] + allowed and known[2] <= known[3] + allowed
        _require(within, f"the bounds that can be proved are {proved.lower!r} and {proved.upper!r}")
    found = multipliers_of(duel, 0, z[0]) | multipliers_of(duel, 1, z[1])
    _require_multipliers(result.multipliers, by_pointer(form, found), ending)
    error = f"the relative error is {proved.error:.2g}"
    if result.status != "solved":
        return Verification(True, f"The certificate holds: {error}. The status is {result.status}.", proved)
    _require(proved.error <= tolerance * (1 + SAME_VALUE), f"{error}, above the tolerance {tolerance:g}")
    return Verification(True, f"The claim holds: {error}, within {tolerance:g}.", proved)


def _native(form: Form, options: Options, result: Result) -> Verification:
    """The core checks the claim on the lowered model. What is left is the way back to the caller's names."""
    lowered = lower(form)
    point = {variable: result.variables[name] for name, variable in form.variables.items()}
    point |= _unnamed(lowered, result.evidence.get(WEIGHTS, np.zeros(0)))
    x, y = lowered.point(point)
    back = lowered.variables(x, y)
    _require(all(np.array_equal(point[v], value) for v, value in back.items()), "a symmetric variable is not symmetric")
    _require(not is_too_far(form, result.variables, options.tolerance), "the products drown in rounding at this point")
    value = float(result.evidence[LOWERED_VALUE].sum()) if LOWERED_VALUE in result.evidence else result.value
    plain = not lowered.unnamed and not any(variable.symmetric for variable in point)
    in_core = result.model_copy(update={"x": x, "y": y, "value": value})
    is_ray = result.status == "no_saddle_point"
    verification = verify_saddle(lowered.saddle, form.constants, options, in_core, labelled=is_ray and plain)
    if verification.holds and not is_ray:
        _require(not (cause := disagreement(form, result, options.tolerance)), cause or "")
        prepared = Prepared.of(lowered.saddle, form.constants, options)
        lifted, padded = prepared.task.lifting.saddle, []
        for name, side in (("x", lifted.x), ("y", lifted.y)):
            duals = result.evidence.get(f"duals_{name}", np.zeros(0))
            padded.append(np.r_[np.zeros(side.dim - duals.size), duals])
        found = lowered.multipliers(x, y, dict(prepared.duals(*padded)))
        _require_multipliers(result.multipliers, by_pointer(form, found))
    return verification


def _unnamed(lowered: Lowered, weights: Vec) -> dict[VariableNode, Vec]:
    ends = np.cumsum([0, *(variable.size for variable in lowered.unnamed)])
    _require(weights.shape == (ends[-1],), "the evidence does not fit this request")
    return {
        v: weights[start:stop].reshape(v.shape) for v, start, stop in zip(lowered.unnamed, ends, ends[1:], strict=False)
    }
