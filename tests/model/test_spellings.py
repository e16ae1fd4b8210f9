"""Problems as they stand on paper: indices from data, saddle atoms by their formulas, and "for all z"."""

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import Model, solve
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.reading import read
from tests.model.stating import model, refusal

RNG = np.random.default_rng(0)
X, x = RNG.normal(size=(4, 5)), RNG.normal(size=5)
INDICES = {
    "i": np.array([3, 0, 3, -1]),
    "E": np.array([[0, 1], [2, 4], [3, 3]]),
    "k": 2,
    "far": RNG.integers(5, size=99),
}


@pytest.mark.parametrize(
    "text",
    [
        *("x[i]", "x[[4, 0, 0]]", "x[i - 1]", "x[E]", "x[far]", "x[k]", "x[:k]", "x[k::k]", "x[i, None]", "x[-k]"),
        *("X[i]", "X[:, i]", "X[k, i]", "X[i, 1:3]", "X[E[:, 0], E[:, 1]]", "X[i[:, None], E[:, 1]]", "X[i, None, k]"),
        *("X[None, k, i]", "X[None, k, :][:, i]"),
    ],
)
def test_an_index_means_what_it_does_in_numpy(text):
    truth = eval(text, {"x": x, "X": X, **INDICES})
    weights = RNG.normal(size=truth.shape)
    objective, expected = f"sum(weights * {text})", pytest.approx(np.sum(weights * truth))
    form = read(Model.model_validate(model(objective, minimize="x:5 X:4:5", weights=weights, **INDICES)), {})
    assert Values({form.variables["x"]: x, form.variables["X"]: X}).of(form.objective) == expected
    for matrix in (X, sp.csr_array(X)):
        folded = read(Model.model_validate(model(objective, weights=weights, x=x, X=matrix, **INDICES)), {})
        assert folded.objective.constant == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x[[0, 5]]", "the index 5 is outside"),
        ("x[far + 1]", "the index 5 is outside"),
        ("x[i / 2]", "this has 1.5"),
        ("x[x]", "must be constant"),
        ("x[:i]", "single numbers"),
        ("X[i, [0, 1]]", "cannot be broadcast"),
        ("X[E]", "two axes"),
    ],
)
def test_a_bad_index(text, cause):
    assert cause in refusal(model(f"sum({text})", minimize="x:5 X:4:5", **INDICES)).detail


def test_a_mask_in_place_of_an_index_is_warned_of():
    result = solve(model("sum_squares(x - 1) + sum(x[mask])", minimize="x:3", mask=np.array([True, False, True])))
    assert "not as a mask" in result.warnings[0]


def test_a_shape_may_be_one_integer():
    result = solve({"minimize": {"x": {"shape": 3}}, "objective": "sum_squares(x - 1)"})
    assert result.variables["x"] == pytest.approx(np.ones(3), abs=1e-3)


BUDGETS = ["sum(p) == 2", "sum(j) == 2"]


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ("sum(log(1 + p / (j + 1)))", 2 * np.log(1.5)),
        ("mean(log1p(3 * p / (j + 1) / 2)) / log(2)", np.log2(1.75)),
        ("log(p[0] / (j[0] + 1) + 1) + log(1 + p[1] / (1 + j[1]))", 2 * np.log(1.5)),
        ("c @ log(1 + p / (j + 1))", 3 * np.log(5 / 3)),
        ("sum(log(1 + 1 / j))", 2 * np.log(2)),
    ],
)
def test_the_capacity_of_a_channel(objective, value):
    result = solve(model(objective, BUDGETS, "j:2:nonneg", "p:2:nonneg", c=[3, 0]))
    assert (result.status, result.value) == ("solved", pytest.approx(value, abs=1e-5))


