"""What the bridge asks of CVXPY's objects."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.solvers import ProblemError

Node = Any
"""An expression or a constraint of CVXPY, which is no dependency and so has no types here."""
Array = Any

LEAVES = ("Variable", "Parameter", "Constant")
EXTREMA = ("saddle_max", "saddle_min", "conjugate")
NO_PERSPECTIVE = 1e-8
"""At a scale up to this, CVXPY refuses to evaluate one."""


def kind(node: Node) -> str:
    """The name under which its class may have a rule. A subclass is another function, unless it is a leaf."""
    return _kind(type(node))  # type: ignore[arg-type]


@cache
def _kind(cls: type) -> str:
    theirs = [each.__name__ for each in cls.__mro__ if each.__module__.partition(".")[0] in ("cvxpy", "dsp")]
    if leaf := next((name for name in theirs if name in LEAVES), None):
        return leaf
    return cls.__name__ if cls.__module__.partition(".")[0] in ("cvxpy", "dsp") else f"{cls.__module__}.{cls.__name__}"


def is_a(node: Node, name: str) -> bool:
    return any(each.__name__ == name for each in type(node).__mro__)


def refusal(detail: str) -> ProblemError:
    return ProblemError.at("", detail)


def shown(node: Node) -> str:
    text = " ".join(str(node).split())
    return text if len(text) <= 80 else text[:80] + "…"


def dense(value: Any) -> Array:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def positions(shape: tuple[int, ...]) -> Array:
    """Of an array's entries, when they are listed by columns."""
    return np.arange(np.prod(shape, dtype=int)).reshape(shape, order="F")


def locals_of(extremum: Node) -> list[Node]:
    return list(extremum.convex_variables() if kind(extremum) == "saddle_min" else extremum.concave_variables())


class Evaluator:
    """CVXPY's own value of each atom. An extremum counts at its locals, where DSP would solve for them."""

    def __init__(self, point: Mapping[int, Array], local_point: Mapping[int, Array]) -> None:
        """Both are by the variables' ids. One that is missing counts as ones."""
        self._point, self._local_point = point, local_point
        self._known: dict[int, tuple[Node, Array]] = {}

    def __call__(self, node: Node) -> Array:
        if id(node) not in self._known:
            self._known[id(node)] = node, self._value(node)
        return self._known[id(node)][1]

    def within(self, extremum: Node) -> "Evaluator":
        own = {each.id: self._local_point[each.id] for each in locals_of(extremum) if each.id in self._local_point}
        return Evaluator({**self._point, **own}, self._local_point)

    def largest(self, node: Node) -> float:
        """The size of the numbers that the node's value is computed from."""
        sizes = np.abs(dense(value.data if sp.issparse(value := self(node)) else value))
        parts = [self.largest(each) for each in node.args if id(each) in self._known]
        return max([float(np.max(sizes, where=np.isfinite(sizes), initial=0.0)), *parts])

    def _value(self, node: Node) -> Array:
        name = kind(node)
        if 0 in node.shape:
            return np.zeros(node.shape)
        if name == "Variable":
            return self._point[node.id] if node.id in self._point else np.ones(node.shape)
        if name in EXTREMA:
            return self.within(node)(node.f) if self._local_point else node.value
        if name in ("Parameter", "Constant", "SuppFuncAtom", "PartialProblem", "indicator"):
            value = node.value_sparse if getattr(node, "sparse_idx", None) is not None else node.value
            if value is None:
                raise refusal(f"a parameter has no value: {shown(node)}")
            return value
        arguments = [self(each) for each in node.args]
        if name == "perspective" and arguments[0] <= NO_PERSPECTIVE:
            return np.full(node.shape, np.nan)
        return node.numeric(arguments)
