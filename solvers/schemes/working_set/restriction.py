"""A problem on some of its coordinates, with the others held where they are."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.blocks import Sum
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm, WeightedLoss
from saddled.solvers.core.terms.losses import SMOOTH_LOSSES
from saddled.solvers.core.terms.smooth import MeanLoss, Samples
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, full, is_zero, width
from saddled.solvers.numerics.linalg.maps import matrix_of
from saddled.solvers.numerics.linalg.operator import Operator, best_form
from saddled.solvers.numerics.work import charge


def _is_per_sample(coupling: CouplingTerm) -> bool:
    return (
        type(coupling) is WeightedLoss
        and coupling.mixing.mixer is None
        and type(coupling.data.loss) in SMOOTH_LOSSES.values()
    )


@dataclass(frozen=True)
class Holding:
    """Where a player's coordinates can be held."""

    at_zero: bool
    """Whether only at 0, because a loss reads them or is weighted by them."""


def holding(saddle: Saddle, side: Objective) -> Holding | None:
    """None if this player must be kept whole."""
    simple, losses = side.simple, [coupling for coupling in saddle.couplings if not isinstance(coupling, Bilinear)]
    if saddle.curved or not all(map(_is_per_sample, losses)) or side.coupled or not is_zero(simple.terms.entropy):
        return None
    if not all(type(block) is Sum for block in simple.blocks) or not all(
        type(term) is MeanLoss for term in side.smooth
    ):
        return None
    rests = simple.terms.has_lower or simple.terms.has_upper or not simple.terms.is_quadratic
    return Holding(at_zero=bool(losses or side.smooth)) if rests and side.dim else None


@dataclass(frozen=True)
class Subset:
    """Some coordinates of one player, and the point at which the others are held."""

    index: Vec
    point: Vec

    @property
    def whole(self) -> bool:
        return bool(self.index.size == self.point.size)

    def span(self, span: slice) -> slice:
        """Where the kept coordinates of a span lie among all that are kept."""
        return slice(*np.searchsorted(self.index, [span.start, span.stop]).tolist())

    def within(self, span: slice) -> Vec | None:
        """Their places in the span; None if they are all of it."""
        kept = self.index[self.span(span)]
        return None if kept.size == width(span) else kept - span.start

    def held(self) -> Vec:
        return self.extended(np.zeros(self.index.size))

    def extended(self, z: Vec) -> Vec:
        point = self.point.copy()
        point[self.index] = z
        return point


def _submatrix(op: Operator, rows: Vec | None, cols: Vec | None) -> Operator:
    if rows is None and cols is None:
        return op
    a: Mat = matrix_of(op)
    if sp.issparse(a):
        a = sp.csr_array(a) if rows is None else sp.csr_array(a)[rows]
        charge(cost.sparse_assembly(0, 2) + cost.vector_ops(6, a.nnz))
        return Operator(best_form(a if cols is None else a[:, cols]), is_data=op.is_data)
    a = a[:, cols] if rows is None else a[rows] if cols is None else a[np.ix_(rows, cols)]
    charge(cost.vector_ops(6, a.size))
    return Operator(np.ascontiguousarray(a), is_data=op.is_data)


def _samples(data: Samples, rows: Vec | None, own: Subset) -> Samples:
    target = data.target if rows is None else data.target[rows]
    return Samples(own.span(data.span), _submatrix(data.op, rows, own.within(data.span)), data.loss, target)


def _side(side: Objective, own: Subset, slope: Vec) -> Objective:
    """`slope` is what the other's held coordinates charge this player."""
    simple, index = side.simple, own.index
    terms = simple.terms if own.whole else simple.terms.on(index)
    terms = replace(terms, linear=full(terms.linear, index.size) + slope[index]) if slope.any() else terms
    if own.whole:
        return replace(side, simple=replace(simple, terms=terms), start=own.point)
    held = own.held()
    blocks = tuple(
        replace(block, span=own.span(block.span), total=max(block.total - float(held[block.span].sum()), 0.0))
        for block in simple.blocks
        if isinstance(block, Sum) and width(own.span(block.span))
    )
    losses = [term for term in side.smooth if isinstance(term, MeanLoss) and width(own.span(term.span))]
    smooth = tuple(MeanLoss(term.weight, _samples(term.data, None, own)) for term in losses)
    return Objective(Proximable(index.size, terms, blocks), own.point[index], smooth)


def restricted(saddle: Saddle, x: Subset, y: Subset) -> Saddle:
    """The same up to a constant."""
    (held_x, held_y), couplings = (x.held(), y.held()), list[CouplingTerm]()
    on_x, on_y = np.zeros(saddle.x.dim), np.zeros(saddle.y.dim)
    for coupling in saddle.couplings:
        rows, cols = y.span(coupling.rows), x.span(coupling.cols)
        if isinstance(coupling, Bilinear):
            on_x[coupling.cols] += coupling.op.rmul(held_y[coupling.rows]) if held_y[coupling.rows].any() else 0.0
            on_y[coupling.rows] -= coupling.op.mul(held_x[coupling.cols]) if held_x[coupling.cols].any() else 0.0
            if width(rows) and width(cols):
                couplings.append(
                    Bilinear(rows, cols, _submatrix(coupling.op, y.within(coupling.rows), x.within(coupling.cols)))
                )
        elif isinstance(coupling, WeightedLoss) and width(rows):
            couplings.append(
                WeightedLoss(coupling.weight, _samples(coupling.data, y.within(coupling.rows), x), rows.start)
            )
    return Saddle(_side(saddle.x, x, on_x), _side(saddle.y, y, on_y), tuple(couplings))
