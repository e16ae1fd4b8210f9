"""The lines of an MPS file: which section each is in, and its fields in the free or the fixed format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from saddled.app.files.errors import FileError, quote
from saddled.app.files.text import Text

READ = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX")
UNSOLVED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "cuts",
}
_WITH_A_WORD = {"OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION"}
_HEADINGS = {*READ, *UNSOLVED, *_WITH_A_WORD, "ENDATA"}

_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))
_GAPS = (slice(0, 1), slice(3, 4), slice(12, 14), slice(22, 24), slice(36, 39), slice(47, 49), slice(61, 72))
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)


class LineError(FileError):
    def __init__(self, number: int, cause: str) -> None:
        super().__init__(f"line {number}: {cause}")
        self.number = number


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def value_of(word: str) -> float:
    if not is_number(word):
        raise ValueError(f"Illegal coefficient ({quote(word)[1:-1]}); wanted a number such as -3.5 or 1e-6")
    try:
        return float(word)
    except ValueError:  # Fortran's exponent
        return float(word.lower().replace("d", "e"))


@dataclass
class MpsLines:
    """Its fields hold what the file says outside the sections of data, once the lines have been gone through."""

    text: Text
    fixed: bool
    name: str = ""
    sense: str | None = None
    commented_sense: str | None = None
    """PuLP writes the sense only in a comment."""
    objective: str | None = None
    quadratic_row: str | None = None
    """The row that a QSECTION names."""

    def __iter__(self) -> Iterator[tuple[int, str, list[str]]]:
        """Each line of data, with its number and its section. Any other line is understood or refused."""
        section, has_data = "", False
        for number, line in self.text.lines():
            words = line.replace("\0", " ").split()
            if not words or line[0] == "*" or not words[0].strip("*"):
                if line.upper().startswith("*SENSE:"):
                    self.commented_sense = line[7:].strip()
                continue
            first = words[0].upper()
            if first == "NAME" and not has_data and section != "OBJNAME":
                self.name = line.strip()[4:].strip()
            elif first in _HEADINGS and _is_heading(first, words):
                if section == "ENDATA" and first != section:
                    raise LineError(number, f"the section {first} follows ENDATA; move it before")
                section = "QUADOBJ" if first == "QSECTION" else first
                if words[1:]:
                    self._about_objective(first, words[1], number)
            elif section in READ:
                has_data = True
                yield number, section, _fixed_fields(line, number) if self.fixed else words
            elif section.startswith("OBJ"):
                self._about_objective(section, line.strip(), number)
            elif section in UNSOLVED:
                raise LineError(number, f"{UNSOLVED[section]} are not supported, and the file has a section {section}")
            elif section != "ENDATA":
                raise LineError(number, f"wanted a section such as ROWS, not {quote(line.strip())}")
        if section != "ENDATA":
            raise FileError("the file does not end with ENDATA; it may be cut short")

    def _about_objective(self, section: str, word: str, number: int) -> None:
        if section == "OBJNAME":
            self.objective = word
        elif section == "QSECTION":
            if self.quadratic_row not in (None, word):
                raise LineError(number, "quadratic constraints are not supported, and this is a second QSECTION")
            self.quadratic_row = word
        elif section.startswith("OBJ"):
            if not re.fullmatch(r"(?i)(min|max)(imi[sz]e|imum)?", word):
                raise LineError(number, f"the sense is MIN or MAX, not {quote(word)}")
            if self.sense and self.sense[:3].upper() != word[:3].upper():
                raise LineError(number, f"the sense was {quote(self.sense)} before")
            self.sense = word

    def maximizes(self, warnings: list[str]) -> bool:
        maximize = (self.sense or self.commented_sense or "").upper().startswith("MAX")
        if maximize and not self.sense:
            warnings.append("the objective is maximised, as the comment *SENSE says; other readers would minimise it")
        return maximize


def _is_heading(first: str, words: list[str]) -> bool:
    """Indentation tells nothing, and any word may be a name. But no line of data has a heading's form."""
    if len(words) == 1:
        return True
    return first in _WITH_A_WORD and not is_number(words[1]) and (len(words) == 2 or "QUAD" in words[2:])


def _fixed_fields(line: str, number: int) -> list[str]:
    """Those that are filled. Names may have spaces in them."""
    line = next((line[: field.start] for field in _FIELDS[2::2] if line[field].startswith("$")), line)
    if any(line[gap].strip() for gap in _GAPS):
        raise LineError(number, "a name has a space in it, so fields must begin in columns 2, 5, 15, 25, 40 and 50")
    return [word for field in _FIELDS if (word := line[field].strip())]
