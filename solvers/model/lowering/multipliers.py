"""The multipliers of one player's constraints.

Those of rows are the duals of their support terms. What is left of the player's gradient is a normal of its simple
set, and is shared out among that set's constraints.
"""

from collections.abc import Callable, Mapping

import numpy as np

from saddled.solvers.core.prox.blocks import NormPower, Norms
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.terms import provenance
from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.model.form import Constraint
from saddled.solvers.model.lowering.balls import Sublevel
from saddled.solvers.model.lowering.domain import Domain
from saddled.solvers.model.lowering.linear import BoundRows, Linear, Sums
from saddled.solvers.numerics.arrays import TINY, Vec, full, is_zero, largest, least, most, part, width

ACTIVE = 1e-9
"""After an exact prox, a constraint that is this near its limit, in proportion, is on it."""


class NormalShares:
    def __init__(
        self, domain: Domain, simple: Proximable, z: Vec, slope: Callable[[], Vec], duals: Mapping[SupportTerm, Vec]
    ) -> None:
        """`slope` gives the gradient of all that the player minimises outside its simple part."""
        self.domain, self.terms = domain, simple.terms
        self.found: dict[Constraint, Vec] = {}
        self.slopes: list[provenance.Traced] = []
        """Of the maxima that became rows."""
        for linear, support, rows, in_kink in domain.linear.places:
            if support in duals:
                self._add(linear, rows, duals[support][in_kink])
        if simple.blocks or any(map(self._can_hold, domain.linear.bounds)) or domain.simplices:
            self._share(simple, z, slope())

    def _can_hold(self, bounds: BoundRows) -> bool:
        """An entropy keeps its coordinates off 0 by itself."""
        at_zero = not bounds.linear.equal and most(bounds.factors) < 0 and most(bounds.ends) <= 0
        return bounds.linear.constraint.stated and not (at_zero and least(part(self.terms.entropy, bounds.index)) > 0)

    def _share(self, simple: Proximable, z: Vec, slope: Vec) -> None:
        weight = (largest(slope) + largest(simple.terms.pull) or 1.0) / (largest(z) or 1.0)
        self.z = simple.prox(z, slope, weight)
        proximal = weight * (z - self.z)
        self.normal = proximal - slope
        _subtract_slopes(self.normal, simple, self.z)
        self.play = np.zeros(z.size)
        """How much of the normal a support term at the point can take up."""
        self.free = (self.z > self.terms.lower) & (self.z < self.terms.upper)
        if not is_zero(self.terms.l1):
            np.copyto(self.play, self.terms.l1, where=self.z == self.terms.kink)
            self.free &= self.play == 0
        self._share_among_sets()
        self._share_among_matrices(proximal)
        self._share_among_bounds()

    def _add(self, linear: Linear | Constraint, rows: slice | Vec, values: Vec) -> None:
        constraint = linear if isinstance(linear, Constraint) else linear.constraint
        if isinstance(linear, Linear) and linear.owners is not None:
            table = np.zeros((2, linear.owners.size))
            _add_at(table[0], rows, values)
            self.slopes += linear.trace(table)
            rows = linear.owners[rows]
        _add_at(self.found.setdefault(constraint, np.zeros(constraint.expression.size)), rows, values)

    def _share_among_sets(self) -> None:
        single = {(sums.span.start, sums.span.stop): sums for sums in self.domain.simplices}
        for level in self.domain.levels:
            self._share_with_ball(level, single.get((level.span.start, level.span.stop)))
        for sums in self.domain.simplices:
            self._share_with_sums(sums)

    def _share_with_ball(self, level: Sublevel, sums: Sums | None) -> None:
        """By least squares over the coordinates that nothing else holds. A simplex takes up their mean."""
        span, rows = level.span, level.grouping.rows
        z, slopes = self.z[span], np.nan_to_num(level.slopes(self.z[span]), neginf=0.0)
        free = self.free[span] & ((z != level.centre) | (level.measure != "sizes"))
        weights = free * z if level.measure == "entropy" else free
        active = level.values(z) >= level.limits - ACTIVE * np.abs(level.limits)
        centred = slopes
        if sums is not None and (sums.linear.equal or z.sum() >= (1 - ACTIVE) * sums.totals):
            centred = slopes - (weights @ slopes) / (weights.sum() + TINY)
        fit, size = (rows(weights * centred * other).sum(axis=1) for other in (self.normal[span], centred))
        values = np.where(active & (size > 0), np.maximum(fit, 0) / (size + TINY), 0.0)
        self.normal[span] -= level.grouping.spread(values) * slopes
        if level.measure == "sizes":
            self.play[span] += np.where(z == level.centre, level.grouping.spread(values) * level.weights, 0.0)
            self.free[span] = free
        self._add(level.constraint, level.order, values)

    def _share_with_sums(self, sums: Sums) -> None:
        """The level of the free coordinates, or if there is none, the least that no coordinate wants to rise from."""
        span, rows = sums.span, sums.grouping.rows
        z, normal = self.z[span], self.normal[span]
        mass = rows(self.free[span] * z).sum(axis=1)
        rising = rows(np.where(z < full(self.terms.upper, self.z.size)[span], normal - self.play[span], -np.inf))
        least_level = np.where(np.isfinite(top := rising.max(axis=1)), top, rows(normal).min(axis=1))
        values = np.where(mass > 0, rows(self.free[span] * z * normal).sum(axis=1) / (mass + TINY), least_level)
        if not sums.linear.equal:
            values = np.where(rows(z).sum(axis=1) >= (1 - ACTIVE) * sums.totals, np.maximum(values, 0), 0.0)
        self.normal[span] -= sums.grouping.spread(values)
        self._add(sums.linear, sums.order, values / full(sums.factors, values.size)[sums.order])

    def _share_among_matrices(self, proximal: Vec) -> None:
        """The part of the normal that belongs to the cone is orthogonal to the point.

        A linear function on a spectraplex needs no `proximal` term to have a best response, and is better off without.
        """
        for item in self.domain.matrices.sets:
            block, normal = item.block, self.normal[item.span].reshape(item.block.shape)
            level = float(normal.ravel() @ self.z[item.span]) / min(block.total, block.most)
            if item.trace is not None and is_zero(part(self.terms.quad, item.span)):
                normal = normal - proximal[item.span].reshape(block.shape)
                level = float(block.spectrum(normal.ravel()).max())
            level = max(level, 0.0) if block.at_most else level
            if not block.symmetric:
                self._add(item.constraint, slice(0, 1), np.array([level / item.factor]))
                continue
            if item.trace is not None:
                self._add(item.trace[0], slice(0, 1), np.array([level / item.trace[1]]))
            cone = level * np.eye(block.shape[0]) - (normal + normal.T) / 2
            self._add(item.constraint, slice(0, width(item.span)), cone.ravel() / item.factor)

    def _share_among_bounds(self) -> None:
        """Equally among the caller's own rows that set the bound."""
        push = self.normal - np.clip(self.normal, -self.play, self.play) if self.play.any() else self.normal
        stated = [bounds for bounds in self.domain.linear.bounds if bounds.linear.constraint.stated]
        holding = []
        for bounds in stated:
            values, z = push[bounds.index] / bounds.factors, self.z[bounds.index]
            tight = z == bounds.ends if is_zero(bounds.ends) else abs(z - bounds.ends) <= ACTIVE * abs(bounds.ends)
            values *= tight if bounds.linear.equal else tight & (values > 0)
            holding.append(values)
        if len(stated) > 1 or not all(isinstance(bounds.index, slice) for bounds in stated):
            holders = np.zeros(push.size)
            for bounds, values in zip(stated, holding, strict=True):
                _add_at(holders, bounds.index, values != 0)
            holding = [v / np.maximum(holders[bounds.index], 1) for bounds, v in zip(stated, holding, strict=True)]
        for bounds, values in zip(stated, holding, strict=True):
            self._add(bounds.linear, bounds.rows, values)


def _add_at(target: Vec, where: slice | Vec, values: Vec) -> None:
    if isinstance(where, slice):
        target[where] += values
    else:
        np.add.at(target, where, values)


def _subtract_slopes(normal: Vec, simple: Proximable, z: Vec) -> None:
    """Those of the simple part's terms. A support term at the point has none."""
    terms = simple.terms
    normal += terms.pull
    if not is_zero(terms.quad):
        normal -= terms.quad * z
    if not is_zero(terms.l1):
        normal -= terms.l1 * np.sign(z - terms.kink)
    if not is_zero(terms.entropy):
        normal -= terms.entropy * (np.log(np.maximum(z, TINY)) + 1)
    for block in simple.blocks:
        if isinstance(block, Norms):
            lengths = np.maximum(block.distances(z[block.span]), TINY)
            normal[block.span] -= block.grouping.spread(block.weight / lengths) * (z[block.span] - block.centre)
        elif isinstance(block, NormPower) and (offset := z[block.span] - block.centre).any():
            normal[block.span] -= block.weight * np.linalg.norm(offset) ** (block.power - 2) * offset
