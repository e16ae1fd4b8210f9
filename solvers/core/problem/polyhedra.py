"""The rows of a polyhedral domain. Those with one entry are really bounds, and some say nothing."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.linalg.compressed import by_rows, of_rows
from saddled.solvers.numerics.linalg.operator import Operator, best_form

UNBOUNDED = 1e20
"""A bound this far out is the usual way to write infinity, and is read as that."""

Labels = tuple[tuple[str, int], ...]
"""For each run of rows, its pointer into the request and its length."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Where each row of one matrix went, so that its multiplier can be found again."""

    labels: Labels
    equal: bool
    support: SupportTerm | None
    kept: Vec
    """The rows that are the support term's."""
    single: Vec
    """The rows that became bounds."""
    columns: Vec
    """The coordinate of each of those, its coefficient, and the bound."""
    entries: Vec
    bounds: Vec

    @property
    def count(self) -> int:
        return sum(count for _, count in self.labels)

    def name(self, row: int) -> str:
        """As a pointer."""
        for pointer, count in self.labels:
            if row < count:
                return f"{pointer}/{row}"
            row -= count
        raise IndexError(row)


def read_rows(matrix: Mat, limits: Vec, span: slice, labels: Labels, *, equal: bool, lower: Vec, upper: Vec) -> Rows:
    """Rows with one entry tighten `lower` and `upper`, the block's bounds. The others make a support term."""
    rows = matrix
    if sp.issparse(matrix) and not (rows := by_rows(matrix)).data.all():
        (rows := sp.csr_array(matrix, copy=True)).eliminate_zeros()
    counts = np.diff(rows.indptr) if sp.issparse(rows) else np.count_nonzero(rows, axis=1)
    idle = (counts == 0) & (limits == 0) if equal else ((counts == 0) & (limits >= 0)) | _endless(rows, limits)
    single = np.flatnonzero((counts == 1) & ~idle)
    if sp.issparse(rows):
        column, entry = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
    else:
        column, entry = rows[single].nonzero()[1], rows[single].sum(axis=1)
    bound = limits[single] / entry
    np.minimum.at(upper, column[equal | (entry > 0)], bound[equal | (entry > 0)])
    np.maximum.at(lower, column[equal | (entry < 0)], bound[equal | (entry < 0)])
    kept, support = np.flatnonzero(mask := (counts != 1) & ~idle), None
    if kept.size:
        op = Operator(
            matrix if kept.size == limits.size else best_form(of_rows(rows, mask) if sp.issparse(rows) else rows[kept])
        )
        name = f"the polyhedron's {'equations' if equal else 'inequalities'}"
        support = SupportTerm(name, span, op, -limits[kept], "box", -np.inf if equal else 0.0, np.inf)
    return Rows(labels, equal, support, kept, single, column + span.start, entry, bound)


def _endless(rows: Mat, limits: Vec) -> Vec:
    """The inequalities whose right side stands for infinity."""
    endless: Vec = limits >= UNBOUNDED
    return endless & (limits >= UNBOUNDED * 1e-8 * abs(rows).sum(axis=1)) if endless.any() else endless
