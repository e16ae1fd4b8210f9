"""The bilinear coupling as one view sees it, for the schemes that look for structure in its entries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddled.solvers.bounds.response import gain
from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, gather, is_zero, largest
from saddled.solvers.numerics.linalg.assemble import assembled
from saddled.solvers.numerics.linalg.maps import matrix_of
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge


@dataclass(frozen=True)
class CouplingMatrix:
    """The view's minimiser x pays sign · y·Ax. The parts of A are (rows, columns, operator)."""

    view: Oracles

    @property
    def sign(self) -> float:
        return -1.0 if self.view.is_swapped else 1.0

    @cached_property
    def _couplings(self) -> list[Bilinear]:
        return [coupling for coupling in self.view.saddle.couplings if isinstance(coupling, Bilinear)]

    @cached_property
    def parts(self) -> list[tuple[slice, slice, Operator]]:
        if self.view.is_swapped:
            return [(coupling.cols, coupling.rows, coupling.op.T) for coupling in self._couplings]
        return [(coupling.rows, coupling.cols, coupling.op) for coupling in self._couplings]

    @cached_property
    def stored(self) -> int:
        return sum(coupling.op.stored for coupling in self._couplings)

    def mul(self, x: Vec) -> Vec:
        """sign · Ax."""
        return self.sign * gather(self.view.y.dim, [(rows, op.mul(x[cols])) for rows, cols, op in self.parts])

    def abs_mul(self, x: Vec) -> Vec:
        return gather(self.view.y.dim, [(rows, op.abs_mul(x[cols])) for rows, cols, op in self.parts])

    def sparse(self) -> Mat:
        """sign · A, by rows."""
        blocks = [(rows, cols, matrix_of(op)) for rows, cols, op in self.parts]
        whole = assembled((self.view.y.dim, self.view.x.dim), blocks, sparse=True)
        return -whole if self.view.is_swapped else whole


def views(oracles: Oracles) -> tuple[Oracles, ...]:
    """The two views of a bilinear problem; none of any other."""
    return (oracles, oracles.swapped()) if oracles.saddle.bilinear else ()


def is_linear(player: Player, *, or_entropic: bool = False) -> bool:
    """Whether the player's own function is linear, on a box."""
    terms = player.simple.terms
    plain = is_zero(terms.quad) and is_zero(terms.l1) and (or_entropic or is_zero(terms.entropy))
    return plain and not (player.side.differentiable or player.simple.blocks)


def at_rest(player: Player, z: Vec) -> Vec:
    """Where the player goes if the other has no hold on it: right for the coordinates that no row touches."""
    best = player.simple.prox(z, None, 0.0)
    return np.where(np.isfinite(best), best, z)


def regret(player: Player, z: Vec, slope: Vec) -> float:
    """What a best response gains; along an open end, what a move as large as the point does."""
    if not player.dim:
        return 0.0
    charge(player.prox_cost + cost.vector_ops(20, player.dim))
    found = gain(player.simple, z, slope, player.side.proved_curvature)
    return found.amount + (
        0.0 if found.descent is None else float(np.maximum(found.descent, 0) @ (np.abs(z) + (largest(z) or 1.0)))
    )
