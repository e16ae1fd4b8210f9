"""MPS, QPS and CPLEX LP files, read by HiGHS. What it would skip or misread in silence is mended or refused here."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from saddled.app.files.errors import FileError, quote
from saddled.app.files.selection import listed
from saddled.app.files.text import Text

Vector = NDArray[np.float64]

SMALLEST_ENTRY = 1e-12
"""HiGHS drops entries up to this size, and accepts no smaller threshold."""

_OPTIONS = {
    "log_to_console": False,
    "small_matrix_value": SMALLEST_ENTRY,
    "large_matrix_value": np.inf,
    "infinite_cost": np.inf,
}
_SECTION = re.compile(r"(OBJSENSE?|OBJNAME|ROWS|COLUMNS|RHS|RANGES|BOUNDS|ENDATA)(?:\s+(\S.*?))?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Program:
    """Optimise cost·z + zᵀ hessian z / 2 + constant, with the bounds on z and on matrix·z."""

    name: str
    maximize: bool
    columns: list[str]
    rows: list[str]
    cost: Vector
    constant: float
    hessian: sp.csr_array
    matrix: sp.csr_array
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    warnings: list[str]


@dataclass
class Preamble:
    """What an MPS file says that HiGHS does not take from it."""

    name: str = ""
    sense: str | None = None
    commented_sense: str | None = None
    """PuLP writes the sense only in a comment."""
    objective: str | None = None
    free_rows: list[str] = field(default_factory=list)
    bounded_below: set[str] = field(default_factory=set)
    """Every word on a line that sets a lower bound, the column's name among them."""

    def scan(self, text: Text) -> Iterator[str]:
        """The file's lines, with those about the objective made into comments."""
        section = ""
        for number, line in text.lines():
            if line.startswith("*"):
                if line.upper().startswith("*SENSE:"):
                    self.commented_sense = line[7:].strip()
            elif not section and not self.name and line.startswith("NAME"):
                self.name = line[4:].strip()
            elif line[:1].strip() and (heading := _SECTION.fullmatch(line)) and _is_heading(heading):
                section = heading[1].upper()
                if section.startswith("OBJ"):
                    line = self._about_objective(section, heading[2] or "", number)
            elif section.startswith("OBJ"):
                line = self._about_objective(section, line.strip(), number)
            elif section == "ROWS" and line.split()[:1] == ["N"]:
                self.free_rows.append(line.strip()[1:].strip())
            elif section == "BOUNDS" and line.split()[:1] in (["LO"], ["FX"]):
                self.bounded_below.update(line.split(), [line[14:22].strip()])
            yield line
        if section != "ENDATA":
            raise FileError("the file does not end with ENDATA; it may be cut short")

    def _about_objective(self, section: str, word: str, number: int) -> str:
        if word and section == "OBJNAME":
            self.objective = word
        elif word:
            if not re.fullmatch(r"(?i)(min|max)(imi[sz]e)?", word):
                raise FileError(f"line {number}: the sense is MIN or MAX, not {quote(word)}")
            self.sense = word
        return "*"

    def maximizes(self, warnings: list[str]) -> bool:
        maximize = (self.sense or self.commented_sense or "").upper().startswith("MAX")
        if maximize and not self.sense:
            warnings.append("the objective is maximised, as the comment *SENSE says; other readers would minimise it")
        return maximize


def _is_heading(line: re.Match[str]) -> bool:
    """In free format a line of data may begin in the first column, and a vector is often named RHS."""
    return line[2] is None or (line[1].upper().startswith("OBJ") and len(line[2].split()) == 1)


def read_program(text: Text, kind: str) -> Program:
    preamble = Preamble()
    lines = preamble.scan(text) if kind == "mps" else (line for _, line in text.lines())
    model, warnings = _read(lines, kind)
    lp = model.lp_
    if not lp.num_col_:
        raise FileError("the program has no columns")
    columns = _names(lp.col_names_, lp.num_col_, "column")
    _refuse_integers(columns, lp.integrality_)
    if preamble.objective and preamble.free_rows[:1] != [preamble.objective]:
        raise FileError(f"OBJNAME names {quote(preamble.objective)}; make that the first N row")
    if others := preamble.free_rows[1:]:
        warnings.append(f"the first N row is the objective; skipped the others: {listed(others)}")
    lower, upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
    if kind == "mps":
        _open_below(columns, lower, upper, preamble.bounded_below, warnings)
    entries = lp.a_matrix_
    return Program(
        name=preamble.name,
        maximize=preamble.maximizes(warnings) if kind == "mps" else lp.sense_ == highspy.ObjSense.kMaximize,
        columns=columns,
        rows=_names([name.removeprefix("HiGHS_") for name in lp.row_names_], lp.num_row_, "row"),
        cost=np.array(lp.col_cost_),
        constant=lp.offset_,
        hessian=_symmetric(model.hessian_, lp.num_col_),
        matrix=sp.csc_array((entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_)).tocsr(),
        lower=lower,
        upper=upper,
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
        warnings=warnings,
    )


