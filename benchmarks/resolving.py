"""Solving a small CVXPY problem again with a new parameter, beside CVXPY's own choice of solver, in CPU time."""

import time
from collections.abc import Callable
from statistics import geometric_mean, median
from typing import Any

import cvxpy as cp
import numpy as np

import saddled.cvxpy  # noqa: F401

ROUNDS = 21
RNG = np.random.default_rng(0)
Family = tuple[Any, Any, Callable[[int], Any]]
"""A problem, its parameter, and that one's value in each round."""


def lasso() -> Family:
    A, b, x, weight = RNG.normal(size=(60, 30)), RNG.normal(size=60), cp.Variable(30), cp.Parameter(nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + weight * cp.norm1(x))), weight, lambda i: 0.5 * 1.15**i


def portfolio() -> Family:
    F, mean, w, aversion = RNG.normal(size=(50, 50)) / 7, RNG.random(50), cp.Variable(50), cp.Parameter(nonneg=True)
    objective = cp.Maximize(mean @ w - aversion * cp.quad_form(w, F @ F.T))
    return cp.Problem(objective, [cp.sum(w) == 1, w >= 0]), aversion, lambda i: 0.1 * 1.25**i


def control() -> Family:
    A, B = np.eye(4) + RNG.normal(size=(4, 4)) / 10, RNG.normal(size=(4, 2))
    x, u, now, states = cp.Variable((4, 21)), cp.Variable((2, 20)), cp.Parameter(4), RNG.normal(size=(ROUNDS, 4))
    constraints = [x[:, 0] == now, x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 1]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), constraints), now, lambda i: states[i]


def program() -> Family:
    A, c, x, limit = RNG.random((20, 40)), RNG.random(40), cp.Variable(40, nonneg=True), cp.Parameter(20)
    limits = 1 + RNG.random((ROUNDS, 20))
    return cp.Problem(cp.Maximize(c @ x), [A @ x <= limit]), limit, lambda i: limits[i]


def milliseconds(family: Family, **options: Any) -> float:
    """The median, without the first solve."""
    (problem, parameter, value), times = family, []
    for i in range(ROUNDS):
        parameter.value, started = value(i), time.process_time()
        problem.solve(**options)
        times.append(time.process_time() - started)
        assert problem.status == cp.OPTIMAL
    return 1e3 * median(times[1:])


def main() -> None:
    ratios = []
    print("| Problem | saddled, ms | CVXPY, ms | Ratio |\n|---|---|---|---|")
    for build in (lasso, portfolio, control, program):
        family = build()
        ours, theirs = milliseconds(family, method="saddled"), milliseconds(family)
        ratios.append(ours / theirs)
        print(f"| {build.__name__} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.1f} |")
    print(f"Geometric mean of the ratios: {geometric_mean(ratios):.1f}")


if __name__ == "__main__":
    main()
