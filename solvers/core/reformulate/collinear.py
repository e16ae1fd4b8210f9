"""Finds features that nearly repeat a combination of the free ones, as dates and coordinates repeat an intercept."""

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.reformulate.substitution import Freedom, Substitution
from saddled.solvers.core.terms.smooth import Quadratic
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import EPS, Vec, full, largest, norm
from saddled.solvers.numerics.linalg import accurate
from saddled.solvers.numerics.linalg.maps import LinearMap
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.work import charge

COLLINEAR = 1e-3
"""A column is replaced if no more than this share of it is left after the others."""
MOST_ENTRIES = 0.5
"""Rows of constraints have scales of their own. There this share of the entries must shrink."""
DEPENDENT = 8 * EPS
"""Unless all that is left is the rounding of its digits."""
STIFF = 1e8
"""A ridge cures collinearity, and proves a gap, unless the squares of the entries are this many times its weight."""
MOST_COLUMNS = 64
"""Of more columns than this, only the nearly constant ones are compared."""
GLANCE, SAMPLE = 24, 400
"""Rows of each matrix: to find the nearly constant columns, and to compare columns."""
MOST_MATRICES = 100
PASSES = 3
"""Each pass of Gram and Schmidt removes up to 16 digits of what the others explain."""


def features(saddle: Saddle) -> list[tuple[slice, Operator]]:
    """The caller's matrices that multiply x."""
    smooth = [(term.span, term) for term in saddle.x.differentiable] + [
        (coupling.cols, coupling) for coupling in saddle.couplings
    ]
    found = [(span, item.operator) for span, item in smooth if not isinstance(getattr(item, "term", item), Quadratic)]
    found += [
        (support.span, support.op)
        for support in (*saddle.x.supports, *(item.support for item in saddle.weighted_supports))
    ]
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
        rows = np.abs(_sample(op, GLANCE, full_columns)) if 0 < full_columns.size <= SAMPLE else np.zeros((1, 0))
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
    mixing = _among(saddle, matrices, columns) if 2 <= columns.size <= MOST_COLUMNS else {}
    if not mixing:
        return None
    units = np.ones(side.dim)
    scalable = Freedom.of(saddle).scaled
    for j in (j for j in mixing if scalable[j]):  # what is left of the column is brought to the size of an intercept
        size = max(largest(accurate.affine(_sample(op, GLANCE), mixing[j][span])) for span, op in matrices)
        units[j] = 2.0 ** -np.frexp(size)[1]
        mixing[j] = mixing[j] * units[j]
    return Substitution(units, mixing)


def _among(saddle: Saddle, matrices: list[tuple[slice, Operator]], columns: Vec) -> dict[int, Vec]:
    side, blocks = saddle.x, []
    for span, op in matrices:
        inside = (columns >= span.start) & (columns < span.stop)
        blocks.append(np.zeros((min(op.rows, SAMPLE), columns.size)))
        blocks[-1][:, inside] = _sample(op, SAMPLE, None if inside.sum() == op.cols else columns[inside] - span.start)
    table = np.vstack(blocks)
    if not _is_suspect(table):
        return {}
    ridge = full(side.simple.terms.quad, side.dim)[columns]
    mixable, ridged = Freedom.of(saddle).mixed[columns] & (largest(table) ** 2 > STIFF * ridge), ridge > 0
    has_rows = any(support.is_constraint for support in side.supports) or not saddle.y.simple.coercive
    order = np.lexsort((np.abs(table).max(axis=0), ridged, ~mixable))
    mixing = {}
    for j, combination in _residuals(table[:, order], mixable[order], MOST_ENTRIES * has_rows).items():
        mixing[int(columns[order[j]])] = np.zeros(side.dim)
        mixing[int(columns[order[j]])][columns[order]] = combination
    return mixing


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


def _residuals(table: Vec, mixable: Vec, share: float) -> dict[int, Vec]:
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
            np.mean(np.abs(column[filled]) < COLLINEAR * np.abs(table[filled, j])) > share
            and filled.sum() > basis.shape[1]
        ):
            found[int(j)] = combination
        if mixable[j]:
            basis = np.column_stack([basis, column / norm(column)])
            combinations = np.column_stack([combinations, combination / norm(column)])
    return found
