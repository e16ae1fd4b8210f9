"""Limits, cancellation, progress and stalls: whatever ends a run, the best point comes back with its certificate."""

import itertools
import json

import numpy as np
import pytest

from saddled.solvers import solve
from tests.referee import families


def everyone_applies():
    """A problem that no scheme refuses, except those that are made for one structure."""
    rng, box = np.random.default_rng(0), {"type": "box", "lower": -1.0, "upper": 1.0}
    a, target = families.classes(rng, 60, 4)
    return {
        "x": {"dim": 4, "domain": box},
        "y": {"dim": 3, "domain": box},
        "f": [families.ridge(0.05), {"type": "loss", "loss": "logistic", "matrix": a, "target": target}],
        "coupling": [families.bilinear(rng.normal(size=(3, 4)))],
        "h": [families.ridge(0.1), families.linear(0.3 * rng.normal(size=3))],
    }


PLAN = solve(everyone_applies(), {"method": "adaptive_uaf", "time_limit": 1e-9}).plan
CONVEX = ["auto", *(other.method for other in PLAN.alternatives if other.refusal is None)]
VALUE = solve(everyone_applies(), {"tolerance": 1e-11}).value


def is_honest(result):
    json.dumps(result.model_dump(mode="json"), allow_nan=False)
    return result.certificate.lower - 1e-10 <= VALUE <= result.certificate.upper + 1e-10


@pytest.mark.parametrize("method", CONVEX)
def test_a_cancel_is_seen_at_the_next_poll(method):
    polls = itertools.count()
    result = solve(everyone_applies(), {"method": method, "tolerance": 1e-13}, should_stop=lambda: next(polls) >= 2)
    assert (result.status, next(polls)) == ("cancelled", 3)
    assert is_honest(result)


@pytest.mark.parametrize("method", CONVEX)
def test_the_time_limit_keeps_a_certified_point(method):
    result = solve(everyone_applies(), {"method": method, "time_limit": 1e-9})
    assert result.status == "time_limit"
    assert is_honest(result)


@pytest.mark.parametrize("method", ["mirror_prox", "three_loop", "primal_dual", "ellipsoid"])
def test_the_oracle_limit_is_kept(method):
    problem = families.quadratic_saddle(np.random.default_rng(0), 20, 20, mu_x=1e-3)
    result = solve(problem, {"method": method, "max_oracle_calls": 200})
    assert result.status == "oracle_limit"
    assert 100 < sum(result.oracle_calls.values()) <= 200


@pytest.mark.parametrize("method", CONVEX)
def test_a_tolerance_beyond_doubles_ends_as_stalled_with_the_best_point(method):
    result = solve(everyone_applies(), {"method": method, "tolerance": 1e-18, "time_limit": 60})
    assert result.status == "stalled"
    assert result.certificate.error < 1e-10
    assert is_honest(result)


@pytest.mark.parametrize("method", CONVEX)
def test_the_same_request_gives_the_same_answer_and_counts(method):
    first, second = (solve(everyone_applies(), {"method": method, "seed": 3}) for _ in range(2))
    assert first.status == "solved"
    assert first.model_dump_json(exclude={"solve_seconds"}) == second.model_dump_json(exclude={"solve_seconds"})


def test_progress_never_goes_back():
    seen = []
    result = solve(everyone_applies(), {"method": "mirror_prox"}, on_progress=seen.append)
    errors, calls = [report.error for report in seen], [sum(report.oracle_calls.values()) for report in seen]
    assert len(seen) > 2
    assert errors == sorted(errors, reverse=True)
    assert calls == sorted(calls)
    assert errors[-1] == pytest.approx(result.certificate.error, rel=1e-3)


def test_a_start_at_the_solution_needs_no_step():
    problem = everyone_applies()
    solution = solve(problem, {"tolerance": 1e-9})
    problem["x"]["start"], problem["y"]["start"] = solution.x, solution.y
    again = solve(problem)
    assert (again.status, again.iterations) == ("solved", 0)


def test_the_callers_arrays_are_left_as_they_were():
    payoffs = np.random.default_rng(0).normal(size=(30, 30))
    before = payoffs.copy()
    solve(families.game(payoffs))
    assert np.array_equal(payoffs, before)
    assert payoffs.flags.writeable
