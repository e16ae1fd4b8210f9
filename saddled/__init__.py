"""Certified saddle points from Python, in this process or on a service.

    result = saddled.solve({"minimize": {"x": {"shape": [2]}}, "data": {"a": [1, 2]}, "objective": "norm(x - a)"})
    result.value, result.variables["x"], result.certificate

`solve` and `sweep` take a model, a problem or a whole request as a dict that may hold NumPy and SciPy arrays, or a
problem of CVXPY or DSP. `Client` wraps a service's routes.
"""

from saddled.client import Client
from saddled.errors import Cancelled, ServiceError, Unavailable
from saddled.solving import solve, sweep
from saddled.statement import request_of
from saddled.sweeps import Row
from solvers import Fault, ProblemError, Progress, Result
from worker.records import Job

__all__ = [
    "Cancelled",
    "Client",
    "Fault",
    "Job",
    "ProblemError",
    "Progress",
    "Result",
    "Row",
    "ServiceError",
    "Unavailable",
    "request_of",
    "solve",
    "sweep",
]
