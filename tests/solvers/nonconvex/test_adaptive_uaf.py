"""adaptive_uaf on problems that are not convex in x, judged by the referee."""

import json
from pathlib import Path

import numpy as np
import pytest

from saddled import solvers
from tests.referee import families, judge
from tests.referee.families import bilinear, linear, ridge
from tests.solvers.nonconvex import problems

CASES = Path(__file__).parents[2] / "cases" / "nonconvex"


def solved(problem, tolerance=1e-5, **options):
    options = {"tolerance": tolerance, **options}
    result = solvers.solve(problem, options)
    case = {"request": {"problem": problem, "options": options}, "expect": {"certificate": ["stationarity"]}}
    assert judge.faults(case, result.model_dump(mode="json")) == []
    assert result.method == "adaptive_uaf"
    assert (result.certificate.lower, result.certificate.upper) == (None, None)
    assert "local claim" in result.message
    return result


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_both_inner_orders_reach_the_same_point_and_only_the_second_counts_hessians(degree):
    problem = json.loads((CASES / f"sigmoid_power_{degree}.json").read_text())["request"]["problem"]
    first, second = (solvers.solve(problem, {"tolerance": 1e-9, "inner_order": order}) for order in (1, 2))
    assert (first.status, second.status) == ("solved", "solved")
    np.testing.assert_allclose(first.x, second.x, atol=1e-6)
    assert first.oracle_calls["hess_y"] == 0
    assert second.oracle_calls["hess_y"] == second.oracle_calls_by_loop["inner"]["hess_y"] > 0
    assert second.oracle_calls["grad_y_G"] < first.oracle_calls["grad_y_G"]
    assert second.oracle_calls["grad_x_G"] < 200


@pytest.mark.parametrize(
    ("order", "parts"),
    [
        (None, {"h": "power_2.5", "x": "free", "rough_x": "l1"}),
        (1, {"h": "power_4", "x": "simplex", "y": "ball"}),
        (2, {"h": "entropy", "x": "l1_ball", "y": "simplex", "f": "indefinite"}),
        (2, {"h": "power_8", "x": "box", "f": "indefinite", "rough_x": "l2"}),
        (None, {"h": "quadratic", "x": "nonnegative", "f": "indefinite", "rough_x": "fused"}),
        (None, {"h": "power_3", "x": "polyhedron", "y": "capped", "f": "indefinite"}),
        (None, {"h": "ridge", "x": "box", "y": "polyhedron", "f": "indefinite"}),
        (1, {"h": "blocks", "x": "capped", "y": "nonnegative", "rough_y": "linf", "f": "indefinite"}),
    ],
    ids=lambda value: "-".join(value.values()) if isinstance(value, dict) else str(value),
)
def test_domains_and_kinks_on_either_side(order, parts):
    solved(problems.problem(1, n=4, m=4, **parts), inner_order=order)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("degree", [2, 4])
def test_the_printed_rounds_solve_a_coupling_that_is_curved_in_y(degree, order):
    problem = json.loads((CASES / f"sigmoid_power_{degree}.json").read_text())["request"]["problem"]
    problem["coupling"].append({"type": "y_term", "term": {"type": "log_sum_exp", "weight": 0.5}})
    printed = solved(problem, 1e-4, variant="paper", inner_order=order)
    assert printed.value == pytest.approx(solved(problem).value, abs=1e-3)


def test_a_start_far_from_the_best_response_takes_damped_newton_steps():
    problem = problems.problem(2, h="power_2.5", n=3, m=3)
    problem["h"][0]["weight"], problem["h"][1]["weight"], problem["y"]["start"] = 1e-2, 5.0, [300.0, -200.0, 50.0]
    assert solved(problem, inner_order=2).oracle_calls["hess_y"] < 400


