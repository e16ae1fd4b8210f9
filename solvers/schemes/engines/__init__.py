"""Outside engines for linear and quadratic programs. They propose points and rays, and the certificate judges them."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from saddled.solvers.core.oracles import operators
from saddled.solvers.core.terms.couplings import Bilinear
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.schemes import interior
from saddled.solvers.schemes.base import Scheme, Task
from saddled.solvers.schemes.engines import highs, piqp
from saddled.solvers.schemes.engines.posing import degree, entries
from saddled.solvers.schemes.engines.refine import run

LARGEST = 20_000_000
"""Entries of a program. An engine keeps several copies of them."""
SMALL = 3000
"""Up to this many entries an engine is done in the time that it takes to predict the other schemes."""
PIVOTS = 2.0
"""Simplex iterations for each row or column of the smaller side, as is typical after presolve."""
LARGE_BASIS = 1000
"""From this order on its factors fill in, and the solves with them outweigh the rest of a pivot."""
TO_A_VERTEX = 5
"""An interior point of a linear program takes more steps, and then a repair that costs more than they do."""


def _refusal(most: int, needs: str, task: Task) -> str | None:
    saddle = task.oracles.saddle
    if (degree(saddle) or most + 1) > most:
        return needs
    return f"takes programs of at most {LARGEST:,} entries" if entries(saddle) > LARGEST else None


def _linear(task: Task) -> str | None:
    return "The problem is a linear program" if degree(task.oracles.saddle) == 1 else None


def _nucleus(task: Task) -> int:
    """The order of the part of a basis that fills in: the equations, less the columns of at most two entries."""
    saddle = task.oracles.saddle
    few = min(saddle.x, saddle.y, key=lambda side: side.dim)
    if few.dim <= LARGE_BASIS:
        return few.dim
    lengths = np.zeros(max(saddle.x.dim, saddle.y.dim))
    for coupling in saddle.couplings:
        assert isinstance(coupling, Bilinear)
        span, op = (coupling.cols, coupling.op.T) if few is saddle.y else (coupling.rows, coupling.op)
        lengths[span] += np.diff(sp.csr_array(op.matrix).indptr) if op.sparse else op.stored / op.rows
    return int(np.logical_and(*few.simple.open_ends).sum() - (lengths <= 2).sum())


def _has_large_basis(task: Task) -> bool:
    return _nucleus(task) > 2 * LARGE_BASIS


def _constrained(task: Task) -> str | None:
    """Without multipliers that can run off, first-order schemes converge fast and prove their gap at every step."""
    saddle = task.oracles.saddle
    has_rows = saddle.couplings and any(
        not (side.simple.coercive or side.differentiable) for side in (saddle.x, saddle.y)
    )
    if degree(saddle) == 1 and _has_large_basis(task):
        return "The problem is a linear program with a large basis"
    return "The problem is a quadratic program with constraints" if has_rows and degree(saddle) == 2 else None


def _quadratic(task: Task) -> str | None:
    """With two players a small program is left to the rule for strong convexity."""
    saddle = task.oracles.saddle
    has_sums = not task.lifting.original.couplings and (saddle.x.simple.blocks or saddle.y.simple.blocks)
    if has_sums and entries(saddle) <= SMALL and degree(saddle) == 2:
        return "The problem is a small quadratic program"
    return _constrained(task)


def _simplex_cost(task: Task) -> Cost:
    saddle = task.oracles.saddle
    size, sides = entries(saddle), sorted((saddle.x.dim, saddle.y.dim))
    found = cost.simplex(PIVOTS * sides[0], size, min(1.0, size / max(sides[0] * sides[1], 1)))
    return found * max(1.0, _nucleus(task) / LARGE_BASIS) ** 2


def _interior_cost(task: Task) -> Cost:
    """A small linear program is HiGHS's first. Where first-order schemes are an option, the fill is weighed as for
    `interior_point`. Elsewhere it is taken to be that of each matrix's smaller Gram matrix, and the run weighs it.
    """
    saddle = task.oracles.saddle
    fill = sum(op.stored**2 / max(op.rows, op.cols, 1) for op in operators(saddle)) / 2
    steps = cost.newton_steps(piqp.STEPS, entries(saddle), fill)
    if degree(saddle) == 1:
        return TO_A_VERTEX * steps if _has_large_basis(task) else steps + _simplex_cost(task)
    return steps if _quadratic(task) else max(steps, interior.SCHEME.cost(task))


SCHEMES = (
    Scheme(
        name="highs",
        summary="The dual simplex method of HiGHS, an outside engine, with iterative refinement.",
        assumptions="The problem is a linear program once its kinks are lifted.",
        complexity="Typically about one pivot for each row. It calls no oracle.",
        run=partial(run, highs.solve),
        cost=_simplex_cost,
        refusal=partial(_refusal, 1, "needs a linear program: linear and polyhedral terms, on polyhedral domains"),
        speciality=_linear,
        interruptible=False,
    ),
    Scheme(
        name="piqp",
        summary="The proximal interior-point method of PIQP, an outside engine, with iterative refinement.",
        assumptions="The problem is a linear or convex quadratic program once its kinks are lifted.",
        complexity="Typically 10 to 40 factorisations. It calls no oracle.",
        run=partial(run, piqp.solve),
        cost=_interior_cost,
        refusal=partial(_refusal, 2, "needs a quadratic program, with matrices in the terms of one player only"),
        speciality=_quadratic,
        interruptible=False,
    ),
)
