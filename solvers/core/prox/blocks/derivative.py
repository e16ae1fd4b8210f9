"""How the minimiser of a prox follows its pull: the generalised Jacobian that semismooth Newton steps need."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from saddled.solvers.core.prox.blocks.grouping import Grouping
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Spread, Vec
from saddled.solvers.numerics.cost import Cost


@dataclass(frozen=True)
class RankOnes:
    """Σ factor · vvᵀ, with one vector v and one factor for each group."""

    grouping: Grouping
    vectors: Vec
    factors: Vec
    where: slice | Vec = field(default_factory=lambda: slice(None))

    def mul(self, v: Vec) -> Vec:
        rows = self.grouping.rows(self.vectors)
        along = self.factors * np.einsum("ij,ij->i", rows, self.grouping.rows(v))
        return self.grouping.flat(rows * along[:, None])


@dataclass(frozen=True)
class Implicit:
    """A symmetric map that is known by its products. It takes one vector, or a matrix with a row for each."""

    mul: Callable[[Vec], Vec]
    cost: Cost
    typical: Spread
    """About its diagonal."""
    where: slice | Vec = field(default_factory=lambda: slice(None))


@dataclass
class Derivative:
    """A semidefinite matrix: the diagonal plus the other parts."""

    diagonal: Vec
    rank_ones: list[RankOnes] = field(default_factory=list)
    implicit: list[Implicit] = field(default_factory=list)
    exact: bool = True
    """If not, it lies above the true one."""

    def put(self, where: slice | Vec, block: "Derivative") -> None:
        self.diagonal[where], self.exact = block.diagonal, self.exact and block.exact
        self.rank_ones += [replace(item, where=where) for item in block.rank_ones if item.factors.any()]
        self.implicit += [replace(item, where=where) for item in block.implicit]

    def mul(self, v: Vec) -> Vec:
        out: Vec = self.diagonal * v
        for item in self.rank_ones:
            out[item.where] += item.mul(v[item.where])
        for part in self.implicit:
            out[part.where] += part.mul(v[part.where])
        return out

    def complement(self, weights: Vec) -> "Derivative":
        """W − W D W, the Hessian of the Moreau envelope with these weights. They are even on each block."""
        rank_ones = [replace(r, vectors=weights[r.where] * r.vectors, factors=-r.factors) for r in self.rank_ones]
        implicit = [_times(-(float(weights[part.where][0]) ** 2), part) for part in self.implicit]
        diagonal = weights * np.maximum(1 - weights * self.diagonal, 0)
        return Derivative(diagonal, rank_ones, implicit, self.exact)

    def main_diagonal(self) -> Vec:
        """Of the whole matrix, roughly."""
        out = self.diagonal.copy()
        for item in self.rank_ones:
            out[item.where] += item.grouping.spread(item.factors) * item.vectors**2
        for part in self.implicit:
            out[part.where] += part.typical
        return np.maximum(out, 0)

    @property
    def cost(self) -> Cost:
        """Of one product."""
        parts = [cost.vector_ops(8, item.vectors.size) for item in self.rank_ones] + [p.cost for p in self.implicit]
        return sum(parts, cost.vector_ops(1, self.diagonal.size))


def _times(factor: float, part: Implicit) -> Implicit:
    return replace(part, mul=lambda v: factor * part.mul(v), typical=factor * part.typical)


def on_planes(grouping: Grouping, soft: Vec, normals: Vec | float, active: Vec | bool) -> Derivative:
    """For coordinates that follow their pulls by `soft`, while each active group stays on a plane."""
    held = soft * normals
    mass = grouping.rows(held * normals).sum(axis=1)
    pinned = active & (np.count_nonzero(grouping.rows(held), axis=1) < 2)
    factors = np.divide(-1.0, mass, out=np.zeros(mass.size), where=active & ~pinned)
    return Derivative(soft * ~grouping.spread(pinned), [RankOnes(grouping, held, factors)])


def radial(grouping: Grouping, soft: Vec, offset: Vec, shrink: Vec, along: Vec) -> Derivative:
    """For groups that were drawn to `offset` from their centres by the factors `shrink`. `along` is that of a ray."""
    normals = np.sqrt(soft) * offset * (soft > 0)
    squares = grouping.rows(offset * offset * (soft > 0)).sum(axis=1)
    factors = np.divide(along - shrink, squares, out=np.zeros(squares.size), where=squares > 0)
    return Derivative(soft * grouping.spread(shrink), [RankOnes(grouping, normals, factors)])
