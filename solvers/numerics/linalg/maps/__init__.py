"""Linear maps that need no matrix. Each serves wherever an `Operator` does. Matrices are flattened by rows.

The constructors are lazy and cheap; `settle` then gives a map the form whose products are fastest.
"""

from saddled.solvers.numerics.linalg.maps.algebra import (
    add,
    block_sum,
    compose,
    place,
    scale,
    stack,
    stack_at,
    transposed,
)
from saddled.solvers.numerics.linalg.maps.base import LinearMap, matrix_of
from saddled.solvers.numerics.linalg.maps.composite import BlockSum, Composition, entries_of, nonzeros
from saddled.solvers.numerics.linalg.maps.convolution import Convolution, convolution
from saddled.solvers.numerics.linalg.maps.khatri_rao import KhatriRao
from saddled.solvers.numerics.linalg.maps.kronecker import Kronecker, axis_sum, difference, sandwich
from saddled.solvers.numerics.linalg.maps.selection import Selection, Window, diagonal, identity, row, take
from saddled.solvers.numerics.linalg.maps.settling import as_selection, explicit, settle
from saddled.solvers.numerics.linalg.maps.stencil import Stencil, StencilPass, fastest

__all__ = [
    "BlockSum",
    "Composition",
    "Convolution",
    "KhatriRao",
    "Kronecker",
    "LinearMap",
    "Selection",
    "Stencil",
    "StencilPass",
    "Window",
    "add",
    "as_selection",
    "axis_sum",
    "block_sum",
    "compose",
    "convolution",
    "diagonal",
    "difference",
    "entries_of",
    "explicit",
    "fastest",
    "identity",
    "matrix_of",
    "nonzeros",
    "place",
    "row",
    "sandwich",
    "scale",
    "settle",
    "stack",
    "stack_at",
    "take",
    "transposed",
]
