"""The iterations that schemes are built from, each written once. They know nothing of tasks, plans or certificates."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Inner: TypeAlias = Generator[None, None, T]
"""An inner solve: it only ticks, and returns its outcome to `yield from`."""
