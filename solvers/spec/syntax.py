"""The grammar of formulas. They are parsed into a tree, and never executed."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, TypeAlias

from saddled.solvers.spec.base import LARGEST
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.limits import DEEPEST
from saddled.solvers.spec.place import Place

Kind = Literal[
    "number", "column", "name", "word", "sum", "product", "power", "index", "call", "list", "tuple", "relation"
]
Subscript: TypeAlias = tuple[Any, ...]
"""As NumPy takes one: integers, slices, None, and arrays of integers."""
MOST_KEPT, LONGEST_KEPT = 256, 500
"""Trees that are kept for the checker and for the next solve, and their characters: a few megabytes at most."""


@dataclass(frozen=True, slots=True)
class Tree:
    kind: Kind
    place: Place
    parts: tuple["Tree", ...] = ()
    marks: tuple[str, ...] = ()
    """What stands before each part: its sign in a sum, its operator in a product or relation, or its keyword."""
    text: str = ""
    """The number, the name, the word or the atom."""
    subscript: Subscript | None = None
    """Of an index. None is `.T`. Each `...` in it stands for the next part after the first, which is a formula."""
    depth: int = 1
    implied: bool = False
    """Of a call: whether it stands for one of the spellings in `idioms`."""
    column: Any = None
    """Of a column: the numbers that the rows of a family have in this place."""


def names_in(tree: Tree) -> Iterator[str]:
    if tree.kind == "name":
        yield tree.text
    for part in tree.parts:
        yield from names_in(part)


def spelt(tree: Tree) -> str:
    """For a message. A product is put together from its factors, since it may be a part of one that was written."""
    if tree.kind != "product":
        return tree.place.short
    return " ".join(f"{mark} {as_factor(part)}" for mark, part in zip(tree.marks, tree.parts, strict=True))[2:]


def as_factor(tree: Tree) -> str:
    return f"({spelt(tree)})" if tree.kind in ("sum", "product") else spelt(tree)


def filled(subscript: Subscript, values: Iterable[Any]) -> Subscript:
    """With the values of its formulas in their places."""
    rest = iter(values)

    def fill(index: Any) -> Any:
        if isinstance(index, slice):
            return slice(fill(index.start), fill(index.stop), fill(index.step))
        return next(rest) if index is ... else index

    return tuple(map(fill, subscript))


_OTHER = r"[^\s\x00-\x2f\x3a-\x40\x5b-\x5e\x60\x7b-\x7f]"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NUMBERS = re.compile(rf"(?<!{_OTHER})({_NUMBER})")
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>{_NUMBER})|(?P<name>{_OTHER}+)
    |(?P<word>'\w{{0,20}}'|"\w{{0,20}}")|(?P<mark>\*\*|<=|>=|==|>>|<<|!=|//|\S)|(?P<end>\Z))""",
    re.VERBOSE,
)
_ENTRYWISE, _SEMIDEFINITE = ("<=", ">=", "=="), (">>", "<<")
_INSTEAD = {
    "^": "write ** for a power",
    "<": "write <=; strict inequalities have no optimum",
    ">": "write >=; strict inequalities have no optimum",
    "=": "write == for an equation",
    "!=": "such a constraint is not convex",
    "|": "write abs(x) or norm(x)",
    "'": "write .T for a transpose",
    "//": "write /",
    "for": "write whole arrays, as in sum(c * x) or A @ x <= b",
    "{": "write round brackets",
    "−": "write -",
    "×": "write *",
    "·": "write * or @",
    "≤": "write <=",
    "≥": "write >=",
    "²": "write **2",
    "ᵀ": "write .T",
}


def parse_formula(text: str, pointer: str) -> Tree:
    return _parsed(text, pointer, _Parser.formula)


def parse_constraint(text: str, pointer: str) -> Tree:
    tree = _parsed(text, pointer, _Parser.item)
    if tree.kind != "relation":
        raise tree.place.error("a constraint needs one of <=, >=, ==, >> and <<")
    return tree


