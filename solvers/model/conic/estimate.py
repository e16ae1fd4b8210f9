"""What Clarabel would take on a problem: at least, before any cone is written, and then from its program."""

from dataclasses import dataclass

from saddled.solvers.core.oracles import operators
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.expressions import Node
from saddled.solvers.model.form import Call, Extremum, Form, Product
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.linalg.compressed import entries
from saddled.solvers.numerics.linalg.fill import multiplications

ITERATIONS = 30
SET_UP = cost.sparse_assembly(0, matrices=100)
"""Writing the cones, and reading the answer."""
ENTRY, ROW, BLOCK_ENTRY, MULTIPLICATION = 1.2e-7, 2e-7, 4e-8, 3e-10
"""Prices in one iteration. Fitted to 150 kinds of problems, they are typically off by a factor of 1.7."""


@dataclass(frozen=True)
class Extent:
    entries: float = 0.0
    rows: float = 0.0
    blocks: float = 0.0
    """The entries of the dense blocks of semidefinite cones."""
    fill: float = 0.0
    """The multiplications of one factorisation."""

    @property
    def seconds(self) -> float:
        step = ENTRY * self.entries + ROW * self.rows + BLOCK_ENTRY * self.blocks + MULTIPLICATION * self.fill
        return SET_UP.price + ITERATIONS * step


def block_entries(shape: tuple[int, ...]) -> float:
    """Of the least semidefinite cone that a matrix of this shape needs."""
    return (max(shape) ** 2 / 2) ** 2


def of_duel(duel: Duel) -> Extent:
    program = duel.program(duel.first)
    assert program is not None
    (m, n), (_, i, j) = program.rows.matrix.shape, entries(program.rows.matrix)
    return Extent(i.size, m, program.rows.blocks, multiplications(m + n, i + n, j))


def of_form(form: Form) -> Extent:
    parts = (form.game.x, form.game.y, *(extremum.game.y for extremum in form.extrema))
    constraints = [constraint for part in parts for constraint in part.constraints]
    rows = [form.objective, *(constraint.expression for constraint in constraints)]
    blocks = sum(block_entries(c.expression.shape) for c in constraints if c.kind == "<<")
    cones, seen = sum(c.expression.size for c in constraints), set[Node]()
    for expression in rows:  # which grow on the way
        for node in [node for node in expression.terms if node not in seen]:
            seen.add(node)
            if isinstance(node, Call):
                rows += node.args
                cones += sum(arg.size for arg in node.args)
                matrices = (arg.shape for arg in node.args if node.function.layout == "whole" and len(arg.shape) == 2)
                blocks += sum(map(block_entries, matrices))
            elif isinstance(node, Product):
                rows += [node.left, node.right]
            elif isinstance(node, Extremum):
                rows.append(node.objective)
    return Extent(sum(op.stored for expression in rows for op in expression.terms.values()), cones, blocks)


def of_saddle(saddle: Saddle) -> Extent:
    """For the `problem` form, before it is restated. Each row of a matrix is taken for a cone."""
    ops, sizes = list(operators(saddle)), [saddle.x.dim, saddle.y.dim]
    return Extent(sum(op.stored for op in ops) + sum(sizes), sum(op.rows for op in ops) + sum(sizes))
