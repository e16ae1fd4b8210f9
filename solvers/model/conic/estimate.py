"""What Clarabel would take on a model, from sizes alone. It errs on the slow side, as fill-in is not known."""

from saddled.solvers.core.oracles import operators
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.model.expressions import Affine, Node
from saddled.solvers.model.form import Call, Extremum, Form, Product
from saddled.solvers.numerics import cost

ITERATIONS = 25
SET_UP = cost.sparse_assembly(0, matrices=100)
"""Writing the cones, scaling, and the repair."""
LOGARITHMS_PER_CONE = 500
"""One iteration's work on the cones of one entry of an atom costs as much as this many."""


def of_form(form: Form) -> float:
    parts = (form.game.x, form.game.y, *(extremum.game.y for extremum in form.extrema))
    constraints = [constraint for part in parts for constraint in part.constraints]
    waiting: list[Affine] = [form.objective, *(constraint.expression for constraint in constraints)]
    blocks = [c.expression.size / 2 for c in constraints if c.kind == "<<"]
    entries, cones, seen = 0, sum(c.expression.size for c in constraints), set[Node]()
    while waiting:
        terms = waiting.pop().terms
        entries += sum(op.stored for op in terms.values())
        for node in terms.keys() - seen:
            seen.add(node)
            if isinstance(node, Call):
                waiting += node.args
                cones += sum(arg.size for arg in node.args)
                matrices = (arg.shape for arg in node.args if node.function.layout == "whole" and len(arg.shape) == 2)
                blocks += [sum(shape) ** 2 / 2 for shape in matrices]
            elif isinstance(node, Product):
                waiting += [node.left, node.right]
            elif isinstance(node, Extremum):
                waiting.append(node.objective)
    return _seconds([sum(variable.size for variable in part.variables) for part in parts[:2]], entries, cones, blocks)


def of_saddle(saddle: Saddle) -> float:
    """The `problem` form is restated only if Clarabel runs. Each row of a matrix is taken for a cone."""
    ops, sizes = list(operators(saddle)), [saddle.x.dim, saddle.y.dim]
    return _seconds(sizes, sum(op.stored for op in ops) + sum(sizes), sum(op.rows for op in ops) + sum(sizes), [])


def _seconds(sizes: list[int], entries: int, cones: int, blocks: list[float]) -> float:
    sizes = sorted(sizes)
    dense = sizes[0] or sizes[1]
    step = cost.dense_factorisation(dense) + cost.matrix_product(dense, entries / max(dense, 1), dense) * 3
    step += cost.sparse_assembly(entries, 0) + cost.transcendental(LOGARITHMS_PER_CONE * cones)
    step = sum((3 * cost.dense_factorisation(order) for order in blocks), step)
    return (SET_UP + ITERATIONS * step).price
