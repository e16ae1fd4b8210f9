"""The portfolio of least variance, when each covariance is known only roughly."""

import numpy as np

from benchmarks.real.data import prices
from examples.gallery import BLUE, GREY, clarabel

TOOL = "CVXPY with Clarabel"


def data():
    year = prices()[-251:]
    return {"estimate": np.cov(100 * (year[1:] / year[:-1] - 1), rowvar=False)}


def doubt_of(estimate):
    return 0.1 * np.sqrt(np.outer(np.diag(estimate), np.diag(estimate)))


def model(estimate):
    n = len(estimate)
    return {
        "minimize": {"w": {"shape": n}},
        "maximize": {"S": {"shape": [n, n], "symmetric": True}},
        "data": {"estimate": estimate, "doubt": doubt_of(estimate)},
        "objective": "w @ S @ w",
        "subject_to": ["sum(w) == 1", "S >> 0", "abs(S - estimate) <= doubt"],
    }


def usual(estimate):
    """The maximum over S is dualised by hand."""
    import cvxpy as cp

    n = len(estimate)
    Z = cp.Variable((n + 1, n + 1), PSD=True)
    worst = cp.sum(cp.multiply(estimate, Z[:n, :n]) + cp.multiply(doubt_of(estimate), cp.abs(Z[:n, :n])))
    return clarabel(worst, [Z[n, n] == 1, cp.sum(Z[:n, n]) == 1])


def draw(figure, found, estimate):
    axes, trusting = figure.subplots(), np.linalg.solve(estimate, np.ones(len(estimate)))
    order, place = np.argsort(-trusting), np.arange(len(estimate))
    axes.bar(place - 0.2, trusting[order] / trusting.sum(), 0.4, color=GREY, label="trusting the estimate")
    axes.bar(place + 0.2, found["w"][order], 0.4, color=BLUE, label="robust")
    axes.set(xlabel="stock", ylabel="holding", xticks=[])
    axes.legend(frameon=False)
