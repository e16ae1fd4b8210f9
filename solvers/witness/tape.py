"""One player's part of the checker's graph, in plain floating point, as linear maps in both directions."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from math import prod

import numpy as np
import scipy.sparse as sp

from saddled.solvers.check.balls import Array, spread_to
from saddled.solvers.check.graph import Edge, Node, has_arrays, moved, spread_axes
from saddled.solvers.check.trace import Goal
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.work import charge

Slope = Callable[[Node, Array], Array]
"""The weight on an atom's argument, given that on the atom."""
MOST_ENTRIES = 10_000_000
"""Of a Jacobian that is written out."""
DENSE_COLUMNS, DENSE_ENTRIES = 300, 2_000_000
"""Up to this size Jacobians are dense, since SciPy takes longer to set a sparse one up."""


class TooLarge(Exception):
    """A Jacobian would have too many entries."""


class Tape:
    """Vectors of the player list its variables one after the other."""

    def __init__(self, goal: Goal, roots: Iterable[Node]) -> None:
        self.goal, self.edges, waiting = goal, dict[Node, list[Edge]](), list(roots)
        while waiting:
            if (node := waiting.pop()) not in self.edges:
                self.edges[node] = node.moving(goal.player)
                waiting += [edge.parent for edge in self.edges[node]]
        self.nodes = sorted(self.edges, key=lambda node: node.serial)
        self.spans, self.size = dict[Node, slice](), 0
        for variable in goal.variables:
            self.spans[variable.node] = slice(self.size, self.size + variable.point.size)
            self.size += variable.point.size
        factors = (edge.factor for edges in self.edges.values() for edge in edges if edge.kind in ("left", "right"))
        self.data = sum(factor.mid.size for factor in factors if factor is not None and len(factor.shape) == 2)
        self._pass = cost.dense_product(self.data)

    @property
    def entries(self) -> int:
        return int(self.data + sum(prod(node.shape) for node in self.nodes))

    def vector(self, values: Mapping[str, Array]) -> Array:
        """A variable that is not given, or is a copy of a local, is at the point."""
        parts = [
            values[v.name] if np.shape(values.get(v.name, [None] * 0)) == v.point.shape else v.point
            for v in self.goal.variables
        ]
        return np.ravel(parts[0]) if len(parts) == 1 else np.concatenate([np.zeros(0), *map(np.ravel, parts)])

    def symmetrised(self, vector: Array, join: Callable[[Array, Array], Array] = lambda a, b: (a + b) / 2) -> Array:
        """In place."""
        for variable in self.goal.variables:
            if variable.symmetric:
                block = vector[self.spans[variable.node]].reshape(variable.point.shape)
                block[:] = join(block, block.T)
        return vector

    def copies(self) -> Array:
        """How many coordinates each stands for, if a symmetric matrix is known by its upper triangle."""
        found = np.ones(self.size)
        for variable in self.goal.variables:
            if variable.symmetric:
                order = len(variable.point)
                found[self.spans[variable.node]] = np.ravel(2 * np.tri(order).T - np.eye(order))
        return found

    def pull(
        self,
        seeds: Mapping[Node, Array],
        slope: Slope,
        power: int = 0,
        met: dict[Node, Array] | None = None,
        *,
        sparse: bool = False,
    ) -> Array:
        """The gradient of Σ seeds · nodes. With a `power`, every coefficient gives way to that power of its size.

        `met` receives the weights on the products of two players. If `sparse`, parts of weight 0 are not entered.
        """
        weights, picked, found = dict(seeds), dict[Node, Array](), np.zeros(self.size)
        charge(self._pass)
        for node in reversed(self.nodes):
            weight = weights.pop(node, None)
            if node in picked:
                weight = picked.pop(node) if weight is None else weight + picked.pop(node)
            if weight is None:
                continue
            if node in self.spans:
                found[self.spans[node]] = np.ravel(weight)
            if met is not None and node.exclusive and len(node.edges) == 2:
                met[node] = weight
            weight = slope(node, weight) if node.atom else weight
            for edge in self.edges[node]:
                if edge.kind == "pick":
                    if (into := picked.get(edge.parent)) is None:
                        into = picked[edge.parent] = np.zeros(edge.parent.shape)
                    _add_at(into, edge.setting, weight)
                elif not (sparse and edge.kind == "join") or weight[edge.setting].any():
                    more = back(edge, weight, power)
                    weights[edge.parent] = weights[edge.parent] + more if edge.parent in weights else more
        return self.symmetrised(found)

    def push(self, move: Array, slopes: Mapping[Node, Array]) -> dict[Node, Array]:
        """How each node changes along a move, with each atom as the linear function of these slopes."""
        found: dict[Node, Array] = {}
        charge(self._pass)
        for node in self.nodes:
            edges = self.edges[node]
            if not edges:
                change = move[self.spans[node]].reshape(node.shape) if node in self.spans else np.zeros(node.shape)
            elif node.atom:
                change = slopes[node] * found[edges[0].parent] if node in slopes else np.zeros(edges[0].parent.shape)
                change = change.sum(node.atom.axis) if node.atom.whole or node.atom.axis is not None else change
            elif edges[0].kind == "join":
                change = np.zeros(node.shape)
                for edge in edges:
                    change[edge.setting] = found[edge.parent]
            else:
                change = _ahead(edges[0], found[edges[0].parent], node.shape)
                for edge in edges[1:]:
                    change = change + _ahead(edge, found[edge.parent], node.shape)
            found[node] = change
        return found

    def jacobians(self, slopes: Mapping[Node, Array]) -> dict[Node, Array]:
        """The matrices of `push`, dense or sparse. Raises TooLarge."""
        found: dict[Node, Array] = {}
        rows = max((prod(node.shape) for node in self.nodes), default=0)
        is_dense = self.size <= DENSE_COLUMNS and rows * self.size <= DENSE_ENTRIES
        for node in self.nodes:
            edges, count = self.edges[node], prod(node.shape)
            if not edges:
                start = self.spans[node].start if node in self.spans else self.size
                matrix = (np.eye if is_dense else partial(sp.eye_array, format="csr"))(count, self.size, k=start)
                if any(variable.node is node and variable.symmetric for variable in self.goal.variables):
                    matrix = (matrix + matrix[np.arange(count).reshape(node.shape).T.ravel()]) / 2
            elif node.atom:
                shape, axis = edges[0].parent.shape, node.atom.axis
                matrix = scaled_rows(np.broadcast_to(slopes.get(node, 0.0), shape), found[edges[0].parent])
                matrix = totals(shape, axis, matrix) if node.atom.whole or axis is not None else matrix
            else:
                parts = [applied(edge, found[edge.parent], node.shape) for edge in edges]
                matrix = sum(parts[1:], parts[0])
            found[node] = matrix
        return found


