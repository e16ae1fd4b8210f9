"""The schemes on the caller's own functions. Every solve also checks the counts, and verifies a solved result."""

import numpy as np
import pytest
from scipy.special import expit

from saddled.solvers import ProblemError, solve
from saddled.solvers.portfolio.registry import SCHEMES
from tests.referee.families import NONNEGATIVE, SIMPLEX, bilinear, linear, ridge
from tests.solvers.blackbox.hidden import ORACLE, Functions, Smooth, box

TAKERS = [name for name, scheme in SCHEMES.items() if scheme.takes_oracles and name != "three_loop_vr"]
RNG = np.random.default_rng(0)
PAYOFFS, FEATURES, TARGETS = RNG.normal(size=(3, 4)), RNG.normal(size=(12, 4)), RNG.normal(size=12)
ROWS = {"type": "polyhedron", "lower": 0, "upper": 1, "eq_matrix": [[1, 2, 1, 1]], "eq_vector": [1]}


def agrees(functions, twin, **options):
    """With the same problem, given as data."""
    result, tolerance = functions.solve(**options), options.get("tolerance", 1e-6)
    assert (result.status, result.certificate.kind) == ("solved", "duality_gap"), result.message
    value = solve(functions.problem | twin, {"tolerance": 1e-9}).value
    assert result.certificate.lower - 1e-8 <= value <= result.certificate.upper + 1e-8
    assert result.certificate.gap <= tolerance * max(1, abs(result.value))
    return result


def test_every_scheme_of_the_papers_takes_oracles():
    assert all(scheme.takes_oracles for scheme in SCHEMES.values() if scheme.paper)


@pytest.mark.parametrize(
    ("method", "variant"),
    [(name, "tuned") for name in TAKERS] + [(name, "paper") for name in TAKERS if SCHEMES[name].paper],
)
def test_each_scheme_solves_a_curved_coupling(method, variant):
    tolerance = 1e-2 if variant == "paper" else 1e-6
    assert Smooth(2, 6, 2.0).certified(method=method, variant=variant, tolerance=tolerance).method == method


@pytest.mark.parametrize("method", ["primal_dual", "interior_point", "highs", "clarabel"])
def test_a_scheme_that_needs_matrices_refuses_by_name_before_any_call(method):
    hidden = Smooth(2, 2)
    with pytest.raises(ProblemError, match=f"{method} needs every term as data"):
        hidden.solve(method=method)
    assert not hidden.asked


@pytest.mark.parametrize("domain", [SIMPLEX, {"type": "ball", "radius": 1, "center": [1, 0, 1, 1]}, ROWS, box(1)])
def test_a_bounded_domain_needs_convexity_alone(domain):
    problem = {"x": {"dim": 4, "domain": domain}, "y": {"dim": 3, "domain": SIMPLEX}, "coupling": ORACLE}
    game = Functions(
        problem,
        value_G=lambda x, y: y @ PAYOFFS @ x,
        grad_x_G=lambda x, y: y @ PAYOFFS,
        grad_y_G=lambda x, y: PAYOFFS @ x,
    )
    result = agrees(game, {"coupling": [bilinear(PAYOFFS)]})
    assert set(result.certificate.assumes) - {"last_digits"} == {"convexity"}


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [(name, 1e-8) for name in ("auto", "vaidya", "ellipsoid", "dichotomy")]
    + [(name, 3e-2) for name in ("mirror_prox", "optimistic", "descent_ascent")],
)
def test_subgradients_get_a_duality_gap(method, tolerance):
    problem = {"x": {"dim": 4, "domain": box(2)}, "y": {"dim": 3, "domain": box(1)}, "coupling": [bilinear(PAYOFFS)]}
    fit = Functions(
        problem | {"f": ORACLE},
        value_f=lambda x: np.abs(FEATURES @ x - TARGETS).sum(),
        grad_f=lambda x: np.sign(FEATURES @ x - TARGETS) @ FEATURES,
    )
    twin = {"f": [{"type": "norm", "order": "l1", "matrix": FEATURES, "offset": -TARGETS}]}
    result = agrees(fit, twin, method=method, tolerance=tolerance)
    assert method != "auto" or (result.method in ("vaidya", "dichotomy") and len(fit.asked) < 200)


@pytest.mark.parametrize("method", ["auto", "three_loop", "foam", "mirror_prox", "vaidya"])
def test_a_term_may_be_known_by_its_prox_beside_an_ordinary_one(method):
    centre = ridge(1.0, [2.0, -1.0, 0.1, 3.0])
    problem = {"x": {"dim": 4}, "y": {"dim": 3}, "coupling": [bilinear(PAYOFFS)], "h": [ridge(1.0)]}
    lasso = Functions(
        problem | {"f": [{"type": "oracle", "prox": True}, centre]},
        value_f=lambda x: 0.3 * np.abs(x).sum(),
        prox_f=lambda x, step: np.sign(x) * np.maximum(np.abs(x) - 0.3 * step, 0),
    )
    agrees(lasso, {"f": [{"type": "norm", "order": "l1", "weight": 0.3}, centre]}, method=method)


