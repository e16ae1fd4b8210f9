"""The exact prox of a player whose smooth terms are losses of single coordinates, as a Poisson likelihood of pixels."""

from dataclasses import dataclass

import numpy as np

from saddled.solvers.core.problem.model import Objective
from saddled.solvers.core.prox.blocks.derivative import Derivative
from saddled.solvers.numerics.arrays import Spread, Vec, full
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import Operator


class Diagonal(Hessian):
    """For terms of single coordinates."""

    def add_gram(self, span: slice, op: Operator, weights: Vec) -> None:
        self.diagonal[span] += op.column_squares * weights


@dataclass(frozen=True)
class Entrywise:
    side: Objective

    @classmethod
    def of(cls, side: Objective) -> "Entrywise | None":
        """If no coordinate has two such terms, or one beside a block, an l1 term or an entropy."""
        terms = side.differentiable
        if not (terms and all(term.is_entrywise for term in terms) and side.simple.terms.is_quadratic):
            return None
        uses = np.zeros(side.dim, np.intp)
        for span in [term.span for term in terms] + [block.span for block in side.simple.blocks]:
            uses[span] += 1
        return cls(side) if uses.max() == 1 else None

    def prox(self, z: Vec, slope: Vec, weight: Spread) -> Vec:
        """The minimiser of the player's function + slope·u + (weight/2)‖u − z‖². It may have infinite entries."""
        return self.onto(self.side.simple.prox(z, slope, weight), z, slope, weight)

    def derivative(self, z: Vec, slope: Vec, weight: Spread, found: Vec) -> Derivative:
        """Of `prox` in minus the slope, at its result."""
        derivative, hessian = self.side.simple.derivative(z, slope, weight, found), Diagonal(np.zeros(z.size))
        for term in self.side.differentiable:
            term.add_hessian(found, hessian)
        derivative.diagonal = 1 / (1 / derivative.diagonal + hessian.diagonal)
        return derivative

    def onto(self, found: Vec, z: Vec, slope: Vec, weight: Spread) -> Vec:
        """Writes the coordinates of that minimiser that have a smooth term."""
        terms = self.side.simple.terms
        a, b = full(terms.quad + weight, z.size), weight * z - slope + terms.pull
        for term in self.side.differentiable:
            found[term.span] = term.argmin(a[term.span], b[term.span], z[term.span])
        return terms.clip(found)
