"""Between functions of x and the entries of y that weigh them may stand a matrix with no negative entry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, largest
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.kernels.grams import mix_rows
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge


@dataclass(frozen=True, eq=False)
class Mixing:
    """y·M values. Without a mixer, M is the identity."""

    mixer: Operator | None

    def mixed(self, values: Vec) -> Vec:
        return values if self.mixer is None else self.mixer.mul(values)

    def mixed_growth(self, rates: Vec) -> Vec:
        """`mixed` for values that may be infinite."""
        endless = np.isinf(rates)
        return np.where(self.mixed(endless.astype(np.float64)) > 0, np.inf, self.mixed(np.where(endless, 0.0, rates)))

    def mixed_rows(self, jacobian: Mat) -> Mat:
        return jacobian if self.mixer is None else self.mixer.matrix @ jacobian

    def mixed_products(self, factors: Vec, op: Operator) -> Mat:
        """M diag(factors) A. With few rows it is dense."""
        mixer = self.mixer
        if mixer is None or not (op.sparse and mixer.sparse and 10 * mixer.rows * op.cols <= op.stored):
            return self.mixed_rows(op.scaled_rows(factors))
        out = np.zeros((mixer.rows, op.cols))
        mix_rows(mixer.by_rows, factors, op.by_rows, op.cols, out.ravel())
        charge(cost.compiled(op.stored * mixer.stored / mixer.cols))
        return out

    def weights(self, y: Vec) -> Vec:
        """Of each value."""
        if self.mixer is None:
            return y
        return self.mixer.rmul(y) if largest(y) < np.inf else np.full(self.mixer.cols, np.inf)

    @property
    def norm(self) -> float:
        return 1.0 if self.mixer is None else self.mixer.norm

    @cached_property
    def largest_row(self) -> float:
        """The largest sum of a row."""
        return 1.0 if self.mixer is None else largest(self.mixer.mul(np.ones(self.mixer.cols)))

    @property
    def cost(self) -> Cost:
        return cost.FREE if self.mixer is None else self.mixer.cost
