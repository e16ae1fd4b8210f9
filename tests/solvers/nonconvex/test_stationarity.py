"""The stationarity certificate bounds the truth at any point, and convexity is read from the data."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from saddled import solvers
from saddled.solvers.bounds.stationarity import StationarityJudge
from saddled.solvers.bounds.verdict import Witnesses
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.build import build
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.reformulate.lift import lift
from saddled.solvers.numerics.work import WorkCounter
from tests.referee import judge, model
from tests.referee.families import bilinear, linear, ridge
from tests.solvers.nonconvex import problems


def built(problem):
    return build(solvers.Problem.model_validate(problem), {})


def verdict(saddle, x, y, duals=None):
    certify = StationarityJudge(
        lift(saddle), Oracles.of(saddle, ProblemConstants(saddle), WorkCounter()), 1.0, 1e-6
    ).judge
    with np.errstate(all="ignore"):
        return certify(np.array(x, float), np.array(y, float), Witnesses(duals or {}))


def true_mapping(problem, x, best):
    """For f = [quadratic, linear, quartic, kinks...] and one bilinear coupling."""
    quadratic, slope, quartic, *supports = problem["f"]
    gradient = quadratic["matrix"] @ x + slope["coefficients"] + quartic["weight"] * (x @ x) * x
    gradient += problem["coupling"][0]["matrix"].T @ best
    z = cp.Variable(x.size)
    objective = model.terms(supports, z) + cp.sum_squares(z - x + gradient) / 2
    judge.optimum(cp.Minimize(objective), model.domain(problem["x"]["domain"], z))
    return np.linalg.norm(z.value - x)


@pytest.mark.parametrize("seed", range(16))
def test_the_bounds_hold_around_a_solution_whatever_the_witnesses(seed):
    rng = np.random.default_rng(seed)
    domains = [name for name in problems.DOMAINS if name != "polyhedron"]
    parts = {"h": list(problems.CONCAVE)[seed % 8], "x": rng.choice(domains), "y": rng.choice(domains)}
    if seed >= 8:
        parts |= {"rough_x": rng.choice(list(problems.ROUGH)), "rough_y": rng.choice(list(problems.ROUGH))}
    problem = problems.problem(seed, "indefinite", n=3, m=3, **parts)
    saddle, near = built(problem), solvers.solve(problem, {"tolerance": 1e-2})
    for size in (0.01, 1.0):
        duals = {support: size * rng.normal(size=support.op.rows) for support in saddle.x.supports + saddle.y.supports}
        found = verdict(saddle, near.x + 0.01 * rng.normal(size=3), near.y + size * rng.normal(size=3), duals)
        highest, best = judge.best_y(problem, found.x, found.y)
        assert found.measures.get("gap", np.inf) >= highest - found.value - 1e-6
        assert found.error >= true_mapping(problem, found.x, best) - 2e-4


@pytest.mark.parametrize("degree", [2.0, 3.0, 4.0, 10.0])
@pytest.mark.parametrize("in_prox", [True, False])
@pytest.mark.parametrize("x", [1e-12, 1e-3, 1.0])
def test_a_y_that_only_makes_x_look_stationary_does_not_pass(degree, in_prox, x):
    """S = −x²/2 + c·x + xy − |y|^q/q has y* = x^(1/(q−1)), and c cancels the slope at a wrong y instead."""
    best = x ** (1 / (degree - 1))
    for y in (0.0, 0.9 * best, -best):
        f, h = [{"type": "quadratic", "matrix": [[-1.0]]}, linear(x - y)], problems.power(degree)
        coupling = [bilinear([[1.0]]), *([] if in_prox else [{"type": "y_term", "term": h}])]
        problem = {"x": {"dim": 1}, "y": {"dim": 1}, "f": f, "h": [h] * in_prox, "coupling": coupling}
        measures = verdict(built(problem), [x], [y]).measures
        assert measures["gradient_mapping"] >= best - y
        assert measures["gap"] >= (x * best - best**degree / degree) - (x * y - abs(y) ** degree / degree)


def test_a_point_outside_a_polyhedron_does_not_pass():
    domain = {"type": "polyhedron", "ub_matrix": [[1.0, 1.0]], "ub_vector": [-1e-9]}
    f = [{"type": "quadratic", "matrix": [[1.0, 0.0], [0.0, -1.0]]}]
    found = verdict(built({"x": {"dim": 2, "domain": domain}, "y": {"dim": 1}, "f": f}), [0, 0], [0])
    assert found.error > 1e-6
    assert found.measures == {"infeasibility": 1.0}  # of the row's own terms


def is_convex(*f):
    size = f[0]["matrix"].shape[1]
    return built({"x": {"dim": size}, "y": {"dim": 1}, "f": list(f)}).convex


@pytest.mark.parametrize("size", [3, 40, 300])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("spread", [1.0, 1e6])
def test_a_singular_matrix_is_convex_up_to_rounding_and_no_further(size, unit, spread):
    factor = np.random.default_rng(size).normal(size=(size // 3, size)) * np.geomspace(1, spread, size)
    gram = unit * factor.T @ factor
    assert is_convex({"type": "quadratic", "matrix": gram})
    assert not is_convex({"type": "quadratic", "matrix": gram - 1e-9 * np.diag(gram.diagonal().max() * np.ones(size))})
    assert not is_convex({"type": "quadratic", "matrix": gram - 1e-6 * np.diag(gram.diagonal())})


def test_a_small_negative_entry_beside_a_huge_one_is_not_rounding():
    assert not is_convex({"type": "quadratic", "matrix": np.diag([1e16, -1.0])})
    assert not is_convex({"type": "quadratic", "matrix": np.array([[1e16, 0, 0], [0, 1.0, 2.0], [0, 2.0, 1.0]])})


def test_a_large_sparse_laplacian_is_convex():
    step = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(1998, 2000))
    assert is_convex({"type": "quadratic", "matrix": step.T @ step})
    assert not is_convex({"type": "quadratic", "matrix": step.T @ step - 1e-6 * sp.eye_array(2000)})


def test_quadratic_terms_are_judged_as_a_sum():
    saddle_shaped = {"type": "quadratic", "matrix": np.array([[0.0, 1.0], [1.0, 0.0]])}
    assert is_convex(saddle_shaped, ridge(1.0))
    assert not is_convex(saddle_shaped, ridge(0.999))
    assert is_convex(saddle_shaped, {"type": "loss", "loss": "squared", "matrix": [[1.0, -1.0]], "target": 3.0})
    concave = {"type": "quadratic", "matrix": -np.eye(2), "weight": 0.1 + 0.2}
    assert is_convex(concave, ridge(0.3))
