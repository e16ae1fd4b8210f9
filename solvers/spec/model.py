"""The `model` form of a request: named variables, named data, and formulas."""

from math import prod
from typing import Annotated, Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)

from saddled.solvers.spec.arrays import AnyMatrix, Matrix, Numbers
from saddled.solvers.spec.base import LARGEST, Size, Spec
from saddled.solvers.spec.constants import Constants

LONGEST_NAME = 100
LONGEST_FORMULA = 1_000_000
"""Characters. A sum of 5,000 terms takes about a tenth of this."""
MOST_NAMES = 100_000
MOST_CONSTRAINTS = 100_000

_MATRIX: TypeAdapter[AnyMatrix] = TypeAdapter(Matrix)


def _name(text: str) -> str:
    if not text.isidentifier() or text == "None":
        raise ValueError("a name is a letter or _, followed by letters, digits or _, and is not None")
    return text


def _sides(shape: object) -> object:
    return [shape] if isinstance(shape, int | float | np.integer) and not isinstance(shape, bool) else shape


def _array_reader(limit: float) -> PlainValidator:
    by_rank: dict[int, TypeAdapter[NDArray[np.float64]]] = {
        rank: TypeAdapter(Annotated[NDArray[np.float64], Numbers(rank=rank, limit=limit)]) for rank in (1, 2)
    }

    def read(value: Any) -> NDArray[np.float64]:
        if not isinstance(value, list | tuple | np.ndarray | np.generic | int | float) or isinstance(value, bool):
            raise ValueError("should be a number, a list of numbers, or a list of rows")
        return by_rank[2 if _has_rows(value) else 1].validate_python(value)

    return PlainValidator(read)


def _has_rows(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and isinstance(value[0], list | tuple)
    return bool(np.ndim(value) > 1)


_STATED = _array_reader(LARGEST)


def _datum(value: Any) -> NDArray[np.float64] | AnyMatrix:
    if sp.issparse(value) and value.ndim == 1:
        value = value.toarray()
    if getattr(value, "dtype", None) == np.bool_:  # a mask
        value = value.astype(np.float64)
    if isinstance(value, dict | Spec) or sp.issparse(value) or _has_rows(value):
        return _MATRIX.validate_python(list(value) if isinstance(value, tuple) else value)
    array: NDArray[np.float64] = _STATED.func(value)  # type: ignore[call-arg]
    if not array.size:
        raise ValueError("a list needs at least one entry")
    return array


def _dump(value: NDArray[np.float64] | AnyMatrix, info: SerializationInfo) -> Any:
    if isinstance(value, Spec):
        return value.model_dump(mode=info.mode)
    return value.tolist() if info.mode_is_json() else value


# Generators of clients mistake unions of a number, a list and a list of lists, so the schema leaves the type open.
_OPEN = WithJsonSchema({})
_DUMP = PlainSerializer(_dump)

Name = Annotated[str, Field(strict=True, max_length=LONGEST_NAME), AfterValidator(_name), WithJsonSchema({})]
Formula = Annotated[str, Field(strict=True, min_length=1, max_length=LONGEST_FORMULA)]
Flag = Annotated[bool, Field(strict=True)]
Datum = Annotated[NDArray[np.float64] | AnyMatrix, PlainValidator(_datum), _DUMP, _OPEN]
Shaped = Annotated[NDArray[np.float64], _array_reader(float(np.finfo(np.float64).max)), _DUMP, _OPEN]
"""An array of rank 0, 1 or 2."""


class ModelVariable(Spec):
    """A named variable. By default it is a free scalar."""

    shape: Annotated[list[Size], Field(max_length=2), BeforeValidator(_sides)] = Field(default_factory=list)
    """[] for a scalar, [n] for a vector, [m, n] for a matrix. The one integer n is taken for [n]."""
    nonneg: Flag = False
    """Whether every entry is at least 0."""
    symmetric: Flag = False
    """Whether the matrix equals its transpose."""
    PSD: Flag = False
    """Whether the matrix is symmetric and positive semidefinite."""
    start: Annotated[NDArray[np.float64], _STATED, _DUMP, _OPEN] | None = None
    """A warm start: a list, a list of rows, or one number for every entry."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (self.symmetric or self.PSD) and (len(self.shape) != 2 or self.shape[0] != self.shape[1]):
            raise ValueError(f"only a square matrix can be symmetric or PSD, and the shape is {self.shape}")
        if self.start is not None and self.start.ndim and list(self.start.shape) != self.shape:
            raise ValueError(f"the start has the shape {list(self.start.shape)}, but the variable {self.shape}")
        return self

    @property
    def size(self) -> int:
        return prod(self.shape)


class Model(Spec):
    """A problem as it is written on paper: the objective is minimised over some variables and maximised over others."""

    minimize: dict[Name, ModelVariable] = Field(default_factory=dict, max_length=MOST_NAMES)
    """The minimising player's variables, by name."""
    maximize: dict[Name, ModelVariable] = Field(default_factory=dict, max_length=MOST_NAMES)
    """The maximising player's variables, by name."""
    local: dict[Name, ModelVariable] = Field(default_factory=dict, max_length=MOST_NAMES)
    """The variables that a saddle_max or a saddle_min ranges over, by name."""
    data: dict[Name, Datum] = Field(default_factory=dict, max_length=MOST_NAMES)
    """Constants by name: each a number, a list, a list of rows, or a Matrix object, sparse and uploaded ones too."""
    objective: Formula
    """A scalar formula, convex in the variables of `minimize` and concave in those of `maximize`."""
    subject_to: list[Formula] = Field(default_factory=list, max_length=MOST_CONSTRAINTS)
    """Constraints, such as "0 <= p <= cap". Each names the variables of one player."""
    constants: Constants | None = None
    """What the caller knows of the problem. Missing ones are computed."""

    @property
    def variables(self) -> dict[str, ModelVariable]:
        return self.minimize | self.maximize | self.local

    @property
    def dims(self) -> tuple[int, int, int]:
        """The numbers of coordinates in `minimize`, `maximize` and `local`."""
        x, y, local = (sum(v.size for v in group.values()) for group in (self.minimize, self.maximize, self.local))
        return x, y, local

    def starts(self) -> dict[str, NDArray[np.float64]]:
        """Each variable's start, or zeros."""
        return {
            name: np.full(v.shape, 0.0 if v.start is None else v.start, np.float64)
            for name, v in self.variables.items()
        }
