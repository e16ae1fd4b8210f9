"""A conic set: the points z at which matrix · z + offset lies in a product of cones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.cones import EXPONENTIAL, NONNEGATIVE, ZERO, Cone
from saddled.solvers.model.evaluation import ROUNDING
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.linalg.merge import entries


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

    def each(self, method: Callable[..., Vec], *vectors: Vec) -> Vec:
        """A method's answers for all cones, spread over their rows."""
        found = [np.zeros(0, bool)]
        for cone, span in self.spans():
            answer = method(cone, *(vector[span].reshape(-1, cone.size) for vector in vectors))
            found.append(answer.ravel() if answer.ndim == 2 else np.repeat(answer, cone.size))
        return np.concatenate(found)

    def repeated(self, block: Callable[[Cone], Mat]) -> Mat:
        """The block-diagonal matrix that has a cone's block for each of its copies."""
        triples, rows, cols = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))], 0, 0
        for cone, count in self.cones:
            matrix, copies = block(cone), np.arange(count)[:, None]
            (values, i, j), (m, n) = entries(matrix), matrix.shape
            triples.append((np.tile(values, count), (rows + m * copies + i).ravel(), (cols + n * copies + j).ravel()))
            rows, cols = rows + m * count, cols + n * count
        values, i, j = map(np.concatenate, zip(*triples, strict=True))
        return sp.csr_array((values, (i, j)), shape=(rows, cols))

    @cached_property
    def freedom(self) -> Mat:
        return self.repeated(lambda cone: cone.freedom)

    def centring(self, s: Vec) -> Mat:
        if all(cone != EXPONENTIAL for cone, _ in self.cones):
            return sp.eye_array(s.size, format="csr")
        return sp.block_diag([cone.centring(s[span].reshape(-1, cone.size)) for cone, span in self.spans()], "csr")

    @cached_property
    def dual(self) -> Mat:
        """Maps a point of the cones to multipliers of the rows. Those of equations are free, and stay as they are."""
        return self.repeated(lambda cone: cone.dual)

    @cached_property
    def dual_inverse(self) -> Mat:
        return self.repeated(lambda cone: cone.dual_inverse)

    @cached_property
    def is_equation(self) -> Vec:
        return self.each(lambda cone, s: np.full(len(s), cone == ZERO), self.offset)

    @cached_property
    def is_inequality(self) -> Vec:
        return self.each(lambda cone, s: np.full(len(s), cone == NONNEGATIVE), self.offset)

    @cached_property
    def absolute(self) -> Mat:
        return abs(self.matrix)

    def at(self, z: Vec) -> Vec:
        return np.asarray(self.matrix @ z + self.offset)

    def sizes(self, z: Vec) -> Vec:
        """Of the terms that each row sums."""
        return np.asarray(self.absolute @ np.abs(z) + np.abs(self.offset))

    def broken(self, z: Vec, share: float = ROUNDING) -> Vec:
        """The rows of the cones that z misses by more than this share of each row's own terms."""
        s, error = self.at(z), share * self.sizes(z)
        if not np.isfinite(error).all():
            return np.ones(s.size, bool)
        return ~self.each(lambda cone, s, error: cone.contains(s, error), s, error)
