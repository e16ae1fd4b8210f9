"""The conditions under which one player's gain is finite, on the lifted problem.

A coordinate that can run to infinity, with no curvature to stop it, must have a slope that does not tempt it to. For a
multiplier, that is its row. The unknowns are the other player's point, and the anchor at which the smooth terms are
linearised. The other player's simplices and balls are conditions too.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.bounds import sets
from saddled.solvers.bounds.position import proved_curvature, slope_sizes
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.core.terms.smooth import MeanLoss
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, full, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.assemble import assembled
from saddled.solvers.numerics.linalg.compressed import from_sorted, transposed
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.least_norm import TooCostly
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.restoration import Reading
from saddled.solvers.numerics.linalg.symmetric import ALL_DENSE


class Recession:
    """Those of the view's minimiser. The unknowns are the view's y, and then the anchor if there are smooth terms."""

    def __init__(self, view: Oracles, own: Vec, other: Vec, most: Cost) -> None:
        self.view, self.own, self.other, self.most = view, own, other, most
        simple, saddle = view.x.simple, view.saddle
        flat = np.asarray(proved_curvature(saddle, view.x.name, own if view.is_swapped else other)) == 0
        down, up = (ends & flat for ends in simple.open_ends)
        self.cones = [each for each in sets.families(simple) if each.kind == "cone"] if down.any() or up.any() else []
        for family in self.cones:
            down[family.places] = up[family.places] = False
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
    def _sets(self) -> list[sets.Family]:
        return sets.families(self.view.y.simple)

    @property
    def start(self) -> Vec:
        return np.append(self.other, self.own) if self.anchored else self.other

    @cached_property
    def _bounds(self) -> list[Vec]:
        """The anchor need only stay where the gradients exist. In an l1 ball, what is at the centre stays there."""
        player, terms, size = self.view.x, self.view.y.simple.terms, self.other.size
        lower, upper = np.array(full(terms.lower, size)), np.array(full(terms.upper, size))
        for family in (each for each in self._sets if each.kind == "l1 ball"):
            at, centre = family.places, family.centre
            lower[at] = np.where(self.other[at] >= centre, np.maximum(lower[at], centre), lower[at])
            upper[at] = np.where(self.other[at] <= centre, np.minimum(upper[at], centre), upper[at])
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
        if not (self.cones or self._sets):
            return Reading(slopes[self.index], *self._ends, sizes[self.index])
        found = [(each.excess(slopes)[0], np.linalg.norm(sizes[each.places], axis=1)) for each in self.cones]
        found += [each.excess(other) for each in self._sets]
        values, terms = map(np.concatenate, zip((slopes[self.index], sizes[self.index]), *found, strict=True))
        least = [np.full(len(each.places), 0.0 if each.equal else -np.inf) for each in (*self.cones, *self._sets)]
        lower, upper = np.concatenate([self._ends[0], *least]), np.zeros(values.size)
        upper[: self.index.size] = self._ends[1]
        return Reading(values, lower, upper, terms)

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
        first, second = np.searchsorted(rows, ends := [self.index.size, self.index.size + sets.count(self.cones)])
        moved, own = self.index[rows[:first]], slice(0, other.size)
        coupling = self._coupling(anchor, other)
        parts = [(slice(0, first), own, coupling if first == anchor.size else coupling[moved])]
        if second > first:
            outward = sets.gradients(self.cones, self._slopes(anchor, other), rows[first:second] - ends[0])
            parts.append((slice(first, second), own, outward @ coupling))
        if rows.size > second:
            parts.append((slice(second, rows.size), own, sets.gradients(self._sets, other, rows[second:] - ends[1])))
        if self.anchored and first:
            spread = from_sorted((first, anchor.size), np.ones(first), np.arange(first), moved)
            parts.append((slice(0, first), slice(other.size, z.size), self._hessian(anchor, other, moved) @ spread))
        return assembled((rows.size, z.size), parts)


def _gram_cost(op: Operator | None) -> Cost:
    return cost.FREE if op is None else cost.gram(op)
