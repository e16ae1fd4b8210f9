"""Draws the pictures of the examples' page: python examples/draw.py. It needs matplotlib."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import saddled
from saddled.app.cli.request_file import load_request

HERE = Path(__file__).parent
BLUE, ORANGE, GREY = "#3f51d4", "#e8762c", "#9a9eb2"
SCHEMES = ["three_loop", "foam", "foam_sliding", "mirror_prox"]


def robust_learning(request, figure):
    data, found = request["model"]["data"], saddled.solve(request).variables
    axes = figure.subplots()
    axes.plot(data["t"] * (data["A"] @ found["w"]), 569 * found["p"], ".", color=BLUE)
    axes.set(xlabel="margin of a sample (below 0: misclassified)", ylabel="its weight, over 1/569", xlim=(-3.5, 10))


def robust_portfolio(request, figure):
    goals = np.linspace(0.03, 0.105, 16)
    rows = saddled.sweep(request, {"doubt": [0.0, 0.3], "goal": goals})
    frontier, holdings = figure.subplots(1, 2)
    for part, label, colour in ((rows[:16], "the estimate", GREY), (rows[16:], "the worst case", BLUE)):
        frontier.plot([np.sqrt(row.result.value) for row in part], goals, ".-", color=colour, label=label)
    frontier.set(xlabel="standard deviation", ylabel="mean return")
    frontier.legend(frameon=False)
    shares = np.array([row.result.variables["w"] for row in rows[16:]])
    holdings.stackplot(goals, shares.T, colors=plt.cm.viridis(np.linspace(0.1, 0.9, 5)))
    holdings.set(xlabel="mean return", ylabel="holdings, the safest lowest", xlim=goals[[0, -1]], ylim=(0, 1))


def denoising(request, figure):
    images = {"noisy": request["model"]["data"]["noisy"], "U": saddled.solve(request).variables["U"]}
    for axes, (name, image) in zip(figure.subplots(1, 2), images.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=name, xticks=[], yticks=[])


def transport(request, figure):
    rows = saddled.sweep(request, {"blur": [0.1, 0.01, 0.002]})
    for axes, row in zip(figure.subplots(1, 3), rows, strict=True):
        axes.imshow(row.result.variables["P"], cmap="Blues")
        axes.set(title=f"blur {row.values['/model/data/blur']}", xlabel="to", ylabel="from", xticks=[], yticks=[])


def jamming(request, figure):
    found, axes, level = saddled.solve(request).variables, figure.subplots(), np.zeros(6)
    layers = {"noise": request["model"]["data"]["noise"], "jam": found["jam"], "signal": found["signal"]}
    for (name, power), colour in zip(layers.items(), (GREY, ORANGE, BLUE), strict=True):
        axes.bar(range(6), power, bottom=level, color=colour, label=name)
        level = level + power
    axes.set(xlabel="channel", ylabel="power")
    axes.legend(frameon=False, ncols=3, loc="upper left")


def schemes(request, figure):
    results = [row.result for row in saddled.sweep(request, {"method": SCHEMES})]
    for axes, oracle in zip(figure.subplots(1, 3, sharey=True), ("grad_f", "grad_x_G", "grad_h"), strict=True):
        axes.barh(SCHEMES, [result.oracle_calls[oracle] for result in results], color=BLUE, log=True)
        bounds = [(b.calls, result.method) for result in results for b in result.plan.bounds if b.oracle == oracle]
        axes.plot(*zip(*bounds, strict=True), "|", color=ORANGE, markersize=16, markeredgewidth=3)
        axes.set(xlabel=f"calls of {oracle}", xlim=(10, None))


if __name__ == "__main__":
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})
    for draw in (robust_learning, robust_portfolio, denoising, transport, jamming, schemes):
        figure = plt.figure(figsize=(6.4, 2.5), layout="constrained")
        draw(load_request(str(HERE / f"{draw.__name__}.json")), figure)
        figure.savefig(HERE / "pictures" / f"{draw.__name__}.png", dpi=110)
