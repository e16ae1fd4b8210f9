"""Vectors and matrices of a request. They are read from JSON lists or NumPy and SciPy objects, and held as arrays.

`model_dump()` returns the arrays themselves and validation takes them back without a copy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from saddled.solvers.spec.base import LARGEST, Size, Spec


@dataclass(frozen=True)
class Numbers:
    """Validates a JSON list strictly and holds it as an array. A lone number becomes an array of rank 0."""

    rank: int = 1
    integers: bool = False
    missing: float | None = None
    """What `null` stands for, where it is allowed."""
    limit: float = LARGEST

    def __get_pydantic_core_schema__(self, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        schema: CoreSchema = (
            core_schema.int_schema(strict=True, ge=0, le=2**31 - 1)
            if self.integers
            else core_schema.float_schema(strict=True, allow_inf_nan=False)
        )
        if self.missing is not None:
            schema = core_schema.nullable_schema(schema)
        for _ in range(self.rank):
            schema = core_schema.list_schema(schema, fail_fast=True)
        dump = core_schema.plain_serializer_function_ser_schema(self._dump, info_arg=True)
        return core_schema.no_info_wrap_validator_function(self._read, schema, serialization=dump)

    def _read(self, value: Any, as_lists: Callable[[Any], Any]) -> NDArray[Any]:
        if isinstance(value, np.ndarray | np.generic):
            return self._checked(np.asarray(value))
        if self.rank == 1 and not self.integers and type(value) in (int, float):
            return self._checked(np.array(as_lists([value])[0]))
        if self.rank == 1 and not self.integers and not isinstance(value, list | tuple):
            raise ValueError("should be a list of numbers, or one number for every entry")
        items = as_lists(value)
        if self.rank == 2:
            if not items or not items[0]:
                raise ValueError("a matrix needs at least one row and one column")
            for i, row in enumerate(items):
                if len(row) != len(items[0]):
                    raise ValueError(f"row {i} has {len(row)} entries, but row 0 has {len(items[0])}")
        array = np.array(items, dtype=np.int32 if self.integers else np.float64)
        if self.missing is not None:
            array[np.isnan(array)] = self.missing
        return self._checked(array)

    def _checked(self, array: NDArray[Any]) -> NDArray[Any]:
        if array.dtype.kind not in ("iu" if self.integers else "iuf"):
            raise ValueError(f"wanted {'integers' if self.integers else 'real numbers'}, got {array.dtype}")
        if array.ndim != self.rank and (array.ndim or self.rank == 2 or self.integers):
            raise ValueError(f"wanted an array of rank {self.rank}, got rank {array.ndim}")
        if self.integers:
            if array.size and array.min() < 0:
                raise ValueError("indices cannot be negative")
            return array
        array = array.astype(np.float64, copy=False)
        seen = array if self.missing is None else array[array != self.missing]
        if seen.size and not -self.limit <= seen.min() <= seen.max() <= self.limit:
            index = np.unravel_index((~(abs(array) <= self.limit) & (array != self.missing)).argmax(), array.shape)
            place = f"; the entry {list(map(int, index))} is {array[index]:g}" if index else ""
            raise ValueError(f"numbers must be finite and at most {self.limit:g} in size{place}")
        return array

    def _dump(self, array: NDArray[Any], info: core_schema.SerializationInfo) -> Any:
        if not info.mode_is_json():
            return array
        if self.missing is None:
            return array.tolist()
        return np.where(np.isinf(array), np.array(None), array).tolist()


_ANY_FINITE = float(np.finfo(np.float64).max)

Vector = Annotated[NDArray[np.float64], Numbers()]
Point = Annotated[NDArray[np.float64], Numbers(limit=_ANY_FINITE)]
LowerBounds = Annotated[NDArray[np.float64], Numbers(missing=-np.inf, limit=_ANY_FINITE)]
UpperBounds = Annotated[NDArray[np.float64], Numbers(missing=np.inf, limit=_ANY_FINITE)]
Indices = Annotated[NDArray[np.integer[Any]], Numbers(integers=True)]
Shape = Annotated[list[Size], Field(min_length=2, max_length=2)]


class DenseMatrix(Spec):
    """Every entry, row by row. A bare list of rows is accepted in place of this object."""

    format: Literal["dense"]
    values: Annotated[NDArray[np.float64], Numbers(rank=2)]
    """The rows, all of one length."""


class CooMatrix(Spec):
    """A sparse matrix as triplets. Entries at the same place add up."""

    format: Literal["coo"]
    shape: Shape
    """The numbers of rows and of columns."""
    rows: Indices
    """The row of each entry, from 0."""
    cols: Indices
    """The column of each entry, from 0."""
    values: Vector
    """The entries."""


class CsrMatrix(Spec):
    """A sparse matrix in compressed rows."""

    format: Literal["csr"]
    shape: Shape
    """The numbers of rows and of columns."""
    indptr: Indices
    """Row i holds the entries from indptr[i] up to indptr[i + 1]."""
    indices: Indices
    """The column of each entry, from 0."""
    values: Vector
    """The entries."""


class UploadedMatrix(Spec):
    """A matrix that was sent as a file."""

    format: Literal["upload"]
    id: Annotated[str, Field(strict=True, min_length=1, max_length=128)]
    """The id that the upload was answered with."""


def _long_form(value: Any) -> Any:
    if isinstance(value, list | np.ndarray):
        return {"format": "dense", "values": value}
    if sp.issparse(value):
        csr = value.tocsr()
        parts = {"indptr": csr.indptr, "indices": csr.indices, "values": csr.data}
        return {"format": "csr", "shape": list(csr.shape), **parts}
    if not isinstance(value, dict | Spec):
        raise ValueError("a matrix is a list of rows, or an object whose 'format' is dense, coo, csr or upload")
    return value


AnyMatrix = DenseMatrix | CooMatrix | CsrMatrix | UploadedMatrix
Matrix = Annotated[AnyMatrix, Field(discriminator="format"), BeforeValidator(_long_form)]
