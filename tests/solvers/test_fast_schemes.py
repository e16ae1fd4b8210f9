"""primal_dual, quasi_newton and interior_point: right answers within ceilings on their counts."""

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import solve
from saddled.solvers.numerics.linalg.operator import Operator
from tests.referee import families
from tests.solvers.judging import checked
from tests.solvers.scaling import program


def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("shift", [0.0, 50.0])
def test_a_game_is_finished_on_its_support_whatever_is_added_to_the_payoffs(shift):
    payoffs = rng().uniform(-1, 1, (400, 330)) + shift
    result = solve(families.game(payoffs), {"method": "primal_dual", "tolerance": 1e-10})
    x, y = np.asarray(result.x), np.asarray(result.y)
    assert (x @ payoffs).max() - (payoffs @ y).min() <= 1e-10 * max(1, shift)
    assert "polish" in result.oracle_calls_by_loop
    assert result.iterations < 400


def test_a_linear_program_is_finished_on_its_support():
    problem, value = program(0, 200, 150, spread=2)
    result = solve(problem, {"method": "primal_dual", "tolerance": 1e-9})
    assert result.value == pytest.approx(value, rel=1e-8)
    assert result.iterations < 1000


def test_single_precision_gives_way_to_double():
    problem = families.sparse_saddle(rng(), 12_000)
    result = solve(problem, {"method": "primal_dual", "tolerance": 1e-12})
    assert result.status == "solved"
    assert any("single precision" in note for note in result.plan.notes)


def test_an_image_is_denoised_in_few_steps():
    problem = families.total_variation(rng(), 128)
    result = solve(problem, {"method": "primal_dual"})
    x, image, differences = np.asarray(result.x), problem["f"][0]["center"], problem["coupling"][0]["matrix"]
    assert result.status == "solved"
    assert result.certificate.upper == pytest.approx((x - image) @ (x - image) / 2 + 0.1 * abs(differences @ x).sum())
    assert result.iterations < 400


def test_strong_convexity_accelerates_primal_dual():
    def steps(mu):
        problem = families.sparse_saddle(rng(), 300)
        problem["f"][0] = families.ridge(mu)
        return solve(problem, {"method": "primal_dual"}).iterations

    assert steps(1e-3) <= 20 * steps(1e-1)


@pytest.mark.parametrize("extra", [[], [{"type": "norm", "order": "l1", "weight": 0.02}]], ids=["smooth", "l1"])
@pytest.mark.parametrize("domain", [{"type": "free"}, {"type": "box", "lower": -0.2, "upper": 0.3}], ids=str)
def test_quasi_newton_needs_tens_of_gradients(domain, extra):
    problem = families.robust_fit(*families.classes(rng(), 200, 20))
    problem["x"]["domain"], problem["f"] = domain, problem["f"] + extra
    assert checked(problem, method="quasi_newton").oracle_calls["grad_x_G"] < 80


def test_quasi_newton_descends_in_y_when_x_has_the_closed_form():
    result = checked(families.finite_sum(rng(), 300, 10), method="quasi_newton")
    assert any("descends in y" in note for note in result.plan.notes)


def test_interior_point_counts_its_hessians():
    result = checked(families.ellipsoid_projection(rng(), 20), method="interior_point")
    assert result.oracle_calls["hess_x"] == result.iterations < 20


def test_interior_point_keeps_a_long_chain_sparse():
    size = 20_000
    steps = sp.diags([-1.0, 1.0], [0, 1], shape=(size - 1, size), format="csr")
    problem = {
        "x": {"dim": size},
        "y": {"dim": size - 1, "domain": {"type": "box", "lower": -5.0, "upper": 5.0}},
        "f": [families.ridge(1.0, rng().normal(size=size))],
        "coupling": [families.bilinear(steps)],
    }
    result = solve(problem, {"method": "interior_point"})
    assert result.status == "solved"
    assert result.iterations < 30


