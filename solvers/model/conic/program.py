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
from saddled.solvers.model.conic.scaling import Units, fit
from saddled.solvers.numerics.arrays import Mat, Vec


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise cost·z + ½ Σ curvature·z² on the rows."""

    rows: ConicRows
    """The player's own, the other's optimality in each of its variables, and the cones of σ."""
    cost: Vec
    curvature: Vec
    own: Lifted
    other: Lifted

    @classmethod
    def of(cls, own: Lifted, other: Lifted, sign: float) -> "ConicProgram":
        """`sign` is 1 for the minimiser of the coupling, and -1 for its maximiser."""
        theirs, curved = other.rows, np.flatnonzero(other.curvature)
        n, m, k = own.cost.size, theirs.offset.size, other.cost.size
        cost = own.cost + sign * own.factor.transposed_times(other.shift)
        if not m + k:
            return cls(own.rows, cost, own.curvature, own, other)
        in_cones = np.flatnonzero(~theirs.is_equation)
        blocks = [
            (own.rows.matrix, 0, 0),
            (sign * (other.factor.matrix.T @ own.factor.matrix), own.rows.offset.size, 0),
            (theirs.matrix.T @ theirs.dual.matrix, own.rows.offset.size, n),
            (_picking(curved, k, -other.curvature[curved]).T, own.rows.offset.size, n + m),
            (_picking(in_cones, m, 1.0), own.rows.offset.size + k, n),
        ]
        offset = np.r_[
            own.rows.offset, sign * other.factor.transposed_times(own.shift) - other.cost, np.zeros(in_cones.size)
        ]
        cones = [*own.rows.cones, *[(ZERO, k)] * (k > 0), *(item for item in theirs.cones if item[0] != ZERO)]
        cost = np.r_[cost, theirs.dual.times(theirs.offset), np.zeros(curved.size)]
        curvature = np.r_[own.curvature, np.zeros(m), other.curvature[curved]]
        return cls(ConicRows(_placed(blocks, (offset.size, cost.size)), offset, cones), cost, curvature, own, other)

    @cached_property
    def units(self) -> Units:
        rows = self.rows
        return fit(rows.matrix, rows.offset, self.cost, self.curvature, rows, rows.is_inequality & (rows.offset > 0))

    def reply(self, multipliers: Vec) -> Vec:
        """The u and σ of the other player's program, from the multipliers of this one's."""
        rows, size = self.own.rows, self.own.rows.offset.size
        return np.append(-multipliers[size : size + self.other.cost.size], rows.dual_inverse.times(multipliers[:size]))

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
