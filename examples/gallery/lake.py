"""A discounted decision process as the Lagrangian of its linear program: values v against visits d."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from benchmarks.real.data import lake

TOOL = "HiGHS on the linear program"


def data(side=40):
    P, reward = lake(side)
    return {"P": P, "reward": reward, "state": np.arange(len(reward)) // 4}


def model(P, reward, state):
    return {
        "minimize": {"v": {"shape": P.shape[1]}},
        "maximize": {"d": {"shape": P.shape[0]}},
        "data": {"P": P, "reward": reward, "state": state},
        "objective": "mean(v) + d @ (reward + 0.995 * P @ v - v[state])",
        "subject_to": ["d >= 0"],
    }


def usual(P, reward, state):
    n = P.shape[1]
    return linprog(np.ones(n), 0.995 * P - sp.eye_array(n, format="csr")[state], -reward).fun / n


def draw(figure, found, **_):
    side = round(len(found["v"]) ** 0.5)
    visits = found["d"].reshape(side, side, 4).sum(axis=2) * (found["v"].reshape(side, side) > 1e-9)
    images = {"v: the value of each square": found["v"].reshape(side, side), "d: where the walks go": visits**0.5}
    for axes, (title, image) in zip(figure.subplots(1, 2), images.items(), strict=True):
        axes.imshow(image, cmap="viridis")
        axes.set_title(title)
        axes.axis("off")
