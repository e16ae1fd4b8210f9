"""Certified saddle points from Python, in this process or on a service.

    result = saddled.solve({"minimize": {"x": {"shape": [2]}}, "data": {"a": [1, 2]}, "objective": "norm(x - a)"})
    result.value, result.variables["x"], result.certificate

`solve` and `sweep` take a model, a problem or a whole request as a dict that may hold NumPy and SciPy arrays, or a
problem of CVXPY or DSP. `verify` checks a result again. `Client` wraps a service's routes.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from saddled import aliases as aliases

if TYPE_CHECKING:
    from saddled.client import Client
    from saddled.errors import Cancelled, ServiceError, Unavailable
    from saddled.solvers import Fault, ProblemError, Progress, Result, Verification
    from saddled.solving import solve, sweep
    from saddled.statement import request_of
    from saddled.sweeps import Row
    from saddled.verifying import verify
    from saddled.worker.records import Job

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
    "Verification",
    "request_of",
    "solve",
    "sweep",
    "verify",
]

_HOMES = {
    "client": ("Client",),
    "errors": ("Cancelled", "ServiceError", "Unavailable"),
    "solvers": ("Fault", "ProblemError", "Progress", "Result", "Verification"),
    "solving": ("solve", "sweep"),
    "statement": ("request_of",),
    "sweeps": ("Row",),
    "verifying": ("verify",),
    "worker.records": ("Job",),
}
"""A name is loaded when it is first used, so that the command line can limit BLAS threads before NumPy starts."""

if not (Path(__file__).parent / "solvers").is_dir():  # in a checkout, app/, worker/ and solvers/ stand beside this
    __path__.append(str(Path(__file__).parents[1]))

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"saddled.{home}"), name)
                return globals()[name]
        if name in _HOMES or name in ("bridge", "encoding", "local", "terminal", "transport"):
            return import_module(f"saddled.{name}")
        raise AttributeError(f"module 'saddled' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
