"""A direct solver for C + Σ BᵀDB, where the B are Jacobians on a tape and the D are metrics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from saddled.solvers.check.balls import Array
from saddled.solvers.check.graph import Node
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.linalg.spectrum import cholesky
from saddled.solvers.numerics.linalg.symmetric import sparse_solver
from saddled.solvers.numerics.work import charge, running_counter
from saddled.solvers.witness.rules import Metric
from saddled.solvers.witness.tape import Tape, TooLarge, scaled_rows, totals, with_axis

Solve = Callable[[Array], Array]
ORTHOGONAL_ORDER, DENSE_ORDER = 300, 3000
"""Up to the first order a QR factorisation, which does not square the condition; up to the second, Cholesky's."""
SPARSE_ORDER = 500
"""Beyond it a few dense rows do not make the whole matrix dense."""
FILLED = 0.1
"""Rows with a greater share of entries are multiplied as dense ones."""
FEW_ROWS = 8
"""Rows that are this many times fewer than the unknowns border the matrix, and so do long ones."""
ROOT_ENTRIES = 2_000_000
"""Up to this size a metric that is far from diagonal enters the factorisation whole."""
FEW_GROUPS, LONG_GROUP = 4, 16
"""The normals of so few groups are left to the conjugate gradients, and those that would fill in sparse rows."""
MOST_PRODUCTS, LONG_ROW = 3e6, 30
"""Where multiplying the rows out would take more than the first, those longer than the second stay as they are."""
SHORT_ROW = 3
"""If the product fills in, only rows of so few entries are multiplied out."""
LEAST_ALLOWED = 0.5
"""Modelled seconds that a factorisation may take, however quick the solve was."""


def affordable() -> float:
    """The modelled seconds that one dear step towards a witness may take: as many as the solve has."""
    return max(LEAST_ALLOWED, running_counter().spent)


@dataclass(frozen=True)
class Term:
    node: Node
    metric: Metric
    weight: Array
    """At least 0."""

    @property
    def diagonal(self) -> Array:
        return np.broadcast_to(self.weight * self.metric.diagonal, self.node.shape)

    def times(self, change: Array) -> Array:
        return self.weight * self.metric.times(change)

    def root(self, jacobian: Array) -> Array:
        """Rows whose squares add up to the term, or to what stands for it."""
        metric, shape = self.metric, self.node.shape
        if metric.root and np.prod(jacobian.shape) <= ROOT_ENTRIES:
            return np.sqrt(np.max(self.weight)) * metric.root(_dense(jacobian))
        rows = scaled_rows(np.sqrt(diagonal := self.diagonal), jacobian)
        v, axis = metric.normals or (np.zeros(()), 0)
        is_grouped = metric.normals is not None and diagonal.size > FEW_GROUPS * shape[axis]
        if is_grouped and (shape[axis] <= LONG_GROUP or not sp.issparse(rows)):
            along = totals(shape, axis, scaled_rows(v := np.broadcast_to(np.nan_to_num(v), shape), rows))
            groups = with_axis(np.arange(along.shape[0]).reshape(shape[:axis] + shape[axis + 1 :]), axis)
            rows = rows - scaled_rows(v, along[np.broadcast_to(groups, shape).ravel()])
        return rows if diagonal.all() else rows[np.flatnonzero(diagonal)]


def factored(
    tape: Tape, slopes: Mapping[Node, Array], terms: Sequence[Term], own: Array, scale: Array, *, orthogonal: bool
) -> Solve | None:
    """For the system between two diagonal matrices of `scale`, with `own` for C. None if that would cost too much."""
    try:
        jacobians = tape.jacobians(slopes)
    except TooLarge:
        return None
    copies = tape.copies()
    if not (used := np.flatnonzero(scale * copies)).size:
        return None
    roots, squares, factors = [], [], (scale * copies)[used]
    for term in terms:
        columns = jacobians[term.node] if used.size == scale.size else jacobians[term.node][:, used]
        columns = sp.csr_array(columns * factors) if sp.issparse(columns) else columns * factors
        if term.metric.matrix is None or (used.size > DENSE_ORDER and not sp.issparse(term.metric.matrix)):
            roots.append(term.root(columns))
        else:
            squares.append(2 * np.max(term.weight) * (columns.T @ (columns.T @ term.metric.matrix).T))
    own, most = (own * scale)[used] * factors, cost.Cost(affordable())
    solve = _orthogonal(roots, own, most) if orthogonal and not squares else None
    if (solve := solve or _normal(roots, squares, own, most)) is None:
        return None

    def whole(residual: Array) -> Array:
        found = np.zeros(residual.size)
        found[used] = solve((copies * residual)[used])
        return tape.symmetrised(copies * found)

    return whole


def _dense(matrix: Array) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def _orthogonal(roots: list[Array], own: Array, most: cost.Cost) -> Solve | None:
    order, rows = own.size, sum(each.shape[0] for each in roots)
    if order > ORTHOGONAL_ORDER or not (price := cost.matrix_product(order, rows + order, order) * 2) < most:
        return None
    charge(price)
    root = np.asfortranarray(np.linalg.qr(np.vstack([np.diag(np.sqrt(own + 1e-28)), *map(_dense, roots)]), "r"))
    return lambda residual: lapack.dpotrs(root, residual)[0]


def _normal(roots: list[Array], squares: list[Array], own: Array, most: cost.Cost) -> Solve | None:
    """The diagonal is about 1. A ridge of the size of its rounding makes the matrix definite."""
    if (order := own.size) <= DENSE_ORDER:
        roots = [_dense(each) if each.size > FILLED * each.shape[0] * order else each for each in roots]
    dense = [each for each in (*roots, *squares) if not sp.issparse(each)]
    if dense and order <= DENSE_ORDER and (order <= SPARSE_ORDER or FEW_ROWS * sum(map(len, dense)) > order):
        if not (price := cost.matrix_product(order, sum(map(len, dense)) + order, order)) < most:
            return None
        charge(price)
        return cholesky(sum(map(_dense, [*(each.T @ each for each in roots), *squares])), own + 1e-13 * order**0.5)
    stacked = sp.vstack([sp.csr_array((0, order)), *map(sp.csr_array, roots)], format="csr")
    products = np.diff(stacked.indptr).astype(np.float64) ** 2
    longest = 10 * order if products.sum() < MOST_PRODUCTS else min(10 * order, LONG_ROW**2)
    few = (products > 1).sum() < order / FEW_ROWS
    for long in (products > (1 if few else longest), products > SHORT_ROW**2):
        short, border = stacked[~long], stacked[long]
        corner = sum(squares, short.T @ short + sp.diags_array(own + (1e-10 if long.any() else 1e-14)))
        system = sp.block_array([[corner, border.T], [border, -sp.eye_array(long.sum())]]) if long.any() else corner
        if (solve := sparse_solver(sp.csr_array(system), most)) is not None:
            return _leading(solve, order, system.shape[0])
    return None


def _leading(solve: Solve, order: int, whole: int) -> Solve:
    return lambda residual: solve(np.append(residual, np.zeros(whole - order)))[:order]
