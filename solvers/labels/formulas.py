"""Follows the axes of a model's data and variables through its formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from saddled.solvers.labels.axes import Alignment, Axes, Axis, Naming, unlabelled
from saddled.solvers.model.items import Item, data_items
from saddled.solvers.model.names import Names
from saddled.solvers.model.walker import Walker
from saddled.solvers.spec.idioms import Idioms
from saddled.solvers.spec.limits import Budget
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.survey import MatrixInfo
from saddled.solvers.spec.syntax import Tree, parse_constraint, parse_formula

_REARRANGING = frozenset({"vec", "reshape", "diff", "convolve_same", "kron", "convolve", "outer", "hstack", "vstack"})
_FORMS = frozenset({"quad_form", "saddle_quad_form", "matrix_frac"})
_OF_SQUARES = frozenset({"trace", "lambda_max", "lambda_min", "log_det"})


@dataclass
class _Shapes(Walker):
    """The walk that checks a model's shapes, which here keeps them, by the text of the subexpression."""

    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)

    def item(self, tree: Tree) -> Item:
        found = super().item(tree)
        if tree.kind not in ("name", "number", "sum", "product"):
            self.shapes[tree.place.text] = found.shape
        return found


def follow_model(model: Model, uploaded: Mapping[str, MatrixInfo], alignment: Alignment) -> dict[str, Axes]:
    """The axes of each variable by its name, and of each constraint's multipliers by its pointer."""
    data = data_items(model, uploaded, None)
    budget = Budget([*(item.stored for item in data.values()), *(v.size for v in model.variables.values())])
    walker = _Shapes(Names(model, data, None, {}), budget)
    rewritten = Idioms(model)
    objective = rewritten(parse_formula(model.objective, "/model/objective"))
    relations = [rewritten(parse_constraint(text, f"/model/subject_to/{i}")) for i, text in enumerate(model.subject_to)]
    with np.errstate(all="ignore"):
        walker.item(objective)
        for relation in relations:
            walker.constraints(relation)

    follower, found = _Follower(alignment, walker.shapes), {}
    for name, item in data.items():
        axes = alignment.of(f"/model/data/{name}", item.as_matrix or item.shape)
        follower.data[name] = (max(axes, key=lambda axis: axis.size),) if item.as_matrix else axes
    for group in ("minimize", "maximize", "local"):
        for name, variable in getattr(model, group).items():
            axes = found[name] = follower.variables[name] = alignment.of(f"/model/{group}/{name}", variable.shape)
            if variable.start is not None:
                follower.entrywise([axes, alignment.of(f"/model/{group}/{name}/start", variable.start.shape)])
            if variable.symmetric or variable.PSD:
                alignment.join(*axes)
    follower.axes(objective)
    return found | {relation.place.pointer: follower.axes(relation) for relation in relations}


