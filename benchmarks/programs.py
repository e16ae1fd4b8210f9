"""Times saddled on a folder of MPS and QPS files, such as Netlib's, beside HiGHS for each LP and PIQP for each QP.

python -m benchmarks.programs FOLDER [--tolerance 1e-6]
"""

import argparse
import sys
import time
from collections import defaultdict
from pathlib import Path

import highspy
import numpy as np
import piqp
import scipy.sparse as sp

from benchmarks.pinning import one_core
from saddled import solvers
from saddled.app.files.problems.lagrangian import lagrangian
from saddled.app.files.problems.programs import read_program
from saddled.app.files.text import Text

LIMIT = 10.0
"""Seconds. A run that is unfinished counts as this."""
SHIFT = 0.01
"""Seconds that are added in the geometric mean, so that the tiniest programs do not rule it."""


def highs(program, sense):
    engine, lp, matrix = highspy.Highs(), highspy.HighsLp(), sp.csc_array(program.matrix)
    for option in (("output_flag", False), ("time_limit", LIMIT), ("threads", 1)):
        engine.setOptionValue(*option)
    (lp.num_row_, lp.num_col_), lp.col_cost_ = matrix.shape, sense * program.cost
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    began = time.perf_counter()
    engine.passModel(lp)
    engine.run()
    seconds, status = time.perf_counter() - began, engine.getModelStatus().name
    return seconds, {"kOptimal": engine.getObjectiveValue(), "kInfeasible": np.inf}.get(status)


def interior(program, sense):
    equal, engine = program.row_lower == program.row_upper, piqp.SparseSolver()
    P, E, G = map(sp.csc_matrix, (sense * program.hessian, program.matrix[equal], program.matrix[~equal]))
    rows = E, program.row_upper[equal], G, program.row_lower[~equal], program.row_upper[~equal]
    began = time.perf_counter()
    engine.setup(P, sense * program.cost, *rows, program.lower, program.upper)
    solved = engine.solve() == piqp.PIQP_SOLVED
    return time.perf_counter() - began, engine.result.info.primal_obj if solved else None


def race(path, tolerance):
    """The program's kind, whether we finished, whether the peer disagrees, and both times."""
    with path.open("rb") as file:
        program = read_program(Text(file), "mps")
    sense, request = -1 if program.maximize else 1, solvers.parse_request(lagrangian(program))
    seconds, optimum = (interior if program.hessian.nnz else highs)(program, sense)
    result = solvers.solve(request.problem, {"tolerance": tolerance, "time_limit": LIMIT})
    ours = {"solved": sense * ((result.value or 0) - program.constant), "no_saddle_point": np.inf}.get(result.status)
    differs = None not in (ours, optimum) and not np.isclose(ours, optimum, 100 * tolerance, 100 * tolerance)
    times = LIMIT if ours is None else result.solve_seconds, LIMIT if optimum is None else min(seconds, LIMIT)
    note = f"  the peer has {optimum:.8g}, saddled {ours:.8g}" if differs else ""
    print(
        f"{path.stem:12}{result.status:16}{result.method:16}{times[0]:7.3f} s{times[1]:8.3f} s{note}", file=sys.stderr
    )
    kind = "quadratic" if program.hessian.nnz else "infeasible" if optimum == np.inf else "linear"
    proved = result.status == "no_saddle_point" or (ours is not None and result.certificate.kind == "duality_gap")
    return kind, (ours is not None, proved, differs, *times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tolerance", type=float, default=1e-6)
    args, runs = parser.parse_args(), defaultdict(list)
    solvers.warm_up()
    for path in sorted(path for path in args.folder.rglob("*") if path.suffix.lower() in (".mps", ".qps")):
        kind, run = race(path, args.tolerance)
        runs[kind].append(run)
    print("| programs | count | finished | with a bound or a ray | unlike the peer | saddled, s | peer, s | ratio |")
    print("|---" * 8 + "|")
    for kind, found in (*runs.items(), ("all", [run for group in runs.values() for run in group])):
        table = np.array(found, dtype=float)
        ours, peer = np.exp(np.log(table[:, 3:] + SHIFT).mean(axis=0)) - SHIFT
        counts = " | ".join(f"{count:.0f}" for count in (len(found), *table[:, :3].sum(axis=0)))
        print(f"| {kind} | {counts} | {ours:.3f} | {peer:.3f} | {ours / peer:.1f} |")


if __name__ == "__main__":
    with one_core():
        main()
