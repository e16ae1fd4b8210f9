"""The barrier of a semidefinite cone under the scaling of Nesterov and Todd, and its place in the Newton system."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import inf, isqrt

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.assemble import assembled
from saddled.solvers.numerics.linalg.merge import Part
from saddled.solvers.numerics.linalg.symmetric import Factoriser, Symmetric
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.interior.barriers import Barrier, Bordered, Move, shifted

TABLE_PASSES = 8
"""Vector operations for each entry of a symmetric Kronecker product."""
MOST_MET = 2
"""Times its own unknowns. A cone that meets more is cheaper to keep in the system."""
RIDGE = 1e-13
"""Of the diagonal of Schur's complement, which is singular where an equation stands beside its mirror image."""


def square(v: Vec) -> Vec:
    """The symmetric part of a flat matrix."""
    matrix = v.reshape(isqrt(v.size), -1)
    return np.asarray((matrix + matrix.T) / 2)


@dataclass(frozen=True)
class Semidefinite(Barrier):
    """s is the whole matrix z[span]. Its curvature is dX ↦ W⁻¹ dX W⁻¹, which `Reduced` puts into the system."""

    span: slice

    @property
    def degree(self) -> int:
        return isqrt(self.s.size)

    @cached_property
    def _scaling(self) -> tuple[Vec, Vec, Vec]:
        """R with W = RRᵀ, its inverse, and the diagonal R⁻¹sR⁻ᵀ = RᵀλR."""
        charge(step_cost(self.degree))
        own, dual = np.linalg.cholesky(square(self.s)), np.linalg.cholesky(square(self.multiplier))
        left, values, right = np.linalg.svd(dual.T @ own)
        return own @ right.T / np.sqrt(values), (dual @ left / np.sqrt(values)).T, values

    @cached_property
    def weight(self) -> Vec:
        return np.asarray(self._scaling[0] @ self._scaling[0].T)

    @cached_property
    def inverse_weight(self) -> Vec:
        return np.asarray(self._scaling[1].T @ self._scaling[1])

    @cached_property
    def pressure(self) -> list[Vec]:
        """W⁻¹ dX W⁻¹ of the last solve, if the cone was eliminated. Worked out from dX, it would be all rounding."""
        return []

    def _scaled(self, move: Move) -> tuple[Vec, Vec]:
        root, inverse, _ = self._scaling
        return inverse @ square(move[0]) @ inverse.T, root.T @ square(move[1]) @ root

    def push(self, multiplier: Vec, into: Vec) -> None:
        into[self.span] += multiplier

    def add_curvature(self, into: Bordered) -> None:
        """It needs no proximal term, which would keep it from being eliminated."""
        into.diagonal[self.span] = 0.0

    def aim(self, level: float, predicted: Move | None) -> Vec:
        _, inverse, values = self._scaling
        goal = level * np.eye(values.size) - (0.0 if predicted is None else square(np.matmul(*self._scaled(predicted))))
        return np.ravel(square(inverse.T @ (2 * goal / (values[:, None] + values)) @ inverse))

    def follow(self, dz: Vec, aim: Vec) -> Move:
        ds, inverse = square(dz[self.span]), self._scaling[1]
        pressure = self.pressure[0] if self.pressure else square(inverse.T @ (inverse @ ds @ inverse.T) @ inverse)
        return ds.ravel(), aim - self.multiplier - pressure.ravel()

    def reach(self, move: Move) -> float:
        roots = np.sqrt(self._scaling[2])
        fall = -float(np.linalg.eigvalsh(np.array(self._scaled(move)) / roots / roots[:, None]).min())
        return 1 / fall if fall > 0 else inf


def step_cost(order: int) -> Cost:
    """Of one cone's scaling, directions and step lengths."""
    own = 10 * cost.eigenvalues(order) + 40 * cost.matrix_product(order, order, order) + cost.vector_ops(600)
    return Cost(own.price)


def _table_cost(rows: int, used: int, entries: float) -> Cost:
    return cost.vector_ops(TABLE_PASSES, used**2) + (
        cost.matrix_product(rows, used, used + rows)
        if 10 * entries > rows * used
        else cost.compiled(entries * (used + rows))
    )


def _products_cost(rows: int, order: int) -> Cost:
    products = cost.matrix_product(2 * rows * order, order, order) + cost.matrix_product(rows, order**2, rows)
    return products + cost.vector_ops(4, rows * order**2)


def elimination_cost(rows: int, order: int, entries: float) -> Cost:
    """Of Schur's complement of a cone that meets this many other unknowns, in this many entries."""
    return min(_table_cost(rows, int(min(entries, triangle(order))), entries), _products_cost(rows, order))


