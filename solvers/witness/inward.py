"""Moves a point the least way that makes its constraints hold provably. The checker forgives no curved one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator, lsqr

from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.graph import AFFINE, Node
from saddled.solvers.check.lagrangian import allowance, is_curved
from saddled.solvers.check.trace import Constraint, Goal
from saddled.solvers.witness import polyhedra
from saddled.solvers.witness.box import Box
from saddled.solvers.witness.catalogue import subgradients
from saddled.solvers.witness.matrix_rules import positive_part
from saddled.solvers.witness.newton import PROBES
from saddled.solvers.witness.rules import TINY
from saddled.solvers.witness.tape import Tape, spread

GROWTH = 6
"""Of the margin, from one attempt to the next."""
DENSE_ROWS, DENSE_ENTRIES = 1000, 1_000_000
"""Up to this size the rows are written out once the iterative solver has had its turn."""
FEW_ENTRIES = 50_000
"""Beyond these, sparse tangents come before that."""
QUICK_STEPS, MOST_STEPS = 30, 300
"""Of an iterative solver: where a factorisation can follow, and elsewhere."""
SPARSE_ATTEMPTS = range(1, 5)
"""In these a polyhedron, or many tangents, are factored. The first is iterative; the last may leave a bound."""
EVEN_FACTORS = 1.5, 4.0, 16.0
"""Times the length that the worst breach needs at the best rate of any row."""
LEFT = 0.1
"""A step that leaves more than this share of the breach, to first order, has failed."""
VANISHED = 1e-6
"""A coordinate that a step shrinks by this factor is meant to be 0. A row whose terms are all noise never holds."""


@dataclass(frozen=True)
class Rows:
    """Linear conditions on the change of one constraint's value."""

    node: Node
    slack: Array
    """By how much each may grow, if it is an inequality."""
    read: Callable[[Array], Array]
    write: Callable[[Array], Array]
    """The adjoint of `read`."""
    beyond: Callable[[Array], Array]
    """The part of a change, less the slack, that breaks them."""
    outward: Array
    """A change that is worse for all of them alike. None for equations."""
    one_sided: bool = False
    """Whether each is an inequality by itself."""
    worst: Callable[[Array], float] = lambda change: change.max(initial=-np.inf)
    """By how much a change, less the slack, breaks them, if they are inequalities."""
    off_centre: Array = None
    """Of a matrix: its value less the nearest multiple of the identity."""

    @property
    def target(self) -> Array:
        """The change that mends what is broken, and holds the rest where it is."""
        return -self.beyond(-self.slack)


def is_broken(constraint: Constraint) -> bool:
    if (missed := constraint.excess) is None:
        return False
    return is_curved(constraint) or not (missed <= allowance(constraint.value.ball)).all()


def _dead(constraint: Constraint) -> Array:
    """The rows of a matrix that must be 0 exactly, since their diagonal entry is."""
    return constraint.value.ball.size.diagonal() == 0


def _dead_rows(constraint: Constraint) -> list[Rows]:
    if constraint.relation != "<<" or not (dead := _dead(constraint)).any() or dead.all():
        return []
    ball, node, entries = constraint.value.ball, constraint.value.node, dead | dead[:, None]
    assert node is not None

    def write(weights: Array) -> Array:
        found = np.zeros(ball.shape)
        found[entries] = weights
        return found / ball.size.max()

    def read(change: Array) -> Array:
        return change[entries] / ball.size.max()

    return [Rows(node, -read(ball.mid), read, write, lambda d: d, None)]


def _margin(constraint: Constraint, boost: float) -> Array:
    """By which each entry is to hold."""
    if constraint.value.bend == AFFINE or constraint.relation == "==":
        return np.zeros(constraint.value.count)
    ball = constraint.value.ball
    return np.ravel(boost * (2 * ball.error + 4 * EPS * ball.size + np.maximum(ball.mid, 0.0) / 8))


def _rows(constraint: Constraint, boost: float, reach: Array) -> Rows:
    """`reach` is how much the move may change this value. What is nearer to its limit than that is held there."""
    ball, node = constraint.value.ball, constraint.value.node
    assert node is not None
    if constraint.relation == "<<":
        live = ~(dead := _dead(constraint)) | dead.all()
        values, own = np.linalg.eigh(((ball.mid + ball.mid.T) / 2)[np.ix_(live, live)])
        vectors = np.eye(live.size)[:, live] @ own if not live.all() else own
        size = float(np.max(ball.size.diagonal())) or 1.0
        margin = boost * (
            2 * (len(values) + 3) ** 2 * EPS * size + 2 * np.linalg.norm(ball.error) + values.max(initial=0.0) / 8
        )
        near = values > -(margin + reach * size)
        basis, count = vectors[:, near], int(near.sum())
        return Rows(
            node,
            np.diag(-values[near] - margin).ravel() / size,
            lambda d: np.ravel(basis.T @ (d + d.T) @ basis) / (2 * size),
            lambda w: basis @ (w.reshape(count, count) + w.reshape(count, count).T) @ basis.T / (2 * size),
            lambda d: np.ravel(positive_part(d.reshape(count, count))),
            np.eye(count).ravel(),
            worst=lambda d: np.linalg.eigvalsh(d.reshape(count, count)).max(initial=-np.inf),
            off_centre=(ball.mid - np.diag(live * values.mean())) / size,
        )
    value, sizes = np.ravel(ball.mid), np.ravel(np.broadcast_to(ball.size, ball.shape))
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    margin = _margin(constraint, boost)
    kept = np.flatnonzero((value > -(margin + reach * sizes)) | (constraint.relation == "=="))
    slack, least = (-value, -np.inf) if constraint.relation == "==" else (-value - margin, 0.0)

    def write(weights: Array) -> Array:
        found = np.zeros(value.size)
        found[kept] = weights / sizes[kept]
        return found.reshape(ball.shape)

    def read(change: Array) -> Array:
        return np.ravel(change)[kept] / sizes[kept]

    outward = None if constraint.relation == "==" else np.ones(kept.size)
    return Rows(node, read(slack), read, write, lambda d: np.maximum(d, least), outward, outward is not None)


