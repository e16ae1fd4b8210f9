"""Whether a table has decimal points or decimal commas. 1,234 and 1.234 can be read both ways; other cells decide."""

import re
from collections.abc import Iterable, Sequence

from saddled.app.files.errors import FileError, quote
from saddled.app.files.layout import Layout, TableRow, make_row
from saddled.app.files.numbers import MARK_NAMES, Mark, reading

_MAY_DECIDE = re.compile(r"[.,](?:(?!\d{3}(?![\deEdD.,]))|(?<![1-9].)(?<![1-9]0.)(?<![1-9]00.)|(?<=[\d ']{4}.))")
"""A point or comma that is not plainly of the form 1,234. Lines without one need no closer look."""


def find_decimal_mark(
    lines: Iterable[tuple[int, str]],
    first_rows: Sequence[TableRow],
    delimiter: str,
    layout: Layout,
    warnings: list[str],
) -> Mark:
    """Read on until a cell decides. If none does, go by the delimiter's custom and say so, or refuse."""
    doubts: dict[Mark, tuple[str, str]] = {}
    for number, line in lines:
        if delimiter == "," and '"' not in line:
            _check_not_one_column(number, line, layout)
            line_marks = {"."} if "." in line else set()
        else:
            line_marks = {mark for mark in ".," if mark in line}
        if not line_marks or (line_marks <= doubts.keys() and not _MAY_DECIDE.search(line)):
            continue
        cells = make_row(number, line, delimiter).cells[layout.start : layout.stop]
        for column, cell in enumerate(cells, layout.start + 1):
            if "." not in cell and "," not in cell:
                continue
            with_point, with_comma = reading(cell, "."), reading(cell, ",")
            if with_point is not None and with_comma is not None:
                doubts.setdefault("." if "." in cell else ",", (f"row {number}, column {column}", cell.strip()))
            elif with_point is not None:
                return "."
            elif with_comma is not None:
                return ","
    if doubts and delimiter != ",":
        _check_not_thousands(first_rows, layout)
    return _by_custom(doubts, delimiter, warnings)


def _by_custom(doubts: dict[Mark, tuple[str, str]], delimiter: str, warnings: list[str]) -> Mark:
    """Semicolons go with decimal commas, and every other delimiter with decimal points."""
    custom: Mark = "," if delimiter == ";" else "."
    for mark, (place, cell) in doubts.items():
        if mark != custom:
            raise _ambiguous(place, cell)
        if delimiter != ",":
            warnings.append(f"{place}: {quote(cell)} was read with a decimal {MARK_NAMES[mark]}, not as thousands")
    return custom


def _check_not_thousands(rows: Sequence[TableRow], layout: Layout) -> None:
    """Whoever writes 3.500 for three and a half does not write a bare 6 in the same column."""
    for column in range(layout.start, layout.stop):
        cells = [(row.number, row.cell(column)) for row in rows if row.number >= layout.first_row]
        if any(re.fullmatch(r"[-+]?[1-9]\d{0,2}", cell) for _, cell in cells):
            for number, cell in cells:
                if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d\d0", cell):
                    raise _ambiguous(f"row {number}, column {column + 1}", cell)


def _ambiguous(place: str, cell: str) -> FileError:
    return FileError(
        f"{place}: {quote(cell)} is ambiguous: it may be {reading(cell, '.'):g} or {reading(cell, ','):g}; "
        "save the table without thousands separators, or with another number of decimals than three"
    )


def _check_not_one_column(number: int, line: str, layout: Layout) -> None:
    if layout.stop == 2 and re.fullmatch(r"-?\d+,0\d+", line):
        raise FileError(
            f"row {number}, column 1: {quote(line)} is ambiguous: it may be one number or two; "
            "for one column with decimal commas, make sep=; the first line"
        )
