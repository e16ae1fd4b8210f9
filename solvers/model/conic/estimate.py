"""What Clarabel would take on a model, from sizes alone. It errs on the slow side, as fill-in is not known."""

from saddled.solvers.model.expressions import Affine, Node
from saddled.solvers.model.form import Call, Extremum, Form, Product
from saddled.solvers.numerics import cost

ITERATIONS = 25
SET_UP = cost.sparse_assembly(0, matrices=100)
"""Writing the cones, scaling, and the repair."""
LOGARITHMS_PER_CONE = 500
"""One iteration's work on the cones of one entry of an atom costs as much as this many."""


def predicted_seconds(form: Form) -> float:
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
    sizes = sorted(sum(variable.size for variable in part.variables) for part in parts[:2])
    dense = sizes[0] or sizes[1]
    step = cost.dense_factorisation(dense) + cost.matrix_product(dense, entries / max(dense, 1), dense) * 3
    step += cost.sparse_assembly(entries, 0) + cost.transcendental(LOGARITHMS_PER_CONE * cones)
    step = sum((3 * cost.dense_factorisation(order) for order in blocks), step)
    return (SET_UP + ITERATIONS * step).price
