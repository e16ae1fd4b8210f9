"""An atom as it is written in a formula. It builds its expression from primitive functions, or from other atoms."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from saddled.solvers.model import shapes
from saddled.solvers.model.expressions import Affine
from saddled.solvers.model.shapes import Shape

Build = Callable[..., Affine]
ShapeRule = Callable[..., Shape]
SETTINGS = frozenset({"axis", "k", "M", "order", "p", "shape"})
"""Parameters of these names are numbers or words. All others are expressions."""


@dataclass(frozen=True)
class Atom:
    name: str
    build: Build
    """(site, *expressions, **settings)."""
    shape: ShapeRule
    """(*shapes of the expressions, **settings). It raises Misuse for whatever is wrong with either."""
    keeps_sparse: bool = False
    """Whether sparse constants give a result that is no larger than they are."""

    @cached_property
    def parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.build).parameters.values())[1:]

    @cached_property
    def signature(self) -> str:
        def spelt(parameter: inspect.Parameter) -> str:
            if parameter.kind is parameter.VAR_POSITIONAL:
                return "[a, b, …]" if parameter.name == "listed" else "…"
            return parameter.name if parameter.default is parameter.empty else f"{parameter.name}={parameter.default!r}"

        return f"{self.name}({', '.join(map(spelt, self.parameters))})"


ATOMS: dict[str, Atom] = {}


def atom(shape: ShapeRule, *, keeps_sparse: bool = False) -> Callable[[Build], Build]:
    """Registers a function under its name, less a trailing underscore."""

    def register(build: Build) -> Build:
        name = build.__name__.removesuffix("_")
        ATOMS[name] = Atom(name, build, shape, keeps_sparse)
        return build

    return register


def entrywise(*operands: Shape, **_: Any) -> Shape:
    return shapes.broadcast(*operands)


def reduced(x: Shape, axis: int | None = None, **_: Any) -> Shape:
    return shapes.reduced(x, axis)


def scalar(*_: Shape, **__: Any) -> Shape:
    return ()


def of_square(x: Shape) -> Shape:
    shapes.square(x)
    return ()
