"""CSV in which text stays text, whichever of comma, semicolon and tab a spreadsheet splits it at."""

import re
from collections.abc import Iterable

_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=(?:[^\S\t\r\n]|")*+[-=+@＝＋－＠])|^(?=[\t\r\n])')
"""Where a cell would begin like a formula. A reader that splits at another sign does not see our quotes."""
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def csv_line(cells: Iterable[object], end: str = "\r\n") -> str:
    return ",".join(map(_cell, cells)) + end


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = _FORMULA.sub("'", value)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
