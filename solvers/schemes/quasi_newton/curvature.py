"""A generalised Hessian as a sum of products JᵀDJ. It is multiplied out only on the coordinates that are free."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import Oracles, operators
from saddled.solvers.core.prox.blocks.derivative import Derivative, Implicit, RankOnes
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, width
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.assemble import assembled
from saddled.solvers.numerics.linalg.block_matrix import BlockMatrix
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.maps.composite import Placed
from saddled.solvers.numerics.linalg.operator import FILLED, MOST_COPIED, Operator
from saddled.solvers.numerics.work import charge

LARGEST = 3000
"""The order of a dense factorisation: 70 MB and a quarter of a second."""
MOST_ENTRIES = 2e7
"""Of a Jacobian that is made dense, so that a map without a matrix can be applied to its columns."""


def factor_cost(view: Oracles, moving: float) -> Cost:
    """Before any point is known, so with every coordinate free. This share of the response is off its bounds."""
    if view.x.dim > LARGEST:
        return cost.PROHIBITIVE
    ops = [op.T if view.is_swapped else op for op in operators(view.saddle)]
    return sum(
        (moving * cost.gram(op) for op in ops),
        cost.dense_factorisation(view.x.dim, definite=True) + cost.vector_ops(150),
    )


@dataclass
class Curvature(Hessian):
    products: list[tuple[BlockMatrix, Derivative]] = field(default_factory=list)

    def add_product(self, jacobian: BlockMatrix, middle: Derivative) -> None:
        self.products.append((jacobian, middle))

    def _add(self, span: slice, op: Operator, middle: Derivative) -> None:
        self.add_product(BlockMatrix(op.rows, self.diagonal.size, ((slice(0, op.rows), span, op),)), middle)

    def add_gram(self, span: slice, op: Operator, weights: Vec) -> None:
        self._add(span, op, Derivative(weights))

    def add_implicit(self, span: slice, op: Operator, mul: Callable[[Vec], Vec], price: Cost, typical: Vec) -> None:
        self._add(span, op, Derivative(np.zeros(op.rows), implicit=[Implicit(mul, price, typical)]))

    @property
    def exact(self) -> bool:
        return all(middle.exact for _, middle in self.products)

    def mul(self, v: Vec) -> Vec:
        out: Vec = self.diagonal * v
        for jacobian, middle in self.products:
            charge(middle.cost)
            out += jacobian.rmul(middle.mul(jacobian.mul(v)))
        for span, block in self.blocks:
            charge(cost.dense_product(block.size))
            out[span] += block @ v[span]
        for span, factor, vector in self.outers:
            out[span] += factor * float(vector @ v[span]) * vector
        return out

    def main_diagonal(self) -> Vec:
        """Roughly. It takes the units out of the coordinates."""
        out = self.diagonal.copy()
        for jacobian, middle in self.products:
            out += column_squares(jacobian, middle.main_diagonal())
        for span, block in self.blocks:
            out[span] += block.diagonal()
        return out

    def factor_cost(self, free: int) -> Cost:
        """Of `restricted` to this many coordinates, and of its factorisation."""
        if free > LARGEST:
            return cost.PROHIBITIVE
        share = free / self.diagonal.size
        found = cost.dense_factorisation(free, definite=True) + cost.vector_ops(60) + cost.vector_ops(4, free**2)
        for jacobian, middle in self.products:
            used = _used_rows(middle)
            for rows, _, op in jacobian.parts:
                moving = float(used[rows].mean())
                found += cost.vector_ops(20) + cost.vector_ops(4, moving * op.stored * (share + 0.25))
                if _is_dense(op):
                    found += cost.matrix_product(share * op.cols, moving * op.rows, share * op.cols / 2)
                elif cost.has_dense_gram(op):
                    found += moving * (share**2 * cost.gram(op) + cost.vector_ops(4, op.stored))
                else:
                    found += cost.sparse_assembly(moving * op.stored * (1 + share**2 * op.stored / op.rows / 10), 2)
            for item in middle.rank_ones:
                found += cost.matrix_product(free, int(np.count_nonzero(item.factors)), free) + cost.vector_ops(40)
            for part in middle.implicit:
                if (entries := used[part.where].size * free) > MOST_ENTRIES:
                    return cost.PROHIBITIVE
                found += free * Cost(max(part.cost.price - 10 * cost.vector_ops(1).price, 0.0))
                found += cost.matrix_product(free, entries / free, free) + cost.vector_ops(6, entries)
        return found

    def restricted(self, free: Vec) -> Vec:
        """The dense matrix of these coordinates, in rising order."""
        out = np.diag(self.diagonal[free])
        for jacobian, middle in self.products:
            _add_product(out, jacobian, middle, free)
        for span, block in self.blocks:
            at, index = _within(free, span)
            out[at, at] += _dense(block if index is None else block[index][:, index])
        for span, factor, vector in self.outers:
            at, index = _within(free, span)
            vector = vector if index is None else vector[index]
            out[at, at] += np.outer(factor * vector, vector)
        return out


def column_squares(jacobian: BlockMatrix, weights: Vec) -> Vec:
    """About the diagonal of Jᵀ diag(weights) J."""
    out = np.zeros(jacobian.cols)
    for rows, cols, op in jacobian.parts:
        out[cols] += _column_squares(op, weights[rows])
    return out


def _column_squares(op: Operator, weights: Vec) -> Vec:
    """The rows of dense data are taken to be alike, which spares a pass over them."""
    if isinstance(op, maps.Composition):
        return _column_squares(op.inner, _column_squares(op.outer, weights))
    return op.T.square_mul(weights) if op.sparse else op.column_squares * float(weights.mean())


def _used_rows(middle: Derivative) -> Vec:
    used: Vec = middle.diagonal != 0
    for item in middle.rank_ones:
        used[item.where] |= (item.vectors != 0) & item.grouping.spread(item.factors != 0)
    for part in middle.implicit:
        used[part.where] = True
    return used


def _within(index: Vec, span: slice) -> tuple[slice, Vec | None]:
    """Where the entries of a rising index lie in a span, and their places in it unless they fill it."""
    at = slice(*np.searchsorted(index, [span.start, span.stop]).tolist())
    return at, None if width(at) == width(span) else index[at] - span.start


def _dense(matrix: Mat) -> Vec:
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix)


def _is_dense(op: Operator) -> bool:
    return FILLED * op.stored > op.rows * op.cols


def _parts_within(parts: Sequence[Placed], rows: Vec, cols: Vec) -> list[tuple[slice, slice, Mat]]:
    found = []
    for row_span, col_span, op in parts:
        (i, own_rows), (j, own_cols) = _within(rows, row_span), _within(cols, col_span)
        if width(i) and width(j):
            found.append((i, j, _submatrix(op, own_rows, own_cols)))
    return found


def _submatrix(op: Operator, rows: Vec | None, cols: Vec | None) -> Mat:
    """A large dense matrix within a map is cut down before anything is multiplied out."""
    if isinstance(op, maps.Composition) and isinstance(pick := op.outer, maps.Selection):
        pick = pick if rows is None else pick.of_rows(rows)
        inner = _submatrix(op.inner, None if rows is None and pick.is_diagonal else pick.index, cols)
        return pick.weights * inner if pick.is_uniform else Operator(inner).scaled_rows(pick.weights)
    if _is_dense(op) and op.stored > MOST_COPIED and isinstance(op, maps.Composition):
        inner = _submatrix(op.inner, None, cols)
        read = np.flatnonzero(abs(inner).sum(axis=1))
        return _submatrix(op.outer, rows, read) @ _dense(inner[read])
    if _is_dense(op) and op.stored > MOST_COPIED and isinstance(op, maps.BlockSum):
        rows, cols = (np.arange(size) if at is None else at for at, size in ((rows, op.rows), (cols, op.cols)))
        if (np.diff(rows) > 0).all():
            return assembled((rows.size, cols.size), _parts_within(op.parts, rows, cols))
    matrix = maps.matrix_of(op)
    matrix = sp.csr_array(matrix) if sp.issparse(matrix) and matrix.format != "csr" else matrix
    matrix = matrix if rows is None else matrix[rows]
    if sp.issparse(matrix):
        charge(cost.sparse_assembly(matrix.nnz / 4))
    return matrix if cols is None else matrix[:, cols]


def _add_gram(out: Vec, matrix: Mat, weights: Vec) -> None:
    if (negative := weights.max() <= 0) or weights.any():
        gram = _dense(Operator(matrix).gram(-weights if negative else weights))
        (np.subtract if negative else np.add)(out, gram, out=out)


def _add_product(out: Vec, jacobian: BlockMatrix, middle: Derivative, free: Vec) -> None:
    rows = np.flatnonzero(_used_rows(middle))
    if not (parts := _parts_within(jacobian.parts, rows, free)):
        return
    first, stop = min(j.start for _, j, _ in parts), max(j.stop for _, j, _ in parts)
    parts = [(i, slice(j.start - first, j.stop - first), block) for i, j, block in parts]
    matrix, out = assembled((rows.size, stop - first), parts), out[first:stop, first:stop]
    if (weights := middle.diagonal[rows]).any():
        _add_gram(out, matrix, weights)
    places = np.full(jacobian.rows, -1)
    places[rows] = np.arange(rows.size)
    for item in middle.rank_ones:
        _add_gram(out, _images(item, places[item.where], matrix), item.factors[item.factors != 0])
    for part in middle.implicit:
        columns = _dense(matrix[places[part.where]]).T
        touched = np.flatnonzero(columns.any(axis=1))
        if touched.size:
            columns = np.ascontiguousarray(columns[touched])
            charge(touched.size * part.cost + cost.matrix_product(touched.size, columns.shape[1], touched.size))
            out[np.ix_(touched, touched)] += part.mul(columns) @ columns.T


def _images(item: RankOnes, places: Vec, matrix: Mat) -> Mat:
    """vᵀJ for each group that has a factor. `places` are the rows of the matrix, and are negative where v is 0."""
    active = item.factors != 0
    places, vectors = item.grouping.rows(places)[active], item.grouping.rows(item.vectors)[active]
    if len(places) == 1:
        return (np.bincount(np.maximum(places[0], 0), vectors[0], matrix.shape[0]) @ matrix)[None, :]
    starts = np.arange(0, places.size + 1, item.grouping.size)
    return (
        sp.csr_array((vectors.ravel(), np.maximum(places, 0).ravel(), starts), (len(places), matrix.shape[0])) @ matrix
    )
