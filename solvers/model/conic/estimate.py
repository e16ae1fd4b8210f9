"""What Clarabel would take on a problem, before any cone is written."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from saddled.solvers.core.oracles import operators
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.model.expressions import Affine, Node, VariableNode
from saddled.solvers.model.form import Call, Extremum, Form, Product
from saddled.solvers.model.ranges import nonzeros
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.work import charge

ITERATIONS = 25
SET_UP = cost.sparse_assembly(0, matrices=100)
"""Writing the cones, and reading the answer."""
LOGARITHMS_PER_CONE = 500
"""One iteration's work on the cones of one entry of an atom costs as much as this many."""
MOST_SURVEYED = 2_000_000
"""Entries up to which the fill is estimated from the pattern."""
LONG_ROW = 30
"""A longer row adds one to the order of the dense part, in place of joining all of its variables."""
SEPARATORS = 3
"""Nested dissection of a grid costs as much as a dense matrix of this many times its width."""


@dataclass(frozen=True)
class Extent:
    variables: list[int]
    """Of each player."""
    entries: int
    cones: int
    blocks: list[float] = field(default_factory=list)
    """The orders of the dense blocks of semidefinite cones."""
    rows: list[Affine] = field(default_factory=list)

    def seconds(self, dense: int | None = None) -> float:
        """`dense` is the order of the part that fills in. It is at most that of the smaller player."""
        most = min(self.variables) or max(self.variables)
        dense = most if dense is None else min(dense, most)
        step = cost.dense_factorisation(dense) + cost.matrix_product(dense, self.entries / max(dense, 1), dense) * 3
        step += cost.sparse_assembly(self.entries, 0) + cost.transcendental(LOGARITHMS_PER_CONE * self.cones)
        step = sum((3 * cost.dense_factorisation(order) for order in self.blocks), step)
        return (SET_UP + ITERATIONS * step).price

    def filled_order(self) -> int:
        """From the bandwidth of the graph in which each row joins its variables."""
        first: dict[Node, int] = {}
        found, height, width = [(np.zeros(0, int), np.zeros(0, int))], 0, 0
        for expression in self.rows:
            for node, op in expression.terms.items():
                if isinstance(node, VariableNode):
                    if node not in first:
                        first[node], width = width, width + node.size
                    _, i, j = nonzeros(op)
                    found.append((i + height, j + first[node]))
            height += expression.size
        i, j = map(np.concatenate, zip(*found, strict=True))
        long = np.bincount(i, minlength=height) > LONG_ROW
        i, j = i[~long[i]], j[~long[i]]
        pattern = sp.csr_array((np.ones(i.size, bool), (i, j)), shape=(height, width))
        graph = sp.csr_array(pattern.T @ pattern)
        charge(cost.sparse_assembly(i.size + graph.nnz, 3))
        if not graph.nnz:
            return int(long.sum())
        place, edges = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)), graph.tocoo()
        return int(SEPARATORS * (place[edges.row] - place[edges.col]).max() + long.sum())


def of_form(form: Form) -> Extent:
    parts = (form.game.x, form.game.y, *(extremum.game.y for extremum in form.extrema))
    constraints = [constraint for part in parts for constraint in part.constraints]
    rows = [form.objective, *(constraint.expression for constraint in constraints)]
    blocks = [c.expression.size / 2 for c in constraints if c.kind == "<<"]
    cones, seen = sum(c.expression.size for c in constraints), set[Node]()
    for expression in rows:  # which grow on the way
        for node in [node for node in expression.terms if node not in seen]:
            seen.add(node)
            if isinstance(node, Call):
                rows += node.args
                cones += sum(arg.size for arg in node.args)
                matrices = (arg.shape for arg in node.args if node.function.layout == "whole" and len(arg.shape) == 2)
                blocks += [sum(shape) ** 2 / 2 for shape in matrices]
            elif isinstance(node, Product):
                rows += [node.left, node.right]
            elif isinstance(node, Extremum):
                rows.append(node.objective)
    entries = sum(op.stored for expression in rows for op in expression.terms.values())
    return Extent([sum(v.size for v in part.variables) for part in parts[:2]], entries, cones, blocks, rows)


def of_saddle(saddle: Saddle) -> Extent:
    """For the `problem` form, before it is restated. Each row of a matrix is taken for a cone."""
    ops, sizes = list(operators(saddle)), [saddle.x.dim, saddle.y.dim]
    return Extent(sizes, sum(op.stored for op in ops) + sum(sizes), sum(op.rows for op in ops) + sum(sizes))
