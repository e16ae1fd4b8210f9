"""Time per iteration and peak memory at one and at ten times the data of the speed suite.

    python -m benchmarks.growth

Memory is the peak of what the solve allocates, plus the data. The data counts the matrices and one x and y.
"""

import tracemalloc
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.pinning import one_core
from saddled import solvers
from tests.referee.families import SUITE


@dataclass(frozen=True)
class Measured:
    method: str
    seconds: float
    iterations: int
    data: float
    peak: float


def size_of(item: Any) -> int:
    if sp.issparse(item):
        item = item.tocsr()
        return int(item.data.nbytes + item.indices.nbytes + item.indptr.nbytes)
    if isinstance(item, dict):
        return 8 * item.get("dim", 0) + size_of(list(item.values()))
    return sum(map(size_of, item)) if isinstance(item, list) else getattr(item, "nbytes", 0)


def measure(name: str, size: float) -> Measured:
    make, tolerance = SUITE[name]
    problem, options = make(np.random.default_rng(0), size), {"tolerance": tolerance}
    result = min((solvers.solve(problem, options) for _ in range(3)), key=lambda found: found.solve_seconds)
    if result.status != "solved":
        raise SystemExit(f"{name}: {result.message}")
    tracemalloc.start()
    solvers.solve(problem, options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    data = size_of(problem)
    return Measured(result.method, result.solve_seconds, result.iterations, data / 1e6, (data + peak) / 1e6)


def main() -> None:
    solvers.warm_up(kernels=True)
    print("| problem | scheme | seconds | time per iteration | data, MB | peak, MB |\n|---|---|---|---|---|---|")
    for name in SUITE:
        small, large = measure(name, 1), measure(name, 10)
        growth = (large.seconds / large.iterations) / (small.seconds / small.iterations)
        cells = (
            name,
            " → ".join(f"`{method}`" for method in dict.fromkeys((small.method, large.method))),
            f"{small.seconds:.2g} → {large.seconds:.2g}",
            f"× {growth:.1f}",
            f"{small.data:.1f} → {large.data:.0f}",
            f"{small.peak:.1f} → {large.peak:.0f}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with one_core():
        main()