def test_a_set_may_be_known_by_its_projection():
    problem = {"x": {"dim": 4}, "y": {"dim": 3}, "f": [ridge(1.0, 5.0)], "coupling": [bilinear(PAYOFFS)]}
    disc = Functions(
        problem | {"h": [{"type": "oracle", "prox": True}, ridge(0.1)]},
        value_h=lambda y: 0.0 if y @ y <= 1 + 1e-9 else np.inf,
        prox_h=lambda y, step: y / max(1.0, np.linalg.norm(y)),
    )
    agrees(disc, {"y": {"dim": 3, "domain": {"type": "ball", "radius": 1}}, "h": [ridge(0.1)]})


@pytest.mark.parametrize("variant", ["tuned", "paper"])
def test_a_finite_sum_is_sampled_in_batches(variant):
    def rows(x, indices):
        assert len(indices) <= 2
        return FEATURES[indices] * (FEATURES[indices] @ x - TARGETS[indices])[:, None]

    problem = {"x": {"dim": 4}, "y": {"dim": 3}, "coupling": [bilinear(PAYOFFS / 4)], "h": [ridge(1.0)]}
    fit = Functions(
        problem | {"f": [{"type": "oracle", "components": 12, "batch": 2}, ridge(1.0)]},
        value_f=lambda x: np.mean((FEATURES @ x - TARGETS) ** 2) / 2,
        grad_f=lambda x: (FEATURES @ x - TARGETS) @ FEATURES / 12,
        grad_f_i=rows,
    )
    twin = {"f": [{"type": "loss", "loss": "squared", "matrix": FEATURES, "target": TARGETS}, ridge(1.0)]}
    agrees(fit, twin, method="three_loop_vr", variant=variant, tolerance=1e-5)
    assert fit.calls["grad_f_i"]


@pytest.mark.parametrize("method", ["auto", "vaidya", "three_loop", "optimistic"])
def test_multipliers_need_no_bound(method):
    problem = {"x": {"dim": 4}, "y": {"dim": 3, "domain": NONNEGATIVE}, "f": [ridge(1.0, 1.0)], "h": [linear(-0.5)]}
    lagrangian = Functions(
        problem | {"coupling": ORACLE},
        value_G=lambda x, y: y @ PAYOFFS @ x,
        grad_x_G=lambda x, y: y @ PAYOFFS,
        grad_y_G=lambda x, y: PAYOFFS @ x,
    )
    agrees(lagrangian, {"coupling": [bilinear(PAYOFFS)]}, method=method)


@pytest.mark.parametrize("variant", ["tuned", "paper"])
@pytest.mark.parametrize("declared", [True, False])
def test_a_nonconvex_x_gets_stationarity_on_a_coupling_that_is_curved_in_y(variant, declared):
    f = [{"type": "oracle", "convex": not declared}]
    wells = Functions(
        {"x": {"dim": 3, "start": [0.3, 0.2, 0.1]}, "y": {"dim": 3}, "f": f, "coupling": ORACLE, "h": [ridge(1.0)]},
        value_f=lambda x: ((x * x - 1) ** 2).sum(),
        grad_f=lambda x: 4 * x * (x * x - 1),
        value_G=lambda x, y: y @ x - np.logaddexp(0, y).sum(),
        grad_x_G=lambda x, y: y,
        grad_y_G=lambda x, y: x - expit(y),
    )
    result = wells.solve(variant=variant, tolerance=1e-5)
    x, y = result.x, result.y
    assert (result.status, result.certificate.kind, bool(result.warnings)) == ("solved", "stationarity", not declared)
    assert np.abs([4 * x * (x * x - 1) + y, x - expit(y) - y]).max() < 1e-4
    assert "convexity" not in result.certificate.assumes


def test_auto_spares_the_oracle_that_is_dear():
    def calls(names, **options):
        hidden = Smooth(30, 20, steep=8)
        hidden.certified(**options)
        return sum(hidden.calls[name] for name in names)

    G = ("grad_x_G", "grad_y_G")
    assert 10 * calls(G, prices=dict.fromkeys(G, 1000)) <= calls(G, method="mirror_prox")
    assert calls(["grad_f"], prices={"grad_f": 1000}) < calls(["grad_f"], prices=dict.fromkeys(G, 1000))


@pytest.mark.parametrize(
    ("n", "m", "rivals"), [(1, 20, ["dichotomy", "three_loop"]), (12, 12, ["three_loop", "optimistic"])]
)
def test_auto_is_near_the_fewest_calls_with_no_constant_declared(n, m, rivals):
    hidden = Smooth(n, m, 2.0, {})
    auto, *others = (sum(hidden.certified(method=name).oracle_calls.values()) for name in ("auto", *rivals))
    assert auto <= 2 * min(others)


def test_the_bounds_are_those_of_the_scheme_that_ran():
    for method in ("three_loop", "vaidya", "dichotomy"):
        hidden = Smooth(2, 6, 2.0, {"mu_x": 0.5, "mu_y": 0.5, "L_f": 9, "L_h": 2, "L_G": 2})
        bounds = {bound.oracle: bound.calls for bound in hidden.certified(method=method).plan.bounds}
        assert 1 / 30 < bounds["grad_x_G"] / hidden.calls["grad_x_G"] < 30
