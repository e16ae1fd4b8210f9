"""One run of Clarabel on a program. What it returns is a proposal, whatever status it gives."""

import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Literal

import clarabel
import numpy as np
import scipy.sparse as sp

from saddled.solvers.model.conic.program import ConicProgram
from saddled.solvers.model.conic.rows import ConicRows
from saddled.solvers.model.conic.scaling import fit
from saddled.solvers.numerics.arrays import Mat, Vec

NEGLIGIBLE = 1e-13
"""About an earlier point, a row or a slope this small beside its terms is rounding, and sets no unit."""
STEPS_AHEAD = 2.0
"""A run ends once less time is left than this many times its longest step."""
Seconds = Callable[[], float]
"""Those that are left: none after a cancel."""
OUT_OF_TIME = "CallbackTerminated"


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


def propose(program: ConicProgram, settings: dict[str, Any], seconds: Seconds) -> Proposal:
    """On the program as it stands."""
    rows = program.rows
    if not program.cost.size:
        return Proposal("point", np.zeros(0), rows.offset, np.zeros(rows.offset.size), 0, "Solved")
    standard, curved = rows.repeated(lambda cone: cone.standard()), np.flatnonzero(program.curvature)
    starts, size = np.append(0, np.cumsum(program.curvature != 0)), program.cost.size
    matrix = (rows.matrix if (standard.values == 1).all() else standard.matrix @ rows.matrix).tocsc()
    matrix.data *= -1
    options = clarabel.DefaultSettings()
    splits = rows.blocks < rows.whole_blocks
    for name, value in {"verbose": False, "max_threads": 1, "chordal_decomposition_enable": splits, **settings}.items():
        setattr(options, name, value)
    solver = clarabel.DefaultSolver(
        sp.csc_array((program.curvature[curved], curved, starts), shape=(size, size)),
        program.cost,
        matrix,
        standard.times(rows.offset),
        [each for cone, count in rows.cones for each in cone.for_engine(count)],
        options,
    )
    raised: list[BaseException] = []
    next(watch := _watching(seconds, raised))
    solver.set_termination_callback(watch.send)
    try:
        status = str((found := solver.solve()).status)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, as when an eigenvalue of its iterate is not finite
            raise
        return Proposal("point", np.zeros(size), rows.offset, np.zeros(rows.offset.size), 0, "NumericalError")
    if raised:
        raise raised[0]
    kind: Literal["point", "unbounded", "infeasible"] = "point"
    if status.endswith("Infeasible"):
        kind = "unbounded" if "Dual" in status else "infeasible"
    slacks = rows.repeated(lambda cone: cone.standard(-1)).times(np.array(found.s))
    multipliers = standard.transposed_times(np.array(found.z))
    return Proposal(kind, np.array(found.x), slacks, multipliers, found.iterations, status)


def _watching(seconds: Seconds, raised: list[BaseException]) -> Generator[bool, object, None]:
    """After each step, whether to stop. The engine would swallow an exception, and an interrupt can come as a function
    is entered, before its `try`; a generator is within it already.
    """
    last, longest = time.perf_counter(), 0.0
    try:
        while True:
            yield seconds() < STEPS_AHEAD * longest
            longest = max(longest, -last + (last := time.perf_counter()))
    except GeneratorExit:
        raise
    except BaseException as error:
        raised.append(error)
    while True:
        yield True


def propose_rescaled(
    program: ConicProgram, settings: dict[str, Any], seconds: Seconds, about: Proposal | None, doubt_bounds: bool = True
) -> Proposal:
    """In fitted units. `about` is an earlier point: the origin of the variables and of the equations' multipliers.

    With `doubt_bounds`, the units are not taken from inequalities that hold with room at the origin.
    """
    rows, (m, n) = program.rows, program.rows.matrix.shape
    if not (m and n):
        return propose(program, settings, seconds)
    origin, prices = (np.zeros(n), np.zeros(m)) if about is None else (about.z, about.multipliers * rows.is_equation)
    offset, cost = rows.at(origin), program.cost + program.curvature * origin - prices @ rows.matrix
    forward, telling = sp.eye_array(m, format="csr"), (offset, cost)
    if about is not None:
        forward, terms = rows.centring(about.slacks), np.abs(program.cost) + np.abs(prices) @ rows.absolute
        slacks = np.where(rows.is_equation, 0.0, forward @ about.slacks)
        telling = slacks, np.where(np.abs(cost) > NEGLIGIBLE * terms, cost, 0.0)
    may_be_loose = rows.is_inequality & (telling[0] > 0) & (doubt_bounds or about is not None)
    if about is None and doubt_bounds:
        units = program.units
    else:
        units = fit(forward @ rows.matrix, *telling, program.curvature, rows, may_be_loose)
    balance = rows.centring(1 / units.rows)
    forward = sp.diags_array(units.rows / balance.diagonal()) @ balance @ forward
    scaled = ConicProgram(
        ConicRows(sp.csr_array(forward @ rows.matrix @ sp.diags_array(units.columns)), forward @ offset, rows.cones),
        units.objective * cost * units.columns,
        units.objective * program.curvature * units.columns**2,
        program.own,
        program.other,
    )
    found = propose(scaled, settings, seconds)
    z, multipliers = found.z * units.columns, found.multipliers @ forward / units.objective
    if found.kind == "point":
        z, multipliers = origin + z, prices + multipliers
    return Proposal(found.kind, z, _solved(forward, found.slacks), multipliers, found.iterations, found.status)


def _solved(forward: Mat, image: Vec) -> Vec:
    """Beside its diagonal, the matrix only adds multiples of entries that nothing is added to."""
    first = image / forward.diagonal()
    return np.asarray(first + (image - forward @ first) / forward.diagonal())
