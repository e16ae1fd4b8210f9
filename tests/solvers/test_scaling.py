"""Mixed units, tiny and huge objectives, and large nonsmooth problems are ordinary input."""

import cvxpy as cp
import numpy as np
import pytest

from saddled.solvers import Problem, solve
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.build import build
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.reformulate.conjugate import conjugate
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.schemes.interior.path import Path
from saddled.solvers.spec.parse import parse
from tests.referee import families, judge, model
from tests.solvers.judging import checked
from tests.solvers.scaling import program

KINDS = [
    {"spread": 5},
    {"objective": 1e9},
    {"objective": 1e-12},
    {"spread": 3, "objective": 1e9, "quadratic": True},
    {"spread": 4, "quadratic": True, "density": 0.2},
    {"n": 300, "m": 200, "spread": 2, "density": 0.02},
    {"n": 6, "m": 4, "spread": 4},
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_program_has_its_planted_value_in_any_units(kind, seed):
    problem, value = program(seed, **kind)
    result = solve(problem)
    assert result.status == "solved"
    assert result.value == pytest.approx(value, rel=1e-5, abs=0)


@pytest.mark.parametrize("factor", [1e-30, 1e-9, 1e9, 1e30])
@pytest.mark.parametrize("size", [2, 12, 150])
def test_a_game_has_the_same_strategies_in_any_currency(size, factor):
    payoffs = np.random.default_rng(size).uniform(size=(size, size))
    result = solve(families.game(factor * payoffs))
    assert result.status == "solved"
    assert (np.asarray(result.x) @ payoffs).max() - (payoffs @ np.asarray(result.y)).min() <= 1e-6


def test_features_in_mixed_units_need_no_more_steps():
    rng = np.random.default_rng(0)
    a, target = families.classes(rng, 600, 120)
    result = solve(families.robust_fit(a * 10 ** rng.uniform(0, 4, 120), target), {"method": "quasi_newton"})
    assert result.status == "solved"
    assert result.iterations < 300


def worst_fifth_hinge(samples, features):
    a, target = families.classes(np.random.default_rng(0), samples, features)
    return {
        "x": {"dim": features},
        "y": {"dim": samples, "domain": {"type": "simplex", "upper": 5 / samples}},
        "f": [families.ridge(1e-2)],
        "coupling": [{"type": "weighted_loss", "loss": "hinge", "matrix": a, "target": target}],
    }


def test_the_worst_fifth_hinge_agrees_with_the_referee():
    checked(worst_fifth_hinge(300, 110))


def test_the_worst_fifth_hinge_at_5000_by_200():
    problem = worst_fifth_hinge(5000, 200)
    result, loss = solve(problem), problem["coupling"][0]
    x = np.asarray(result.x)
    worst = np.sort(np.maximum(0, 1 - loss["target"] * (loss["matrix"] @ x)))[-1000:].mean() + 1e-2 * (x @ x) / 2
    assert (result.status, result.certificate.kind, len(result.y)) == ("solved", "duality_gap", 5000)
    assert result.certificate.upper == pytest.approx(worst, abs=1e-9)


def sharp_terms():
    rng = np.random.default_rng(0)
    a, labels = families.classes(rng, 200, 10)
    return {
        "huber": {"type": "loss", "loss": "huber", "matrix": a, "target": 1e6 * rng.normal(size=200), "delta": 0.01},
        "log_sum_exp": {"type": "log_sum_exp", "matrix": 1e3 * a, "offset": 1e4 * rng.normal(size=200)},
        "logistic": {"type": "loss", "loss": "logistic", "matrix": a * np.geomspace(1e-5, 1e5, 10), "target": labels},
    }


@pytest.mark.parametrize("name", sharp_terms())
def test_a_smooth_term_on_data_so_large_that_it_is_nearly_a_kink(name):
    term, z = sharp_terms()[name], cp.Variable(10)
    result = solve({"x": {"dim": 10}, "y": {"dim": 1}, "f": [term]})
    plain = term | {"matrix": term["matrix"] / np.linalg.norm(term["matrix"], axis=0)}  # the same minimum
    if name == "huber":  # within delta²/2 of this, which the conic solver can take
        plain |= {"loss": "absolute", "weight": term["delta"]}
    assert result.status == "solved"
    assert result.value == pytest.approx(judge.optimum(cp.Minimize(model.term(plain, z)), []), rel=1e-5)


def test_a_curved_constraint_in_tiny_units_gets_its_huge_multiplier():
    ball = [families.ridge(2e-9), families.linear(0.0, -1e-9)]
    problem = {"x": {"dim": 3}, "y": {"dim": 1, "domain": families.NONNEGATIVE}, "f": [families.linear(1.0)]}
    result = solve(problem | {"coupling": [{"type": "weighted_terms", "functions": [ball]}]})
    assert result.status == "solved"
    assert [result.value, *result.y] == pytest.approx([-(3**0.5), 3**0.5 / 2e-9], rel=1e-3)


@pytest.mark.parametrize("seed", [0, 3, 5, 6, 8, 9])
def test_conjugates_leave_the_saddle_point_where_it_is(seed):
    rng = np.random.default_rng(seed)
    a, labels = families.classes(rng, 12, 3)
    rounded = [{"type": "loss", "loss": loss, "matrix": a, "target": labels} for loss in ("huber", "logistic")]
    rounded.append({"type": "log_sum_exp", "matrix": a, "offset": labels, "weight": 0.3})
    problem = families.quadratic_saddle(rng, 3, 3)
    problem["fh"[seed % 2]].append(rounded[seed // 4])
    with np.errstate(all="ignore"):
        wide = conjugate(build(parse(Problem, problem), {}))
        path = Path(Oracles.of(wide, ProblemConstants(wide), WorkCounter()), wide.x.start, wide.y.start)
        while path.merit(path.point, path.sizes) > 1e-9:
            list(path.advance())
    expected = solve(problem, {"tolerance": 1e-12})
    assert [*path.point.x[:3], *path.point.y[:3]] == pytest.approx([*expected.x, *expected.y], abs=1e-4)
