"""Fits and programs without a ridge get a duality gap from the schemes that need no factorisation."""

import cvxpy as cp
import numpy as np
import pytest

from saddled.solvers import solve
from tests.model.stating import conic, model

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(30, 48)), RANDOM.normal(size=(30, 3))
INTERIOR = "interior_point"
DATA = {"A": A, "B": B, "b": B[:, 0]}


def agrees(stated, objective, **options):
    result, truth = solve(stated, options), cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    assert (result.status, result.certificate.kind) == ("solved", "duality_gap")
    assert result.value == pytest.approx(truth, rel=3e-6)
    return result


@pytest.mark.parametrize("method", ["auto", "three_loop", "augmented_lagrangian"])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("l1", [0, 1])
def test_groups_of_a_fit_have_a_prox_in_any_layout(l1, axis, method):
    shape, x = [(4, 12), (12, 4)][axis], cp.Variable(48)
    text = f"sum_squares(A @ x - b) + {l1} * norm1(x) + 6 * sum(norm(reshape(x, {shape}), 2, axis={axis}))"
    groups = cp.sum(cp.norm(cp.reshape(x, shape, order="F"), 2, axis=axis))
    truth = cp.sum_squares(A @ x - B[:, 0]) + l1 * cp.norm1(x) + 6 * groups
    result = agrees(model(text, [], "x:48", **DATA), truth, method=method)
    assert not any("Lifted" in note for note in result.plan.notes)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("size", [2, 8])
def test_the_interior_path_takes_many_cones_in_any_layout(size, axis):
    shape, x = (size, -1)[:: 1 - 2 * axis], cp.Variable(48)
    lengths = f"norm(reshape(x, {shape}), 2, axis={axis})"
    truth = cp.norm(cp.reshape(x, shape, order="F"), 2, axis=axis)
    fit = cp.sum_squares(A @ x - B[:, 0])
    agrees(model(f"sum_squares(A @ x - b) + sum({lengths})", [], "x:48", **DATA), fit + cp.sum(truth), method=INTERIOR)
    stated = model(f"sum_squares(A @ x - b) + sum_squares(pos({lengths} - 0.1))", [], "x:48", **DATA)
    agrees(stated, fit + cp.sum_squares(cp.pos(truth - 0.1)), method=INTERIOR)


@pytest.mark.parametrize("sign", [1, -1], ids=["minimised", "maximised"])
def test_dense_rows_beside_slacks_are_solved(sign):
    rng, x = np.random.default_rng(1), cp.Variable(30)
    C, d = rng.normal(size=(500, 30)), rng.normal(size=500)
    stated = model(f"{sign} * sum(s)", ["-s <= C @ x - d <= s"], *["x:30 s:500", ""][::sign], C=C, d=d)
    result, truth = solve(stated, {"method": INTERIOR}), cp.Problem(cp.Minimize(cp.norm1(C @ x - d))).solve("CLARABEL")
    assert result.status == "solved" and result.value == pytest.approx(sign * truth, rel=3e-6)


@pytest.mark.parametrize("weight", [1, 300], ids=["smooth at the solution", "at its tip"])
def test_a_norm_of_any_order_may_start_at_its_tip(weight):
    x = cp.Variable(48)
    stated = model(f"sum_squares(A @ x - b) + {weight} * norm(x, 3)", [], "x:48", **DATA)
    agrees(stated, cp.sum_squares(A @ x - B[:, 0]) + weight * cp.norm(x, 3))


SEMIDEFINITE = {
    "equations": ("-sum(S * X)", ["diag(X) == 1"], "X:6:6:PSD"),
    "an equation beside its mirror image": ("sum(S * X)", ["X[:3, :3] == S[:3, :3]"], "X:6:6:PSD"),
    "more rows than entries": ("sum(abs(A[:, :36] @ vec(X) - b)) + norm1(X)", ["trace(X) <= 2"], "X:6:6:PSD"),
    "a square": ("sum_squares(X + 1 - S)", ["diag(X) == 1"], "X:6:6:PSD"),
    "a fit": ("sum_squares(A[:9, :36] @ vec(X) - b[:9]) + trace(X)", [], "X:6:6:PSD"),
    "an eigenvalue": ("lambda_max(S + diag(x))", ["sum(x) == 0"], "x:6"),
    "two inequalities": ("sum(x) + sum_squares(x)", ["diag(x) >> S", "diag(x[::-1]) >> S"], "x:6"),
    "a determinant": ("sum(S * X) - log_det(X)", ["X << S"], "X:6:6:PSD"),
}


