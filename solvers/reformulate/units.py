"""Evens out the units of the variables where they are extreme."""

from collections.abc import Iterator

from solvers.problem.model import Saddle
from solvers.reformulate.substitution import Substitution


def even_units(saddle: Saddle) -> Iterator[tuple[str, Substitution]]:
    yield from ()
