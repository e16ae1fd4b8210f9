"""Moduli and Lipschitz constants: computed when first asked for, or taken from the caller unless the data objects.

They set steps and guide the plan. No certificate reads them.
"""

from collections.abc import Callable, Mapping

import numpy as np

from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm
from saddled.solvers.core.terms.smooth import Smooth
from saddled.solvers.numerics.arrays import Vec, largest, least, most, norm
from saddled.solvers.numerics.linalg.block_matrix import BlockMatrix
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.spectrum import FEWEST_STEPS, MOST_STEPS, OVERSHOOT, ritz_range
from saddled.solvers.spec.result import Constant

TYPED = 1e-3
"""A caller's constant may be off by this share, as when it was typed with three digits."""
FAR = 1e3
"""A modulus is also tested this far from the start, where a loss that is not strongly convex has gone flat."""
NUDGE = 0.1
"""Of the start's size: far enough to leave a flat point, and near enough to tell of the first steps."""
DIFFERENCE = 1e-5
"""The step of a difference of gradients, in proportion. Neither rounding nor curvature is felt at it."""
LARGEST_FORMED = 300
"""Up to this order a Hessian is formed by differences, at one gradient for each coordinate."""
NAMES = ("mu_x", "mu_y", "L_f", "L_h", "L_xx", "L_xy", "L_yy")
BLOCKS = ("L_xx", "L_xy", "L_yy")
Gradient = Callable[[Vec], Vec]


