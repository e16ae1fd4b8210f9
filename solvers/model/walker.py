"""Walks the tree of a formula. A first walk works out shapes and sizes alone; a second builds the expressions."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import prod

import numpy as np

from saddled.solvers.model import algebra, indexing, shapes, slips
from saddled.solvers.model.arguments import EXTREMA, atom_named, bind
from saddled.solvers.model.atoms import ATOMS
from saddled.solvers.model.atoms.entrywise import power
from saddled.solvers.model.expressions import Affine, Owner, total
from saddled.solvers.model.form import Constraint, Extremum
from saddled.solvers.model.items import TINY_DATUM, Item, as_factors, beside_matrices
from saddled.solvers.model.names import Names
from saddled.solvers.model.shapes import Shape
from saddled.solvers.model.site import Findings, Site
from saddled.solvers.numerics.arrays import largest
from saddled.solvers.spec.limits import Budget
from saddled.solvers.spec.place import Misuse
from saddled.solvers.spec.syntax import Tree, filled, names_in


@dataclass
class Walker:
    names: Names
    budget: Budget | None
    """Only the first walk has one."""
    findings: Findings = field(default_factory=Findings)
    extrema: list[Extremum] = field(default_factory=list)
    _calls: list[dict[str, Item]] = field(default_factory=lambda: [{}])
    """For each open scope, the calls that were read in it, by their text."""
    _shared: dict[int, Item | None] = field(default_factory=dict)
    """By identity, the parts of an extremum that name no local. They are read once for all of its entries."""

    def item(self, tree: Tree) -> Item:
        try:
            read: Callable[[Tree], Item] = getattr(self, f"_{tree.kind}", self._misplaced)
            if id(tree) not in self._shared:
                return read(tree)
            found = self._shared[id(tree)] = self._shared[id(tree)] or read(tree)
            return found
        except Misuse as error:
            raise tree.place.error(str(error)) from None

    def constraints(self, tree: Tree) -> list[Constraint]:
        """Those of a relation, one for each comparison of a chain. The first walk gives none."""
        if tree.kind != "relation":
            raise tree.place.error("a constraint needs one of <=, >=, ==, >> and <<")
        found, items = [], [self.item(part) for part in tree.parts]
        self._warn(tree, slips.column_beside_vector(tree.parts, items))
        for mark, sides in zip(tree.marks[1:], pairwise(items), strict=True):
            try:
                sides = sides[::-1] if mark in (">=", ">>") else sides
                difference = self._signed(beside_matrices(sides), "+-", keep_sparse=False)
                if mark in (">>", "<<"):
                    shapes.square(difference.shape)
            except Misuse as error:
                raise tree.place.error(str(error)) from None
            if self.budget is not None:
                self.budget.rows += prod(difference.shape)
            elif difference.value is not None:
                kind = "==" if mark == "==" else "<=" if mark in ("<=", ">=") else "<<"
                found.append(Constraint(difference.value, kind, tree.place, stated=True))  # type: ignore[arg-type]
        return found

    def _result(
        self,
        shape: Shape,
        operands: Sequence[Item],
        build: Callable[..., Affine],
        *,
        sparse: bool = False,
        reads: int = 0,
    ) -> Item:
        """`sparse` says that sparse constants stay so, and `reads` how many entries are read beyond those written."""
        constant = all(operand.is_constant for operand in operands)
        if self.budget is not None:
            nonzeros = None
            if sparse and constant and len(shape) == 2:
                nonzeros = min(prod(shape), sum(operand.stored for operand in operands))
            item = Item(shape, None, constant, nonzeros)
            self.budget.spend(item.stored, reads)
            if prod(shape) > TINY_DATUM or any(operand.value is None for operand in operands):
                return item
        value = build(*(operand.value for operand in operands))
        numbers = value.constant.data if value.is_sparse else value.constant
        if not largest(numbers) < np.inf:
            raise Misuse("its constant part is not a finite number")
        return Item.of(value)

    def _misplaced(self, tree: Tree) -> Item:
        causes = {
            "word": "a word in quotes is only for the p of a norm, or the order of vec and reshape",
            "tuple": "numbers in round brackets are only for the shape of reshape",
        }
        raise Misuse(causes.get(tree.kind, "a constraint may stand only in subject_to, or in the list of an extremum"))

    def _number(self, tree: Tree) -> Item:
        return Item((), Affine((), {}, float(tree.text)), True)

    def _column(self, tree: Tree) -> Item:
        return Item.of(Affine.of(tree.column))

    def _name(self, tree: Tree) -> Item:
        return self.names.item(tree.text)

    def _list(self, tree: Tree) -> Item:
        """As NumPy reads one: scalars make a vector, and vectors the rows of a matrix."""
        items = [self.item(part) for part in tree.parts]
        if not items or len({item.shape for item in items}) > 1 or len(items[0].shape) > 1:
            raise Misuse("a list holds scalars, or vectors of one length; hstack and vstack join other shapes")
        shape = (len(items), *items[0].shape)
        return self._result(shape, items, lambda *values: algebra.joined(values).reshaped(shape))

    def _sum(self, tree: Tree) -> Item:
        items = [self.item(part) for part in tree.parts]
        self._warn(tree, slips.column_beside_vector(tree.parts, items))
        return self._signed(beside_matrices(items), tree.marks)

    def _warn(self, tree: Tree, slip: str | None) -> None:
        if slip and self.budget is None:
            self.findings.warnings.append(f"{tree.place.pointer}, {tree.place.quoted}: {slip}")

    def _signed(self, items: Sequence[Item], signs: Sequence[str], *, keep_sparse: bool = True) -> Item:
        def build(*values: Affine) -> Affine:
            return total([value if sign == "+" else -value for value, sign in zip(values, signs, strict=True)])

        shape = shapes.broadcast(*(item.shape for item in items))
        sparse = keep_sparse and all(item.nonzeros is not None for item in items)
        found = self._result(shape, items, build, sparse=sparse, reads=0 if sparse else (len(items) - 1) * prod(shape))
        return _as_flexible(found, items)

    def _product(self, tree: Tree) -> Item:
        """Scalar constants are applied last, so that `2 * A @ x` does not copy A."""
        site, found, scalars = Site(tree.place, self.findings), None, []
        for mark, part in zip(tree.marks, tree.parts, strict=True):
            if "@" in tree.marks and mark != "/" and part.kind == "sum" and len(part.parts) == 1:
                scalars.append(("*", Item((), Affine((), {}, -1.0), True)))
                part = part.parts[0]
            item = ("@" in tree.marks and self._diagonal(part)) or self.item(part)
            if found is None:
                found = item
            elif mark == "@":
                found = self._matmul(site, *as_factors(found, item))
            elif "@" in tree.marks and item.is_constant and not item.shape:
                scalars.append((mark, item))
            elif "@" in tree.marks and found.is_constant and not found.shape and mark == "*":
                scalars.append((mark, found))
                found = item
            else:
                pair = tree.parts[0] if part is tree.parts[1] else tree, part
                self._warn(tree, slips.column_beside_vector(pair, (found, item)))
                found = self._entrywise(site, mark, found, item)
        assert found is not None
        for mark, item in scalars:
            found = self._entrywise(site, mark, found, item)
        return found

    def _diagonal(self, tree: Tree) -> Item | None:
        """diag(w) as a factor. It counts as the entries of w, since its matrix is not formed."""
        if tree.kind != "call" or tree.text != "diag" or len(tree.parts) != 1 or any(tree.marks):
            return None
        if tree.parts[0].kind == "relation" or (w := self.item(tree.parts[0])).is_constant or len(w.shape) != 1:
            return None
        return Item(w.shape * 2, w.value and algebra.diagonal_matrix(w.value), False, w.shape[0])

    def _entrywise(self, site: Site, mark: str, left: Item, right: Item) -> Item:
        if mark == "/" and not right.is_constant:
            raise Misuse("/ needs a constant divisor, or an atom such as inv_pos")
        items = beside_matrices([left, right])
        shape = shapes.broadcast(*(item.shape for item in items))
        sparse = any(item.nonzeros is not None and item.shape == shape for item in items[: 1 + (mark == "*")])
        return _as_flexible(self._result(shape, items, site.multiply if mark == "*" else _divide, sparse=sparse), items)

    def _matmul(self, site: Site, left: Item, right: Item) -> Item:
        shape, inner = shapes.product(left.shape, right.shape), right.shape[0]
        if self.budget is not None and left.is_constant and right.is_constant:
            sides = prod(left.shape) // inner, prod(right.shape) // inner
            self.budget.multiply(
                min(left.stored * sides[1], right.stored * sides[0]) if None in (left.nonzeros, right.nonzeros) else 0
            )
        reads = sum(
            a.stored if b.is_constant else prod(a.shape) for a, b in ((left, right), (right, left)) if not a.is_constant
        )
        return self._result(
            shape, [left, right], site.matmul, sparse=None not in (left.nonzeros, right.nonzeros), reads=reads
        )

    def _power(self, tree: Tree) -> Item:
        base, exponent = map(self.item, tree.parts)
        if not exponent.is_constant:
            raise Misuse("the exponent must be constant, and a**x is exp(log(a) * x)")
        p, site = self._setting(tree.parts[1], exponent), Site(tree.place, self.findings)
        return self._curved(self._result(base.shape, [base], lambda x: power(site, x, p)), base.stored)

    def _setting(self, tree: Tree, item: Item | None = None) -> float:
        item = item or self.item(tree)
        if item.value is None or not item.is_constant or item.value.size != 1:
            raise tree.place.error(
                "one number is needed here: written out, a scalar of the data, or computed from such"
            )
        return float(item.value.array.sum())

    def _curved(self, item: Item, entries: int) -> Item:
        if self.budget is not None and not item.is_constant:
            self.budget.curved += entries
        return item

    def _index(self, tree: Tree) -> Item:
        item, subscript = self.item(tree.parts[0]), tree.subscript
        if subscript is None:
            if self.budget is not None and not item.is_constant:  # a constant's transpose is a view
                self.budget.spend(item.stored, 0)
            as_matrix = item.as_matrix and item.as_matrix[::-1]
            return replace(item, shape=item.shape[::-1], value=item.value and item.value.T, as_matrix=as_matrix)
        item = item.matrix if sum(index is not None for index in subscript) == 2 else item
        formulas = [self.item(part) for part in tree.parts[1:]]
        index = filled(subscript, map(indexing.whole_numbers, formulas)) if formulas else subscript
        shape = shapes.indexed(item.shape, index)
        if formulas and self.budget is None and indexing.looks_like_a_mask(item.shape, index):
            self._warn(tree, "0 and 1 are read as positions, not as a mask.")
        sparse = item.nonzeros is not None and indexing.keeps_sparse(index)
        return self._result(shape, [item, *formulas], lambda x, *_: indexing.picked(x, index), sparse=sparse)

    def _call(self, tree: Tree) -> Item:
        seen, text = self._calls[-1], tree.place.text
        if text not in seen:
            seen[text] = self._extremum(tree) if tree.text in EXTREMA else self._atom(tree)
        return seen[text]

    def _atom(self, tree: Tree) -> Item:
        if tree.text not in ATOMS and tree.text in self.names:
            raise Misuse("this name is not an atom. Write * for a product, and [] for an index")
        atom, site = atom_named(tree.text), Site(tree.place, self.findings, tree if tree.implied else None)
        parts, settings = bind(atom, tree, self._setting)
        items: Sequence[Item] = [self.item(part) for part in parts]
        self._warn(tree, slips.axis_for_a_number(tree, items))
        items = beside_matrices(items) if atom.name in MEETS_MATRICES else items
        try:
            shape = atom.shape(*(item.shape for item in items), **settings)
        except Misuse:
            if not any(item.as_matrix for item in items):
                raise
            items = [item.matrix for item in items]
            shape = atom.shape(*(item.shape for item in items), **settings)
        sparse = atom.keeps_sparse and (atom.name == "diag" or any(item.nonzeros is not None for item in items))
        reads = sum(item.stored for item in items)
        found = self._result(
            shape, items, lambda *args: atom.build(site, *args, **settings), sparse=sparse, reads=reads
        )
        return found if atom.build.__module__.endswith(".affine") else self._curved(found, reads)

    def _extremum(self, tree: Tree) -> Item:
        if any(tree.marks) or len(tree.parts) not in (1, 2) or (tree.parts[-1].kind != "list" and len(tree.parts) == 2):
            raise Misuse(f"the atom is {tree.text}(f, [constraint, …])")
        if (budget := self.budget) is not None:
            before = budget.rows, budget.curved, budget.repeated
            shape = self._scoped(tree)[1].shape
            budget.rows += sum(self.names.model.local[name].size for name in self.names.locals_among(_named_in(tree)))
            rows, curved, repeated = budget.rows - before[0], budget.curved - before[1], budget.repeated - before[2]
            more = prod(shape) - 1
            budget.repeat(more * (len(tree.place.text) + repeated), more * (rows + curved + prod(shape)))
            budget.rows, budget.curved = budget.rows + more * rows, budget.curved + more * curved
            return Item(shape if more else (), None, False)
        for part in _without(tree, self.names.model.local):
            self._shared.setdefault(id(part), None)
        first, shape = self._entry(tree, 0)
        if prod(shape) == 1:
            return Item.of(first)
        entries = [first, *(self._entry(tree, i)[0] for i in range(1, prod(shape)))]
        return Item.of(algebra.joined(entries).reshaped(shape))

    def _scoped(self, tree: Tree) -> tuple[Owner, Item, list[Constraint]]:
        """The function and the constraints of an extremum, on new copies of its locals."""
        inner = Owner(f"the extremum {tree.place.quoted}")
        with self.names.scope(inner, _named_in(tree)):
            self._calls.append({})
            function = self.item(tree.parts[0])
            constraints = [
                each for listed in tree.parts[1:] for part in listed.parts for each in self.constraints(part)
            ]
            self._calls.pop()
        return inner, function, constraints

    def _entry(self, tree: Tree, entry: int) -> tuple[Affine, Shape]:
        """The extremum of one entry of the function, and the function's shape."""
        inner, function, constraints = self._scoped(tree)
        assert function.value is not None
        for constraint in constraints:
            if constraint.expression.players - {inner}:
                raise constraint.place.error("the constraints of an extremum may name its own local variables only")
        self.findings.constraints += constraints
        sign = 1.0 if tree.text == "saddle_max" else -1.0
        objective = function.value.flat[entry] if function.value.size > 1 else function.value
        node = Extremum(objective * sign, inner, tree.place, entry)
        if len(node.players) > 1:
            raise Misuse("besides its locals, an extremum may name the variables of one player only")
        self.extrema.append(node)
        return node.expression * sign, function.shape


