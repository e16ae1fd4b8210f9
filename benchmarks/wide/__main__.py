"""Times saddled, with default options and its check, beside the best peer for each workload, on one core."""

import argparse
import importlib
import json
import sys
import warnings
from math import inf
from pathlib import Path
from statistics import geometric_mean

from benchmarks.pinning import one_core
from benchmarks.wide import timing
from benchmarks.wide.case import GROUPS, Case
from benchmarks.wide.timing import AGREEMENT, LIMIT, Run, apart, forked
from saddled import solvers

SETS = {
    "wide": ("respelt", "neighbour", "new"),
    "further": ("further", "varied", "assorted", "mixed"),
    "untuned": ("untuned",),
}
"""Each has a mean of its own. A workload whose time has led to a change in the solver must leave `untuned`."""
COLUMNS = {
    "workload": "name",
    "status": "status",
    "certificate": "kind",
    "scheme": "method",
    "seconds": "seconds",
    "as tuned": "tuned",
    "best peer": "peer",
    "its seconds": "peer_seconds",
    "ratio": "ratio",
}
HEADROOM = 1.1
"""A peer is cut off at this many times the best so far."""


def best_peer(case: Case, reference: float | None, *, run_all: bool) -> Run:
    """The fastest that reaches the reference, which is the first peer's value if saddled has proved none."""
    found: Run = {"peers": {}}
    for peer in ["specialist"] * bool(case.specialist) + list(case.peers):
        best = found.get("peer_seconds", inf)
        limit = LIMIT if run_all else min(LIMIT, HEADROOM * best)
        own = timing.specialist(case, limit, reference) if peer == "specialist" else timing.conic(case, peer, limit)
        runs = found["peers"][peer] = forked(own)
        if runs and reference is None:
            reference = runs[-1]["value"]
        good = [run["seconds"] for run in runs if apart(run["value"], reference) <= AGREEMENT * case.tolerance]
        if min(good, default=inf) < best:
            found |= {"peer": peer.lower(), "peer_seconds": min(good)}
    return found


def race(case: Case, arguments: argparse.Namespace) -> Run:
    """A run that the limit ends counts with the seconds that it used. Any other failure counts as the limit."""
    row, *_ = *forked(timing.ours(case.model, case.tolerance, arguments.method, arguments.limit)), {"status": "crashed"}
    if case.tuned:
        runs = forked(timing.ours(case.tuned, case.tolerance, "auto", arguments.limit))
        row["tuned"] = next((run["seconds"] for run in runs if run["status"] == "solved"), None)
    if arguments.no_peers:
        return row
    proved = (row["status"], row.get("kind")) == ("solved", "duality_gap")
    row |= best_peer(case, row["value"] if proved else None, run_all=arguments.all_peers)
    values = [run["value"] for runs in row["peers"].values() for run in runs]
    if values and row["status"] == "solved":
        row["apart"] = min(apart(value, row["value"]) for value in values)
        if row["apart"] > AGREEMENT * case.tolerance:
            row["status"] = "disagrees"
    seconds = row["seconds"] if row["status"] in ("solved", "time_limit") else LIMIT
    return row | {"ratio": seconds / row.get("peer_seconds", LIMIT)}


def line(row: Run) -> str:
    cells = (row.get(key) or "" for key in COLUMNS.values())
    return f"| {' | '.join(cell if isinstance(cell, str) else f'{cell:.3g}' for cell in cells)} |"


def summary(name: str, rows: list[Run]) -> str:
    key, unit = ("ratio", "times the best peer") if "ratio" in rows[0] else ("seconds", "s")
    mean = geometric_mean(row.get(key, LIMIT) for row in rows)
    solved = [row for row in rows if row["status"] == "solved"]
    proved = sum(row["kind"] == "duality_gap" for row in solved)
    return f"{name}: {len(solved)} of {len(rows)} solved, {proved} with a duality gap; geometric mean {mean:.2f} {unit}"


def parsed() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.wide", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"a workload, a module, or one of {', '.join(SETS)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", default="auto", help="force a scheme")
    parser.add_argument("--limit", type=float, default=LIMIT, help="saddled's time limit, by the clock")
    parser.add_argument("--no-peers", action="store_true", help="time saddled alone")
    parser.add_argument("--all-peers", action="store_true", help="give every peer the whole limit")
    parser.add_argument("--json", type=Path, help="append each row, with plan.notes and every peer's runs, to this")
    arguments, known = parser.parse_args(), [name for makers in GROUPS.values() for name in makers]
    if unknown := set(arguments.names) - {*SETS, *GROUPS, *known}:
        parser.error(f"unknown workload {min(unknown)}. There are: {', '.join(known)}")
    return arguments


def main() -> int:
    groups = [(title, group) for title, groups in SETS.items() for group in groups]
    for _, group in groups:
        importlib.import_module(f"{__package__}.{group}")
    arguments, rows = parsed(), dict[str, list[Run]]()
    warnings.simplefilter("ignore")  # peers warn when a loose tolerance stops them early
    solvers.warm_up(kernels=True)
    print(f"| {' | '.join(COLUMNS)} |\n|{'---|' * len(COLUMNS)}", flush=True)
    for title, group in groups:
        for name, maker in GROUPS[group].items():
            if not arguments.names or {title, group, name} & set(arguments.names):
                row = {"name": name, "seed": arguments.seed} | race(maker(arguments.seed), arguments)
                rows.setdefault(title, []).append(row)
                print(line(row), flush=True)
                if arguments.json:
                    with arguments.json.open("a") as file:
                        print(json.dumps(row), file=file)
    print("", *(summary(*each) for each in rows.items()), sep="\n")
    return int(any(row["status"] != "solved" for some in rows.values() for row in some))


if __name__ == "__main__":
    with one_core():
        sys.exit(main())
