"""Which routes a problem has: the solver's own schemes if every piece has a place in them, and Clarabel."""

from functools import partial

import numpy as np

from saddled.solvers.core.problem.build import build
from saddled.solvers.model.conic import estimate
from saddled.solvers.model.extrema import refuse_empty_sets
from saddled.solvers.model.form import Form
from saddled.solvers.model.lowering import Lowered, NoNativeForm, lower
from saddled.solvers.model.restating import restated
from saddled.solvers.pipeline.blackbox.route import Caller, OracleRoute
from saddled.solvers.pipeline.conic import ConicRoute, Formulas
from saddled.solvers.pipeline.emptiness import refuse_empty
from saddled.solvers.pipeline.lowered import LoweredRoute
from saddled.solvers.pipeline.native import NativeRoute
from saddled.solvers.pipeline.presolving import Catalogued
from saddled.solvers.portfolio.monitor import Monitor
from saddled.solvers.portfolio.registry import CONIC
from saddled.solvers.portfolio.route import Route
from saddled.solvers.spec import Options, Problem
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.queries import oracle_parts

NAME = CONIC.name
BY_NAME = "It was asked for by name."
Reason = tuple[str, list[str]]
"""Why Clarabel comes first, and the plan's notes."""


def formulate(part: Form | Catalogued, monitor: Monitor, caller: Caller) -> list[Route]:
    """The first is the plan's. Raises ProblemError if the scheme that was asked for cannot take the problem."""
    return _of_model(part, monitor) if isinstance(part, Form) else _of_problem(part, monitor, caller)


def _of_problem(part: Catalogued, monitor: Monitor, caller: Caller) -> list[Route]:
    problem, options = part.problem, monitor.options
    formulas = partial(_restated, part)
    if options.method == NAME:
        restatement = formulas()
        _require_conic(restatement.form, options)
        return [ConicRoute.as_first(restatement, monitor, BY_NAME, [])]
    saddle = build(problem, part.matrices)
    if oracle_parts(problem):
        refuse_empty(saddle, options.time_limit, monitor.should_stop)
        return [OracleRoute(problem, saddle, given_constants(problem), monitor, caller)]
    warm = problem.x.start is not None or problem.y.start is not None
    native = NativeRoute(saddle, given_constants(problem), options, warm=warm)
    if not (saddle.convex and _may_hand_over(options)):
        return [native]
    return [native, ConicRoute(formulas, partial(estimate.of_saddle, saddle), monitor)]


def _restated(part: Catalogued) -> Formulas:
    restatement = restated(part.problem, part.matrices)
    return Formulas(restatement.form, restatement.proposal)


def _of_model(form: Form, monitor: Monitor) -> list[Route]:
    options, formulas = monitor.options, Formulas(form)
    refuse_empty_sets(form, options.time_limit, monitor.should_stop)
    if not isinstance(lowered := lowered_or_reason(form, options), Lowered):
        return [ConicRoute.as_first(formulas, monitor, *lowered)]
    if form.nonconvex is not None or not _may_hand_over(options):
        return [LoweredRoute(form, lowered, options)]
    try:
        native = LoweredRoute(form, lowered, options)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        reason = f"The arithmetic of the other schemes broke down on this data: {error}."
        return [ConicRoute.as_first(formulas, monitor, reason, [])]
    return [native, ConicRoute(lambda: formulas, partial(estimate.of_form, form), monitor)]


def given_constants(problem: Problem) -> dict[str, float]:
    return problem.constants.model_dump(exclude_none=True) if problem.constants else {}


def lowered_or_reason(form: Form, options: Options) -> Lowered | Reason:
    """Raises ProblemError if the scheme that was asked for cannot take the model."""
    if options.method == NAME:
        _require_conic(form, options)
        return BY_NAME, []
    only_native = form.nonconvex is not None or options.variant == "paper" or options.method != "auto"
    if not form.variables:
        if only_native:
            raise ProblemError.at("/model/minimize", "the model has no variables for a scheme to move")
        return "The model has no variables, so there is only its objective to evaluate.", []
    try:
        lowered = lower(form)
    except NoNativeForm as refusal:
        if only_native:
            raise _refusal(form, options, refusal.piece) from None
        reason = "A piece of the model has no place in the other schemes, so all of it becomes one conic program."
        return reason, [f"The model went to Clarabel because {refusal.piece}."]
    except ProblemError as error:  # its domain is plainly empty
        if only_native:
            raise
        return "The other schemes need a point to start from, so Clarabel is to prove that there is none.", [
            f"{error}."
        ]
    return lowered


def _may_hand_over(options: Options) -> bool:
    """Clarabel calls no oracle, so it would get round a limit on their calls."""
    return options.method == "auto" and options.variant != "paper" and options.max_oracle_calls is None


def _require_conic(form: Form, options: Options) -> None:
    if form.nonconvex is not None:
        cause = f"{NAME} needs S to be convex in x, and {form.nonconvex.place.quoted} is not"
        raise ProblemError.at("/options/method", cause)
    if options.variant == "paper":
        raise ProblemError.at("/options/variant", f"{NAME} is not from the papers, so it has no paper variant")


def _refusal(form: Form, options: Options, piece: str) -> ProblemError:
    if form.nonconvex is not None:
        return form.nonconvex.place.error(f"this is not convex, so only the solver's own schemes apply, but {piece}")
    if options.method == "auto":
        return ProblemError.at("/options/variant", f"no scheme from the papers can take this model: {piece}")
    cause = f"{options.method} cannot take this model: {piece}. These schemes apply: {NAME}"
    return ProblemError.at("/options/method", cause)
