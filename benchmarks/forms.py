"""The synthetic suite typed as models, beside its `problem` form: python -m benchmarks.forms [name ...]

A model may take 1.5 times as long plus 10 ms. Each time is the least CPU time of several solves, taken in turns, with
reading and lowering included. The exit status is 1 if a model takes longer, or if the two answers differ.
"""

import sys
import time
from typing import Any

import numpy as np

from benchmarks.pinning import one_core
from saddled import solvers
from tests.referee.families import SUITE

FACTOR, ALLOWANCE = 1.5, 0.010
REPEATS = 5
SIMPLEX = ["y >= 0", "sum(y) == 1"]


def as_model(name: str, problem: dict[str, Any]) -> dict[str, Any]:
    n, m = problem["x"]["dim"], problem["y"]["dim"]
    f, (g,), h = problem.get("f"), problem["coupling"], problem.get("h")
    shapes, data = {"x": [n], "y": [m]}, {"A": g["matrix"]} if "matrix" in g else {}
    match name:
        case "robust_logistic":
            objective = "y @ logistic(-t * (A @ x)) + mu / 2 * sum_squares(x) - rho / 2 * sum_squares(y - 1 / m)"
            rows, more = SIMPLEX, {"t": g["target"], "mu": f[0]["weight"], "rho": h[0]["weight"], "m": m}
        case "dense_game":
            objective, rows, more = "x @ A @ y", ["x >= 0", "sum(x) == 1", *SIMPLEX], {}
        case "sparse_saddle":
            objective = "0.005 * sum_squares(x) + c @ x + y @ A @ x - sum_squares(y) / 2 - d @ y"
            rows, more = ["-1 <= x <= 1", "y >= 0"], {"c": f[1]["coefficients"], "d": h[1]["coefficients"]}
        case "log_sum_exp":
            objective = "mu / 2 * sum_squares(x) + log_sum_exp(E @ x) / log(2) + y @ (A @ x - b)"
            rows, more = ["y >= 0"], {"mu": f[0]["weight"], "E": f[1]["matrix"], "b": h[0]["coefficients"]}
        case "projection":
            forms = ", ".join(f"quad_form(x - c{i}, Q{i})" for i in range(m))
            objective, rows = f"sum_squares(x - p) + y @ (hstack([{forms}]) - r)", ["y >= 0"]
            more = {"p": f[0]["center"], "r": np.array([-line["constant"] for _, line in g["functions"]])}
            for i, (form, _) in enumerate(g["functions"]):
                more |= {f"Q{i}": form["matrix"], f"c{i}": form["center"]}
        case "total_variation":
            side = round(n**0.5)
            objective = "sum_squares(x - B) / 2 + w * (sum(abs(diff(x, axis=1))) + sum(abs(diff(x, axis=0))))"
            shapes, data, rows = {"x": [side, side]}, {}, []
            more = {"B": f[0]["center"].reshape(side, side), "w": problem["y"]["domain"]["upper"]}
        case "finite_sum":
            objective = "mu / 2 * (sum_squares(x) - sum_squares(y)) + c @ x + y @ A @ x - mean(logistic(-t * (B @ y)))"
            rows, more = [], {"mu": f[0]["weight"], "c": f[1]["coefficients"], "B": h[1]["matrix"], "t": h[1]["target"]}
    declared = {variable: {variable: {"shape": shape}} for variable, shape in shapes.items()}
    players = {"minimize": declared["x"], "maximize": declared.get("y", {})}
    return players | {"data": data | more, "objective": objective, "subject_to": rows}


def timed(statement: dict[str, Any], tolerance: float) -> tuple[float, solvers.Result]:
    began = time.process_time()
    result = solvers.solve(statement, {"tolerance": tolerance})
    return time.process_time() - began, result


def main(names: list[str]) -> int:
    solvers.warm_up()
    print("| problem | `problem` form, ms | model, ms | ratio | scheme |\n|---|---|---|---|---|")
    failed = False
    for name in names or SUITE:
        make, tolerance = SUITE[name]
        problem = make(np.random.default_rng(0))
        runs = [[timed(form, tolerance) for form in (problem, as_model(name, problem))] for _ in range(REPEATS)]
        (flat, first), (typed, second) = (min(column, key=lambda run: run[0]) for column in zip(*runs, strict=True))
        solved = first.status == second.status == "solved"
        agree = solved and abs(first.value - second.value) <= 4 * tolerance * max(1.0, abs(first.value))
        verdict = "" if agree and typed <= FACTOR * flat + ALLOWANCE else " (too slow)" if agree else " (differs)"
        schemes = " / ".join(dict.fromkeys((first.method, second.method)))
        print(
            f"| {name} | {1e3 * flat:.0f} | {1e3 * typed:.0f} | {typed / flat:.2f}{verdict} | {schemes} |", flush=True
        )
        failed |= bool(verdict)
    return int(failed)


if __name__ == "__main__":
    with one_core():
        sys.exit(main(sys.argv[1:]))