def inward(goal: Goal, attempt: int, *, hasty: bool) -> list[Array] | None:
    """The goal's variables after one Gauss-Newton step. None if all of its constraints hold already.

    An attempt below 0 aims at the boundary itself, for a set that has no interior. A `hasty` step may be longer.
    """
    broken = [each for each in goal.constraints if each.value.node and is_broken(each)]
    if not broken:
        return None
    tape = Tape(goal, [each.value.node for each in goal.constraints if each.value.node])
    (box := Box(tape)).take_in_sizes()
    point = np.clip(box.point, box.lower, box.upper)
    if any(each in box.others for each in broken):
        point = _stepped(box, point, broken, attempt, hasty=hasty)
    point = tape.symmetrised(point + 0.0)
    return [point[tape.spans[variable.node]].reshape(variable.point.shape) for variable in goal.variables]


def _stepped(box: Box, point: Array, broken: list[Constraint], attempt: int, *, hasty: bool) -> Array:
    """`point` is the box's own, put within the bounds."""
    tape, boost = box.tape, float(GROWTH**attempt) * (attempt >= 0)
    miss = max(float(np.max(np.asarray(each.excess)) / (np.max(each.value.ball.size) + TINY)) for each in broken)
    slopes = subgradients(tape.nodes, reach := min(10 * boost * (miss + 16 * EPS), 1e-3))
    count = sum(each.value.count for each in box.others)
    is_large = count > DENSE_ROWS or count * tape.size > FEW_ENTRIES
    is_sparse = polyhedra.applies(box) and (is_large or all(each.value.bend == AFFINE for each in box.others))

    def restored() -> Array | None:
        return polyhedra.restored(box, point, slopes, [_margin(each, boost) for each in box.others], np.sqrt(reach))

    if is_sparse and attempt in SPARSE_ATTEMPTS and (found := restored()) is not None:
        return found
    if not np.array_equal(point, box.point):
        return point
    scale = np.minimum(point - box.lower, box.upper - point)
    if attempt % 2:
        scale = np.minimum(scale, abs(point) + (attempt > 1) * 1e-3 * (abs(point).max() or 1.0))
    else:
        scale = np.minimum(scale / (1e3 * reach), abs(point).max() or 1.0)
    if attempt > 3:  # a coordinate may have to leave its bound
        scale = np.maximum(scale, 1e-6 * (scale.max() or 1.0))
    has_locals = any(node.exclusive and len(node.edges) == 2 for node in tape.nodes)
    rows = [_rows(each, boost, reach) for each in box.others]
    rows += [row for each in box.others for row in _dead_rows(each)]
    may_factor, ends = is_sparse and attempt == 0, (box.lower - point, box.upper - point)
    linear = Linearised(tape, slopes, rows, QUICK_STEPS if may_factor else MOST_STEPS)
    if attempt < 0 or (move := linear.even_move(scale, centring=hasty)) is None:
        move = linear.least_move(scale, written_out=attempt != 0 or has_locals)
    move = np.clip(move, *ends)
    has_failed = may_factor and not linear.breach(move) <= LEFT**2 * linear.breach(0 * move)
    if has_failed and (found := restored()) is not None:
        return found
    vanished = abs(point + move) <= VANISHED * np.where(point == 0, abs(move).max(initial=0.0), abs(point))
    return np.clip(np.where(vanished, 0.0, point + move), box.lower, box.upper)


