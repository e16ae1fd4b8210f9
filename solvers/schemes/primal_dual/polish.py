"""Exact solves on the support, tried now and then once the steps have come near a solution.

Each offers a candidate to the certificate and changes nothing in the iteration, so a wrong guess costs time only.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, full, is_zero, least
from saddled.solvers.numerics.kernels.pieces import label_pieces
from saddled.solvers.numerics.kernels.signature import indices
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner, Step, Steps, Task
from saddled.solvers.schemes.primal_dual import basis
from saddled.solvers.schemes.primal_dual.metric import coupling_of

Solver = Callable[[Vec, Vec], Inner[tuple[Vec, Vec] | None]]
LOOSEST_FUSED = 3e-5
"""A looser tolerance is met by the steps before the pieces of an image have settled."""


@dataclass
class Polisher:
    task: Task
    solve: Solver
    due: float
    """The iteration of the next attempt."""
    near: float
    """The certified error, in units of the target, below which an attempt is worth making."""
    spent: float = 0.0
    """Modelled seconds. Attempts get a third of all the work at most."""

    def __call__(self, step: Step, count: int) -> Steps:
        task, tally = self.task, self.task.oracles.tally
        far = (step.estimate if step.sharp and step.estimate is not None else task.gap) / task.target
        if count >= self.due and far <= self.near and 3 * self.spent <= tally.spent:
            loop, before = tally.loop, tally.spent
            tally.enter("polish")
            found = yield from self.solve(step.x, step.y)
            tally.enter(loop)
            self.spent += tally.spent - before
            if found is not None:
                yield Step(*found, 0.0, iterations=0)
            self.due = count * min(max(far ** (1 / 8), 1.25), 1.6)


def polisher(task: Task) -> Polisher | None:
    o = task.oracles
    if basis.applies(o):
        wait = max(basis.attempt_cost(o).price - 0.1, 0.0)
        return Polisher(task, lambda x, y: basis.solve(task, x, y), 120, np.inf, wait / 3)
    edges = _edges(o) if task.options.tolerance < LOOSEST_FUSED else None
    return None if edges is None else Polisher(task, lambda x, y: _fuse(o, edges, y), 60, 500.0)


def _edges(o: Oracles) -> Vec | None:
    """The two columns of each row, if the rows are differences under a box of y: total variation on any graph."""
    parts, own, other = coupling_of(o).parts, o.x.simple, o.y.simple
    if len(parts) != 1 or o.x.side.differentiable or o.y.side.differentiable or own.blocks or other.blocks:
        return None
    op = parts[0][2]
    linear = other.terms.is_quadratic and is_zero(other.terms.quad)
    if not (op.sparse and op.cols == o.x.dim and linear and own.terms.is_quadratic and least(own.terms.quad) > 0):
        return None
    a, pull = sp.csr_array(op.matrix), full(other.terms.pull, o.y.dim)[parts[0][0]]
    if pull.any() or (np.diff(a.indptr) != 2).any() or (a.data[::2] != -a.data[1::2]).any():
        return None
    return indices(a.indices)


def _pieces(o: Oracles, edges: Vec, y: Vec) -> Vec:
    """A label for each coordinate of x. Two are joined where the yᵢ of their difference is strictly inside its box."""
    rows, box = coupling_of(o).parts[0][0], o.y.simple.terms
    margin = 1e-6 * np.abs(y)
    joined = ((y - margin > box.lower) & (y + margin < box.upper))[rows]
    charge(cost.compiled(4 * edges.size).off_data)
    labels = np.arange(o.x.dim)
    label_pieces(edges, indices(np.flatnonzero(joined)), labels)
    return labels


def _fuse(o: Oracles, edges: Vec, y: Vec) -> Inner[tuple[Vec, Vec]]:
    """Solve for one value of x on each connected piece."""
    terms, piece = o.x.simple.terms, _pieces(o, edges, y)
    yield None
    y = o.y.simple.terms.clip(y.astype(np.float64))
    pull = terms.pull - o.grad_x(o.saddle.x.start, y)
    o.x.count_prox()
    return terms.clip((np.bincount(piece, pull) / np.bincount(piece, full(terms.quad, o.x.dim)))[piece]), y
