"""A bound is proved wherever a repair gives one, and the multipliers that prove it are in the result."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from saddled.solvers import solve
from saddled.solvers.bounds import repairs
from saddled.solvers.numerics.cost import FREE
from tests.referee.families import linear, ridge
from tests.solvers.judging import checked
from tests.solvers.scaling import program

GAP = {"certificate": ["duality_gap"]}
KUHN = json.loads((Path(__file__).parents[1] / "cases/catalogue/kuhn_poker.json").read_text())["request"]["problem"]


def minimise(dim, *f, domain=None):
    return {"x": {"dim": dim, "domain": domain or {"type": "free"}}, "y": {"dim": 1}, "f": list(f), "coupling": []}


def best_response(domain, slope):
    return linprog(slope, A_eq=domain["eq_matrix"], b_eq=domain["eq_vector"]).fun


@pytest.mark.parametrize(
    "options", [{}, {"method": "primal_dual", "tolerance": 1e-2}, {"max_oracle_calls": 1}], ids=str
)
def test_a_game_tree_gets_playable_strategies_and_their_exploitability(options):
    result, matrix = solve(KUHN, options), np.array(KUHN["coupling"][0]["matrix"])
    matrix = matrix.T if KUHN["coupling"][0].get("rows") == "x" else matrix
    x, y = KUHN["x"]["domain"], KUHN["y"]["domain"]
    for domain, plan in ((x, result.x), (y, result.y)):
        assert domain["eq_matrix"] @ plan == pytest.approx(domain["eq_vector"], abs=1e-15)
    bounds = best_response(x, matrix.T @ result.y), -best_response(y, -matrix @ result.x)
    lower, upper = result.certificate.lower, result.certificate.upper
    assert lower - 1e-12 <= min(bounds) <= max(bounds) <= upper + 1e-12
    assert upper - lower == pytest.approx(bounds[1] - bounds[0], rel=1e-5, abs=1e-10)


@pytest.mark.parametrize("method", ["auto", "primal_dual", "interior_point"])
@pytest.mark.parametrize("entropy", [0.0, 0.05])
def test_a_transport_plan_meets_its_marginals(entropy, method):
    rng = np.random.default_rng(0)
    sums = np.vstack([np.kron(np.eye(6), np.ones(6)), np.kron(np.ones(6), np.eye(6))])
    marginals = rng.dirichlet(np.ones(6), size=2).ravel()
    domain = {"type": "polyhedron", "eq_matrix": sums, "eq_vector": marginals, "lower": 0}
    terms = linear(rng.random(36)), *[{"type": "entropy", "weight": entropy}] * bool(entropy)
    assert sums @ checked(minimise(36, *terms, domain=domain), GAP, method=method).x == pytest.approx(
        marginals, abs=1e-15
    )


PENALTIES = {
    "lasso": [{"type": "norm", "order": "l1", "weight": 0.2}],
    "with an intercept": [{"type": "norm", "order": "l1", "weight": 0.2, "slice": [1, 40]}],
    "by groups": [{"type": "norm", "order": "l2", "weight": 0.4, "slice": [i, i + 10]} for i in range(0, 40, 10)],
    "linf": [{"type": "norm", "order": "linf", "weight": 2.0}],
}


@pytest.mark.parametrize("method", ["auto", "primal_dual"])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_wide_fit_under_a_norm(penalty, method):
    rng = np.random.default_rng(0)
    fit = {"type": "loss", "loss": "squared", "matrix": rng.normal(size=(15, 40)), "target": 2 * rng.normal(size=15)}
    checked(minimise(40, fit, *PENALTIES[penalty]), GAP, method=method)


@pytest.mark.parametrize("method", ["highs", "piqp", "primal_dual", "interior_point"])
@pytest.mark.parametrize("quadratic", [False, True])
def test_a_program(quadratic, method):
    problem, value = program(4, quadratic=quadratic and method != "highs")
    certificate = solve(problem, {"method": method}).certificate
    assert certificate.kind == "duality_gap"
    assert certificate.lower - 1e-13 <= value <= certificate.upper + 1e-13


def test_multipliers_follow_the_rows_of_the_request():
    """A row that is a bound, one that is slack, one that says nothing, and a maximiser's equation."""
    rows = {"ub_matrix": [[-2, 0, 0], [1, 1, 1], [0, 0, 0], [0, -1, -1]], "ub_vector": [-2, 100, 5, -4]}
    blocks = [{"dim": 1}, {"dim": 2, "domain": {"type": "polyhedron", "eq_matrix": [[1, 1]], "eq_vector": [6]}}]
    x, y = (
        {"dim": 3, "domain": {"type": "polyhedron", **rows}},
        {"dim": 3, "domain": {"type": "product", "blocks": blocks}},
    )
    result = solve({"x": x, "y": y, "f": [ridge(1.0)], "h": [ridge(1.0)]}, {"tolerance": 1e-10})
    assert {item.pointer: list(item.values) for item in result.multipliers} == {
        "/problem/x/domain/ub_matrix": pytest.approx([0.5, 0, 0, 2], abs=1e-4),
        "/problem/y/domain/blocks/1/domain/eq_matrix": pytest.approx([-3], abs=1e-4),
    }


