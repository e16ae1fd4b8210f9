"""Draws measured oracle counts against the theoretical slopes: `python -m benchmarks.slopes`.

Counts do not depend on the machine's speed. The slopes are printed as the table that docs/schemes.md shows.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from benchmarks.pinning import one_core
from saddled import solvers
from tests.solvers.smooth.problems import Json, logistic_sum, planted, spent

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "slopes.png"
TOLERANCE = 1e-8
BOTH = "grad_x_G+grad_y_G"


@dataclass(frozen=True)
class Line:
    method: str
    oracle: str
    """One oracle, or several joined by plus signs."""
    slope: float
    """The exponent in the scheme's bound."""


@dataclass(frozen=True)
class Sweep:
    varied: str
    values: tuple[float, ...]
    problem: Callable[[float], Json]
    lines: tuple[Line, ...]


def _lines(oracle: str, slope: float, *methods: str) -> tuple[Line, ...]:
    return tuple(Line(method, oracle, slope) for method in methods)


SWEEPS = (
    Sweep(
        "L_f",
        (1e3, 3e3, 1e4, 3e4, 1e5),
        lambda value: planted(L_f=value, L_h=0.0)[0],
        (Line("three_loop", "grad_f", 0.5), Line("three_loop", "grad_x_G", 0.0), Line("foam_sliding", "grad_f", 0.5)),
    ),
    Sweep(
        "L_h",
        (1e3, 3e3, 1e4, 3e4, 1e5),
        lambda value: planted(L_f=0.0, L_h=value)[0],
        (Line("three_loop", "grad_h", 0.5), Line("three_loop", "grad_y_G", 0.0)),
    ),
    Sweep(
        "L_xy",
        (10.0, 20.0, 40.0, 80.0, 160.0),
        lambda value: planted(L_h=0.0, L_xy=value)[0],
        (*_lines("grad_x_G", 1.0, "three_loop", "foam"), *_lines("grad_f", 0.0, "nested_fgm", "foam_sliding")),
    ),
    Sweep(
        "1/μ_x",
        (3.0, 10.0, 30.0, 100.0, 300.0),
        lambda value: planted(mu_x=1 / value)[0],
        (*_lines("grad_x_G", 0.5, "three_loop", "foam"), Line("mirror_prox", "grad_x_G", 1.0)),
    ),
    Sweep(
        "1/μ_x = 1/μ_y",
        (1.0, 2.0, 5.0, 10.0, 20.0),
        lambda value: planted(0.0, 0.0, bend=10.0, mu_x=1 / value, mu_y=1 / value)[0],
        (*_lines(BOTH, 1.0, "three_loop", "foam"), Line("nested_fgm", BOTH, 1.5)),
    ),
    Sweep(
        "1/μ, 20,000 losses",
        (1e4, 3e4, 1e5, 3e5, 1e6),
        lambda value: logistic_sum(20_000, 1 / value),
        _lines("grad_h_i", 0.5, "three_loop", "three_loop_vr"),
    ),
)


def _measure(sweep: Sweep, method: str) -> list[solvers.Result]:
    options = {"method": method, "tolerance": TOLERANCE}
    results = [solvers.solve(sweep.problem(value), options) for value in sweep.values]
    for result in results:
        if result.status != "solved":
            raise SystemExit(f"{method} against {sweep.varied}: {result.message}")
    return results


def _draw(sweep: Sweep, axes: Axes) -> None:
    results = {method: _measure(sweep, method) for method in {line.method for line in sweep.lines}}
    logs = np.log(sweep.values)
    for line in sweep.lines:
        counts = [spent(result, *line.oracle.split("+")) for result in results[line.method]]
        fitted = np.polyfit(logs, np.log(counts), 1)[0]
        label = f"{line.method}, {line.oracle}: {fitted:.2f} ({line.slope:g})"
        (dots,) = axes.loglog(sweep.values, counts, "o", label=label)
        theory = np.exp(np.log(counts).mean() + line.slope * (logs - logs.mean()))
        axes.loglog(sweep.values, theory, "--", color=dots.get_color(), linewidth=1)
        print(
            f"| {sweep.varied} | `{line.method}` | `{line.oracle}` | {line.slope:g} | {fitted:.2f} | {counts[-1]:,} |"
        )
    low, high = axes.get_ylim()
    axes.set(xlabel=sweep.varied, ylabel="calls", ylim=(low, high * (high / low) ** 0.4))
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    axes.legend(fontsize=8, loc="upper left")


def _time_saved() -> None:
    problem, seconds, calls = logistic_sum(20_000, 1e-6), [], []
    for method in ("three_loop", "three_loop_vr"):
        began = time.process_time()
        calls.append(solvers.solve(problem, {"method": method, "tolerance": 1e-9}).oracle_calls["grad_h_i"])
        seconds.append(time.process_time() - began)
    print(
        f"\nOn 20,000 losses, three_loop takes {calls[0] / calls[1]:.0f} times the component gradients of "
        f"three_loop_vr, and {seconds[0] / seconds[1]:.1f} times its CPU time."
    )


def main() -> None:
    plt.switch_backend("agg")
    figure, grid = plt.subplots(2, 3, figsize=(12, 7.5), layout="constrained")
    figure.suptitle("Dots: measured calls. Dashes: the slope of the bound. Legend: fitted slope (bound).")
    print("| varied | scheme | oracle | bound | fitted | calls at the last point |\n|---|---|---|---|---|---|")
    with one_core():
        for sweep, axes in zip(SWEEPS, grid.flat, strict=True):
            _draw(sweep, axes)
        _time_saved()
    figure.savefig(IMAGE, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
