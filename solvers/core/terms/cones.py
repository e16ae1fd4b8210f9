"""Constraints that keep an affine map in a cone."""

from dataclasses import dataclass, field, replace

import numpy as np

from saddled.solvers.core.prox.blocks import Block, Groups
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Spread, Vec
from saddled.solvers.numerics.work import charge


@dataclass(frozen=True, eq=False)
class ConeSupport(SupportTerm):
    """The duals lie in `cone`, so minus the residual must lie in its dual. The grouping has one group for each copy."""

    cone: Block = field(kw_only=True)

    def witness(self, u: Vec, factor: Spread = 1.0) -> Vec:
        charge(self.cone.prox_cost(Separable()))
        return self.cone.argmin(Separable(), 1.0, u, u)

    def violations(self, residual: Vec) -> Vec:
        return np.asarray(np.abs(self.witness(residual)))

    def sizes(self, z: Vec) -> Vec:
        """A projection mixes the rows of a cone."""
        return np.asarray(self.groups.spread(self.groups.lengths(super().sizes(z))))

    def complementarity(self, u: Vec, residual: Vec) -> float:
        return float(np.abs(self.groups.rows(u * residual).sum(axis=1)).sum())

    def dual_set(self, span: slice) -> tuple[Spread, Spread, list[Block]]:
        block = replace(self.cone, span=span)
        return -np.inf, np.inf, block.listed() if isinstance(block, Groups) else [block]
