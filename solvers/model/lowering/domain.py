"""One player's constraints as the core's sets: a box, sets of blocks that do not overlap, and rows."""

from collections import defaultdict

import numpy as np

from saddled.solvers.core.problem import round_off
from saddled.solvers.core.problem.assembly import FULL, Assembly
from saddled.solvers.core.problem.polyhedra import UNBOUNDED
from saddled.solvers.core.problem.pooling import FEWEST
from saddled.solvers.core.prox.blocks import (
    Balls,
    ChiSquareCut,
    CutSimplex,
    EntropyCut,
    L1Ball,
    Spectral,
    Sum,
    VariationCut,
)
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Constraint, Part
from saddled.solvers.model.lowering.balls import Sublevel, floor_of_logarithm, level_of, planes
from saddled.solvers.model.lowering.coordinates import Coordinates
from saddled.solvers.model.lowering.graphs import Cone, InCones
from saddled.solvers.model.lowering.linear import Linear, Linears, Sums
from saddled.solvers.model.lowering.matrices import MatrixSets, whole_variables
from saddled.solvers.model.lowering.pieces import expanded
from saddled.solvers.model.lowering.refusal import NoNativeForm, Refusals
from saddled.solvers.numerics.arrays import Spread, Vec, full, part, width

ROOM = 1e-9
"""A ball must reach this far into the other sets, in proportion. Sets that only touch have no multipliers."""


