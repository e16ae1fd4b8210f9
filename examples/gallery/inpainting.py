"""A photograph, restored from a third of its pixels by total variation."""

import numpy as np

from benchmarks.real.data import picture
from examples.gallery import clarabel

TOOL = "CVXPY with Clarabel"
TOLERANCE = 1e-4


def data():
    known = np.random.default_rng(0).random((128, 128)) < 1 / 3
    return {"known": 1.0 * known, "seen": known * picture("camera", 128)}


def model(known, seen):
    return {
        "minimize": {"U": {"shape": list(seen.shape)}},
        "data": {"known": known, "seen": seen},
        "objective": "tv(U)",
        "subject_to": ["known * U == seen", "0 <= U <= 1"],
    }


def usual(known, seen):
    import cvxpy as cp

    U = cp.Variable(seen.shape, bounds=[0, 1])
    return clarabel(cp.tv(U), [cp.multiply(known, U) == seen], TOLERANCE)


def draw(figure, found, seen, **_):
    for axes, (title, image) in zip(figure.subplots(1, 2), {"seen": seen, "U": found["U"]}.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(title)
        axes.axis("off")
