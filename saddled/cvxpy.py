"""Importing this makes saddled a solve method of CVXPY.

import saddled.cvxpy

problem.solve(method="saddled", tolerance=1e-8)
"""

import warnings
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy
from cvxpy import error

from saddled.bridge import Translation
from saddled.bridge.model import Transcript
from saddled.solvers import ProblemError
from saddled.solving import solve as solve_request

__all__ = ["solve"]

OF_CVXPYS_COMPILER = ("canon_backend", "enforce_dpp", "ignore_dpp")
"""Arguments of CVXPY's own `solve` that have no bearing here."""
OF_OTHER_SOLVERS = ("solver", "solver_path", "gp", "qcp", "nlp", "requires_grad")
"""Those that ask for what only CVXPY's own `solve` does, unless they are None or False."""
ENGINES = ("highs", "piqp", "clarabel")
"""They take no start. The last answer could only be checked, and for new parameters it would fail."""

_earlier: WeakKeyDictionary[Any, tuple[Transcript, dict[str, Any]]] = WeakKeyDictionary()
"""For each living problem, its model and its last solution."""


class NotConvex(error.DCPError, ProblemError):  # type: ignore[misc]
    """Neither CVXPY's rules nor a model's prove the problem convex."""


class NotSolvable(error.SolverError, ProblemError):  # type: ignore[misc]
    """The problem has something that no model has, or an option is wrong."""


def solve(
    problem: Any, *, scheme: str | None = None, warm_start: bool = True, verbose: bool = False, **options: Any
) -> float | None:
    """What `problem.solve(method="saddled")` calls.

    It takes the arguments of `saddled.solve`, with `scheme` for `method`. The whole result is left in
    `problem.solver_stats.extra_stats`.
    """
    for parameter in (parameters := problem.parameters()):
        if getattr(parameter, "sparse_idx", None) is None and parameter.value is None:
            raise error.ParameterError(f"The parameter {parameter.name()} has no value.")
    if name := next(filter(options.get, OF_OTHER_SOLVERS), None):
        raise NotSolvable(ProblemError.at("", f'{name} does not go with method="saddled"; leave out either').faults)
    options = {name: value for name, value in options.items() if name not in OF_CVXPYS_COMPILER + OF_OTHER_SOLVERS}
    options = {"progress": verbose} | options | ({} if scheme is None else {"method": scheme})
    transcript, last = _earlier.get(problem, (None, {}))
    try:
        translation = Translation(problem, transcript)
        model = _started_at(translation.model, last if warm_start else {})
        result = translation.fill_in(solve_request(model, **options))
    except ProblemError as refusal:
        raise (NotSolvable if problem.is_dcp() else NotConvex)(refusal.faults) from None
    is_start = result.status == "solved" and not (result.method in ENGINES and parameters)
    _earlier[problem] = translation.transcript, result.variables if is_start else {}
    if verbose:
        print(result.message)
    if problem.status == cvxpy.SOLVER_ERROR:
        raise error.SolverError(f"saddled did not solve the problem. {result.message}")
    if problem.status == cvxpy.USER_LIMIT:
        warnings.warn(f"The solution may be inaccurate. {result.message}", stacklevel=3)
    value: float | None = problem.value
    return value


def _started_at(model: dict[str, Any], point: dict[str, Any]) -> dict[str, Any]:
    def started(name: str, declared: dict[str, Any]) -> dict[str, Any]:
        fits = name in point and list(point[name].shape) == declared["shape"]
        return declared | {"start": point[name]} if fits else declared

    players = [group for group in ("minimize", "maximize") if group in model]
    return model | {group: {name: started(name, each) for name, each in model[group].items()} for group in players}


cvxpy.Problem.register_solve("saddled", solve)
