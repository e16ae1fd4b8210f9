"""Finds features that nearly repeat a combination of the free ones, as dates and coordinates repeat an intercept."""

import numpy as np
import scipy.sparse as sp

from solvers import cost
from solvers.arrays import EPS, Vec, full, norm
from solvers.linalg import accurate
from solvers.linalg.maps import LinearMap
from solvers.linalg.operator import Operator
from solvers.problem.diagonal import operator_of
from solvers.problem.model import Saddle
from solvers.reformulate.substitution import Freedom, Substitution
from solvers.tally import charge
from solvers.terms.smooth import Quadratic

COLLINEAR = 1e-3
"""A column is replaced if no more than this share of it is left after the others, in most of its entries."""
DEPENDENT = 8 * EPS
"""Unless all that is left is the rounding of its digits."""
MOST_COLUMNS = 64
"""Of more columns than this, only the nearly constant ones are compared."""
GLANCE, SAMPLE = 24, 400
"""Rows of each matrix: to find the nearly constant columns, and to compare columns."""
MOST_MATRICES = 100
PASSES = 3
"""Each pass of Gram and Schmidt removes up to 16 digits of what the others explain."""


def features(saddle: Saddle) -> list[tuple[slice, Operator]]:
    """The caller's matrices that multiply x."""
    smooth = [(term.span, term) for term in saddle.x.differentiable] + [(link.cols, link) for link in saddle.links]
    found = [
        (span, operator_of(item)) for span, item in smooth if not isinstance(getattr(item, "term", item), Quadratic)
    ]
    found += [(kink.span, kink.op) for kink in (*saddle.x.kinks, *(item.kink for item in saddle.weighted_kinks))]
    return [(span, op) for span, op in found if op is not None and op.is_data and not isinstance(op, LinearMap)]


def _sample(op: Operator, count: int, columns: Vec | None = None) -> Vec:
    """Rows from all over the matrix."""
    rows = op.matrix if op.rows <= count else op.matrix[np.linspace(0, op.rows - 1, count).astype(np.intp)]
    rows = rows if columns is None else rows[:, columns]
    return np.asarray(rows.toarray() if sp.issparse(rows) else rows)


def _nearly_constant(op: Operator) -> Vec:
    if op.rows < 3 or (op.sparse and op.matrix.format == "csr" and np.diff(op.matrix.indptr).min() < 2):
        return np.zeros(0, dtype=np.intp)
    if op.sparse:
        full_columns = np.flatnonzero(np.bincount(sp.csr_array(op.matrix).indices, minlength=op.cols) == op.rows)
        rows = np.abs(_sample(op, GLANCE, full_columns)) if 1 < full_columns.size <= SAMPLE else np.zeros((1, 0))
    else:
        full_columns, rows = np.arange(op.cols), np.abs(_sample(op, GLANCE))
    top = rows.max(axis=0)
    return full_columns[np.flatnonzero(top - rows.min(axis=0) < 10 * COLLINEAR * top)]


def collinear(saddle: Saddle) -> Substitution | None:
    side = saddle.x
    if side.dim < 2 or not (np.isinf(side.simple.hull[0]) & np.isinf(side.simple.hull[1])).any():
        return None
    if not 0 < len(matrices := features(saddle)) <= MOST_MATRICES:
        return None
    columns = np.arange(side.dim)
    if side.dim > MOST_COLUMNS:
        columns = np.unique(np.concatenate([span.start + _nearly_constant(op) for span, op in matrices]))
    if not 2 <= columns.size <= MOST_COLUMNS:
        return None
    blocks = []
    for span, op in matrices:
        inside = (columns >= span.start) & (columns < span.stop)
        blocks.append(np.zeros((min(op.rows, SAMPLE), columns.size)))
        blocks[-1][:, inside] = _sample(op, SAMPLE, None if inside.sum() == op.cols else columns[inside] - span.start)
    table = np.vstack(blocks)
    if not _is_suspect(table):
        return None
    mixable, ridged = Freedom.of(saddle, "x").mixed[columns], full(side.simple.terms.quad, side.dim)[columns] > 0
    order = np.lexsort((ridged, ~mixable))
    mixing = {}
    for j, combination in _residuals(table[:, order], mixable[order]).items():
        mixing[int(columns[order[j]])] = np.zeros(side.dim)
        mixing[int(columns[order[j]])][columns[order]] = combination
    return Substitution(np.zeros(side.dim), np.ones(side.dim), mixing) if mixing else None


def _is_suspect(table: Vec) -> bool:
    """Whether some column is near the span of the others."""
    table = table[:, table.any(axis=0)]
    if min(table.shape) < 2:
        return False
    charge(cost.matrix_product(table.shape[1], *table.shape))
    table = table / np.abs(table).max(axis=0)
    gram = table.T @ table
    try:
        return bool((np.linalg.cholesky(gram).diagonal() ** 2 < COLLINEAR**2 * gram.diagonal()).any())
    except np.linalg.LinAlgError:
        return True


def _residuals(table: Vec, mixable: Vec) -> dict[int, Vec]:
    """For each collinear column, the combination of columns that leaves what the earlier mixable ones do not span."""
    rows, size = table.shape
    basis, combinations, found = np.zeros((rows, 0)), np.zeros((size, 0)), {}
    for j in np.flatnonzero(table.any(axis=0)):
        combination, column = np.eye(size)[j], table[:, j]
        for _ in range(PASSES):
            combination = combination - combinations @ (basis.T @ column)
            column = table @ combination
            if norm(column) > COLLINEAR * norm(table[:, j]):
                break
            column = accurate.affine(table, combination)
        if norm(column) <= DEPENDENT * norm(np.abs(table) @ np.abs(combination)):
            continue
        filled = table[:, j] != 0
        if (
            np.mean(np.abs(column[filled]) < COLLINEAR * np.abs(table[filled, j])) > 0.5
            and filled.sum() > basis.shape[1]
        ):
            found[int(j)] = combination
        if mixable[j]:
            basis = np.column_stack([basis, column / norm(column)])
            combinations = np.column_stack([combinations, combination / norm(column)])
    return found
