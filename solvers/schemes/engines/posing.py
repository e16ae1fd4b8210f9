"""Poses a saddle problem as one program: one player's variables are its columns, the other's its rows' multipliers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import Oracles, operators
from saddled.solvers.core.problem.model import Objective, Saddle
from saddled.solvers.core.prox.blocks import L1Ball, Sum
from saddled.solvers.core.reformulate.flatten import flatten
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Mat, Vec, full, is_zero, width
from saddled.solvers.numerics.linalg.assemble import assembled
from saddled.solvers.numerics.linalg.compressed import by_rows, from_sorted, transposed
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Step
from saddled.solvers.schemes.engines.program import EngineAnswer, QuadraticProgram
from saddled.solvers.schemes.interior.barriers import Bordered

TALL = 4
"""A linear program with this many times more rows than columns is posed as its dual, whose basis is smaller."""


def degree(saddle: Saddle) -> Literal[1, 2] | None:
    """1 for a linear program, 2 for a quadratic one."""
    sides = saddle.x, saddle.y
    if not saddle.bilinear or (saddle.x.differentiable and saddle.y.differentiable):
        return None
    for side in sides:
        polyhedral = all(isinstance(block, Sum | L1Ball) for block in side.simple.blocks)
        if not (
            polyhedral and is_zero(side.simple.terms.entropy) and all(term.is_quadratic for term in side.differentiable)
        ):
            return None
    return 2 if any(map(_is_curved, sides)) else 1


def _is_curved(side: Objective) -> bool:
    return bool(side.differentiable) or not is_zero(side.simple.terms.quad)


def entries(saddle: Saddle) -> int:
    return sum(op.stored for op in operators(saddle)) + saddle.x.dim + saddle.y.dim


@dataclass(frozen=True)
class Posed:
    program: QuadraticProgram
    columns: Literal["x", "y"]
    """The player whose variables are the first columns."""
    own: Objective
    other: Objective
    base: Vec
    """The other player's point at which the multipliers are zero."""
    rows: Vec
    """The other player's coordinates that are rows: all but the fixed ones."""

    def step(self, answer: EngineAnswer) -> Step:
        other = self.base.copy()
        other[self.rows] += answer.multipliers[: self.rows.size]
        points = answer.x[: self.own.dim], self.other.simple.terms.clip(other[: self.other.dim])
        x, y = points if self.columns == "x" else points[::-1]
        return Step(x, y, 0.0, iterations=answer.iterations, final=True)

    def descent(self, direction: Vec) -> tuple[str, Vec]:
        """The ray of a program that is unbounded."""
        return self.columns, direction[: self.own.dim]

    def conflict(self, multipliers: Vec) -> tuple[str, Vec]:
        """The ray of one that is infeasible."""
        direction = np.zeros(self.base.size)
        direction[self.rows] = multipliers[: self.rows.size]
        return "y" if self.columns == "x" else "x", direction[: self.other.dim]


def pose(oracles: Oracles) -> Posed:
    flat, saddle = flatten(oracles), oracles.saddle
    parts = [(term.rows, term.cols, term.op.matrix) for term in flat.couplings if isinstance(term, Bilinear)]
    coupling = assembled((flat.y.dim, flat.x.dim), parts, sparse=True)
    charge(cost.sparse_assembly(coupling.nnz))
    if _columns_are_x(flat):
        program, base, rows = _program(flat.x, flat.y, coupling)
        return Posed(program, "x", saddle.x, saddle.y, base, rows)
    program, base, rows = _program(flat.y, flat.x, by_rows(-transposed(coupling)))
    return Posed(program, "y", saddle.y, saddle.x, base, rows)


def _columns_are_x(flat: Saddle) -> bool:
    """A curved or two-sided multiplier costs a column, so the player with fewer of them gives the rows."""
    if flat.x.differentiable or flat.y.differentiable:
        return bool(flat.x.differentiable)
    if _is_curved(flat.x) != _is_curved(flat.y):
        return _is_curved(flat.x)
    return flat.y.dim <= TALL * flat.x.dim


