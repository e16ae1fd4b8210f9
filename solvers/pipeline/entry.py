"""The library's entry points."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddled.solvers.check.claims import Verification
from saddled.solvers.check.findings import Statement
from saddled.solvers.core.problem.build import build
from saddled.solvers.core.problem.objective import ObjectiveBuilder
from saddled.solvers.core.problem.reading import Reader
from saddled.solvers.core.problem.round_off import sweeping
from saddled.solvers.model import entry as models
from saddled.solvers.model.items import sizes_of
from saddled.solvers.model.lowering import Lowered
from saddled.solvers.numerics.arrays import Mat, full
from saddled.solvers.numerics.kernels import warm_up as warm_kernels
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.pipeline import heap, steps
from saddled.solvers.pipeline.answer import Answer
from saddled.solvers.pipeline.blackbox.route import Caller, OracleRoute
from saddled.solvers.pipeline.emptiness import refuse_empty
from saddled.solvers.pipeline.formulating import given_constants, lowered_or_reason
from saddled.solvers.pipeline.lowered import LoweredRoute
from saddled.solvers.pipeline.native import Prepared
from saddled.solvers.pipeline.report import ENDINGS, Effort, Listeners, result_of
from saddled.solvers.pipeline.resume import resumed
from saddled.solvers.pipeline.verification import verified
from saddled.solvers.portfolio import planner
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.registry import CONIC
from saddled.solvers.spec import survey
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.parse import parse
from saddled.solvers.spec.queries import Ask, Functions, answering, oracle_parts
from saddled.solvers.spec.request import Options, Problem, SolveRequest
from saddled.solvers.spec.result import Plan, Progress, Result, Status
from saddled.solvers.spec.shapes import check_shapes
from saddled.solvers.spec.survey import MatrixInfo, is_small


def solve(
    problem: Problem | Model | Mapping[str, Any],
    options: Options | Mapping[str, Any] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    *,
    matrices: Mapping[str, Mat] | None = None,
    on_checkpoint: Callable[[Result], None] | None = None,
    resume: Result | None = None,
    oracles: Functions | Ask | None = None,
) -> Result:
    """Solve a problem, in the `problem` or the `model` form, as a record or as a dict that may hold NumPy arrays.

    A dict is taken for a model if it has an objective. SciPy's sparse arrays may stand for matrices.
    `should_stop` is polled after every inner step. `matrices` holds the uploads that the problem names, by id.
    `on_checkpoint` gets the best result so far about once a second. Raises ProblemError for a bad request.
    `resume` is an earlier result of this problem: its point is the start, and its time and counts go on.
    `oracles` answers for the terms of type oracle: functions by name, or one `Ask`, whose time is not counted.
    """
    problem = as_statement(problem)
    caller = Caller(oracles, is_remote=True) if callable(oracles) else Caller(answering(problem, oracles or {}))
    resume = None if oracle_parts(problem) else resume  # such a solve is rebuilt by replaying its answers
    options = options if isinstance(options, Options) else parse(Options, options or {}, "/options")
    if resume is not None:
        problem, options = resumed(problem, options, resume)
    listeners = Listeners(on_progress, should_stop, on_checkpoint)
    with heap.recycling():
        return steps.solve(problem, matrices or {}, options, listeners, resume, caller)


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
        if (form := models.drafted(problem, uploaded or {})) is not None:
            with np.errstate(all="ignore"), WorkCounter().recording(), sweeping():
                lowered = lowered_or_reason(form, options)
                if isinstance(lowered, Lowered) and (
                    options.method != "auto" or options.variant == "paper" or form.nonconvex
                ):
                    LoweredRoute(form, lowered, options)
        return
    check_shapes(problem, uploaded or {})
    if is_small(problem):
        with np.errstate(all="ignore"), sweeping():
            saddle = build(problem, {})
            if oracle_parts(problem):
                refuse_empty(saddle, options.time_limit)
                OracleRoute(problem, saddle, given_constants(problem), Monitor(options), Caller())
            elif options.method != CONIC.name and (options.method != "auto" or not saddle.convex):
                planner.refusals(Prepared.of(saddle, given_constants(problem), options).task)


def verify(request: SolveRequest, result: Result, matrices: Mapping[str, Mat] | None = None) -> Verification:
    """Check a result's claim again, from the request's data alone. Raises ProblemError for a bad request."""
    problem, options, matrices = request.statement, request.options, matrices or {}
    if isinstance(problem, Problem):
        check_shapes(problem, {key: MatrixInfo(a.shape, a.size, sp.issparse(a)) for key, a in matrices.items()})
    else:
        models.drafted(problem, sizes_of(matrices))
    return verified(
        Statement(problem, matrices), options, result, lambda tighter: solve(problem, tighter, matrices=matrices)
    )


def estimate_memory(
    problem: Problem | Model, uploaded: Mapping[str, MatrixInfo] | None = None, *, least: bool = False
) -> int:
    """Bytes that solving may need beyond the interpreter and its libraries. Nothing is allocated to find out.

    That is under the hungriest scheme, or with `least` under the leanest.
    """
    footprint = survey.LEANEST if least else survey.HUNGRIEST
    expansion = models.expansion_bytes(problem, uploaded or {}, footprint) if isinstance(problem, Model) else 0
    return survey.estimate_memory(problem, uploaded, footprint) + expansion


def unstarted_result(problem: Problem | Model, options: Options, status: Status) -> Result:
    """The result of a solve that was stopped before it had evaluated anything: the start, with no certificate."""
    if isinstance(problem, Model):
        start = problem.starts()
    else:
        with np.errstate(all="ignore"):
            start = {
                name: ObjectiveBuilder(name, variable, Reader(None)).domain().project(full(given, variable.dim))
                for name, variable in (("x", problem.x), ("y", problem.y))
                for given in [0.0 if variable.start is None else variable.start]
            }
    plan = Plan(method=options.method, reason="Solving was stopped before the plan was made.")
    message = f"{ENDINGS[status]} before the first evaluation. The point is the start, with no certificate."
    return result_of(problem, status, Answer(start), options.method, plan, message, [], Effort(WorkCounter()))


def warm_up(*, kernels: bool = False) -> None:
    """Solve a few tiny problems, so that the first real one does not pay for first-call costs.

    With `kernels`, also load the compiled steps, and start a process that compiles those that are not cached yet.
    """

    def tiny(problem: Mapping[str, Any]) -> None:
        """It leaves the heap alone, since a process that only checks requests should give its memory back."""
        steps.solve(as_statement(problem), {}, Options(), Listeners(), None, Caller())

    if kernels:
        warm_kernels()
    player = {"dim": 2, "domain": {"type": "simplex"}}
    tiny({"x": player, "y": player, "coupling": [{"type": "bilinear", "matrix": [[1.0, 2.0], [3.0, 1.0]]}]})
    rows = {"dim": 2, "domain": {"type": "polyhedron", "ub_matrix": [[-1.0, -2.0]], "ub_vector": [-1.0], "lower": 0.0}}
    for term in ({"type": "linear", "coefficients": 1.0}, {"type": "squared_norm"}):
        tiny({"x": rows, "y": {"dim": 1}, "f": [term]})
