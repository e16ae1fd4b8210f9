"""The `model` form, traced formula by formula as it was parsed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from inspect import signature
from itertools import pairwise
from typing import Any

import numpy as np

from saddled.solvers.check import atoms, lagrangian
from saddled.solvers.check.graph import CURVED, Refusal, Value
from saddled.solvers.check.library import Library
from saddled.solvers.check.trace import MAXIMISER, MINIMISER, Relation, Trace
from saddled.solvers.spec import syntax
from saddled.solvers.spec.arrays import UploadedMatrix
from saddled.solvers.spec.idioms import Idioms
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.syntax import Tree

SETTINGS = ("axis", "k", "M", "order", "p", "shape")
EXTREMA = {"saddle_max": 1.0, "saddle_min": -1.0}
BROADCASTING = ("multiply", "maximum", "minimum", "rel_entr", "kl_div", "gaussian_capacity", "log1p_ratio")
RELATIONS: dict[str, Relation] = {"<=": "<=", ">=": "<=", "==": "==", "<<": "<<", ">>": "<<"}


def traced(model: Model, stated: Sequence[Tree], t: Trace) -> Value:
    """The objective. The constraints are left in the trace."""
    if "trees" not in t.known:
        t.known["trees"] = list(
            map(Idioms(model), [syntax.parse_formula(model.objective, "/model/objective"), *stated])
        )
    reader, (objective, *stated) = _Reader(model, t), t.known["trees"]
    for group, player in (("minimize", MINIMISER), ("maximize", MAXIMISER)):
        for name in getattr(model, group):
            reader.declare(name, group, player)
    found = reader.value(objective).reshape(())
    for relation in stated:
        reader.relation(relation, relation.place.pointer)
    return found


@dataclass
class _Reader:
    model: Model
    t: Trace
    names: dict[str, Value] = field(default_factory=dict)
    calls: dict[str, Value] = field(default_factory=dict)
    """By their text. A call that is written twice in one scope is one call."""
    copies: dict[str, int] = field(default_factory=dict)
    """How many copies of each local have been taken."""
    last_player: int = MAXIMISER

    def declare(self, name: str, group: str, player: int) -> None:
        spec, t, point = getattr(self.model, group)[name], self.t, None
        if group == "local":
            copy = self.copies[name] = self.copies.get(name, -1) + 1
            point = np.reshape(t.point[name], (-1, *spec.shape))[copy]
        symmetric = spec.symmetric or spec.PSD
        value = self.names[name] = t.variable(name, tuple(spec.shape), player, symmetric=symmetric, point=point)
        for flag, relation in (("nonneg", "<="), ("PSD", "<<")):
            if getattr(spec, flag):
                key = f"/model/{group}/{name}/{flag}"
                t.require(t.constant(0.0), RELATIONS[relation], value, t.unique(key), key)
        value.nonnegative = spec.nonneg
        t.semidefinite += [value.node] * spec.PSD

    def relation(self, tree: Tree, key: str) -> None:
        start = 0
        for mark, sides in zip(tree.marks[1:], pairwise(map(self.value, tree.parts)), strict=True):
            left, right = _beside_matrices(sides[::-1] if mark in (">=", ">>") else sides)
            start += self.t.require(left, RELATIONS[mark], right, key, tree.place.quoted, start)

    def value(self, tree: Tree) -> Value:
        t = self.t
        match tree.kind:
            case "number":
                return t.constant(float(tree.text))
            case "column":
                return t.constant(tree.column)
            case "name":
                return self.names.get(tree.text) or self.names.setdefault(tree.text, self._datum(tree.text))
            case "list":
                return t.stack([self.value(part) for part in tree.parts])
            case "sum":
                parts = _beside_matrices([self.value(part) for part in tree.parts])
                return _flexible(t.add(*parts, signs=[1.0 if mark == "+" else -1.0 for mark in tree.marks]), parts)
            case "product":
                return self._product(tree)
            case "power":
                return Library(t, tree.place.key).power(self.value(tree.parts[0]), self._setting("p", tree.parts[1]))
            case "index":
                return self._index(tree)
            case "call":
                if (text := tree.place.text) not in self.calls:
                    self.calls[text] = self._extrema(tree) if tree.text in EXTREMA else self._atom(tree)
                return self.calls[text]
        raise Refusal(f"{tree.place.quoted} is not an expression")

    def _datum(self, name: str) -> Value:
        if isinstance(datum := self.model.data[name], np.ndarray):
            return self.t.constant(datum)
        found = self.t.matrix(datum)
        if isinstance(datum, UploadedMatrix) and 1 in (shape := found.shape):
            found = found.flat
            found.as_matrix = shape
        return found

    def _product(self, tree: Tree) -> Value:
        """Scalar constants are applied last, and the diagonal matrix of a vector is not formed."""
        found, scalars, chain = None, [], "@" in tree.marks
        for mark, part in zip(tree.marks, tree.parts, strict=True):
            if chain and mark != "/" and part.kind == "sum" and len(part.parts) == 1:
                scalars.append(self.t.constant(-1.0))
                part = part.parts[0]
            diagonal = part.kind == "call" and part.text == "diag" and mark == "@"
            if found and diagonal and len((entries := self.value(part.parts[0])).shape) == 1:
                found = found * entries
                continue
            factor = self.value(part)
            if mark == "/":
                if factor.node:
                    raise Refusal(f"{part.place.quoted} is a divisor that is not constant")
                factor = _flexible(Value(factor.ball.dense().reciprocal()), [factor])
            if found is None:
                found = factor
            elif mark == "@":
                options = ((a, b) for a in (found, _matrix(found)) for b in (factor, _matrix(factor)))
                found = next(a @ b for a, b in options if a.shape[-1:] == b.shape[:1])
            elif chain and not (factor.node or factor.shape):
                scalars.append(factor)
            elif chain and not (found.node or found.shape):
                found, scalars = factor, [*scalars, found]
            else:
                pair = _beside_matrices([found, factor])
                found = _flexible(pair[0] * pair[1], pair)
        assert found is not None
        for scalar in scalars:
            found = found * scalar
        return found

    def _index(self, tree: Tree) -> Value:
        value = self.value(tree.parts[0])
        if tree.subscript is None:
            turned = Value(value.T.ball, value.T.node, value.bend, value.nonnegative)
            turned.as_matrix = value.as_matrix and value.as_matrix[::-1]
            return turned
        indices = [np.rint(self.value(part).ball.dense().mid).astype(np.intp) for part in tree.parts[1:]]
        subscript = syntax.filled(tree.subscript, indices)
        value = _matrix(value) if sum(index is not None for index in subscript) == 2 else value
        plain = all(isinstance(index, slice) for index in subscript)
        return (value if value.node or plain else Value(value.ball.dense()))[subscript]

    def _setting(self, name: str, tree: Tree) -> Any:
        if tree.kind == "word" or (tree.kind, tree.text) == ("name", "None"):
            return tree.text if tree.kind == "word" else None
        if name == "shape":
            return tuple(
                self._setting("axis", part) for part in (tree.parts if tree.kind in ("tuple", "list") else [tree])
            )
        if (value := self.value(tree)).node:
            raise Refusal(f"{tree.place.quoted} is not constant")
        number = float(value.ball.mid.sum())
        return round(number) if name == "axis" else number

    def _atom(self, tree: Tree) -> Value:
        if tree.text.startswith("_") or not callable(getattr(Library, tree.text, None)):
            raise Refusal(f"the checker does not know the atom {tree.text}")
        names, settings, operands = _parameters(tree.text), {}, {}
        parts = tree.parts[0].parts if names == ("listed",) else tree.parts
        for i, part in enumerate(parts):
            name = (parts is tree.parts and tree.marks[i]) or names[min(i, len(names) - 1)]
            if name in SETTINGS:
                settings[name] = self._setting(name, part)
            else:
                operands[names.index(name), i] = self.value(part)
        values: Sequence[Value] = [operands[place] for place in sorted(operands)]
        values = _beside_matrices(values) if tree.text in BROADCASTING else values
        if any(value.as_matrix for value in values) and _wants_matrices(tree.text, values, settings):
            values = [_matrix(value) for value in values]
        found: Value = getattr(Library(self.t, tree.place.key), tree.text)(*values, **settings)
        return found

    def _extrema(self, tree: Tree) -> Value:
        """Each entry of the function has its own extremum, over its own copy of the locals."""
        first, shape = self._extremum(tree, 0)
        if (count := int(np.prod(shape))) == 1:
            return first
        return self.t.stack([first, *(self._extremum(tree, entry)[0] for entry in range(1, count))]).reshape(shape)

    def _extremum(self, tree: Tree, entry: int) -> tuple[Value, tuple[int, ...]]:
        t, sign, outer = self.t, EXTREMA[tree.text], self.calls
        own = [name for name in dict.fromkeys(_named(tree)) if name in self.model.local and name not in self.names]
        player = self.last_player = 2 * self.last_player
        self.calls = {}
        for name in own:
            self.declare(name, "local", player)
        function = self.value(tree.parts[0])
        for relation in (part for listed in tree.parts[1:] for part in listed.parts):
            self.relation(relation, t.unique(relation.place.key))
        self.calls = outer
        for name in own:
            del self.names[name]
        inside = function.flat[entry]
        t.inner.append(goal := t.goal(player, inside, -sign))
        side = lagrangian.bounded(goal, t.advice(goal))
        if side.broken or not side.fall < np.inf:
            cause = f"its locals break {side.broken.title}" if side.broken else "no bound on it was proved"
            t.flaws.append(f"the extremum {tree.place.quoted} has no value: {cause}")
            side = lagrangian.Side()
        t.assumes |= {"last_digits"} if side.forgiven or side.exact_fall != side.fall else set()
        inside = inside if sign > 0 else -inside
        if not inside.players & ~player:
            found = Value(atoms.Extremum(side.fall + side.breach).value(inside.ball))
        else:
            runner, t.runner = t.runner, 0
            found, t.runner = t.call(atoms.Extremum(side.fall + side.breach), inside, tree.place.key), runner
            assert found.node is not None
            found.node.players &= ~player
            found.bend = CURVED if any(each.value.bend == CURVED for each in goal.constraints) else max(inside.bend, 1)
        return found if sign > 0 else -found, function.shape


@cache
def _parameters(name: str) -> tuple[str, ...]:
    return tuple(signature(getattr(Library, name)).parameters)[1:]


def _named(tree: Tree) -> Iterator[str]:
    """The names in a tree, outside of the extrema within it."""
    for part in tree.parts:
        if part.kind == "name":
            yield part.text
        elif part.kind != "call" or part.text not in EXTREMA:
            yield from _named(part)


def _matrix(value: Value) -> Value:
    return value.reshape(value.as_matrix) if value.as_matrix else value


def _beside_matrices(values: Sequence[Value]) -> Sequence[Value]:
    """For an entrywise operation: uploads as matrices, if there is a matrix among the values and they then fit it."""
    other = next((value.shape for value in values if len(value.shape) == 2), None)

    def fits(shape: tuple[int, ...] | None) -> bool:
        return bool(other and shape and all(a == b or 1 in (a, b) for a, b in zip(shape, other, strict=True)))

    return [_matrix(value) if fits(value.as_matrix) else value for value in values] if other else values


def _flexible(found: Value, operands: Sequence[Value]) -> Value:
    shaped = [value for value in operands if value.shape]
    found.as_matrix = shaped[0].as_matrix if len(shaped) == 1 else None
    return found


def _wants_matrices(atom: str, values: Sequence[Value], settings: dict[str, Any]) -> bool:
    """Whether an atom refuses these uploads as vectors."""
    ranks = {len(value.shape) for value in values}
    if atom in ("hstack", "convolve_same"):
        return len(ranks) > 1 and 2 in ranks
    if atom == "vstack":
        return len({value.shape[-1:] or (1,) for value in values}) > 1
    return settings.get("axis") in (1, -2) or atom in ("trace", "lambda_max", "lambda_min", "log_det")
