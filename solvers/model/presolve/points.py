"""The values of removed variables: at the point, at the anchors and the responses, or along a ray."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from saddled.solvers.model.evaluation import Values, apply
from saddled.solvers.model.expressions import Affine, Node, Owner, VariableNode
from saddled.solvers.model.form import Call, Form
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.uses import arguments, is_direct, nodes_in
from saddled.solvers.numerics.arrays import EPS, Vec

FAR = 2.0**200
"""So far along a ray, a function that grows linearly is its recession function to the last digit."""


class Rates(Values):
    """How fast expressions grow along a ray. A call that outgrows every line has to rest on it, so it counts as 0."""

    def of(self, expression: Affine) -> Vec:
        return super().of(Affine(expression.shape, expression.terms))

    def node(self, node: Node) -> Vec:
        if isinstance(node, Call) and node not in self._values:
            rates = [self.of(arg) for arg in node.args]
            near, far = (apply(node, [step * rate for rate in rates]) / step for step in (FAR, 2 * FAR))
            self._values[node] = np.where(np.abs(far - near) <= 16 * EPS * np.abs(near), near, 0.0)
        return super().node(node)


def runner(form: Form, hints: ModelHints) -> Owner | None:
    """The player whose variables are a direction."""
    return None if hints.ray is None else (form.game.x if hints.ray == "x" else form.game.y).player


class Definition(Protocol):
    @property
    def variable(self) -> VariableNode: ...

    @property
    def expression(self) -> Affine: ...

    def value(self, values: Values, is_answer: bool) -> Vec:
        """The flag says that the entries are the answer's, and so must satisfy its constraints."""


def restored(form: Form, hints: ModelHints, definitions: Sequence[Definition]) -> ModelHints:
    """A variable that stood for a product with a matrix was in no prox, so its response is its anchor."""
    running = runner(form, hints)

    def completed(known: Mapping[VariableNode, Vec], *, is_answer: bool = False) -> dict[VariableNode, Vec]:
        at, players = {**hints.variables, **known}, {player for v in known for player in v.players}
        values, rates, found = Values(at), Rates(at), dict(known)
        for each in definitions:
            if is_answer or each.variable.players & players:
                v = each.variable
                entries = each.value(rates, False) if running in v.players else each.value(values, is_answer)
                found[v] = entries.reshape(v.shape)
        return found

    variables = completed(hints.variables, is_answer=True)
    anchors, responses = completed(hints.anchors), completed(hints.responses)
    for each in definitions:
        if (v := each.variable) in responses and not _has_a_prox(each.expression):
            responses[v] = anchors.get(v, variables[v])
    return replace(hints, variables=variables, anchors=anchors, responses=responses)


def _has_a_prox(expression: Affine) -> bool:
    inner = [expression, *(arg for node in nodes_in([expression]) for arg in arguments(node))]
    return all(is_direct(each) or not any(isinstance(node, VariableNode) for node in each.terms) for each in inner)


def pressed(form: Form, hints: ModelHints, removed: Collection[VariableNode]) -> ModelHints:
    """Where the bound of a removed variable has a multiplier, the best response lies on that bound."""
    responses = dict(hints.responses)
    for constraint in (*form.game.x.constraints, *form.game.y.constraints):
        if constraint.kind == "<=" and is_direct(constraint.expression) and constraint in hints.multipliers:
            ((v, op),) = constraint.expression.terms.items()
            if isinstance(v, VariableNode) and v in removed and v in responses:
                push = op.rmul(np.ravel(hints.multipliers[constraint]))
                found = np.where(push < 0, v.lower, np.where(push > 0, v.upper, np.ravel(responses[v])))
                responses[v] = found.reshape(v.shape)
    return replace(hints, responses=responses)
