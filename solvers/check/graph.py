"""Values that remember how they were made, so that a weight on a result can be carried back to the variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from math import prod
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy.sparse as sp
from scipy import ndimage

from saddled.solvers.check.balls import UNIT, Array, Ball, concatenated, spread_to

if TYPE_CHECKING:
    from saddled.solvers.check.atoms import Atom

Shape = tuple[int, ...]
Kind = Literal["add", "reshape", "transpose", "broadcast", "pick", "join", "sum", "times", "left", "right", "filter"]
AFFINE, PIECEWISE, CURVED = range(3)
_serials = count()


class Refusal(Exception):
    """Nothing can be proved from this witness. It holds the cause in words."""


@dataclass(slots=True, eq=False)
class Edge:
    """A linear map from a parent to its node."""

    kind: Kind
    parent: "Node"
    setting: Any = None
    """The sign, the axes, the subscript, or a filter's map and its adjoint."""
    factor: Ball | None = None
    """What multiplies the parent: a constant, or the other player's value."""


class Node:
    """The sum of its edges, or an atom of its one edge, or a variable."""

    __slots__ = ("argument", "atom", "edges", "exclusive", "key", "players", "serial", "shape", "value")

    def __init__(self, shape: Shape, edges: list[Edge], players: int = 0, *, exclusive: bool = False) -> None:
        for edge in edges:
            players |= edge.parent.players
        self.shape, self.edges, self.serial = shape, edges, next(_serials)
        self.players: int = players
        self.exclusive = exclusive
        """Whether it is linear in each parent only while the other stays fixed."""
        self.key = ""
        self.atom: Atom | None = None
        self.argument: Ball | None = None
        self.value: Ball | None = None

    def moving(self, player: int) -> list[Edge]:
        found = [edge for edge in self.edges if edge.parent.players & player]
        if self.exclusive and len(found) > 1:
            raise Refusal("a product has the same player in both factors")
        return found


class Value:
    """An array at the point. A constant has no node."""

    __slots__ = ("as_matrix", "ball", "bend", "node", "nonnegative")

    def __init__(self, ball: Ball, node: Node | None = None, bend: int = AFFINE, nonnegative: bool = False) -> None:
        self.ball, self.node, self.bend, self.nonnegative = ball, node, bend, nonnegative
        self.as_matrix: Shape | None = None
        """An upload of one row or one column is a vector, but takes this shape where it meets a matrix."""

    @property
    def shape(self) -> Shape:
        return self.ball.shape

    @property
    def count(self) -> int:
        return prod(self.ball.shape)

    @property
    def players(self) -> int:
        return self.node.players if self.node else 0

    @property
    def is_nonnegative(self) -> bool:
        """By its form, wherever the variables are."""
        if self.node is None and not self.ball.is_sparse:
            return bool(np.all(self.ball.lower >= 0))
        return self.nonnegative

    def fixed(self) -> "Value":
        return Value(self.ball)

    def mapped(self, ball: Ball, kind: Kind, setting: Any = None, *, keeps_sign: bool = True) -> "Value":
        node = self.node and Node(ball.shape, [Edge(kind, self.node, setting)])
        return Value(ball, node, self.bend, self.nonnegative and keeps_sign)

    def reshape(self, shape: Shape) -> "Value":
        return self if shape == self.shape else self.mapped(self.ball.reshape(shape), "reshape")

    @property
    def flat(self) -> "Value":
        return self.reshape((self.count,))

    def transpose(self, *axes: int) -> "Value":
        return self.mapped(self.ball.map(lambda part: part.transpose(axes)), "transpose", axes)

    @property
    def T(self) -> "Value":
        return self.mapped(self.ball.T, "transpose", (1, 0)) if len(self.shape) == 2 else self

    def broadcast(self, shape: Shape) -> "Value":
        return self if shape == self.shape else self.mapped(self.ball.broadcast(shape), "broadcast")

    def __getitem__(self, subscript: Any) -> "Value":
        return self.mapped(self.ball[subscript], "pick", subscript)

    def sum(self, axis: int | None = None) -> "Value":
        return self.mapped(self.ball.sum(axis), "sum", axis) if self.shape else self

    def __neg__(self) -> "Value":
        return self.mapped(-self.ball, "add", -1.0, keeps_sign=False)

    def __mul__(self, other: "Value") -> "Value":
        a, b = self, other
        if a.node or b.node:
            shape = a.shape if a.shape == b.shape or not b.shape else np.broadcast_shapes(a.shape, b.shape)
            a, b = (v.broadcast(shape) if v.node else Value(v.ball.dense()) for v in (a, b))
        return _product(a.ball * b.ball, a, b, "times", "times")

    def __matmul__(self, other: "Value") -> "Value":
        return _product(self.ball @ other.ball, self, other, "right", "left")

    def cumsum(self, axis: int) -> "Value":
        def ahead(part: Array) -> Array:
            return np.cumsum(part, axis)

        def back(part: Array) -> Array:
            return np.flip(np.cumsum(np.flip(part, axis), axis), axis)

        terms = self.shape[axis]
        return self.mapped(self.ball.filtered(ahead, ahead, terms), "filter", (ahead, back, back, terms))

    def convolved(self, kernel: Ball) -> "Value":
        """With zeros outside, and about the centre that `mode="same"` has in SciPy."""
        kernel = kernel.dense().plain()
        padding, weights = [(1 - side % 2, 0) for side in kernel.shape], kernel.mid
        slack = np.max(kernel.error / np.where(kernel.error == 0, 1.0, abs(weights)))
        terms, weights = weights.size + int(np.ceil(2.0**53 * slack)), np.pad(weights, padding)
        unit = 2.0 ** (np.frexp(abs(weights[weights != 0]).min(initial=1.0))[1] - 1)  # ndimage drops tiny weights

        def using(apply: Any, taps: Array) -> Any:
            return lambda part: apply(np.asarray(part), taps / unit, mode="constant") * unit

        ahead, back = using(ndimage.convolve, weights), using(ndimage.correlate, weights)
        ball = self.ball.filtered(ahead, using(ndimage.convolve, abs(weights)), terms)
        setting = ahead, back, using(ndimage.correlate, abs(weights)), terms
        return self.mapped(ball, "filter", setting, keeps_sign=False)


