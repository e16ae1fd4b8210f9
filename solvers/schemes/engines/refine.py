"""Runs an engine until the certificate accepts a proposal: as the program stands, equilibrated, and then magnified.

An engine's tolerances are absolute. Solving again about its own answer, in smaller units, is iterative refinement
(Gleixner, Steffy and Wolter), and gains digits that no setting of the engine reaches.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.child_process import in_child_process
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge, running_counter
from saddled.solvers.schemes.base import Inner, Step, Steps, Task
from saddled.solvers.schemes.engines import highs, piqp
from saddled.solvers.schemes.engines.posing import Posed, pose
from saddled.solvers.schemes.engines.program import EngineAnswer, QuadraticProgram, View

Engine = Callable[[QuadraticProgram, int], EngineAnswer]
ZOOMS, MAGNIFICATION = 2, 2.0**12
"""About the last answer. With an engine's seven digits, that reaches the rounding of the data."""
PATIENCE = 8
"""A run that meets its limit on iterations begins again with this many times as many, which wastes a seventh."""
INLINE = 150_000
"""A program with more entries may take seconds, so its engine runs in a process that a cancel can end."""
INLINE_BASIS = 5000
"""HiGHS can be told to stop between iterations. Up to this order of the basis, those are short enough."""
QUICK = cost.newton_steps(piqp.STEPS, INLINE, 1e8)
"""A run of PIQP whose factors fill in more than this, about a second, gets a process, which takes 30 ms to start."""


def _asked(engine: Engine, program: QuadraticProgram, patience: int, fill: Cost) -> Inner[EngineAnswer]:
    """Where it runs decides nothing."""
    yield None
    is_light = min(program.matrix.shape) <= INLINE_BASIS if engine is highs.solve else fill < QUICK
    if program.entries > INLINE or not is_light:
        return (yield from in_child_process(partial(engine, program, patience)))
    if engine is not highs.solve:
        return engine(program, patience)
    while (answer := highs.solve(program, patience, running_counter().is_stopped)).outcome == "interrupted":
        yield None
    return answer


def answer_of(engine: Engine, program: QuadraticProgram, fill: Cost = cost.FREE) -> Inner[EngineAnswer]:
    patience = 1
    while True:
        answer = yield from _asked(engine, program, patience, fill)
        density = program.matrix.nnz / max(program.row_lower.size * program.cost.size, 1)
        steps, size = answer.factorisations, program.entries
        charge(cost.newton_steps(steps, size) if steps else cost.simplex(answer.iterations, size, density))
        if answer.outcome != "unfinished":
            return answer
        patience *= PATIENCE


def run(engine: Engine, task: Task) -> Steps:
    task.oracles.enter("engine")
    posed = pose(task.oracles)
    program = posed.program
    fill = piqp.fill(program) if engine is piqp.solve else cost.FREE
    if not fill < piqp.UNWEIGHED:
        charge(fill)  # in advance, so that the planner can let cheaper schemes try first
    attempt = partial(_attempt, partial(answer_of, engine, fill=fill), task, posed)
    origin = np.clip(0.0, program.lower, program.upper)
    view = View(np.zeros(origin.size), np.ones(origin.size), np.ones(program.row_lower.size), 1.0)
    yield from attempt(view, program)
    view = View.equilibrated(program, origin)
    answer = yield from attempt(view, view.of(program))
    task.note("The program was equilibrated, and then solved again about its answer in smaller units.")
    for zoom in range(1 + ZOOMS):
        origin = answer.x if answer.outcome != "unbounded" and np.isfinite(answer.x).all() else origin
        view = view.zoomed(origin, MAGNIFICATION) if zoom else View.equilibrated(program, origin, answered=True)
        answer = yield from attempt(view, view.of(program))


def _attempt(
    ask: Callable[[QuadraticProgram], Inner[EngineAnswer]], task: Task, posed: Posed, view: View, seen: QuadraticProgram
) -> Generator[Step | None, None, EngineAnswer]:
    answer = view.back((yield from ask(seen)), posed.program)
    if answer.outcome in ("optimal", "failed"):
        yield posed.step(answer)
    if answer.outcome == "optimal":
        return answer
    if answer.outcome == "infeasible" and answer.multipliers.any():
        yield Step(task.x, task.y, iterations=answer.iterations, ray=posed.conflict(answer.multipliers))
    task.note("HiGHS looked for a ray by an auxiliary linear program.")
    searches = ["unbounded", "infeasible"] if answer.outcome == "unbounded" else ["infeasible", "unbounded"]
    for flaw in searches:
        found = yield from answer_of(highs.solve, seen.elastic() if flaw == "infeasible" else seen.recession())
        if found.outcome != "optimal":
            continue
        if flaw == "infeasible":
            answer = replace(answer, x=view.back(found, posed.program).x)
        ray = (
            posed.conflict(found.multipliers * view.rows)
            if flaw == "infeasible"
            else posed.descent(found.x * view.columns)
        )
        yield Step(task.x, task.y, iterations=found.iterations, ray=ray)
    return answer
