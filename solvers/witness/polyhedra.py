"""Moves a point into constraints on entries, as their tangents have them, by sparse Newton steps of least length."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from saddled.solvers.check.balls import EPS, Array
from saddled.solvers.check.graph import CURVED, Node
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.linalg.least_norm import TooCostly
from saddled.solvers.numerics.linalg.restoration import Rows, restore
from saddled.solvers.witness.box import Box
from saddled.solvers.witness.factoring import affordable
from saddled.solvers.witness.tape import Tape, TooLarge


def applies(box: Box) -> bool:
    has_matrices = any(variable.symmetric for variable in box.tape.goal.variables)
    return not has_matrices and not any(each.relation == "<<" for each in box.others)


def _radii(tape: Tape, share: float) -> Array:
    """How far each coordinate may move before it has changed the argument of a curved atom by this share."""
    seeds: dict[Node, Array] = {}
    for node in tape.nodes:
        if node.atom and node.atom.bend == CURVED and node.argument and (size := node.argument.size).any():
            parent = node.edges[0].parent
            seeds[parent] = seeds.get(parent, 0.0) + np.full(parent.shape, 1 / (size.size * size.max() ** 2))
    return share / np.sqrt(tape.pull(seeds, lambda node, _: np.zeros(node.edges[0].parent.shape), 2))


def restored(
    box: Box, point: Array, slopes: Mapping[Node, Array], margins: Sequence[Array], trust: float
) -> Array | None:
    """The best point found, or None if that would cost too much. Each constraint is to hold by its margin.

    A tangent is trusted while its argument changes by no more than the share `trust`.
    """
    tape, rows = box.tape, box.others
    try:
        jacobians = tape.jacobians(slopes)
        matrix = sp.vstack([sp.csr_array(jacobians[each.value.node]) for each in rows if each.value.node], format="csr")
        limits = matrix @ box.point - np.concatenate([np.ravel(each.value.ball.mid) for each in rows])
        terms, margin = abs(matrix) @ abs(box.point), np.concatenate(margins)
        limits[abs(limits) <= 4 * EPS * terms] = 0.0
        limits -= margin + 16 * EPS * terms * (margin > 0)
        equal = np.concatenate([np.full(each.value.count, each.relation == "==") for each in rows])
        radii = _radii(tape, trust)
        lower, upper = np.fmax(box.lower, point - radii), np.fmin(box.upper, point + radii)
        conditions = Rows(matrix, np.where(equal, limits, -np.inf), limits, lower, upper)
        return restore(conditions, point, Cost(affordable()))[0]
    except (TooLarge, TooCostly, np.linalg.LinAlgError):
        return None
