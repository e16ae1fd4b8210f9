"""What a file calls the rows and columns of its matrix, and the words that a column of two classes stands for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from saddled.app.files.errors import quote
from saddled.app.files.numbers import is_missing
from saddled.solvers.spec.labels import MOST_LABELS

MOST_CANDIDATES = 4
"""Columns of text that are tried as the rows' labels."""
SERIAL_DAYS = (25_569, 73_050)
"""A spreadsheet's numbers for the days of 1970 to 2099."""

_DATE = re.compile(r"(?i:(?<![^\W_])(date(time)?|datum|fecha|дата|timestamp)(?![^\W_]))|(?<=[a-z])Date\b")
_PERIOD = re.compile(r"day|week|month|quarter|period|time|tag|monat|jour|data|d[ií]a", re.IGNORECASE)


@dataclass(frozen=True)
class TableLabels:
    headers: list[str] = field(default_factory=list)
    """One for each column of the matrix, or none."""
    row_labels: list[str] = field(default_factory=list)
    """One for each row, or none."""
    text_headers: list[str] = field(default_factory=list)
    """Of the columns of words or dates that were left out."""
    classes: dict[str, list[str]] = field(default_factory=dict)
    """For a column of two words, by its header: the one that was read as −1, and the one read as +1."""


def counts_days(header: str, values: NDArray[np.float64]) -> bool:
    """Whether a column of numbers looks like dates that have lost their format."""
    if _PERIOD.fullmatch(header):
        return bool(SERIAL_DAYS[0] <= values.min() and values.max() <= SERIAL_DAYS[1])
    return _DATE.search(header) is not None


class RowLabels:
    """Gathers the cells of the columns that may name the rows."""

    def __init__(self, columns: Sequence[int]) -> None:
        self._columns, self._rows = columns[:MOST_CANDIDATES], list[list[str]]()

    def add(self, cells: Sequence[str]) -> None:
        if self._columns and len(self._rows) <= MOST_LABELS:
            self._rows.append([cells[i].strip(" \t\0") if i < len(cells) else "" for i in self._columns])

    def chosen(self, count: int) -> list[str]:
        """The first column that tells the rows apart, unless it only counts them and another does; or all together."""
        rows = self._rows[:count] if count <= MOST_LABELS else []
        columns = [list(column) for column in zip(*rows, strict=True)]
        columns.sort(key=lambda column: any(column == list(map(str, range(i, i + count))) for i in (0, 1)))
        joined = [" / ".join(filter(None, row)) for row in rows]
        return next((each for each in (*columns, joined) if len(set(each)) == count and all(each)), [])


class TwoWords:
    """A column of words that was asked for by name: the labels of a classifier."""

    def __init__(self) -> None:
        self._words: dict[str, str] = {}

    def code(self, cell: str) -> float:
        """−1 for the word that came first, and +1 for the other. Raises ValueError for a third, or for none."""
        word = cell.strip()
        if not word or (is_missing(word) and word.lower() != "none"):
            raise ValueError(f"{quote(word) if word else 'the cell'} is not a number, nor a word for a class")
        self._words.setdefault(word.casefold(), word)
        if len(self._words) > 2:
            first, second, _ = map(quote, self._words.values())
            raise ValueError(
                f"{quote(word)} is not a number, and a third word after {first} and {second}; "
                "a column of words must have exactly two. For more classes, give each a column of 0 and 1"
            )
        return -1.0 if word.casefold() == next(iter(self._words)) else 1.0

    @property
    def words(self) -> list[str]:
        """In alphabetical order, which puts no before yes."""
        return [self._words[key] for key in sorted(self._words)]

    @property
    def sign(self) -> float:
        """What the codes are multiplied by, so that they follow `words` whichever came first."""
        return 1.0 if list(self._words) == sorted(self._words) else -1.0
