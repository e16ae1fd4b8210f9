"""The library's entry points."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from solvers import planner
from solvers.arrays import Mat, full
from solvers.certificates.convex import ConvexJudge
from solvers.certificates.descent_ray import DescentRay
from solvers.certificates.rays import RayFinder
from solvers.certificates.stationarity import StationarityJudge
from solvers.driver import Driver, Judge
from solvers.model import entry as models
from solvers.model.watch import Watch
from solvers.oracles import Oracles
from solvers.problem.build import build
from solvers.problem.constants import Constants
from solvers.problem.reading import Reader
from solvers.problem.scale import objective_scale
from solvers.problem.side import SideBuilder
from solvers.reformulate.idle import Reduced, without_idle
from solvers.reformulate.lift import lift
from solvers.registry import SCHEMES
from solvers.result import Plan, Progress, Result, Status
from solvers.resume import Resumption
from solvers.schemes.base import Task
from solvers.session import ENDINGS, Session
from solvers.spec import survey
from solvers.spec.model import Model
from solvers.spec.parse import parse
from solvers.spec.request import Options, Problem
from solvers.spec.shapes import check_shapes
from solvers.spec.survey import MatrixInfo, is_small
from solvers.tally import Tally, running_tally


def solve(
    problem: Problem | Model | Mapping[str, Any],
    options: Options | Mapping[str, Any] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    *,
    matrices: Mapping[str, Mat] | None = None,
    on_checkpoint: Callable[[Result], None] | None = None,
    resume: Result | None = None,
) -> Result:
    """Solve a problem, in the `problem` or the `model` form, as a record or as a dict that may hold NumPy arrays.

    A dict is taken for a model if it has an objective. SciPy's sparse arrays may stand for matrices.
    `should_stop` is polled after every inner step. `matrices` holds the uploads that the problem names, by id.
    `on_checkpoint` gets the best result so far about once a second. Raises ProblemError for a bad request.
    `resume` is an earlier result of this problem: its point is the start, and its time and counts go on.
    """
    problem = as_statement(problem)
    options = options if isinstance(options, Options) else parse(Options, options or {}, "/options")
    if resume is not None:
        since = Resumption(resume)
        rest = since.statement(problem), since.options(options), since.telling(on_progress), should_stop
        return since.carried(solve(*rest, matrices=matrices, on_checkpoint=since.telling(on_checkpoint)))
    began, matrices = time.perf_counter(), matrices or {}
    if isinstance(problem, Model):
        return models.solve(problem, options, matrices, Watch(began, on_progress, should_stop, on_checkpoint))
    check_shapes(problem, {key: MatrixInfo(a.shape, a.size, sp.issparse(a)) for key, a in matrices.items()})
    with np.errstate(all="ignore"), Tally().recording():
        task, constants, warnings, reduced = _prepare(problem, options, matrices)
        original = Oracles.of(task.lifting.original, constants, task.oracles.tally)
        scale = objective_scale(original.saddle)
        task.target = options.tolerance * scale
        choice = planner.choose(task)
        convex = original.saddle.convex
        judge: Judge = (ConvexJudge if convex else StationarityJudge)(original, scale, options.tolerance)
        find_ray = (RayFinder if convex else DescentRay)(task.lifting)
        driver = Driver(task, judge, find_ray, began, should_stop, on_progress)
        checkpoint = None if on_checkpoint is None else lambda result: on_checkpoint(reduced.restored(result))
        return reduced.restored(Session(driver, choice, constants, warnings, checkpoint).solve())


def as_statement(problem: Problem | Model | Mapping[str, Any]) -> Problem | Model:
    """The record of a problem in either form. Raises ProblemError."""
    if isinstance(problem, Problem | Model):
        return problem
    if isinstance(problem, Mapping) and not Model.model_fields.keys().isdisjoint(problem.keys() - {"constants"}):
        return parse(Model, problem, "/model")
    return parse(Problem, problem, "/problem")


def check(problem: Problem | Model, options: Options, uploaded: Mapping[str, MatrixInfo] | None = None) -> None:
    """Raise ProblemError for whatever can be judged wrong quickly. `solve` may still find more in a large problem."""
    if isinstance(problem, Model):
        models.check(problem, options, uploaded or {})
        return
    check_shapes(problem, uploaded or {})
    if is_small(problem):
        with np.errstate(all="ignore"):
            if options.method != "auto" or not build(problem, {}).convex:
                planner.refusals(_prepare(problem, options, {})[0])


def estimate_memory(problem: Problem | Model, uploaded: Mapping[str, MatrixInfo] | None = None) -> int:
    """Bytes that solving may need beyond the interpreter and its libraries. Nothing is allocated to find out."""
    expansion = models.expansion_bytes(problem, uploaded or {}) if isinstance(problem, Model) else 0
    return survey.estimate_memory(problem, uploaded) + expansion


def _prepare(
    problem: Problem, options: Options, matrices: Mapping[str, Mat]
) -> tuple[Task, Constants, list[str], Reduced]:
    """An idle player stays if the caller states constants, or names a scheme that applies as the problem stands."""
    saddle = build(problem, matrices)
    given = problem.constants.model_dump(exclude_none=True) if problem.constants else {}
    whole = Reduced(saddle, {})
    fewer = whole if given else without_idle(saddle)
    for reduced in (whole, fewer) if fewer.answers and options.method in SCHEMES else (fewer,):
        lifting, constants = lift(reduced.saddle), Constants(reduced.saddle)
        warnings, lifted = [*saddle.warnings, *constants.accept(given)], lifting.saddle
        oracles = Oracles.of(lifted, constants.carried_to(lifted), running_tally())
        task = Task(lifting, oracles, options, lifted.x.start, lifted.y.start, options.tolerance)
        if reduced is fewer or SCHEMES[options.method].refusal(task) is None:
            break
    return task, constants, warnings, reduced


def unstarted_result(problem: Problem | Model, options: Options, status: Status) -> Result:
    """The result of a solve that was stopped before it had evaluated anything: the start, with no certificate."""
    x = y = np.zeros(0)
    variables = problem.starts() if isinstance(problem, Model) else {}
    if isinstance(problem, Problem):
        with np.errstate(all="ignore"):
            x, y = (
                SideBuilder(name, variable, Reader(None)).domain().project(full(start, variable.dim))
                for name, variable in (("x", problem.x), ("y", problem.y))
                for start in [0.0 if variable.start is None else variable.start]
            )
    tally = Tally()
    return Result(
        status=status,
        x=x,
        y=y,
        variables=variables,
        value=None,
        certificate=None,
        method=options.method,
        plan=Plan(method=options.method, reason="Solving was stopped before the plan was made."),
        oracle_calls=tally.totals(),
        oracle_calls_by_loop=tally.by_loop(),
        work=tally.work(),
        work_by_loop=tally.work_by_loop(),
        iterations=0,
        solve_seconds=0.0,
        message=f"{ENDINGS[status]} before the first evaluation. The point is the start, with no certificate.",
        warnings=[],
    )


def warm_up() -> None:
    """Solve a tiny problem, so that the first real one does not pay for first-call costs."""
    player = {"dim": 2, "domain": {"type": "simplex"}}
    solve({"x": player, "y": player, "coupling": [{"type": "bilinear", "matrix": [[1.0, 2.0], [3.0, 1.0]]}]})