@pytest.mark.parametrize("name", SEMIDEFINITE)
def test_the_interior_path_takes_semidefinite_cones(name):
    stated = model(*SEMIDEFINITE[name], S=np.cov(A[:6]), **DATA)
    result = solve(stated, {"method": INTERIOR})
    assert (result.status, result.certificate.kind) == ("solved", "duality_gap") and result.iterations < 30
    assert result.value == pytest.approx(conic(stated).value, rel=3e-6, abs=3e-6)


@pytest.mark.parametrize("method", ["augmented_lagrangian", INTERIOR])
def test_a_semidefinite_variable_under_further_cones_comes_back_symmetric(method):
    flows, P = RANDOM.normal(size=(2, 6, 6)) / 4 - np.eye(6), cp.Variable((6, 6), PSD=True)
    rows = [f"{name}.T @ P + P @ {name} << -I" for name in "FG"]
    stated = model("trace(P)", rows, "P:6:6:PSD", F=flows[0], G=flows[1], I=np.eye(6))
    truth = cp.Problem(cp.Minimize(cp.trace(P)), [F.T @ P + P @ F << -np.eye(6) for F in flows]).solve("CLARABEL")
    result = solve(stated, {"method": method})
    assert result.status == "solved" and result.value == pytest.approx(truth, rel=3e-6)


def test_an_image_with_most_pixels_missing_gets_a_gap():
    options = {"method": "clarabel", "tolerance": 1e-4}
    image, known = 1.0 * (np.add.outer(*[np.arange(56)] * 2) > 50), 1.0 * (RANDOM.random((56, 56)) < 0.3)
    result = solve(model("tv(U)", ["M * U == M * B"], "U:56:56", M=known, B=image), options)
    assert (result.status, result.certificate.kind) == ("solved", "duality_gap")
    assert result.certificate.lower <= cp.tv(image).value


@pytest.mark.parametrize("split", [False, True], ids=["tilted", "unbounded once tilted"])
def test_a_fit_with_signs_is_proved(split):
    """Where a column has its negative beside it, any reward for going out lets both run away together."""
    columns, x = np.hstack([A[:, :10], -A[:, :1] if split else A[:, 10:11]]), cp.Variable(11, nonneg=True)
    stated = model("sum(logistic(C @ x - b))", [], "x:11:nonneg", C=columns, b=B[:, 0])
    result = solve(stated, {"method": "quasi_newton"})
    truth = cp.Problem(cp.Minimize(cp.sum(cp.logistic(columns @ x - B[:, 0])))).solve("CLARABEL")
    assert result.status == "solved" and result.value == pytest.approx(truth, rel=3e-6)
    assert split or result.certificate.kind == "duality_gap"


def test_a_barycentre_whose_marginals_have_far_tails_gets_a_gap():
    grid = np.linspace(0, 1, 30)
    a, b = (bump / bump.sum() for bump in np.exp(-60 * (grid - [[0.2], [0.85]]) ** 2))
    text = " + ".join(f"sum(C * {plan}) - 0.01 * sum(entr({plan}))" for plan in "PQ")
    rows = ["sum(P, axis=1) == a", "sum(Q, axis=1) == b", "sum(P, axis=0) == q", "sum(Q, axis=0) == q"]
    stated = model(text, rows, "P:30:30:nonneg Q:30:30:nonneg q:30", C=np.subtract.outer(grid, grid) ** 2, a=a, b=b)
    result = solve(stated, {"method": "augmented_lagrangian"})
    assert (result.status, result.certificate.kind) == ("solved", "duality_gap")
    assert result.variables["q"] @ grid == pytest.approx((a + b) @ grid / 2, abs=2e-3)


def test_piqp_takes_a_factor_model_without_its_covariance():
    rng, x = np.random.default_rng(0), cp.Variable(900, nonneg=True)
    F, d = rng.normal(size=(4, 900)), rng.uniform(1, 2, 900)
    stated = model("sum_squares(F @ x - 3) + sum_squares(d * x)", ["d @ x == 2"], "x:900:nonneg", F=F, d=d)
    truth = cp.Problem(cp.Minimize(cp.sum_squares(F @ x - 3) + cp.sum_squares(cp.multiply(d, x))), [d @ x == 2])
    result = solve(stated, {"method": "piqp"})
    assert result.status == "solved" and result.value == pytest.approx(truth.solve("CLARABEL"), rel=3e-6)


def test_the_interior_path_may_start_at_the_centre_of_a_curved_set():
    rows, q = ["sum(p) == 1", "p >= 0", "sum(kl_div(p, q)) <= 0.1"], np.full(30, 1 / 30)
    stated = model("weighted_norm2(A @ x - b, p) + 0.1 * norm1(x)", rows, "x:10", "p:30", A=A[:, :10], b=B[:, 0], q=q)
    result = solve(stated, {"method": INTERIOR})
    assert result.status == "solved" and result.iterations < 40
    assert result.value == pytest.approx(conic(stated).value, rel=3e-6)
