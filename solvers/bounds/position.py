"""The original problem at one point: its value, and a lower bound on each player's function."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddled.solvers.bounds.response import Gain, gain
from saddled.solvers.bounds.verdict import Witnesses
from saddled.solvers.core.oracles import Oracles, Player
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import EPS, TINY, Spread, Vec, full, gather, is_zero, largest, least, total, width

ROUNDING = 8 * EPS
"""The allowance for rounding, per unit of the size of what was summed."""


@dataclass(frozen=True)
class Minorant:
    """At z + d, the player's function is at least its value at z − slack + slope·d + (curvature/2) d², plus the change
    of its simple part."""

    slope: Vec
    curvature: Spread
    slack: float


def feasible(side: Objective, z: Vec) -> Vec:
    for _ in range(2):
        if not side.simple.contains(z):
            z = side.simple.project(z)
    return z


class Position:
    """`oracles` are those of the original problem, and only count here; support terms are evaluated directly."""

    def __init__(self, oracles: Oracles, x: Vec, y: Vec, witnesses: Witnesses) -> None:
        self.oracles, self.witnesses = oracles, witnesses
        self.saddle: Saddle = oracles.saddle
        saddle = self.saddle
        self.x, self.y = x, y = feasible(saddle.x, x), feasible(saddle.y, y)
        self.residuals: dict[SupportTerm, Vec] = {}
        self.duals: dict[SupportTerm, Vec] = {}
        self.support_values: dict[SupportTerm, float] = {}
        self.g = saddle.g(x)
        for side, z in ((saddle.x, x), (saddle.y, y)):
            for support in side.supports:
                self.support_values[support] = float(self._read(support, z, 1.0).sum())
        for weighted in saddle.weighted_supports:
            values = weighted.collect(self._read(weighted.support, x, weighted.factor(y)))
            self.support_values[weighted.support] = float(y[weighted.rows] @ values)
            self.g = gather(y.size, [(slice(0, y.size), self.g), (weighted.rows, values)])
        self.x_supports = (*saddle.x.supports, *(weighted.support for weighted in saddle.weighted_supports))
        self.value = oracles.value(x, y) + sum(self.support_values[support] for support in self.x_supports)
        self.value -= sum(self.support_values[support] for support in saddle.y.supports)

    def _read(self, support: SupportTerm, z: Vec, factor: Spread) -> Vec:
        self.residuals[support] = support.residual(z)
        self.duals[support] = support.witness(self.witnesses.duals.get(support, np.zeros(support.op.rows)), factor)
        return support.values(self.residuals[support])

    def _slack(self, support: SupportTerm) -> float:
        """How far the witness's plane lies below the term. For a constraint, the complementarity of each row."""
        if support.is_constraint:
            return support.complementarity(self.duals[support], self.residuals[support])
        return max(self.support_values[support] - float(self.duals[support] @ self.residuals[support]), 0.0)

    def _with_supports(
        self, supports: tuple[SupportTerm, ...], slope: Vec, curvature: Spread, slack: float
    ) -> Minorant:
        if supports:
            planes = [(support.span, support.op.rmul(self.duals[support])) for support in supports]
            slope = gather(slope.size, [(slice(0, slope.size), slope), *planes])
        return Minorant(slope, curvature, slack + sum(self._slack(support) for support in supports))

    @cached_property
    def _curvature_x(self) -> Spread:
        return proved_curvature(self.saddle, "x", self.y)

    def shrunk(self, player: Player, minorant: Minorant, share: float) -> Minorant:
        """With the smooth terms bounded by `share` times their tangents. That holds of terms that are not negative."""
        side, z = player.side, self.x if player.name == "x" else self.y
        if share == 1 or not (side.differentiable and 0 <= share < 1 and is_nonnegative(side)):
            return minorant
        slope = minorant.slope - (1 - share) * side.gradient(side.differentiable, z)
        slack = minorant.slack + (1 - share) * sum(term.value(z) for term in side.differentiable)
        return Minorant(slope, share * minorant.curvature, slack)

    def rounding_at(self, player: Player, anchor: Vec, negligible: float) -> float:
        """Of a tangent that is taken at this anchor, which may be far larger than the point."""
        saddle, negligible = self.saddle, negligible / ROUNDING
        x, y = (anchor, self.y) if player.name == "x" else (self.x, anchor)
        terms = (*player.side.differentiable, *saddle.sections(player.name, x, y))
        size = sum(term.magnitude(anchor, negligible) for term in terms)
        return ROUNDING * (size + sum(link.magnitude(x, y, negligible) for link in saddle.couplings))

    def summands(self) -> list[float]:
        """The values of the terms that are neither bilinear nor part of a prox."""
        saddle, found = self.saddle, list(self.support_values.values())
        for side, z in ((saddle.x, self.x), (saddle.y, self.y)):
            found += [term.value(z) for term in side.differentiable]
        curved = [coupling for coupling in saddle.couplings if not isinstance(coupling, Bilinear)]
        found += [item.value(self.x, self.y) for item in saddle.curved]
        return [*found, *(float(self.y[coupling.rows] @ coupling.values(self.x)) for coupling in curved)]

    def minorant_x(self, anchor: Vec | None = None) -> Minorant:
        o, x, y, curvature = self.oracles, self.x, self.y, self._curvature_x
        if anchor is None:
            return self._with_supports(self.x_supports, o.slope_x(x, y), curvature, 0.0)
        rise = self._smooth_value(o.x, x) - self._smooth_value(o.x, anchor) + o.coupling(x, y) - o.coupling(anchor, y)
        return self._with_supports(self.x_supports, *_moved(o.slope_x(anchor, y), curvature, x - anchor, rise))

    def minorant_y(self, anchor: Vec | None = None) -> Minorant:
        """Of −S."""
        o, x, y, side = self.oracles, self.x, self.y, self.saddle.y
        kinked = self.g - self.saddle.g(x) if self.saddle.weighted_supports else None
        slope, curvature, slack = o.slope_y(x, y if anchor is None else anchor), side.proved_curvature, 0.0
        if anchor is not None:
            rise = self._smooth_value(o.y, y) - self._smooth_value(o.y, anchor)
            rise += o.coupling(x, anchor) - o.coupling(x, y)
            slope, curvature, slack = _moved(slope, curvature, y - anchor, rise)
        return self._with_supports(side.supports, slope if kinked is None else slope - kinked, curvature, slack)

    @staticmethod
    def _smooth_value(player: Player, z: Vec) -> float:
        player.tally.count("value_" + player.letter)
        return sum(term.value(z) for term in player.side.smooth)

    def gain(self, player: Player, minorant: Minorant) -> Gain:
        player.count_prox()
        return gain(player.simple, self.x if player.name == "x" else self.y, minorant.slope, minorant.curvature)

    def allowance(self, move_x: Vec, move_y: Vec, negligible: float) -> float:
        """For the rounding of the value's terms, and of the slopes along the players' moves."""
        saddle, x, y, negligible = self.saddle, self.x, self.y, negligible / ROUNDING
        wide_x = _widened(x, move_x)
        unused = saddle.bilinear and is_zero(saddle.y.simple.terms.linear) and not saddle.y.supports
        wide_y = y if unused else _widened(y, move_y)
        size = sum((term.magnitude(x, negligible) for term in saddle.sections("x", x, y)), 0.0)
        for coupling in saddle.couplings:
            if isinstance(coupling, Bilinear):
                size += coupling.magnitude(wide_x, y, negligible) + coupling.magnitude(x, move_y, negligible)
            else:
                size += coupling.magnitude(x, wide_y, negligible)
        for side, z, wide, supports in (
            (saddle.x, x, wide_x, self.x_supports),
            (saddle.y, y, wide_y, saddle.y.supports),
        ):
            size += sum(term.magnitude(z, negligible) for term in side.differentiable)
            size += 0.0 if is_zero(side.simple.terms.linear) else total(np.abs(side.simple.terms.linear), wide)
            for support in supports:
                size += support.op.magnitude(self.duals[support], wide[support.span], negligible) + abs(
                    self.support_values[support]
                )
        return ROUNDING * size

    def rows(self, player: Player) -> Iterator[tuple[SupportTerm, Vec, Vec]]:
        """For each violated block of a polyhedron: by how much each row is, and the size of its terms."""
        z = self.x if player.name == "x" else self.y
        for support in player.side.supports:
            if support.is_constraint and (violations := support.violations(self.residuals[support])).any():
                yield support, violations, support.sizes(z)

    def infeasibility(self, vanishing: float) -> float:
        """The worst row of a polyhedron, as a share of its own terms.

        All the terms of a row with no right side can tend to 0 together. Its variables count as at least `vanishing`
        times the point's largest entry, or times 1 if that is less.
        """
        worst = 0.0
        for player, z in ((self.oracles.x, self.x), (self.oracles.y, self.y)):
            for support, violations, sizes in self.rows(player):
                least_size = vanishing * min(1.0, largest(z)) * np.sqrt(support.op.row_squares) * (support.offset == 0)
                worst = max(worst, largest(violations / (np.maximum(sizes, least_size) + TINY)))
        return worst

    def slope_sizes(self, player: Player) -> Vec:
        """The size of the terms that sum to each entry of this player's optimality residual."""
        saddle, supports = self.saddle, self.x_supports if player.name == "x" else player.side.supports
        pieces = [(support.span, support.op.abs_rmul(self.duals[support])) for support in supports]
        for weighted in saddle.weighted_supports if player.name == "y" else ():
            support = weighted.support
            terms = support.op.abs_mul(self.x[support.span]) + np.abs(support.offset)
            pieces.append((weighted.rows, weighted.collect(np.maximum(support.values(terms), support.values(-terms)))))
        return gather(player.dim, [(slice(0, player.dim), slope_sizes(saddle, player.name, self.x, self.y)), *pieces])