class ProblemConstants:
    """`L_f` and `L_h` are those of the terms that need gradients: what the prox handles exactly is left out.

    Where no global constant exists, the one at the start point stands in, and `is_local` says so.
    """

    def __init__(self, saddle: Saddle, given: Mapping[str, float] | None = None) -> None:
        self.saddle, self.given = saddle, dict(given or {})
        self._found: dict[str, tuple[float, bool]] = {}
        self._from_data: dict[str, tuple[float, bool]] = {}

    def __getitem__(self, name: str) -> float:
        return self._lookup(name)[0]

    def is_local(self, name: str) -> bool:
        return self._lookup(name)[1]

    def _lookup(self, name: str) -> tuple[float, bool]:
        if name not in self._found:
            if name in self.given:
                found = max(self.given[name] - self._in_prox(name), 0.0), False
                if name in ("L_f", "L_h") and not found[0]:
                    found = self._computed(name)
            else:
                found = self._computed(name)
                if name in BLOCKS and "L_G" in self.given and (found[1] or found[0] > self.given["L_G"]):
                    found = self.given["L_G"], False
            self._found[name] = found
        return self._found[name]

    def _side(self, name: str) -> Objective:
        return self.saddle.x if name in ("mu_x", "L_f", "L_xx") else self.saddle.y

    def _in_prox(self, name: str) -> float:
        return least(self._side(name).simple.terms.quad) if name in ("L_f", "L_h") else 0.0

    def _computed(self, name: str) -> tuple[float, bool]:
        if name not in self._from_data:
            self._from_data[name] = self._compute(name)
        return self._from_data[name]

    def _compute(self, name: str) -> tuple[float, bool]:
        bound, local = self._without_curved(name)
        return (bound + self._of_curved(name), True) if self.saddle.curved and name in BLOCKS else (bound, local)

    def _of_curved(self, name: str) -> float:
        """By differences of the gradients near the start, where a factor that is 0 would hide the other's curvature."""
        saddle = self.saddle
        x, y = (side.simple.project(side.start + _nudge(side)) for side in (saddle.x, saddle.y))

        def gradient(player: str, x: Vec, y: Vec) -> Vec:
            return (saddle.x if player == "x" else saddle.y).gradient(
                saddle.sections(player, x, y), x if player == "x" else y
            )

        if name == "L_xy":
            across, back = _derivative(lambda z: gradient("y", z, y), x), _derivative(lambda z: gradient("x", x, z), y)
            size = max(ritz_range(lambda v: -back(across(v)), x.size)[1], 0.0) ** 0.5
        else:
            own = (lambda z: gradient("x", z, y), x) if name == "L_xx" else (lambda z: gradient("y", x, z), y)
            size = max(_curvature_range(*own)[1], 0.0)
        return float(size) if size < np.inf else 1.0

    def _without_curved(self, name: str) -> tuple[float, bool]:
        side = self._side(name)
        if name.startswith("mu"):
            return (side.modulus if self.saddle.convex or name == "mu_y" else 0.0), False
        if name == "L_xy":
            return self._coupling_norm()
        terms = side.smooth if name in ("L_f", "L_h") else side.coupled
        bound = sum((term.lipschitz for term in terms), 0.0)
        if name == "L_xx" and not self.saddle.bilinear:
            y_most = self.saddle.y.simple.hull[1]
            bound += sum(
                coupling.lipschitz(y_most, self.saddle.y.simple.largest_sum) for coupling in self.saddle.couplings
            )
        if bound < np.inf:
            return bound, False
        y = np.minimum(np.maximum(self.saddle.y.start, 1.0), self.saddle.y.simple.hull[1])
        if name == "L_xx":
            y_total = min(float(y.sum()), self.saddle.y.simple.largest_sum)
            bound = sum(term.lipschitz for term in terms) + sum(
                coupling.lipschitz(y, y_total) for coupling in self.saddle.couplings
            )
            if bound < np.inf:
                return bound, True
        nearby = side.start + _nudge(side)
        low, high = _curvature_range(self._gradient(name, y), nearby)
        return (max(high, -low) if 0 < max(high, -low) < np.inf else 1.0), True

    def _coupling_norm(self) -> tuple[float, bool]:
        couplings, x = self.saddle.couplings, self.saddle.x.start
        linear = [coupling for coupling in couplings if isinstance(coupling, Bilinear)]
        bound = (
            OVERSHOOT * self._jacobian_norm(linear) if len(linear) > 1 else sum(coupling.slope for coupling in linear)
        )
        bound += sum(
            coupling.slope for coupling in couplings if not isinstance(coupling, Bilinear) and coupling.slope < np.inf
        )
        unbounded = [coupling for coupling in couplings if coupling.slope == np.inf]
        if not unbounded:
            return float(bound), False
        local = norm(np.array([coupling.slope_at(x) for coupling in unbounded]))
        return bound + (local or max(coupling.data_size(1.0) for coupling in unbounded)), True

    def _jacobian_norm(self, couplings: list[Bilinear] | tuple[CouplingTerm, ...]) -> float:
        """Of these couplings together, at the start point."""
        x, m = self.saddle.x.start, self.saddle.y.dim
        ops = [
            coupling.op if isinstance(coupling, Bilinear) else Operator(coupling.jacobian(x)) for coupling in couplings
        ]
        whole = BlockMatrix(
            m, x.size, tuple((coupling.rows, coupling.cols, op) for coupling, op in zip(couplings, ops, strict=True))
        )
        return float(
            max(ritz_range(lambda v: whole.rmul(whole.mul(v)), x.size, fewest=2 * FEWEST_STEPS)[1], 0.0) ** 0.5
        )

    def _gradient(self, name: str, y: Vec, *, curved: bool = False) -> Gradient:
        """The gradient whose variation the named constant bounds."""
        side = self._side(name)
        terms: tuple[Smooth, ...] = side.coupled if name in BLOCKS else side.smooth
        terms = side.differentiable if name.startswith("mu") else terms
        ridge = side.simple.curvature if name.startswith("mu") else 0.0 if name in BLOCKS else side.simple.terms.quad

        def gradient(z: Vec) -> Vec:
            coupling = self.saddle.pull(z, y) if name in ("mu_x", "L_xx") and not self.saddle.bilinear else 0.0
            if name not in ("L_f", "L_h") and curved:
                point = (z, y) if side is self.saddle.x else (self.saddle.x.start, z)
                coupling = coupling + side.gradient(self.saddle.sections("x" if point[0] is z else "y", *point), z)
            return np.asarray(side.gradient(terms, z) + ridge * z + coupling)

        return gradient

    def _observed(self, name: str) -> float:
        """What the data shows at sample points: no true modulus is above it, no true Lipschitz constant below."""
        if name == "L_G":
            return max(self._observed(block) for block in BLOCKS)
        if name == "L_xy":
            linked = self._jacobian_norm(self.saddle.couplings)
            return abs(linked - self._of_curved(name)) if self.saddle.curved else linked
        side, gradient = self._side(name), self._gradient(name, self.saddle.y.start, curved=bool(self.saddle.curved))
        if not name.startswith("mu"):
            low, high = _curvature_range(gradient, side.start, thorough=True)
            return max(high, -low)
        far = side.simple.project(side.start + FAR * np.random.default_rng(0).standard_normal(side.dim))
        return max(min(_least_curvature(gradient, point) for point in (side.start, far)), 0.0)

    def accept(self, given: Mapping[str, float]) -> list[str]:
        """Take the caller's constants, and return a warning for each one that the data contradicts."""
        warnings = []
        for name, value in given.items():
            computed = self._bound(name)
            if name.startswith("mu"):
                wrong = value > (1 + TYPED) * computed and value > (1 + TYPED) * self._observed(name)
            else:
                wrong = (value < computed or self._unbounded(name)) and value < (1 - TYPED) * self._observed(name)
            if wrong:
                warnings.append(f"The data contradicts {name} = {value:g}; the computed {computed:g} was used instead.")
            else:
                self.given[name] = value
        self._found.clear()
        return warnings

    def _unbounded(self, name: str) -> bool:
        return any(self._computed(item)[1] for item in (BLOCKS if name == "L_G" else (name,)))

    def _bound(self, name: str) -> float:
        """The computed constant as the caller understands it."""
        if name == "L_G":
            xx, xy, yy = (self._computed(block)[0] for block in BLOCKS)
            return max(xx, yy) + xy
        ridge = most(self._side(name).simple.terms.quad) if name in ("L_f", "L_h") else 0.0
        return self._computed(name)[0] + ridge

    def carried_to(self, lifted: Saddle) -> "ProblemConstants":
        """The constants of a lifted problem: the caller's still hold where lifting has changed nothing."""
        if lifted is self.saddle:
            return self
        changed = {"L_G", "L_xy"}
        changed |= {"mu_x", "L_f"} if lifted.x.dim > self.saddle.x.dim else set()
        changed |= {"mu_y", "L_h"} if lifted.y.dim > self.saddle.y.dim else set()
        return ProblemConstants(lifted, {name: value for name, value in self.given.items() if name not in changed})

    def of(self, original: Saddle) -> "ProblemConstants":
        """The constants of the problem of which this one is the lifting."""
        return ProblemConstants(original, self.given)

    def report(self) -> dict[str, Constant]:
        found = {}
        for name in (*NAMES, "L_G"):
            if name in self.given:
                found[name] = Constant(value=self.given[name], source="given")
            elif name.startswith("mu") and not self._side(name).dim:
                found[name] = Constant(value=0.0, source="computed")
            else:
                value = self[name] if name in BLOCKS else self._bound(name)
                local = self.is_local(name) if name in BLOCKS else self._unbounded(name)
                found[name] = Constant(value=None if local or not np.isfinite(value) else value, source="computed")
        return found


