"""Collects one player's sets and terms, and gives each term the cheapest place it can have.

Each term costs time in proportion to its own span, not to the whole variable.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from saddled.solvers.core.problem import pooling, semidefinite
from saddled.solvers.core.problem.model import Objective
from saddled.solvers.core.problem.quadratics import convex_sum
from saddled.solvers.core.prox.blocks import Block, Grouping, L1Ball, NormPower, Norms, Simplices
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.terms.smooth import Entropy, PowerNorm, Quadratic, Smooth
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Spread, Vec, compact, full, is_zero, least, part, repeated, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.spec.errors import ProblemError

FULL = 1e-14
"""Bounds whose sum is this near a simplex's total, in proportion, leave no room within it."""


@dataclass(frozen=True)
class Summand:
    term: Smooth | SupportTerm
    pointer: str
    in_coupling: bool = False
    identity: bool = False
    """Whether the term acts on z itself, with no matrix."""


@dataclass
class Fields:
    """The fields of the separable terms, while they are being summed."""

    dim: int
    values: dict[str, Spread] = field(default_factory=dict)
    owned: set[str] = field(default_factory=set)
    """Those that may be written to. Any other may be the caller's own array."""

    def on(self, name: str, span: slice) -> Spread:
        return part(self.values.get(name, 0.0), span)

    def add(self, name: str, span: slice, value: Spread) -> None:
        known = self.values.get(name, 0.0)
        if width(span) == self.dim:
            as_it_is = is_zero(known) and np.ndim(value) == 1 and value.dtype == np.float64
            self.values[name] = value if as_it_is else known + value
            self.owned.discard(name)
        else:
            self.values[name] = known = known if name in self.owned else np.array(full(known, self.dim))
            self.owned.add(name)
            known[span] += value


