"""Moves a point into constraints on entries, as their tangents have them, by sparse Newton steps of least length."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.graph import Node
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.least_norm import TooCostly
from saddled.solvers.numerics.linalg.restoration import Rows, restore
from saddled.solvers.witness.box import Box
from saddled.solvers.witness.factoring import affordable
from saddled.solvers.witness.tape import TooLarge


def applies(box: Box) -> bool:
    has_matrices = any(variable.symmetric for variable in box.tape.goal.variables)
    return not has_matrices and not any(each.relation == "<<" for each in box.others)


def restored(box: Box, point: Array, slopes: Mapping[Node, Array], margins: Sequence[Array]) -> Array | None:
    """The best point found, or None if that would cost too much. Each constraint is to hold by its margin."""
    tape, rows = box.tape, box.others
    try:
        jacobians = tape.jacobians(slopes)
        matrix = sp.vstack([sp.csr_array(jacobians[each.value.node]) for each in rows if each.value.node], format="csr")
        limits = matrix @ box.point - np.concatenate([np.ravel(each.value.ball.mid) for each in rows])
        terms, margin = abs(matrix) @ abs(box.point), np.concatenate(margins)
        limits[abs(limits) <= 4 * EPS * terms] = 0.0
        limits -= margin + 16 * EPS * terms * (margin > 0)
        equal = np.concatenate([np.full(each.value.count, each.relation == "==") for each in rows])
        conditions = Rows(matrix, np.where(equal, limits, -np.inf), limits, box.lower, box.upper)
        return restore(conditions, point, Cost(affordable()))[0]
    except (TooLarge, TooCostly, np.linalg.LinAlgError):
        return None
