"""Colonel Blotto: two players split their troops over five fields, and the larger force wins each."""

from itertools import combinations

import numpy as np
from scipy.optimize import linprog

from examples.gallery import BLUE, ORANGE

TOOL = "HiGHS on the linear program"
WORTH = np.array([1, 2, 3, 4, 5])


def splits(troops):
    cuts = list(combinations(range(troops + len(WORTH) - 1), len(WORTH) - 1))
    return np.diff(cuts, prepend=-1, append=troops + len(WORTH) - 1) - 1


def data(weak=8, strong=10):
    X, Y = splits(weak), splits(strong)
    return {"A": np.sign(Y[:, None] - X) @ WORTH / WORTH.sum(), "X": X, "Y": Y}


def model(A, **_):
    return {
        "minimize": {"x": {"shape": A.shape[1]}},
        "maximize": {"y": {"shape": A.shape[0]}},
        "data": {"A": A},
        "objective": "y @ A @ x",
        "subject_to": ["x >= 0", "sum(x) == 1", "y >= 0", "sum(y) == 1"],
    }


def usual(A, **_):
    m, n = A.shape
    level = np.r_[np.zeros(n), 1]
    bounds = [(0, None)] * n + [(None, None)]
    return linprog(level, np.c_[A, -np.ones(m)], np.zeros(m), [1 - level], [1], bounds).fun


def draw(figure, found, X, Y, **_):
    for field, axes in enumerate(figure.subplots(1, len(WORTH), sharey=True)):
        for name, troops, shift, colour in (("x", X, -0.2, BLUE), ("y", Y, 0.2, ORANGE)):
            chance = np.bincount(troops[:, field], found[name], minlength=7)[:7]
            axes.bar(np.arange(7) + shift, chance, 0.4, color=colour, label=f"{name}, of {troops.max()}")
        axes.set(title=f"worth {WORTH[field]}", xlabel="troops sent", xticks=[0, 2, 4, 6])
    figure.axes[0].set(ylabel="probability")
    axes.legend(frameon=False)
