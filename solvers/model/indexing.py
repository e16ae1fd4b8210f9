"""Indices that are formulas: `x[chosen]`, `X[edges[:, 0], edges[:, 1]]`, `x[:k]`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.items import TINY_DATUM, Item
from saddled.solvers.model.shapes import Shape
from saddled.solvers.spec.place import Misuse
from saddled.solvers.spec.syntax import Subscript

LARGEST_INDEX = 2.0**53


def whole_numbers(item: Item) -> Any:
    """An integer or an array of them. While only shapes are worked out, zeros stand for a large array."""
    if not item.is_constant:
        raise Misuse("an index must be constant")
    if item.value is None:
        if not item.shape:
            raise Misuse(f"a single index must be written out, or computed from data of at most {TINY_DATUM} entries")
        return np.broadcast_to(0, item.shape)
    values = item.value.array
    if (wrong := (values != np.rint(values)) | (np.abs(values) > LARGEST_INDEX)).any():
        raise Misuse(f"an index must be a whole number, and this has {values[wrong].flat[0]:g}")
    return values.astype(np.int64) if item.shape else int(values)


def looks_like_a_mask(shape: Shape, subscript: Subscript) -> bool:
    """Booleans are read as numbers, so a mask would pick the first two entries over and over."""
    return any(
        isinstance(index, np.ndarray) and index.shape in (shape, (side,)) and side > 2 and np.isin(index, (0, 1)).all()
        for index, side in zip((index for index in subscript if index is not None), shape, strict=False)
    )


def keeps_sparse(subscript: Subscript) -> bool:
    """Whether it picks whole rows or columns of a matrix, if it has an array at all."""
    arrays = [index for index in subscript if isinstance(index, np.ndarray)]
    slices = sum(isinstance(index, slice) for index in subscript)
    return not arrays or (arrays[0].ndim == 1 and slices == len(subscript) - 1)


def picked(x: Affine, subscript: Subscript) -> Affine:
    if not any(isinstance(index, np.ndarray) for index in subscript):
        return x[subscript]
    if x.is_sparse and keeps_sparse(subscript):
        return Affine.of(sp.csr_array(x.constant[(*subscript, slice(None))[:2]]))
    return x.rearranged(lambda entries: entries[subscript])
