"""PIQP, for quadratic programs."""

from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.compressed import compressed, entries, of_rows, transposed
from saddled.solvers.numerics.linalg.fill import multiplications
from saddled.solvers.schemes.engines.program import EngineAnswer, QuadraticProgram

OUTCOMES: dict[str, Any] = {
    "PIQP_SOLVED": "optimal",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_DUAL_INFEASIBLE": "unbounded",
}
STEPS = 20
"""Its typical number of iterations."""
UNWEIGHED = cost.newton_steps(STEPS, 0, 4e8)
"""Some seconds: too little to be worth charging in advance."""
SAFE_ORDER = 3000
"""Even a full factor of this order takes a fraction of a second."""
FILLED = 0.2
"""From this share of nonzeros on, its dense factorisation is the faster one."""


def fill(program: QuadraticProgram) -> Cost:
    """What the fill of its factors adds to a run."""
    m, n = program.matrix.shape
    if m + n <= SAFE_ORDER or program.entries >= FILLED * n * (n + m):
        return cost.FREE
    _, i, j = entries(program.matrix)
    i = i + n
    if program.hessian is not None:
        _, rows, cols = entries(program.hessian)
        i, j = np.append(i, rows[rows > cols]), np.append(j, cols[rows > cols])
    return cost.newton_steps(STEPS, 0, multiplications(m + n, i, j)).off_data


def solve(program: QuadraticProgram, patience: int = 1) -> EngineAnswer:
    """By a proximal interior-point method. Its own limit on iterations is ample, so `patience` changes nothing."""
    (m, n), equal = program.matrix.shape, program.row_lower == program.row_upper
    hessian = sp.csr_array((n, n)) if program.hessian is None else program.hessian
    dense = program.entries >= FILLED * n * (n + m)
    engine = piqp.DenseSolver() if dense else piqp.SparseSolver()
    if dense:
        rows = program.matrix.toarray()
        P, E, G = map(np.asfortranarray, (hessian.toarray(), rows[equal], rows[~equal]))
    else:
        blocks = transposed(hessian), *(of_rows(program.matrix, mask).tocsc() for mask in (equal, ~equal))
        P, E, G = (compressed(sp.csc_matrix, a.shape, a.data, a.indices, a.indptr) for a in blocks)
    ranges = program.row_lower[~equal], program.row_upper[~equal]
    engine.setup(P, program.cost, E, program.row_upper[equal], G, *ranges, program.lower, program.upper)
    outcome, found, multipliers = OUTCOMES.get(engine.solve().name, "failed"), engine.result, np.zeros(m)
    multipliers[equal], multipliers[~equal] = found.y, found.z_u - found.z_l
    x, iterations = np.clip(found.x, program.lower, program.upper), int(found.info.iter)
    return EngineAnswer(outcome, x, multipliers, iterations, factorisations=iterations + 1)