def _product(ball: Ball, a: Value, b: Value, first: Kind, second: Kind) -> Value:
    edges = [Edge(kind, v.node, None, other.ball) for v, other, kind in ((a, b, first), (b, a, second)) if v.node]
    node = Node(ball.shape, edges, exclusive=True) if edges else None
    signed = any(v.nonnegative for v in (a, b)) and a.is_nonnegative and b.is_nonnegative
    return Value(ball, node, max(a.bend, b.bend), signed)


def total(parts: Sequence[Value], signs: Sequence[float]) -> Value:
    ball = parts[0].ball if signs[0] > 0 else -parts[0].ball
    for part, sign in zip(parts[1:], signs[1:], strict=True):
        ball = ball + part.ball if sign > 0 else ball - part.ball
    spread = [(part.broadcast(ball.shape).node, sign) for part, sign in zip(parts, signs, strict=True) if part.node]
    edges = [Edge("add", node, sign) for node, sign in spread if node]
    signed = min(signs) > 0 and any(p.nonnegative for p in parts) and all(p.is_nonnegative for p in parts)
    return Value(ball, Node(ball.shape, edges) if edges else None, max(part.bend for part in parts), signed)


def joined(parts: Sequence[Value], axis: int) -> Value:
    if not any(part.node for part in parts) and any(part.ball.is_sparse for part in parts):
        stack, balls = sp.hstack if axis else sp.vstack, [part.ball.plain().map(sp.csr_array) for part in parts]
        return Value(concatenated(balls, lambda blocks: stack(blocks, format="csr")))
    ball, edges, start = concatenated([p.ball.dense() for p in parts], lambda each: np.concatenate(each, axis)), [], 0
    for part in parts:
        if part.node:
            edges.append(Edge("join", part.node, (*[slice(None)] * axis, slice(start, start + part.shape[axis]))))
        start += part.shape[axis]
    signed = any(p.nonnegative for p in parts) and all(p.is_nonnegative for p in parts)
    return Value(ball, Node(ball.shape, edges) if edges else None, max(part.bend for part in parts), signed)


def either(first: Value, second: Value) -> Value:
    """One function, written once for each of its two arguments with the other fixed."""
    edges = [Edge("add", each.node, 1.0) for each in (first, second) if each.node]
    return Value(first.ball, Node(first.shape, edges, exclusive=True) if edges else None, CURVED)


