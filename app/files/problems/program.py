"""A linear or quadratic program, as its file states it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from saddled.app.files.errors import FileError
from saddled.app.files.selection import listed

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Program:
    """Optimise cost·z + zᵀ hessian z / 2 + constant, with the bounds on z and on matrix·z."""

    name: str
    maximize: bool
    columns: list[str]
    rows: list[str]
    cost: Vector
    constant: float
    hessian: sp.csr_array
    matrix: sp.csr_array
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    warnings: list[str]


def refuse_integers(columns: Sequence[str]) -> None:
    if columns:
        raise FileError(f"integer and semi-continuous columns are not solved, and the file has {listed(columns)}")
