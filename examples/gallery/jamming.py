"""A sender and a jammer share their power among many channels."""

import numpy as np
from scipy.optimize import minimize

from examples.gallery import BLUE, GREY, ORANGE

TOOL = "SciPy's SLSQP over a water-filling reply"


def data(channels=200):
    band = np.linspace(0, 1, channels)
    return {"noise": 1.3 + np.sin(9 * band) + 1.5 * band**2, "power": 0.6 * channels, "jamming": 0.2 * channels}


def model(noise, **budgets):
    spread = {"shape": len(noise)}
    return {
        "minimize": {"jam": spread},
        "maximize": {"signal": spread},
        "data": {"noise": noise, **budgets},
        "objective": "mean(log(1 + signal / (noise + jam)))",
        "subject_to": ["jam >= 0", "sum(jam) == jamming", "signal >= 0", "sum(signal) == power"],
    }


def usual(noise, power, jamming):
    """CVXPY and DSP have no atom for this coupling."""
    n = len(noise)

    def capacity(jam):
        floor = noise + jam
        level = np.maximum(floor, ((power + np.sort(floor).cumsum()) / np.arange(1, n + 1)).min())
        return np.log(level / floor).sum(), 1 / level - 1 / floor

    budget = {"type": "eq", "fun": lambda jam: jam.sum() - jamming, "jac": np.ones_like}
    start, bounds = np.full(n, jamming / n), [(0, None)] * n
    return minimize(capacity, start, jac=True, method="SLSQP", bounds=bounds, constraints=budget).fun / n


def draw(figure, found, noise, **_):
    axes, layers = figure.subplots(), {"noise": noise, "jam": found["jam"], "signal": found["signal"]}
    axes.stackplot(range(len(noise)), layers.values(), labels=layers, colors=(GREY, ORANGE, BLUE))
    axes.set(xlabel="channel", ylabel="power", xlim=(0, len(noise) - 1))
    axes.legend(frameon=False, ncols=3, loc="upper left")
