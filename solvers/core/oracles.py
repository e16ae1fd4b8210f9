"""The counting oracles through which schemes reach a problem that has no kinks.

A view may have its sides swapped. The counts stay in the caller's f, G and h.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saddled.solvers.core.blackbox.terms import WithOracle, is_opaque, transcript_of
from saddled.solvers.core.blackbox.transcript import Transcript
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Spread, Vec
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import WorkCounter, charge

_GATHERING = cost.vector_ops(3)


def operators(saddle: Saddle) -> list[Operator]:
    """The matrices of all terms, couplings and kinks."""
    couplings = (*saddle.couplings, *(coupling for item in saddle.curved for coupling in item.couplings))
    smooth = [item.operator for item in (*saddle.x.differentiable, *saddle.y.differentiable)]
    smooth += [coupling.operator for coupling in couplings]
    supports = (*saddle.x.supports, *saddle.y.supports, *(weighted.support for weighted in saddle.weighted_supports))
    return [op for op in (*smooth, *(support.op for support in supports)) if op is not None]


@dataclass(frozen=True, eq=False)
class Player:
    """One player's own function f or h: smooth terms, reached by gradients, plus a simple part, reached by its prox."""

    name: str
    """x or y, as the caller knows this variable."""
    side: Objective
    simple: Proximable
    tally: WorkCounter
    constants: ProblemConstants
    added_modulus: float = 0.0
    must_be_feasible: bool = False
    """Whether the oracles need this variable within its domain, so that extrapolated points must be projected."""

    @property
    def dim(self) -> int:
        return self.simple.dim

    @cached_property
    def is_opaque(self) -> bool:
        """Whether one of the caller's own functions takes this variable. They exist only on its domain."""
        return is_opaque(self.side)

    @cached_property
    def gradient_error(self) -> float:
        """The stated bound on the error of this player's slope."""
        transcript = transcript_of(self.side)
        parts = transcript.parts if transcript else {}
        return sum(part.gradient_error for letter, part in parts.items() if letter in (self.letter, "G"))

    @property
    def ordinary_simple(self) -> Proximable:
        """`simple` without an oracle, so that it can be evaluated for nothing."""
        return self.simple.rest if isinstance(self.simple, WithOracle) else self.simple

    @cached_property
    def letter(self) -> str:
        return "f" if self.name == "x" else "h"

    @cached_property
    def mu(self) -> float:
        """The strong convexity of the whole objective in this variable."""
        return self.constants[f"mu_{self.name}"] + self.added_modulus

    @cached_property
    def L(self) -> float:
        """The Lipschitz constant of `gradient`."""
        return self.constants[f"L_{self.letter}"]

    @property
    def L_is_local(self) -> bool:
        return self.constants.is_local(f"L_{self.letter}")

    @property
    def prox_friendly(self) -> bool:
        """Whether `prox` handles the whole function, so that `gradient` is zero and need not be called."""
        return not self.side.smooth

    @cached_property
    def samples(self) -> int:
        """The number of summands in the smooth terms that are finite sums."""
        return sum(term.samples for term in self.side.smooth)

    @cached_property
    def gradient_cost(self) -> Cost:
        return sum((term.cost for term in self.side.smooth), cost.FREE)

    @cached_property
    def prox_cost(self) -> Cost:
        return self.simple.cost

    def count_gradient(self, calls: int = 1) -> None:
        self.tally.count("grad_" + self.letter, calls)
        if self.samples:
            self.tally.count(f"grad_{self.letter}_i", calls * self.samples)

    def count_prox(self, calls: int = 1) -> None:
        self.tally.count("prox_" + self.letter, calls)

    def gradient(self, z: Vec) -> Vec:
        """Of the smooth terms."""
        if not self.side.smooth:
            return np.zeros(self.dim)
        self.count_gradient()
        return self.side.gradient(self.side.smooth, z)

    def prox(self, point: Vec, slope: Vec | None, weight: Spread) -> Vec:
        """The minimiser of the simple part + slope·z + (weight/2)‖z − point‖² over the domain."""
        self.count_prox()
        charge(self.prox_cost)
        return self.simple.prox(point, slope, weight)

    def project(self, point: Vec) -> Vec:
        """Onto the domain. No term is touched, so no oracle is counted."""
        charge(self.prox_cost)
        return self.simple.project(point)

    def value(self, z: Vec) -> float:
        """Of the whole function, at a feasible point."""
        self.tally.count("value_" + self.letter)
        charge(cost.vector_ops(4, self.dim))
        return self.simple.value(z) + sum(term.value(z) for term in self.side.smooth)

    def regularised(self, weight: float, centre: Vec) -> "Player":
        """This function + (weight/2)‖z − centre‖²."""
        if not weight:
            return self
        simple = self.simple.plus_quadratic(weight, centre)
        return replace(self, simple=simple, added_modulus=self.added_modulus + weight)