class BoundedConstants(ProblemConstants):
    """For the report alone, where no scheme has asked: Lipschitz constants that hold, with no search for the least."""

    def _without_curved(self, name: str) -> tuple[float, bool]:
        side, couplings = self._side(name), self.saddle.couplings
        if name == "L_xy" and self.saddle.bilinear:
            return sum((item.op.norm_bound for item in couplings if isinstance(item, Bilinear)), 0.0), False
        if name in ("L_f", "L_h") and (bound := sum((term.lipschitz_bound for term in side.smooth), 0.0)) < np.inf:
            return bound, False
        return super()._without_curved(name)

    def _of_curved(self, name: str) -> float:
        """It would hold near the start only, and so not be reported."""
        return 0.0


def _nudge(side: Objective) -> float:
    """A move of each coordinate that leaves the start, where a term is often flat, and stays near it."""
    return float(NUDGE * max(largest(side.start), side.dim**-0.5))


def _derivative(gradient: Gradient, point: Vec) -> Gradient:
    """By a difference."""
    step, here = DIFFERENCE * max(1.0, norm(point)), gradient(point)
    return lambda v: (gradient(point + step / length * v) - here) * (length / step) if (length := norm(v)) else 0 * here


def _curvature_range(gradient: Gradient, point: Vec, *, thorough: bool = False) -> tuple[float, float]:
    """The range of the Hessian's eigenvalues at a point, from within."""
    return ritz_range(_derivative(gradient, point), point.size, fewest=MOST_STEPS if thorough else FEWEST_STEPS)


def _least_curvature(gradient: Gradient, point: Vec) -> float:
    """At least the Hessian's least eigenvalue. Lanczos steps find that end slowly, so a small Hessian is formed."""
    if point.size > LARGEST_FORMED:
        return _curvature_range(gradient, point, thorough=True)[0]
    step, here = DIFFERENCE * max(1.0, norm(point)), gradient(point)
    hessian = np.array([gradient(point + move) - here for move in step * np.eye(point.size)]) / step
    return float(np.linalg.eigvalsh(hessian + hessian.T)[0]) / 2 if np.isfinite(hessian).all() else np.inf
