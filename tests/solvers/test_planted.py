"""No claim is false, and ordinary data is solved, whatever the units, the origin or the neighbours."""

from collections import Counter

import pytest

from saddled.solvers import ProblemError, solve
from tests.referee import planted


def outcome(problem):
    try:
        return solve(problem, {"time_limit": 20}).model_dump(mode="json")
    except ProblemError as error:
        assert "no value of x" in str(error)
        return {"status": "no_saddle_point"}


@pytest.mark.parametrize("seed", [0, 1])
def test_planted_answers_are_found(seed):
    verdicts = {
        name: planted.judge(problem, status, value, outcome(problem))
        for name, problem, status, value in planted.problems(rounds=1, seed=seed)
    }
    assert {name: verdict for name, verdict in verdicts.items() if verdict.startswith("false")} == {}
    assert Counter(verdicts.values())["right"] >= 0.99 * len(verdicts)


HARD = {
    "a tiny cost of a variable in no row": ("unbounded_lp/units/8/7", 2),
    "a ray along a zero of a diagonal form": ("unbounded_qp/units/0/18", 0),
    "a tiny game beside huge dominated payoffs": ("game/units/8/9", 4),
    "tiny costs that all have few bits": ("lagrangian/units/8/10", 1),
    "an anchor far along a flat direction": ("qp/units/8/16", 1),
    "an offset in half of the samples": ("logistic/origin/6/18", 0),
    "a constant whose last digits fill the tolerance": ("covering_lagrangian/origin/8/23", 1),
}


@pytest.mark.parametrize("kind", HARD)
def test_a_rare_kind(kind):
    name, seed = HARD[kind]
    problem, status, value = planted.problem_named(name, seed)
    assert planted.judge(problem, status, value, outcome(problem)) == "right"
