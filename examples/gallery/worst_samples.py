"""Logistic regression on the worst fifth of the samples."""

from pathlib import Path

import numpy as np

from examples.gallery import BLUE, clarabel

TOOL = "CVXPY with Clarabel"


def data():
    table = np.loadtxt(Path(__file__).parents[1] / "breast_cancer.csv", delimiter=",", skiprows=1)
    return {"A": table[:, :-1], "t": table[:, -1], "cap": 5 / len(table)}


def model(A, t, cap):
    return {
        "minimize": {"w": {"shape": A.shape[1]}},
        "maximize": {"p": {"shape": len(t)}},
        "data": {"A": A, "t": t, "cap": cap},
        "objective": "p @ logistic(-t * (A @ w)) + 0.01 * sum_squares(w)",
        "subject_to": ["0 <= p <= cap", "sum(p) == 1"],
    }


def usual(A, t, cap):
    """The maximum over p is dualised by hand."""
    import cvxpy as cp

    w, level = cp.Variable(A.shape[1]), cp.Variable()
    losses = cp.logistic(-cp.multiply(t, A @ w))
    return clarabel(level + cap * cp.sum(cp.pos(losses - level)) + 0.01 * cp.sum_squares(w))


def draw(figure, found, A, t, **_):
    axes = figure.subplots()
    axes.plot(t * (A @ found["w"]), len(t) * found["p"], ".", color=BLUE)
    axes.set(xlabel="margin of a sample (below 0: misclassified)", ylabel="its weight, times 569", xlim=(-5, 12))
