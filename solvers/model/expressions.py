"""Expressions as affine maps of nodes. Every matrix is flattened by rows, and no map needs a matrix of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from math import prod
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model import shapes
from saddled.solvers.model.shapes import Shape
from saddled.solvers.numerics.arrays import EPS, Mat, Spread, Vec, full, is_zero, part
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.spec.limits import require_size
from saddled.solvers.spec.place import Place


@dataclass(frozen=True, eq=False)
class Owner:
    """The minimiser, the maximiser, or the locals of one extremum."""

    title: str


class Node:
    """A variable, the outputs of an atom, or a product of two players' expressions."""

    curvature: int | None = 0
    """1 for convex, -1 for concave, 0 for affine, and None for none of them."""
    _serials = count()

    def __init__(self, shape: Shape, players: frozenset[Owner], place: Place) -> None:
        self.shape, self.size, self.players, self.place = shape, prod(shape), players, place
        self.serial = next(self._serials)
        """A node comes after all that it depends on."""

    @property
    def expression(self) -> "Affine":
        return Affine(self.shape, {self: maps.identity(self.size)})


class VariableNode(Node):
    def __init__(
        self, name: str, shape: Shape, player: Owner, place: Place, symmetric: bool = False, start: Vec | None = None
    ) -> None:
        super().__init__(shape, frozenset([player]), place)
        self.name, self.symmetric, self.start = name, symmetric, start
        self.semidefinite = False
        self.lower: Spread = -np.inf
        """Flat bounds that the constraints imply. They stay among the constraints."""
        self.upper: Spread = np.inf

    def initial(self) -> Vec:
        """The start, or 0, moved within the bounds."""
        start = np.zeros(self.shape) + (0.0 if self.start is None else self.start)
        start = (start + start.T) / 2 if self.symmetric else start
        return np.asarray(np.clip(np.ravel(start), self.lower, self.upper).reshape(self.shape))


Operand: TypeAlias = "Affine | float | Vec"


class Affine:
    """Σ terms[node] · node + constant. The operators broadcast as in NumPy, and `*` needs a constant factor."""

    __array_ufunc__ = None  # so that an array on the left hands over to the methods here

    def __init__(self, shape: Shape, terms: dict[Node, Operator], constant: Any = 0.0) -> None:
        self.shape, self.size, self.terms = shape, prod(shape), terms
        self.constant = constant
        """One float for every entry, or an array of this shape, which may be sparse if there are no terms."""

    @classmethod
    def of(cls, value: "Operand | Mat") -> "Affine":
        if isinstance(value, Affine):
            return value
        if sp.issparse(value) and value.ndim < 2:  # type: ignore[union-attr]
            value = value.toarray()  # type: ignore[union-attr]
        shape = getattr(value, "shape", ())
        return Affine(shape, {}, value if shape else float(value))

    @property
    def is_constant(self) -> bool:
        return not self.terms

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.constant, float | np.ndarray)

    @property
    def is_affine(self) -> bool:
        return all(node.curvature == 0 for node in self.terms)

    @cached_property
    def players(self) -> frozenset[Owner]:
        return frozenset().union(*(node.players for node in self.terms))

    @property
    def array(self) -> Vec:
        """The constant part, dense and in this shape."""
        if self.is_sparse:
            require_size(self.size)
            return np.asarray(self.constant.toarray())
        return self.constant if isinstance(self.constant, np.ndarray) else np.full(self.shape, self.constant)

    @property
    def matrix(self) -> Mat:
        """The constant part in this shape, sparse if it was given so."""
        return self.constant if self.is_sparse else self.array

    @cached_property
    def offset(self) -> Spread:
        """The constant part, flat."""
        return self.constant if isinstance(self.constant, float) else self.array.ravel()

    def coefficients(self) -> dict[Node, Vec]:
        """Of an expression with one entry."""
        one = np.ones(1)
        return {node: op.rmul(one) for node, op in self.terms.items()}

    def mapped(self, op: Operator, shape: Shape) -> "Affine":
        """The image under a linear map of the flattened entries."""
        terms = {node: maps.compose(op, inner) for node, inner in self.terms.items()}
        if is_zero(self.offset):
            return Affine(shape, terms)
        return Affine(shape, terms, _held(op.mul(full(self.offset, self.size)).reshape(shape)))

    def rearranged(self, move: Callable[[Vec], Vec]) -> "Affine":
        """What `move` makes of the entries. It may pick, repeat and reorder them."""
        if self.is_constant:
            return Affine.of(move(self.array))
        index = np.asarray(move(_positions(self.size).reshape(self.shape)))
        pick = maps.take(index, self.size)
        terms = {node: maps.compose(pick, inner) for node, inner in self.terms.items()}
        return Affine(
            index.shape, terms, self.constant if isinstance(self.constant, float) else _held(move(self.array))
        )

    def reshaped(self, shape: Shape) -> "Affine":
        """By rows."""
        if shape == self.shape:
            return self
        return Affine(
            shape, self.terms, self.constant if isinstance(self.constant, float) else _held(self.array.reshape(shape))
        )

    @property
    def flat(self) -> "Affine":
        return self.reshaped((self.size,))

    def broadcast(self, shape: Shape) -> "Affine":
        if prod(shape) == self.size:
            return self.reshaped(shape)
        if self.is_constant and isinstance(self.constant, float):
            return Affine(shape, {}, self.constant)
        return self.rearranged(lambda entries: np.broadcast_to(entries, shape))

    def __getitem__(self, subscript: Any) -> "Affine":
        if self.is_sparse and isinstance(subscript, tuple) and None not in subscript:
            block = self.constant[tuple(slice(i, i + 1 or None) if isinstance(i, int) else i for i in subscript)]
            return Affine.of(block).reshaped(shapes.indexed(self.shape, subscript))
        if self.terms and (first := _position(subscript, self.shape)) is not None:
            pick = maps.Selection(maps.Window.run(first, 1), self.size)
            terms = {node: maps.compose(pick, inner) for node, inner in self.terms.items()}
            return Affine((), terms, float(part(self.offset, first)))
        return self.rearranged(lambda entries: entries[subscript])

    @property
    def T(self) -> "Affine":
        if len(self.shape) < 2:
            return self
        return Affine.of(sp.csr_array(self.constant.T)) if self.is_sparse else self.rearranged(np.transpose)

    def sum(self, axis: int | None = None) -> "Affine":
        if self.is_constant:
            return Affine.of(self.matrix.sum(axis=axis))
        shape = shapes.reduced(self.shape, axis)
        return self.reshaped(shape) if prod(shape) == self.size else self.mapped(maps.axis_sum(self.shape, axis), shape)

    def scaled(self, factor: float) -> "Affine":
        if factor == 1:
            return self
        terms = {node: maps.scale(factor, op) for node, op in self.terms.items()}
        return Affine(self.shape, terms, self.constant * factor)

    def __mul__(self, other: Operand) -> "Affine":
        subject, factor = self, Affine.of(other)
        if not factor.is_constant or (subject.is_constant and (factor.is_sparse or not subject.shape)):
            subject, factor = factor, subject
        assert factor.is_constant
        shape = shapes.broadcast(subject.shape, factor.shape)
        if isinstance(factor.constant, float):
            return subject.broadcast(shape).scaled(factor.constant)
        if subject.is_sparse:
            return Affine.of(sp.csr_array(subject.constant.multiply(factor.constant)))
        if subject.is_constant:
            return Affine.of(subject.constant * factor.array)
        return subject.broadcast(shape).mapped(maps.diagonal(factor.broadcast(shape).offset, prod(shape)), shape)

    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self.scaled(-1.0)

    def __add__(self, other: Operand) -> "Affine":
        return total([self, Affine.of(other)])

    __radd__ = __add__

    def __sub__(self, other: Operand) -> "Affine":
        return total([self, -Affine.of(other)])

    def __rsub__(self, other: Operand) -> "Affine":
        return total([Affine.of(other), -self])


