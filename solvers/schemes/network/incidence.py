"""Finds a network in a bilinear problem: one player's coordinates are flows on arcs, the other's are potentials."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, compact, full
from saddled.solvers.numerics.kernels.networks import read_arcs
from saddled.solvers.numerics.kernels.runtime import CompilerError
from saddled.solvers.numerics.kernels.signature import FlatRows, indices, rows_of
from saddled.solvers.numerics.linalg.maps import BlockSum, Kronecker, matrix_of
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Task
from saddled.solvers.schemes.structure import CouplingMatrix, is_linear, views


@dataclass(frozen=True)
class Network:
    """The flows are the view's x. Node i is coordinate i of its y; one more node, the ground, has the potential 0."""

    view: Oracles
    tail: Vec
    head: Vec
    factors: Vec
    """Row i of the coupling is this times the node's outflow less its inflow; 0 for a row with no entries."""

    @property
    def ground(self) -> int:
        return self.factors.size

    @cached_property
    def _units(self) -> Vec:
        return np.where(self.factors == 0, 1.0, self.factors)

    @cached_property
    def supply(self) -> Vec:
        return np.asarray(self.view.y.simple.terms.linear / self._units)

    @cached_property
    def limits(self) -> tuple[Vec, Vec]:
        """Of the potentials."""
        a, b = (end * self._units for end in self.view.y.simple.hull)
        return np.minimum(a, b), np.maximum(a, b)

    @cached_property
    def cost(self) -> Vec:
        return full(self.view.x.simple.terms.linear, self.tail.size)

    def multipliers(self, potentials: Vec) -> Vec:
        return np.asarray(potentials[: self.ground].clip(*self.limits) / self._units)

    @cached_property
    def grid(self) -> tuple[Vec, Vec, bool] | None:
        """The sources and the sinks, if every pair has one arc; and whether the arcs are listed sink by sink."""
        for slow, fast in ((self.tail, self.head), (self.head, self.tail)):
            length = int((slow != slow[0]).argmax()) or slow.size
            if slow.size % length == 0:
                outer, inner = slow.reshape(-1, length), fast.reshape(-1, length)
                ends = np.concatenate([outer[:, 0], inner[0]])
                distinct = np.unique(ends).size == ends.size and ends.max() < self.ground
                if distinct and (outer == outer[:, :1]).all() and (inner == inner[0]).all():
                    return (outer[:, 0], inner[0], False) if slow is self.tail else (inner[0], outer[:, 0], True)
        return None


def _marginal_rows(op: Kronecker) -> FlatRows | None:
    """The rows of a sum along one axis, without the work of a general Kronecker product."""
    factor, places = op.right if op.left is None else op.left, np.arange(op.cols, dtype=np.uint32).reshape(op.shape)
    if (op.left is None) == (op.right is None) or sp.issparse(factor) or factor.shape[0] != 1:
        return None
    if isinstance(weight := compact(factor), np.ndarray):
        return None
    starts = indices(np.arange(op.rows + 1) * factor.size)
    return FlatRows(starts, (places if op.left is None else places.T).ravel(), np.full(op.cols, weight * op.weight))


def _blocks(row: int, column: int, op: Operator) -> list[tuple[int, int, FlatRows]]:
    if isinstance(op, BlockSum):
        return [block for r, c, part in op.parts for block in _blocks(row + r.start, column + c.start, part)]
    rows = _marginal_rows(op) if isinstance(op, Kronecker) else None
    return [(row, column, rows or rows_of(sp.csr_array(matrix_of(op))))]


def _read(view: Oracles) -> Network | None:
    coupling, arcs, nodes = CouplingMatrix(view), view.x.dim, view.y.dim
    if not (is_linear(view.x, or_entropic=True) and is_linear(view.y) and arcs and nodes):
        return None
    sparse = all(op.sparse for _, _, op in coupling.parts)
    if not coupling.parts or (sparse and coupling.stored > 2 * arcs):
        return None
    if sum(np.count_nonzero(op.matrix) for _, _, op in coupling.parts if not op.sparse) > 2 * arcs:
        return None
    tail, head, factors = np.full(arcs, nodes, dtype=np.uint32), np.full(arcs, nodes, dtype=np.uint32), np.zeros(nodes)
    charge(cost.compiled(coupling.stored, 2 * arcs))
    for rows, cols, op in coupling.parts:
        for row, column, block in _blocks(rows.start, cols.start, op):
            try:
                if not read_arcs(block, row, factors, tail[column:], head[column:], nodes):
                    return None
            except CompilerError:  # then no scheme for networks could run either
                return None
    return Network(view, tail, head, coupling.sign * factors)


def networks(task: Task) -> list[Network]:
    if "networks" not in task.memory:
        task.memory["networks"] = [found for view in views(task.oracles) if (found := _read(view))]
    return list(task.memory["networks"])