def triangle(order: int) -> int:
    return order * (order + 1) // 2


@cache
def _layout(order: int) -> tuple[Vec, Vec, Vec]:
    """Where a triangle's entries lie in the flat matrix, where the matrix's lie in it, and how often each does."""
    index, (i, j) = np.empty((order, order), np.intp), np.triu_indices(order)
    index[i, j] = index[j, i] = np.arange(i.size)
    return i * order + j, index.ravel(), np.where(i == j, 1.0, 2.0)


def _folded(block: Mat, order: int, own: slice) -> Mat:
    """A block whose columns are these entries of a symmetric matrix, with those of its triangle for columns."""
    index, shape = _layout(order)[1][own], (block.shape[0], triangle(order))
    if sp.issparse(block):
        block = block.tocsr()
        return sp.csr_array((block.data, index[block.indices], block.indptr), shape)
    return block @ sp.csr_array((np.ones(index.size), index, np.arange(index.size + 1)), (index.size, shape[1]))


def _table(matrix: Vec, used: Vec | slice = slice(None)) -> Vec:
    """The symmetric Kronecker product of a matrix with itself, on these entries of a triangle."""
    i, j = np.divmod(_layout(len(matrix))[0][used], len(matrix))
    first, second = matrix[:, i], matrix[:, j] / 2
    return np.asarray(first[i] * second[j] + first[j] * second[i])


def _complement(link: Mat, weight: Vec) -> Vec:
    """B (W ⊗ W) Bᵀ, where B acts on a triangle."""
    rows, order = link.shape[0], len(weight)
    used = np.unique(link.indices) if sp.issparse(link) else np.arange(link.shape[1])
    charge(price := min(by_table := _table_cost(rows, used.size, link.size), _products_cost(rows, order)))
    if price is by_table:
        link = link[:, used]
        link = link.toarray() if sp.issparse(link) and 10 * link.nnz > rows * used.size else link
        return np.asarray(link @ (link @ _table(weight, used)).T)
    _, mirror, counts = _layout(order)
    whole = ((link.toarray() if sp.issparse(link) else link) / counts).take(mirror, axis=1)
    return np.asarray((weight @ whole.reshape(rows, order, order) @ weight).reshape(rows, -1) @ whole.T)


@dataclass(eq=False)
class Segment:
    """A run of unknowns: the matrix of a cone, which is folded to a triangle, or what lies between two cones."""

    span: slice
    cone: Semidefinite | None = None
    place: slice | None = None
    """In the reduced system. None if it is eliminated."""

    @property
    def size(self) -> int:
        return triangle(self.cone.degree) if self.cone else width(self.span)

    def folded(self, v: Vec) -> Vec:
        return np.bincount(_layout(self.cone.degree)[1], v[self.span]) if self.cone else v[self.span]

    def columns(self, block: Mat, span: slice) -> tuple[slice, Mat]:
        """Those of a block on `span` that lie here, and their places."""
        first, stop = max(span.start, self.span.start), min(span.stop, self.span.stop)
        block = block if stop - first == width(span) else block[:, first - span.start : stop - span.start]
        own = slice(first - self.span.start, stop - self.span.start)
        return (slice(0, self.size), _folded(block, self.cone.degree, own)) if self.cone else (own, block)

    def placed(self, own: slice) -> slice:
        assert self.place is not None
        return shifted(own, self.place.start)


Links = dict[Segment, list[tuple[Segment, slice, Mat]]]
"""For a cone: the runs that it meets, where in them, and by which block."""


def _pieces(system: Symmetric, segments: list[Segment]) -> list[tuple[Segment, Segment, Part]]:
    found = []
    for rows, cols, block in system.blocks:
        down, across = (
            [s for s in segments if s.span.start < of.stop and of.start < s.span.stop] for of in (rows, cols)
        )
        for right in across:
            j, strip = right.columns(block, cols)
            for left in (each for each in down if rows != cols or each.span.start >= right.span.start):
                i, piece = left.columns(strip.T, rows)
                found += [(left, right, (i, j, piece.T))] * bool(piece.size)
    return found


@dataclass(frozen=True)
class Eliminated:
    """A cone, and its block B with the unknowns `cover` of the reduced system."""

    cone: Semidefinite
    sign: float
    cover: slice
    link: Mat

    def answer(self, pressure: Vec) -> tuple[Vec, Vec]:
        """The cone's move under this force, and B times that."""
        move = self.sign * square(self.cone.weight @ pressure @ self.cone.weight)
        return move, self.link @ move.ravel()[_layout(len(move))[0]]

    def force(self, move: Vec) -> Vec:
        """Bᵀ times the others' move."""
        _, mirror, counts = _layout(self.cone.degree)
        return np.asarray((self._turned @ move[self.cover] / counts)[mirror]).reshape(self.cone.degree, -1)

    @cached_property
    def _turned(self) -> Mat:
        return self.link.T


