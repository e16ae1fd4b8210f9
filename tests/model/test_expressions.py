"""Expressions keep what their spelling would lose if it were multiplied out: digits, and memory."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize

from saddled.solvers import solve
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.reading import read
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.pipeline.entry import as_statement
from tests.model.stating import model

RANDOM = np.random.default_rng(0)
TIMES = 1.7e12 + 0.13 * np.arange(12)
COUNTS = np.array([1.0, 0, 2, 1, 3, 2, 5, 4, 4, 7, 9, 8])
LABELS = np.array([0.1, 0, 0.3, 0, 0.7, 0.3, 0.9, 0.7, 0.3, 1, 1, 0.9])


@pytest.mark.parametrize(
    ("objective", "variables", "y", "link", "factor"),
    [
        ("sum(exp(a + b * t) - y * (a + b * t))", "a b", COUNTS, np.exp, 1),
        ("mean(exp(X @ w) - y * (X @ w))", "w:2", COUNTS, np.exp, 1 / 12),
        ("sum(exp(X @ w)) - y @ X @ w", "w:2", COUNTS, np.exp, 1),
        ("sum(logistic(w[0] + t * w[1])) - y @ (w[0] + t * w[1])", "w:2", LABELS, lambda u: np.logaddexp(0, u), 1),
    ],
)
def test_a_linear_term_on_timestamps_keeps_its_digits(objective, variables, y, link, factor):
    def centred(w):
        u = w[0] + w[1] * (TIMES - TIMES[0])
        return factor * np.sum(link(u) - y * u)

    truth = optimize.minimize(centred, np.zeros(2), tol=1e-12).fun
    result = solve(model(objective, minimize=variables, t=TIMES, y=y, X=np.c_[np.ones(12), TIMES]))
    assert result.status == "solved"
    a, b = np.concatenate([np.ravel(value) for value in result.variables.values()])
    assert b == pytest.approx(optimize.minimize(centred, np.zeros(2)).x[1], abs=5e-3)
    assert a / TIMES[0] == pytest.approx(-b)
    assert result.certificate.lower - 1e-9 <= truth <= result.certificate.upper + 1e-9


def expression_of(formula, size, **data):
    form = read(as_statement(model("0", [f"{formula} <= 0"], f"w:{size}", **data)), {})
    return form.stated[0].expression, form.variables["w"]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(
    "formula",
    [
        "L @ diag(w) @ R",
        "L @ (diag(1 - w) @ R)",
        "2 * L @ diag(w)",
        "diag(w) @ R",
        "c @ diag(w) @ R",
        "L @ diag(w) @ c",
    ],
)
def test_a_product_with_a_diagonal_is_numpys(formula, sparse):
    L, R, w = RANDOM.normal(size=(3, 6)), RANDOM.normal(size=(6, 4)), RANDOM.normal(size=6)
    data = {"L": L * (L > 0), "R": R * (R > 0), "c": RANDOM.normal(size=6)}
    expected = eval(formula, data | {"w": w, "diag": np.diag})
    given = {name: sp.csr_array(a) if sparse and a.ndim == 2 else a for name, a in data.items()}
    expression, variable = expression_of(formula, 6, **given)
    assert Values({variable: w}).of(expression) == pytest.approx(expected)
    op, y = expression.terms[variable], RANDOM.normal(size=expression.size)
    assert maps.matrix_of(op) @ w == pytest.approx(op.mul(w))
    assert maps.matrix_of(op).T @ y == pytest.approx(op.rmul(y))


def test_the_diagonal_is_never_formed():
    V = RANDOM.normal(size=(50_000, 3))
    tracemalloc.start()
    expression, variable = expression_of("V.T @ diag(w) @ V", len(V), V=V)
    matrix, peak = maps.matrix_of(expression.terms[variable]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matrix.sum(axis=1) == pytest.approx((V.T @ V).ravel())
    assert peak < 20 * V.nbytes


@pytest.mark.parametrize("gain", [2e-11])
def test_a_tiny_gain_on_a_vast_range_is_not_taken_for_round_off(gain):
    result = solve(model("1e4 * s - g * b", ["s >= 1", "b <= 1e12", "s + b >= 2"], "s b:nonneg", g=gain))
    assert result.status == "solved"
    assert result.value == pytest.approx(1e4 - gain * 1e12, abs=0.03)
