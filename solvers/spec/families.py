"""Scalar rows that differ only in their numbers, as a loop writes them, are read once, as one vector constraint.

`x[0] <= 2 * x[1]`, `x[1] <= 3 * x[2]` and so on become `x[i] <= c * x[j]`, with a column of numbers for each of i, c
and j. Each entry of that is computed by the very operations of its row. Outside, multipliers stay by row.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from saddled.solvers.spec.arrays import DenseMatrix, UploadedMatrix
from saddled.solvers.spec.base import LARGEST
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.place import Place
from saddled.solvers.spec.syntax import NUMBERS, Tree, parse_constraint

FEWEST = 64
"""Fewer rows are read in a few hundredths of a second as they are."""
_INDEX = re.compile(r"[0-9]{1,15}")


@dataclass(frozen=True)
class Relations:
    trees: list[Tree]
    """Those of subject_to. A family stands where its first row does, and has that row's pointer."""
    families: dict[str, list[str]] = field(default_factory=dict)
    """By that pointer, those of all its rows."""

    def by_family(self, by_row: Mapping[str, Any]) -> dict[str, Any]:
        """Multipliers. A row that has none, or not as many as the others, gets zeros."""
        found = dict(by_row)
        for first, pointers in self.families.items():
            rows = [np.ravel(found.pop(pointer, ())) for pointer in pointers]
            if count := next((row.size for row in rows if row.size), 0):
                found[first] = np.array([row if row.size == count else np.zeros(count) for row in rows]).T.ravel()
        return found

    def by_row(self, by_family: Mapping[str, Any]) -> dict[str, Any]:
        """Those of subject_to come first, and in its order."""
        if not self.families:
            return dict(by_family)
        found = dict(by_family)
        for first, pointers in self.families.items():
            if first in found:
                found |= zip(pointers, np.reshape(found[first], (-1, len(pointers))).T.copy(), strict=True)
        listed = (f"/model/subject_to/{i}" for i in range(len(self.trees) + sum(map(len, self.families.values()))))
        return {pointer: found.pop(pointer) for pointer in listed if pointer in found} | found


def relations(model: Model, uploaded: Mapping[str, Any]) -> Relations:
    """`uploaded` has something with a shape under each id."""
    texts, alike = model.subject_to, defaultdict(list)
    pieces = [NUMBERS.split(text) for text in texts] if len(texts) >= FEWEST else []
    for i, each in enumerate(pieces):
        alike[tuple(each[::2])].append(i)
    rolled: dict[int, Tree | None] = {}
    families = {}
    for rows in (rows for rows in alike.values() if len(rows) >= FEWEST):
        pointers = [f"/model/subject_to/{i}" for i in rows]
        first = parse_constraint(texts[rows[0]], pointers[0])
        roller = _Roller(model, uploaded, zip(*(pieces[i][1::2] for i in rows), strict=True))
        if (tree := roller.relation(first)) is not None:
            place = Place.whole(pointers[0], f"{first.place.short} and {len(rows) - 1:,} like it")
            rolled |= dict.fromkeys(rows) | {rows[0]: replace(tree, place=place)}
            families[pointers[0]] = pointers
    trees = (rolled[i] if i in rolled else parse_constraint(s, f"/model/subject_to/{i}") for i, s in enumerate(texts))
    return Relations([tree for tree in trees if tree is not None], families)


class _NotScalar(Exception):
    """Something in the row is not plainly one number."""


@dataclass
class _Roller:
    model: Model
    uploaded: Mapping[str, Any]
    columns: Iterator[Sequence[str]]
    """For each number in the text, in order, how the rows write it."""

    def relation(self, tree: Tree) -> Tree | None:
        try:
            sides = tuple(map(self.scalar, tree.parts))
        except _NotScalar:
            return None
        if {">>", "<<"} & set(tree.marks) or not all(_varies(a) or _varies(b) for a, b in pairwise(sides)):
            return None
        return replace(tree, parts=sides)

    def scalar(self, tree: Tree) -> Tree:
        if tree.kind == "number":
            return self._numbers(tree, next(self.columns))
        if tree.kind == "name" and self._axes(tree) == 0:
            return tree
        if tree.kind == "index":
            return self._picked(tree, left=0)
        if tree.kind == "product" and tree.marks == ("*", "@") and self._axes(tree.parts[1]) == 1:
            return replace(tree, parts=(self._picked(tree.parts[0], left=1), tree.parts[1]))
        if tree.kind in ("sum", "product") and "@" not in tree.marks:
            return replace(tree, parts=tuple(map(self.scalar, tree.parts)))
        raise _NotScalar

    def _picked(self, tree: Tree, left: int) -> Tree:
        """An entry, or with one axis left a row."""
        subscript = tree.subscript or ()
        subscript = subscript[:1] if left and subscript[1:] == (slice(None),) else subscript
        if not subscript or len(tree.parts) > 1 or self._axes(tree.parts[0]) != len(subscript) + left:
            raise _NotScalar
        if not all(isinstance(index, int) for index in subscript) or "-" in tree.place.text:
            raise _NotScalar
        columns = [next(self.columns) for _ in subscript]
        if not all(_INDEX.fullmatch(text) for column in columns for text in column):
            raise _NotScalar
        indices = [self._numbers(Tree("number", tree.place, text=column[0]), column) for column in columns]
        return replace(tree, parts=(tree.parts[0], *indices), subscript=(...,) * len(indices))

    def _numbers(self, tree: Tree, column: Sequence[str]) -> Tree:
        values = np.array(list(map(float, column)))
        if not values.max() <= LARGEST:
            raise _NotScalar
        return tree if values.min() == values.max() else replace(tree, kind="column", column=values)

    def _axes(self, tree: Tree) -> int | None:
        """Of a name."""
        name, model = tree.text if tree.kind == "name" else "", self.model
        if (found := model.minimize.get(name) or model.maximize.get(name)) is not None:
            return len(found.shape)
        datum = model.data.get(name)
        if isinstance(datum, UploadedMatrix):
            return None if datum.id not in self.uploaded else 2 - (1 in self.uploaded[datum.id].shape)
        return None if datum is None else 2 if isinstance(datum, DenseMatrix) else len(datum.shape)


def _varies(tree: Tree) -> bool:
    return tree.kind == "column" or any(map(_varies, tree.parts))
