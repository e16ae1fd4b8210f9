"""How `auto` chooses, and what the plan says."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from solvers import ProblemError, methods, solve
from solvers.cost import Cost
from solvers.registry import SCHEMES
from solvers.schemes.base import Step
from solvers.spec.request import Options
from solvers.tally import charge
from tests.referee import families
from tests.solvers.structured import problems as structured


def plan(problem):
    return solve(problem, {"max_oracle_calls": 1}).plan


def boxed(n, m=40):
    problem = families.quadratic_saddle(np.random.default_rng(0), n, m)
    problem["x"]["domain"] = {"type": "box", "lower": -1.0, "upper": 1.0}
    return problem


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (boxed(5), {"dichotomy"}),
        (boxed(6), {"vaidya", "ellipsoid"}),
        (families.sparse_saddle(np.random.default_rng(0), 200), {"three_loop"}),
    ],
)
def test_the_rules_follow_the_dimension_and_the_moduli(problem, expected):
    assert plan(problem).method in expected


def test_without_a_rule_the_fastest_prediction_wins():
    game = families.game(np.random.default_rng(0).normal(size=(150, 150)))
    chosen = plan(game | {side: {"dim": 150, "domain": {"type": "ball", "radius": 1.0}} for side in "xy"})
    assert chosen.predicted_seconds <= min(other.predicted_seconds or np.inf for other in chosen.alternatives)
    assert "predicted fastest" in chosen.reason


def predict(monkeypatch, **seconds):
    for name, scheme in SCHEMES.items():
        price = Cost(seconds.get(name, 100.0))
        monkeypatch.setitem(SCHEMES, name, replace(scheme, cost=lambda task, price=price: price))


@pytest.mark.parametrize(
    ("ruled", "rival", "expected"),
    [(0.09, 0.001, "vaidya"), (2.9, 1.0, "vaidya"), (3.1, 1.0, "mirror_prox"), (0.2, 0.05, "mirror_prox")],
)
def test_a_rule_is_left_only_for_three_times_and_a_tenth_of_a_second(monkeypatch, ruled, rival, expected):
    predict(monkeypatch, vaidya=ruled, mirror_prox=rival)
    chosen = plan(boxed(8))
    assert chosen.method == expected
    assert ("three times and 0.1 s faster" in chosen.reason) == (expected != "vaidya")


def test_the_dichotomy_is_not_ruled_out_unseen(monkeypatch):
    predict(monkeypatch, dichotomy=5000.0, interior_point=0.01)
    result = solve(boxed(3))
    assert (result.status, result.method) == ("solved", "dichotomy")


def crawl(monkeypatch, name, needs):
    """Make a scheme close the gap at a steady rate, in `needs` modelled seconds. Returns what it has spent."""
    answer, spent = solve(boxed(8), {"tolerance": 1e-12}), [0.0]

    def run(task):
        for k in range(1, 201):
            charge(Cost(needs / 100))
            spent[0] += needs / 100
            share = 1e-3 ** (k / 100)
            yield Step(answer.x + share * (task.x - answer.x), answer.y + share * (task.y - answer.y))

    monkeypatch.setitem(SCHEMES, name, replace(SCHEMES[name], run=run))
    return spent


def test_a_slow_scheme_is_left_long_before_its_prediction_runs_out(monkeypatch):
    spent = crawl(monkeypatch, "vaidya", 100.0)
    predict(monkeypatch, vaidya=4.0, interior_point=2.0)
    result = solve(boxed(8))
    assert (result.plan.method, result.method) == ("vaidya", "interior_point")
    assert "vaidya was closing the gap too slowly, and interior_point took over." in result.plan.notes
    assert spent[0] <= 2.0


def test_a_scheme_that_overruns_but_converges_keeps_its_turn(monkeypatch):
    crawl(monkeypatch, "vaidya", 1.0)
    predict(monkeypatch, vaidya=0.01, interior_point=20.0)
    result = solve(boxed(8))
    assert (result.status, result.method) == ("solved", "vaidya")
    assert not any("took over" in note for note in result.plan.notes)


def test_a_scheme_that_is_predicted_slower_gets_a_trial_when_much_is_at_stake(monkeypatch):
    spent = crawl(monkeypatch, "vaidya", 30.0)
    predict(monkeypatch, vaidya=30.0, interior_point=25.0)
    assert solve(boxed(8)).method == "interior_point"
    assert spent[0] <= 10.0


def test_a_rival_that_cannot_be_cut_short_gets_no_trial_on_doubt(monkeypatch):
    crawl(monkeypatch, "vaidya", 30.0)
    predict(monkeypatch, vaidya=30.0, interior_point=25.0)
    monkeypatch.setitem(SCHEMES, "interior_point", replace(SCHEMES["interior_point"], interruptible=False))
    assert solve(boxed(8)).method == "vaidya"


def test_a_rival_that_disappoints_hands_back(monkeypatch):
    crawl(monkeypatch, "vaidya", 3.0)
    wasted = crawl(monkeypatch, "interior_point", 30.0)
    predict(monkeypatch, vaidya=0.1, interior_point=0.2)
    result = solve(boxed(8))
    assert (result.status, result.method) == ("solved", "vaidya")
    assert 0 < wasted[0] <= 1.5


def test_a_scheme_that_stalls_hands_over(monkeypatch):
    monkeypatch.setitem(SCHEMES, "dichotomy", replace(SCHEMES["dichotomy"], run=lambda task: (step for step in ())))
    result = solve(boxed(3))
    assert (result.status, result.plan.method) == ("solved", "dichotomy")
    assert f"dichotomy stalled, and {result.method} took over." in result.plan.notes


def test_the_plan_accounts_for_every_scheme_and_constant():
    chosen = plan(boxed(8) | {"constants": {"L_xy": 2.0}})
    assert {chosen.method, *(other.method for other in chosen.alternatives)} == set(SCHEMES)
    assert all((other.refusal is None) != (other.predicted_seconds is None) for other in chosen.alternatives)
    assert (chosen.constants["L_xy"].value, chosen.constants["L_xy"].source) == (2.0, "given")
    assert chosen.constants["mu_x"].source == "computed"
    assert 0.08 < chosen.constants["mu_x"].value <= 0.1


def test_a_quick_specialist_starts_before_the_constants_are_computed():
    chosen = plan(structured.transport(np.random.default_rng(0), 60, 60))
    assert chosen.method == "network_simplex"
    assert set(chosen.constants) == set(plan(boxed(8)).constants)
    assert chosen.constants["L_xy"].value is None


def test_a_scheme_that_does_not_apply_is_refused_with_those_that_do():
    with pytest.raises(ProblemError, match=r"dichotomy needs .* These schemes apply: .*mirror_prox"):
        solve(boxed(8), {"method": "dichotomy"})


def test_every_name_that_a_request_may_give_is_a_scheme():
    names = Options.model_json_schema()
    offered = names["properties"]["method"].get("enum") or names["$defs"]["MethodName"]["enum"]
    assert {"auto", *(method.name for method in methods())} == set(offered)


def test_a_stiff_banded_problem_is_given_to_a_method_that_factors_it():
    size = 3000
    bends = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(size - 2, size), format="csr")
    walk = np.random.default_rng(0).normal(size=size).cumsum()
    terms = [families.ridge(1.0, walk), {"type": "norm", "order": "l1", "weight": 500.0, "matrix": bends}]
    result = solve({"x": {"dim": size}, "y": {"dim": 1}, "f": terms})
    assert result.status == "solved"
    assert result.method in ("interior_point", "piqp")
