"""Times `auto` against every scheme forced by name.

    python -m benchmarks.planner [real] [synthetic] [cases] [FOLDER ...]

The default is all three sets: the real workloads, the speed suite with its variations, and the stored cases. It also
gives each scheme's measured time over its predicted time, to which the counts in solvers/cost are fitted.
"""

import json
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.pinning import one_core
from benchmarks.variations import VARIATIONS
from saddled import solvers
from tests.referee.families import SUITE

CASES = Path(__file__).parents[1] / "tests" / "cases"
FACTOR, MARGIN = 3.0, 0.1
"""`auto` misses if another scheme is both this many times and this many seconds faster."""
HOPELESS = 100
"""A scheme that is predicted this many times slower than `auto` ran is not tried."""


def problems(source: str) -> Iterator[tuple[str, dict[str, Any], float]]:
    if source == "real":
        from benchmarks.real.workloads import WORKLOADS  # its data comes from packages that the other sets do not need

        yield from ((name, *make()) for name, make in WORKLOADS.items())
    elif source == "synthetic":
        yield from ((name, make(np.random.default_rng(0)), tolerance) for name, (make, tolerance) in SUITE.items())
        yield from ((name, make(np.random.default_rng(0)), 1e-6) for name, make in VARIATIONS.items())
    else:
        for path in sorted((CASES if source == "cases" else Path(source)).rglob("*.json")):
            case = json.loads(path.read_text())
            if "refused" not in case["expect"] and "problem" in case["request"]:
                yield path.stem, case["request"]["problem"], case["request"].get("options", {}).get("tolerance", 1e-6)


def timed(problem: dict[str, Any], limit: float, **options: Any) -> tuple[float, solvers.Result]:
    """By the wall clock, since an engine may run in a process of its own."""
    result = solvers.solve(problem, {**options, "time_limit": limit})
    return result.solve_seconds, result


def main() -> int:
    solvers.warm_up(kernels=True)

    ratios, count, misses, worst = defaultdict(list), 0, 0, 0.0
    sources = sys.argv[1:] or ["real", "synthetic", "cases"]
    for name, problem, tolerance in (item for source in sources for item in problems(source)):
        try:
            taken, auto = min((timed(problem, 60, tolerance=tolerance) for _ in range(2)), key=lambda pair: pair[0])
        except solvers.ProblemError:  # an empty domain
            continue
        seconds = {auto.method: taken}
        if auto.method == auto.plan.method and auto.plan.predicted_seconds:
            ratios[auto.method].append(taken / auto.plan.predicted_seconds)
        for other in auto.plan.alternatives if taken > MARGIN else ():
            if (other.predicted_seconds or 0.0) > HOPELESS * taken:
                continue
            try:
                spent, forced = timed(problem, min(seconds.values()), tolerance=tolerance, method=other.method)
            except solvers.ProblemError:
                continue
            if forced.status == auto.status:
                seconds[other.method] = spent
                if forced.plan.predicted_seconds:
                    ratios[other.method].append(spent / forced.plan.predicted_seconds)
        best = min(seconds, key=seconds.__getitem__)
        missed = taken > max(FACTOR * seconds[best], seconds[best] + MARGIN) or auto.status == "time_limit"
        count, misses, worst = count + 1, misses + missed, max(worst, taken - seconds[best])
        ran = f"{auto.method:21}{taken:.3f} s (predicted {auto.plan.predicted_seconds or 0:.3f})"
        print(f"{name:26}{ran}   best {best:21}{seconds[best]:.3f} s{'   MISS' if missed else ''}", flush=True)
    print("\nmeasured over predicted: first quartile, median, third quartile")
    for method, found in ratios.items():
        quartiles = statistics.quantiles(found) if len(found) > 1 else found
        print(f"{method:21}{len(found):4} runs ", *(f"{quartile:6.2f}" for quartile in quartiles))
    print(f"\nWithin 3 times or 0.1 s of the best on {count - misses} of {count}; at most {worst:.3f} s behind.")
    return int(misses > 0)


if __name__ == "__main__":
    with one_core():
        sys.exit(main())