def _read(lines: Iterator[str], kind: str) -> tuple[Any, list[str]]:
    """HiGHS wants a file in UTF-8 whose name ends as its format does, and tells of its troubles only in its log."""
    with tempfile.TemporaryDirectory(prefix="saddled-") as folder:
        path, log = Path(folder, f"file.{kind}"), Path(folder, "log")
        with path.open("w", encoding="utf-8") as file:
            file.writelines(line.replace("\0", " ") + "\n" for line in lines)
        highs = highspy.Highs()
        for option in (*_OPTIONS.items(), ("log_file", str(log))):
            highs.setOptionValue(*option)
        try:
            failed = highs.readModel(str(path)) == highspy.HighsStatus.kError
        except (RuntimeError, ValueError, IndexError):
            failed = True
        highs.setOptionValue("log_file", "")
        said = log.read_text(encoding="utf-8", errors="replace").replace(str(path), "the file")
    return highs.getModel(), _judge(said, failed)


def _judge(log: str, failed: bool) -> list[str]:
    """The log's harmless warnings. One that says that a part of the file was left out refuses it."""
    warnings = []
    for level, message, place in re.findall(r"^(ERROR|WARNING): +(.*)(?:\n +--> the file:(\d+:\d+))?", log, re.M):
        message = re.sub(r"HighsSparseMatrix |User matrix | by HiGHS", "", message)[:300]
        message = "".join(c if c.isprintable() else "?" for c in message)
        if place:
            message = "line {}, column {}: ".format(*place.split(":")) + message
        if "|value|" in message and "ignored" in message:
            warnings.append(f"entries of {SMALLEST_ENTRY:g} or less in size were read as 0")
        elif level == "ERROR" or "ignored" in message or "same name" in message:
            raise FileError(message.removesuffix(": ignored").replace("is ignored", "is not allowed"))
        elif "with spaces" not in message and "inconsistent bounds" not in message and len(warnings) < 5:
            warnings.append(message)
    if failed:
        raise FileError("the file begins like a linear program, but cannot be read as one")
    return warnings


def _names(names: Sequence[str], count: int, kind: str) -> list[str]:
    if len(names) != count:
        raise FileError(f"two {kind}s have the same name")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise FileError(f"two {kind}s are named {quote(repeated[0])}")
    return list(names)


def _refuse_integers(columns: Sequence[str], kinds: Sequence[Any]) -> None:
    whole = [name for name, kind in zip(columns, kinds, strict=False) if kind != highspy.HighsVarType.kContinuous]
    if whole:
        raise FileError(f"integer and semi-continuous columns are not solved, and the file has {listed(whole)}")


def _open_below(columns: Sequence[str], lower: Vector, upper: Vector, bounded: set[str], warnings: list[str]) -> None:
    """The old rule of MPS: a negative upper bound takes away the default lower bound of 0."""
    opened = [j for j in np.flatnonzero((lower == 0) & (upper < 0)).tolist() if columns[j] not in bounded]
    lower[opened] = -np.inf
    if opened:
        names = listed([columns[j] for j in opened])
        warnings.append(f"a negative UP bound removed the default lower bound of {names}")


def _symmetric(hessian: Any, size: int) -> sp.csr_array:
    """HiGHS keeps the lower triangle."""
    if not hessian.dim_:
        return sp.csr_array((size, size))
    half = sp.csc_array((hessian.value_, hessian.index_, hessian.start_), (hessian.dim_, hessian.dim_))
    half.resize(size, size)
    whole = sp.csr_array(half + sp.tril(half, -1).T)
    whole.eliminate_zeros()
    return whole
