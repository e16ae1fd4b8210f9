"""Walks CVXPY's expression trees and writes formulas, giving a name to each variable and datum on the way.

A model has at most two axes. An expression with more is written as the vector of its entries by columns.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from saddled.bridge.nodes import EXTREMA, Array, Evaluator, Node, dense, kind, positions, refusal, shown

Shape = tuple[int, ...]


class Binding(IntEnum):
    """How tightly a formula holds together."""

    SUM = 0
    PRODUCT = 1
    WHOLE = 2


class Formula(NamedTuple):
    text: str
    binding: Binding = Binding.WHOLE

    def __str__(self) -> str:
        return self.text

    def within(self, binding: Binding) -> str:
        """The text, in parentheses if it holds together less tightly."""
        return self.text if self.binding >= binding else f"({self.text})"


Rule = Callable[["Writer", Node], Formula | None]
"""Writes a node as a formula of exactly the node's shape, or gives None if it cannot with these settings."""


def call(atom: str, *arguments: object, **keywords: object) -> Formula:
    given = [*map(str, arguments), *(f"{name}={value}" for name, value in keywords.items() if value is not None)]
    return Formula(f"{atom}({', '.join(given)})")


def number(value: Any) -> Formula:
    text = repr(float(value) + 0.0).removesuffix(".0")
    return Formula(text, Binding.PRODUCT if text.startswith("-") else Binding.WHOLE)


def product(left: Formula, operator: str, right: Formula) -> Formula:
    return Formula(f"{left.within(Binding.PRODUCT)} {operator} {right.within(Binding.WHOLE)}", Binding.PRODUCT)


def held(shape: Shape) -> Shape:
    """The shape of the formula that stands for an expression of this one."""
    return tuple(map(int, shape)) if len(shape) <= 2 else (int(np.prod(shape)),)


def reshaped(formula: Formula, own: Shape, shape: Shape) -> Formula:
    """By columns."""
    if held(own) == held(shape):
        return formula
    return call("reshape", formula, held(shape)) if shape else call("sum", formula)


@dataclass
class Scope:
    """The whole problem, or one extremum."""

    own: set[int] = field(default_factory=set)
    """The ids of an extremum's locals."""
    variables: dict[int, tuple[str, Node]] = field(default_factory=dict)
    """By id, since CVXPY takes two variables with one id for the same."""
    constraints: list[str] = field(default_factory=list)
    """Those that come of rewriting an atom."""
    written: dict[int, tuple[Node, Formula]] = field(default_factory=dict)
    """It holds each node, so that its id is not used again."""


