"""One run of Clarabel on a program. What it returns is a proposal, whatever status it gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import clarabel
import numpy as np
import scipy.sparse as sp

from solvers.arrays import Vec
from solvers.model.conic.program import Program
from solvers.model.conic.scaling import fit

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
    program: Program, about: Proposal | None, settings: dict[str, Any], should_stop: Callable[[], bool] | None = None
) -> Proposal:
    """`about` is an earlier point, which becomes the origin of the variables and of the equations' multipliers."""
    rows, (m, n) = program.rows, program.rows.matrix.shape
    if not n:
        return Proposal("point", np.zeros(0), rows.offset, np.zeros(m), 0, "Solved")
    origin, prices = (np.zeros(n), np.zeros(m)) if about is None else (about.z, about.multipliers * rows.is_equation)
    matrix, offset = rows.matrix, rows.at(origin)
    cost = program.cost + program.curvature * origin - matrix.T @ prices
    forward = backward = sp.eye_array(m, format="csr")
    telling = offset, cost
    if about is not None and m:
        maps = [
            cone.centring(about.slacks[span].reshape(-1, cone.size)) or (sp.eye_array(span.stop - span.start),) * 2
            for cone, span in rows.spans()
        ]
        forward, backward = (sp.block_diag(blocks, format="csr") for blocks in zip(*maps, strict=True))
        terms = np.abs(program.cost) + rows.absolute.T @ np.abs(prices)
        slacks = np.where(rows.is_equation, 0.0, forward @ about.slacks)
        matrix, offset = forward @ matrix, forward @ offset
        telling = slacks, np.where(np.abs(cost) > NEGLIGIBLE * terms, cost, 0.0)
    units = fit(matrix, *telling, program.curvature, rows.repeated(lambda cone: cone.freedom))
    scaling = rows.repeated(lambda cone: cone.standard()[0]) @ sp.diags_array(units.rows)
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
    if should_stop is not None:
        solver.set_termination_callback(lambda _: should_stop())
    found = solver.solve()
    status = str(found.status)
    z = np.array(found.x) * units.columns
    slacks = backward @ ((rows.repeated(lambda cone: cone.standard()[1]) @ np.array(found.s)) / units.rows)
    multipliers = forward.T @ (scaling.T @ np.array(found.z)) / units.objective
    if status.endswith("Infeasible"):
        kind: Literal["unbounded", "infeasible"] = "unbounded" if "Dual" in status else "infeasible"
        return Proposal(kind, z, slacks, multipliers, found.iterations, status)
    return Proposal("point", origin + z, slacks, prices + multipliers, found.iterations, status)