def _held(array: Vec) -> Any:
    return array if np.ndim(array) else float(array)


def _position(subscript: Any, shape: Shape) -> int | None:
    """Among the flat entries, if the subscript names one of them."""
    if not isinstance(subscript, tuple) or len(subscript) != len(shape):
        return None
    found = 0
    for index, side in zip(subscript, shape, strict=True):
        if not isinstance(index, int) or not -side <= index < side:
            return None
        found = found * side + index % side
    return found


_KEPT_POSITIONS = np.arange(2**18)
_KEPT_POSITIONS.flags.writeable = False


def _positions(size: int) -> Vec:
    return _KEPT_POSITIONS[:size] if size <= _KEPT_POSITIONS.size else np.arange(size)


def total(parts: Sequence[Affine]) -> Affine:
    """The sum, in time linear in the number of parts."""
    shape = shapes.broadcast(*(each.shape for each in parts))
    if all(each.is_sparse and each.shape == shape for each in parts):
        return Affine.of(sum((each.constant for each in parts[1:]), parts[0].constant))
    listed: dict[Node, list[Operator]] = {}
    for each in parts:
        if each.terms:
            for node, op in each.broadcast(shape).terms.items():
                listed.setdefault(node, []).append(op)
    terms = {node: ops[0] if len(ops) == 1 else maps.add(ops) for node, ops in listed.items()}
    constants = [each.array if each.is_sparse else each.constant for each in parts]
    constants = [constant for constant in constants if not is_zero(constant)]
    constant = (
        _without_round_off(constants) if len(constants) > 2 else sum(constants[1:], constants[0]) if constants else 0.0
    )
    return Affine(shape, terms, np.broadcast_to(constant, shape) if getattr(constant, "ndim", 0) else float(constant))


def _without_round_off(constants: list[Spread]) -> Spread:
    """The sum, with 0 where all that is left of its terms is their rounding, as in 0.3 - 0.1 - 0.2."""
    found, size = sum(constants), sum(np.abs(constant) for constant in constants)
    return np.where(np.abs(found) < EPS / 2 * size, 0.0, found)
