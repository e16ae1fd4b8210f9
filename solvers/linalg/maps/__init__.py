"""Linear maps that need no matrix. Each serves wherever an `Operator` does. Matrices are flattened by rows.

The constructors are lazy and cheap; `settle` then gives a map the form whose products are fastest.
"""

from solvers.linalg.maps.algebra import add, block_sum, compose, place, scale, stack, stack_at, transposed
from solvers.linalg.maps.base import LinearMap, matrix_of
from solvers.linalg.maps.composite import BlockSum, Composition
from solvers.linalg.maps.convolution import Convolution, convolution
from solvers.linalg.maps.kronecker import Kronecker, axis_sum, difference, sandwich
from solvers.linalg.maps.selection import Selection, Window, diagonal, identity, row, take
from solvers.linalg.maps.settling import as_selection, explicit, settle
from solvers.linalg.maps.stencil import Stencil, StencilPass, fastest

__all__ = [
    "BlockSum",
    "Composition",
    "Convolution",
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
    "explicit",
    "fastest",
    "identity",
    "matrix_of",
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
