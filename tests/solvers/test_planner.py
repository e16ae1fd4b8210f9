"""How `auto` chooses, and what the plan says."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import ProblemError, methods, solve
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.model.conic import estimate
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge
from saddled.solvers.portfolio.registry import SCHEMES
from saddled.solvers.schemes.base import Step
from saddled.solvers.spec.request import Options
from tests.referee import families
from tests.solvers.structured import problems as structured

HOPELESS = dict.fromkeys(SCHEMES, 1e6)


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
    monkeypatch.setattr(estimate, "of_saddle", lambda saddle: 1e6)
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


@cache
def exact_answer():
    return solve(boxed(8), {"tolerance": 1e-12})


def crawl(monkeypatch, name, needs, step=None):
    """Make a scheme close the gap at a steady rate, in `needs` modelled seconds. Returns what it has spent."""
    answer, spent, step = exact_answer(), [0.0], step or needs / 100

    def run(task):
        for k in range(1, round(2 * needs / step) + 1):
            charge(Cost(step))
            spent[0] += step
            share = 1e-3 ** (k * step / needs)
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
    predict(monkeypatch, **HOPELESS | {"vaidya": 30.0, "interior_point": 25.0})
    assert solve(boxed(8)).method == "interior_point"
    assert spent[0] <= 10.0


def test_a_rival_that_cannot_be_cut_short_gets_no_trial_on_doubt(monkeypatch):
    crawl(monkeypatch, "vaidya", 30.0)
    predict(monkeypatch, **HOPELESS | {"vaidya": 30.0, "interior_point": 25.0})
    monkeypatch.setitem(SCHEMES, "interior_point", replace(SCHEMES["interior_point"], interruptible=False))
    assert solve(boxed(8)).method == "vaidya"


def test_a_rival_that_disappoints_hands_back(monkeypatch):
    crawl(monkeypatch, "vaidya", 3.0)
    wasted = crawl(monkeypatch, "interior_point", 30.0)
    predict(monkeypatch, vaidya=0.1, interior_point=0.2)
    result = solve(boxed(8))
    assert (result.status, result.method) == ("solved", "vaidya")
    assert 0 < wasted[0] <= 1.5


def rest_then_end(monkeypatch, name, needs, **fields):
    """Make a scheme show no progress for `needs` modelled seconds, and then be exact."""
    answer = exact_answer()

    def run(task):
        for _ in range(100):
            charge(Cost(needs / 100))
            yield None
        yield Step(answer.x, answer.y, 0.0)

    monkeypatch.setitem(SCHEMES, name, replace(SCHEMES[name], run=run, **fields))


def test_a_specialist_whose_error_rests_keeps_half_of_the_work(monkeypatch):
    others = [name for name in SCHEMES if name != "vaidya"]
    wasted = [crawl(monkeypatch, name, 1e4, step=0.01) for name in others]
    rest_then_end(monkeypatch, "vaidya", 2.0, speciality=lambda task: "It is made for this")
    predict(monkeypatch, vaidya=0.05, **dict.fromkeys(others, 0.1))
    assert solve(boxed(8)).method == "vaidya"
    assert 0 < sum(spent[0] for spent in wasted) <= 3.0


def test_an_engine_ends_a_run_whose_forecasts_keep_failing(monkeypatch):
    answer, spent = exact_answer(), [0.0]

    def ever_slower(task):
        while True:
            charge(Cost(0.01))
            spent[0] += 0.01
            share = 2e-3 + 0.1 ** (spent[0] / 0.15)
            yield Step(answer.x + share * (task.x - answer.x), answer.y + share * (task.y - answer.y))

    monkeypatch.setitem(SCHEMES, "vaidya", replace(SCHEMES["vaidya"], run=ever_slower))
    monkeypatch.setitem(SCHEMES, "interior_point", replace(SCHEMES["interior_point"], interruptible=False))
    predict(monkeypatch, **HOPELESS | {"vaidya": 1.0, "interior_point": 2.0})
    assert solve(boxed(8), {"tolerance": 1e-8}).method == "interior_point"
    assert 2.0 <= spent[0] <= 3.1


def test_a_long_prediction_hides_no_fast_rival(monkeypatch):
    spent = crawl(monkeypatch, "vaidya", 50.0, step=0.05)
    predict(monkeypatch, **HOPELESS | {"vaidya": 50.0, "three_loop": 300.0})
    assert solve(boxed(8)).method == "three_loop"
    assert spent[0] <= 1.0


def test_a_prediction_that_is_long_only_for_the_size_of_the_data_is_trusted(monkeypatch):
    crawl(monkeypatch, "vaidya", 50.0, step=0.05)
    predict(monkeypatch, **HOPELESS | {"vaidya": 50.0, "three_loop": 300.0})
    monkeypatch.setattr(Oracles, "data_cost", Cost(0.02))
    assert solve(boxed(8)).method == "vaidya"


def test_a_scheme_with_long_steps_waits_for_cheap_trials(monkeypatch):
    spent = crawl(monkeypatch, "interior_point", 30.0)
    predict(monkeypatch, **HOPELESS | {"interior_point": 30.0, "three_loop": 200.0})
    result = solve(boxed(8))
    assert (result.status, result.plan.method, result.method) == ("solved", "interior_point", "three_loop")
    assert spent[0] == 0


def test_a_wide_fit_to_its_worst_samples_is_not_left_to_a_worst_case_prediction():
    result = solve(structured.worst_share(np.random.default_rng(0), 150, 4000), {"max_oracle_calls": 50_000_000})
    assert result.status == "solved"
    assert result.work.data_passes < 20_000


def test_a_small_image_with_impulses_is_not_sent_to_the_simplex_method():
    problem = families.total_variation(np.random.default_rng(0), 96, 0.6)
    problem["f"] = [{"type": "norm", "order": "l1", "offset": -problem["f"][0]["center"]}]
    assert plan(problem).method == "primal_dual"


@pytest.mark.parametrize(("rows", "slack"), [(60, 1.03), (400, 20.0)])
def test_a_specialist_that_starts_at_once_still_reports_constants_that_hold(rows, slack):
    problem = structured.lasso(np.random.default_rng(0), rows, 1000)
    chosen, loss = plan(problem), problem["f"][0]
    least = np.linalg.norm(loss["matrix"], 2) ** 2 / rows
    assert chosen.method == "coordinate_descent"
    assert all(constant.value is not None for constant in chosen.constants.values())
    assert 0.999 * least <= chosen.constants["L_f"].value <= slack**2 * least


def test_a_default_start_is_checked_only_when_there_is_no_other_answer():
    problem, seen = structured.transport(np.random.default_rng(0), 60, 60), []
    solved = solve(problem, on_progress=seen.append)
    assert [progress.iterations > 0 for progress in seen if progress.error is not None] == [True]
    stopped = solve(problem, should_stop=lambda: True)
    assert (stopped.status, stopped.iterations, stopped.certificate is not None) == ("cancelled", 0, True)
    starts = {name: problem[name] | {"start": getattr(solved, name)} for name in "xy"}
    warm = solve(problem | starts)
    assert (warm.status, warm.iterations) == ("solved", 0)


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


def test_a_quick_specialist_starts_before_the_other_schemes_are_weighed():
    chosen = plan(structured.transport(np.random.default_rng(0), 60, 60))
    assert chosen.method == "network_simplex"
    assert set(chosen.constants) == set(plan(boxed(8)).constants)
    assert chosen.constants["L_xy"].value >= np.sqrt(120)
    assert any(other.refusal is None and other.predicted_seconds is None for other in chosen.alternatives)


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
