"""What the service adds to a call of an oracle on small vectors, early and late in a long job.

    python -m benchmarks.oracle_calls [--calls N]

The same solve runs in this process and through `saddled serve`. The difference in the time from one call to the next
is the service's, with its Python client.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

import saddled
from tests.service.live import Lab, Served

DIM = 20
MOST_ADDED, MOST_GROWTH = 5e-3, 1.5


def intervals(url: str | None, calls: int) -> list[float]:
    """The seconds between consecutive calls, on a game that is too ill-conditioned to be solved in so many."""
    scales, moments = np.geomspace(1e-6, 1, DIM), []
    functions: dict[str, Callable[..., Any]] = {
        "value_G": lambda x, y: (y - 0.3) @ (scales * (x - 0.2)),
        "grad_x_G": lambda x, y: scales * (y - 0.3),
        "grad_y_G": lambda x, y: scales * (x - 0.2),
    }

    def timed(function: Callable[..., Any], *point: Any) -> Any:
        moments.append(time.perf_counter())
        return function(*point)

    side = {"dim": DIM, "domain": {"type": "box", "lower": -1, "upper": 1}}
    problem = {"x": side, "y": side, "coupling": [{"type": "oracle"}]}
    oracles = {name: partial(timed, function) for name, function in functions.items()}
    options = {"method": "mirror_prox", "tolerance": 1e-14, "max_oracle_calls": calls}
    saddled.solve(problem, url, oracles=oracles, progress=False, **options)
    return [later - earlier for earlier, later in pairwise(moments)]


def processor_seconds(served: Served) -> dict[str, float]:
    families = {name: [served.child(name), *served.child(name).children(True)] for name in ("api", "worker", "store")}
    spent = {name: sum(sum(each.cpu_times()[:4]) for each in family) for name, family in families.items()}
    return spent | {"client": time.process_time()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--calls", type=int, default=20_000)
    calls = parser.parse_args().calls
    here = intervals(None, calls)
    with Lab() as lab:
        served = lab.serve(embedded=True)
        before, there, after = processor_seconds(served), intervals(served.url, calls), processor_seconds(served)
    added = [remote - local for local, remote in zip(here, there, strict=True)]
    tenth = len(added) // 10
    whole, first, last = (statistics.median(part) for part in (added, added[:tenth], added[-tenth:]))
    passed = whole <= MOST_ADDED and last <= MOST_GROWTH * first
    print(f"{'ok  ' if passed else 'MISS'} {len(added) + 1:,} calls on {DIM} numbers a side")
    print(f"added to a call: median {1000 * whole:.2f} ms (at most 5), mean {1000 * statistics.fmean(added):.2f} ms")
    print(f"in the first tenth of the job {1000 * first:.2f} ms, in the last {1000 * last:.2f} ms")
    shares = (f"{name} {1000 * (after[name] - before[name]) / len(added):.2f} ms" for name in after)
    print(f"processor time for a call, the solver's included: {', '.join(shares)}")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
