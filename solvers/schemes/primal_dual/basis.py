"""Finishes a game or a linear program from a nearly right point.

Most coordinates are by then plainly at a bound or plainly inside. The first are fixed, equally many of the second on
each side are eliminated by one LU factorisation, and the small problem in the doubtful rest is solved by interior-point
steps. Coordinates that turn out wrong join the doubtful ones, and the round is repeated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.blocks import Sum
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.reformulate.flatten import flatten
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import TINY, Vec, full, is_zero, largest
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import WorkCounter, charge
from saddled.solvers.schemes.base import Inner, Task
from saddled.solvers.schemes.interior.path import Path
from saddled.solvers.schemes.primal_dual.metric import coupling_of

DOUBT = 0.12
"""The share of the support, on either side of its edge, that is left to the small problem."""
LARGEST_SUPPORT = 4000
ROUNDS = 5


def applies(o: Oracles) -> bool:
    """Whether the problem is linear, and small enough on one side for its basis to be factored."""
    for player in (o.x, o.y):
        terms, blocks = player.simple.terms, player.simple.blocks
        linear = terms.is_quadratic and is_zero(terms.quad) and not player.side.differentiable
        if not linear or not all(isinstance(block, Sum) for block in blocks):
            return False
    return bool(o.saddle.couplings) and min(o.x.dim, o.y.dim) <= 2 * LARGEST_SUPPORT


def is_game(o: Oracles) -> bool:
    return o.x.simple.bounded and o.y.simple.bounded


def attempt_cost(o: Oracles) -> Cost:
    """The support is half of the smaller side in a game, else all of it."""
    return cost.vector_ops(10_000) + 2 * cost.dense_factorisation(min(o.x.dim, o.y.dim) / (2 if is_game(o) else 1))


@dataclass
class Sorting:
    """One player's coordinates, from those most surely inside their bounds to those most surely at one."""

    z: Vec
    lower: Vec
    upper: Vec
    order: Vec
    inside: int
    """How many are inside now."""
    wrong: Vec

    @classmethod
    def of(cls, simple: Proximable, z: Vec, slope: Vec) -> "Sorting":
        lower, upper = full(simple.terms.lower, z.size), full(simple.terms.upper, z.size)
        room = np.minimum(z - lower, upper - z)
        inside = room > 1e-7 * np.abs(z)
        hold = np.where(lower == upper, np.inf, np.where(z - lower <= upper - z, slope, -slope))
        order = np.lexsort((np.where(inside, -room, hold), ~inside))
        return cls(z, lower, upper, order, int(inside.sum()), np.zeros(z.size, dtype=bool))

    def sure(self, count: int) -> Vec:
        first = self.order[:count]
        return np.asarray(first[~self.wrong[first]])

    def doubtful(self, sure: Vec, count: int) -> Vec:
        mask = self.wrong.copy()
        mask[self.order[:count]] = True
        mask[sure] = False
        return np.flatnonzero(mask & (self.lower < self.upper))

    def at_bounds(self, moving: Vec) -> Vec:
        """The point with the moving coordinates as they are, and the others on their nearer bound."""
        z = np.where(self.z - self.lower <= self.upper - self.z, self.lower, self.upper)
        z[moving] = self.z[moving]
        return z

    def typical(self, index: Vec) -> float:
        """The usual distance from their bounds of those of these coordinates that have left them."""
        room = np.minimum(self.z - self.lower, self.upper - self.z)[index]
        room = room[(room > 0) & (room < np.inf)]
        return float(room.mean()) if room.size else largest(self.z) or 1.0

    def small_side(self, index: Vec, slope: Vec) -> Objective:
        """Of the moves from the present point. Every move is bounded, so that the small problem has a solution."""
        z, far = self.z[index], 300 * self.typical(index)
        lower, upper = np.maximum(self.lower[index] - z, -far), np.minimum(self.upper[index] - z, far)
        return Objective(
            Proximable(index.size, Separable(linear=slope, lower=lower, upper=upper)), np.zeros(index.size)
        )

    def judge(self, z: Vec, slope: Vec, sure: Vec, doubtful: Vec) -> int:
        """Mark the sure coordinates that left their bounds and the fixed ones that want to move; count them."""
        wrong = np.where(z - self.lower <= self.upper - z, -slope, slope) > 1e-9 * largest(slope)
        wrong[sure] = np.minimum(z - self.lower, self.upper - z)[sure] < -1e-9 * largest(z)
        wrong[doubtful] = False
        wrong &= self.lower < self.upper
        self.wrong |= wrong
        return int(wrong.sum())


