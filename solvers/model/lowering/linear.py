"""One player's linear constraints: as bounds, as the sums of simplices, or as rows of a polyhedron."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddled.solvers.core.problem import polyhedra, round_off
from saddled.solvers.core.problem.assembly import Assembly
from saddled.solvers.core.prox.blocks import Block, Grouping
from saddled.solvers.core.terms import provenance
from saddled.solvers.core.terms.cones import ConeSupport
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.model.form import Constraint
from saddled.solvers.model.lowering.coordinates import Image, regular
from saddled.solvers.model.ranges import nonzeros
from saddled.solvers.numerics.arrays import Spread, Vec, compact, full, least, part, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator, best_form

FEWEST_LAZY = 50_000
"""Rows with this many entries that have a structure of their own keep it, in a support term of their own."""


@dataclass(frozen=True, eq=False)
class Linear:
    """image ≤ 0, or = 0."""

    constraint: Constraint
    image: Image
    owners: Vec | None = None
    """Which of the constraint's entries each row stands for, if they are not the same."""
    trace: provenance.Trace = provenance.untraced
    """To the maximum whose planes the rows are."""

    @property
    def equal(self) -> bool:
        return self.constraint.kind == "=="

    @cached_property
    def sums(self) -> "Sums | None":
        """If each row is a multiple of the sum of its own group of coordinates."""
        span, (scale, op) = self.image.span, self.image.peeled()
        if op.stored > op.cols and (isinstance(op, maps.LinearMap) or op.sparse or op.rows * op.cols > FEWEST_LAZY):
            return None
        if isinstance(op, maps.Kronecker) and (op.left is None) != (op.right is None):
            factor, strided = (op.right, False) if op.left is None else (op.left, True)
            if factor.shape[0] == 1 and isinstance(factor, np.ndarray) and 0 != factor.min() == factor.max():
                grouping = Grouping(op.rows, op.cols // op.rows, strided and op.rows > 1)
                return Sums(self, span, grouping, np.arange(op.rows), scale * op.weight * float(factor.max()))
        values, i, j = nonzeros(op)
        if not 1 < values.size // op.rows <= op.cols // op.rows or np.ptp(np.bincount(i, minlength=op.rows)):
            return None
        order = np.argsort(i, kind="stable")
        values, found = values[order].reshape(op.rows, -1), regular(j[order].reshape(op.rows, -1) + span.start)
        if found is None or (values != values[:, :1]).any():
            return None
        return Sums(self, *found, compact(scale * values[:, 0]))


@dataclass(frozen=True, eq=False)
class Sums:
    linear: Linear
    span: slice
    grouping: Grouping
    order: Vec
    """The row of each group."""
    factors: Spread
    """Of each row."""

    @property
    def totals(self) -> Spread:
        return compact(part(-self.linear.image.offset / self.factors, self.order))


@dataclass(frozen=True, eq=False)
class BoundRows:
    """Rows that each read one coordinate."""

    linear: Linear
    rows: slice | Vec
    index: slice | Vec
    factors: Spread
    ends: Spread


class Linears:
    def __init__(self, assembly: Assembly) -> None:
        self.assembly = assembly
        self.bounds: list[BoundRows] = []
        self.waiting: list[Linear] = []
        self.read: list[polyhedra.Rows] = []
        self.supports: list[SupportTerm] = []
        self.places: list[tuple[Linear, SupportTerm, Vec, Vec]] = []
        """Rows of a constraint, and the rows of the support term that they became."""

    def add_bounds(self, linear: Linear) -> bool:
        """Unless a row reads more than one coordinate, or is false whatever they are."""
        image = linear.image
        if (pick := image.selection) is None:
            return False
        factors, offset = compact(pick.weights), image.offset
        rows: slice | Vec = slice(0, pick.rows)
        if not np.all(factors):
            idle = full(offset, pick.rows)[full(factors, pick.rows) == 0]
            if idle.any() if linear.equal else (idle > 0).any():
                return False
            if not (rows := np.flatnonzero(full(factors, pick.rows))).size:
                return True
        whole = isinstance(rows, slice) and pick.is_diagonal
        index = image.span if whole else pick.index[rows] + image.span.start
        factors = part(factors, rows)
        self._tighten(BoundRows(linear, rows, index, factors, -part(offset, rows) / factors + 0.0))
        return True

    def _tighten(self, bounds: BoundRows) -> None:
        self.bounds.append(bounds)
        for sign, known, tighter in ((1, self.assembly.upper, np.minimum), (-1, self.assembly.lower, np.maximum)):
            acts = bounds.linear.equal | ((sign * bounds.factors > 0) & (sign * bounds.ends < polyhedra.UNBOUNDED))
            if np.any(acts):
                ends = np.where(acts, bounds.ends, sign * np.inf)
                if isinstance(bounds.index, slice):
                    tighter(known[bounds.index], ends, out=known[bounds.index])
                else:
                    tighter.at(known, bounds.index, ends)

    def take_simplices(self) -> list[Sums]:
        """The sums over coordinates that are not negative, but for those that belong to a system of equations.

        Such a system, as a transport plan or a game tree has, is recognised whole by the schemes that are made for it.
        """
        taken, used = [], np.zeros(self.assembly.dim, dtype=bool)
        equations = np.zeros(self.assembly.dim + 1, dtype=np.intp)
        for linear in self.waiting:
            if linear.equal:
                span = linear.image.span if linear.sums is None else linear.sums.span
                equations[span.start] += 1
                equations[span.stop] -= 1
        equations = equations.cumsum()
        for linear in sorted(self.waiting, key=lambda linear: not linear.equal):
            if (sums := linear.sums) is None or used[span := sums.span].any() or least(sums.totals) <= 0:
                continue
            if self.assembly.lower[span].min() < 0 or not (linear.equal or least(sums.factors) > 0):
                continue
            crossed = linear.equal and equations[span].max() > 1
            if not crossed or (sums.grouping.count == 1 and np.count_nonzero(equations) == width(span)):
                used[span] = True
                taken.append(sums)
        gone = {sums.linear for sums in taken}
        self.waiting = [linear for linear in self.waiting if linear not in gone]
        return taken

    def read_rows(self, *, may_bound: bool) -> None:
        """What is still waiting becomes one support term of equations and one of inequalities."""
        for equal in (False, True):
            listed = []
            for linear in (linear for linear in self.waiting if linear.equal == equal):
                op = linear.image.op
                if isinstance(op, maps.LinearMap) and op.stored >= FEWEST_LAZY:
                    op = op if isinstance(op, maps.Kronecker) else maps.settle(op)
                if isinstance(op, maps.LinearMap) and (op.stored >= FEWEST_LAZY or not may_bound):
                    self._add_support(linear, maps.settle(op) if op.stored < FEWEST_LAZY else op)
                elif may_bound:
                    listed.append((linear, op))
                else:
                    self._add_support(linear, op)
            if listed:
                self._read_together(listed, equal=equal)

    def _add_support(self, linear: Linear, op: Operator) -> None:
        image, name, rows = linear.image, linear.constraint.place.quoted, np.arange(op.rows)
        offset = full(image.offset, op.rows)
        self.supports.append(SupportTerm(name, image.span, op, offset, "box", -np.inf if linear.equal else 0.0, np.inf))
        self.places.append((linear, self.supports[-1], rows, rows))

    def add_cones(self, listed: list[Linear], duals: Callable[[int], Block], size: int) -> None:
        """As one support term. `duals` gives the set of this many multipliers, and `size` is that of one cone."""
        images = [linear.image for linear in listed]
        span = slice(min(image.span.start for image in images), max(image.span.stop for image in images))
        blocks = [(slice(i.span.start - span.start, i.span.stop - span.start), i.op) for i in images]
        op = maps.settle(maps.stack_at(width(span), blocks))
        offset = np.concatenate([full(image.offset, image.op.rows) for image in images])
        name, grouping = listed[0].constraint.place.quoted, Grouping(op.rows // size, size)
        support, first = ConeSupport(name, span, op, offset, "cone", -np.inf, np.inf, grouping, cone=duals(op.rows)), 0
        self.supports.append(support)
        for linear in listed:
            rows = np.arange(linear.image.op.rows)
            self.places.append((linear, support, rows, first + rows))
            first += rows.size

    def _read_together(self, listed: list[tuple[Linear, Operator]], *, equal: bool) -> None:
        assembly, spans = self.assembly, [linear.image.span for linear, _ in listed]
        span = slice(min(span.start for span in spans), max(span.stop for span in spans))
        blocks = [
            (slice(s.start - span.start, s.stop - span.start), op) for s, (_, op) in zip(spans, listed, strict=True)
        ]
        matrix = best_form(maps.matrix_of(maps.stack_at(width(span), blocks)))
        limits = np.concatenate([full(-linear.image.offset, op.rows) for linear, op in listed]) + 0.0
        labels = tuple((linear.constraint.place.pointer, op.rows) for linear, op in listed)
        if (residues := round_off.residue_rows(Operator(matrix), limits)).size:
            assembly.warnings.append(round_off.warning(labels[0][0].rpartition("/")[0], limits[residues]))
            limits[residues] = 0.0
        lower, upper = assembly.lower[span], assembly.upper[span]
        rows = polyhedra.read_rows(matrix, limits, span, labels, equal=equal, lower=lower, upper=upper)
        self.read.append(rows)
        self.supports += [rows.support] if rows.support else []
        ends = np.cumsum([0, *(op.rows for _, op in listed)])
        kept, single = (np.searchsorted(found, ends).tolist() for found in (rows.kept, rows.single))
        for k, (linear, _) in enumerate(listed):
            if rows.support and kept[k] < kept[k + 1]:
                self.places.append(
                    (linear, rows.support, rows.kept[kept[k] : kept[k + 1]] - ends[k], np.arange(*kept[k : k + 2]))
                )
            if (at := slice(single[k], single[k + 1])).start < at.stop:
                self.bounds.append(
                    BoundRows(linear, rows.single[at] - ends[k], rows.columns[at], rows.entries[at], rows.bounds[at])
                )
