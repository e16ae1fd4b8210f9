"""A program as a saddle problem: S = objective(columns) + prices·(limits − matrix·columns).

The columns go to whichever player optimises in the file's sense, so S is the file's own objective and no sign is
flipped. The other player holds the prices, each the rate at which the optimum moves with its row's limit.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.app.files.errors import FileError, quote
from saddled.app.files.problems.program import Program
from saddled.app.files.selection import listed
from saddled.solvers.spec.base import LARGEST


def lagrangian(program: Program) -> dict[str, Any]:
    _check(program)
    low, high = program.row_lower, program.row_upper
    equal = low == high
    priced, at_high = np.nonzero(np.c_[np.isfinite(low) & ~equal, np.isfinite(high)])  # a range is priced at each end
    limits = np.where(at_high, high[priced], low[priced])
    sense = -1.0 if program.maximize else 1.0
    signs = sense * np.where(equal[priced], 0, np.where(at_high, -1, 1))

    box = {"type": "box", "lower": program.lower, "upper": program.upper}
    columns = {"dim": len(program.columns), "domain": box}
    objective = [{"type": "linear", "coefficients": sense * program.cost, "constant": sense * program.constant}]
    if program.hessian.nnz:
        objective.append({"type": "quadratic", "matrix": sense * program.hessian})
    prices: dict[str, Any] = {"dim": max(priced.size, 1)}
    worth, coupling = [], []
    if priced.size:
        lower, upper = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
        prices["domain"] = {"type": "box", "lower": lower, "upper": upper}
        worth = [{"type": "linear", "coefficients": -sense * limits}]
        coupling = [{"type": "bilinear", "matrix": -program.matrix[priced], "rows": "x" if program.maximize else "y"}]

    (x, f), (y, h) = [(columns, objective), (prices, worth)][:: int(sense)]
    source = {
        "type": "program",
        "sense": "maximize" if program.maximize else "minimize",
        "columns": program.columns,
        "rows": [program.rows[i] for i in priced],
        "warnings": program.warnings + _idle_columns(program),
    }
    return {"name": program.name, "problem": {"x": x, "y": y, "f": f, "h": h, "coupling": coupling}, "source": source}


def _check(program: Program) -> None:
    for kind, names, lower, upper in (
        ("column", program.columns, program.lower, program.upper),
        ("row", program.rows, program.row_lower, program.row_upper),
    ):
        for i in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
            raise FileError(f"the {kind} {quote(names[i])} must be at least {lower[i]:g} and at most {upper[i]:g}")
    entries = sp.vstack([sp.csr_array(program.cost[None]), program.matrix, program.hessian]).tocoo()
    for j in entries.col[~(np.abs(entries.data) <= LARGEST)][:1]:
        raise FileError(f"the column {quote(program.columns[j])} has an entry that is not finite, or above {LARGEST:g}")
    if not abs(program.constant) <= LARGEST:
        raise FileError(f"the objective's constant is not finite, or above {LARGEST:g}")


def _idle_columns(program: Program) -> list[str]:
    """A misspelt name among the bounds makes a new column."""
    used = program.cost != 0
    used[program.matrix.indices] = used[program.hessian.indices] = True
    idle = [program.columns[j] for j in np.flatnonzero(~used)]
    return [f"these columns are in no row and not in the objective: {listed(idle)}"] if idle else []
