"""Certified solutions of min over x, max over y, of f(x) + G(x, y) − h(y). A plain library with one entry, `solve`."""

from solvers.dry_run import plan
from solvers.entry import check, estimate_memory, solve, unstarted_result, verify, warm_up
from solvers.errors import Fault, ProblemError
from solvers.naming import check_source, named
from solvers.registry import methods
from solvers.result import MethodInfo, Progress, Result
from solvers.result_size import result_size
from solvers.spec import MatrixInfo, Model, Options, Problem, SolveRequest, parse_request, uploads
from solvers.verification import Verification

__all__ = [
    "Fault",
    "MatrixInfo",
    "MethodInfo",
    "Model",
    "Options",
    "Problem",
    "ProblemError",
    "Progress",
    "Result",
    "SolveRequest",
    "Verification",
    "check",
    "check_source",
    "estimate_memory",
    "methods",
    "named",
    "parse_request",
    "plan",
    "result_size",
    "solve",
    "unstarted_result",
    "uploads",
    "verify",
    "warm_up",
]
