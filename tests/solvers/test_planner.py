"""How `auto` chooses, and what the plan says."""

import itertools
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import ProblemError, methods, solve
from saddled.solvers.model.conic import estimate
from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.reading import read
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge
from saddled.solvers.pipeline.entry import as_statement
from saddled.solvers.portfolio.registry import SCHEMES
from saddled.solvers.schemes.base import Step
from saddled.solvers.spec.request import Options
from tests.model.stating import model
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
    monkeypatch.setattr(estimate, "ITERATIONS", 1e12)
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


def steady(needs):
    return lambda work: 1e-3 ** (work / needs)


def resting(needs):
    return lambda work: 1.0 if work < needs else 0.0


def ever_slower(work):
    return 2e-3 + 0.1 ** (work / 0.15)


def silent(needs):
    """As a direct method, which shows no point until it is done."""
    return lambda work: None if work < needs else 0.0


def race(monkeypatch, predicted, behaviours, engine=None):
    """Each scheme shrinks its distance to the answer as its behaviour says, and any other makes no progress.

    Returns the result, the modelled seconds of all schemes together, and how often the scheme changed.
    """
    answer, turns, step = exact_answer(), [], 0.02

    def run(name, task):
        x, y = task.x, task.y
        for k in itertools.count(1):
            charge(Cost(step))
            turns.append(name)
            share = behaviours.get(name, resting(np.inf))(k * step)
            yield None if share is None else Step(answer.x + share * (x - answer.x), answer.y + share * (y - answer.y))

    for name, scheme in SCHEMES.items():
        monkeypatch.setitem(SCHEMES, name, replace(scheme, run=partial(run, name), interruptible=name != engine))
    predict(monkeypatch, **HOPELESS | predicted)
    return solve(boxed(8)), step * len(turns), len(list(itertools.groupby(turns))) - 1


RACES = {
    "the choice is slow": ({"vaidya": 4, "mirror_prox": 2}, {"vaidya": steady(100), "mirror_prox": steady(1)}, 1),
    "the choice overruns": ({"vaidya": 0.01, "mirror_prox": 20}, {"vaidya": steady(1)}, 1),
    "a rival disappoints": ({"vaidya": 0.1, "mirror_prox": 0.2}, {"vaidya": steady(3), "mirror_prox": steady(30)}, 3),
    "predictions are worst cases": ({"vaidya": 50, "three_loop": 300}, {"three_loop": steady(1)}, 1),
    "errors rest": ({"vaidya": 0.05, "mirror_prox": 0.1, "three_loop": 0.1}, {"vaidya": resting(2)}, 2),
    "a direct method overruns": ({"vaidya": 0.05, "mirror_prox": 0.1, "three_loop": 0.1}, {"vaidya": silent(2)}, 2),
    "long steps": ({"interior_point": 100, "three_loop": 200}, {"three_loop": steady(1)}, 1),
    "all alike": (
        dict.fromkeys(("vaidya", "mirror_prox", "three_loop", "primal_dual"), 0.5),
        dict.fromkeys(("vaidya", "mirror_prox", "three_loop", "primal_dual"), steady(20)),
        20,
    ),
}


@pytest.mark.parametrize("name", RACES)
def test_auto_needs_a_few_times_the_best_schemes_work_and_few_changes(name, monkeypatch):
    predicted, behaviours, best = RACES[name]
    result, work, changes = race(monkeypatch, predicted, behaviours)
    assert result.status == "solved" and work <= 6 * best and changes <= 12


def test_an_engine_ends_a_run_whose_forecasts_keep_failing(monkeypatch):
    behaviours = {"vaidya": ever_slower, "mirror_prox": silent(2)}
    result, work, _ = race(monkeypatch, {"vaidya": 1, "mirror_prox": 2}, behaviours, engine="mirror_prox")
    assert (result.status, result.method) == ("solved", "mirror_prox") and work <= 10
    assert "vaidya was closing the gap too slowly, and mirror_prox took over." in result.plan.notes


def test_the_bounds_of_the_plan_are_those_of_the_scheme_that_ran(monkeypatch):
    result = race(monkeypatch, {"vaidya": 0.1, "three_loop": 0.1}, {"three_loop": steady(0.5)})[0]
    alone = solve(boxed(8), {"method": "three_loop"}).plan.bounds
    assert (result.plan.method, result.method) == ("vaidya", "three_loop")
    assert [bound.formula for bound in result.plan.bounds] == [bound.formula for bound in alone] != []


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
    assert {progress.iterations for progress in seen if progress.error is not None} == {solved.iterations} != {0}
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


def test_clarabel_is_not_predicted_a_dense_factorisation_of_a_grid():
    def seconds(stated):
        return estimate.of_duel(Duel(read(as_statement(stated), {}).game)).seconds

    rows = sp.random_array((4000, 2000), density=0.003, rng=np.random.default_rng(0), format="csr")
    grid, tangle = model("tv(U)", ["sum(U) == 1"], "U:60:60"), model("norm1(A @ x - 1)", [], "x:2000", A=rows)
    assert 10 * seconds(grid) < seconds(tangle)
