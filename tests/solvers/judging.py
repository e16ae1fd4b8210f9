"""Solves a problem and has the referee judge the answer."""

from saddled.solvers import solve
from tests.referee.judge import faults


def checked(problem, expect=None, **options):
    """The result, once its counts add up and the referee finds no fault in it."""
    result = solve(problem, options)
    case = {"request": {"problem": problem, "options": options}, "expect": {"certificate": ["duality_gap", "kkt"]}}
    case["expect"] |= expect or {}
    assert faults(case, result.model_dump(mode="json")) == [], (result.method, result.message)
    for oracle, total in result.oracle_calls.items():
        assert total == sum(loop.get(oracle, 0) for loop in result.oracle_calls_by_loop.values())
    return result
