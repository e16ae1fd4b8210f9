"""PIQP, for quadratic programs."""

from functools import partial
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.child_process import in_child_process
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.fill import ORDERED, SAFE_ORDER, envelope_cost, minimum_degree_cost
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.engines.program import EngineAnswer, QuadraticProgram

OUTCOMES: dict[str, Any] = {
    "PIQP_SOLVED": "optimal",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_DUAL_INFEASIBLE": "unbounded",
}
SETTINGS = {"eps_abs": 1e-9, "eps_rel": 1e-10, "eps_duality_gap_abs": 1e-10, "eps_duality_gap_rel": 1e-10}
"""A digit beyond its defaults, which costs about one iteration and tells the active bounds from the others."""
STEPS = 20
"""Its typical number of iterations."""
UNWEIGHED = cost.newton_steps(STEPS, 0, 4e8)
"""Some seconds: too little to be worth an exact count."""
QUICKLY_ORDERED = 6000
"""Up to this order the exact count takes a fraction of a second at worst, and usually less than starting a process."""
FILLED = 0.2
"""From this share of nonzeros on, its dense factorisation is the faster one."""


def fill(program: QuadraticProgram) -> Inner[Cost]:
    """What the fill of its factors adds to a run. The exact count is made only if a quick bound is not `UNWEIGHED`."""
    (m, n), hessian = program.matrix.shape, program.hessian
    if m + n <= 2 * SAFE_ORDER or program.entries >= FILLED * n * (n + m):
        return cost.FREE
    system = sp.block_array([[hessian, program.matrix.T], [program.matrix, sp.eye_array(m)]], format="csr")
    bound = envelope_cost(system)
    if not _run(bound) < UNWEIGHED and system.nnz <= ORDERED:
        count = partial(minimum_degree_cost, system)
        bound = count() if m + n <= QUICKLY_ORDERED else (yield from in_child_process(count))
    return _run(bound)


def _run(factorisation: Cost) -> Cost:
    return cost.newton_steps(STEPS, 0, factorisation.data / 2).off_data


def solve(program: QuadraticProgram, patience: int = 1) -> EngineAnswer:
    """By a proximal interior-point method. Its own limit on iterations is ample, so `patience` changes nothing."""
    (m, n), equal = program.matrix.shape, program.row_lower == program.row_upper
    hessian = sp.csr_array((n, n)) if program.hessian is None else program.hessian
    dense = program.entries >= FILLED * n * (n + m)
    engine = piqp.DenseSolver() if dense else piqp.SparseSolver()
    for name, value in SETTINGS.items():
        setattr(engine.settings, name, value)
    matrices = hessian, program.matrix[equal], program.matrix[~equal]
    P, E, G = (matrix.toarray(order="F") if dense else sp.csc_matrix(matrix) for matrix in matrices)
    ranges = program.row_lower[~equal], program.row_upper[~equal]
    engine.setup(P, program.cost, E, program.row_upper[equal], G, *ranges, program.lower, program.upper)
    outcome, found, multipliers = OUTCOMES.get(engine.solve().name, "failed"), engine.result, np.zeros(m)
    multipliers[equal], multipliers[~equal] = found.y, found.z_u - found.z_l
    x, iterations = np.clip(found.x, program.lower, program.upper), int(found.info.iter)
    return EngineAnswer(outcome, x, multipliers, iterations, factorisations=iterations + 1)
