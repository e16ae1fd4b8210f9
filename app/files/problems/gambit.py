"""What Gambit's two formats share: their tokens, their prologue, and the rule that payoffs add up to a constant."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from saddled.app.files.errors import FileError, quote
from saddled.app.files.selection import listed
from saddled.app.files.text import Text
from saddled.solvers.spec.base import LARGEST

_TOKEN = re.compile(r'[\s,]*+("(?:[^"\\]++|\\.)*+"|[{}"]|[^\s,{}"]++|\Z)', re.DOTALL)
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?(?:/\d++)?", re.ASCII)

SUM_ROUNDING = 1e-12
"""Sums of payoffs that differ by this share of the largest payoff differ only by their rounding to floats."""


class Tokens:
    """Words, braces and quoted labels. Commas count as spaces. `next` is empty at the end of the file."""

    def __init__(self, text: Text) -> None:
        self._text = "\n".join(line for _, line in text.lines())
        self._matches = _TOKEN.finditer(self._text)
        self.next, self.place = "", 0
        self.take()

    def take(self) -> str:
        taken = self.next
        if match := next(self._matches, None):
            self.next, self.place = match[1], match.start(1)
        return taken

    def line(self, place: int) -> int:
        return self._text.count("\n", 0, place) + 1

    def error(self, detail: str, place: int | None = None) -> FileError:
        return FileError(f"line {self.line(self.place if place is None else place)}: {detail}")

    def wanted(self, what: str) -> FileError:
        if self.next == '"':
            return self.error("a quote is never closed")
        return self.error(f"wanted {what}, but {f'found {quote(self.next)}' if self.next else 'the file ends'}")

    def expect(self, *words: str) -> str:
        if self.next not in words:
            raise self.wanted(" or ".join(words))
        return self.take()

    def skip(self, word: str) -> bool:
        return self.next == word and bool(self.take())

    @property
    def at_label(self) -> bool:
        return len(self.next) > 1 and self.next[0] == '"'

    def label(self, what: str) -> str:
        if not self.at_label:
            raise self.wanted(f"{what} in quotes")
        return self.take()[1:-1].replace('\\"', '"')

    def labels(self, what: str) -> list[str]:
        self.expect("{")
        labels = []
        while not self.skip("}"):
            labels.append(self.label(what))
        return labels

    def whole(self, what: str) -> int:
        if not (self.next.isascii() and self.next.isdigit() and len(self.next) < 19):
            raise self.wanted(what)
        return int(self.take())

    def number(self, what: str) -> float:
        """An integer, a decimal or a fraction."""
        if not _NUMBER.fullmatch(self.next):
            raise self.wanted(what)
        above, _, below = self.next.partition("/")
        divisor = float(below or 1)
        value = float(above) / divisor if 0 < divisor < math.inf else math.nan
        if not abs(value) <= LARGEST:
            raise self.error(f"{quote(self.next)} is not a finite number of at most {LARGEST:g}")
        self.take()
        return value

    def payoffs(self) -> tuple[float, float]:
        return self.number("the first player's payoff"), self.number("the second player's payoff")

    def end(self, after: str) -> None:
        if self.next:
            raise self.wanted(f"the end of the file after {after}")


def prologue(tokens: Tokens, kind: str, version: str) -> tuple[str, list[str]]:
    """The title, and the names of the two players."""
    tokens.expect(kind)
    tokens.expect(version)
    tokens.expect("R", "D")
    title, players = tokens.label("the title"), tokens.labels("a player's name")
    if len(players) != 2:
        count = {0: "no players", 1: "one player", 3: "three players"}.get(len(players), f"{len(players)} players")
        raise FileError(f"the game has {count} ({listed(players)}), and only games of two are solved")
    return title, distinct([name or f"Player {i}" for i, name in enumerate(players, 1)])


def distinct(labels: Sequence[str], numbers: Sequence[int] | None = None) -> list[str]:
    """Labels that can serve as keys. An empty one is replaced by its number, and repeated ones get theirs added."""
    numbers = numbers or range(1, len(labels) + 1)
    names = [label or str(number) for label, number in zip(labels, numbers, strict=True)]
    if len(set(names)) == len(names):
        return names
    return [f"{label} #{number}".lstrip() for label, number in zip(labels, numbers, strict=True)]


def constant_sum(payoffs: NDArray[np.float64], place: Callable[[int], str]) -> float:
    """What the two columns add up to in every row. `place` says where a row is in the file."""
    sums = payoffs.sum(axis=1)
    other = int(np.abs(sums - sums[0]).argmax())
    if abs(sums[other] - sums[0]) > SUM_ROUNDING * np.abs(payoffs).max():
        raise FileError(
            f"the game is not constant-sum: the payoffs add up to {sums[0]:.15g} {place(0)}, "
            f"but to {sums[other]:.15g} {place(other)}"
        )
    return float(sums[0])
