"""The types that a kernel's arguments may have, and how they cross into machine code."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias, get_type_hints

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import Mat, Vec

Floats: TypeAlias = Annotated[Vec, "float64"]
Ints: TypeAlias = Annotated[Vec, "int64"]
Indices: TypeAlias = Annotated[Vec, "uint32"]
"""Unsigned, which spares the test for a negative index on every access."""
Reals: TypeAlias = Annotated[Vec, "real"]
"""In single or double precision: the kernel is compiled for each, and all its `Reals` agree."""
Real: TypeAlias = Annotated[Any, "real scalar"]


@dataclass(frozen=True)
class Leaf:
    """An array or a number among the arguments, once their named tuples are taken apart."""

    dtype: str
    is_array: bool

    def at(self, precision: str) -> str:
        return precision if self.dtype == "real" else self.dtype


def members(owner: Callable[..., Any]) -> list[Any]:
    """The types of a function's arguments, or of a named tuple's fields."""
    return [hint for name, hint in get_type_hints(owner, include_extras=True).items() if name != "return"]


def is_record(hint: Any) -> bool:
    return isinstance(hint, type) and issubclass(hint, tuple)


def leaves(owner: Callable[..., Any]) -> Iterator[Leaf]:
    for hint in members(owner):
        if is_record(hint):
            yield from leaves(hint)
        elif hint in (int, float):
            yield Leaf(np.dtype(hint).name, is_array=False)
        else:
            dtype, *scalar = hint.__metadata__[0].split()
            yield Leaf(dtype, is_array=not scalar)


def flattened(arguments: tuple[Any, ...]) -> list[Any]:
    return [leaf for item in arguments for leaf in (flattened(item) if isinstance(item, tuple) else (item,))]


def indices(values: Vec) -> Indices:
    """Without a copy where they already have 32 bits."""
    return np.ascontiguousarray(values).view(np.uint32) if values.dtype == np.int32 else values.astype(np.uint32)


class FlatRows(NamedTuple):
    """A matrix by rows: compressed, or dense if `columns` is empty. Row i is values[starts[i]:starts[i + 1]]."""

    starts: Indices
    columns: Indices
    values: Floats


def rows_of(matrix: Mat) -> FlatRows:
    if sp.issparse(matrix):
        a = sp.csr_array(matrix)
        return FlatRows(indices(a.indptr), indices(a.indices), np.ascontiguousarray(a.data, dtype=np.float64))
    starts = indices(np.arange(matrix.shape[0] + 1) * matrix.shape[1])
    return FlatRows(starts, np.empty(0, np.uint32), np.ascontiguousarray(matrix).ravel())
