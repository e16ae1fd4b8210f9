"""Adds variables to the two players, and links between them. The caller's variables stay in front."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
import scipy.sparse as sp

from solvers.arrays import Mat, Spread, Vec, full, joined, width
from solvers.linalg import maps
from solvers.linalg.merge import FEW, merged
from solvers.linalg.operator import Operator, best_form
from solvers.problem.model import Saddle, Side
from solvers.prox.separable import Separable
from solvers.prox.simple import Simple
from solvers.prox.ties import Tie
from solvers.terms.curved import Curved, VectorFunction
from solvers.terms.links import Bilinear, Link, WeightedTerm
from solvers.terms.pairings import InnerProduct
from solvers.terms.smooth import Smooth


@dataclass
class Growing:
    """A player whose variable is being extended."""

    side: Side
    dim: int
    blocks: list[tuple[int, Separable]] = field(default_factory=list)
    ties: list[Tie] = field(default_factory=list)

    def add(self, size: int, *, gain: Spread = 0.0, **terms: Spread) -> slice:
        """New coordinates u for which this player receives gain·u. `terms` are fields of `Separable`."""
        self.blocks.append((size, Separable(linear=-gain, **terms)))
        self.dim += size
        return slice(self.dim - size, self.dim)

    def finish(self) -> Side:
        simple = self.side.simple
        if not self.blocks:
            return self.side
        blocks = [(simple.dim, simple.terms), *self.blocks]
        values = [joined([(size, getattr(terms, item.name)) for size, terms in blocks]) for item in fields(Separable)]
        wide = Simple(self.dim, Separable(*values), (*simple.ties, *self.ties), simple.constant)
        start = wide.nearest(np.pad(self.side.start, (0, self.dim - simple.dim)) if self.side.start.any() else 0.0)
        return replace(self.side, simple=wide, start=start)


class Extension:
    def __init__(self, saddle: Saddle) -> None:
        self.saddle = saddle
        self.x, self.y = Growing(saddle.x, saddle.x.dim), Growing(saddle.y, saddle.y.dim)
        self.links: list[Link] = []
        self.curved = list(saddle.curved)

    def other(self, player: Growing) -> Growing:
        return self.y if player is self.x else self.x

    def charge(self, player: Growing, span: slice, op: Operator, duals: slice) -> None:
        """Make `player` pay u·(A z[span]) to the other player, whose coordinates u are `duals`."""
        if player is self.x:
            self.links.append(Bilinear(duals, span, maps.fastest(op)))
        else:
            self.links.append(Bilinear(span, duals, negated(op.T)))

    def charge_term(self, player: Growing, term: Smooth, dual: slice) -> None:
        """Make `player` pay u · term(z), where u is one coordinate of the other player that is not negative."""
        if player is self.x:
            self.links.append(WeightedTerm(dual.start, term))
            return
        weight = VectorFunction(1, 0.0, [(1.0, Bilinear(slice(0, 1), dual, Operator.identity(1)))])
        gain = VectorFunction(1, 0.0, [(-1.0, WeightedTerm(0, term))])
        self.curved.append(Curved("a constraint on y", 1.0, InnerProduct(), weight, gain))

    def finish(self) -> Saddle:
        links = (*self.saddle.links, *self.links)
        plain = [link for link in links if isinstance(link, Bilinear) and not isinstance(link.op, maps.LinearMap)]
        if len(plain) > FEW:
            parts, gone = [(link.rows, link.cols, link.op.matrix) for link in plain], set(plain)
            fewer = [Bilinear(rows, cols, maps.fastest(Operator(block))) for rows, cols, block in merged(parts)]
            links = (*fewer, *(link for link in links if link not in gone))
        return replace(self.saddle, x=self.x.finish(), y=self.y.finish(), links=links, curved=tuple(self.curved))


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