class Reduced:
    """A cone with no other curvature is eliminated, unless it meets too many unknowns. The others are folded."""

    def __init__(self, system: Symmetric, cones: list[Semidefinite], signs: Vec, factorise: Factoriser) -> None:
        ends = [0, *(end for cone in cones for end in (cone.span.start, cone.span.stop)), system.diagonal.size]
        runs = [Segment(slice(*ends[k : k + 2]), cones[k // 2] if k % 2 else None) for k in range(len(ends) - 1)]
        pieces = _pieces(system, segments := [run for run in runs if run.size])
        links = _eliminable(segments, pieces, system.diagonal)
        self.kept, self.size, size = [each for each in segments if each not in links], system.diagonal.size, 0
        for each in self.kept:
            each.place = slice(size, size := size + each.size)
        self.rest = Symmetric(np.concatenate([each.folded(system.diagonal) for each in self.kept]))
        for left, right, (i, j, block) in pieces:
            self.rest.blocks += [(left.placed(i), right.placed(j), block)] if left.place and right.place else []
        for each in self.kept:
            if each.cone and each.place:
                charge(cost.vector_ops(TABLE_PASSES, each.size**2))
                factors = np.outer(signs[each.span.start] * (counts := _layout(each.cone.degree)[2]), counts)
                self.rest.blocks.append((each.place, each.place, _table(each.cone.inverse_weight) * factors))
        self.eliminated, complements = list[Eliminated](), Bordered(self.rest.diagonal)
        for own, met in links.items():
            assert own.cone is not None
            spans = [other.placed(i) for other, i, _ in met]
            first, stop = min(span.start for span in spans), max(span.stop for span in spans)
            parts = [(shifted(other.placed(i), -first), slice(0, own.size), block) for other, i, block in met]
            link, sign = assembled((stop - first, own.size), parts), signs[own.span.start]
            block = _complement(link, own.cone.weight)
            block.flat[:: len(block) + 1] *= 1 + RIDGE
            complements.add_block(slice(first, stop), -sign * block)
            self.eliminated.append(Eliminated(own.cone, sign, slice(first, stop), link))
        squares = [(span, span, block) for span, block in complements.blocks]
        self._solve = factorise(Symmetric(self.rest.diagonal, [*self.rest.blocks, *squares]))

    def __call__(self, b: Vec) -> Vec:
        """The second pass removes what the cones' moves have lost to cancellation."""
        found = np.zeros(self.size)
        found[: b.size] = b
        right = np.concatenate([each.folded(found) for each in self.kept])
        move, pressures = np.zeros(right.size), [square(b[each.cone.span]) for each in self.eliminated]
        changes = list(pressures)
        for each in self.eliminated:
            found[each.cone.span] = 0.0
        for turn in range(3):
            for each, change in zip(self.eliminated, changes, strict=True):
                own, image = each.answer(change)
                found[each.cone.span] += own.ravel()
                right[each.cover] -= image
            if turn < 2:
                move += (step := self._solve(right))
                right -= self.rest.mul(step)
                changes = [-each.force(step) for each in self.eliminated]
                pressures = [a + b for a, b in zip(pressures, changes, strict=True)]
        for each, pressure in zip(self.eliminated, pressures, strict=True):
            each.cone.pressure[:] = [each.sign * pressure]
        for kept in self.kept:
            found[kept.span] = move[kept.place][_layout(kept.cone.degree)[1] if kept.cone else slice(None)]
        return found[: b.size]


def _eliminable(segments: list[Segment], pieces: list[tuple[Segment, Segment, Part]], diagonal: Vec) -> Links:
    """The largest cones first. Of two that meet, one stays."""
    links: Links = {}
    for own in sorted((each for each in segments if each.cone), key=lambda each: -each.size):
        met = [(left, i, block) for left, right, (i, _, block) in pieces if right is own]
        met += [(right, j, block.T) for left, right, (_, j, block) in pieces if left is own]
        plain = not (diagonal[own.span].any() or any(other is own or other in links for other, _, _ in met))
        if plain and 0 < sum({(other, i.start): width(i) for other, i, _ in met}.values()) <= MOST_MET * own.size:
            links[own] = met
    return links