def adjoint(edge: Edge, weight: Ball) -> Ball:
    """The weight on an edge's parent, given that on its node."""
    shape, setting, factor = edge.parent.shape, edge.setting, edge.factor
    match edge.kind:
        case "add":
            return weight if setting > 0 else -weight
        case "reshape":
            return weight.reshape(shape)
        case "transpose":
            return weight.map(lambda part: part.transpose(np.argsort(setting)))
        case "broadcast":
            return weight.sum(spread_axes(shape, weight.shape)).reshape(shape)
        case "join":
            return weight[setting]
        case "sum":
            return (weight if setting is None else weight.map(lambda p: np.expand_dims(p, setting))).broadcast(shape)
        case "filter":
            return weight.filtered(*setting[1:])
        case "pick":
            return picked_back([(setting, weight)], shape)
    assert factor is not None
    if edge.kind == "times":
        return weight * factor
    if len(factor.shape) == 2:
        return factor.T @ weight if edge.kind == "left" else weight @ factor.T
    return weight[..., None] * factor if edge.kind == "right" else factor[(..., *[None] * len(weight.shape))] * weight


def spread_axes(shape: Shape, to: Shape) -> tuple[int, ...]:
    return tuple(i for i, side in enumerate((1,) * (len(to) - len(shape)) + shape) if side == 1)


def picked_back(picks: Sequence[tuple[Any, Ball]], shape: Shape) -> Ball:
    """The sum of weights on several selections from one array."""
    if not any(weight.precise or has_arrays(subscript) for subscript, weight in picks):
        mid, terms, rad, count = (np.zeros(shape) for _ in range(4))
        for subscript, weight in picks:
            mid[subscript] += weight.mid
            terms[subscript] += weight.size
            rad[subscript] += weight.error
            count[subscript] += UNIT
        return Ball(mid, rad + (count - UNIT) * terms, terms=terms)
    places = np.arange(prod(shape)).reshape(shape)
    weights = concatenated([weight.map(np.ravel) for _, weight in picks], np.concatenate)
    index = np.concatenate([np.ravel(places[subscript]) for subscript, _ in picks])
    return weights.gathered(index, places.size).reshape(shape)


def has_arrays(subscript: Any) -> bool:
    """Without any, a subscript picks no entry twice."""
    return any(isinstance(index, np.ndarray) for index in (subscript if isinstance(subscript, tuple) else [subscript]))


@dataclass(frozen=True, slots=True)
class Selection:
    """An array whose every entry is a constant plus a multiple of one entry of a variable."""

    variable: Node
    places: Array
    """Flat positions in the variable, in the array's shape. None if it has each entry once, and in their order."""
    factor: Ball
    shape: Shape

    def of(self, values: Array) -> Array:
        """From an array with an entry for each of the variable's."""
        return values.reshape(self.shape) if self.places is None else values.reshape(-1)[self.places]

    def put(self, join: np.ufunc, into: Array, each: Array) -> None:
        """Joins an entry for each of its own into such an array, which must be contiguous."""
        if self.places is None:
            join(own := into.reshape(self.shape), each, out=own)
        else:
            join.at(into.reshape(-1), np.ravel(self.places), np.ravel(spread_to(np.asarray(each), self.shape)))


ONE = Ball(1.0)


def selection(node: Node, player: int) -> Selection | None:
    if not node.edges:
        return Selection(node, None, ONE, node.shape)
    edges = node.moving(player)
    if node.atom or len(edges) != 1 or (kind := edges[0].kind) in ("join", "sum", "left", "right", "filter"):
        return None
    if (found := selection((edge := edges[0]).parent, player)) is None:
        return None
    if edge.factor is not None:
        return Selection(found.variable, found.places, found.factor * edge.factor, node.shape)
    if kind == "add":
        return found if edge.setting > 0 else Selection(found.variable, found.places, -found.factor, node.shape)

    def move(part: Array) -> Array:
        return moved(edge, part, node.shape)

    shape, places = edge.parent.shape, found.places
    if places is not None or kind != "reshape":
        places = move(_positions(prod(shape)).reshape(shape) if places is None else places)
    factor = found.factor.broadcast(shape).map(move) if found.factor.shape else found.factor
    return Selection(found.variable, places, factor, node.shape)


def moved(edge: Edge, part: Array, shape: Shape) -> Array:
    """Under an edge that only rearranges."""
    if edge.kind in ("pick", "transpose"):
        return part[edge.setting] if edge.kind == "pick" else part.transpose(edge.setting)
    return part.reshape(shape) if edge.kind == "reshape" else spread_to(part, shape)


_POSITIONS = np.arange(1 << 17)


def _positions(length: int) -> Array:
    return _POSITIONS[:length] if length <= _POSITIONS.size else np.arange(length)