@dataclass(frozen=True)
class Linearised:
    tape: Tape
    slopes: dict[Node, Array]
    rows: list[Rows]
    steps: int = MOST_STEPS

    def _ahead(self, move: Array) -> list[Array]:
        changes = self.tape.push(self.tape.symmetrised(np.array(move)), self.slopes)
        return [each.read(changes[each.node]) for each in self.rows]

    def _back(self, weights: list[Array]) -> Array:
        seeds: dict[Node, Array] = {}
        for each, part in zip(self.rows, weights, strict=True):
            if part.any():
                seeds[each.node] = seeds.get(each.node, 0.0) + each.write(part)
        return self._pulled(seeds)

    def _pulled(self, seeds: dict[Node, Array]) -> Array:
        return self.tape.pull(seeds, lambda node, weight: spread(node, weight) * self.slopes[node], sparse=True)

    def breach(self, move: Array) -> float:
        """Its square."""
        parts = (each.beyond(change - each.slack) for each, change in zip(self.rows, self._ahead(move), strict=True))
        return sum(float(part @ part) for part in parts)

    def even_move(self, scale: Array, *, centring: bool) -> Array | None:
        """Along one direction, if that soon mends all near inequalities. It solves no system in them.

        That is towards the centre of the semidefinite cones, within the equations, or down the slope of the sum of all.
        """
        equations = Linearised(self.tape, self.slopes, [each for each in self.rows if each.outward is None])
        others = Linearised(self.tape, self.slopes, [each for each in self.rows if each.outward is not None])
        if centring and (cones := {each.node: each.off_centre for each in self.rows if each.off_centre is not None}):
            free = 1.0 * (scale > 0)
            base, move = equations._meeting(free, None), -free * self._pulled(cones)
            if (found := others._along(base, move + equations._meeting(free, move))) is not None:
                return found
        if equations.rows:
            return None
        return self._along(0 * scale, -scale * scale * self._back([each.outward for each in self.rows]))

    def _along(self, base: Array, move: Array) -> Array | None:
        parts = list(zip(self.rows, self._ahead(base), self._ahead(move), strict=True))
        need = max(rows.worst(start - rows.slack) for rows, start, _ in parts)
        speed = max(rows.worst(-change) for rows, _, change in parts)
        for factor in EVEN_FACTORS if speed > 0 else ():
            length = factor * max(need, 0.0) / speed
            if all(rows.worst(start + length * change - rows.slack) <= 0 for rows, start, change in parts):
                return base + length * move
        return None

    def _meeting(self, scale: Array, move: Array | None) -> Array:
        """The least move that meets these equations, or that undoes what another does to them."""
        if not self.rows:
            return 0 * scale
        target = np.concatenate([each.target for each in self.rows] if move is None else self._ahead(-move))
        probes = np.random.default_rng(0).normal(size=(PROBES, scale.size))
        lengths = np.linalg.norm([np.concatenate(self._ahead(scale * probe)) for probe in probes], axis=0)
        return scale * self._iterated(scale, target, np.where(lengths > 0, 1 / lengths, 0.0), EPS)

    def _iterated(self, scale: Array, target: Array, weights: Array, enough: float) -> Array:
        """In units of `scale`, by least squares on the weighted rows."""
        ends, unit = np.cumsum([each.slack.size for each in self.rows])[:-1], abs(weights * target).max() + TINY
        operator = LinearOperator(
            (target.size, scale.size),
            lambda move: weights * np.concatenate(self._ahead(scale * move)),
            lambda parts: scale * self._back(np.split(weights * parts, ends)),
            dtype=np.float64,
        )
        limits = {"atol": min(enough, 1e-9), "btol": enough, "iter_lim": self.steps}
        return unit * lsqr(operator, weights * target / unit, **limits)[0]

    def least_move(self, scale: Array, *, written_out: bool) -> Array:
        """In units of `scale`. Unless they are written out, all near rows are taken for equations."""
        target = np.concatenate([each.target for each in self.rows])
        ends, size = np.cumsum([each.slack.size for each in self.rows])[:-1], self.tape.size
        if not (unit := float(abs(target).max(initial=0.0))) or not np.isfinite(unit):
            return np.zeros(size)
        if target.size == 1 or (written_out and target.size <= DENSE_ROWS and target.size * size <= DENSE_ENTRIES):
            matrix = np.nan_to_num(scale * [self._back(np.split(each, ends)) for each in np.eye(target.size)])
            lengths = np.linalg.norm(matrix, axis=1) + TINY
            matrix, weights = matrix / lengths[:, None], (lengths > TINY) / lengths
            free = np.concatenate([np.full(each.slack.size, each.one_sided) for each in self.rows])
            most = np.where(free, np.concatenate([each.slack for each in self.rows]), target) * weights
            if not free.any() or target.size == 1 or (move := _least_distance(matrix, most, free)) is None:
                move = np.linalg.lstsq(matrix, target * weights, rcond=1e-12)[0]
        else:
            move = self._iterated(scale, target, 1.0, 1e-6 if unit > 1e-12 else 1e-2)
        return np.nan_to_num(scale * move)


def _least_distance(matrix: Array, most: Array, one_sided: Array) -> Array | None:
    """The shortest d with matrix · d = most, or at most that in the one-sided rows (Lawson and Hanson)."""
    rows, most = np.vstack([matrix, -matrix[~one_sided]]), np.append(most, -most[~one_sided])
    if not (unit := -most.min()) > 0 or not np.isfinite(most).all():
        return None
    system, goal = -np.vstack([rows.T, most / unit]), np.append(np.zeros(matrix.shape[1]), 1.0)
    try:
        miss = system @ nnls(system, goal)[0] - goal
    except RuntimeError:
        return None
    return unit * miss[:-1] / -miss[-1] if -miss[-1] > 1e-10 else None
