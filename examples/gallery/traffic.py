"""Wardrop's equilibrium on a grid of streets, as the minimum of Beckmann's potential."""

import numpy as np
import scipy.sparse as sp

from examples.gallery import ORANGE, clarabel

TOOL = "CVXPY with Clarabel"


def data(width=20, height=6, workplaces=6):
    """Each crossing sends drivers to each workplace. A column of X holds the flows to one of them."""
    rng, crossing = np.random.default_rng(0), np.arange(width * height).reshape(height, width)
    ends = np.r_[crossing[:, :-1].ravel(), crossing[:-1].ravel()], np.r_[crossing[:, 1:].ravel(), crossing[1:].ravel()]
    start, end = np.r_[ends], np.r_[ends[::-1]]
    m = len(start)
    N = sp.csr_array((np.repeat([1.0, -1.0], m), (np.r_[start, end], np.tile(np.arange(m), 2))))
    trips = 0.05 * rng.random((crossing.size, workplaces))
    trips[rng.choice(crossing.size, workplaces, replace=False), np.arange(workplaces)] -= trips.sum(axis=0)
    place = np.stack(np.divmod(np.c_[start, end], width)[::-1], axis=-1)
    return {"N": N, "trips": trips, "minutes": rng.uniform(1, 2, m), "place": place}


def model(N, trips, minutes, **_):
    return {
        "minimize": {"X": {"shape": [len(minutes), trips.shape[1]]}},
        "data": {"N": N, "trips": trips, "minutes": minutes},
        "objective": "minutes @ (sum(X, axis=1) + 0.03 * sum(X, axis=1)**5)",
        "subject_to": ["X >= 0", "N @ X == trips"],
    }


def usual(N, trips, minutes, **_):
    import cvxpy as cp

    X = cp.Variable((len(minutes), trips.shape[1]), nonneg=True)
    flow = cp.sum(X, axis=1)
    return clarabel(minutes @ (flow + 0.03 * flow**5), [trips == N @ X])


def draw(figure, found, trips, place, **_):
    from matplotlib.collections import LineCollection

    axes, flow = figure.subplots(), found["X"].sum(axis=1)
    axes.add_collection(LineCollection(place, linewidths=0.3 + 4 * flow, array=flow, cmap="Blues", clim=(-0.4, None)))
    axes.plot(*np.divmod(trips.argmin(axis=0), place[..., 0].max() + 1)[::-1], "o", color=ORANGE)
    axes.axis("off")
