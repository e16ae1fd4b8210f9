"""Numbers as programs and people write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

from pydantic_core import from_json

from saddled.app.files.errors import quote

Mark = Literal[".", ","]
"""The decimal mark. The other of the two may group thousands."""

MARK_NAMES: dict[Mark, str] = {".": "point", ",": "comma"}


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:,\d\d)+,\d{{3}}(?=[{mark}])"
    whole = rf"(?:{thousands}|{lakhs})(?:[{mark}]\d+)?"
    fraction = r"\.\d*" if mark == "." else r",\d+"
    return re.compile(rf"[+-]?(?:{whole}|(?:\d+(?:{fraction})?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?)", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TYPOGRAPHY = str.maketrans("−–‒‐’", "----'", "\u200b\u200e\u200f\u2060")
_MISSING = re.compile(
    r"[+-]?(nan|inf|infinity|∞)|n/?a|<na>|null|none|missing|[-–—?.]+|#(n/a|nv|[\w/]+[!?])|#{3,}", re.IGNORECASE
)
_NEGATIVE = re.compile(r"\( ?([\d.,][^()]*?) ?\)|([\d.,].*?) ?-")  # as accountants and ledgers write it
_DECORATED = re.compile(r"[-+(]*[$€£¥₹]?\s*-?[\d.,]*\d[\d.,' ]*[%$€£¥₹]?[-)]?|[+-]?\d+/\d+")
_MONTH = r"(?:[^\W\d]{3,9}\.?)"
_DATE = re.compile(
    rf"""(?: \d\d?([./-])\d\d?\1(?:\d\d|\d{{4}}) | \d\d?\.\ \d\d?\.\ \d{{4}} | \d{{4}}([./-])\d\d?\2\d\d?
    | \d{{4}}(?:-\d\d|-?[QW]\d\d?) | \d\d?[-./ ]+{_MONTH}[-/, ]+(?:\d\d|\d{{4}}) | (?=\d\d?:) )\.?
    (?: [T, ]*\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\ ?(?:[AP]M|Z|UTC|[-+]\d\d:?\d\d)? )?""",
    re.VERBOSE | re.IGNORECASE,
)
UNCOMPUTED = "#UNCOMPUTED!"
"""Stands for a workbook's formula that has no value."""
TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "prawda", "истина"), 1.0),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar", "fałsz", "ложь"), 0.0),
}
"""A spreadsheet saves these in its own language."""


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Only spaces and full-width forms are folded: NFKC would also turn 10² into 102.
        folded = (unicodedata.normalize("NFKC", c) if c.isspace() or "！" <= c <= "ｚ" else c for c in cell)
        cell = "".join(folded).translate(_TYPOGRAPHY)
    return cell.strip().removeprefix("'")  # spreadsheets mark numbers kept as text with an apostrophe


def reading(cell: str, mark: Mark) -> float | None:
    """The cell's value with this decimal mark, or None if it is not a number so."""
    cell = _tidy(cell)
    if negative := _NEGATIVE.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    match = _GRAMMARS[mark].fullmatch(cell)
    if match is None:
        return None
    digits = cell.replace(match["group"] or ("," if mark == "." else "."), "")
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def is_number(cell: str) -> bool:
    return reading(cell, ".") is not None or reading(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Whether it is what programs write in place of a number: NaN, NA, #DIV/0! and the like."""
    return _MISSING.fullmatch(cell.strip()) is not None


def is_date(cell: str) -> bool:
    """Whether it is a date or a time of day, in any usual spelling. It is only ever a label, so its order is moot."""
    return len(cell) < 50 and _DATE.fullmatch(cell.strip()) is not None


def is_truth(cell: str) -> bool:
    return cell.strip().lower() in TRUTH


def is_value(cell: str) -> bool:
    """Whether it was meant as an entry, even one that will be refused, and so must not be skipped as a label."""
    if is_number(cell) or is_missing(cell):
        return True
    return len(cell) < 50 and _DECORATED.fullmatch(_tidy(cell)) is not None and not is_date(cell)


def parse(cell: str, mark: Mark) -> float:
    """The cell's value, or a ValueError that says what is wrong with it."""
    value = reading(cell, mark)
    if value is not None and math.isfinite(value):
        return value
    if is_truth(cell):
        return TRUTH[cell.strip().lower()]
    shown = quote(cell.strip())
    if value is not None:
        raise ValueError(f"{shown} is too large for a 64-bit float")
    if not cell.strip():
        raise ValueError("the cell is empty; write 0 if it is zero")
    if is_number(cell):
        raise ValueError(f"{shown} does not fit the decimal {MARK_NAMES[mark]} of this file")
    if cell == UNCOMPUTED:
        raise ValueError("the formula was never computed; open the workbook in a spreadsheet, and save it")
    if is_missing(cell):
        raise ValueError(f"{shown} is not a finite number")
    raise ValueError(f"{shown} is not a {'plain ' if is_value(cell) else ''}number")


def parse_plain(cells: Sequence[str], mark: Mark) -> list[float] | None:
    """The values of cells that programs wrote, at the speed of compiled code. None if any cell needs `parse`."""
    joined = ";".join(cells)
    if not joined.isascii() or joined.encode().translate(None, b"0123456789eE+-; \t" + mark.encode()):
        return None
    joined = joined.replace(",", ".")
    try:
        try:
            # This parser rounds as float() does and is several times faster, but JSON has no .5, 5. or +5.
            values: list[float] = from_json(f"[{joined.replace(';', ',')}]")
        except ValueError:
            values = list(map(float, joined.split(";")))
        return values if len(values) == len(cells) and math.isfinite(sum(values, 0.0)) else None
    except (ValueError, OverflowError):
        return None
