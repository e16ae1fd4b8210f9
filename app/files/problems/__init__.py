"""A linear or quadratic program, or a game, as an ordinary request whose `source` keeps the file's names."""

import re
from itertools import islice
from typing import IO, Any

from saddled.app.files.errors import FileError, check_size
from saddled.app.files.problems.efg import read_efg
from saddled.app.files.problems.lagrangian import lagrangian
from saddled.app.files.problems.lp import read_lp
from saddled.app.files.problems.mps import read_mps
from saddled.app.files.problems.nfg import read_nfg
from saddled.app.files.text import Text
from saddled.app.files.unpack import unpacked

OPENINGS = {
    "efg": r"EFG\b",
    "nfg": r"NFG\b",
    "mps": r"(?i:NAME|OBJSENSE?|OBJNAME|ROWS)(\s|$)",
    "lp": r"(?i:(min|max)(imi[sz]e|imum)?)(\s|$)",
}
"""The first word of each format, once comments are left out."""

LONGEST_NAME = 200
SNIFFED_LINES = 10_000
_COMMENTS = re.compile(r"\\\*.*?\*\\|^\s*[*\\][^\n]*", re.DOTALL | re.MULTILINE)


class UnknownFormat(FileError):
    """The file does not begin like a program or a game."""


def problem_format(file: IO[bytes], max_bytes: int) -> str | None:
    """mps, lp, nfg or efg, or None for any other file."""
    try:
        with unpacked(file, max_bytes) as plain:
            return _format(Text(plain))
    except FileError:
        return None


def read_problem(file: IO[bytes], max_bytes: int) -> dict[str, Any]:
    """The request, with NumPy and SciPy arrays in it. Raises FileError."""
    with unpacked(file, max_bytes) as plain:
        check_size("the file", plain.seek(0, 2), max_bytes)
        plain.seek(0)
        text = Text(plain)
        match kind := _format(text):
            case "efg":
                request = read_efg(text)
            case "nfg":
                request = read_nfg(text)
            case "mps" | "lp":
                request = lagrangian((read_mps if kind == "mps" else read_lp)(text))
            case _:
                raise UnknownFormat(_why_unknown(_opening(text)))
    return request | {"name": request["name"].strip()[:LONGEST_NAME] or None}


def _opening(text: Text) -> str:
    lines = (line[:200] for _, line in islice(text.lines(), SNIFFED_LINES))
    return _COMMENTS.sub("", "\n".join(filter(str.strip, lines))).lstrip()


def _format(text: Text) -> str | None:
    opening = _opening(text)
    return next((kind for kind, word in OPENINGS.items() if re.match(word, opening)), None)


def _why_unknown(opening: str) -> str:
    if opening.startswith("{"):
        return "the file is JSON; send a request to /v1/jobs"
    if re.match(r"/[*/]|(?i:min|max)\w*:", opening):
        return "the file is in lp_solve's own LP format; write it as MPS, with lp_solve -wfmps"
    return "the file is not MPS, QPS, LP, nfg or efg, which begin with NAME or ROWS, Minimize or Maximize, NFG and EFG"