def test_small_residuals_on_badly_conditioned_rows_do_not_pass():
    """The nearest convex sequence to a concave one is a line, but rows that each miss by 1e-5 allow a deep bend."""
    size = 400
    bends = -sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size), format="csr")
    curve = np.sin(np.linspace(0, np.pi, size))
    problem = minimise(size, ridge(1.0, curve), domain={"type": "polyhedron", "ub_matrix": bends, "ub_vector": 0})
    truth = size * curve.var() / 2
    assert solve(problem, {"tolerance": 1e-4}).value == pytest.approx(truth, rel=2e-4)
    hasty = solve(problem, {"tolerance": 1e-4, "method": "primal_dual", "max_oracle_calls": 3000})
    assert hasty.status != "solved" or hasty.value == pytest.approx(truth, rel=2e-4)


@pytest.fixture
def unaffordable(monkeypatch):
    monkeypatch.setattr(repairs, "AFFORDABLE", FREE)


def test_without_a_repair_the_search_for_a_witness_still_proves_the_gap(unaffordable):
    problem, value = program(4, quadratic=True)
    certificate = solve(problem, {"method": "interior_point"}).certificate
    assert certificate.lower - 1e-13 <= value <= certificate.upper + 1e-13


@pytest.mark.parametrize("lifted", [False, True])
def test_a_large_deconvolution_gets_a_duality_gap(lifted):
    size, weight = 3200, 0.05
    blur = sp.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    jumps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")
    rng = np.random.default_rng(0)
    target = blur @ np.repeat(rng.random(size // 8), 8) + 0.01 * rng.normal(size=size)
    problem = minimise(size, {"type": "loss", "loss": "squared", "matrix": blur, "target": target, "weight": size})
    if lifted:
        problem["y"] = {"dim": size - 1, "domain": {"type": "box", "lower": -weight, "upper": weight}}
        problem["coupling"] = [{"type": "bilinear", "matrix": jumps}]
    else:
        problem["f"] = [*problem["f"], {"type": "norm", "order": "l1", "matrix": jumps, "weight": weight}]
    result = solve(problem, {"method": "primal_dual", "tolerance": 1e-4})
    value = np.sum((blur @ result.x - target) ** 2) / 2 + weight * np.abs(jumps @ result.x).sum()
    assert (result.status, result.certificate.checked) == ("solved", "independent")
    assert result.certificate.lower <= value <= result.certificate.upper


def test_a_quadratic_form_on_some_coordinates_of_a_program_pays_for_their_slopes():
    rng = np.random.default_rng(0)
    rows, root = rng.random((12, 40)) * (rng.random((12, 40)) < 0.3), rng.normal(size=(8, 8))
    domain = {"type": "polyhedron", "eq_matrix": rows, "eq_vector": rows @ rng.random(40), "lower": 0}
    bowl = {"type": "quadratic", "matrix": root @ root.T + np.eye(8), "slice": [0, 8], "center": 3.0}
    result = checked(minimise(40, linear(rng.random(40)), bowl, domain=domain), GAP, method="piqp")
    assert result.certificate.checked == "independent" and result.certificate.error < 1e-8