def solve(task: Task, x: Vec, y: Vec) -> Inner[tuple[Vec, Vec] | None]:
    o = task.oracles
    flat = flatten(o)
    wide = Oracles.of(flat, ProblemConstants(flat), o.tally)
    x, y = _with_multipliers(o, wide, x.astype(np.float64), y.astype(np.float64))
    sides = [Sorting.of(p.simple, z, s) for p, z, s in zip((wide.x, wide.y), (x, y), _slopes(wide, x, y), strict=True)]
    of_x, of_y = sides
    support = min(of_x.inside, of_y.inside)
    doubt = int(DOUBT * support) + 10
    extent = max(of_x.inside, of_y.inside) + doubt
    if support > LARGEST_SUPPORT or extent > 2 * support + 100:
        return None
    found = None
    for _ in range(ROUNDS):
        sure_x, sure_y = (side.sure(max(support - doubt, 0)) for side in sides)
        sure_x, sure_y = sure_x[: sure_y.size], sure_y[: sure_x.size]
        open_x, open_y = of_x.doubtful(sure_x, extent), of_y.doubtful(sure_y, extent)
        cols, rows = np.append(sure_x, open_x), np.append(sure_y, open_y)
        if (found := (yield from _solve_face(task, wide, sides, cols, rows, sure_x.size))) is None:
            break
        slope_x, slope_y = _slopes(wide, *found)
        wrong = of_x.judge(found[0], slope_x, sure_x, open_x) + of_y.judge(found[1], slope_y, sure_y, open_y)
        if not wrong or wrong > 2 * doubt:
            break
    return None if found is None else (o.x.project(found[0][: o.x.dim]), o.y.project(found[1][: o.y.dim]))


def _slopes(wide: Oracles, x: Vec, y: Vec) -> tuple[Vec, Vec]:
    return wide.slope_x(x, y) + wide.x.simple.terms.linear, wide.slope_y(x, y) + wide.y.simple.terms.linear


def _with_multipliers(o: Oracles, wide: Oracles, x: Vec, y: Vec) -> tuple[Vec, Vec]:
    """Append each sum's multiplier: minus the mean slope of the coordinates that share it."""
    extra = []
    for player, z, slope in zip((o.x, o.y), (x, y), _slopes(o, x, y), strict=True):
        terms = player.simple.terms
        room = np.maximum(np.minimum(z - terms.lower, terms.upper - z), 0.0) + TINY
        extra.append([-np.average(slope[block.span], weights=room[block.span]) for block in player.simple.blocks])
    return wide.x.project(np.append(x, extra[1])), wide.y.project(np.append(y, extra[0]))


def _solve_face(
    task: Task, wide: Oracles, sides: list[Sorting], cols: Vec, rows: Vec, sure: int
) -> Inner[tuple[Vec, Vec] | None]:
    """The saddle point with only these coordinates moving, the first `sure` of each without their bounds."""
    if min(cols.size, rows.size) == sure:
        return None
    x, y = sides[0].at_bounds(cols), sides[1].at_bounds(rows)
    slope_x, slope_y = _slopes(wide, x, y)
    a = coupling_of(wide).submatrix(rows, cols)
    for _ in range(4):  # coordinates that leave the block singular join the doubtful ones
        if not sure:
            break
        charge(cost.vector_ops(600) + cost.dense_factorisation(sure))
        lu, pivots, _ = lapack.dgetrf(a[:sure, :sure])
        weak = np.abs(lu.diagonal()) <= 1e-10 * np.abs(a[:sure, :sure]).max(axis=0)
        if not weak.any():
            break
        pivot_rows = lapack.dlaswp(np.arange(sure, dtype=np.float64)[:, None], pivots)[:, 0].astype(np.int64)
        order = np.argsort(weak, kind="stable")
        i, j = np.append(pivot_rows[order], np.arange(sure, rows.size)), np.append(order, np.arange(sure, cols.size))
        a, rows, cols, sure = a[i][:, j], rows[i], cols[j], sure - int(weak.sum())
        yield None
    else:
        return None
    c, b = slope_x[cols], slope_y[rows]
    along_x, along_y = np.zeros((0, cols.size - sure + 1)), np.zeros(0)
    if sure:
        along_x = lapack.dgetrs(lu, pivots, np.column_stack([a[:sure, sure:], b[:sure]]))[0]
    charge(cost.matrix_product(rows.size, sure, along_x.shape[1]))
    small = a[sure:, sure:] - a[sure:, :sure] @ along_x[:, :-1]
    of_x = sides[0].small_side(cols[sure:], c[sure:] - c[:sure] @ along_x[:, :-1])
    of_y = sides[1].small_side(rows[sure:], b[sure:] - a[sure:, :sure] @ along_x[:, -1])
    units = np.repeat([sides[0].typical(cols[sure:]), sides[1].typical(rows[sure:])], small.shape[::-1])
    moves = yield from _solve_small(task, of_x, of_y, small, units)
    if moves is None:
        return None
    if sure:
        along_y = lapack.dgetrs(lu, pivots, -c[:sure] - moves[1] @ a[sure:, :sure], trans=1)[0]
    x, y = x.copy(), y.copy()
    x[cols] += np.append(along_x[:, -1] - along_x[:, :-1] @ moves[0], moves[0])
    y[rows] += np.append(along_y, moves[1])
    return x, y


def _solve_small(task: Task, x: Objective, y: Objective, matrix: Vec, units: Vec) -> Inner[tuple[Vec, Vec] | None]:
    """Its matrix is not the caller's, so its products are no oracle calls."""
    saddle, tally = Saddle(x, y, (Bilinear(slice(0, y.dim), slice(0, x.dim), Operator(matrix)),)), WorkCounter()
    try:
        path = Path(Oracles.of(saddle, ProblemConstants(saddle), tally), x.start, y.start, units)
        for _ in range(30):
            if (yield from path.advance()) <= 1e-2 * task.target:
                break
    except (ArithmeticError, np.linalg.LinAlgError):
        return None
    return path.point.x, path.point.y