def spread(node: Node, weight: Array) -> Array:
    """An atom's weight, so that it broadcasts against its argument."""
    return weight if node.atom is None or node.atom.axis is None else with_axis(weight, node.atom.axis)


def with_axis(values: Array, axis: int) -> Array:
    """As `np.expand_dims` for an axis that is not negative, in a tenth of its time."""
    return np.asarray(values)[(*[slice(None)] * axis, None)]


def _add_at(into: Array, subscript: object, weight: Array) -> None:
    if has_arrays(subscript):
        np.add.at(into, subscript, weight)  # type: ignore[arg-type]
    else:
        into[subscript] += weight


def _ahead(edge: Edge, change: Array, shape: tuple[int, ...]) -> Array:
    factor = None if edge.factor is None else edge.factor.mid
    match edge.kind:
        case "add":
            return change if edge.setting > 0 else -change
        case "sum":
            return change.sum(edge.setting)
        case "times":
            return change * factor
        case "left":
            return factor @ change
        case "right":
            return (edge.factor.T.mid @ change.T).T if edge.factor and edge.factor.is_sparse else change @ factor
        case "filter":
            return edge.setting[0](change)
    return moved(edge, change, shape)


def back(edge: Edge, weight: Array, power: int) -> Array:
    shape = edge.parent.shape
    match edge.kind:
        case "add":
            return weight if edge.setting > 0 or power else -weight
        case "reshape":
            return np.reshape(weight, shape)
        case "transpose":
            return weight.transpose(np.argsort(edge.setting))
        case "broadcast":
            return weight.sum(spread_axes(shape, weight.shape)).reshape(shape)
        case "join":
            return weight[edge.setting]
        case "sum":
            return spread_to(np.asarray(weight) if edge.setting is None else with_axis(weight, edge.setting), shape)
        case "filter":
            return edge.setting[2 if power else 1](weight)
    assert edge.factor is not None
    ball = edge.factor.T if edge.kind == "left" else edge.factor
    factor = ball.mid if not power else ball.size if power == 1 else ball.mid**2
    if edge.kind == "times":
        return weight * factor
    if factor.ndim == 2 and edge.kind == "left":
        return factor @ weight
    if factor.ndim == 2:
        return (factor @ weight.T).T if ball.is_sparse else weight @ factor.T
    return np.multiply.outer(weight, factor) if edge.kind == "right" else np.multiply.outer(factor, weight)


