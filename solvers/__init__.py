"""Certified solutions of min over x, max over y, of f(x) + G(x, y) − h(y). A plain library with one entry, `solve`."""

from saddled import aliases
from saddled.solvers.check.claims import Verification
from saddled.solvers.labels import labelling
from saddled.solvers.numerics import cost as cost
from saddled.solvers.pipeline.dry_run import plan
from saddled.solvers.pipeline.entry import check, estimate_memory, solve, unstarted_result, verify, warm_up
from saddled.solvers.pipeline.naming import check_source, named
from saddled.solvers.pipeline.result_size import result_size
from saddled.solvers.portfolio.registry import methods
from saddled.solvers.spec import MatrixInfo, Model, Options, Problem, SolveRequest, parse_request, uploads
from saddled.solvers.spec.errors import Fault, ProblemError
from saddled.solvers.spec.queries import Ask, OracleError, Query, Unanswered, answering, needed_functions
from saddled.solvers.spec.result import MethodInfo, Progress, Result

__all__ = [
    "Ask",
    "Fault",
    "MatrixInfo",
    "MethodInfo",
    "Model",
    "Options",
    "OracleError",
    "Problem",
    "ProblemError",
    "Progress",
    "Query",
    "Result",
    "SolveRequest",
    "Unanswered",
    "Verification",
    "answering",
    "check",
    "check_source",
    "estimate_memory",
    "labelling",
    "methods",
    "named",
    "needed_functions",
    "parse_request",
    "plan",
    "result_size",
    "solve",
    "unstarted_result",
    "uploads",
    "verify",
    "warm_up",
]

aliases.defer(__name__)