MEETS_MATRICES = frozenset({"multiply", "maximum", "minimum", "rel_entr", "kl_div", "gaussian_capacity", "log1p_ratio"})
"""The atoms that broadcast several arguments."""


def _as_flexible(found: Item, operands: Sequence[Item]) -> Item:
    """What is computed from an upload and scalars alone may still serve as a matrix."""
    shaped = [item for item in operands if item.shape]
    return replace(found, as_matrix=shaped[0].as_matrix) if len(shaped) == 1 and shaped[0].as_matrix else found


def _divide(numerator: Affine, divisor: Affine) -> Affine:
    if not divisor.array.all():
        raise Misuse("this divides by 0")
    if numerator.is_constant and not numerator.is_sparse:
        return Affine.of(numerator.array / divisor.array)
    return numerator * (1 / divisor.array)


def _named_in(tree: Tree) -> Iterator[str]:
    """The names in a tree, outside of the extrema within it."""
    for part in tree.parts:
        if part.kind == "name":
            yield part.text
        elif part.kind != "call" or part.text not in EXTREMA:
            yield from _named_in(part)


def _without(tree: Tree, names: Collection[str]) -> Iterator[Tree]:
    """The largest parts of a tree that have none of these names."""
    for part in tree.parts:
        if any(name in names for name in names_in(part)):
            yield from _without(part, names)
        else:
            yield part
