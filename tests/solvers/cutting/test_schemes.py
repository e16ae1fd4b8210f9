"""The cutting schemes on each kind of small domain, judged by a conic solver."""

import numpy as np
import pytest

from saddled import solvers
from tests.referee import families
from tests.referee.families import NONNEGATIVE, SIMPLEX, bilinear, linear, ridge
from tests.solvers.cutting.problems import BOX, OUTER, lagrangian, notes, quadratic, refereed, solved

TRIANGLE = {"type": "simplex", "at_most": True, "total": 0.7}
PRODUCT = {"type": "product", "blocks": [{"dim": 2, "domain": SIMPLEX}, {"dim": 2, "domain": NONNEGATIVE}]}
BOXES = {
    "segment": (1, BOX),
    "box": (4, BOX),
    "box with a fixed coordinate": (3, {"type": "box", "lower": [0, 0.2, None], "upper": [1, 0.2, 0.1]}),
    "point": (2, {"type": "box", "lower": 0.5, "upper": 0.5}),
    "free": (3, {"type": "free"}),
    "triangle": (2, TRIANGLE),
    "simplex of three": (3, SIMPLEX),
    "product": (4, PRODUCT),
}
OTHERS = {
    "ball": (4, {"type": "ball", "radius": 0.4, "center": 0.1}),
    "l1 ball": (4, {"type": "l1_ball", "radius": 0.4}),
    "capped simplex": (5, {"type": "simplex", "lower": 0.05, "upper": 0.4}),
}


@pytest.mark.parametrize("method", OUTER)
@pytest.mark.parametrize("shape", BOXES)
def test_boxes_and_triangles(shape, method):
    refereed(quadratic(*BOXES[shape]), method)


@pytest.mark.parametrize("shape", OTHERS)
def test_other_domains_are_for_vaidya_and_the_ellipsoid(shape):
    problem = quadratic(*OTHERS[shape])
    refereed(problem, "vaidya")
    refereed(problem, "ellipsoid")
    with pytest.raises(solvers.ProblemError, match="a box, an orthant or a triangle"):
        solved(problem, "dichotomy")


@pytest.mark.parametrize("seed", range(8))
def test_a_minimum_on_the_hypotenuse(seed):
    """The paper's sign rule drops the wrong half in most of these."""
    problem = quadratic(2, TRIANGLE, seed=seed)
    problem["f"].append(linear([-2.0, -2.0]))
    result = solved(problem, "dichotomy", 1e-10)
    assert sum(result.x) == pytest.approx(0.7, abs=1e-8)


@pytest.mark.parametrize("method", OUTER)
def test_the_large_side_of_a_game_is_recovered_as_a_mixture(method):
    """Every single reply is a pure strategy, whose gap is about 1."""
    result = refereed(families.game(np.random.default_rng(1).uniform(-1, 1, (3, 150))), method, 1e-9)
    assert np.count_nonzero(result.y) > 1


@pytest.mark.parametrize("method", OUTER)
def test_the_recovered_point_meets_the_constraints(method):
    """The paper's stopping rule (3.4) accepts points that do not."""
    problem = lagrangian(4)
    result = solved(problem, method, 1e-9)
    assert (problem["coupling"][0]["matrix"] @ result.x - problem["h"][0]["coefficients"]).max() < 1e-7


@pytest.mark.parametrize("method", OUTER)
@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_a_curved_or_kinked_outer_function_without_strong_convexity(loss, method):
    problem = families.robust_fit(*families.classes(np.random.default_rng(2), 110, 3), loss=loss)
    problem["x"]["domain"], problem["f"] = BOX, [{"type": "norm", "order": "linf", "weight": 0.01}]
    refereed(problem, method)


@pytest.mark.parametrize("method", OUTER)
def test_multipliers_of_very_different_sizes(method):
    problem, scales = lagrangian(3), np.array([1e-4, 1.0, 1e4])
    value = solved(problem, method, 1e-8).value
    problem["coupling"][0]["matrix"] *= scales[:, None]
    problem["h"][0]["coefficients"] *= scales
    assert solved(problem, method, 1e-8).value == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("method", OUTER)
def test_a_repeated_equation_leaves_a_line_of_multipliers(method):
    problem = lagrangian(3)
    problem["y"]["domain"] = {"type": "free"}
    for data in (problem["coupling"][0]["matrix"], problem["h"][0]["coefficients"]):
        data[2] = data[0]
    assert np.abs(solved(problem, method, 1e-8).y).max() < 10


def test_the_plan_says_how_an_unbounded_domain_was_boxed():
    projection = families.ellipsoid_projection(np.random.default_rng(0), 20, 1)
    projection["coupling"][0]["functions"][0][1] = linear(0.0, -10.0)
    assert "a Slater point" in notes(solved(projection, "vaidya"))
    assert "strong convexity" in notes(solved(quadratic(2, {"type": "free"}), "vaidya"))
    equations = {**lagrangian(2), "y": {"dim": 2}}
    assert "a guess" in notes(solved(equations, "vaidya"))


@pytest.mark.parametrize("method", OUTER)
def test_constraints_that_contradict_each_other(method):
    row = np.random.default_rng(0).normal(size=120)
    problem = {
        "x": {"dim": 120},
        "y": {"dim": 2, "domain": NONNEGATIVE},
        "f": [ridge(1.0)],
        "coupling": [bilinear(np.array([row, -row]))],
        "h": [linear([-1.0, -3.0])],
    }
    assert solvers.solve(problem, {"method": method}).status == "no_saddle_point"


@pytest.mark.parametrize("method", OUTER)
def test_a_tolerance_beyond_rounding_ends_as_a_stall_near_rounding(method):
    result = solvers.solve(quadratic(3), {"method": method, "tolerance": 1e-17, "time_limit": 60})
    assert result.status == "stalled"
    assert result.certificate.error < 1e-11


@pytest.mark.parametrize(("n", "domain"), [(1, BOX), (3, {"type": "ball", "radius": 0.3}), (3, SIMPLEX)])
def test_fgm_vaidya_has_the_small_variable_inside(n, domain):
    result = refereed(quadratic(n, domain, condition=5), "fgm_vaidya")
    loops = result.oracle_calls_by_loop
    assert "grad_y_G" not in loops["cuts"]
    assert 0 < loops["accelerated"]["grad_y_G"] < loops["cuts"]["grad_x_G"]


@pytest.mark.parametrize(
    ("problem", "method", "reason"),
    [
        (quadratic(101, m=101), "vaidya", "at most 100 coordinates"),
        (quadratic(6), "dichotomy", "at most 5 coordinates"),
        ({**lagrangian(2), "f": []}, "ellipsoid", "needs a best x for every y"),
        (quadratic(2, {"type": "polyhedron", "ub_matrix": [[1, 2]], "ub_vector": [1]}), "vaidya", "not polyhedra"),
        (lagrangian(2), "fgm_vaidya", "strongly concave"),
    ],
)
def test_refusals_name_the_missing_assumption(problem, method, reason):
    with pytest.raises(solvers.ProblemError, match=reason):
        solved(problem, method)
