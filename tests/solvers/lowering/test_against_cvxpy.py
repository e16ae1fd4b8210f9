"""Each native piece is solved by a scheme of the core, and neither player can do better according to CVXPY."""

import numpy as np
import pytest

from saddled.solvers import solve
from tests.solvers.lowering.models import best_response, model

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:geo_mean is being")

RIDGE, PULL = " + sum_squares(x - c) / 2", " - sum_squares(y - b) / 4"
FIT = "y @ logistic(multiply(-t, A @ x) + b)" + RIDGE
SIMPLEX = ("y >= 0", "sum(y) == 1")
BOX = ("x >= 0", "x <= 1")
MODELS = {
    "weighted losses with offsets": ("d @ logistic(multiply(d, A @ x) + b) + d @ huber(b - 2 * A @ x, 0.5)" + RIDGE,),
    "weighted squares": ("d @ square(A @ x - b) + quad_form(A[:4] @ x + 1, P) + quad_form(2 * x - c, P)", "x[1:] >= 0"),
    "kinks of coordinates": ("sum(pos(2 * x[::2] - 1)) + norm1(x[1:] + 1) + sum(maximum(x, c / 2))" + RIDGE,),
    "kinks of rows": ("d @ neg(A @ x - b) + norm_inf(A @ x) + sum(maximum(A @ x, b, -R @ x))" + RIDGE,),
    "exponentials": ("sum(exp(A @ x)) - c @ x", "x <= 0.1", "2 * x[0] + x[1] == -1"),
    "logarithms": ("-d @ log(R @ x) + sum(x)", "x >= 0"),
    "powers": ("sum(power(R @ x, 1.5)) - sum(sqrt(x)) + sum(inv_pos(x + 1)) + sum(power(A @ x, 4))", *BOX),
    "powers of kinks": ("sum(square(pos(1 - A @ x))) + sum(power(abs(A @ x), 3)) + power(norm(x - c), 3)",),
    "relative entropies": ("sum(kl_div(d, R @ x)) + sum(rel_entr(2 * x, d[:4])) - sum(entr(R @ x))", "x >= 0"),
    "along an axis": (
        "sum(norm(A @ W, 2, axis=0)) + d @ log_sum_exp(A @ W, axis=1) + sum(max(W, axis=0)) + sum_squares(W - 3 * B)"
        " + sum(norm_inf(W, axis=1)) + sum(norm(W, 2, axis=1))",
    ),
    "simplices by columns": ("sum_squares(W - B)", "W >= 0", "2 * sum(W, axis=0) == d[:3]"),
    "capped simplices": ("sum_squares(W - B)", "W >= 0", "W <= 0.7", "sum(W, axis=1) <= 1"),
    "balls by columns": ("sum_squares(W - 2 * B)", "norm(2 * W - B, 2, axis=0) <= d[:3]"),
    "a ball in a box": ("c @ x", "3 * sum_squares(x - 0.1) <= 2", "x >= -0.3"),
    "an l1 ball": ("sum_squares(A @ x - 3 * b)", "norm1(x) <= 0.8"),
    "polyhedral constraints": ("sum_squares(x - 3 * c)", "abs(A @ x - b) <= 2 * d", "max(x) <= 0.2"),
    "a positive part": ("sum_squares(x - 3 * c)", "pos(A @ x) <= 0.5"),
    "a symmetric matrix": ("sum_squares(H - C) + sum(abs(H)) / 4", "trace(H) >= 1"),
    "the worst losses": ("sum_largest(logistic(A @ x + b), 3) + max(square(x)) + sum_largest(x, 2)" + RIDGE,),
    "the worst utility": ("min(log(R.T @ y))", *SIMPLEX),
    "weights of groups": ("q @ (M @ logistic(A @ x)) + q[0] * norm(x)" + RIDGE, "q >= 0", "sum(q) == 1"),
    "weighted kinks": ("q @ (M @ abs(A @ x - b)) - sum_squares(q)" + RIDGE, "q >= 0"),
    "weighted maxima": ("q @ (max(A @ W, axis=0) + log_sum_exp(W, axis=0)) + sum_squares(W - B)", "q >= 0", "q <= 1"),
    "a few extra scalars": (FIT + PULL + " + r * (s - 1) + square(s) - square(r)", *SIMPLEX),
    "a KL ball": (FIT, *SIMPLEX, "sum(rel_entr(y, u)) <= 0.05"),
    "a KL ball, capped": (FIT + PULL, *SIMPLEX, "2 * sum(kl_div(y, u)) <= 0.1", "y <= 0.25"),
    "a chi-squared ball": (FIT, *SIMPLEX, "sum(square(y - u) / u) <= 0.3"),
    "a Euclidean cut": (FIT, *SIMPLEX, "norm(y - u) <= 0.3"),
    "a ball of variation": (FIT + PULL, *SIMPLEX, "norm1(y - u) <= 0.3"),
    "the semidefinite cone": ("sum_squares(X - C)", "diag(X) == 1"),
    "the spectraplex": ("trace(S @ X) + sum_squares(X) / 4", "trace(X) == 2"),
    "the nuclear norm": ("normNuc(W) + sum_squares(A @ W - M.T) / 2",),
    "the largest eigenvalues": ("lambda_max(S + H) + sum_squares(H) + sigma_max(W - B) + sum_squares(W) / 2",),
    "balls of a spectrum": ("sum(multiply(Z, W)) + sum_squares(W - 2 * B)", "normNuc(W) <= 2", "sigma_max(Z) <= 0.5"),
    "convex times concave": ("saddle_inner(exp(A @ x), sqrt(y))" + RIDGE + PULL, "y <= 2", "y >= 0.1"),
    "linear times concave": ("x @ log(R.T @ y)" + RIDGE, "x >= 0", *SIMPLEX),
    "weights that fall": ("saddle_inner(square(A @ x - b), 1 - y)" + RIDGE + PULL, "y <= 1", "y >= 0"),
    "weighted log-sum-exp": ("weighted_log_sum_exp(A @ x + b, y)" + RIDGE + PULL, "y >= 0.01", "sum(y) == 1"),
    "the same, negated": ("-weighted_log_sum_exp(A.T @ y, x)" + RIDGE + PULL, "x >= 0.1"),
    "a weighted norm": ("weighted_norm2(A @ x - b, y)" + RIDGE + PULL, "y >= 0.05", "y <= 1"),
    "channel capacity": ("gaussian_capacity(d + R @ x, y)" + RIDGE + PULL, "x >= 0", *SIMPLEX),
}
LIFTED = {
    "an uncertain covariance": ("saddle_quad_form(x, Y) - sum_squares(Y - P)" + RIDGE, "trace(Y) <= 3"),
    "a geometric mean": ("geo_mean(y)", "d @ y <= 1"),
    "a kink in a curve": ("sum(exp(abs(x - c)))" + " + sum_squares(A @ x - b)",),
    "a norm in a loss": ("sum(logistic(0.1 * norm1(x) - multiply(t, A @ x)))" + RIDGE,),
    "a barrier": ("-sum(log(A @ x + 1))" + RIDGE,),
    "a curved constraint": ("c @ x + sum_squares(x) / 9", "sum(exp(x)) <= 2"),
    "a norm of rows": ("c @ x", "norm(A @ x - b) <= 3"),
    "a determinant": ("trace(X) + sum(abs(X - S)) / 4 - log_det(X)",),
    "a quotient": ("quad_over_lin(A @ x - b, s) + s + norm1(x)",),
}
MODELS |= LIFTED
CURVED = ["convex times concave", "weighted log-sum-exp", "the same, negated", "a weighted norm", "channel capacity"]


