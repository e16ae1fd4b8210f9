"""Moves a point into constraints that are all affine, by sparse Newton steps of least length."""

import numpy as np
import scipy.sparse as sp

from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.graph import AFFINE
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.least_norm import TooCostly
from saddled.solvers.numerics.linalg.restoration import Rows, restore
from saddled.solvers.witness.box import Box
from saddled.solvers.witness.newton import affordable
from saddled.solvers.witness.tape import TooLarge


def restored(box: Box, point: Array) -> Array | None:
    """The best point found, or None if this does not apply or would cost too much."""
    tape, rows = box.tape, box.others
    if any(each.value.bend != AFFINE or each.relation == "<<" for each in rows):
        return None
    if any(variable.symmetric for variable in tape.goal.variables):
        return None
    try:
        jacobians = tape.jacobians({})
        matrix = sp.vstack([sp.csr_array(jacobians[each.value.node]) for each in rows if each.value.node], format="csr")
        limits = matrix @ box.point - np.concatenate([np.ravel(each.value.ball.mid) for each in rows])
        limits[abs(limits) <= 4 * EPS * (abs(matrix) @ abs(box.point))] = 0.0
        equal = np.concatenate([np.full(each.value.count, each.relation == "==") for each in rows])
        conditions = Rows(matrix, np.where(equal, limits, -np.inf), limits, box.lower, box.upper)
        return restore(conditions, point, Cost(affordable()))[0]
    except (TooLarge, TooCostly, np.linalg.LinAlgError):
        return None
