"""Vaidya's volumetric method (Algorithm 3 of Alkousa et al., on low-dimensional saddle-point problems).

The set is a polytope, and the next point its volumetric centre. The printed constants put a cut hundreds of widths
behind that centre. Here every cut goes to its full depth, and sinks further as the upper bound falls. A depth is taken
up by halves of the slack, so the centre never leaves the polytope.
"""

import numpy as np
from scipy.linalg import lapack

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.cutting.ellipsoid import LOOSENESS
from saddled.solvers.schemes.cutting.search import Cut, Search

LEAST_LEVERAGE = 0.1
"""A cut that weighs less than this in the barrier is dropped."""
CENTRED = 0.5
"""The squared Newton decrement below which the point is near enough to the centre."""
MOST_STEPS = 6
"""Newton steps for one cut. A depth that is left over waits for the next."""
DAMPING = 0.7
"""Of a Newton step, whose matrix understates the barrier's Hessian up to threefold."""


def newton_cost(n: int) -> Cost:
    """The polytope has about 5n faces."""
    return cost.vector_ops(35 + n / 3, n * n) + 4 * cost.matrix_product(n, 5 * n, n).off_data


class Vaidya:
    """Row i of `normals` is the inward normal of face i over its slack, in the coordinates of `frame`.

    The frame is kept such that these rows have orthonormal columns. So each step factors a matrix that is close to the
    identity, however thin the polytope has become.
    """

    patience = 30

    def __init__(self, search: Search) -> None:
        self.search, self.n = search, search.region.dim
        region, box = search.region, search.box
        self.centre, self.frame = region.interior(box), np.diag(box.sides)
        rows = region.heights + region.rows @ self.centre
        self.slacks = np.concatenate([self.centre - box.lower, box.upper - self.centre, -rows])
        self.normals = np.concatenate([self.frame, -self.frame, -region.rows @ self.frame]) / self.slacks[:, None]
        self.permanent = self.slacks.size
        self.pending = np.zeros(self.permanent)
        """The depth that each face has yet to take up."""
        self.sinks = np.zeros(self.permanent)
        """1 for the faces that follow the upper bound, else 0."""
        self.level = search.upper
        self.leverages = self.pending
        self._started = False

    def reach(self, point: Vec) -> float:
        """An estimate: a polytope is seldom wider than the root of its faces' number times its inscribed ellipsoid."""
        return float(np.sqrt(self.slacks.size) * np.linalg.norm(self.frame, 2)) + norm(point - self.centre)

    def width(self, slope: Vec) -> float:
        return norm(slope @ self.frame)

    def advance(self) -> Inner[bool]:
        if not self._started:
            self._started = True
            if not (self.slacks.min() > 0 and self._recentre()):
                return False
        for _ in range(2 + self.n):
            if not (yield from self._cut()):
                return False
            yield None
        return True

    def _cut(self) -> Inner[bool]:
        return self._insert((yield from self.search.separate(self.centre, self.width, LOOSENESS))) and self._recentre()

    def _insert(self, cut: Cut) -> bool:
        """Step to the good side of the cut, add it, and drop the faces that no longer matter."""
        normal = cut.slope @ self.frame
        width = norm(normal)
        if not (width > 0 and cut.depth > -2 * width):
            return False
        if self.search.upper < self.level < np.inf:
            self.pending += (self.level - self.search.upper) * self.sinks
        self.level = self.search.upper
        normal /= width
        rates = self.normals @ normal
        farthest = 1 / max(float(rates.max()), 1e-3)
        depth = min(cut.depth / width, farthest / 2)
        step = max(depth, 0.0) + min(0.5, (farthest - max(depth, 0.0)) / 2)
        self._move(-step * normal, 1 - step * rates)
        keep = self.leverages >= LEAST_LEVERAGE
        keep[: self.permanent] = True
        self._keep(keep)
        self._add(normal / (depth - step), (step - depth) * width, cut.depth - depth * width, float(cut.of_objective))
        return True

    def _keep(self, mask: Vec) -> None:
        self.normals, self.slacks, self.pending, self.sinks = (
            faces[mask] for faces in (self.normals, self.slacks, self.pending, self.sinks)
        )

    def _add(self, normal: Vec, slack: float, pending: float, sinks: float) -> None:
        self.normals, self.slacks = np.concatenate((self.normals, (normal,))), np.concatenate((self.slacks, (slack,)))
        self.pending, self.sinks = np.concatenate((self.pending, (pending,))), np.concatenate((self.sinks, (sinks,)))

    def _move(self, step: Vec, growth: Vec) -> None:
        self.centre = self.centre + self.frame @ step
        self.slacks *= growth
        self.normals /= growth[:, None]

    def _recentre(self) -> bool:
        """Damped Newton steps on the volumetric barrier. False if the polytope has become empty.

        Faces sink only while the point is near the centre. Otherwise a deep cut would outrun the steps and pin it.
        """
        decrement = 0.0
        for _ in range(MOST_STEPS):
            charge(newton_cost(self.n))
            if decrement < CENTRED:
                taken = np.minimum(self.pending, self.slacks / 2)
                self.pending -= taken
                self.normals /= (1 - taken / self.slacks)[:, None]
                self.slacks -= taken
            if not self._whiten():
                return False
            pull = self.leverages @ self.normals
            _, direction, failed = lapack.dposv(self.normals.T @ (self.leverages[:, None] * self.normals), pull)
            if failed:
                return False
            decrement = float(pull @ direction)
            if decrement < CENTRED and (self.pending <= self.slacks).all():
                return True
            rates = self.normals @ direction
            step = min(DAMPING, 0.5 / max(-float(rates.min()), 1e-6))
            self._move(step * direction, 1 + step * rates)
        return self._whiten()

    def _whiten(self) -> bool:
        factor, failed = lapack.dpotrf(self.normals.T @ self.normals)
        if failed:
            return False
        inverse = lapack.dtrtri(factor)[0]
        self.normals, self.frame = self.normals @ inverse, self.frame @ inverse
        self.leverages = np.einsum("ij,ij->i", self.normals, self.normals)
        return True
