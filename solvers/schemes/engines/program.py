"""A linear or quadratic program as the engines take it, and the same program from another origin in other units."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.sparse as sp

from saddled.solvers.numerics.arrays import Mat, Vec
from saddled.solvers.numerics.linalg import accurate
from saddled.solvers.numerics.linalg.equilibrate import Equilibration

ACTIVE = 1e-5
"""From an answer, a bound that is this near beside the far ones is active, and its distance says nothing of units."""


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimise xᵀ hessian x / 2 + cost·x, with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    cost: Vec
    matrix: Mat
    """In compressed rows."""
    row_lower: Vec
    row_upper: Vec
    lower: Vec
    upper: Vec
    hessian: Mat | None = None

    @property
    def entries(self) -> int:
        return int(self.cost.size + self.matrix.nnz + (0 if self.hessian is None else self.hessian.nnz))

    def elastic(self) -> "QuadraticProgram":
        """The least total violation of the rows. Its multipliers are a Farkas certificate, if that is not zero."""
        count = self.row_lower.size
        identity = sp.eye_array(count, format="csc")
        slacks = sp.hstack([identity[:, np.isfinite(self.row_lower)], -identity[:, np.isfinite(self.row_upper)]])
        extra = slacks.shape[1]
        return QuadraticProgram(
            np.append(np.zeros(self.cost.size), np.ones(extra)),
            sp.hstack([self.matrix, slacks], format="csr"),
            self.row_lower,
            self.row_upper,
            np.append(self.lower, np.zeros(extra)),
            np.append(self.upper, np.full(extra, np.inf)),
        )

    def recession(self) -> "QuadraticProgram":
        """The steepest fall among the directions, within the unit cube, that can be followed for ever."""
        lower, upper = (np.where(np.isinf(end), np.sign(end), 0.0) for end in (self.lower, self.upper))
        matrix, ends = self.matrix, [np.where(np.isinf(end), end, 0.0) for end in (self.row_lower, self.row_upper)]
        if self.hessian is not None:
            matrix = sp.vstack([matrix, self.hessian], format="csr")
            ends = [np.append(end, np.zeros(self.cost.size)) for end in ends]
        return QuadraticProgram(self.cost, matrix, ends[0], ends[1], lower, upper)


@dataclass(frozen=True)
class EngineAnswer:
    """What an engine says. It is a proposal only: the certificate decides."""

    outcome: Literal["optimal", "infeasible", "unbounded", "unfinished", "interrupted", "failed"]
    """`unfinished` means that the limit on iterations was met, and `interrupted` that it was told to stop."""
    x: Vec
    multipliers: Vec
    """Of the rows: the Lagrangian is the objective + multipliers·(matrix·x − bound). If infeasible, a ray."""
    iterations: int
    factorisations: int = 0


@dataclass(frozen=True)
class View:
    """x is origin + columns·x′. Each row is multiplied by its entry of `rows`, and the objective by `weight`."""

    origin: Vec
    columns: Vec
    rows: Vec
    weight: float

    @classmethod
    def equilibrated(cls, program: QuadraticProgram, origin: Vec, *, answered: bool = False) -> "View":
        """With the coefficients near 1, and so the distances from `origin`, which may be an answer, to the bounds."""
        m, n = program.matrix.shape
        program, fit = _moved(program, origin), Equilibration(n + m + 1)
        entries, everything = sp.coo_array(program.matrix), np.arange(n)
        fit.add(entries.data, (entries.col, 1), (n + entries.row, 1))
        fit.add(program.cost, (everything, 1), (n + m, 1))
        if program.hessian is not None:
            fit.add(program.hessian.diagonal(), (everything, 2), (n + m, 1))
        ends = [np.abs(end) for end in (program.row_lower, program.row_upper, program.lower, program.upper)]
        if answered and (distances := np.concatenate([end[(end > 0) & (end < np.inf)] for end in ends])).size:
            ends = [end * (end > ACTIVE * np.quantile(distances, 0.9)) for end in ends]
        for end in ends[:2]:
            fit.add(end, (n + np.arange(m), 1))
        for end in ends[2:]:
            fit.add(end, (everything, -1))
        units = fit.units()
        return cls(origin, units[:n], units[n:-1], float(units[-1]))

    def zoomed(self, origin: Vec, factor: float) -> "View":
        """Magnified about a new origin, so that an engine's absolute tolerances resolve that many more digits."""
        return View(origin, self.columns / factor, self.rows * factor, self.weight * factor**2)

    def of(self, program: QuadraticProgram) -> QuadraticProgram:
        moved, rows, columns = _moved(program, self.origin), self.rows, self.columns
        return QuadraticProgram(
            self.weight * columns * moved.cost,
            _scaled(program.matrix, rows, columns),
            rows * moved.row_lower,
            rows * moved.row_upper,
            moved.lower / columns,
            moved.upper / columns,
            None if program.hessian is None else _scaled(program.hessian, self.weight * columns, columns),
        )

    def back(self, answer: EngineAnswer, program: QuadraticProgram) -> EngineAnswer:
        x, origin = answer.x[: self.origin.size] * self.columns, self.origin
        x = np.where(x <= program.lower - origin, program.lower, x + origin)
        x = np.where(answer.x[: x.size] * self.columns >= program.upper - origin, program.upper, x)
        return replace(answer, x=x, multipliers=answer.multipliers[: self.rows.size] * self.rows / self.weight)


def _scaled(matrix: Mat, rows: Vec, columns: Vec) -> Mat:
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _moved(program: QuadraticProgram, origin: Vec) -> QuadraticProgram:
    if not origin.any():
        return program
    row_lower, row_upper = (
        np.where(np.isinf(end), end, accurate.affine(program.matrix, -origin, np.where(np.isinf(end), 0.0, end)))
        for end in (program.row_lower, program.row_upper)
    )
    slope = program.cost if program.hessian is None else accurate.affine(program.hessian, origin, program.cost)
    lower, upper = program.lower - origin, program.upper - origin
    return replace(program, cost=slope, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)
