"""One player's variables as one vector, and affine expressions as maps of that vector."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saddled.solvers.core.prox.blocks import Grouping
from saddled.solvers.model.expressions import Affine, VariableNode
from saddled.solvers.model.lowering.refusal import NoNativeForm
from saddled.solvers.numerics.arrays import Spread, Vec, compact, full, width
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.numerics.linalg.operator import Operator


@dataclass(frozen=True)
class Image:
    """op · z[span] + offset."""

    span: slice
    op: Operator
    offset: Spread

    @cached_property
    def selection(self) -> maps.Selection | None:
        """The map, if each row reads one coordinate at most."""
        return maps.as_selection(self.op)

    @cached_property
    def own_coordinates(self) -> maps.Selection | None:
        """The map, if each row reads a coordinate of its own."""
        found = self.selection
        return found if found is not None and np.all(found.weights) and not found.repeats else None

    def peeled(self) -> tuple[Spread, Operator]:
        """Factors, none of them 0, and the map whose rows they scale. The caller's matrix need not be copied then."""
        op = self.op
        if isinstance(op, maps.Selection) and np.all(op.weights):
            return compact(op.weights), maps.Selection(op.where, op.cols)
        if isinstance(op, maps.Composition) and isinstance(outer := op.outer, maps.Selection):
            return (compact(outer.weights), op.inner) if outer.is_diagonal and np.all(outer.weights) else (1.0, op)
        return 1.0, op

    def scattered(self, values: Spread) -> Spread:
        """From a value for each row of `own_coordinates`, one for each coordinate of the span; 0 for those not read."""
        pick = self.own_coordinates
        assert pick is not None
        if pick.is_diagonal:
            return values
        found = np.zeros(width(self.span))
        found[pick.index] = values
        return compact(found)

    def at(self, z: Vec) -> Vec:
        return np.asarray(self.op.mul(z[self.span]) + self.offset)


class Coordinates:
    """A symmetric variable has a coordinate for each entry of a triangle, unless it is to be kept `whole`."""

    def __init__(self, variables: Sequence[VariableNode], whole: Collection[VariableNode] = ()) -> None:
        self.spans: dict[VariableNode, slice] = {}
        self.mirrors: dict[VariableNode, maps.Selection] = {}
        self.dim = 0
        for variable in variables:
            size = variable.size
            if variable.symmetric and variable not in whole:
                i, j = np.triu_indices(variable.shape[0])
                index, size = np.empty(variable.shape, dtype=np.intp), i.size
                index[i, j] = index[j, i] = np.arange(size)
                self.mirrors[variable] = maps.take(index, size)
            self.spans[variable] = slice(self.dim, self.dim + size)
            self.dim += size

    def image(self, expression: Affine) -> Image:
        """Over the shortest span that is at hand."""
        blocks = []
        for node, op in expression.terms.items():
            if not isinstance(node, VariableNode):
                raise NoNativeForm(node.place, "stands where the core takes only an affine expression")
            op = maps.compose(op, self.mirrors[node]) if node in self.mirrors else op
            blocks.append(_narrowed(self.spans[node], op))
        offset, size = compact(expression.offset), expression.size
        if not blocks:
            return Image(slice(0, 1), maps.block_sum(size, 1, []), offset)
        start, stop = min(span.start for span, _ in blocks), max(span.stop for span, _ in blocks)
        parts = [(slice(0, size), slice(span.start - start, span.stop - start), op) for span, op in blocks]
        return Image(slice(start, stop), maps.block_sum(size, stop - start, parts), offset)

    def packed(self, variable: VariableNode, entries: Vec) -> Vec:
        """The variable's coordinates, from its entries."""
        if variable not in self.mirrors:
            return entries.ravel()
        found = np.empty(self.mirrors[variable].cols)
        found[self.mirrors[variable].index] = entries.ravel()
        return found

    def start(self, default: Spread) -> Spread:
        """The caller's starts, and `default` for the other coordinates."""
        given = [(variable, variable.start) for variable in self.spans if variable.start is not None]
        z = np.array(full(default, self.dim)) if given else default
        for variable, start in given:
            z[self.spans[variable]] = self.packed(variable, np.broadcast_to(np.ravel(start), variable.size))
        return z

    def values(self, z: Vec) -> dict[VariableNode, Vec]:
        """Each variable, in its shape. One that is kept whole is symmetric only up to rounding."""
        flat = {v: self.mirrors[v].pick(z[span]) if v in self.mirrors else z[span] for v, span in self.spans.items()}
        found = {variable: entries.reshape(variable.shape) for variable, entries in flat.items()}
        return {v: (at + at.T) / 2 if v.symmetric and v not in self.mirrors else at for v, at in found.items()}

    def vector(self, values: dict[VariableNode, Vec]) -> Vec:
        """The way back from `values`."""
        return np.concatenate([np.zeros(0), *(self.packed(variable, values[variable]) for variable in self.spans)])


def _narrowed(span: slice, op: Operator) -> tuple[slice, Operator]:
    if isinstance(op, maps.Selection) and not op.is_diagonal:
        if isinstance(where := op.where, maps.Window):
            first, size = where.first, where.pitch * (where.lines - 1) + where.step * (where.length - 1) + 1
            op = maps.Selection(replace(where, first=0), size, op.weights)
        else:
            first = int(where.min())
            op = maps.Selection(where - first, int(where.max()) - first + 1, op.weights)
        return slice(span.start + first, span.start + first + op.cols), op
    if isinstance(op, maps.Composition) and isinstance(op.inner, maps.Selection | maps.Composition):
        narrow, inner = _narrowed(span, op.inner)
        return (span, op) if narrow == span else (narrow, maps.compose(op.outer, inner))
    return span, op


def regular(table: Vec) -> tuple[slice, Grouping, Vec] | None:
    """If the rows of a table of coordinates are groups side by side, or strided: their span, their grouping, and the
    row that each group is."""
    count, size = table.shape
    ordered = np.sort(table, axis=1)
    order = np.argsort(ordered[:, 0], kind="stable")
    first = int(ordered[order[0], 0])
    for grouping in (Grouping(count, size), Grouping(count, size, strided=True)):
        if np.array_equal(ordered[order], grouping.rows(np.arange(first, first + table.size))):
            return slice(first, first + table.size), grouping, order
    return None
