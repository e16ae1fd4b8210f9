"""How the lines of a table divide into cells."""

import csv
import re
from collections.abc import Sequence

from saddled.app.files.errors import FileError
from saddled.app.files.numbers import is_missing, is_truth, is_value

SPACES = " "
"""As a delimiter: any run of spaces and tabs."""

DELIMITERS = ("\t", ";", "|", ",", SPACES)  # on a tie the earlier wins

_COMMENT = re.compile(r'\s*"?(#(?!"?[,;]"?[^\W\d])|%|//|```)')  # but "#,name" is a header
_SEVERAL = re.compile(r"\d ++(?!\d{3}\b)[-+\d]|\d,\d{1,2},|,(\s|$)")
_END_COMMENT = re.compile(r"(?<=[\d.,;|])[ \t]+(#|//)(?![\w/]+[!?]|N/?[AV]|#|\d).*")
_DECLARED = re.compile(r'"?sep=([\t;|, ])"?', re.IGNORECASE)


def is_comment(line: str) -> bool:
    """A row that opens with a spreadsheet's #N/A or #DIV/0! is not one."""
    if not _COMMENT.match(line):
        return False
    first = re.split(r'[\s,;|"]', line.lstrip(' \t"'), maxsplit=1)[0]
    return not is_missing(first) or (not first.strip("#") and not re.match(r'\s*"?#+"?[,;|\t]', line))


def without_end_comment(line: str) -> str:
    """The line up to a comment that follows its last number."""
    return _END_COMMENT.sub("", line) if ("#" in line or "/" in line) and '"' not in line else line


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        if delimiter != SPACES:
            return line.split(delimiter)
        return line.split() if line.isascii() else re.findall(r"[^ \t\u3000]+", line)  # no-break spaces group digits
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise FileError("a quoted cell is too long; a closing quote may be missing") from None


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that Excel's `sep=` line declares, or else the one that makes the most cells into numbers."""
    if declared := _DECLARED.match(lines[0]):
        return declared[1]
    return max(DELIMITERS, key=lambda delimiter: _score([line[:1000] for line in lines], delimiter))


def _score(lines: Sequence[str], delimiter: str) -> float:
    score, divides = 0.0, delimiter == SPACES
    for line in lines:
        cells = split(line, delimiter)
        if len(cells) == 1 and "," in line and '"' not in line:
            continue  # 1,5 alone on a line is two cells
        filled = [cell for cell in cells if cell.strip()]
        values = sum((is_value(cell) or is_truth(cell)) and not _joins_cells(cell, line) for cell in filled)
        if delimiter == SPACES and "\t" in line and values < len(filled):
            continue  # between tabs, a cell may have spaces in it
        score += values / max(1, len(filled))
        divides |= values > 0 and len(cells) > 1
    return score if divides else -1.0


def _joins_cells(cell: str, line: str) -> bool:
    """Whether what could pass for one badly written number is more likely several."""
    return _SEVERAL.search(cell) is not None and f'"{cell}"' not in line