def _parsed(text: str, pointer: str, rule: Callable[["_Parser"], Tree]) -> Tree:
    return (_parse if len(text) <= LONGEST_KEPT else _parse.__wrapped__)(text, pointer, rule)


@lru_cache(MOST_KEPT)
def _parse(text: str, pointer: str, rule: Callable[["_Parser"], Tree]) -> Tree:
    parser = _Parser(text, pointer)
    return parser.finished(rule(parser))


class _Parser:
    """Recursive descent with one token of lookahead. Each method reads one rule of the grammar."""

    def __init__(self, text: str, pointer: str) -> None:
        self.text, self.pointer = text, pointer
        self.kind = self.token = ""
        self.start = self.stop = self.before = self.level = 0
        self.advance()

    def advance(self) -> str:
        passed, match = self.token, _TOKEN.match(self.text, self.stop)
        assert match is not None and match.lastgroup is not None
        self.kind, self.before = match.lastgroup, self.stop
        self.token, (self.start, self.stop) = match[self.kind], match.span(self.kind)
        if self.kind == "name" and not self.token.isidentifier():
            odd = next((i for i, c in enumerate(self.token) if not f"_{c}".isidentifier()), 0)
            self.kind, self.token, self.start, self.stop = (
                "mark",
                self.token[odd],
                self.start + odd,
                self.start + odd + 1,
            )
            raise self.unexpected("")
        return passed

    def accept(self, token: str) -> bool:
        return self.token == token and bool(self.advance())

    def expect(self, token: str, wanted: str) -> None:
        if not self.accept(token):
            raise self.unexpected(wanted)

    def unexpected(self, wanted: str) -> ProblemError:
        place = Place(self.pointer, self.text, self.start, self.stop)
        if self.kind == "end":
            return place.error(f"the formula ends where {wanted} should follow")
        if self.token in _INSTEAD:
            return place.error(f"this is not in the grammar; {_INSTEAD[self.token]}")
        return place.error(f"expected {wanted}" if wanted else "this character is not in the grammar")

    def finished(self, tree: Tree) -> Tree:
        if self.token in _ENTRYWISE + _SEMIDEFINITE:
            raise self.unexpected("no comparison here; constraints go in subject_to, and >> and << do not chain")
        if self.kind != "end":
            raise self.unexpected("an operator, such as * for a product" if self.kind != "mark" else "an operator")
        return tree

    def tree(
        self,
        kind: Kind,
        start: int,
        parts: list[Tree],
        marks: list[str] | None = None,
        text: str = "",
        subscript: Subscript | None = None,
    ) -> Tree:
        place = Place(self.pointer, self.text, start, self.before)
        depth = max((part.depth for part in parts), default=0) + (len(parts) - 1 if kind == "product" else 1)
        if depth > DEEPEST:
            raise place.error(f"the formula is nested more than {DEEPEST} levels deep")
        return Tree(kind, place, tuple(parts), tuple(marks or ()), text, subscript, depth)

    def item(self) -> Tree:
        """A formula, or a constraint."""
        start, parts, marks = self.start, [self.formula()], [""]
        if self.token in _SEMIDEFINITE:
            marks.append(self.advance())
            parts.append(self.formula())
        else:
            while self.token in _ENTRYWISE:
                marks.append(self.advance())
                parts.append(self.formula())
        return parts[0] if len(parts) == 1 else self.tree("relation", start, parts, marks)

    def formula(self) -> Tree:
        start, parts, marks = self.start, [self.term()], ["+"]
        while self.token in ("+", "-"):
            marks.append(self.advance())
            parts.append(self.term())
        return parts[0] if len(parts) == 1 else self.tree("sum", start, parts, marks)

    def term(self) -> Tree:
        start, parts, marks = self.start, [self.unary()], ["*"]
        while self.token in ("*", "/", "@"):
            marks.append(self.advance())
            parts.append(self.unary())
        return parts[0] if len(parts) == 1 else self.tree("product", start, parts, marks)

    def unary(self) -> Tree:
        start, self.level = self.start, self.level + 1
        if self.level > DEEPEST:
            raise Place(self.pointer, self.text, start, self.stop).error(
                f"the formula is nested more than {DEEPEST} levels deep"
            )
        if self.accept("-"):
            tree = self.tree("sum", start, [self.unary()], ["-"])
        else:
            tree = self.primary()
            while self.token in ("[", "."):
                parts = [tree]
                subscript = self.postfix(parts)
                tree = self.tree("index", start, parts, subscript=subscript)
            if self.accept("**"):
                tree = self.tree("power", start, [tree, self.unary()])
        self.level -= 1
        return tree

    def postfix(self, formulas: list[Tree]) -> Subscript | None:
        if self.advance() == ".":
            self.expect("T", "T: there is no attribute but .T. Write sum(x) for x.sum() or np.sum(x), and @ for .dot")
            return None
        indices = [self.index(formulas)]
        while self.accept(","):
            indices.append(self.index(formulas))
        self.expect("]", "] or a comma")
        return tuple(indices)

    def index(self, formulas: list[Tree]) -> Any:
        if self.accept("None"):
            return None
        first = self.position(formulas)
        if not self.accept(":"):
            if first is None:
                raise self.unexpected("a whole number, a list or a datum of them, a slice or None")
            return first
        stop = self.position(formulas)
        return slice(first, stop, self.position(formulas) if self.accept(":") else None)

    def position(self, formulas: list[Tree]) -> Any:
        """None if it is left out, an integer that is written out, or `...` for what is added to the formulas."""
        if self.token in (":", ",", "]"):
            return None
        tree = self.items() if self.token == "[" else self.formula()
        number = tree.parts[0] if tree.kind == "sum" and tree.marks == ("-",) else tree
        if number.kind != "number":
            formulas.append(tree)
            return ...
        if not number.text.isdigit() or len(number.text) > 18:
            raise number.place.error("expected a whole number of at most 18 digits")
        return int(number.text) * (1 if number is tree else -1)

    def primary(self) -> Tree:
        start = self.start
        if self.kind == "number":
            tree = self.tree("number", start, [], text=self.advance())
            if float(tree.text) > LARGEST:
                raise tree.place.error(f"a number may be at most {LARGEST:g}")
            return tree
        if self.kind == "word":
            return self.tree("word", start, [], text=self.advance()[1:-1])
        if self.kind == "name":
            name = self.advance()
            return self.call(name, start) if self.accept("(") else self.tree("name", start, [], text=name)
        self.expect("(", "a number, a name or (")
        parts = [self.formula()]
        if self.accept(")"):
            return parts[0]
        self.expect(",", ") or an operator")
        while not self.accept(")"):
            parts.append(self.formula())
            if self.token != ")":
                self.expect(",", ") or a comma")
        return self.tree("tuple", start, parts)

    def call(self, name: str, start: int) -> Tree:
        parts, keywords = [], []
        while not self.accept(")"):
            named = self.kind == "name" and _KEYWORD.match(self.text, self.stop)
            keywords.append(self.advance() if named else "")
            if named:
                self.advance()
            parts.append(self.items() if self.token == "[" else self.formula())
            if self.token in _ENTRYWISE + _SEMIDEFINITE and name.startswith("saddle_m"):
                raise self.unexpected(f"the constraints in a list, as in {name}(f, [norm(z) <= 1])")
            if self.token != ")":
                self.expect(",", ") or a comma")
        return self.tree("call", start, parts, keywords, name)

    def items(self) -> Tree:
        start, parts = self.start, []
        self.advance()
        while not self.accept("]"):
            parts.append(self.item())
            if self.token != "]":
                self.expect(",", "] or a comma")
        return self.tree("list", start, parts)


_KEYWORD = re.compile(r"\s*=(?!=)")
