"""What a workload is, and the pieces that many of them are written with."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import optimize

CONIC, LP, SDP = ("CLARABEL", "SCS"), ("CLARABEL", "HIGHS", "SCS"), ("SCS", "CLARABEL")
"""CVXPY's solvers, the likely fastest first."""
QP = ("CLARABEL", "OSQP", "PIQP", "SCS")
MARGINALS = ["sum(P, axis=1) == a", "sum(P, axis=0) == b"]


@dataclass(frozen=True)
class Case:
    model: dict
    cvxpy: Callable[[], cp.Problem] | None
    """Builds the same problem, with the same value."""
    specialist: Callable[[float], float] | None = None
    """From its own tolerance to the value that it reaches."""
    tuned: dict | None = None
    """The same problem in the spelling that the schemes were tuned on."""
    tolerance: float = 1e-6
    peers: tuple[str, ...] = CONIC


Maker = Callable[[int], Case]
"""From a seed."""
GROUPS: dict[str, dict[str, Maker]] = {}


def workload(maker: Maker) -> Maker:
    """Its group is its module."""
    GROUPS.setdefault(maker.__module__.rpartition(".")[2], {})[maker.__name__] = maker
    return maker


def model(minimize, maximize, objective, subject_to=(), **data):
    def declared(variables):
        return {
            k: v if isinstance(v, dict) else {"shape": np.atleast_1d(v).astype(int).tolist()}
            for k, v in variables.items()
        }

    return {
        "minimize": declared(minimize),
        "maximize": declared(maximize),
        "objective": objective,
        "subject_to": list(subject_to),
        "data": data,
    }


def psd(n):
    return {"shape": [n, n], "PSD": True}


def simplex(*names):
    return [row for name in names for row in (f"{name} >= 0", f"sum({name}) == 1")]


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints))


def lbfgs(function, start, tol, bounds=None):
    options = {"ftol": tol * 1e-3, "gtol": 0, "maxiter": 20000, "maxfun": 40000, "maxcor": 20}
    return optimize.minimize(function, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).fun
