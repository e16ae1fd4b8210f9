"""Times saddled, in both forms and with default options, beside the specialist for each workload, on one core."""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np

from benchmarks.pinning import one_core
from benchmarks.real.models import as_model, flat
from benchmarks.real.objective import objective
from benchmarks.real.specialists import PEERS
from benchmarks.real.workloads import WORKLOADS
from saddled import solvers

LIMIT = 30
"""Seconds. A workload that is unsolved or wrong counts as this."""
FORMS = ("model", "problem")


def timed(call):
    """The outcome, and the least seconds of up to five calls, by the clock: an engine may run in another process."""
    seconds = []
    while len(seconds) < 5 and sum(seconds) < 1.5:
        began = time.perf_counter()
        outcome = call()
        seconds.append(time.perf_counter() - began)
    return outcome, min(seconds)


@dataclass
class Entry:
    result: solvers.Result
    seconds: float
    point: tuple


def ours(name, problem, tolerance, form):
    stated = as_model(name, problem) if form == "model" else problem
    result, seconds = timed(lambda: solvers.solve(stated, {"tolerance": tolerance, "time_limit": LIMIT}))
    point = (
        flat(stated, {"variables": result.variables}) if form == "model" else (np.array(result.x), np.array(result.y))
    )
    return Entry(result, seconds, point)


def is_within(name, problem, point, best, tolerance):
    value, gap, infeasibility = objective(name, problem, *point)
    return max(abs(value - best), gap or 0.0) <= tolerance * max(1.0, abs(best)) and infeasibility <= 1e-6


def specialist(name, problem, best, tolerance):
    """Its seconds at the cheapest knob that is good enough; None if its answer never comes near ours."""
    peer, ladder = PEERS[name]
    for knob in ladder:
        if is_within(name, problem, (call := peer(name, problem, knob))(), best, tolerance):
            return timed(call)[1]
    return None


def race(name):
    """The table's row, each form's ratio, and whether all answers agree."""
    problem, tolerance = WORKLOADS[name]()
    entries = [ours(name, problem, tolerance, form) for form in FORMS]
    closer = solvers.solve(problem, {"tolerance": tolerance / 10, "time_limit": LIMIT})
    best = objective(name, problem, np.array(closer.x), np.array(closer.y))[0]
    peer = specialist(name, problem, best, tolerance)
    right = [e.result.status == "solved" and is_within(name, problem, e.point, best, 2 * tolerance) for e in entries]
    ratios = [(entry.seconds if good else LIMIT) / (peer or LIMIT) for entry, good in zip(entries, right, strict=True)]
    cells = [name, f"`{entries[0].result.method}`", *(f"{e.seconds:.2g}" for e in entries), PEERS[name][0].__name__]
    cells += [f"{peer:.2g}" if peer else "differs", *(f"{ratio:.2g}" for ratio in ratios)]
    return cells, ratios, all(right) and peer is not None


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real", description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=f"from {', '.join(WORKLOADS)}; default all")
    names = parser.parse_args().workloads or list(WORKLOADS)
    if unknown := set(names) - set(WORKLOADS):
        parser.error(f"unknown workload {min(unknown)}")
    warnings.simplefilter("ignore")  # peers warn when a low knob stops them early
    solvers.warm_up(kernels=True)
    head = ["workload", "scheme", *FORMS, "specialist", "its seconds", *(f"ratio, {form}" for form in FORMS)]
    print(f"| {' | '.join(head)} |\n|{'---|' * len(head)}")
    rows = []
    for name in names:
        with one_core():
            rows.append(race(name))
        print(f"| {' | '.join(rows[-1][0])} |", flush=True)
    means = [f"**{geometric_mean(ratios):.2f}**" for ratios in zip(*(row[1] for row in rows), strict=True)]
    print(f"| geometric mean |{' |' * 5} {' | '.join(means)} |")
    return int(not all(row[2] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
