"""The request format as pydantic models."""

from solvers.spec.model import Model
from solvers.spec.parse import parse_request
from solvers.spec.request import MethodName, Options, Problem, SolveRequest
from solvers.spec.survey import MatrixInfo, estimate_memory, uploads

__all__ = [
    "MatrixInfo",
    "MethodName",
    "Model",
    "Options",
    "Problem",
    "SolveRequest",
    "estimate_memory",
    "parse_request",
    "uploads",
]