class Assembly:
    def __init__(self, name: str, dim: int) -> None:
        self.name, self.dim = name, dim
        self.lower, self.upper = np.full(dim, -np.inf), np.full(dim, np.inf)
        self.fields, self.constant = Fields(dim), 0.0
        self.blocks: list[Block] = []
        self.entries: list[Summand] = []
        self.warnings: list[str] = []
        self._in_block, self._in_l1_ball = np.zeros(dim, dtype=bool), np.zeros(dim, dtype=bool)

    def has_block(self, span: slice) -> bool:
        return bool(self._in_block[span].any())

    def add_blocks(self, *blocks: Block) -> None:
        for block in blocks:
            self.blocks.append(block)
            self._in_block[block.span], self._in_l1_ball[block.span] = True, isinstance(block, L1Ball)

    def add_simplices(self, span: slice, grouping: Grouping, total: Spread, *, at_most: bool) -> None:
        """Where the bounds leave no choice, or already keep the sums low enough, they stand alone."""
        lower, upper = self.lower[span], self.upper[span]
        np.maximum(lower, 0.0, out=lower)
        if (grouping.rows(lower).sum(axis=1) >= total * (1 - FULL)).all():
            upper[:] = lower
        elif (grouping.rows(upper).sum(axis=1) > total * (1 + FULL)).any():
            self.add_blocks(*Simplices(span, grouping, total, at_most).listed())
        elif not at_most:
            lower[:] = upper

    def add_linear(self, span: slice, coefficients: Spread, constant: float = 0.0) -> None:
        self.fields.add("linear", span, coefficients)
        self.constant += constant

    def add_square(self, span: slice, weight: Spread, centre: Spread) -> None:
        """(weight/2)‖z − centre‖². It merges with the square that is there by a mean, so nothing cancels."""
        known, earlier = self.fields.on("quad", span), self.fields.on("centre", span)
        offset = centre if is_zero(earlier) else centre - earlier
        share = weight / np.where(known + weight > 0, known + weight, 1.0)
        if np.any(known):
            self.constant += float(np.sum(np.broadcast_to(known * share * offset * offset, width(span)))) / 2
        self.fields.add("centre", span, offset if is_zero(share - 1) else share * offset)
        self.fields.add("quad", span, weight)

    def domain(self) -> Proximable:
        """The domain so far, without the rows of polyhedra."""
        return Proximable(self.dim, Separable(lower=compact(self.lower), upper=compact(self.upper)), tuple(self.blocks))

    def assemble(self, start: Spread, constraints: tuple[SupportTerm, ...] = ()) -> Objective:
        self._merge_indefinite()
        left = [entry for entry in self.entries if not self._as_square(entry)]
        left = [entry for entry in left if not self._as_simple(entry)]
        left = self._pool(left if constraints else self._without_group_norms(left))
        fields = {name: compact(value) for name, value in self.fields.values.items()}
        separable = Separable(**fields, lower=compact(self.lower), upper=compact(self.upper))
        simple = Proximable(self.dim, separable, tuple(self.blocks), self.constant)
        smooth = [(entry.term, entry.in_coupling) for entry in left if isinstance(entry.term, Smooth)]
        supports = [
            replace(support, op=maps.settle(support.op))
            for entry in left
            if isinstance(support := entry.term, SupportTerm)
        ]
        self.lower, self.upper = repeated(separable.lower, self.dim), repeated(separable.upper, self.dim)
        return Objective(
            simple,
            simple.nearest(start),
            tuple(term for term, in_coupling in smooth if not in_coupling),
            tuple(term for term, in_coupling in smooth if in_coupling),
            (*pooling.joined_stencils(supports), *constraints),
        )

    def _merge_indefinite(self) -> None:
        """Merge the quadratic terms if that makes them convex, or mend their rounding; refuse a nonconvex h."""
        summands = [entry for entry in self.entries if isinstance(entry.term, Smooth) and entry.term.is_quadratic]
        forms = [entry.term for entry in summands if isinstance(entry.term, Smooth)]
        if len(forms) > 1 and not all(form.convex for form in forms) and (merged := convex_sum(forms, self.dim)):
            gone = set(map(id, summands))
            self.entries = [entry for entry in self.entries if id(entry) not in gone]
            self.entries.append(Summand(merged[0], summands[0].pointer))
            self.add_linear(slice(0, self.dim), merged[1], merged[2])
        for i, entry in enumerate(self.entries):
            if isinstance(entry.term, Quadratic):
                self.entries[i] = replace(entry, term=semidefinite.mended(entry.term, entry.pointer, self.warnings))
        for entry in self.entries if self.name == "y" else ():
            if isinstance(entry.term, Smooth) and not entry.term.convex:
                cause = (
                    "its matrix has a negative eigenvalue" if isinstance(entry.term, Quadratic) else "a sigmoid loss"
                )
                detail = (
                    f"{'this term in y' if entry.in_coupling else 'h'} is not convex ({cause}), so S is not concave"
                )
                raise ProblemError.at(entry.pointer, f"{detail} in y. Only x may be nonconvex: swap the players")

    def _pool(self, entries: list[Summand]) -> list[Summand]:
        """Like terms on one span first; then, if many are left, like terms wherever they act."""
        for likeness, fewest in ((pooling.likeness, pooling.FEWEST), (pooling.kinship, pooling.MANY)):
            if len(entries) < fewest:
                break
            groups, left = defaultdict(list), []
            for entry in entries:
                groups[entry.in_coupling, likeness(entry.term) or id(entry)].append(entry)
            for group in groups.values():
                if len(group) < pooling.FEWEST or (pool := pooling.pooled([entry.term for entry in group])) is None:
                    left += group
                else:
                    left.append(replace(group[0], term=pool.term))
                    self.add_linear(pool.term.span, pool.linear, pool.constant)
            entries = left
        return entries

    def _as_square(self, entry: Summand) -> bool:
        term = entry.term
        if entry.in_coupling:
            return False
        if isinstance(term, PowerNorm) and term.power == 2:
            self.add_square(term.span, term.weight, term.centre)
            return True
        if isinstance(term, Quadratic):
            diagonal: Vec = term.op.matrix.diagonal()
            maybe = term.op.sparse or not term.op.matrix[0, 1:].any()
            if maybe and diagonal.min() >= 0 and np.count_nonzero(term.op.entries) == np.count_nonzero(diagonal):
                self.add_square(term.span, term.weight * diagonal, term.centre)
                return True
        return False

    def _as_simple(self, entry: Summand) -> bool:
        """Put the term into the prox, if it has an exact joint one with what is already there."""
        term, span = entry.term, entry.term.span
        if isinstance(term, Entropy):
            self.fields.add("entropy", span, term.weight)
            self.add_linear(span, -term.weight * term.log_prior)
            return True
        if isinstance(term, PowerNorm) and term.power > 2 and not self.has_block(span):
            self.add_blocks(NormPower(span, term.centre, term.weight, term.power))
            return True
        if not (isinstance(term, SupportTerm) and entry.identity):
            return False
        if term.duals == "box" and not (np.any(self.fields.on("l1", span)) or self._in_l1_ball[span].any()):
            self._add_absolute(term)
            return True
        if term.duals == "ball" and least(self.fields.on("quad", span)) > 0 and not self.has_block(span):
            self.add_blocks(*Norms(span, term.groups, -term.offset, term.upper).listed())
            return True
        return False

    def _without_group_norms(self, entries: list[Summand]) -> list[Summand]:
        """With no ridge, the norms of a fit's groups go into the prox where a scaled residual then proves a gap."""
        supports = [entry for entry in entries if isinstance(entry.term, SupportTerm)]
        losses = [entry.term for entry in entries if isinstance(entry.term, Smooth)]
        if len(supports) != 1 or not supports[0].identity or not (losses and all(term.nonnegative for term in losses)):
            return entries
        term = supports[0].term
        assert isinstance(term, SupportTerm)
        if term.duals != "ball" or term.groups.count < pooling.FEWEST or width(term.span) < self.dim or self.blocks:
            return entries
        others = [self.fields.values.get(name, 0.0) for name in ("quad", "linear", "kink", "entropy")]
        if any(map(np.any, (*others, term.offset, np.isfinite(self.lower), np.isfinite(self.upper)))):
            return entries
        self.add_blocks(Norms(term.span, term.groups, 0.0, term.upper))
        return [entry for entry in entries if entry is not supports[0]]

    def _add_absolute(self, support: SupportTerm) -> None:
        """A support term with two slopes is an absolute value plus the line of their mean."""
        middle = compact((support.upper + support.lower) / 2)
        self.fields.add("l1", support.span, (support.upper - support.lower) / 2)
        self.fields.add("kink", support.span, -support.offset - self.fields.on("kink", support.span))
        if np.any(middle):
            self.add_linear(
                support.span, middle, float(np.sum(np.broadcast_to(middle * support.offset, support.op.rows)))
            )
