"""MPS and QPS files, fixed or free. Every line is used, skipped with a warning, or refused with its number."""

from array import array
from collections import Counter
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from saddled.app.files.errors import FileError, quote
from saddled.app.files.problems.mps_lines import LineError, MpsLines, is_number, value_of
from saddled.app.files.problems.program import Program, Vector, refuse_integers
from saddled.app.files.selection import listed
from saddled.app.files.text import Text

INFINITE = 1e20
"""A bound or a limit of this size stands for none, as in CPLEX and HiGHS."""

_BOUNDS: dict[str, dict[str, float | None]] = {
    "LO": {"lower": None},
    "UP": {"upper": None},
    "FX": {"lower": None, "upper": None},
    "MI": {"lower": -np.inf},
    "PL": {"upper": np.inf},
    "FR": {"lower": -np.inf, "upper": np.inf},
}
"""What each type of bound sets. None is the line's own value."""
_INTEGER_BOUNDS = ("BV", "LI", "UI", "SC", "SI")


def read_mps(text: Text) -> Program:
    """As free format or, failing that, as fixed. The error is of the reading that got further."""
    errors = []
    for fixed in (False, True):
        try:
            return _Reader(MpsLines(text, fixed)).read()
        except LineError as error:
            errors.append(error)
    raise FileError(str(max(errors, key=lambda error: error.number)))


