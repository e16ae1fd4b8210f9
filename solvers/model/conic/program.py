"""One player's conic program: the least that it can guarantee, with the other player's reply dualised.

Its variables are z = (u, σ, w): the player's own, a point of the other's cones that gives that player's multipliers,
and the other's variables that have curvature. At any feasible z the objective is at least the worst case of u. The two
players' programs are each other's duals.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.cones import ZERO
from saddled.solvers.model.conic.lifting import Lifted
from saddled.solvers.model.conic.rows import ConicRows
from saddled.solvers.model.evaluation import ROUNDING
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.linalg import accurate

RAY_ROUNDING = 16 * ROUNDING
"""A ray may have to lie in the null space of a computed factor, which has the rounding of a whole factorisation."""
CLEAR = 16 * RAY_ROUNDING
"""A fall must be this share of its terms, so that no rounding of the data explains it."""


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise cost·z + ½ Σ curvature·z² + constant on the rows."""

    rows: ConicRows
    """The player's own, the other's optimality in each of its variables, and the cones of σ."""
    cost: Vec
    curvature: Vec
    constant: float
    own: Lifted
    other: Lifted

    @classmethod
    def of(cls, own: Lifted, other: Lifted, sign: float) -> "ConicProgram":
        """`sign` is 1 for the minimiser of the coupling, and -1 for its maximiser."""
        theirs, curved = other.rows, np.flatnonzero(other.curvature)
        n, m, k = own.cost.size, theirs.offset.size, other.cost.size
        in_cones = np.flatnonzero(~theirs.is_equation)
        blocks = [
            (own.rows.matrix, 0, 0),
            (sign * (other.factor.T @ own.factor), own.rows.offset.size, 0),
            (theirs.matrix.T @ theirs.dual, own.rows.offset.size, n),
            (_picking(curved, k, -other.curvature[curved]).T, own.rows.offset.size, n + m),
            (_picking(in_cones, m, 1.0), own.rows.offset.size + k, n),
        ]
        offset = np.r_[own.rows.offset, sign * (other.factor.T @ own.shift) - other.cost, np.zeros(in_cones.size)]
        cones = [*own.rows.cones, *[(ZERO, k)] * (k > 0), *(item for item in theirs.cones if item[0] != ZERO)]
        cost = np.r_[own.cost + sign * (own.factor.T @ other.shift), theirs.dual @ theirs.offset, np.zeros(curved.size)]
        curvature = np.r_[own.curvature, np.zeros(m), other.curvature[curved]]
        rows = ConicRows(_placed(blocks, (offset.size, cost.size)), offset, cones)
        return cls(rows, cost, curvature, sign * float(own.shift @ other.shift), own, other)

    def objective(self, z: Vec) -> float:
        """Without the constant."""
        return accurate.dot(self.cost, z, float(z @ (self.curvature * z)) / 2)

    def proves_descent(self, direction: Vec) -> bool:
        """Of a recession program: whether the direction keeps its rows to rounding, and falls by far more."""
        fall, terms = -float(self.cost @ direction), float(np.abs(self.cost) @ np.abs(direction))
        return fall > CLEAR * terms and not self.rows.broken(direction, RAY_ROUNDING).any()

    def parts(self, z: Vec) -> tuple[Vec, Vec]:
        """u and σ."""
        n = self.own.cost.size
        return z[:n], z[n : n + self.other.rows.offset.size]

    def reply(self, z: Vec, multipliers: Vec) -> tuple[Vec, Vec]:
        """The other player's point and the values of its program's rows, from the multipliers of this one's."""
        own, other = self.own, self.other
        of_own, of_optimality, of_cones = np.split(multipliers, np.cumsum([own.rows.offset.size, other.cost.size]))
        sigma, slacks = own.rows.dual_inverse @ of_own, np.zeros(other.rows.offset.size)
        slacks[~other.rows.is_equation] = of_cones
        point = np.r_[-of_optimality, sigma, self.parts(z)[0][own.curvature != 0]]
        return point, np.r_[other.rows.dual_inverse @ slacks, np.zeros(own.cost.size), sigma[~own.rows.is_equation]]

    def multipliers(self, reply: Vec, other: "ConicProgram") -> Vec:
        """Of this program's rows, from a point of the other's: the inverse of `reply`."""
        v, sigma = other.parts(reply)
        theirs = self.other.rows
        found: Vec = np.r_[self.own.rows.dual @ sigma, -v, (theirs.dual @ theirs.at(v))[~theirs.is_equation]]
        return found

    @cached_property
    def recession(self) -> "ConicProgram":
        """Its feasible points are the directions along which this program stays feasible, and its objective linear."""
        curved = np.flatnonzero(self.curvature)
        matrix = sp.vstack([self.rows.matrix, _picking(curved, self.cost.size, 1.0)], format="csr")
        cones = [*self.rows.cones, *[(ZERO, curved.size)] * (curved.size > 0)]
        return replace(
            self, rows=ConicRows(matrix, np.zeros(matrix.shape[0]), cones), curvature=np.zeros(self.cost.size)
        )


def _picking(index: Vec, size: int, weights: Vec | float) -> Mat:
    return sp.csr_array((np.zeros(index.size) + weights, index, np.arange(index.size + 1)), shape=(index.size, size))


def _placed(blocks: list[tuple[Mat, int, int]], shape: tuple[int, int]) -> Mat:
    triples = [(coo.data, coo.row + i, coo.col + j) for block, i, j in blocks for coo in [block.tocoo()]]
    values, rows, columns = map(np.concatenate, zip(*triples, strict=True))
    kept = values != 0
    return sp.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)