class Writer:
    def __init__(self, rules: Mapping[str, Rule], otherwise: Callable[["Writer", Node], Formula]) -> None:
        self._rules, self._otherwise = rules, otherwise
        self.outermost = Scope()
        self._open = [self.outermost]
        self.extrema: list[tuple[Node, Scope]] = []
        self.data: dict[str, Any] = {}
        self.parameters: dict[int, tuple[str, Node]] = {}
        """Those that are data under their names."""
        self.fixed: dict[int, tuple[Node, Array]] = {}
        """The parameters whose values have gone into other data or into the formulas, and these values."""
        self.sides: dict[int, int] = {}
        """For each variable of the bridge's own, one of the caller's that belongs to the same player."""
        self.rewritten: list[Node] = []
        """The atoms that bounds stand for, which is right only in a convex problem."""
        self._constants: dict[int, tuple[Node, Formula]] = {}
        self._names: set[str] = set()

    def __call__(self, node: Node) -> Formula:
        written = self._constants if id(node) in self._constants else self._open[-1].written
        if id(node) not in written:
            formula = self._write(node)
            written = self._constants if kind(node) == "Constant" else written
            written[id(node)] = node, formula
        return written[id(node)][1]

    def _write(self, node: Node) -> Formula:
        name = kind(node)
        if 0 in node.shape:
            raise refusal(f"{shown(node)} has no entries, and stands where some are needed")
        if name == "Variable":
            scope = self._scope_of([node])
            if node.id not in scope.variables:
                scope.variables[node.id] = self._name(node.name()), node
            return Formula(scope.variables[node.id][0])
        if name == "Parameter" and node.id not in self.fixed:
            if node.id not in self.parameters:
                self.parameters[node.id] = self.datum(Evaluator({}, {})(node), node.name()).text, node
            return Formula(self.parameters[node.id][0])
        constant = name not in EXTREMA and node.is_constant()
        if constant and (not node.parameters() or node.variables()):
            return self.datum(self.value(node), shape=node.shape)
        if any(getattr(each, "size", 1) == 0 for each in node.args) and _is_idle(node):
            return self.datum(self.value(node), shape=node.shape)
        if name in self._rules and (formula := self._rules[name](self, node)) is not None:
            return formula
        return self.datum(self.value(node), shape=node.shape) if constant else self._otherwise(self, node)

    def value(self, node: Node) -> Array:
        """Of a constant or a plain number. The translation then holds only while its parameters keep their values."""
        if not hasattr(node, "parameters"):
            return node
        self.fix(node.parameters())
        return Evaluator({}, {})(node)

    def fix(self, parameters: Collection[Node]) -> None:
        self.fixed |= {each.id: (each, dense(Evaluator({}, {})(each)).copy()) for each in parameters}

    def datum(self, value: Any, name: str | None = None, shape: Shape | None = None) -> Formula:
        """A lone number is written out, unless it has a name under which a sweep could vary it."""
        value = as_datum(value if shape in (None, np.shape(value)) else dense(value).reshape(shape))
        if isinstance(value, float) and not np.isfinite(value):
            raise refusal(f"the constant {value} is not finite")
        if name is None and isinstance(value, float):
            return number(value)
        name = self._name(name or f"data{len(self.data) + 1}")
        self.data[name] = value
        return Formula(name)

    def flat(self, node: Node) -> Formula:
        """The node's entries as a vector, by columns."""
        return reshaped(self(node), node.shape, (node.size,))

    def picked(self, entries: Formula, index: Array) -> Formula:
        """Those of a vector at these positions, in the shape of the index."""
        return Formula(f"{entries.within(Binding.WHOLE)}[{self.datum(index)}]")

    def entries(self, node: Node, index: Array) -> Formula:
        """The node's entries at these positions by columns, in the shape of the index."""
        if node.is_constant() and not node.parameters():
            return self.datum(dense(self.value(node)).ravel(order="F")[index])
        if np.array_equal(np.ravel(index, order="F"), np.arange(node.size)):
            return reshaped(self(node), node.shape, np.shape(index))
        return self.picked(self.flat(node), index)

    def stretched(self, node: Node, shape: Shape) -> Formula:
        own = positions(node.shape if node.size > 1 else ())
        return self(node) if node.shape == shape else self.entries(node, np.broadcast_to(own, shape))

    def operands(self, nodes: Sequence[Node], shape: Shape) -> list[Formula]:
        """Of an entrywise operation. CVXPY spells out their broadcasting, which a model does by itself if it can."""
        bare = [node.args[0] if kind(node) in ("Promote", "broadcast_to") else node for node in nodes]
        shapes = [node.shape if node.size > 1 else () for node in bare]
        if np.broadcast_shapes(*shapes) != shape:
            return [self.stretched(node, shape) for node in bare]
        return [
            reshaped(self(node), node.shape, own) if len(shape) <= 2 or not own else self.stretched(node, shape)
            for node, own in zip(bare, shapes, strict=True)
        ]

    @contextmanager
    def extremum(self, node: Node, own: Collection[Node]) -> Iterator[Scope]:
        self._open.append(scope := Scope({each.id for each in own}))
        self.extrema.append((node, scope))
        yield scope
        self._open.pop()

    def adopt(self, new: Collection[Node], beside: Collection[Node]) -> Scope:
        """Gives new variables to the player or the extremum that the others belong to."""
        scope, side = self._scope_of(beside), next((self.sides.get(each.id, each.id) for each in beside), -1)
        if scope is not self.outermost:
            scope.own.update(each.id for each in new)
        self.sides |= {each.id: side for each in new}
        return scope

    def new(self, shape: Shape, beside: Node, name: str) -> Formula:
        """A further variable."""
        import cvxpy

        variable = cvxpy.Variable(shape, name=name)
        self.adopt([variable], beside.variables())
        return self(variable)

    def _scope_of(self, variables: Collection[Node]) -> Scope:
        return next((s for s in reversed(self._open) if any(each.id in s.own for each in variables)), self.outermost)

    def _name(self, wanted: str) -> str:
        """The caller's own name, as far as a formula can hold it. A name that calls an atom is told by its bracket."""
        base = re.sub(r"\W", "_", wanted[:50], flags=re.ASCII)
        name = base = base if re.match(r"(?!None$)[A-Za-z_]", base) else f"_{base}"
        while name in self._names:
            name = f"{base}_{len(self._names)}" if name == base else name + "_"
        self._names.add(name)
        return name


def _is_idle(node: Node) -> bool:
    """Whether its variables have no entries."""
    return not any(each.size for each in node.variables())


def as_datum(value: Any) -> Any:
    if np.iscomplexobj(value):
        raise refusal("complex numbers are not solved; split them into real and imaginary parts")
    if sp.issparse(value) and value.ndim == 2:
        return sp.csr_array(value, dtype=np.float64)
    array = dense(value).astype(np.float64, copy=False)
    return float(array) if not array.ndim else array if array.ndim <= 2 else array.ravel(order="F")
