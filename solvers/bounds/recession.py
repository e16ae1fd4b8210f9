"""The conditions under which one player's gain is finite, on the lifted problem.

A coordinate that can run to infinity, with no curvature to stop it, must have a slope that does not tempt it to. For a
multiplier, that is its row. The unknowns are the other player's point, and the anchor at which the smooth terms are
linearised. The other player's simplices and balls are conditions too.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.bounds.position import proved_curvature, slope_sizes
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.prox.blocks import Ball, Block, L1Ball, LorentzCone, Sum
from saddled.solvers.core.prox.blocks.groups import Groups
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.core.terms.smooth import MeanLoss
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, full, norm, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.assemble import assembled
from saddled.solvers.numerics.linalg.compressed import from_sorted, transposed
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.least_norm import TooCostly
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.restoration import Reading
from saddled.solvers.numerics.linalg.symmetric import ALL_DENSE

MOST_SETS = 2000
"""Each simplex, ball or cone is read on its own, in Python."""


def _sets(simple: Proximable) -> list[Block]:
    """Raises TooCostly for sets that the repair cannot keep a point in."""
    found: list[Block] = []
    for block in (block for block in simple.blocks if block.is_constraint):
        listable = isinstance(block, Groups) and not block.grouping.strided and block.grouping.count <= MOST_SETS
        found += block.singles() if isinstance(block, Groups) and listable else [block]
    if len(found) > MOST_SETS or not all(isinstance(block, Sum | Ball | L1Ball | LorentzCone) for block in found):
        raise TooCostly
    return found


def _excess(block: Block, z: Vec) -> tuple[float, float, Vec]:
    """How far a block is outside its set, the size of the terms of that, and its gradient."""
    if isinstance(block, Sum):
        return float(z.sum()) - block.total, block.total, np.ones(z.size)
    if isinstance(block, LorentzCone):
        length = norm(z[1:])
        return length - z[0], length + abs(z[0]), np.append(-1.0, z[1:] / (length or 1.0))
    assert isinstance(block, Ball | L1Ball)
    offset = z - block.centre
    if isinstance(block, L1Ball):
        return float(np.abs(offset).sum()) - block.radius, block.radius + float(np.abs(z).sum()), np.sign(offset)
    return norm(offset) - block.radius, block.radius + norm(z), offset / (norm(offset) or 1.0)


def _gradients(blocks: list[Block], z: Vec) -> Mat:
    columns = np.concatenate([np.arange(block.span.start, block.span.stop) for block in blocks])
    data = np.concatenate([_excess(block, z[block.span])[2] for block in blocks])
    return sp.csr_array(
        (data, columns, np.cumsum([0, *(width(block.span) for block in blocks)])), shape=(len(blocks), z.size)
    )


class Recession:
    """Those of the view's minimiser. The unknowns are the view's y, and then the anchor if there are smooth terms."""

    def __init__(self, view: Oracles, own: Vec, other: Vec, most: Cost) -> None:
        self.view, self.own, self.other, self.most = view, own, other, most
        simple, saddle = view.x.simple, view.saddle
        flat = np.asarray(proved_curvature(saddle, view.x.name, own if view.is_swapped else other)) == 0
        down, up = (ends & flat for ends in simple.open_ends)
        self.cones = (
            [block for block in _sets(simple) if isinstance(block, LorentzCone)] if down.any() or up.any() else []
        )
        for block in self.cones:
            down[block.span] = up[block.span] = False
        self.index = np.flatnonzero(down | up)
        if saddle.curved and self.exist:
            raise TooCostly  # such couplings offer no mixed second derivative
        l1 = full(simple.terms.l1, simple.dim)[self.index]
        self._ends = np.where(up[self.index], -l1, -np.inf), np.where(down[self.index], l1, np.inf)
        self.nonlinear_couplings = (
            [] if view.is_swapped else [coupling for coupling in saddle.couplings if not isinstance(coupling, Bilinear)]
        )
        self.anchored = bool(view.x.side.differentiable or self.nonlinear_couplings)

    @property
    def exist(self) -> bool:
        return bool(self.index.size or self.cones)

    @cached_property
    def sets(self) -> list[Block]:
        return _sets(self.view.y.simple)

    @property
    def start(self) -> Vec:
        return np.append(self.other, self.own) if self.anchored else self.other

    @cached_property
    def _bounds(self) -> list[Vec]:
        """The anchor need only stay where the gradients exist. In an l1 ball, what is at the centre stays there."""
        player, terms, size = self.view.x, self.view.y.simple.terms, self.other.size
        lower, upper = np.array(full(terms.lower, size)), np.array(full(terms.upper, size))
        for block in self.sets:
            if isinstance(block, L1Ball):
                offset = self.other[block.span] - block.centre
                lower[block.span] = np.where(
                    offset >= 0, np.maximum(lower[block.span], block.centre), lower[block.span]
                )
                upper[block.span] = np.where(
                    offset <= 0, np.minimum(upper[block.span], block.centre), upper[block.span]
                )
        if not self.anchored:
            return [lower, upper]
        ends = player.simple.hull if player.must_be_feasible else (-np.inf, np.inf)
        return [np.append(bound, full(end, player.dim)) for bound, end in zip((lower, upper), ends, strict=True)]

    @property
    def lower(self) -> Vec:
        return self._bounds[0]

    @property
    def upper(self) -> Vec:
        return self._bounds[1]

    def split(self, z: Vec) -> tuple[Vec, Vec]:
        """The anchor and the other player's point."""
        return (z[self.other.size :].copy(), z[: self.other.size].copy()) if self.anchored else (self.own, z)

    def _in_order(self, anchor: Vec, other: Vec) -> tuple[Vec, Vec]:
        return (other, anchor) if self.view.is_swapped else (anchor, other)

    def _slopes(self, anchor: Vec, other: Vec) -> Vec:
        return np.asarray(self.view.slope_x(anchor, other) + self.view.x.simple.terms.linear)

    def read(self, z: Vec) -> Reading:
        anchor, other = self.split(z)
        slopes = self._slopes(anchor, other)
        sizes = slope_sizes(self.view.saddle, self.view.x.name, *self._in_order(anchor, other))
        excesses = [(_excess(block, slopes[block.span])[0], float(norm(sizes[block.span]))) for block in self.cones]
        excesses += [_excess(block, other[block.span])[:2] for block in self.sets]
        values, terms = np.array(excesses).reshape(-1, 2).T
        least = [
            0.0 if isinstance(block, Sum) and not block.at_most else -np.inf for block in (*self.cones, *self.sets)
        ]
        ends = np.append(self._ends[0], least), np.append(self._ends[1], np.zeros(values.size))
        return Reading(np.append(slopes[self.index], values), *ends, np.append(sizes[self.index], terms))

    def _afford(self, work: Cost) -> None:
        if self.most < work:
            raise TooCostly

    def _coupling(self, anchor: Vec, other: Vec) -> Mat:
        """The derivative of the slopes in the other player's point."""
        view, x = self.view, self._in_order(anchor, other)[0]
        self._afford(cost.sparse_assembly(sum(op.stored for k in view.saddle.couplings if (op := k.operator))))
        blocks = [(coupling.rows, coupling.cols, coupling.jacobian(x)) for coupling in view.saddle.couplings]
        parts = [(r, c, -block) if view.is_swapped else (c, r, transposed(block)) for r, c, block in blocks]
        return assembled((anchor.size, other.size), parts)

    def _hessian(self, anchor: Vec, other: Vec, moved: Vec) -> Mat:
        """Its rows and columns `moved`. A loss gives only those, so that wide data needs no full Gram matrix."""
        hessian, parts = Hessian.zero(anchor.size), []
        for term in self.view.x.side.differentiable:
            if isinstance(term, MeanLoss):
                inside = slice(*np.searchsorted(moved, [term.span.start, term.span.stop]))
                parts += [(inside, inside, self._gram(term, anchor, moved[inside]))] if width(inside) else []
            else:
                if term.has_full_hessian and width(term.span) > ALL_DENSE:  # the checker needs no matrix for that
                    raise TooCostly
                self._afford(term.hessian_cost)
                term.add_hessian(anchor, hessian)
        for coupling in self.nonlinear_couplings:
            self._afford(_gram_cost(coupling.operator))
            coupling.add_hessian(anchor, other, hessian)
        self._afford(cost.sparse_assembly(sum(vector.size**2 for _, _, vector in hessian.outers)))
        blocks = [*hessian.blocks, *((span, np.outer(c * vector, vector)) for span, c, vector in hessian.outers)]
        if hessian.diagonal.any():
            blocks.append((slice(0, anchor.size), sp.diags_array(hessian.diagonal, format="csr")))
        if blocks:
            whole = assembled((anchor.size, anchor.size), [(span, span, block) for span, block in blocks])
            parts.append(
                (
                    slice(0, moved.size),
                    slice(0, moved.size),
                    whole if moved.size == anchor.size else whole[moved][:, moved],
                )
            )
        return assembled((moved.size, moved.size), parts)

    def _gram(self, term: MeanLoss, anchor: Vec, moved: Vec) -> Mat:
        op = term.data.op
        if moved.size < op.cols:
            self._afford(cost.sparse_assembly(op.stored))
            op = Operator(op.matrix[:, moved - term.span.start])
        self._afford(cost.gram(op))
        if not op.sparse or cost.has_dense_gram(op):  # the step's normal equations will hold its square
            self._afford(cost.matrix_product(op.cols, op.cols, op.cols))
        return op.gram(term.share * term.data.curvatures(anchor))

    def jacobian(self, z: Vec, rows: Vec) -> Mat:
        anchor, other = self.split(z)
        first, second = np.searchsorted(rows, [self.index.size, self.index.size + len(self.cones)])
        moved, own = self.index[rows[:first]], slice(0, other.size)
        coupling = self._coupling(anchor, other)
        parts = [(slice(0, first), own, coupling if first == anchor.size else coupling[moved])]
        if cones := [self.cones[row - self.index.size] for row in rows[first:second]]:
            parts.append((slice(first, second), own, _gradients(cones, self._slopes(anchor, other)) @ coupling))
        if sets := [self.sets[row - self.index.size - len(self.cones)] for row in rows[second:]]:
            parts.append((slice(second, rows.size), own, _gradients(sets, other)))
        if self.anchored and first:
            spread = from_sorted((first, anchor.size), np.ones(first), np.arange(first), moved)
            parts.append((slice(0, first), slice(other.size, z.size), self._hessian(anchor, other, moved) @ spread))
        return assembled((rows.size, z.size), parts)


def _gram_cost(op: Operator | None) -> Cost:
    return cost.FREE if op is None else cost.gram(op)