@pytest.mark.parametrize(
    ("objective", "declared", "constraints", "value"),
    [
        ("w @ S @ w", "S:2:2:PSD", [], 1.0),
        ("g * w.T @ S @ w / 4", "S:2:2:symmetric", ["S >> 0.1 * I"], 0.475),
        ("-(-(w - 0) @ (S + I) @ (w - 0))", "S:2:2:PSD", [], 1.5),
        ("w @ I.T @ I @ w", "S:2:2:PSD", [], 0.5),
    ],
)
def test_a_quadratic_form(objective, declared, constraints, value):
    constraints = ["sum(w) == 1", "trace(S) == 2", *constraints]
    stated = model(objective, constraints, "w:2", declared, g=2, I=np.eye(2))
    result = solve(stated)
    assert (result.status, result.value) == ("solved", pytest.approx(value, abs=1e-5))


@pytest.mark.parametrize(
    ("objective", "advice"),
    [
        (
            "sum(log(1 + 2 * p / (square(w) + 1)))",
            "Or write log1p_ratio(square(w) + 1, 2 * p), which makes a constraint",
        ),
        ("w @ S @ w", "Or write saddle_quad_form(w, S), which makes a constraint"),
        ("sum(c * w @ I @ w)", "both factors belong to the minimiser"),
        ("w @ (S @ w)", "write saddle_quad_form(w, S) for w @ (S @ w)"),
        ("2 * (w - c) @ (w - c)", "write sum_squares(w - c) for (w - c) @ (w - c)"),
        ("sum(c / (w + 1))", "write c * inv_pos(w + 1) for c / (w + 1)"),
        ("sum(p / (w + 1))", "write p * inv_pos(w + 1) for p / (w + 1)"),
        ("sum(log(w + c + p) - log(w + c))", "write log(1 + p / (w + c)) for"),
        ("sum(log((p + w + c) / (w + c)))", "write log(1 + p / (w + c)) for"),
        ("-sum(w / (1 + w))", "write 1 - 1 * inv_pos(1 + w) for"),
        ("sqrt(w @ w)", "write norm(w) for sqrt(w @ w)"),
        ("log(sum(c * exp(I @ w)))", "write weighted_log_sum_exp(I @ w, c) for"),
        ("sum(max(w, c))", "write maximum(w, c) for max(w, c)"),
        ("log(det(S))", "write log_det(S) for"),
    ],
)
def test_a_refusal_gives_the_formula_that_would_do(objective, advice):
    assert advice in refusal(model(objective, [], "w:2", "p:2 S:2:2", c=[1, 2], I=np.eye(2))).detail


@pytest.mark.parametrize(
    ("objective", "constraints", "warning"),
    [
        ("sum_squares(w - column)", [], "write vec(column)"),
        ("sum_squares(w)", ["w >= column"], "write vec(column)"),
        ("sum_squares(column * w)", [], "write vec(column)"),
        ("sum_squares(w) + max(w, 0)", [], "write maximum(w, 0)"),
        ("sum_squares(w - vec(column)) + sum_squares(w[:, None] - w) + max(w, axis=0)", [], None),
    ],
)
def test_a_likely_slip_gets_a_warning(objective, constraints, warning):
    found = solve(model(objective, constraints, "w:2", column=[[1], [2]])).warnings
    assert len(found) == 1 and warning in found[0] if warning else not found


SKEW = [[2, 3], [-1, 4]]


@pytest.mark.parametrize("text", ["matrix_frac(x, P)", "lambda_max(P + diag(x))", "-lambda_min(P)"])
def test_a_matrix_that_cannot_be_symmetric_is_refused(text):
    assert "[0, 1] and [1, 0] differ by 4" in refusal(model(text, ["x == 1"], "x:2", P=SKEW)).detail


def test_a_matrix_that_can_be_symmetric_is_made_so():
    result = solve(model("matrix_frac(e, P + K)", ["diag(P) == 0", "P[0, 1] == -2"], "P:2:2", e=[1, 0], K=SKEW))
    assert result.value == pytest.approx(4 / 7, abs=1e-5)


def test_an_inverse_is_symmetric_enough():
    P = np.linalg.inv(X @ X.T + 1e-3)
    result = solve(model("matrix_frac(x, P)", ["x == 1"], "x:4", P=P))
    assert result.value == pytest.approx(np.sum(X @ X.T + 1e-3), rel=1e-5)
