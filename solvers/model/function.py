"""All that is known of one primitive function, and the cones in which it writes its graph."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import Any, Literal, Protocol

import numpy as np

from saddled.solvers.model.expressions import Affine, Operand
from saddled.solvers.model.shapes import Shape
from saddled.solvers.numerics.arrays import TINY, Vec


class Slope(Enum):
    """How a function follows one of its arguments."""

    UP = "increasing"
    DOWN = "decreasing"
    EVEN = "increasing in the absolute value"
    NONE = "not monotone"


class Cones(Protocol):
    """A conic set that is being written. Vectors have an entry, and matrices a row, for each cone."""

    def new(self, shape: Shape, *, symmetric: bool = False) -> Affine:
        """A further variable."""

    def zero(self, x: Affine) -> None: ...

    def nonnegative(self, x: Affine) -> None: ...

    def second_order(self, t: Affine, w: Affine) -> None:
        """‖w‖ ≤ t."""

    def rotated(self, u: Operand, v: Operand, w: Affine) -> None:
        """‖w‖² ≤ uv, with u and v at least 0."""

    def exponential(self, x: Operand, y: Operand, z: Operand) -> None:
        """y exp(x / y) ≤ z, with y at least 0."""

    def power(self, u: Operand, v: Operand, w: Operand, share: float) -> None:
        """|w| ≤ u^share v^(1 − share), with u and v at least 0."""

    def semidefinite(self, matrix: Affine) -> None:
        """Of the symmetric part."""


@dataclass(frozen=True, eq=False)
class Function:
    name: str
    curvature: int | None
    """1 for convex, -1 for concave, 0 for affine, and None for none of them."""
    slopes: tuple[Slope, ...]
    """For each argument. The last stands for any further ones."""
    value: Callable[..., Any]
    """Of arrays in the layout, and the parameters by name."""
    graph: Callable[..., None] | None
    """(cones, t, *args, **params) writes that t is at least the value, or at most if the function is concave."""
    layout: Literal["entrywise", "grouped", "whole"] = "entrywise"
    """Arguments come as vectors of equal length, as a matrix with a row for each output, or as they were given."""
    _: KW_ONLY
    floor: float = -np.inf
    """No value is lower."""
    nonnegative: tuple[int, ...] = ()
    """The arguments that the domain keeps at or above 0."""
    semidefinite: int | None = None
    """The argument that the domain keeps semidefinite."""
    terms: Callable[..., Any] | None = None
    """Like `value`: the size of the terms that it sums, if they can cancel and its cones hold a rounded factor."""
    as_products: Callable[..., Affine] | None = None
    """For a saddle function: (site, *args) gives an expression with products and new variables of the first argument's
    player, whose minimum over these variables is the function."""
    summed: "Function | None" = None
    """For a saddle function that acts entry by entry: the one that is the sum of its entries."""

    def slope(self, argument: int) -> Slope:
        return self.slopes[min(argument, len(self.slopes) - 1)]

    def inside(self, args: list[Vec]) -> list[Vec]:
        """The nearest arguments at which the formulas are finite. Whether they had to move is for others to judge."""
        return [np.maximum(arg, TINY) if i in self.nonnegative else arg for i, arg in enumerate(args)]
