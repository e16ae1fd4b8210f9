"""The same problem after x = T x′. New data is rounded once, whatever cancels in it.

Where T mixes coordinates, it may do so only in rows that `Freedom.mixed` allows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm, MixedLoss, WeightedLoss, WeightedTerm
from saddled.solvers.core.terms.losses import Squared
from saddled.solvers.core.terms.smooth import LogSumExp, MeanLoss, Samples, Smooth
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Mat, Vec, compact, full, part, width
from saddled.solvers.numerics.linalg import accurate
from saddled.solvers.numerics.linalg.operator import Operator, best_form


@dataclass(frozen=True)
class Freedom:
    """Masks of the coordinates of x: what a substitution may do to each."""

    scaled: Vec
    """Give it another unit."""
    mixed: Vec
    """Add multiples of other coordinates to it."""

    @classmethod
    def of(cls, saddle: Saddle) -> "Freedom":
        side = saddle.x
        terms, (lower, upper) = side.simple.terms, side.simple.hull
        scaled = (full(terms.entropy, side.dim) == 0) & (not saddle.curved)
        for block in side.simple.blocks:
            scaled[block.span] = False
        for term in (*side.differentiable, *(coupling.term for coupling in saddle.weighted_terms)):
            scaled[term.span] &= type(term) in (MeanLoss, LogSumExp)
        for coupling in saddle.couplings:
            scaled[coupling.cols] &= type(coupling) in (Bilinear, WeightedLoss, MixedLoss, WeightedTerm)
        free = np.isinf(lower) & np.isinf(upper) & (full(terms.l1, side.dim) == 0)
        return cls(scaled, scaled & free)


@dataclass(frozen=True, eq=False)
class Substitution:
    units: Vec
    """The diagonal of T."""
    mixing: dict[int, Vec]
    """The columns of T that have other entries too."""

    @cached_property
    def matrix(self) -> Mat:
        """T."""
        matrix = sp.lil_array(sp.diags_array(self.units))
        for column, entries in self.mixing.items():
            matrix[:, [column]] = entries[:, None]
        return sp.csr_array(matrix)

    @cached_property
    def mixed(self) -> Vec:
        """A mask of the rows of T with entries off the diagonal."""
        return np.asarray(np.diff(self.matrix.indptr) > 1)

    def outer(self, z: Vec) -> Vec:
        return accurate.affine(self.matrix, z)

    def inner(self, z: Vec) -> Vec:
        """T is triangular in some order, so each refinement settles at least one more mixed column."""
        found = z / self.units
        for _ in range(len(self.mixing) + 2):
            found = found + accurate.affine(self.matrix, -found, z) / self.units
        return np.asarray(found)

    def touches(self, span: slice) -> bool:
        return bool((self.units[span] != 1).any() or self.mixed[span].any())

    def linear(self, span: slice, op: Operator) -> tuple[slice, Operator]:
        """Of A z[span]: the new span and matrix."""
        if not self.touches(span):
            return span, op
        matrix, units = op.matrix, self.units[span]
        scaled = sp.csr_array(matrix @ sp.diags_array(units)) if op.sparse else matrix * units
        columns = {j: accurate.affine(matrix, t[span]) for j, t in self.mixing.items() if t[span].any()}
        wide = slice(min([span.start, *columns]), max([span.stop, *(j + 1 for j in columns)]))
        if op.sparse and columns:
            entries = sp.coo_array(scaled)
            kept, rows = ~np.isin(entries.col + span.start, list(columns)), np.arange(op.rows)
            triples = [(entries.data[kept], entries.row[kept], entries.col[kept] + span.start)]
            triples += [(values, rows, np.full(op.rows, j)) for j, values in columns.items()]
            data, i, j = map(np.concatenate, zip(*triples, strict=True))
            scaled = best_form(sp.csr_array((data, (i, j - wide.start)), shape=(op.rows, width(wide))))
        elif columns:
            scaled = np.pad(scaled, ((0, 0), (span.start - wide.start, wide.stop - span.stop)))
            for column, values in columns.items():
                scaled[:, column - wide.start] = values
        return wide, Operator(scaled, is_data=op.is_data)

    def support(self, support: SupportTerm) -> SupportTerm:
        span, op = self.linear(support.span, support.op)
        return replace(support, span=span, op=op)

    def samples(self, data: Samples) -> Samples:
        return Samples(*self.linear(data.span, data.op), data.loss, data.target)

    def term(self, term: Smooth) -> Smooth:
        if not self.touches(term.span):
            return term
        if isinstance(term, MeanLoss):
            return MeanLoss(term.weight, self.samples(term.data))
        assert isinstance(term, LogSumExp)
        span, op = self.linear(term.span, term.op)
        return LogSumExp(span, term.weight, op, term.offset)

    def coupling(self, coupling: CouplingTerm) -> CouplingTerm:
        if not self.touches(coupling.cols):
            return coupling
        if isinstance(coupling, Bilinear):
            return Bilinear(coupling.rows, *self.linear(coupling.cols, coupling.op))
        if isinstance(coupling, WeightedTerm):
            return WeightedTerm(coupling.row, self.term(coupling.term))
        assert isinstance(coupling, WeightedLoss)
        if coupling.mixing.mixer is not None:
            return MixedLoss(coupling.rows, coupling.mixing.mixer, self.samples(coupling.data))
        return WeightedLoss(coupling.weight, self.samples(coupling.data), coupling.rows.start)

    def side(self, side: Objective) -> Objective:
        """A ridge on mixed coordinates is no longer separable, and becomes a least-squares term."""
        terms, units = side.simple.terms, self.units
        linear = full(terms.linear, side.dim)
        ridged = np.flatnonzero(self.mixed & (full(terms.quad, side.dim) > 0))
        fields = {
            "quad": np.where(self.mixed, 0.0, terms.quad * units * units),
            "linear": accurate.affine(self.matrix.T, linear),
            "l1": terms.l1 * units,
            "entropy": terms.entropy,
        }
        fields |= {name: getattr(terms, name) / units for name in ("centre", "kink", "lower", "upper")}
        simple = replace(side.simple, terms=Separable(**{k: compact(v) for k, v in fields.items()}))
        smooth = [*side.smooth, *([_ridge(side, ridged)] if ridged.size else [])]
        return replace(
            side,
            simple=simple,
            start=simple.project(self.inner(side.start) if side.start.any() else side.start),
            smooth=tuple(map(self.term, smooth)),
            coupled=tuple(map(self.term, side.coupled)),
            supports=tuple(map(self.support, side.supports)),
            rows=(),
        )


def _ridge(side: Objective, ridged: Vec) -> MeanLoss:
    terms, count = side.simple.terms, ridged.size
    roots = np.sqrt(full(part(terms.quad, ridged), count))
    op = Operator(best_form(sp.csr_array((roots, ridged, np.arange(count + 1)), shape=(count, side.dim))))
    return MeanLoss(count, Samples(slice(0, side.dim), op, Squared(), roots * part(terms.centre, ridged)))


def substituted(saddle: Saddle, change: Substitution) -> Saddle:
    couplings = tuple(map(change.coupling, saddle.couplings))
    supports = tuple(
        replace(weighted, support=change.support(weighted.support)) for weighted in saddle.weighted_supports
    )
    return replace(saddle, x=change.side(saddle.x), couplings=couplings, weighted_supports=supports)


def counterparts(saddle: Saddle, changed: Saddle) -> dict[SupportTerm, SupportTerm]:
    """For each support term of the first problem, that of the second."""
    first, second = (
        [*s.x.supports, *s.y.supports, *(item.support for item in s.weighted_supports)] for s in (saddle, changed)
    )
    return dict(zip(first, second, strict=True))
