"""The hints of a lowered model: first by the nodes of its form, then by the names and places of the request."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from saddled.solvers.bounds.hints import Hints
from saddled.solvers.core.terms import provenance
from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Call, Constraint, Form
from saddled.solvers.model.lowering import Lowered
from saddled.solvers.model.lowering.lifting import DualPoint
from saddled.solvers.model.lowering.multipliers import NormalShares
from saddled.solvers.numerics.arrays import Vec, gather
from saddled.solvers.witness.proposal import Proposal


@dataclass(frozen=True)
class ModelHints:
    """The fields of a `Proposal`. Multipliers and slopes have the shapes of their expressions."""

    variables: Mapping[VariableNode, Vec]
    multipliers: Mapping[Constraint, Vec] = field(default_factory=dict)
    slopes: Mapping[Call, Sequence[Vec]] = field(default_factory=dict)
    anchors: Mapping[VariableNode, Vec] = field(default_factory=dict)
    shares: tuple[float, float] = (1.0, 1.0)
    responses: Mapping[VariableNode, Vec] = field(default_factory=dict)
    unit: float | None = None
    ray: Literal["x", "y"] | None = None


def model_hints(lowered: Lowered, hints: Hints) -> ModelHints:
    def by_node(vectors: Mapping[str, Vec]) -> dict[VariableNode, Vec]:
        return {v: at for name, z in vectors.items() for v, at in getattr(lowered, name).coordinates.values(z).items()}

    point = by_node(hints.point)
    shares = (
        _along_ray(lowered, hints) if hints.ray else lowered.shares(hints.point["x"], hints.point["y"], hints.duals)
    )
    traced = [*hints.slopes(), *(item for each in shares for item in each.slopes)]
    found = DualPoint({v: z.ravel() for v, z in point.items()}, {}, provenance.summed(traced))
    found.multipliers = {c: np.zeros(c.expression.size) for c in lowered.stated}
    found.multipliers |= {c: values for each in shares for c, values in each.found.items()}
    for undo in reversed(lowered.undo):
        undo(found)
    slopes = {
        call: [slope.reshape(arg.shape) for slope, arg in zip(listed, call.args, strict=True)]
        for call, listed in found.slopes.items()
    }
    multipliers = {c: values.reshape(c.expression.shape) for c, values in found.multipliers.items()}
    anchors, responses = by_node(hints.anchors), by_node(hints.responses)
    return ModelHints(point, multipliers, slopes, anchors, hints.shares, responses, hints.unit, hints.ray)


def _along_ray(lowered: Lowered, hints: Hints) -> list[NormalShares]:
    """Of the constraints of the player who does not run."""
    saddle, x, y = lowered.saddle, hints.point["x"], hints.point["y"]
    name, domain, side = ("x", lowered.x, saddle.x) if hints.ray == "y" else ("y", lowered.y, saddle.y)
    if name not in hints.responses or not side.dim:
        return []
    supports = (*side.supports, *(item.support for item in saddle.weighted_supports if name == "x"))
    planes = [(support.span, support.op.rmul(hints.duals[support])) for support in supports]
    slope = gather(side.dim, [(slice(0, side.dim), saddle.pull(x, y) if name == "x" else -saddle.g(x)), *planes])
    return [NormalShares(domain, side.simple.domain, hints.responses[name], lambda: slope, hints.duals)]


def model_proposal(form: Form, hints: ModelHints) -> Proposal:
    """The comparisons of a chain share a key, and come one after the other."""

    def by_name(values: Mapping[VariableNode, Vec]) -> dict[str, Vec]:
        return {name: np.reshape(values[v], v.shape) + 0.0 for name, v in form.variables.items() if v in values}

    known = by_name(hints.variables)
    variables = {name: known[name] if name in known else v.initial() for name, v in form.variables.items()}
    scopes = [[(c.place.pointer, c) for c in form.stated]]
    scopes += [[(c.place.key, c) for c in extremum.game.y.constraints if c.stated] for extremum in form.extrema]
    scopes += [[(c.place.key, c)] for c in hints.multipliers if not c.stated and c.domain_of is None]  # such as PSD
    multipliers, slopes, seen = dict[str, Vec](), dict[tuple[str, str], Sequence[Vec]](), Counter[object]()

    def copy(key: object) -> str:
        """Each entry of an extremum repeats the keys within it."""
        seen[key] += 1
        return f"#{seen[key] - 1}" * (seen[key] > 1)

    for scope in scopes:
        parts: dict[str, list[Vec]] = {}
        for key, constraint in scope:
            values = hints.multipliers.get(constraint, np.zeros(constraint.expression.size))
            parts.setdefault(key, []).append(np.ravel(values))
        multipliers |= {key + copy(key): np.nan_to_num(np.concatenate(values)) + 0.0 for key, values in parts.items()}
    rewritten = {call.place for call in hints.slopes if call.function.as_products}  # the checker spells these otherwise
    for call, found in sorted(hints.slopes.items(), key=lambda item: item[0].serial):
        if call.place not in rewritten or call.function.as_products:
            slopes[call.place.key + copy((call.place.key, call.function.name)), call.function.name] = found
    anchors, responses = by_name(hints.anchors), by_name(hints.responses)
    return Proposal(variables, multipliers, slopes, anchors, hints.shares, responses, hints.unit, hints.ray)
