"""The request format as pydantic models."""

from saddled.solvers.spec.model import Model
from saddled.solvers.spec.parse import parse_request
from saddled.solvers.spec.request import MethodName, Options, Problem, SolveRequest
from saddled.solvers.spec.survey import MatrixInfo, estimate_memory, uploads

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