def test_columns_in_mixed_units_cost_few_steps():
    a, target = families.classes(np.random.default_rng(0), 100, 6)
    result = solvers.solve(families.robust_fit(a * np.geomspace(1e-2, 1e4, 6), target, "sigmoid"))
    assert result.status == "solved"
    assert result.iterations < 150


def test_tiny_units_do_not_make_the_start_pass():
    def scaled(unit):
        problem = problems.box_quadratic(np.random.default_rng(0), 5, 3, mu=unit)
        for term, field in zip(
            [*problem["f"], *problem["coupling"]], ("matrix", "coefficients", "matrix"), strict=True
        ):
            term[field] = unit * term[field]
        return solvers.solve(problem)

    assert scaled(1e-12).value == pytest.approx(1e-12 * scaled(1.0).value, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("domain", "terms"), [({"type": "nonnegative"}, [linear(5.0)]), ({"type": "free"}, [problems.norm("l1", 5.0)])]
)
def test_a_best_response_held_at_the_centre_of_a_power_norm_is_certified(domain, terms):
    problem = problems.problem(0, h="power_4", n=3, m=3)
    problem["y"]["domain"], problem["h"] = domain, problem["h"] + terms
    result = solvers.solve(problem, {"tolerance": 1e-9})
    assert result.status == "solved"
    assert not result.y.any()


def test_a_y_that_nothing_depends_on_needs_no_curvature():
    f = [{"type": "quadratic", "matrix": [[-1.0]]}, problems.power(4.0)]
    result = solvers.solve({"x": {"dim": 1, "start": 0.2}, "y": {"dim": 1}, "f": f})
    assert result.status == "solved"
    assert result.x == pytest.approx([1.0], abs=1e-6)


def test_a_tolerance_below_rounding_stalls_at_a_good_point():
    result = solvers.solve(problems.sigmoid_power(np.random.default_rng(0), 4.0), {"tolerance": 1e-17})
    assert result.status == "stalled"
    assert result.certificate.error < 1e-11
    assert result.iterations < 500


@pytest.mark.parametrize(
    "h", [ridge(1.0), problems.power(3.0), {"type": "quadratic", "matrix": [[1.0, 0.9], [0.9, 1]]}]
)
def test_a_maximum_that_falls_without_bound_is_reported(h):
    f = [{"type": "quadratic", "matrix": [[-1.0, 0.0], [0.0, 1.0]]}, linear(0.1)]
    players = {"x": {"dim": 2, "start": -50.0}, "y": {"dim": 2}}
    result = solvers.solve({**players, "f": f, "h": [h], "coupling": [bilinear([[0.9, 0]] * 2)]})
    if h["type"] == "squared_norm":  # y wins back 1.62 x₀²/2, which is more than f loses
        assert result.status == "solved"
    else:
        assert result.status == "no_saddle_point"
        assert "unbounded" in result.message
        assert "x[0] = -1" in result.message


def test_a_convex_problem_keeps_its_global_certificate():
    problem = families.quadratic_saddle(np.random.default_rng(0), 5, 4)
    result = solvers.solve(problem, {"method": "adaptive_uaf"})
    case = {"request": {"problem": problem}, "expect": {"certificate": ["duality_gap"]}}
    assert judge.faults(case, result.model_dump(mode="json")) == []


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"h": []}, {}, "uniformly concave.*y\\[0\\].*Add a squared_norm"),
        ({"h": [{**ridge(1.0), "slice": [0, 4]}]}, {}, "y\\[4\\]"),
        (
            {"coupling": [{"type": "weighted_loss", "loss": "hinge", "matrix": np.ones((5, 6)), "target": 1.0}]},
            {},
            "hinge loss.*logistic",
        ),
        ({}, {"method": "mirror_prox"}, "convex in x.*apply: adaptive_uaf"),
    ],
)
def test_refusals_give_the_reason_and_a_way_out(change, options, words):
    with pytest.raises(solvers.ProblemError, match=words):
        solvers.solve(problems.problem(0, y="simplex") | change, options)
