"""saddled with default options, and the share of its time that goes to matrix products and fused passes."""

import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from saddled import solvers
from saddled.solvers.core.terms.smooth import Quadratic
from saddled.solvers.numerics.kernels.cores import Shares
from saddled.solvers.numerics.linalg.operator import Operator

REPEATS = 5


def _share_of_products(problem: dict[str, Any], options: dict[str, Any]) -> float:
    spent, inside = 0.0, False

    def timed(product: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            nonlocal spent, inside
            if inside:
                return product(*arguments)
            began, inside = time.perf_counter(), True
            try:
                return product(*arguments)
            finally:
                spent, inside = spent + time.perf_counter() - began, False

        return wrapper

    with ExitStack() as stack:
        for kind, names in ((Operator, ("mul", "rmul", "gram")), (Quadratic, ("product",)), (Shares, ("__call__",))):
            for name in names:
                stack.enter_context(patch.object(kind, name, timed(getattr(kind, name))))
        seconds = solvers.solve(problem, options).solve_seconds
    return spent / seconds


def run(name: str, problem: dict[str, Any], tolerance: float) -> dict[str, Any]:
    """Nothing is kept from one solve to the next: each builds the problem, its constants and its plan anew."""
    solvers.warm_up(kernels=True)
    options = {"tolerance": tolerance}
    results = [solvers.solve(problem, options) for _ in range(REPEATS)]
    if results[0].status != "solved":
        raise SystemExit(f"{name}: {results[0].message}")
    return {
        "value": results[0].value,
        "seconds": statistics.median(result.solve_seconds for result in results),
        "method": results[0].method,
        "products": _share_of_products(problem, options),
    }