def _program(own: Objective, other: Objective, coupling: Mat) -> tuple[QuadraticProgram, Vec, Vec]:
    """The maximum over the other player, coordinate by coordinate.

    From a base at a bound, a multiplier with one end gives an inequality, and a free one an equation. A second end
    at distance w lets the row be missed at a price of w. A curvature q lets it be missed by qs at a price of qs²/2.
    """
    terms, size = other.simple.terms, other.dim
    lower, upper, quad = full(terms.lower, size), full(terms.upper, size), full(terms.quad, size)
    base = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    rows = np.flatnonzero(lower < upper)
    limits = (quad * (base - terms.centre) + terms.linear)[rows]
    lower, upper, quad = lower[rows], upper[rows], quad[rows]
    capped, curved = np.flatnonzero(np.isfinite(upper - lower)), np.flatnonzero(quad)
    slope, hessian = _objective(own)
    matrix = coupling if rows.size == size else coupling[rows]
    if extra := capped.size + curved.size:
        slacks = np.append(-np.ones(capped.size), -quad[curved]), (np.append(capped, curved), np.arange(extra))
        matrix = sp.hstack([matrix, sp.csr_array(slacks, shape=(rows.size, extra))], format="csr")
    hessian.diagonal = np.concatenate([hessian.diagonal, np.zeros(capped.size), quad[curved]])
    program = QuadraticProgram(
        np.concatenate(
            [slope + transposed(coupling) @ base if base.any() else slope, (upper - lower)[capped], 0.0 * curved]
        ),
        matrix,
        np.where(np.isfinite(lower), -np.inf, limits),
        np.where(np.isfinite(upper) & np.isinf(lower), np.inf, limits),
        np.concatenate([full(own.simple.terms.lower, own.dim), np.zeros(capped.size), np.full(curved.size, -np.inf)]),
        np.append(full(own.simple.terms.upper, own.dim), np.full(extra, np.inf)),
        _explicit(hessian),
    )
    return _with_squares(program, hessian.roots), base, rows


def _with_squares(program: QuadraticProgram, roots: list[tuple[slice, Mat]]) -> QuadraticProgram:
    """Each ½‖Rx‖² of a wide R as ½‖t‖² with the rows Rx = t, which come last. RᵀR would be far larger."""
    if not roots:
        return program
    (m, n), ends = program.matrix.shape, np.cumsum([0, *(root.shape[0] for _, root in roots)])
    count, zeros = int(ends[-1]), np.zeros(ends[-1])
    parts = [
        (slice(m + first, m + first + root.shape[0]), span, root)
        for first, (span, root) in zip(ends, roots, strict=False)
    ]
    parts += [
        (slice(0, m), slice(0, n), program.matrix),
        (slice(m, m + count), slice(n, n + count), -sp.eye_array(count, format="csr")),
    ]
    hessian = sp.csr_array((n, n)) if program.hessian is None else program.hessian
    return QuadraticProgram(
        np.append(program.cost, zeros),
        assembled((m + count, n + count), parts, sparse=True),
        np.append(program.row_lower, zeros),
        np.append(program.row_upper, zeros),
        np.append(program.lower, zeros - np.inf),
        np.append(program.upper, zeros + np.inf),
        sp.block_diag([hessian, sp.eye_array(count)], format="csr"),
    )


def _objective(side: Objective) -> tuple[Vec, Bordered]:
    """The gradient and the Hessian at 0."""
    origin, terms = np.zeros(side.dim), side.simple.terms
    hessian = Bordered(np.array(full(terms.quad, side.dim)))
    for term in side.differentiable:
        term.add_hessian(origin, hessian)
    return side.gradient(side.differentiable, origin) - terms.pull, hessian


def _explicit(hessian: Hessian) -> Mat | None:
    if not hessian.blocks and not hessian.diagonal.any():
        return None
    size = hessian.diagonal.size
    parts = [(span, span, block) for span, block in hessian.blocks if width(span)]
    if (at := np.flatnonzero(hessian.diagonal)).size:
        parts.append((slice(0, size), slice(0, size), from_sorted((size, size), hessian.diagonal[at], at, at)))
    return assembled((size, size), parts, sparse=True)