def many_constraints(kinds, count, dim=12):
    """A linear objective under `count` constraints of three rows each, some on a slice of x."""
    draw, functions = rng(), []
    for i in range(count):
        span = [0, dim] if i % 5 else [i % 3, dim - 2]
        a = draw.normal(size=(3, span[1] - span[0]))
        term = {"matrix": a.T @ a} if (kind := kinds[i % len(kinds)]) == "quadratic" else {"matrix": a, "offset": -0.1}
        term |= {"type": "norm", "order": kind} if kind in ("l1", "l2") else {"type": kind}
        functions.append([term | {"slice": span}, families.linear(0.1 * draw.normal(size=dim), -2.0)])
    return {
        "x": {"dim": dim},
        "y": {"dim": count, "domain": families.NONNEGATIVE},
        "f": [families.linear(draw.normal(size=dim))],
        "coupling": [{"type": "weighted_terms", "functions": functions}],
    }


@pytest.mark.parametrize("kinds", [["l2"], ["max_affine"], ["quadratic", "log_sum_exp", "l2", "l1"]], ids=str)
def test_interior_point_takes_a_lagrangian_with_many_constraints(kinds):
    assert checked(many_constraints(kinds, 80), method="interior_point").iterations < 30


def strategies(depth):
    """In sequence form: after each own move come two observations, each with three moves."""
    rows, dim, leaves = [{0: 1.0}], 1, [0]
    for _ in range(depth):
        parents, leaves = 2 * leaves, range(dim, dim + 6 * len(leaves))
        rows += [{parent: -1.0} | dict.fromkeys(leaves[3 * k : 3 * k + 3], 1.0) for k, parent in enumerate(parents)]
        dim, leaves = leaves.stop, list(leaves)
    matrix = sp.csr_array(np.array([[row.get(j, 0.0) for j in range(dim)] for row in rows]))
    domain = {"type": "polyhedron", "eq_matrix": matrix, "eq_vector": np.eye(len(rows))[0], "lower": 0.0}
    return {"dim": dim, "domain": domain}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("remedy", ["pivoting", "a heavier proximal term"])
def test_interior_point_stays_accurate_on_a_degenerate_game_tree(monkeypatch, remedy, seed):
    if remedy != "pivoting":  # as for a tree that is too large to pivot
        monkeypatch.setattr("saddled.solvers.numerics.linalg.symmetric.LARGEST_PIVOTED", 0)
    player, draw = strategies(3), np.random.default_rng(seed)
    shape = (player["dim"], player["dim"])
    payoffs = sp.csr_array(draw.normal(size=shape) * (draw.random(shape) < 0.015))
    problem = {"x": player, "y": player, "coupling": [families.bilinear(payoffs)]}
    assert checked(problem, method="interior_point", tolerance=1e-9).iterations < 40


def test_interior_point_solves_a_game_of_nearly_low_rank():
    grid = np.linspace(0, 1, 250)
    payoffs = 1 / (1 + 30 * (grid[:, None] - grid) ** 2)
    result = solve(families.game(payoffs), {"method": "interior_point", "tolerance": 1e-10})
    assert (np.asarray(result.x) @ payoffs).max() - (payoffs @ result.y).min() <= 1e-10
    assert result.iterations < 40


def test_quasi_newton_factors_a_hessian_for_correlated_columns():
    a, labels = families.classes(rng(), 400, 30)
    result = checked(
        families.robust_fit(a @ families.spectrum(rng(), 30, 1e-3, 30), labels, mu=1e-6), method="quasi_newton"
    )
    assert 0 < result.oracle_calls["hess_x"] < 5
    assert result.iterations < 80


@pytest.mark.parametrize("ridges", [[], [families.ridge(3.0)]], ids=["game", "strongly convex"])
def test_primal_dual_recovers_from_a_norm_that_was_estimated_too_low(monkeypatch, ridges):
    monkeypatch.setattr(Operator, "norm", property(lambda op: 0.85 * np.linalg.norm(op.matrix, 2)))
    draw = rng()
    problem = families.game(draw.normal(size=(150, 10)) @ draw.normal(size=(10, 150))) | {"f": ridges, "h": ridges}
    assert checked(problem, method="primal_dual", max_oracle_calls=20_000).iterations < 1000
