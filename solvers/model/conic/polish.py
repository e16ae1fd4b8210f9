"""Makes the multipliers of a polyhedral program meet its optimality conditions to rounding.

The locals of extrema are multipliers here. Only their last digits can cancel the slope of a free variable, and the
search for a witness cannot move them so finely within their sets.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.engine import Proposal
from saddled.solvers.model.conic.program import ConicProgram
from saddled.solvers.numerics.arrays import TINY, largest
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.least_norm import TooCostly
from saddled.solvers.numerics.linalg.restoration import Rows, restore

POLISHED = 1e-13
"""They are replaced only by ones that miss no condition by more than this share of its terms."""


def polished(program: ConicProgram, found: Proposal, most: Cost) -> Proposal:
    rows, prices = program.rows, found.multipliers
    if not np.all(rows.is_equation | rows.is_inequality):
        return found
    slack = rows.is_inequality & (found.slacks / (largest(found.slacks) + TINY) > prices / (largest(prices) + TINY))
    lower, upper = np.where(rows.is_equation, -np.inf, 0.0), np.where(slack, 0.0, np.inf)
    slope = program.cost + program.curvature * found.z
    optimality = Rows(sp.csr_array(rows.matrix.T), slope, slope, lower, upper)
    with suppress(TooCostly, np.linalg.LinAlgError):
        exact, miss = restore(optimality, np.clip(prices, lower, upper), most)
        return replace(found, multipliers=exact) if miss <= POLISHED else found
    return found
