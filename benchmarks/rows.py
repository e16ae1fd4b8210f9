"""Time and memory of a model that a loop has written, one scalar constraint at a time.

    python -m benchmarks.rows [COUNT ...]

Each runs in a new process. Memory is the growth of its peak, beyond that after a tiny solve.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.pinning import one_core
from saddled import solvers


def chain(count: int) -> dict:
    """Isotonic regression."""
    b = np.linspace(0, 10, count + 1) + np.random.default_rng(0).normal(size=count + 1)
    rows = [f"x[{i}] <= x[{i + 1}]" for i in range(count)]
    return {
        "minimize": {"x": {"shape": [count + 1]}},
        "objective": "sum_squares(x - b)",
        "subject_to": rows,
        "data": {"b": b},
    }


def packing(count: int) -> dict:
    """Each row has three typed coefficients on nearby entries. With spaces, 100,000 would pass the limit on text."""
    rng = np.random.default_rng(0)
    rows = [
        f"{a:.3f}*x[{i}]+{b:.3f}*x[{i + 1}]+{c:.3f}*x[{i + 3}]<=1"
        for i, (a, b, c) in enumerate(rng.uniform(0.5, 2, (count, 3)))
    ]
    variables, data = {"x": {"shape": [count + 3], "nonneg": True}}, {"c": rng.random(count + 3)}
    return {"maximize": variables, "objective": "c @ x", "subject_to": rows, "data": data}


def cuts(count: int) -> dict:
    """Each row is a row of one dense matrix."""
    rng = np.random.default_rng(0)
    rows, data = [f"A[{i}] @ x <= 1" for i in range(count)], {"A": rng.normal(size=(count, 20)), "c": np.ones(20)}
    return {"minimize": {"x": {"shape": [20]}}, "objective": "sum_squares(x - c)", "subject_to": rows, "data": data}


KINDS = {kind.__name__: kind for kind in (chain, packing, cuts)}


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(name: str, count: int) -> str:
    solvers.solve(KINDS[name](20))
    stated = KINDS[name](count)
    before, began = peak(), time.process_time()
    result = solvers.solve(stated, {"time_limit": 600})
    seconds = time.process_time() - began
    return f"| {name} | {count:,} | {result.status} | `{result.method}` | {seconds:.2g} | {peak() - before:.0f} |"


def main() -> None:
    print("| model | constraints | status | scheme | CPU seconds | MiB more |\n|---|---|---|---|---|---|")
    for name in KINDS:
        for count in map(int, sys.argv[1:] or (10_000, 100_000)):
            with ProcessPoolExecutor(1) as process:
                print(process.submit(measure, name, count).result(), flush=True)


if __name__ == "__main__":
    with one_core():
        main()
