"""A plan without a solve."""

from collections.abc import Mapping
from typing import Any

from saddled.solvers.numerics.arrays import Mat
from saddled.solvers.pipeline.blackbox.route import Caller
from saddled.solvers.pipeline.entry import solve
from saddled.solvers.spec import Model, Options, Problem
from saddled.solvers.spec.result import Plan


def plan(
    problem: Problem | Model | Mapping[str, Any],
    options: Options | Mapping[str, Any] | None = None,
    *,
    matrices: Mapping[str, Mat] | None = None,
) -> tuple[Plan, list[str]]:
    """The plan and the warnings that `solve` would begin with. Raises ProblemError as it would.

    It is that very solve, stopped before its first step, so the two cannot disagree.
    """
    result = solve(problem, options, should_stop=lambda: True, matrices=matrices, oracles=Caller().ask)
    return result.plan, result.warnings