class _Reader:
    def __init__(self, lines: MpsLines) -> None:
        self._lines = lines
        self._rows: dict[str, int] = {}
        self._kinds: list[str] = []
        self._columns: dict[str, int] = {}
        self._entries = array("q"), array("q"), array("d")
        self._latest, self._rows_of_latest = "", set[int]()
        self._in_marker, self._integers = False, dict[str, None]()
        self._given: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}, "lower": {}, "upper": {}}
        self._quadratic: dict[tuple[int, int], float] = {}
        self._sets: dict[str, str] = {}
        self._skipped: Counter[tuple[str, str]] = Counter()

    def read(self) -> Program:
        readers = {"ROWS": self._row, "COLUMNS": self._column, "BOUNDS": self._bound}
        readers |= {"RHS": self._limits, "RANGES": self._limits, "QUADOBJ": self._product, "QMATRIX": self._product}
        for number, section, words in self._lines:
            try:
                if len(words) == 1:
                    raise ValueError(f"{quote(words[0])} is no section of MPS, and too short for a line of {section}")
                readers[section](section, words)
            except ValueError as error:
                raise LineError(number, str(error)) from None
        if not self._columns:
            raise FileError("the program has no columns")
        refuse_integers(list(self._integers))
        return self._program()

    def _row(self, _: str, words: list[str]) -> None:
        words = words[:2] if words[2:] and words[2].startswith("$") else words
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            raise ValueError("a row has a type, which is N, L, G or E, and a name")
        if words[1] in self._rows:
            raise ValueError(f"two rows are named {quote(words[1])}")
        self._rows[words[1]] = len(self._rows)
        self._kinds.append(words[0].upper())

    def _column(self, section: str, words: list[str]) -> None:
        name = words[0]
        if len(words) == 3 and words[1].strip("'\"") == "MARKER" and words[2].strip("'\"") in ("INTORG", "INTEND"):
            self._in_marker = "INTORG" in words[2]
            return
        if name != self._latest:
            if name in self._columns:
                raise ValueError(f"two columns are named {quote(name)}; the lines of a column follow one another")
            self._latest, self._rows_of_latest = name, set()
        column, (rows, columns, values) = self._column_named(name), self._entries
        if self._in_marker:
            self._integers[name] = None
        for row_name, row, value in self._pairs(section, words[1:]):
            if row in self._rows_of_latest:
                raise ValueError(f"the column {quote(name)} has two entries in the row {quote(row_name)}")
            self._rows_of_latest.add(row)
            rows.append(row)
            columns.append(column)
            values.append(value)

    def _column_named(self, name: str) -> int:
        return self._columns.setdefault(name, len(self._columns))

    def _pairs(self, section: str, words: list[str]) -> Iterator[tuple[str, int, float]]:
        for i in range(0, len(words), 2):
            if (row := self._rows.get(words[i])) is None:
                if words[i].startswith("$"):  # a comment
                    return
                raise ValueError(f'Row name "{quote(words[i])[1:-1]}" in {section} section is not defined')
            if i + 1 == len(words):
                raise ValueError(f"the row {quote(words[i])} has no value after it")
            yield words[i], row, value_of(words[i + 1])

    def _limits(self, section: str, words: list[str]) -> None:
        """The name of the set may be left out."""
        count = next((i for i, word in enumerate(words) if word[0] == "$" and i > 1 and word not in self._rows), None)
        words = words[:count]
        is_named = len(words) % 2 == 1 or (words[0] not in self._rows and not is_number(words[1]))
        pairs = list(self._pairs(section, words[is_named:]))
        for name, row, value in pairs if self._is_first_set(section, words[0] if is_named else None) else ():
            if section == "RANGES" and self._kinds[row] == "N":
                raise ValueError(f"the row {quote(name)} is of type N, and cannot have a range")
            if row in self._given[section]:
                raise ValueError(f"the row {quote(name)} is given twice in {section}")
            self._given[section][row] = value

    def _is_first_set(self, section: str, name: str | None) -> bool:
        """A line that names no set goes on with the latest."""
        latest = self._sets[f"latest {section}"] = name or self._sets.get(f"latest {section}", "")
        if not latest or self._sets.setdefault(section, latest) == latest:
            return True
        self._skipped[section, latest] += 1
        return False

    def _bound(self, section: str, words: list[str]) -> None:
        kind, fields = words[0].upper(), words[1:4] if words[4:] and words[4].startswith("$") else words[1:]
        if kind not in _BOUNDS and kind not in _INTEGER_BOUNDS:
            raise ValueError(f"{quote(words[0])} is no type of bound; there are {', '.join(_BOUNDS)}")
        needs_value = None in _BOUNDS.get(kind, {}).values()
        has_value = needs_value or len(fields) == 3 or (fields[-1] not in self._columns and is_number(fields[-1]))
        names, value = (fields[:-1], value_of(fields[-1])) if has_value else (fields, 0.0)
        if len(names) not in (1, 2):
            raise ValueError("a bound has a type, the name of its set, a column and a value")
        if len(names) == 1 and names[0] not in self._columns and fields[-1] in self._columns:
            raise ValueError(f"the bound of {quote(fields[-1])} has no value")
        if not self._is_first_set(section, names[0] if names[1:] else None):
            return
        column = self._column_named(names[-1])
        if kind in _INTEGER_BOUNDS:
            self._integers[names[-1]] = None
        for side, fixed in _BOUNDS.get(kind, {}).items():
            if column in self._given[side]:
                raise ValueError(f"the {side} bound of {quote(names[-1])} is given twice")
            self._given[side][column] = value if fixed is None else fixed

    def _product(self, section: str, words: list[str]) -> None:
        """QUADOBJ lists one triangle of the Hessian, and QMATRIX both."""
        if len(words) % 2 == 0:
            raise ValueError(f"a line of {section} has two columns and a value")
        for name, word in zip(words[1::2], words[2::2], strict=True):
            i, j, value = self._column_named(words[0]), self._column_named(name), value_of(word)
            if (i, j) in self._quadratic:
                advice = "; QUADOBJ and QSECTION take one triangle, and QMATRIX both" * (i != j)
                raise ValueError(f"the entry of {quote(words[0])} and {quote(name)} is given twice{advice}")
            self._quadratic[i, j] = value
            if section == "QUADOBJ":
                self._quadratic[j, i] = value

    def _program(self) -> Program:
        warnings = [
            f"read the {section} set {quote(self._sets[section])}; skipped {count:,} line{'s' * (count > 1)} "
            f"of the set {quote(name)}"
            for (section, name), count in self._skipped.most_common(5)
        ]
        objective, kinds = self._objective(warnings), np.array(self._kinds, dtype=str)
        rows, columns, values = (np.array(each) for each in self._entries)
        whole = sp.csr_array((values, (rows, columns)), shape=(kinds.size, len(self._columns)))
        whole.eliminate_zeros()
        kept = np.flatnonzero(kinds != "N")
        names, (row_lower, row_upper) = list(self._rows), self._row_limits(kinds)
        lower, upper = self._column_bounds(warnings)
        return Program(
            name=self._lines.name,
            maximize=self._lines.maximizes(warnings),
            columns=list(self._columns),
            rows=[names[row] for row in kept],
            cost=np.zeros(lower.size) if objective is None else whole[[objective]].toarray()[0],
            constant=0.0 if objective is None else 0.0 - self._given["RHS"].get(objective, 0.0),
            hessian=self._hessian(),
            matrix=whole[kept],
            lower=lower,
            upper=upper,
            row_lower=row_lower[kept],
            row_upper=row_upper[kept],
            warnings=warnings,
        )

    def _objective(self, warnings: list[str]) -> int | None:
        free = [name for name, kind in zip(self._rows, self._kinds, strict=True) if kind == "N"]
        name = self._lines.objective or next(iter(free), None)
        if name is not None and name not in free:
            raise FileError(f"OBJNAME names {quote(name)}, which is no row of type N")
        if (row := self._lines.quadratic_row) not in (None, name):
            raise FileError(f"quadratic constraints are not supported, and QSECTION names the row {quote(str(row))}")
        if others := [each for each in free if each != name]:
            warnings.append(f"the N row {quote(str(name))} is the objective; skipped the others: {listed(others)}")
        return None if name is None else self._rows[name]

    def _vector(self, what: str, size: int, default: float) -> Vector:
        vector, given = np.full(size, default), self._given[what]
        vector[list(given)] = list(given.values())
        return np.where(abs(vector) >= INFINITE, np.copysign(np.inf, vector), vector)

    def _row_limits(self, kinds: np.typing.NDArray[np.str_]) -> tuple[Vector, Vector]:
        """A range reaches down from an L row, up from a G row, and from an E row as its sign says."""
        limit, span = self._vector("RHS", kinds.size, 0.0), self._vector("RANGES", kinds.size, np.nan)
        width = np.where(np.isnan(span), np.where(kinds == "E", 0.0, np.inf), abs(span))
        down = (kinds == "L") | ((kinds == "E") & (span < 0))
        with np.errstate(invalid="ignore"):
            far = np.where(np.isinf(width), np.where(down, -np.inf, np.inf), limit + np.where(down, -width, width))
        return np.where(down, far, limit), np.where(down, limit, far)

    def _column_bounds(self, warnings: list[str]) -> tuple[Vector, Vector]:
        """By the old rule of MPS, a negative upper bound takes away the default lower bound of 0."""
        names = list(self._columns)
        lower, upper = self._vector("lower", len(names), 0.0), self._vector("upper", len(names), np.inf)
        if opened := [j for j in np.flatnonzero(upper < 0).tolist() if j not in self._given["lower"]]:
            lower[opened] = -np.inf
            warnings.append(
                f"a negative UP bound removed the default lower bound of {listed([names[j] for j in opened])}"
            )
        return lower, upper

    def _hessian(self) -> sp.csr_array:
        names, entries = list(self._columns), self._quadratic
        for (i, j), value in entries.items():
            if entries.get((j, i), 0.0) != value:
                raise FileError(
                    f"QMATRIX is not symmetric in {quote(names[i])} and {quote(names[j])}; one triangle goes in QUADOBJ"
                )
        places = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
        hessian = sp.csr_array((np.array(list(entries.values())), tuple(places)), shape=(len(names), len(names)))
        hessian.eliminate_zeros()
        return hessian