def _widened(z: Vec, move: Vec) -> Vec:
    wide: Vec = np.abs(z)
    wide += np.abs(move)
    return wide


def slope_sizes(saddle: Saddle, name: str, x: Vec, y: Vec) -> Vec:
    """`Position.slope_sizes` without the support terms."""
    side, z = (saddle.x, x) if name == "x" else (saddle.y, y)
    pieces = [(term.span, term.gradient_size(z)) for term in (*side.differentiable, *saddle.sections(name, x, y))]
    if name == "x":
        pieces += [(coupling.cols, coupling.gradient_size(x, y)) for coupling in saddle.couplings]
    else:
        pieces += [(coupling.rows, coupling.values_size(x)) for coupling in saddle.couplings]
    return np.asarray(gather(side.dim, pieces) + np.abs(side.simple.terms.linear) + side.simple.terms.l1)


def proved_curvature(saddle: Saddle, name: str, y: Vec) -> Spread:
    """Of one player's smooth terms. Those of x that y weights count too, where they are needed."""
    side = saddle.x if name == "x" else saddle.y
    curvature = side.proved_curvature
    if name == "x" and least(side.simple.curvature + curvature) == 0:
        couplings = [
            coupling
            for coupling in saddle.weighted_terms
            if y[coupling.row] > 0 and not is_zero(coupling.term.modulus.proved)
        ]
        pieces = [
            (coupling.cols, y[coupling.row] * full(coupling.term.modulus.proved, width(coupling.cols)))
            for coupling in couplings
        ]
        return side.simple.evened(curvature + gather(side.dim, pieces)) if pieces else curvature
    return curvature


def is_nonnegative(side: Objective) -> bool:
    """Whether no smooth term of a convex side can be below 0."""
    return all(term.nonnegative for term in side.differentiable)


def _moved(slope: Vec, curvature: Spread, offset: Vec, rise: float) -> tuple[Vec, Spread, float]:
    """Restate a bound made at an anchor for the point anchor + offset, where the function is higher by `rise`."""
    bend = curvature * offset
    terms = (rise, -float(slope @ offset), -float(bend @ offset) / 2)
    return slope + bend, curvature, sum(terms) + ROUNDING * sum(map(abs, terms))
