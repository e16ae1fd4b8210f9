"""The gradient of a player's Lagrangian in a node. The multipliers of a removed constraint are those that cancel it.

A route gives the slopes of the calls that it holds duals for. The others are worked out here, as the route had them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.expressions import Node
from saddled.solvers.model.form import Call, Constraint, Pair, Part
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.points import Rates
from saddled.solvers.model.presolve.uses import Use, Uses, is_direct
from saddled.solvers.numerics.arrays import TINY, Vec, most
from saddled.solvers.numerics.linalg import maps

ROUNDED = 1e-11
"""A relative excess up to this is taken for rounding."""


class Derived(tuple[Vec, ...]):
    """Slopes that no route gave. The checker finds its own for such a call, so they are not passed on."""


def like(source: Sequence[Vec], slopes: Sequence[Vec]) -> Sequence[Vec]:
    """Slopes that were computed from others, and are derived if those are."""
    return Derived(slopes) if isinstance(source, Derived) else slopes


class Adjoint:
    def __init__(self, uses: Uses, hints: ModelHints) -> None:
        self.uses, self.hints = uses, hints
        self.slopes = dict(hints.slopes)

    def gradient(self, node: Node) -> Vec:
        """Flat. A constraint without multipliers, or a call without slopes, adds nothing."""
        found = np.zeros(node.size)
        for use in self.uses.of[node]:
            if (weight := self._weight(use)) is not None:
                found += use.op.rmul(np.ravel(weight))
        return found

    def _weight(self, use: Use) -> Vec | None:
        holder, ray = use.holder, self.hints.ray
        if isinstance(holder, Part):
            return None if ray else np.ones(1)
        if isinstance(holder, Constraint):
            return self.hints.multipliers.get(holder)
        if isinstance(holder, Pair):
            return (
                None if ray == "xy"[use.argument] else -self._at.of(holder.x) if use.argument else self._at.of(holder.y)
            )
        return self.slopes[holder][use.argument] if holder in self.slopes else None

    @cached_property
    def _at(self) -> Values:
        return (Rates if self.hints.ray else Values)(self.hints.variables)


def with_all_slopes(uses: Uses, hints: ModelHints) -> ModelHints:
    """Smooth terms are linearised at the anchors, and those in the prox at the responses.

    Where rounding leaves a size just short of cancelling a slope, the smooth terms' shares shrink by as much.
    """
    found, excess = _with_slopes(uses, hints)
    if 0 < excess < ROUNDED:
        first, second = (share * (1 - 2 * excess) for share in hints.shares)
        return _with_slopes(uses, replace(hints, shares=(first, second)))[0]
    return found


def _with_slopes(uses: Uses, hints: ModelHints) -> tuple[ModelHints, float]:
    adjoint, at = Adjoint(uses, hints), {**hints.variables, **hints.anchors}
    anchors, responses, kinks = Values(at), Values({**at, **hints.responses}), []
    for call in reversed(uses.calls):
        if call in adjoint.slopes:
            continue
        moving, name = [arg for arg in call.args if not arg.is_constant], call.function.name
        direct = len(moving) == 1 and is_direct(moving[0])
        if direct and name in KINKED and not any(isinstance(use.holder, Call | Pair) for use in uses.of[call]):
            kinks.append(call)
        elif name in SLOPES:
            in_prox = direct and name in SEPARABLE
            share = 1.0 if in_prox or name in KINKED else hints.shares[uses.parts[1].player in call.players]
            weights = adjoint.gradient(call) * (share if uses.only_in_cost(call) else 1.0)
            adjoint.slopes[call] = Derived(_slopes(call, weights, responses if in_prox else anchors))
    excess = 0.0
    for call in sorted(kinks, key=lambda call: call.function.layout != "entrywise"):
        slopes, weights = _cancelling(call, adjoint, responses), adjoint.gradient(call).reshape(call.shape)
        if call.function.name == "abs":
            excess = max(excess, most(np.abs(slopes[0]) / (weights + TINY)) - 1)
            slopes = [np.clip(slopes[0], -weights, weights)]
        adjoint.slopes[call] = Derived(slopes)
    return replace(hints, slopes=adjoint.slopes), excess


def _cancelling(call: Call, adjoint: Adjoint, values: Values) -> list[Vec]:
    """At a kink in the prox, the slope is what cancels the rest of the gradient in its variable."""
    moving = next(i for i, arg in enumerate(call.args) if not arg.is_constant)
    ((variable, op),) = call.args[moving].terms.items()
    assert isinstance(op, maps.Selection)
    weights, name = adjoint.gradient(call), call.function.name
    slope = -op.mul(adjoint.gradient(variable) / np.maximum(op.column_squares, TINY)).reshape(call.args[moving].shape)
    if name != "maximum":
        return [slope]
    weights = weights.reshape(call.shape)
    slope = np.clip(slope, 0.0, weights)
    levels = [np.full(call.shape, -np.inf) if i == moving else values.of(arg) for i, arg in enumerate(call.args)]
    return [slope if i == moving else (weights - slope) * share for i, share in enumerate(_of_largest(*levels))]


def _slopes(call: Call, weights: Vec, values: Values) -> list[Vec]:
    function, params = call.function, dict(call.params)
    args, weights = function.inside([values.of(arg) for arg in call.args]), weights.reshape(call.shape)
    if function.layout == "grouped" and params["axis"] is not None:
        weights = np.expand_dims(weights, params["axis"])
    return [np.nan_to_num(weights * slope) for slope in SLOPES[function.name](*args, **params)]


def _of_largest(*args: Vec) -> list[Vec]:
    first = np.argmax(args, axis=0)
    return [1.0 * (first == i) for i in range(len(args))]


def _of_norm(x: Vec, p: float, axis: int | None) -> list[Vec]:
    size = np.sum(np.abs(x) ** p, axis, keepdims=x.ndim > 0) ** (1 / p)
    return [np.sign(x) * (np.abs(x) / np.maximum(size, TINY)) ** (p - 1)]


SLOPES: Mapping[str, Callable[..., Sequence[Any]]] = {
    "abs": lambda x: [np.sign(x)],
    "maximum": _of_largest,
    "square": lambda x: [2 * x],
    "power": lambda x, p: [p * x ** (p - 1)],
    "exp": lambda x: [np.exp(x)],
    "log": lambda x: [1 / x],
    "logistic": lambda x: [special.expit(x)],
    "huber": lambda x, M: [2 * np.clip(x, -M, M)],
    "rel_entr": lambda x, y: [np.log(x / y) + 1, -x / y],
    "kl_div": lambda x, y: [np.log(x / y), 1 - x / y],
    "log_sum_exp": lambda x, axis: [special.softmax(x, axis)],
    "norm": _of_norm,
    "quad_form": lambda x, P: [2 * (P @ x)],
}
"""By function: for each argument, the derivative of each output in the entries that it reads."""
KINKED = frozenset({"abs", "maximum", "max", "norm", "lambda_max", "sigma_max", "normNuc"})
SEPARABLE = frozenset({"square", "rel_entr", "kl_div"})
"""The smooth functions that go into the prox where they act on a variable directly."""
