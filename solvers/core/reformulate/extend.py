"""Adds variables to the two players, and couplings between them. The caller's variables stay in front."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.blocks import Block
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm, WeightedTerm
from saddled.solvers.core.terms.curved import CurvedCoupling, VectorFunction
from saddled.solvers.core.terms.pairings import InnerProduct
from saddled.solvers.core.terms.smooth import Smooth
from saddled.solvers.numerics.arrays import Mat, Spread, Vec, full, joined, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.merge import FEW, merged
from saddled.solvers.numerics.linalg.operator import Operator, best_form


@dataclass
class Growing:
    """A player whose variable is being extended."""

    side: Objective
    dim: int
    added: list[tuple[int, Separable]] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)

    def add(self, size: int, *, gain: Spread = 0.0, **terms: Spread) -> slice:
        """New coordinates u for which this player receives gain·u. `terms` are fields of `Separable`."""
        self.added.append((size, Separable(linear=-gain, **terms)))
        self.dim += size
        return slice(self.dim - size, self.dim)

    def finish(self) -> Objective:
        simple = self.side.simple
        if not self.added:
            return self.side
        runs = [(simple.dim, simple.terms), *self.added]
        values = [joined([(size, getattr(terms, item.name)) for size, terms in runs]) for item in fields(Separable)]
        wide = Proximable(self.dim, Separable(*values), (*simple.blocks, *self.blocks), simple.constant)
        start = wide.nearest(np.pad(self.side.start, (0, self.dim - simple.dim)) if self.side.start.any() else 0.0)
        return replace(self.side, simple=wide, start=start)


class Extension:
    def __init__(self, saddle: Saddle) -> None:
        self.saddle = saddle
        self.x, self.y = Growing(saddle.x, saddle.x.dim), Growing(saddle.y, saddle.y.dim)
        self.couplings: list[CouplingTerm] = []
        self.curved = list(saddle.curved)

    def other(self, player: Growing) -> Growing:
        return self.y if player is self.x else self.x

    def charge(self, player: Growing, span: slice, op: Operator, duals: slice) -> None:
        """Make `player` pay u·(A z[span]) to the other player, whose coordinates u are `duals`."""
        if player is self.x:
            self.couplings.append(Bilinear(duals, span, maps.fastest(op)))
        else:
            self.couplings.append(Bilinear(span, duals, negated(op.T)))

    def charge_term(self, player: Growing, term: Smooth, dual: slice) -> None:
        """Make `player` pay u · term(z), where u is one coordinate of the other player that is not negative."""
        if player is self.x:
            self.couplings.append(WeightedTerm(dual.start, term))
            return
        weight = VectorFunction(1, 0.0, [(1.0, Bilinear(slice(0, 1), dual, Operator.identity(1)))])
        gain = VectorFunction(1, 0.0, [(-1.0, WeightedTerm(0, term))])
        self.curved.append(CurvedCoupling("a constraint on y", 1.0, InnerProduct(), weight, gain))

    def finish(self) -> Saddle:
        couplings = (*self.saddle.couplings, *self.couplings)
        plain = [
            coupling
            for coupling in couplings
            if isinstance(coupling, Bilinear) and not isinstance(coupling.op, maps.LinearMap)
        ]
        if len(plain) > FEW:
            parts, gone = [(coupling.rows, coupling.cols, coupling.op.matrix) for coupling in plain], set(plain)
            fewer = [Bilinear(rows, cols, maps.fastest(Operator(block))) for rows, cols, block in merged(parts)]
            couplings = (*fewer, *(coupling for coupling in couplings if coupling not in gone))
        return replace(
            self.saddle, x=self.x.finish(), y=self.y.finish(), couplings=couplings, curved=tuple(self.curved)
        )


def negated(op: Operator) -> Operator:
    return maps.scale(-1.0, op) if isinstance(op, maps.LinearMap) else Operator(-op.matrix, is_data=op.is_data)


def picker(values: Spread, columns: Vec, span: slice) -> Operator:
    """The matrix whose row i holds values[i] in column columns[i], over the coordinates of `span`."""
    shape = (columns.size, width(span))
    matrix: Mat = sp.csr_array((full(values, columns.size), columns, np.arange(columns.size + 1)), shape=shape)
    return Operator(best_form(matrix))


def summer(value: float, span: slice) -> Operator:
    """The row that gives value · Σ z[span]."""
    return Operator(np.full((1, width(span)), value))
