"""For a formula that is refused, the one that would do."""

from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.place import FormulaError, Place
from saddled.solvers.spec.syntax import Tree, as_factor, names_in, parse_formula, spelt

REWRITES = {
    "log(sum(exp(u)))": "log_sum_exp({u})",
    "log(exp(u) + exp(a))": "log_sum_exp(hstack([{u}, {a}]))",
    "log(1 + exp(u))": "logistic({u})",
    "log(exp(u) + 1)": "logistic({u})",
    "log(a @ exp(u))": "weighted_log_sum_exp({u}, {a})",
    "log(exp(u) @ a)": "weighted_log_sum_exp({u}, {a})",
    "log(sum(a * exp(u)))": "weighted_log_sum_exp({u}, {a})",
    "log(det(u))": "log_det({u})",
    "log(u * v)": "log({u}) + log({v})",
    "log((u + v) / v)": "log(1 + {u!r} / {v!r})",
    "log((v + u) / v)": "log(1 + {u!r} / {v!r})",
    "log((u + a + v) / (u + a))": "log(1 + {v!r} / ({u} + {a}))",
    "log((v + u + a) / (u + a))": "log(1 + {v!r} / ({u} + {a}))",
    "log(u + v) - log(u)": "log(1 + {v!r} / {u!r})",
    "log(v + u) - log(u)": "log(1 + {v!r} / {u!r})",
    "log(u + a + v) - log(u + a)": "log(1 + {v!r} / ({u} + {a}))",
    "log(v + u + a) - log(u + a)": "log(1 + {v!r} / ({u} + {a}))",
    "log(1 + v * inv_pos(u))": "log(1 + {v!r} / {u!r})",
    "sqrt(sum_squares(u))": "norm({u})",
    "sqrt(sum(square(u)))": "norm({u})",
    "sqrt(sum(u ** 2))": "norm({u})",
    "sqrt(u @ u)": "norm({u})",
    "sqrt(u ** 2 + a ** 2)": "norm(vstack([{u}, {a}]), axis=0)",
    "sqrt(a @ square(u))": "weighted_norm2({u}, {a})",
    "sqrt(a @ u ** 2)": "weighted_norm2({u}, {a})",
    "sqrt(sum(a * u ** 2))": "weighted_norm2({u}, {a})",
    "sqrt(quad_form(u, c))": "norm(R @ {u!r}), with a datum R such that R.T @ R is {c},",
    "sqrt(u * v)": "geo_mean(hstack([{u}, {v}]))",
    "1 / (1 + exp(-u))": "sigmoid({u})",
    "a @ inv(b) @ a": "matrix_frac({a}, {b})",
    "a.T @ inv(b) @ a": "matrix_frac({a}, {b})",
    "u * log(u / a)": "rel_entr({u}, {a})",
    "u @ log(u / a)": "sum(rel_entr({u}, {a}))",
    "u * log(u)": "-entr({u})",
    "u @ log(u)": "-sum(entr({u}))",
    "u @ (v @ u)": "saddle_quad_form({u}, {v})",
    "u @ (c @ u)": "quad_form({u}, {c})",
    "u * u": "square({u})",
    "u @ u": "sum_squares({u})",
    "u.T @ u": "sum_squares({u})",
    "sum_squares(u) / v": "quad_over_lin({u}, {v})",
    "square(u) / v": "quad_over_lin({u}, {v})",
    "u ** 2 / v": "quad_over_lin({u}, {v})",
    "1 / u": "inv_pos({u})",
    "c / u": "{c!r} * inv_pos({u})",
    "u / (c + u)": "1 - {c!r} * inv_pos({c} + {u})",
    "u / (u + c)": "1 - {c!r} * inv_pos({u} + {c})",
    "v / u": "{v!r} * inv_pos({u})",
    "c ** u": "exp(log({c}) * {u!r})",
    "max(u, a)": "maximum({u}, {a})",
    "max(c, u)": "maximum({c}, {u})",
    "min(u, a)": "minimum({u}, {a})",
    "min(c, u)": "minimum({c}, {u})",
}
"""u and v stand for formulas that name a variable, c for one that names none, a and b for any. !r brackets a sum."""
LEVELS = 4
"""How far around the fault a rewrite is looked for: the product of `log(sum(a * exp(u)))` is two levels down."""


@dataclass(frozen=True)
class _Part:
    """What a letter of a pattern stands for."""

    tree: Tree

    def __str__(self) -> str:
        return spelt(self.tree)

    def __repr__(self) -> str:
        return as_factor(self.tree)


@contextmanager
def advising(formulas: Iterable[Tree], variables: Container[str]) -> Iterator[None]:
    """Adds to an error in one of these formulas the rewrite that fits there, if one does."""
    try:
        yield
    except FormulaError as error:
        (fault,), at = error.faults, error.place
        around = [tree for root in formulas if root.place.pointer == at.pointer for tree in _path(root, at)]
        if advice := _advice(around[-LEVELS:], variables) or _about_cases(around):
            raise ProblemError.at(fault.pointer, f"{fault.detail}; {advice}") from None
        raise


def _path(tree: Tree, at: Place) -> Iterator[Tree]:
    if tree.place.start <= at.start and at.stop <= tree.place.stop:
        yield tree
        for part in tree.parts:
            yield from _path(part, at)


@cache
def _patterns() -> list[tuple[Tree, str]]:
    return [(parse_formula(written, ""), better) for written, better in REWRITES.items()]


def _advice(trees: Iterable[Tree], variables: Container[str]) -> str | None:
    for tree in trees:
        for pattern, better in _patterns():
            for piece in _runs(tree, len(pattern.parts)):
                found: dict[str, _Part] = {}
                if _matches(pattern, piece, variables, found):
                    return f"write {better.format(**found)} for {spelt(piece)}"
    return None


def _about_cases(path: Sequence[Tree]) -> str | None:
    """The worst case of a largest is the largest of the worst cases, each of which may be concave."""
    if len(path) < 2 or any(tree.kind != "call" for tree in path[-2:]):
        return None
    outer, inner = path[-2:]
    if outer.text != "saddle_max" or inner.text not in ("abs", "maximum") or not inner.parts or not outer.parts[1:]:
        return None
    cases = [spelt(part) for part in inner.parts] + [f"-{as_factor(inner.parts[0])}"] * (inner.text == "abs")
    return f"write maximum({', '.join(f'saddle_max({case}, {spelt(outer.parts[1])})' for case in cases)})"


def _runs(tree: Tree, length: int) -> Iterator[Tree]:
    """The tree, and of a longer product each run of factors that is multiplied by the rest."""
    yield tree
    for i in range(len(tree.parts) - length + 1) if tree.kind == "product" and len(tree.parts) > length else ():
        if tree.marks[i] == "*":
            yield replace(tree, parts=tree.parts[i : i + length], marks=tree.marks[i : i + length])


def _matches(pattern: Tree, tree: Tree, variables: Container[str], found: dict[str, _Part]) -> bool:
    if pattern.kind == "name":
        varies = any(name in variables for name in names_in(tree))
        fits = pattern.text in "ab" or varies == (pattern.text in "uv")
        return fits and found.setdefault(pattern.text, _Part(tree)).tree.place.text.split() == tree.place.text.split()
    own, other = ((each.kind, each.text, each.marks, each.subscript, len(each.parts)) for each in (pattern, tree))
    return own == other and all(
        _matches(*pair, variables, found) for pair in zip(pattern.parts, tree.parts, strict=True)
    )
