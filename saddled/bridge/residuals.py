"""Whether CVXPY's constraints hold at the values that CVXPY gives their arguments."""

from collections.abc import Callable

import numpy as np
from scipy.special import rel_entr

from saddled.bridge.nodes import Array, Evaluator, Node, dense, kind

RELATIONS = {"Inequality": "<=", "Equality": "==", "Zero": "==", "NonNeg": ">=", "NonPos": "<="}
"""Of the first argument to the second, or to 0."""


def holds(constraint: Node, evaluate: Evaluator, tolerance: float) -> bool:
    """To a tolerance that is relative to the numbers in it, or to 1.

    Rounding may put a point just outside an atom's domain. For an entry that has no value, that domain is tested.
    """
    if (test := _TESTS.get(kind(constraint))) is None or not all(each.size for each in constraint.args):
        return True
    values = [dense(evaluate(each)).reshape(each.shape) for each in constraint.args]
    for i, side in enumerate(constraint.args):
        if not (finite := np.isfinite(values[i])).all() and not side.is_constant():
            if not all(holds(each, evaluate, tolerance) for each in side.domain):
                return False
            values[i] = np.where(finite, values[i], np.nan)
    with np.errstate(all="ignore"):
        if not np.any(test(constraint, tolerance, *values)):
            return True
        slack = tolerance * max(map(evaluate.largest, constraint.args))
        return not np.any(test(constraint, max(slack, tolerance), *values))


def _relation(constraint: Node, slack: float, left: Array, right: Array = 0.0) -> Array:
    excess, relation = left - right, RELATIONS[kind(constraint)]
    return (excess if relation == "<=" else -excess if relation == ">=" else np.abs(excess)) > slack


def _semidefinite(constraint: Node, slack: float, X: Array) -> Array:
    X = np.nan_to_num(X)
    return np.linalg.eigvalsh(X + X.swapaxes(-1, -2)) < -2 * slack * X.shape[-1]


def _second_order(cone: Node, slack: float, t: Array, X: Array) -> Array:
    return np.linalg.norm(np.maximum(np.abs(np.atleast_1d(X)) - slack, 0), axis=cone.axis) > t + slack


def _rotated(cone: Node, slack: float, t: Array, u: Array, X: Array) -> Array:
    lengths = np.linalg.norm(np.maximum(np.abs(np.atleast_1d(X)) - slack, 0), axis=cone.axis if t.size > 1 else None)
    return ~(np.sqrt(2 * (t.ravel() + slack)) * np.sqrt(u.ravel() + slack) >= lengths)


def _exponential(cone: Node, slack: float, x: Array, y: Array, z: Array) -> Array:
    best = np.clip((z + slack) / np.e, y - slack, y + slack)
    return x + rel_entr(best, z + slack) > slack


def _power(cone: Node, slack: float, x: Array, y: Array, z: Array) -> Array:
    share = np.reshape(cone.alpha.value, x.shape)
    return ~((x + slack) ** share * (y + slack) ** (1 - share) >= np.abs(z) - slack)


def _general_power(cone: Node, slack: float, W: Array, z: Array) -> Array:
    return ~(np.prod((W + slack) ** cone.alpha.value, axis=cone.axis) >= np.abs(z) - slack)


_TESTS: dict[str, Callable[..., Array]] = {
    **dict.fromkeys(RELATIONS, _relation),
    "PSD": _semidefinite,
    "SOC": _second_order,
    "RSOC": _rotated,
    "ExpCone": _exponential,
    "PowCone3D": _power,
    "PowCone3DApprox": _power,
    "PowConeND": _general_power,
}
"""Each tells where its constraint is broken, even if every entry may move by the slack."""
