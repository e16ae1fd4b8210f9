"""What a name or a subexpression stands for while a formula is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.problem.reading import Reader
from saddled.solvers.model import shapes
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.shapes import Shape
from saddled.solvers.numerics.arrays import Mat
from saddled.solvers.spec.arrays import DenseMatrix, UploadedMatrix
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.shapes import matrix_faults
from saddled.solvers.spec.survey import MatrixInfo, describe

TINY_DATUM = 64
"""Constants up to this size are worked out even when only shapes are, since settings may be computed from them."""


@dataclass(frozen=True, slots=True)
class Item:
    shape: Shape
    value: Affine | None
    """None while only shapes are worked out."""
    is_constant: bool
    nonzeros: int | None = None
    """Of a sparse constant."""
    as_matrix: Shape | None = None
    """An upload of one row or one column is a vector, but takes this shape where it meets a matrix."""

    @classmethod
    def of(cls, value: Affine) -> "Item":
        return cls(value.shape, value, value.is_constant, value.constant.nnz if value.is_sparse else None)

    @property
    def stored(self) -> int:
        return prod(self.shape) if self.nonzeros is None else self.nonzeros + max(self.shape)

    @property
    def matrix(self) -> "Item":
        if self.as_matrix is None:
            return self
        return Item(self.as_matrix, self.value and self.value.reshaped(self.as_matrix), self.is_constant)


def beside_matrices(items: Sequence[Item]) -> Sequence[Item]:
    """For an entrywise operation: uploads as matrices, if there is a matrix among the items and they then fit it."""
    if (other := next((item.shape for item in items if len(item.shape) == 2), None)) is None:
        return items
    return [item.matrix if item.as_matrix and shapes.fits(item.as_matrix, other) else item for item in items]


def as_factors(left: Item, right: Item) -> tuple[Item, Item]:
    """For @: uploads as vectors, unless only the matrix fits."""
    options = ((a, b) for a in (left, left.matrix) for b in (right, right.matrix))
    return next(((a, b) for a, b in options if a.shape[-1:] == b.shape[:1]), (left, right))


def data_items(model: Model, uploaded: Mapping[str, MatrixInfo], matrices: Mapping[str, Mat] | None) -> dict[str, Item]:
    """Without `matrices`, only the shapes of all but tiny data."""
    found = {}
    for name, datum in model.data.items():
        if isinstance(datum, np.ndarray):
            known = matrices is not None or datum.size <= TINY_DATUM
            found[name] = Item(datum.shape, Affine.of(datum) if known else None, True)
            continue
        if matrices is None and (faults := matrix_faults(datum, uploaded, f"/model/data/{name}")):
            raise ProblemError(faults)
        info, value = describe(datum, uploaded), None
        if matrices is not None:
            value = Affine.of(datum.values if isinstance(datum, DenseMatrix) else Reader(matrices).matrix(datum))
        if isinstance(datum, UploadedMatrix) and 1 in info.shape:
            found[name] = Item((prod(info.shape),), value and value.flat, True, as_matrix=info.shape)
        else:
            found[name] = Item(info.shape, value, True, info.stored if info.sparse else None)
    return found


def sizes_of(matrices: Mapping[str, Mat]) -> dict[str, MatrixInfo]:
    return {key: MatrixInfo(a.shape, a.size, sp.issparse(a)) for key, a in matrices.items()}
