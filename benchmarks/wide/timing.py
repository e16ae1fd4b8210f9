"""One solver on one workload, in a process of its own."""

import json
import os
import resource
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

import saddled
from benchmarks.wide.case import LP, Case, least, model

LIMIT = 15
"""Seconds for each solver."""
MEMORY = 6 * 10**9
AGREEMENT = 10
"""Tolerances within which two values are the same. Each solver measures its tolerance in its own way."""

Run = dict[str, Any]


def apart(value: float, reference: float) -> float:
    return abs(value - reference) / max(1, abs(value))


def _cpu() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _timed(call: Callable[[], Any], limit: float = 0) -> tuple[float, Any]:
    """The least CPU seconds of up to three calls, and the answer. The process dies once a call has used `limit`."""
    seconds: list[float] = []
    while len(seconds) < 3 and sum(seconds) < 0.5:
        signal.setitimer(signal.ITIMER_PROF, limit)
        began, answer = _cpu(), call()
        seconds.append(_cpu() - began)
        signal.setitimer(signal.ITIMER_PROF, 0)
    return min(seconds), answer


def ours(stated: dict, tolerance: float, method: str, limit: float) -> Iterator[Run]:
    try:
        seconds, result = _timed(
            lambda: saddled.solve(stated, tolerance=tolerance, time_limit=limit, method=method, progress=False)
        )
    except saddled.ProblemError as error:
        yield {"status": "refused", "notes": [str(error)]}
        return
    proof = result.certificate.model_dump(include={"kind", "error", "checked"}) if result.certificate else {}
    found = {"status": result.status, "value": result.value, "method": result.method, "notes": list(result.plan.notes)}
    yield {"seconds": seconds, **found, **proof}


def conic(case: Case, solver: str, limit: float) -> Iterator[Run]:
    tol = case.tolerance
    options = {
        "SCS": {"eps": tol},
        "OSQP": {"eps_abs": tol, "eps_rel": tol, "max_iter": 10**6},
        "CLARABEL": {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol / 100, "max_threads": 1},
    }

    def call() -> cp.Problem:
        problem = case.cvxpy()
        problem.solve(solver, **options.get(solver, {}))
        return problem

    seconds, problem = _timed(call, limit)
    if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        yield {"seconds": seconds, "value": float(problem.value)}


def specialist(case: Case, limit: float, reference: float | None) -> Iterator[Run]:
    """Tightens its tolerance until it meets the reference, or without one until its value rests."""
    before = np.inf
    for tol in 10.0 ** np.arange(-3, -11, -1):
        seconds, value = _timed(lambda tol=tol: float(case.specialist(tol)), limit)
        yield {"seconds": seconds, "value": value}
        if reference is None and 0 < apart(value, before) < case.tolerance:
            return
        if reference is not None and apart(value, reference) <= AGREEMENT * case.tolerance:
            return
        before = value


def _warm_up() -> None:
    for objective in ("sum_squares(x - 2) + norm1(x)", "exp(norm(x - 2))"):
        saddled.solve(model({"x": 2}, {}, objective), progress=False)
    for solver in LP:
        least(cp.norm1(cp.Variable(2) - 1)).solve(solver)


def forked(runs: Iterator[Run]) -> list[Run]:
    """What the generator yields in a child process before that ends."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            if sys.platform == "linux":
                resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
            _warm_up()
            for run in runs:
                os.write(writing, json.dumps(run).encode() + b"\n")
        except Exception:
            traceback.print_exc(limit=0)
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading) as pipe:
        found = [json.loads(line) for line in pipe]
    os.waitpid(child, 0)
    return found
