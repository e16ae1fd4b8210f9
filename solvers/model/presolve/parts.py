"""Variables that never meet are separate problems. Each gets the route that suits it, and an accuracy of its own."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Form
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.rewriting import rebuilt
from saddled.solvers.model.presolve.uses import arguments, is_direct, nodes_in
from saddled.solvers.model.splitting import Holdings

MOST_PARTS = 8
"""Each part costs the milliseconds of a solve, so the smallest of more are solved together."""


def independent_parts(form: Form) -> list[Form]:
    """The smallest first, so that a time limit leaves as few as can be without an answer."""
    if len(form.game.x.variables) + len(form.game.y.variables) < 2 or len(components := _components(form)) < 2:
        return [form]
    coupled = {node for c in _constraints(form) if not is_direct(c) for node in c.terms}
    groups, rest = list[set[Node]](), set[Node]()
    for nodes in sorted(components, key=lambda nodes: (-_weight(nodes), min(node.serial for node in nodes))):
        if (coupled.isdisjoint(nodes) and all(map(_is_separable, nodes))) or len(groups) == MOST_PARTS - 1:
            rest |= nodes
        else:
            groups.append(nodes)
    groups += [rest] if rest else []
    if len(groups) < 2:
        return [form]
    return [_part(form, nodes, has_constant=nodes is groups[0]) for nodes in reversed(groups)]


def _constraints(form: Form) -> list[Affine]:
    return [constraint.expression for part in (form.game.x, form.game.y) for constraint in part.constraints]


def _components(form: Form) -> list[set[Node]]:
    """Of the graph that joins each node to its arguments, and the nodes of a constraint to each other."""
    constraints = _constraints(form)
    leaders = {node: node for node in nodes_in([form.objective, *constraints])}

    def leader(node: Node) -> Node:
        while (above := leaders[node]) is not node:
            leaders[node], node = leaders[above], above
        return node

    links = [[node, *(inner for arg in arguments(node) for inner in arg.terms)] for node in leaders]
    for first, *others in (*links, *(list(expression.terms) for expression in constraints)):
        for other in others:
            leaders[leader(other)] = leader(first)
    found = defaultdict(set)
    for node in leaders:
        found[leader(node)].add(node)
    return list(found.values())


def _weight(nodes: set[Node]) -> int:
    return sum(node.size + sum(op.stored for arg in arguments(node) for op in arg.terms.values()) for node in nodes)


def _is_separable(node: Node) -> bool:
    """Such terms and bounds act on each entry by itself, so any number of them are as easy as one."""
    if isinstance(node, Call):
        return node.function.layout == "entrywise" and all(arg.is_constant or is_direct(arg) for arg in node.args)
    return isinstance(node, VariableNode)


def _part(form: Form, nodes: set[Node], *, has_constant: bool) -> Form:
    terms = {node: op for node, op in form.objective.terms.items() if node in nodes}
    objective = Affine((), terms, form.objective.constant if has_constant else 0.0)
    holdings: list[Holdings] = [
        (
            part.player,
            [variable for variable in part.variables if variable in nodes],
            [constraint for constraint in part.constraints if not nodes.isdisjoint(constraint.expression.terms)],
        )
        for part in (form.game.x, form.game.y)
    ]
    extrema = [extremum for extremum in form.extrema if extremum in nodes]
    own = nodes.union(*(extremum.game.y.variables for extremum in extrema))
    variables = {name: variable for name, variable in form.variables.items() if variable in own}
    return rebuilt(replace(form, extrema=extrema), objective, holdings, variables)


def joined(parts: Sequence[Form], hints: Sequence[ModelHints]) -> ModelHints:
    """Beside a ray, the runner's variables in the other parts stand still."""
    if len(hints) == 1:
        return hints[0]
    ray = next((each.ray for each in hints if each.ray), None)
    variables = {v: values for each in hints for v, values in each.variables.items()}
    for part, each in zip(parts, hints, strict=True):
        if ray and not each.ray:
            variables |= {v: np.zeros(v.shape) for v in getattr(part.game, ray).variables}
    units = [each.unit for each in hints if each.unit is not None]
    x, y = (min(each.shares[i] for each in hints) for i in range(2))
    return ModelHints(
        variables,
        {constraint: values for each in hints for constraint, values in each.multipliers.items()},
        {call: values for each in hints for call, values in each.slopes.items()},
        {v: values for each in hints for v, values in each.anchors.items()},
        (x, y),
        {v: values for each in hints for v, values in each.responses.items()},
        sum(units) if len(units) == len(hints) else None,
        ray,
    )
