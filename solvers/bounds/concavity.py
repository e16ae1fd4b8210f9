"""How far the best response in y can be from a point, from the uniform convexity of ψ = −S(x, ·).

If v is a subgradient of ψ at a up to a slack ε, and b is the minimiser, then each term of ψ alone has
(∇term(a) − ∇term(b))·(a − b) ≤ ‖v‖ ‖a − b‖ + ε. The left side is at least

    Σ mᵢ (aᵢ − bᵢ)²                         for terms of proved curvature m,
    Σ w (aᵢ − bᵢ)² / max(aᵢ, bᵢ)            for an entropy,
    (w/2) ‖a − centre‖^(q−2) ‖a − b‖²       for a power norm of degree q, and also
    w 2^(2−q) ‖a − b‖^q                     which still holds at the centre.

Each coordinate is assigned to the bound that is best for it. One of the K groups so formed has a share 1/√K of the
distance. Coordinates that a bound or an l1 term holds in place with a margin t form a group too, with t ‖a − b‖₁.
"""

from math import inf, sqrt

import numpy as np

from saddled.solvers.core.blackbox.terms import WithOracle
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.problem.unfolded import Unfolded
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.core.terms.smooth import PowerNorm
from saddled.solvers.numerics.arrays import TINY, Spread, Vec, compact, full, is_zero, largest, least, most, norm, width


class Concavity:
    def __init__(self, saddle: Saddle) -> None:
        self.side = side = saddle.y
        self._outside = [term for term in side.differentiable if isinstance(term, PowerNorm) and term.power > 2]
        self.powers = [*Unfolded(side.simple).powers, *self._outside]
        self.curvature: Spread = side.simple.terms.quad + side.proved_curvature
        if isinstance(side.simple, WithOracle) and not saddle.curved:
            self.curvature = self.curvature + side.simple.oracle.modulus
        if least(self.curvature) == 0:
            lower, upper = side.simple.hull
            entropy = np.where(np.isfinite(upper), side.simple.terms.entropy / np.maximum(upper, TINY), 0.0)
            self.curvature = compact(np.where((lower == upper) | _idle(saddle), inf, self.curvature + entropy))

    def flat_coordinate(self) -> int | None:
        """A coordinate of y in which no curvature is proved, if there is one."""
        if least(self.curvature) > 0:
            return None
        flat = full(self.curvature + self.side.simple.terms.entropy, self.side.dim) == 0
        for power in self.powers:
            flat[power.span] = False
        return int(flat.argmax()) if flat.any() else None

    @property
    def degree(self) -> float:
        return 2.0 if least(self.curvature) > 0 else max((power.power for power in self.powers), default=2.0)

    def smoothness(self, y: Vec) -> float:
        """About the Lipschitz constant near y of the gradient of the terms outside the prox. No proof rests on it."""
        local = sum((power.power - 1) * _bend(power, y) for power in self._outside)
        return local + sum(term.lipschitz for term in self.side.differentiable if term not in self._outside)

    def margin(self, residual: float, slack: float) -> float:
        """With this margin, the held coordinates can be the largest group only within a distance of √slack."""
        return 2 * (len(self.powers) + 2) * (residual + sqrt(slack))

    def distance(self, y: Vec, residual: float, slack: float = 0.0, held: Vec | None = None) -> float:
        """At least the distance to the best response, given a subgradient of this norm at y."""
        entropy = self.side.simple.terms.entropy
        if not is_zero(entropy):
            radius = max(largest(y), 1e-100)
            near = self._distance(y, residual, slack, self.curvature + entropy / (np.abs(y) + radius), held)
            if near < radius:
                return near
        return self._distance(y, residual, slack, self.curvature, held)

    def _distance(self, y: Vec, residual: float, slack: float, curvature: Spread, held: Vec | None) -> float:
        if not self.powers:
            return _within(least(curvature), 2.0, residual, slack)
        groups, size = len(self.powers) + 1, self.side.dim
        if held is None and groups == 2 and width((power := self.powers[0]).span) == size:
            local = _within(least(curvature) + _bend(power, y) / 2, 2.0, residual, slack)
            return min(local, _within(power.weight * 2 ** (2 - power.power), power.power, residual, slack))
        moduli, reach = np.array(full(curvature, size)), np.full(size, inf)
        if held is not None:
            groups, reach[held] = groups + 1, sqrt(slack)
        for power in self.powers:
            moduli[power.span] += _bend(power, y) / 2
            sigma = power.weight * 2 ** (2 - power.power) / groups ** (power.power / 2)
            reach[power.span] = np.minimum(reach[power.span], _within(sigma, power.power, residual, slack))
        return most(np.fmin(reach, groups * residual / moduli + np.sqrt(groups * slack / moduli)))


def _within(sigma: float, degree: float, residual: float, slack: float) -> float:
    """At least any d with sigma · d^degree ≤ residual · d + slack."""
    if not sigma > 0:
        return inf
    return float((residual / sigma) ** (1 / (degree - 1)) + (slack / sigma) ** (1 / degree))


def _bend(power: PowerNorm, y: Vec) -> float:
    return float(power.weight * np.float64(norm(y[power.span] - power.centre)) ** (power.power - 2))


def _idle(saddle: Saddle) -> Vec:
    """The coordinates of y that S does not depend on, as in a problem whose y is a mere placeholder."""
    side, terms = saddle.y, saddle.y.simple.terms
    idle: Vec = full(np.abs(terms.linear) + terms.quad + terms.l1 + terms.entropy, side.dim) == 0
    idle &= not (saddle.curved or isinstance(side.simple, WithOracle))
    for span in [item.span for items in (side.differentiable, side.supports, side.simple.blocks) for item in items]:
        idle[span] = False
    for coupling in saddle.couplings if idle.any() else ():
        idle[coupling.rows] &= coupling.op.empty_rows() if isinstance(coupling, Bilinear) else False
    return idle
