"""Times `method="clarabel"`, its certificate included, beside CVXPY with Clarabel on the same model.

    python -m benchmarks.conic [NAME ...]

Times are CPU seconds, those of child processes and CVXPY's compilation included.
"""

import os
import statistics
import sys
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from benchmarks.pinning import one_core
from saddled import solvers
from tests.model.stating import model
from tests.referee.families import classes

TARGET = 1.5
Case = tuple[dict[str, Any], Callable[[], cp.Problem]]


def least(objective: Any, *constraints: Any) -> cp.Problem:
    return cp.Problem(cp.Minimize(objective), list(constraints))


def tiny(rng: Generator) -> Case:
    A, b, x = rng.normal(size=(6, 4)), rng.normal(size=6), cp.Variable(4)
    stated = model("norm(A @ x - b) + sum(exp(x))", ["sum(x) == 1"], "x:4", A=A, b=b)
    return stated, lambda: least(cp.norm(A @ x - b) + cp.sum(cp.exp(x)), cp.sum(x) == 1)


def wasserstein(rng: Generator) -> Case:
    (X, t), w, lam = classes(rng, 1500, 20), cp.Variable(20), cp.Variable()
    objective = "0.02 * lam + mean(maximum(logistic(-t * (X @ w)), logistic(t * (X @ w)) - lam))"

    def peer() -> cp.Problem:
        margins = cp.multiply(t, X @ w)
        losses = cp.maximum(cp.logistic(-margins), cp.logistic(margins) - lam)
        return least(0.02 * lam + cp.mean(losses), cp.norm(w) <= lam)

    return model(objective, ["norm(w) <= lam"], "w:20 lam", X=X, t=t), peer


def least_deviations(rng: Generator) -> Case:
    A, b, x = rng.normal(size=(1000, 50)), rng.normal(size=1000), cp.Variable(50)
    stated = model("norm1(A @ x - b)", ["abs(x) <= 0.03"], "x:50", A=A, b=b)
    return stated, lambda: least(cp.norm1(A @ x - b), cp.abs(x) <= 0.03)


def denoising(rng: Generator) -> Case:
    B, U = rng.random((48, 48)), cp.Variable((48, 48))
    stated = model("sum_squares(U - B) + 0.2 * tv(U)", [], "U:48:48", B=B)
    return stated, lambda: least(cp.sum_squares(U - B) + 0.2 * cp.tv(U))


def entropy(rng: Generator) -> Case:
    A, p = sp.random_array((100, 2000), density=0.02, rng=rng, format="csr"), cp.Variable(2000)
    b = A @ rng.dirichlet(np.ones(2000))
    stated = model("-sum(entr(p))", ["A @ p == b", "sum(p) == 1"], "p:2000", A=A, b=b)
    return stated, lambda: least(-cp.sum(cp.entr(p)), A @ p == b, cp.sum(p) == 1)


def design(rng: Generator) -> Case:
    V, w = rng.normal(size=(200, 10)), cp.Variable(200)
    stated = model("-log_det(V.T @ diag(w) @ V)", ["w >= 0", "sum(w) == 1"], "w:200", V=V)
    return stated, lambda: least(-cp.log_det(V.T @ cp.diag(w) @ V), w >= 0, cp.sum(w) == 1)


def dense_cut(rng: Generator) -> Case:
    C, X = rng.normal(size=(30, 30)), cp.Variable((30, 30), PSD=True)
    stated = model("sum(C * X)", ["diag(X) == 1"], "X:30:30:PSD", C=C)
    return stated, lambda: least(cp.sum(cp.multiply(C, X)), cp.diag(X) == 1)


def sparse_cut(rng: Generator) -> Case:
    """The dual of a cut's relaxation on a banded graph, whose cone splits into small ones."""
    C, d = sp.diags_array([rng.normal(size=250 - k) for k in (1, 2, 5)], offsets=(1, 2, 5)), cp.Variable(250)
    C = (C + C.T).toarray()
    return model("sum(d)", ["diag(d) >> C"], "d:250", C=C), lambda: least(cp.sum(d), cp.diag(d) >> C)


def robust_rows(rng: Generator) -> Case:
    """Each row holds for a budget of errors."""
    A, c, x = rng.random((40, 30)), rng.random(30), cp.Variable(30)
    rows = [f"saddle_max((A[{i}] * (1 + z{i})) @ x, [abs(z{i}) <= 0.2, norm1(z{i}) <= 1]) <= 1" for i in range(40)]
    stated = model("-c @ x", ["x >= 0", *rows], "x:30", "", " ".join(f"z{i}:30" for i in range(40)), A=A, c=c)

    def peer() -> cp.Problem:
        errors = [cp.Variable(30) for _ in A]
        supports = [cp.suppfunc(z, [cp.abs(z) <= 0.2, cp.norm1(z) <= 1]) for z in errors]
        worst = [row @ x + support(cp.multiply(row, x)) for row, support in zip(A, supports, strict=True)]
        return least(-c @ x, x >= 0, *(each <= 1 for each in worst))

    return stated, peer


CASES = (tiny, wasserstein, least_deviations, denoising, entropy, design, dense_cut, sparse_cut, robust_rows)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """A short call is repeated for a third of a second."""
    began, count = sum(os.times()[:4]), 0
    while (spent := sum(os.times()[:4]) - began) < 0.3:
        found, count = call(), count + 1
    return spent / count, found


def main() -> int:
    ratios = []
    for case in (case for case in CASES if case.__name__ in sys.argv[1:] or not sys.argv[1:]):
        stated, peer = case(np.random.default_rng(0))
        theirs, value = timed(lambda peer=peer: peer().solve(cp.CLARABEL, max_threads=1))
        ours, result = timed(lambda stated=stated: solvers.solve(stated, {"method": "clarabel", "time_limit": 20}))
        agrees = result.status == "solved" and abs(result.value - value) <= 1e-5 * max(1, abs(value))
        ratios.append(ours / theirs if agrees else np.inf)
        print(
            f"{case.__name__:18}{ours:7.3f} s   CVXPY {theirs:7.3f} s   x{ratios[-1]:<6.2f}{result.status}", flush=True
        )
    print(f"Geometric mean {statistics.geometric_mean(ratios):.2f}, at most {max(ratios):.2f}.")
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    with one_core():
        sys.exit(main())