class Domain:
    def __init__(self, name: str, player: Part, refusals: Refusals) -> None:
        """Constraints that must be lifted go to `refusals`, and the domain is then of no use."""
        self.coordinates = Coordinates(player.variables, whole_variables(player.constraints))
        self.assembly = Assembly(name, self.coordinates.dim)
        self.linear, self.matrices = Linears(self.assembly), MatrixSets(self.coordinates)
        self.levels: list[Sublevel] = []
        self.stated = [constraint for constraint in player.constraints if constraint.stated]
        self.exact_bounds = True
        self._cones: dict[Cone, list[Linear]] = defaultdict(list)
        linears, self._refusals = list[Linear](), refusals
        for constraint in player.constraints:
            with refusals.noting(constraint):
                linears += self._read(constraint)
        for linear in linears:
            spectral = self.matrices.touches(linear.image.span)
            if spectral and self.matrices.take_trace(linear):
                continue
            self.exact_bounds &= not (spectral and linear.image.selection is not None)
            if spectral or not self.linear.add_bounds(linear):
                if not (linear.constraint.stated or linear.constraint.domain_of or linear.equal or spectral):
                    raise NoNativeForm(linear.constraint.place, "has a domain that the variables' bounds do not ensure")
                self.linear.waiting.append(linear)
        for variable, span in self.coordinates.spans.items():
            if not self.matrices.touches(span):
                self._take_implied_bounds(variable, span)
        self.simplices = self.linear.take_simplices()
        self.linear.read_rows(may_bound=not self.matrices.sets)
        self._refuse_crossed_bounds()
        self.assembly.add_blocks(*self.matrices.blocks(linears))
        self._add_sets()
        for cone, listed in self._cones.items():
            for group in [listed] if len(listed) >= FEWEST else [[linear] for linear in listed]:
                self.linear.add_cones(group, cone.duals, cone.size)

    @property
    def supports(self) -> tuple[SupportTerm, ...]:
        return tuple(self.linear.supports)

    def _read(self, constraint: Constraint) -> list[Linear]:
        """The linear constraints that it comes to. Other sets are noted."""
        if isinstance(constraint, InCones):
            self._cones[constraint.cone].append(Linear(constraint, self.coordinates.image(constraint.expression)))
            return []
        if constraint.kind == "<<":
            if not self.matrices.add_cone(constraint):
                order, linear = (
                    constraint.expression.shape[0],
                    Linear(constraint, self.coordinates.image(constraint.expression)),
                )
                self.linear.add_cones([linear], lambda rows: Spectral(slice(0, rows), (order, order), True), order**2)
            return []
        found = expanded(constraint.expression)
        if not found.pieces:
            return [Linear(constraint, self.coordinates.image(found.affine))]
        if not constraint.stated and (floor := floor_of_logarithm(found)) is not None:
            return [Linear(constraint, self.coordinates.image(floor))]
        if len(found.pieces) > 1 or not constraint.stated:
            raise NoNativeForm(constraint.place, "gives a curved constraint that is not a ball")
        op, piece = found.pieces[0]
        if (rows := planes(found.affine, op, piece)) is not None:
            return [Linear(constraint, self.coordinates.image(plane), owners, trace) for plane, owners, trace in rows]
        if not self.matrices.add_ball(constraint, found.affine, op, piece):
            self.levels.append(level_of(constraint, found.affine, op, piece, self.coordinates))
        return []

    def _take_implied_bounds(self, variable: VariableNode, span: slice) -> None:
        """The proof of convexity has relied on them, so they must hold exactly, whatever became of their rows."""
        for known, implied, tighter in (
            (self.assembly.lower[span], variable.lower, np.maximum),
            (self.assembly.upper[span], variable.upper, np.minimum),
        ):
            if isinstance(implied, np.ndarray):
                implied = self.coordinates.packed(variable, implied)
                tighter(known, implied, out=known, where=np.abs(implied) < UNBOUNDED)
            elif abs(implied) < UNBOUNDED:
                tighter(known, implied, out=known)

    def _refuse_crossed_bounds(self) -> None:
        lower, upper = self.assembly.lower, self.assembly.upper
        for i in np.flatnonzero(lower > upper):
            if round_off.is_rounding(float(lower[i]), float(upper[i])):
                lower[i] = upper[i] = min(lower[i], upper[i], key=abs)
                continue
            everything = np.arange(lower.size)
            setting = [
                bounds.linear.constraint.place
                for end in (lower[i], upper[i])
                for bounds in self.linear.bounds
                if np.any((everything[bounds.index] == i) & (bounds.ends == end))
            ]
            if not setting:
                raise NoNativeForm(self.stated[0].place, "and the other constraints leave no point")
            raise setting[-1].error(
                f"the domain is empty: with {setting[0].quoted}, an entry must be at least {lower[i]:.15g} and at most "
                f"{upper[i]:.15g}"
            )

    def _add_sets(self) -> None:
        assembly = self.assembly
        single = {(sums.span.start, sums.span.stop): sums for sums in self.simplices if sums.grouping.count == 1}
        cut = set()
        for sums in self.simplices:
            lowest, highest = (
                sums.grouping.rows(ends[sums.span]).sum(axis=1) for ends in (assembly.lower, assembly.upper)
            )
            short = sums.linear.equal and np.any(highest < sums.totals * (1 - FULL))
            if short or np.any(lowest > sums.totals * (1 + FULL)):
                place = sums.linear.constraint.place
                raise place.error("the domain is empty: the bounds of these entries do not let them have this sum")
        summed = np.zeros(assembly.dim, dtype=bool)
        for sums in self.simplices:
            summed[sums.span] = True
        for level in self.levels:
            within = single.get((level.span.start, level.span.stop)) if level.grouping.count == 1 else None
            with self._refusals.noting(level.constraint):
                if assembly.has_block(level.span) or (within is None and summed[level.span].any()):
                    raise NoNativeForm(level.constraint.place, "shares its variables with another curved set")
                if within is None:
                    self._add_balls(level)
                else:
                    assembly.add_blocks(self._cut(level, within))
                    cut.add(within)
        for sums in self.simplices:
            if sums not in cut:
                assembly.add_simplices(sums.span, sums.grouping, sums.totals, at_most=not sums.linear.equal)

    def _add_balls(self, level: Sublevel) -> None:
        span, grouping, radii = level.span, level.grouping, level.radii
        if level.measure == "entropy" or radii is None or (level.measure == "sizes" and grouping.strided):
            raise NoNativeForm(level.constraint.place, "is a set that the core has only as a cut of a simplex")
        self._require_room(level, np.clip(level.centre, self.assembly.lower[span], self.assembly.upper[span]))
        if level.measure != "sizes":
            self.assembly.add_blocks(*Balls(span, grouping, level.centre, radii).listed())
            return
        for i, first in enumerate(range(span.start, span.stop, grouping.size)):
            centre = part(grouping.table(level.centre), i)
            self.assembly.add_blocks(L1Ball(slice(first, first + grouping.size), centre, float(part(radii, i))))

    def _cut(self, level: Sublevel, sums: Sums) -> CutSimplex:
        span, simplex = level.span, Sum(level.span, sums.totals, not sums.linear.equal)
        block: CutSimplex
        if level.measure in ("squares", "norm"):
            limit = level.limits if level.measure == "squares" else level.limits**2
            block = ChiSquareCut(span, simplex, level.centre, limit, level.weights)
        elif isinstance(level.weights, np.ndarray):
            raise NoNativeForm(level.constraint.place, "weighs the entries of a divergence unequally")
        else:
            kind = EntropyCut if level.measure == "entropy" else VariationCut
            block = kind(span, simplex, level.centre, level.limits / level.weights)
        box = Separable(lower=self.assembly.lower, upper=self.assembly.upper).on(span).within(*simplex.hull())
        zeros = np.zeros(width(span))
        self._require_room(level, simplex.argmin(*block.priced(box, 0.0, zeros, 1.0), full(level.centre, zeros.size)))
        return block

    @staticmethod
    def _require_room(level: Sublevel, nearest: Vec) -> None:
        if not np.all(level.values(nearest) < level.limits - ROOM * np.abs(level.limits)):
            raise NoNativeForm(level.constraint.place, "has no interior within the other constraints")

    def takes_square(self, span: slice, weights: Spread) -> bool:
        """A spectral set has its prox only under one weight for its whole block."""
        return not self.matrices.touches(span) or (self.matrices.covers(span) and not isinstance(weights, np.ndarray))
