"""Moves a point the least way that makes its constraints hold provably. The checker forgives no curved one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.graph import AFFINE, CURVED, Node
from saddled.solvers.check.lagrangian import allowance, excess
from saddled.solvers.check.trace import Constraint, Goal
from saddled.solvers.witness.box import Box
from saddled.solvers.witness.rules import TINY, subgradients
from saddled.solvers.witness.tape import Tape, spread

GROWTH = 6
"""Of the margin, from one attempt to the next."""
DENSE_ENTRIES = 200_000
"""Up to this size the rows are written out once the iterative solver has had its turn."""
MOST_STEPS = 300


@dataclass(frozen=True)
class Rows:
    """Linear conditions on the change of one constraint's value."""

    node: Node
    target: Array
    read: Callable[[Array], Array]
    write: Callable[[Array], Array]
    """The adjoint of `read`."""


def is_broken(constraint: Constraint) -> bool:
    if not np.any(missed := excess(constraint)):
        return False
    curved = constraint.value.bend == CURVED or constraint.relation == "<<"
    return curved or not np.all(missed <= allowance(constraint.value.ball))


def _rows(constraint: Constraint, boost: float, reach: Array) -> Rows:
    """`reach` is how much the move may change this value. What is nearer to its limit than that is held there."""
    ball, node = constraint.value.ball, constraint.value.node
    assert node is not None
    if constraint.relation == "<<":
        values, vectors = np.linalg.eigh((ball.mid + ball.mid.T) / 2)
        size = float(np.max(ball.size.diagonal())) or 1.0
        margin = boost * (
            2 * (len(values) + 3) ** 2 * EPS * size + 2 * np.linalg.norm(ball.error) + max(values[-1], 0.0) / 8
        )
        near = values > -(margin + reach * size)
        basis, count = vectors[:, near], int(near.sum())
        target = np.diag(np.minimum(-values[near] - margin, 0.0)).ravel()
        return Rows(
            node,
            target / size,
            lambda d: np.ravel(basis.T @ (d + d.T) @ basis) / (2 * size),
            lambda w: basis @ (w.reshape(count, count) + w.reshape(count, count).T) @ basis.T / (2 * size),
        )
    value, sizes = np.ravel(ball.mid), np.ravel(np.broadcast_to(ball.size, ball.shape))
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    margin = np.ravel(boost * (2 * ball.error + 4 * EPS * ball.size + np.maximum(ball.mid, 0.0) / 8)) * (
        constraint.value.bend != AFFINE
    )
    kept = np.flatnonzero((value > -(margin + reach * sizes)) | (constraint.relation == "=="))
    target = -value if constraint.relation == "==" else np.minimum(-value - margin, 0.0)

    def write(weights: Array) -> Array:
        found = np.zeros(value.size)
        found[kept] = weights / sizes[kept]
        return found.reshape(ball.shape)

    return Rows(node, target[kept] / sizes[kept], lambda d: np.ravel(d)[kept] / sizes[kept], write)


def inward(goal: Goal, attempt: int) -> list[Array] | None:
    """The goal's variables after one Gauss-Newton step. None if all of its constraints hold already."""
    broken = [each for each in goal.constraints if each.value.node and is_broken(each)]
    if not broken:
        return None
    tape = Tape(goal, [each.value.node for each in goal.constraints if each.value.node])
    box = Box(tape)
    point = np.clip(box.point, box.lower, box.upper)
    if any(each in box.others for each in broken) and np.array_equal(point, box.point):
        boost = float(GROWTH**attempt)
        miss = max(float(np.max(excess(each)) / (np.max(each.value.ball.size) + TINY)) for each in broken)
        reach = min(10 * boost * (miss + 16 * EPS), 1e-3)
        slopes = subgradients(tape.nodes, reach)
        scale = np.minimum(point - box.lower, box.upper - point)
        if attempt % 2:
            scale = np.minimum(scale, abs(point) + (attempt > 1) * 1e-3 * (abs(point).max() or 1.0))
        else:
            scale = np.minimum(scale / (1e3 * reach), abs(point).max() or 1.0)
        if attempt > 3:  # a coordinate may have to leave its bound
            scale = np.maximum(scale, 1e-6 * (scale.max() or 1.0))
        rows = [_rows(each, boost, reach) for each in box.others]
        point = np.clip(point + _least_move(tape, slopes, rows, scale, attempt), box.lower, box.upper)
    point = tape.symmetrised(point + 0.0)
    return [point[tape.spans[variable.node]].reshape(variable.point.shape) for variable in goal.variables]


def _least_move(tape: Tape, slopes: dict[Node, Array], rows: list[Rows], scale: Array, attempt: int) -> Array:
    target, ends = np.concatenate([each.target for each in rows]), np.cumsum([each.target.size for each in rows])

    def ahead(move: Array) -> Array:
        changes = tape.push(tape.symmetrised(scale * move), slopes)
        return np.concatenate([each.read(changes[each.node]) for each in rows])

    def back(weights: Array) -> Array:
        seeds: dict[Node, Array] = {}
        for each, part in zip(rows, np.split(weights, ends[:-1]), strict=True):
            seeds[each.node] = seeds.get(each.node, 0.0) + each.write(part)
        return scale * tape.pull(seeds, lambda node, weight: spread(node, weight) * slopes[node])

    if not (unit := float(abs(target).max(initial=0.0))) or not np.isfinite(unit):
        return np.zeros(tape.size)
    if target.size == 1 or (attempt and target.size * tape.size <= DENSE_ENTRIES):
        matrix = np.nan_to_num(np.array([back(each) for each in np.eye(target.size)]))
        lengths = np.linalg.norm(matrix, axis=1) + TINY
        move = np.linalg.lstsq(matrix / lengths[:, None], target / lengths * (lengths > TINY), rcond=1e-12)[0]
    else:
        operator = LinearOperator((target.size, tape.size), ahead, back, dtype=np.float64)
        move = (
            unit * lsqr(operator, target / unit, atol=1e-9, btol=1e-6 if unit > 1e-12 else 1e-2, iter_lim=MOST_STEPS)[0]
        )
    return np.nan_to_num(scale * move)
