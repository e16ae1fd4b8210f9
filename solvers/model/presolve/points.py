"""The values of removed variables: at the point, at the anchors and the responses, or along a ray."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from saddled.solvers.model.evaluation import Values, apply
from saddled.solvers.model.expressions import Affine, Node, Owner, VariableNode
from saddled.solvers.model.form import Call, Form
from saddled.solvers.model.lowering.hints import ModelHints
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


Definition = Callable[[Values, bool], Vec]
"""A removed variable's entries. The flag says that they are the answer's, and so must satisfy its constraints."""


def restored(form: Form, hints: ModelHints, definitions: Mapping[VariableNode, Definition]) -> ModelHints:
    running = runner(form, hints)

    def completed(known: Mapping[VariableNode, Vec], *, is_answer: bool = False) -> dict[VariableNode, Vec]:
        at, players = {**hints.variables, **known}, {player for v in known for player in v.players}
        values, rates, found = Values(at), Rates(at), dict(known)
        for v, define in definitions.items():
            if is_answer or v.players & players:
                found[v] = (define(rates, False) if running in v.players else define(values, is_answer)).reshape(
                    v.shape
                )
        return found

    return replace(
        hints,
        variables=completed(hints.variables, is_answer=True),
        anchors=completed(hints.anchors),
        responses=completed(hints.responses),
    )
