"""Matches the arguments of a call to an atom's parameters, and finds the name that a misspelt one meant."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any

from saddled.solvers.model.atoms import ATOMS, Atom
from saddled.solvers.model.atoms.base import SETTINGS
from saddled.solvers.spec.place import Misuse
from saddled.solvers.spec.syntax import Tree

EXTREMA = ("saddle_max", "saddle_min")
OTHER_SPELLINGS = {
    "dot": "a @ b",
    "matmul": "a @ b",
    "transpose": "x.T",
    "ln": "log(x)",
    "log2": "log(x) / log(2)",
    "log10": "log(x) / log(10)",
    "relu": "pos(x)",
    "hinge": "pos(1 - x)",
    "softplus": "logistic(x)",
    "entropy": "sum(entr(x))",
    "norm2": "norm(x)",
    "pnorm": "norm(x, p)",
    "pow": "power(x, p)",
    "inv": "inv_pos(x)",
    "tr": "trace(X)",
    "sum_smallest": "-sum_largest(-x, k)",
    "inf": "'inf', in quotes, as the p of a norm",
}
_WORDS = {"order": ("C", "F"), "p": ("fro", "nuc", "inf")}


def nearest(name: str, known: Iterable[str]) -> str:
    """A hint to append to an error."""
    if name in OTHER_SPELLINGS:
        return f"; write {OTHER_SPELLINGS[name]}"
    spellings = {each.lower(): each for each in known}
    if close := get_close_matches(name.lower()[:100], spellings, n=1, cutoff=0.6):
        return f"; did you mean '{spellings[close[0]]}'?"
    return f"; there are {', '.join(spellings.values())}" if 0 < len(spellings) <= 12 else ""


def atom_named(name: str) -> Atom:
    if name not in ATOMS:
        raise Misuse(f"there is no such atom{nearest(name, [*ATOMS, *EXTREMA])}")
    return ATOMS[name]


def bind(atom: Atom, call: Tree, number: Callable[[Tree], float]) -> tuple[list[Tree], dict[str, Any]]:
    """The expressions in order, and the settings by name with their defaults."""
    usage = f"; the atom is {atom.signature}"
    named = [parameter for parameter in atom.parameters if parameter.kind is not parameter.VAR_POSITIONAL]
    given: dict[str, Tree] = {}
    rest: list[Tree] = []
    for i, (keyword, tree) in enumerate(zip(call.marks, call.parts, strict=True)):
        if keyword and (keyword in given or all(keyword != parameter.name for parameter in named)):
            raise Misuse(f"the argument '{keyword[:100]}' is {'given twice' if keyword in given else 'unknown'}{usage}")
        if not keyword and i and call.marks[i - 1]:
            raise Misuse("an argument without a keyword cannot follow one that has one")
        if keyword or i < len(named):
            given[keyword or named[i].name] = tree
        else:
            rest.append(tree)
    if rest and len(named) == len(atom.parameters):
        raise Misuse(f"too many arguments{usage}")
    if atom.parameters[0].name == "listed":
        if len(rest) != 1 or rest[0].kind != "list" or not rest[0].parts:
            raise Misuse(f"the parts go in one list{usage}")
        rest = list(rest[0].parts)
    operands, settings = [], {}
    for parameter in named:
        name = parameter.name
        if name not in given and parameter.default is parameter.empty:
            raise Misuse(f"the argument '{name}' is missing{usage}")
        if name in SETTINGS:
            settings[name] = _setting(name, given[name], number) if name in given else parameter.default
        else:
            operands.append(given[name])
    return operands + rest, settings


def _setting(name: str, tree: Tree, number: Callable[[Tree], float]) -> Any:
    if tree.kind == "word" or name == "order":
        if tree.kind != "word" or tree.text not in _WORDS.get(name, ()):
            choices = [repr(word) for word in _WORDS.get(name, ())] + ["a number"] * (name != "order")
            raise tree.place.error(f"{name} is {' or '.join(choices)}")
        return tree.text
    if name == "axis" and tree.kind == "name" and tree.text == "None":
        return None
    if name not in ("axis", "shape"):
        return number(tree)
    values = [number(part) for part in (tree.parts if name == "shape" and tree.kind in ("tuple", "list") else [tree])]
    if not all(value.is_integer() for value in values):
        raise tree.place.error(f"{name} takes whole numbers")
    return int(values[0]) if name == "axis" else tuple(map(int, values))
