"""Tables 5 to 8 of the paper: each scheme's time to a certified answer, beside Clarabel's in the same run."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from saddled import solvers
from tests.referee import families, peers

Problem = dict[str, Any]
CUTTING = ("ellipsoid", "dichotomy", "vaidya")


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["--:"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def power(accuracy: float) -> str:
    return f"1e{np.log10(accuracy):.0f}"


def _counts(result: solvers.Result) -> str:
    calls, passes = result.oracle_calls, result.work.data_passes if result.work else 0.0
    return (
        f"{calls['grad_y_G']:,} / {calls['grad_f']:,} / {passes:,.0f}" if result.status == "solved" else result.status
    )


def printed_projection(rng: np.random.Generator, n: int) -> Problem:
    """Section 3.5. As printed the three ellipsoids have no common point, so each is widened to hold the origin."""
    functions = []
    for _ in range(3):
        root, centre = rng.uniform(0, 0.05, (n, n)), rng.uniform(-1, 1, n)
        matrix = root @ root.T
        radius = rng.uniform(0, 0.1) + centre @ matrix @ centre + 1
        form = {"type": "quadratic", "matrix": matrix, "center": centre, "weight": 2.0}
        functions.append([form, families.linear(0.0, -radius)])
    return {
        "x": {"dim": n},
        "y": {"dim": 3, "domain": families.NONNEGATIVE},
        "f": [families.ridge(2.0, rng.uniform(-2, 2, n))],
        "coupling": [{"type": "weighted_terms", "functions": functions}],
    }


@dataclass
class Bench:
    repeats: int
    uncertified: int = 0

    def _solve(self, problem: Problem, method: str, tolerance: float) -> solvers.Result:
        options = {"method": method, "tolerance": tolerance, "time_limit": 100}
        result = min((solvers.solve(problem, options) for _ in range(self.repeats)), key=lambda r: r.solve_seconds)
        self.uncertified += result.status != "solved"
        return result

    def _cells(self, family: str, problem: Problem, methods: Sequence[str], accuracy: float) -> list[str]:
        """Milliseconds to an absolute accuracy, as in the paper. The service's tolerance is relative to the value."""
        value = solvers.solve(problem, {"method": "vaidya", "tolerance": 1e-9}).value or 0.0
        tolerance = accuracy / max(1.0, abs(value))
        results = [self._solve(problem, method, tolerance) for method in methods]
        cells = [f"{1e3 * r.solve_seconds:.0f}" if r.status == "solved" else r.status for r in results]
        began = time.perf_counter()
        try:
            theirs = peers.run(family, problem, "CLARABEL", tolerance)[0]
        except (cp.SolverError, TypeError):  # the second when it ends with no value
            return [*cells, "failed"]
        agrees = abs(theirs - value) <= 10 * accuracy + 1e-8 * abs(value)
        return [*cells, f"{1e3 * (time.perf_counter() - began):.0f}" + ("" if agrees else "†")]

    def log_sum_exp(self, sizes: Sequence[int], *, binding: bool) -> str:
        """Tables 5, 6 and 7, side by side."""
        methods = ("nested_fgm", *CUTTING)
        problems = {
            (n, m): families.log_sum_exp_lagrangian(np.random.default_rng(0), n, m, binding)
            for n in (2, 3, 4)
            for m in sizes
        }
        rows = [
            [
                power(accuracy),
                f"{m:,}",
                *(" / ".join(self._cells("log_sum_exp", problems[n, m], methods, accuracy)) for n in (2, 3, 4)),
            ]
            for accuracy in (1e-3, 1e-6, 1e-9)
            for m in sizes
        ]
        return markdown(["ε", "m", "n = 2", "n = 3", "n = 4"], rows)

    def counts(self) -> str:
        """Gradients in the multipliers, with binding constraints, m = 1000 and tolerance 1e-9."""
        rows = []
        for n in (2, 5, 10, 20):
            problem = families.log_sum_exp_lagrangian(np.random.default_rng(0), n, 1000)
            cells = [
                "" if method == "dichotomy" and n > 5 else self._solve(problem, method, 1e-9).oracle_calls["grad_y_G"]
                for method in CUTTING
            ]
            rows.append([n, *cells])
        return markdown(["n", *CUTTING], rows)

    def variants(self, dimensions: Sequence[int]) -> str:
        """The paper's experiment in both variants: binding constraints, m = 100 and tolerance 1e-6."""
        rows = []
        for n in dimensions:
            problem = families.log_sum_exp_lagrangian(np.random.default_rng(0), n, 100)
            for variant in ("paper", "tuned"):
                options = {"variant": variant, "time_limit": 600}
                results = [solvers.solve(problem, {"method": m, **options}) for m in ("nested_fgm", *CUTTING)]
                self.uncertified += sum(result.status != "solved" for result in results)
                rows.append([n, f"`{variant}`", *map(_counts, results)])
        return markdown(["n", "variant", "nested_fgm", *CUTTING], rows)

    def projection(self) -> str:
        """Table 8."""
        problems = [printed_projection(np.random.default_rng(0), n) for n in (200, 300)]
        rows = [
            [power(accuracy), *(" / ".join(self._cells("projection", p, CUTTING, accuracy)) for p in problems)]
            for accuracy in (1e-1, 1e-2, 1e-4, 1e-5, 1e-6)
        ]
        return markdown(["ε", "200 variables", "300 variables"], rows)