def check(name, **options):
    stated = model(*MODELS[name])
    result = solve(stated, {"tolerance": 1e-8} | options)
    assert (result.status, result.method != "clarabel") == ("solved", True), result.plan.notes
    ours = {int(item.pointer.rpartition("/")[2]): item.values for item in result.multipliers}
    for role in ("minimize", "maximize"):
        if stated[role]:
            value, multipliers = best_response(stated, result.variables, role)
            assert result.value == pytest.approx(value, rel=2e-6, abs=2e-6)
            for i, expected in multipliers.items():
                np.testing.assert_allclose(np.ravel(ours[i]), np.ravel(expected), rtol=5e-3, atol=2e-3)
    return result


@pytest.mark.parametrize("name", [name for name in MODELS if name not in LIFTED])
def test_a_native_piece_agrees_with_cvxpy(name):
    check(name)


@pytest.mark.parametrize("name", LIFTED)
def test_what_is_lifted_agrees_with_cvxpy(name):
    check(name, method="augmented_lagrangian")


@pytest.mark.parametrize("name", ["a KL ball", "a chi-squared ball", "a Euclidean cut", "simplices by columns"])
def test_the_interior_point_method_takes_a_set_apart(name):
    check(name, method="interior_point")


@pytest.mark.parametrize("method", ["three_loop", "nested_fgm", "mirror_prox", "vaidya", "interior_point"])
@pytest.mark.parametrize("name", CURVED)
def test_the_schemes_run_on_a_curved_coupling_and_count_its_gradients(name, method):
    result = check(name, method=method)
    assert result.method == method
    assert min(result.oracle_calls["grad_x_G"], result.oracle_calls["grad_y_G"]) > 0
    assert result.plan.constants["L_xy"].value is None, "it holds only near the start"
