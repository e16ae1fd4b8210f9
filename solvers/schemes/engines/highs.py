"""HiGHS, for linear programs."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np

from saddled.solvers.schemes.engines.program import EngineAnswer, QuadraticProgram

ITERATIONS = 8
"""The first limit on simplex iterations, for each row and column. Few programs need a quarter of that."""
OUTCOMES: dict[str, Any] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kIterationLimit": "unfinished",
    "kInterrupt": "interrupted",
}
FILLED, SMALL = 0.25, 2500
"""In a matrix that is this full, or has this few entries, presolve takes longer than it saves."""
OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "small_matrix_value": 1e-12,  # the least that it allows
}


def solve(program: QuadraticProgram, patience: int = 1, is_stopped: Callable[[], object] | None = None) -> EngineAnswer:
    """By the dual simplex method, which ends on a vertex. `patience` multiplies the limit on iterations.

    `is_stopped` is asked about every hundred iterations.
    HiGHS keeps one scheduler for each calling thread, and fails if a later run there wants another number of threads.
    So a run leaves none behind, and one that fails is made again on a new thread, away from the caller's own HiGHS.
    """
    if (answer := _solve(program, patience, is_stopped)) is not None:
        return answer
    with ThreadPoolExecutor(1, "highs") as thread:
        answer = thread.submit(_solve, program, patience, is_stopped).result()
    return answer or EngineAnswer("failed", np.zeros(program.cost.size), np.zeros(program.row_lower.size), 0)


class _Watch:
    """HiGHS's callback. An exception, such as that of Ctrl-C, must not unwind through its code, so it is kept."""

    def __init__(self, is_stopped: Callable[[], object]) -> None:
        self.is_stopped = is_stopped
        self.error: BaseException | None = None

    def __call__(self, kind: int, message: str, progress: Any, orders: Any, data: object) -> None:
        try:
            orders.user_interrupt = self.error is not None or bool(self.is_stopped())
        except BaseException as error:
            self.error, orders.user_interrupt = error, True


def _solve(program: QuadraticProgram, patience: int, is_stopped: Callable[[], object] | None) -> EngineAnswer | None:
    engine, matrix, (m, n) = highspy.Highs(), program.matrix, program.matrix.shape
    for name, value in (
        OPTIONS | {"simplex_iteration_limit": min(patience * ITERATIONS * (m + n + 100), 2**30)}
    ).items():
        engine.setOptionValue(name, value)
    if watch := is_stopped and _Watch(is_stopped):
        engine.setCallback(watch, None)
        engine.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)
    if program.entries <= SMALL or matrix.nnz > FILLED * m * n:
        engine.setOptionValue("presolve", "off")
    rowwise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    bounds = program.lower, program.upper, program.row_lower, program.row_upper
    arrays = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    continuous = np.zeros(n, dtype=np.int32)
    passed = engine.passModel(n, m, matrix.nnz, rowwise, minimise, 0.0, program.cost, *bounds, *arrays, continuous)
    if passed == highspy.HighsStatus.kError or engine.run() == highspy.HighsStatus.kError:
        return None
    found, outcome = engine.getSolution(), OUTCOMES.get(engine.getModelStatus().name, "failed")
    x = np.array(found.col_value) if found.value_valid else np.zeros(n)
    multipliers = -np.array(found.row_dual) if found.dual_valid else np.zeros(m)
    if outcome == "infeasible":
        _, exists, ray = engine.getDualRay()
        multipliers = -np.array(ray) if exists else np.zeros(m)
    highspy.Highs.resetGlobalScheduler(True)
    if watch and watch.error:
        raise watch.error
    return EngineAnswer(outcome, x, multipliers, max(int(engine.getInfo().simplex_iteration_count), 0))
