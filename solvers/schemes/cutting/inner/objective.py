"""The function that the inner variable minimises, and what a solver of it looks like."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from saddled.solvers.bounds.response import Gain, gain
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.prox.blocks import NormPower
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.terms.smooth import Entropy, Smooth
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Memo, Spread, Vec, compact, gather, is_zero, width
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.iterations.distances import FLOOR


class Objective:
    """y ↦ h(y) − G(x, y) + shift·y, without kinks, for the x and the shift that were last fixed.

    A gradient of G that does not depend on y is taken once for each x, and h's last gradient outlives a change of x.
    """

    def __init__(self, oracles: Oracles) -> None:
        self.oracles, self.player = oracles, oracles.y
        self.curvature: Spread = oracles.y.side.proved_curvature
        self.reach: Spread = 0.0
        """How far y is taken to move where it has neither a bound nor curvature."""
        self.x = oracles.x.side.start.copy()
        self._shift: Spread = 0.0
        self._linear: Vec | None = None
        self._own: Memo[Vec] = Memo()
        self._coupled: Memo[Vec] = Memo()
        self._entropy: Spread = 0.0
        self._simple = oracles.y.simple

    def fix(self, x: Vec, shift: Spread = 0.0) -> None:
        if x is not self.x or not (is_zero(shift) and is_zero(self._shift)):
            self.x, self._shift, self._linear, self._coupled = x, shift, None, Memo()
            if entropies := [
                (t.span, np.full(width(t.span), w * t.weight)) for w, t in self.terms if type(t) is Entropy
            ]:
                self._entropy, simple = compact(gather(self.player.dim, entropies)), self.player.simple
                self._simple = replace(
                    simple, terms=replace(simple.terms, entropy=simple.terms.entropy + self._entropy)
                )

    @property
    def terms(self) -> list[tuple[float, Smooth]]:
        """The smooth terms in y, each with its weight."""
        couplings = self.oracles.saddle.weighted_terms if self.oracles.is_swapped else []
        own = [(1.0, term) for term in self.player.side.differentiable]
        return own + [(max(float(self.x[coupling.row]), 0.0), coupling.term) for coupling in couplings]

    def own_slope(self, y: Vec) -> Vec:
        return self._own(self.player.gradient, y)

    def _from_coupling(self, y: Vec) -> Vec:
        return np.asarray(self._shift - self.oracles.grad_y(self.x, y))

    def coupling_slope(self, y: Vec) -> Vec:
        if not self.oracles.linear_in_y:
            return self._coupled(self._from_coupling, y)
        if self._linear is None:
            self._linear = self._from_coupling(y)
        return self._linear

    def slope(self, y: Vec) -> Vec:
        """The gradient of all but the player's simple part."""
        return self.coupling_slope(y) if self.player.prox_friendly else self.coupling_slope(y) + self.own_slope(y)

    def step_slope(self, y: Vec) -> Vec:
        """`slope` without the entropies under weights. They have no Lipschitz gradient, so `prox` takes them."""
        slope = self.slope(y)
        return slope if is_zero(self._entropy) else slope - self._entropy * (np.log(np.maximum(y, FLOOR)) + 1)

    def prox(self, point: Vec, slope: Vec | None, weight: Spread) -> Vec:
        self.player.count_prox()
        charge(self.player.prox_cost)
        return self._simple.prox(point, slope, weight)

    def value(self, y: Vec) -> tuple[float, float]:
        """Up to a constant; and the size of what was summed."""
        own = self.player.value(y)
        if self.oracles.linear_in_y:
            coupling = float(self.coupling_slope(y) @ y)
        else:
            shifted = 0.0 if is_zero(self._shift) else float(self._shift @ y)
            coupling = shifted - self.oracles.coupling(self.x, y)
        return own + coupling, abs(own) + abs(coupling)

    def hessian(self, y: Vec) -> Hessian:
        """Of all but the player's simple part."""
        o, hessian = self.oracles, Hessian.zero(y.size)
        point = (y, self.x) if o.is_swapped else (self.x, y)
        for term in (*self.player.side.differentiable, *o.saddle.sections(self.player.name, *point)):
            term.add_hessian(y, hessian)
        if o.is_swapped:
            for coupling in o.saddle.couplings:
                coupling.add_hessian(y, self.x, hessian)
        o.tally.count("hess_" + self.player.name)
        return hessian

    def gain(self, y: Vec) -> Gain:
        self.player.count_prox()
        charge(self.player.prox_cost + cost.vector_ops(12, y.size))
        return gain(self.player.simple, y, self.slope(y), self.curvature)

    def error(self, found: Gain) -> float:
        """How far the value is above the minimum. What is within rounding counts as nothing."""
        amount = found.amount if found.amount > 2 * EPS * found.magnitude else 0.0
        return amount if found.descent is None else amount + float(np.sum(np.maximum(found.descent, 0) * self.reach))


class Solver(Protocol):
    def solve(self, y: Vec, accuracy: float) -> Inner[tuple[Vec, float]]:
        """From a feasible start, a feasible point and its error, which is above `accuracy` if the solver gave up."""


def subgradient(simple: Proximable, z: Vec) -> Vec:
    """Of a simple function's terms. At 0 an entropy has the slope of a point just beside."""
    terms = simple.terms
    slope: Vec = terms.quad * (z - terms.centre) + terms.linear
    if not is_zero(terms.l1):
        slope += terms.l1 * np.sign(z - terms.kink)
    if not is_zero(terms.entropy):
        slope += terms.entropy * (np.log(np.maximum(z, FLOOR)) + 1)
    for block in simple.blocks:
        if isinstance(block, NormPower) and (offset := z[block.span] - block.centre).any():
            slope[block.span] += block.weight * np.linalg.norm(offset) ** (block.power - 2) * offset
    return slope
