"""What every function of a block offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.prox.blocks.derivative import Derivative
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Spread, Vec, width
from saddled.solvers.numerics.cost import Cost


@dataclass(frozen=True, eq=False)
class Block(ABC):
    span: slice

    is_constraint = True
    elementary = True
    """Whether it is one simplex, ball, cone or power of a norm, whose faces a scheme may work with directly."""
    isotropic = False
    """Whether it has a prox only where its whole block has one weight."""

    @abstractmethod
    def argmin(self, terms: Separable, a: Spread, b: Vec, rest: Vec) -> Vec:
        """`terms.argmin` with this function added. All arguments are the block's, and `terms` is restricted."""

    def pieces(self) -> "list[Block] | None":
        """Blocks that say the same and that `flatten` can restate, which may overlap; None if there are none."""
        return [self] if self.elementary else None

    def restrict(self, terms: Separable) -> Separable:
        """The block's terms as `argmin` wants them."""
        return terms.within(*self.hull())

    def prox_cost(self, terms: Separable) -> Cost:
        """Of `argmin`, with these restricted terms."""
        return cost.vector_ops(12, width(self.span))

    def derivative(self, soft: Vec, a: Spread, b: Vec, z: Vec) -> Derivative:
        """Of `argmin` in b, at its result z. `soft` is that of the separable terms alone, and is never below it."""
        return Derivative(soft, exact=False)

    def evened(self, weights: Vec) -> Vec:
        """Weights of about this size under which the prox is quickest."""
        return np.full(weights.size, weights.mean())

    def truncated(self, z: Vec, slope: Vec, l1: Spread) -> "tuple[Block, Vec] | None":
        """For a block whose open ends are not its coordinates: its part that reaches no farther out than z, and for
        each coordinate the rate at which it falls beyond that, with this slope and this l1 term added."""
        return None

    def held_share(self, slope: Vec, l1: Spread) -> float | None:
        """For a norm: the largest share of the slope, up to 1, that it and the l1 term keep from falling for ever."""
        return None

    def value(self, z: Vec) -> float:
        return 0.0

    def violation(self, z: Vec) -> float:
        """How far the block is outside the constraint, relative to the size of what was summed."""
        return 0.0

    def hull(self) -> tuple[Spread, Spread]:
        """A box that holds the constraint's set."""
        return -np.inf, np.inf