@dataclass(frozen=True, eq=False)
class Oracles:
    """min over x, max over y, of x.value(x) + G(x, y) − y.value(y)."""

    saddle: Saddle
    constants: ProblemConstants
    tally: WorkCounter
    x: Player
    y: Player
    is_swapped: bool = False

    @classmethod
    def of(cls, saddle: Saddle, constants: ProblemConstants, tally: WorkCounter) -> "Oracles":
        x_terms = (*saddle.x.differentiable, *(coupling.term for coupling in saddle.weighted_terms))
        x_strict, y_strict = not all(term.everywhere for term in x_terms), not saddle.bilinear
        x_strict, y_strict = x_strict or bool(saddle.curved), y_strict or is_opaque(saddle.y)
        x = Player("x", saddle.x, saddle.x.simple, tally, constants, must_be_feasible=x_strict)
        y = Player("y", saddle.y, saddle.y.simple, tally, constants, must_be_feasible=y_strict)
        return cls(saddle, constants, tally, x, y)

    def swapped(self) -> "Oracles":
        """The same problem with the maximiser as the minimiser, and G negated."""
        return replace(self, x=self.y, y=self.x, is_swapped=not self.is_swapped)

    def regularised(self, weight_x: float, centre_x: Vec, weight_y: float, centre_y: Vec) -> "Oracles":
        return replace(self, x=self.x.regularised(weight_x, centre_x), y=self.y.regularised(weight_y, centre_y))

    @cached_property
    def transcript(self) -> Transcript | None:
        """Of the caller's own functions, if the problem has any."""
        return transcript_of(self.x.side) or transcript_of(self.y.side)

    @property
    def kinked(self) -> set[str]:
        """The variables, by the caller's names, in which one of those has shown a kink."""
        return self.transcript.scrutiny.kinked if self.transcript else set()

    def enter(self, loop: str) -> None:
        """Count the calls from now on under this loop."""
        self.tally.enter(loop)

    @cached_property
    def L_xx(self) -> float:
        return self.constants[f"L_{self.x.name * 2}"]

    @cached_property
    def L_yy(self) -> float:
        return self.constants[f"L_{self.y.name * 2}"]

    @cached_property
    def L_xy(self) -> float:
        return self.constants["L_xy"]

    @property
    def L_is_local(self) -> bool:
        """Whether a constant of G holds near the start only, so that a scheme must be ready to raise it."""
        return any(self.constants.is_local(name) for name in ("L_xx", "L_xy", "L_yy"))

    @cached_property
    def linear_in_y(self) -> bool:
        """Whether `grad_y` depends on x alone."""
        return not (self.y.side.coupled or self.saddle.curved) and (not self.is_swapped or self.saddle.bilinear)

    @cached_property
    def _costs(self) -> dict[str, Cost]:
        shared = _GATHERING + 0.5 * sum((coupling.cost for coupling in self.saddle.couplings), cost.FREE)
        return {
            player.name: sum((term.cost for term in player.side.coupled), shared)
            + sum((item.gradient_cost(player.name) for item in self.saddle.curved), cost.FREE)
            for player in (self.x, self.y)
        }

    @property
    def grad_x_cost(self) -> Cost:
        return self._costs[self.x.name]

    @property
    def grad_y_cost(self) -> Cost:
        return self._costs[self.y.name]

    @cached_property
    def gradients_cost(self) -> Cost:
        """Of one gradient each of f, of h, and of G in both variables."""
        return self.grad_x_cost + self.grad_y_cost + self.x.gradient_cost + self.y.gradient_cost

    @cached_property
    def data_cost(self) -> Cost:
        """Of one product with each of the problem's matrices."""
        return sum((op.cost for op in operators(self.saddle)), cost.FREE)

    def count_gradient(self, player: Player, calls: int = 1) -> None:
        """Count gradients of G in this player's variable."""
        self.tally.count("grad_x_G" if player.name == "x" else "grad_y_G", calls)
        if self.saddle.components:
            self.tally.count("grad_G_i", calls * self.saddle.components)

    def _gradient(self, player: Player, x: Vec, y: Vec) -> Vec:
        self.count_gradient(player)
        charge(_GATHERING)
        side = player.side
        if self.is_swapped:
            x, y = y, x
        bent = side.coupled + self.saddle.sections(player.name, x, y) if self.saddle.curved else side.coupled
        if player.name == "x":
            gradient = self.saddle.pull(x, y)
            gradient = gradient + side.gradient(bent, x) if bent else gradient
        else:
            gradient = self.saddle.g(x)
            gradient = gradient - side.gradient(bent, y) if bent else gradient
        return -gradient if self.is_swapped else gradient

    def grad_x(self, x: Vec, y: Vec) -> Vec:
        return self._gradient(self.x, x, y)

    def grad_y(self, x: Vec, y: Vec) -> Vec:
        return self._gradient(self.y, x, y)

    def coupling(self, x: Vec, y: Vec) -> float:
        """G(x, y)."""
        self.tally.count("value_G")
        charge(_GATHERING)
        if self.is_swapped:
            x, y = y, x
        saddle = self.saddle
        value = float(y @ saddle.g(x)) + sum(term.value(x) for term in saddle.x.coupled)
        value -= sum(term.value(y) for term in saddle.y.coupled)
        value += sum(item.value(x, y) for item in saddle.curved)
        return -value if self.is_swapped else value

    def value(self, x: Vec, y: Vec) -> float:
        """S(x, y), at a feasible point."""
        return self.x.value(x) + self.coupling(x, y) - self.y.value(y)

    def slope_x(self, x: Vec, y: Vec) -> Vec:
        """The gradient of all that x minimises outside its prox."""
        gradient = self.grad_x(x, y)
        return gradient if self.x.prox_friendly else gradient + self.x.gradient(x)

    def slope_y(self, x: Vec, y: Vec) -> Vec:
        """The gradient of all that y minimises outside its prox: the signs are those of −S."""
        gradient = self.grad_y(x, y)
        return -gradient if self.y.prox_friendly else self.y.gradient(y) - gradient
