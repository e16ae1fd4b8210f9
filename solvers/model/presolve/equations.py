"""A variable that an equation defines entry by entry is replaced by its definition: a residual, a slack or a copy."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Constraint, Part
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.adjoint import Adjoint
from saddled.solvers.model.presolve.epigraphs import FEWEST_ROWS
from saddled.solvers.model.presolve.points import restored
from saddled.solvers.model.presolve.rewriting import Rewriter, Step, listed
from saddled.solvers.model.presolve.uses import Use, Uses, is_bound, is_direct, is_linear, without
from saddled.solvers.model.ranges import interval
from saddled.solvers.numerics.arrays import Vec, compact, least, most
from saddled.solvers.numerics.linalg import maps

MOST_COPIES = 2
"""Of a definition that holds a matrix. Each costs a product in every step."""


@dataclass(frozen=True)
class Equation:
    variable: VariableNode
    constraint: Constraint
    op: maps.Selection
    expression: Affine
    implied: list[Constraint]
    """The variable's bounds, if its definition keeps to them anyway."""

    def value(self, values: Values, is_answer: bool) -> Vec:
        found = values.of(self.expression)
        return np.asarray(np.clip(found, self.variable.lower, self.variable.upper)) if is_answer else found


def without_equations(uses: Uses) -> Step | None:
    chosen: list[Equation] = []
    removed, needed = set[Node](), set[Node]()
    for constraint in (constraint for part in uses.parts for constraint in part.constraints):
        expression = constraint.expression
        if constraint.kind != "==" or expression.size < FEWEST_ROWS or len(expression.terms) < 2:
            continue
        if not is_linear(expression) or not removed.isdisjoint(expression.terms):
            continue
        free = [v for v in expression.terms if isinstance(v, VariableNode) and v not in needed and v not in uses.pinned]
        for variable in sorted(free, key=lambda v: _preference(v, uses)):
            if (found := _equation(variable, constraint, uses)) is not None:
                chosen.append(found)
                removed.add(variable)
                needed.update(found.expression.terms)
                break
    if not chosen:
        return None
    rewriter = Rewriter({found.variable: found.expression for found in chosen})
    dropped = {constraint for found in chosen for constraint in (found.constraint, *found.implied)}
    note = f"Presolve replaced {listed([found.variable.name for found in chosen])} by the equation that defines it."
    return Step(rewriter.form(uses.form, dropped=dropped, stating=True), note, partial(_back, uses, rewriter, chosen))


def _back(uses: Uses, rewriter: Rewriter, chosen: list[Equation], hints: ModelHints) -> ModelHints:
    hints = restored(uses.form, rewriter.back(hints), chosen)
    adjoint, multipliers = Adjoint(uses, hints), dict(hints.multipliers)
    for found in chosen:
        values = -found.op.pick(adjoint.gradient(found.variable)) / found.op.weights
        multipliers[found.constraint] = values.reshape(found.constraint.expression.shape)
    return replace(hints, multipliers=multipliers)


def _preference(variable: VariableNode, uses: Uses) -> tuple[int, int, int]:
    """A function of whole groups or matrices should go on acting on a variable, where it may have a prox."""
    holders = [use.holder for use in uses.of[variable]]
    whole = sum(isinstance(holder, Call) and holder.function.layout != "entrywise" for holder in holders)
    return whole, len(holders), -variable.serial


def _equation(variable: VariableNode, constraint: Constraint, uses: Uses) -> Equation | None:
    op = constraint.expression.terms[variable]
    if not isinstance(op, maps.Selection) or op.rows != op.cols or op.repeats or not np.all(op.weights):
        return None
    definition = without(constraint.expression, variable) * compact(-1 / op.weights)
    definition = definition if op.is_diagonal else definition[np.argsort(op.index)]
    if variable.symmetric and not _is_symmetric(definition, variable):
        return None
    others, implied = [use for use in uses.of[variable] if use.holder is not constraint], []
    if most(variable.lower) > -np.inf or least(variable.upper) < np.inf:
        lower, upper = interval(definition)
        if np.all(lower >= variable.lower) and np.all(upper <= variable.upper) and _has_own_bounds(definition, uses):
            implied = [use.holder for use in others if is_bound(use) and isinstance(use.holder, Constraint)]
            others = [use for use in others if not is_bound(use)]
        elif not _is_slack(others):
            return None
    if not all(_takes(use, definition, uses) for use in others):
        return None
    copies = sum(use.op.rows > 1 for use in others)
    if copies > MOST_COPIES and not _has_no_matrix(definition):
        return None
    return Equation(variable, constraint, op, definition, implied)


def _has_own_bounds(definition: Affine, uses: Uses) -> bool:
    """Whether the bounds of its variables come from constraints on them alone, and so not from this one."""
    holders = [use for node in definition.terms for use in uses.of[node] if isinstance(use.holder, Constraint)]
    return not any(
        isinstance(use.op, maps.Selection) and len(use.expression.terms) > 1 and not np.all(use.op.weights)
        for use in holders
    ) and not any(op.empty_rows().any() for op in definition.terms.values() if len(definition.terms) == 1)


def _is_slack(others: list[Use]) -> bool:
    """A variable with one bound, and a linear cost if any. Its bound becomes the row that the equation was."""
    return sum(map(is_bound, others)) == 1 and all(
        isinstance(use.holder, Part) or (is_bound(use) and use.op.rows == use.op.cols) for use in others
    )


def _has_no_matrix(expression: Affine) -> bool:
    return all(isinstance(op, maps.Selection) for op in expression.terms.values())


def _takes(use: Use, definition: Affine, uses: Uses) -> bool:
    """Whether the use is no worse off with the definition: no matrix fills in, and no set loses its projection."""
    holder, op = use.holder, use.op
    renames = is_direct(definition)
    if isinstance(holder, Constraint) and holder.kind != "<=" and not (renames and holder.kind == "=="):
        return False
    if isinstance(holder, Call) and not renames and any(isinstance(u.holder, Constraint) for u in uses.of[holder]):
        return False
    return op.rows == 1 or (isinstance(op, maps.Selection) and not op.repeats) or _has_no_matrix(definition)


def _is_symmetric(definition: Affine, variable: VariableNode) -> bool:
    offset = definition.reshaped(variable.shape).array
    return np.array_equal(offset, offset.T) and all(
        isinstance(node, VariableNode)
        and node.symmetric
        and isinstance(op, maps.Selection)
        and op.is_diagonal
        and op.is_uniform
        for node, op in definition.terms.items()
    )
