"""A conic set: the points z at which matrix · z + offset lies in a product of cones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.cones import EXPONENTIAL, NONNEGATIVE, ZERO, Cone, Semidefinite, Triples
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.linalg.fill import clique_orders

LARGEST_SHIFT = 600.0
"""Of the exponent in `centring`: its exponential must stay a number."""
LEAST_SPLIT, SPLIT_GAIN = 20, 4.0
"""A semidefinite cone is split into its cliques from this order on, if that leaves this many times fewer entries."""


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A matrix by its entries. Its products with vectors need no compressed format, which is dear to set up."""

    values: Vec
    rows: Vec
    columns: Vec
    shape: tuple[int, int]

    def times(self, vector: Vec) -> Vec:
        return np.bincount(self.rows, self.values * vector[self.columns], self.shape[0]) + 0.0

    def transposed_times(self, vector: Vec) -> Vec:
        return np.bincount(self.columns, self.values * vector[self.rows], self.shape[1]) + 0.0

    @cached_property
    def matrix(self) -> Mat:
        return sp.csr_array((self.values, (self.rows, self.columns)), shape=self.shape)


@dataclass(frozen=True, eq=False)
class ConicRows:
    matrix: Mat
    offset: Vec
    cones: list[tuple[Cone, int]]
    """Each cone with the number of its copies, in the order of the rows."""

    def spans(self) -> Iterator[tuple[Cone, slice]]:
        first = 0
        for cone, count in self.cones:
            yield cone, slice(first, first := first + count * cone.size)

    def repeated(self, block: Callable[[Cone], Triples]) -> Coordinates:
        """The block-diagonal matrix that has a cone's block for each of its copies."""
        triples, rows, cols = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))], 0, 0
        for cone, count in self.cones:
            (values, i, j), copies = block(cone), np.arange(count)[:, None]
            m, n = cone.size, int(j.max()) + 1
            triples.append((np.tile(values, count), (rows + m * copies + i).ravel(), (cols + n * copies + j).ravel()))
            rows, cols = rows + m * count, cols + n * count
        values, i, j = map(np.concatenate, zip(*triples, strict=True))
        return Coordinates(values, i, j, (rows, cols))

    @cached_property
    def dual(self) -> Coordinates:
        """Maps a point of the cones to multipliers of the rows. Those of equations are free, and stay as they are."""
        return self.repeated(lambda cone: cone.dual())

    @cached_property
    def dual_inverse(self) -> Coordinates:
        return self.repeated(lambda cone: cone.dual(-1))

    def centring(self, s: Vec) -> Mat:
        """A map that keeps the cones, and balances s as no scaling can.

        An exponential cone goes to (x − ay, y, z / exp a), with a such that the last two are equal.
        """
        diagonal, above = np.ones(s.size), np.zeros(s.size)
        for span in (span for cone, span in self.spans() if cone == EXPONENTIAL):
            a = np.nan_to_num(np.log(s[span][2::3] / s[span][1::3]), posinf=0, neginf=0)
            above[span][::3] = -np.clip(a, -LARGEST_SHIFT, LARGEST_SHIFT)
            diagonal[span][2::3] = np.exp(above[span][::3])
        return sp.diags_array([diagonal, above[:-1]], offsets=[0, 1], shape=(s.size, s.size), format="csr")

    def _is_of(self, kind: Cone) -> Vec:
        sizes = [count * cone.size for cone, count in self.cones]
        return np.repeat(np.array([cone == kind for cone, _ in self.cones], bool), sizes)

    @cached_property
    def is_equation(self) -> Vec:
        return self._is_of(ZERO)

    @cached_property
    def is_inequality(self) -> Vec:
        return self._is_of(NONNEGATIVE)

    @cached_property
    def absolute(self) -> Mat:
        return abs(self.matrix)

    def at(self, z: Vec) -> Vec:
        return np.asarray(self.matrix @ z + self.offset)

    def sizes(self, z: Vec) -> Vec:
        """Of the terms that each row sums."""
        return np.asarray(self.absolute @ np.abs(z) + np.abs(self.offset))

    @cached_property
    def whole_blocks(self) -> int:
        """The entries of the dense blocks that the semidefinite cones put into a Newton system."""
        return sum(count * cone.size**2 for cone, count in self.cones if isinstance(cone, Semidefinite))

    @cached_property
    def blocks(self) -> int:
        """The same, or far fewer if the engine is to split the cones, by the entries that are always 0."""
        used, found = (np.diff(self.matrix.indptr) > 0) | (self.offset != 0), 0
        for cone, span in self.spans():
            for kept in used[span].reshape(-1, cone.size) if isinstance(cone, Semidefinite) else ():
                assert isinstance(cone, Semidefinite)
                orders = np.array([float(cone.order)])
                if cone.order >= LEAST_SPLIT and not kept.all():
                    orders = clique_orders(cone.order, *(each[kept] for each in cone.positions))
                found += int(((orders * (orders + 1) / 2) ** 2).sum())
        return found if SPLIT_GAIN * found < self.whole_blocks else self.whole_blocks
