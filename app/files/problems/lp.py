"""CPLEX LP files, read by HiGHS. What it would skip or misread in silence is refused here."""

import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from saddled.app.files.errors import FileError, quote
from saddled.app.files.problems.program import Program, refuse_integers
from saddled.app.files.text import Text

SMALLEST_ENTRY = 1e-12
"""HiGHS drops entries up to this size, and accepts no smaller threshold."""

_OPTIONS = {
    "log_to_console": False,
    "small_matrix_value": SMALLEST_ENTRY,
    "large_matrix_value": np.inf,
    "infinite_cost": np.inf,
}
_COMMENTS = re.compile(r"\\\*.*?\*\\|\\[^\n]*", re.DOTALL)
_HEADING = re.compile(
    r"^[ \t]*(?:(subject\s+to|such\s+that|s\.t\.|st\.?)|bounds?|gen(?:erals?)?|bin(?:ary|aries)?|integers?"
    r"|semi(?:s|-continuous)?|sos|end)(?=\s|$)(?![ \t]*[:<>=])",
    re.IGNORECASE | re.MULTILINE,
)


def read_lp(text: Text) -> Program:
    content = "".join(line.replace("\0", " ") + "\n" for _, line in text.lines())
    model, warnings = _read(content)
    lp = model.lp_
    if not lp.num_col_:
        raise FileError("the program has no columns")
    columns = _names(lp.col_names_, lp.num_col_, "column")
    if name := next((name for name in columns if name.count("(") != name.count(")") or name[0] == "("), None):
        raise FileError(f"{quote(name)} would be a column's name, since LP files have no brackets; multiply them out")
    kinds = zip(columns, lp.integrality_, strict=False)
    refuse_integers([name for name, kind in kinds if kind != highspy.HighsVarType.kContinuous])
    if (stated := _count_rows(content)) not in (None, lp.num_row_):
        raise FileError(
            f"the file states {stated:,} constraints, but {lp.num_row_:,} were read; "
            "a line may begin with a column that is named like a section, such as st"
        )
    entries = lp.a_matrix_
    return Program(
        name="",
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        columns=columns,
        rows=_names([name.removeprefix("HiGHS_") for name in lp.row_names_], lp.num_row_, "row"),
        cost=np.array(lp.col_cost_),
        constant=lp.offset_,
        hessian=_symmetric(model.hessian_, lp.num_col_),
        matrix=sp.csc_array((entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_)).tocsr(),
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
        warnings=warnings,
    )


def _count_rows(content: str) -> int | None:
    """The comparisons under Subject To. None if no line begins with that heading."""
    parts = _HEADING.split(_COMMENTS.sub("", content))
    sections = [body for heading, body in zip(parts[1::2], parts[2::2], strict=True) if heading]
    return sum(len(re.findall(r"[<>=]+", body)) for body in sections) if sections else None


def _read(content: str) -> tuple[Any, list[str]]:
    """HiGHS wants a file in UTF-8 whose name ends as its format does, and tells of its troubles only in its log."""
    with tempfile.TemporaryDirectory(prefix="saddled-") as folder:
        path, log = Path(folder, "file.lp"), Path(folder, "log")
        path.write_text(content, encoding="utf-8", newline="\n")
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
        elif "inconsistent bounds" not in message and len(warnings) < 5:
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


def _symmetric(hessian: Any, size: int) -> sp.csr_array:
    """HiGHS keeps the lower triangle."""
    if not hessian.dim_:
        return sp.csr_array((size, size))
    half = sp.csc_array((hessian.value_, hessian.index_, hessian.start_), (hessian.dim_, hessian.dim_))
    half.resize(size, size)
    whole = sp.csr_array(half + sp.tril(half, -1).T)
    whole.eliminate_zeros()
    return whole
