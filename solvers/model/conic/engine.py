"""One run of Clarabel on a program. What it returns is a proposal, whatever status it gives."""

from dataclasses import dataclass
from typing import Any, Literal

import clarabel
import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.program import ConicProgram
from saddled.solvers.model.conic.scaling import fit
from saddled.solvers.numerics.arrays import Mat, Vec

NEGLIGIBLE = 1e-13
"""About an earlier point, a row or a slope this small beside its terms is rounding, and sets no unit."""


@dataclass(frozen=True)
class Proposal:
    kind: Literal["point", "unbounded", "infeasible"]
    z: Vec
    """A direction, if unbounded."""
    slacks: Vec
    """What the rows should come to: a point well inside the cones."""
    multipliers: Vec
    """A direction, if infeasible."""
    iterations: int
    status: str


def propose(
    program: ConicProgram, about: Proposal | None, settings: dict[str, Any], doubt_bounds: bool = True
) -> Proposal:
    """`about` is an earlier point, which becomes the origin of the variables and of the equations' multipliers.

    With `doubt_bounds`, the units are not taken from inequalities that hold with room at the origin.
    """
    rows, (m, n) = program.rows, program.rows.matrix.shape
    if not n:
        return Proposal("point", np.zeros(0), rows.offset, np.zeros(m), 0, "Solved")
    origin, prices = (np.zeros(n), np.zeros(m)) if about is None else (about.z, about.multipliers * rows.is_equation)
    matrix, offset = rows.matrix, rows.at(origin)
    cost = program.cost + program.curvature * origin - matrix.T @ prices
    forward, telling = sp.eye_array(m, format="csr"), (offset, cost)
    if about is not None:
        forward, terms = rows.centring(about.slacks), np.abs(program.cost) + rows.absolute.T @ np.abs(prices)
        slacks = np.where(rows.is_equation, 0.0, forward @ about.slacks)
        telling = slacks, np.where(np.abs(cost) > NEGLIGIBLE * terms, cost, 0.0)
    may_be_loose = rows.is_inequality & (telling[0] > 0) & (doubt_bounds or about is not None)
    units = fit(forward @ matrix, *telling, program.curvature, rows.freedom, may_be_loose)
    balance = rows.centring(1 / units.rows)
    forward = sp.diags_array(units.rows / balance.diagonal()) @ balance @ forward
    scaling = rows.repeated(lambda cone: cone.standard()[0]) @ forward
    options = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "max_threads": 1, "chordal_decomposition_enable": False, **settings}.items():
        setattr(options, name, value)
    solver = clarabel.DefaultSolver(
        sp.diags_array(units.objective * program.curvature * units.columns**2, format="csc"),
        units.objective * cost * units.columns,
        sp.csc_array(-scaling @ matrix @ sp.diags_array(units.columns)),
        scaling @ offset,
        [each for cone, count in rows.cones for each in cone.for_engine(count)],
        options,
    )
    found = solver.solve()
    status = str(found.status)
    z = np.array(found.x) * units.columns
    slacks = _solved(forward, rows.repeated(lambda cone: cone.standard()[1]) @ np.array(found.s))
    multipliers = scaling.T @ np.array(found.z) / units.objective
    if status.endswith("Infeasible"):
        kind: Literal["unbounded", "infeasible"] = "unbounded" if "Dual" in status else "infeasible"
        return Proposal(kind, z, slacks, multipliers, found.iterations, status)
    return Proposal("point", origin + z, slacks, prices + multipliers, found.iterations, status)


def _solved(forward: Mat, image: Vec) -> Vec:
    """Beside its diagonal, the matrix only adds multiples of entries that nothing is added to."""
    first = image / forward.diagonal()
    return np.asarray(first + (image - forward @ first) / forward.diagonal())
