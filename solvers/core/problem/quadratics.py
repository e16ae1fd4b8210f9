"""Sums of quadratic terms: one that is indefinite alone can be convex together with the others."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.terms.smooth import Quadratic, Smooth
from saddled.solvers.numerics.arrays import EPS, Mat, Vec
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.operator import smallest_form


def placed(block: Mat, rows: slice, cols: slice, shape: tuple[int, int]) -> Mat:
    """A sparse matrix of the given shape that holds `block` on these rows and columns."""
    coo = sp.coo_array(block)
    return sp.csr_array((coo.data, (coo.row + rows.start, coo.col + cols.start)), shape=shape)


def convex_sum(terms: Sequence[Smooth], dim: int) -> tuple[Quadratic, Vec, float] | None:
    """The sum of quadratic terms as one form, a linear term and a constant, if that form is convex."""
    origin, hessian, linear = np.zeros(dim), Hessian.zero(dim), np.zeros(dim)
    for term in terms:
        term.add_hessian(origin, hessian)
        linear[term.span] += term.gradient(origin)
    matrix, sizes = sp.csr_array(sp.diags_array(hessian.diagonal)), np.abs(hessian.diagonal)
    for span, block in hessian.blocks:
        matrix = matrix + placed(block, span, span, (dim, dim))
        sizes[span] += abs(block).sum(axis=1)
    matrix = smallest_form(matrix)
    merged = Quadratic(slice(0, dim), 1.0, matrix, 0.0, rounding=len(terms) * EPS * sizes)
    return (merged, linear, sum(term.value(origin) for term in terms)) if merged.convex else None
