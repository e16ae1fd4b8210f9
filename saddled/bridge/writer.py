"""Walks CVXPY's expression trees and writes formulas, giving a name to each variable and datum on the way."""

import re
from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from saddled.solvers import ProblemError

Node = Any
"""An expression or a constraint of CVXPY, which is no dependency and so has no types here."""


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


Rule = Callable[["Writer", Node], Formula]
"""Writes a node as a formula of exactly the node's shape."""


def kinds(node: Node) -> list[str]:
    """The names of the node's class and of its bases, the most special first."""
    return [kind.__name__ for kind in type(node).__mro__]


def refusal(detail: str) -> ProblemError:
    return ProblemError.at("", detail)


def shown(node: Node) -> str:
    text = " ".join(str(node).split())
    return text if len(text) <= 80 else text[:80] + "…"


def call(atom: str, *arguments: object, **keywords: object) -> Formula:
    given = [*map(str, arguments), *(f"{name}={value}" for name, value in keywords.items() if value is not None)]
    return Formula(f"{atom}({', '.join(given)})")


def number(value: Any) -> Formula:
    text = repr(float(value) + 0.0).removesuffix(".0")
    return Formula(text, Binding.PRODUCT if text.startswith("-") else Binding.WHOLE)


def reshaped(formula: Formula, shape: tuple[int, ...], order: str | None = None) -> Formula:
    if not shape:
        return call("sum", formula)
    return call("reshape", formula, tuple(map(int, shape)), order="'C'" if order == "C" else None)


class Writer:
    def __init__(self, rules: Mapping[str, Rule]) -> None:
        self._rules = rules
        self.variables: dict[str, Node] = {}
        self.data: dict[str, Any] = {}
        self._written: dict[int, tuple[Node, Formula]] = {}  # holds each node, so that its id is not used again
        self._names: set[str] = set()

    def __call__(self, node: Node) -> Formula:
        if id(node) not in self._written:
            self._written[id(node)] = node, self._write(node)
        return self._written[id(node)][1]

    def _write(self, node: Node) -> Formula:
        names = kinds(node)
        if len(node.shape) > 2:
            raise refusal(f"{shown(node)} has {len(node.shape)} axes, and a model has at most 2")
        if "Variable" in names:
            name = self._name(node.name())
            self.variables[name] = node
            return Formula(name)
        if "Parameter" in names:
            return self.datum(value_of(node), node.name())
        if "SaddleExtremum" not in names and node.is_constant() and not node.parameters():
            return self.datum(node.value)
        if rule := next((self._rules[name] for name in names if name in self._rules), None):
            return rule(self, node)
        if node.is_constant():
            return self.datum(value_of(node))
        raise refusal(f"CVXPY's {names[0]} has no counterpart among the atoms of a model: {shown(node)}")

    def datum(self, value: Any, name: str | None = None) -> Formula:
        """A lone number is written out, unless it has a name under which a sweep could vary it."""
        if np.iscomplexobj(value):
            raise refusal("complex numbers are not solved; split them into real and imaginary parts")
        if sp.issparse(value):
            value = sp.csr_array(value, dtype=np.float64) if value.ndim == 2 else value.toarray()
        else:
            value = np.asarray(value, dtype=np.float64)
        if not value.ndim and not np.isfinite(value):
            raise refusal(f"the constant {value} is not finite")
        if name is None and not value.ndim:
            return number(value)
        name = self._name(name or f"data{len(self.data) + 1}")
        self.data[name] = value if value.ndim else float(value)
        return Formula(name)

    def flat(self, node: Node) -> Formula:
        """The node's entries as a vector, by columns."""
        return self(node) if len(node.shape) == 1 else reshaped(self(node), (node.size,))

    def broadcast(self, nodes: list[Node]) -> Iterator[Formula]:
        """Operands of an entrywise operation. CVXPY spells out their broadcasting, which a model does by itself."""
        stretched = [kinds(node)[0] in ("Promote", "broadcast_to") for node in nodes]
        for node, implied in zip(nodes, stretched, strict=True):
            yield self(node.args[0] if implied and not all(stretched) else node)

    def _name(self, wanted: str) -> str:
        """The caller's own name, as far as a formula can hold it. A name that calls an atom is told by its bracket."""
        base = re.sub(r"\W", "_", wanted[:50], flags=re.ASCII)
        name = base = base if re.match(r"(?!None$)[A-Za-z_]", base) else f"_{base}"
        while name in self._names:
            name = f"{base}_{len(self._names)}" if name == base else name + "_"
        self._names.add(name)
        return name


def value_of(node: Node) -> Any:
    """Of a constant that may hold parameters, or of a plain number."""
    value = getattr(node, "value", node)
    if value is None:
        raise refusal(f"a parameter has no value: {shown(node)}")
    return value
