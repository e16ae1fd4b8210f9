"""Newton steps on the face that the coordinate steps have found. On the right face one ends at the solution."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dposv

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels.coordinates import Terms
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import WorkCounter, charge
from saddled.solvers.schemes.coordinate.form import LeastSquares

MOST_STEPS = 6
"""Each but the last is cut short by a bound or a kink, and leaves that coordinate there."""
DAMPING = 1e-10
"""Lets the factorisation through on a face that is flat in some direction. The step then runs into a bound."""
LARGEST = 3000


@dataclass
class Shape:
    rows: int
    cols: int
    stored: int
    sparse: bool


def moving(terms: Terms, z: Vec) -> Vec:
    """Which coordinates are at neither a bound nor a kink."""
    return np.asarray((z > terms.lower) & (z < terms.upper) & ((terms.l1 == 0) | (z != terms.kink)))


def step_cost(form: LeastSquares, size: int) -> Cost:
    op = form.op
    if not 0 < size <= min(LARGEST, 1.2 * op.cols if form.terms.quad.min() == 0 else LARGEST):
        return cost.PROHIBITIVE
    entries = size * op.stored / op.rows
    gram = cost.gram(Shape(op.cols, size, int(entries), op.sparse)) + cost.vector_ops(10 * op.sparse, entries)
    gram += cost.sparse_assembly(0, 2 * op.sparse)
    return gram + 0.5 * MOST_STEPS * (cost.dense_factorisation(size, definite=True) + cost.vector_ops(20, size))


def _gram(rows: Mat) -> Vec:
    if not sp.issparse(rows):
        return np.asarray(rows @ rows.T)
    with WorkCounter().recording():  # `step_cost` covers it
        gram = Operator(sp.csr_array(rows.T)).gram(np.ones(rows.shape[1]))
    return np.asarray(gram.toarray() if sp.issparse(gram) else gram)


def descend(form: LeastSquares, free: Vec, z: Vec, residual: Vec) -> None:
    """Lower the function over the coordinates `free`. `z` and `residual` are updated in place."""
    terms, rows, here = Terms(*(field[free] for field in form.terms)), form.op.matrix[free], z[free]
    side = np.sign(here - terms.kink) * (terms.l1 > 0)
    lower = np.maximum(terms.lower, np.where(side > 0, terms.kink, -np.inf))
    upper = np.minimum(terms.upper, np.where(side < 0, terms.kink, np.inf))
    hessian = form.weight * _gram(rows)
    hessian[np.diag_indices(free.size)] += terms.quad
    slope, kept = rows @ residual + terms.quad * here - terms.pull + terms.l1 * side, np.arange(free.size)
    charge(step_cost(form, free.size))
    for _ in range(min(MOST_STEPS, free.size)):
        block = hessian[kept][:, kept]
        block[np.diag_indices(kept.size)] *= 1 + DAMPING
        _, step, failed = dposv(block.T, -slope[kept], overwrite_a=True)
        ends = np.where(step > 0, upper[kept], lower[kept])
        room = np.where(step == 0, np.inf, (ends - here[kept]) / step)
        if failed or not np.isfinite(step).all():
            break
        first = int(room.argmin())
        step *= min(room[first], 1.0)
        here[kept] += step
        slope += step @ hessian[kept]
        if room[first] >= 1:
            break
        here[kept[first]], kept = ends[first], np.delete(kept, first)
    here = here.clip(lower, upper)
    residual += form.weight * ((here - z[free]) @ rows)
    z[free] = here
