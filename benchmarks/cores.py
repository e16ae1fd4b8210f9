"""Times large jobs on one core and on all, and checks that the answers have the same bits.

python -m benchmarks.cores
"""

import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from saddled import solvers
from tests.referee.families import classes, game, robust_fit, sparse_saddle, total_variation

LARGE: dict[str, tuple[Callable[[np.random.Generator], dict[str, Any]], float]] = {
    "denoising, 1,536 by 1,536": (lambda rng: total_variation(rng, 1536), 1e-4),
    "sparse_saddle, 200,000 a side": (lambda rng: sparse_saddle(rng, 200_000), 1e-6),
    "dense game, 4,000 by 4,000": (lambda rng: game(rng.uniform(-1, 1, (4000, 4000))), 1e-4),
    "robust_logistic, 50,000 by 400": (lambda rng: robust_fit(*classes(rng, 50_000, 400), mu=1e-3), 1e-6),
}
REPEATS = 3


def main() -> int:
    solvers.warm_up(kernels=True)
    cores, alike = os.sched_getaffinity(0), True
    print(f"| problem | scheme | one core, s | {len(cores)} cores, s | gain |\n|---|---|---|---|---|")
    for name, (make, tolerance) in LARGE.items():
        problem, seconds, answers = make(np.random.default_rng(0)), [np.inf, np.inf], set()
        for k, allowed in [(1, cores), (0, {max(cores)})] * REPEATS:
            os.sched_setaffinity(0, allowed)
            result = solvers.solve(problem, {"tolerance": tolerance})
            seconds[k] = min(seconds[k], result.solve_seconds)
            answers.add((result.status, np.asarray(result.x).tobytes(), np.asarray(result.y).tobytes()))
        alike &= len(answers) == 1
        gain = f"{seconds[0] / seconds[1]:.2f}" if len(answers) == 1 else "the answers differ"
        print(f"| {name} | `{result.method}` | {seconds[0]:.2g} | {seconds[1]:.2g} | {gain} |", flush=True)
    return int(not alike)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