class _Follower:
    def __init__(self, alignment: Alignment, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._alignment, self._shapes = alignment, shapes
        self.data: dict[str, Axes] = {}
        self.variables: dict[str, Axes] = {}

    def axes(self, tree: Tree) -> Axes:
        if tree.kind == "name":
            return self._name(tree.text)
        stacks = tree.text in ("hstack", "vstack") and tree.parts and tree.parts[0].kind == "list"
        parts = [self.axes(part) for part in (tree.parts[0] if stacks else tree).parts]
        shape = self._shapes.get(tree.place.text, ())
        match tree.kind:
            case "sum" | "power":
                return self.entrywise(parts)
            case "product":
                found = parts[0]
                for mark, part in zip(tree.marks[1:], parts[1:], strict=True):
                    found = self._matmul(found, part) if mark == "@" else self.entrywise([found, part])
                return found
            case "relation":
                return self._relation(tree, parts)
            case "index":
                followed = self._index(tree, parts[0])
            case "list" if shape:
                followed = (Axis(len(parts)), *self.entrywise(parts))
            case "call" if stacks:
                followed = self._stack(tree.text, parts, shape)
            case "call":
                followed = self._call(tree, parts, shape)
            case _:
                followed = None
        if followed is not None and tuple(axis.size for axis in followed) == shape:
            return followed
        self._alignment.rearranged(tuple(axis for axes in parts for axis in axes))
        return unlabelled(shape)

    def _name(self, name: str) -> Axes:
        """A datum's axis without labels ties nothing together: one vector of ones may serve rows and columns."""
        if name in self.variables:
            return self.variables[name]
        return tuple(axis if axis.namings else Axis(axis.size) for axis in self.data.get(name, ()))

    def entrywise(self, operands: Sequence[Axes]) -> Axes:
        found: list[Axis] = []
        for axes in operands:
            for i, axis in enumerate(reversed(axes)):
                if i == len(found):
                    found.append(axis)
                elif found[i].size < axis.size:
                    found[i] = axis
                else:
                    self._alignment.join(found[i], axis)
        return tuple(reversed(found))

    def _matmul(self, left: Axes, right: Axes) -> Axes:
        if left and right:
            self._alignment.join(left[-1], right[0])
        return left[:-1] + right[1:]

    def _relation(self, tree: Tree, sides: Sequence[Axes]) -> Axes:
        """The multipliers of a chain are a row for each comparison."""
        compared = [self.entrywise(pair) for pair in pairwise(sides)]
        if tree.marks[1] in (">>", "<<") and len(compared[0]) == 2:
            self._alignment.join(*compared[0])
        if len(compared) == 1:
            return compared[0]
        if any(len(axes) != 1 or axes[0].root is not compared[0][0].root for axes in compared):
            return ()
        pairs = zip(tree.marks[1:], pairwise(tree.parts), strict=True)
        texts = [f"{left.place.text} {mark} {right.place.text}" for mark, (left, right) in pairs]
        entries = compared[0][0]
        return _Comparisons(len(texts), [Naming(texts, tree.place.pointer, "rows", False)], entries=entries), entries

    def _index(self, tree: Tree, axes: Axes) -> Axes | None:
        if len(tree.parts) > 1:
            return None
        if tree.subscript is None:
            return axes[::-1]
        found, rest = [], list(axes)
        for index in tree.subscript:
            if index is None:
                found.append(Axis(1))
            elif not rest:
                return None
            elif isinstance(index, slice):
                axis = rest.pop(0)
                kept = range(axis.size)[index]
                if kept != range(axis.size):
                    self._alignment.rearranged((axis,))
                found.append(axis if kept == range(axis.size) else Axis(len(kept)))
            else:
                self._alignment.rearranged((rest.pop(0),))
        return (*found, *rest)

    def _call(self, tree: Tree, parts: Sequence[Axes], shape: tuple[int, ...]) -> Axes | None:
        name, join = tree.text, self._alignment.join
        first, arrays = parts[0] if parts else (), [axes for axes in parts if axes]
        if name in _REARRANGING or not arrays:
            return None
        if name in ("saddle_max", "saddle_min"):
            return first
        if name == "diag":
            if len(first) == 2:
                join(*first)
            return first[:1] * (3 - len(first))
        if name in _OF_SQUARES:
            join(arrays[0][0], arrays[0][-1])
            return ()
        if name in _FORMS and len(arrays) == 2:
            for axis in (arrays[1][0], arrays[1][-1]):
                join(arrays[0][0], axis)
            return ()
        if name == "quasidef_quad_form":
            if any(tree.marks) or list(map(len, parts)) != [1, 1, 2, 2, 2]:
                return None
            (x,), (y,), *matrices = parts
            for axes, matrix in zip(((x, x), (y, y), (x, y)), matrices, strict=True):
                self.entrywise([axes, matrix])
            return ()
        found = self.entrywise(arrays)
        if len(found) == 2 and len(shape) == 1:
            return self._along_an_axis(tree, found, shape[0])
        return found if shape else ()

    def _along_an_axis(self, tree: Tree, matrix: Axes, size: int) -> Axes | None:
        if matrix[0].size != matrix[1].size:
            return tuple(axis for axis in matrix if axis.size == size)
        given = tree.parts[tree.marks.index("axis") if "axis" in tree.marks else -1].place.text.replace(" ", "")
        return {"0": matrix[1:], "-2": matrix[1:], "1": matrix[:1], "-1": matrix[:1]}.get(given)

    def _stack(self, name: str, blocks: Sequence[Axes], shape: tuple[int, ...]) -> Axes | None:
        """The axis that the blocks share keeps its labels."""
        if len(shape) != 2 or not all(blocks):
            return None
        kept = -1 if name == "vstack" else 0
        shared = self.entrywise([(axes[kept],) for axes in blocks])
        self._alignment.rearranged(tuple(axes[-1 - kept] for axes in blocks if len(axes) == 2))
        return (Axis(shape[0]), *shared) if name == "vstack" else (*shared, Axis(shape[1]))


@dataclass(eq=False)
class _Comparisons(Axis):
    """The comparisons of a chain. They are named only beside entries that are."""

    entries: Axis | None = None

    @property
    def labels(self) -> list[str] | None:
        return super().labels if self.entries and self.entries.labels else None