def scaled_rows(factors: Array, matrix: Array) -> Array:
    if not sp.issparse(matrix):
        return np.reshape(factors, (-1, 1)) * matrix
    matrix = matrix.tocsr()
    entries = matrix.data * np.repeat(np.ravel(factors), np.diff(matrix.indptr))
    return sp.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def totals(shape: tuple[int, ...], axis: int | None, matrix: Array) -> Array:
    """The sums of its rows along an axis, if they are laid out in this shape."""
    if not sp.issparse(matrix):
        return (matrix.sum(0) if axis is None else matrix.reshape(*shape, -1).sum(axis)).reshape(-1, matrix.shape[1])
    kept = (1,) * len(shape) if axis is None else (*shape[:axis], 1, *shape[axis + 1 :])
    rows = np.broadcast_to(np.arange(prod(kept)).reshape(kept), shape).ravel()
    return sp.csr_array((np.ones(rows.size), (rows, np.arange(rows.size))), (prod(kept), rows.size)) @ matrix


def applied(edge: Edge, inner: Array, shape: tuple[int, ...]) -> Array:
    """The edge's matrix times that of its parent."""
    count, before = prod(shape), edge.parent.shape
    if edge.kind in ("add", "reshape"):
        return -inner if edge.kind == "add" and edge.setting < 0 else inner
    if edge.kind in ("pick", "transpose", "broadcast"):
        _afford(count * inner.size / inner.shape[0])
        return inner[np.ravel(moved(edge, np.arange(inner.shape[0]).reshape(before), shape))]
    if edge.kind == "join":
        rows = np.arange(count).reshape(shape)[edge.setting].ravel()
        placing = sp.csr_array((np.ones(rows.size), (rows, np.arange(rows.size))), (count, rows.size))
        return placing @ (inner if count * inner.shape[1] <= DENSE_ENTRIES else sp.csr_array(inner))
    if edge.kind == "sum":
        return totals(before, edge.setting, inner)
    if edge.kind == "filter":
        _afford(count * count)
        return sp.csr_array([np.ravel(edge.setting[0](unit.reshape(before))) for unit in np.eye(count)]).T @ inner
    assert edge.factor is not None
    factor = edge.factor.mid
    if edge.kind == "times":
        return scaled_rows(np.broadcast_to(factor, shape), inner)
    factor = factor.reshape(1, -1) if factor.ndim == 1 else factor if edge.kind == "left" else factor.T
    copies = prod(before) // factor.shape[1]
    _afford(min(copies * factor.size * max(inner.size / inner.shape[0], 1), count * inner.shape[1]))
    if copies > 1:
        _afford(copies * factor.size)
        pair = factor, sp.eye_array(copies)
        factor = sp.kron(*(pair if edge.kind == "left" else pair[::-1]), format="csr")
    if sp.issparse(inner) and not sp.issparse(factor) and factor.size < count * inner.shape[1] / 8:
        factor = sp.csr_array(factor)
    return factor @ inner


def _afford(entries: float) -> None:
    if entries > MOST_ENTRIES:
        raise TooLarge
