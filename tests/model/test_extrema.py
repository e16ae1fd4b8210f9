"""An extremum of an array says "for all z" of each entry."""

import numpy as np
import pytest
from scipy.optimize import linprog

import saddled
from saddled.solvers import solve
from tests.model.stating import model, refusal

RNG = np.random.default_rng(0)
A, b = RNG.random((5, 3)), 1 + RNG.random(5)
ROWS = "saddle_max(A @ ((1 + z / 4) * x), [abs(z) <= 1]) <= b"


def test_each_row_has_its_own_worst_case():
    signed = A * RNG.choice([-1, 1], A.shape, p=[0.3, 0.7])
    result = solve(model("sum(x)", [ROWS, "x <= 9"], maximize="x:3:nonneg", local="z:3", A=signed, b=b))
    truth = linprog(-np.ones(3), signed + abs(signed) / 4, b, bounds=(0, 9))
    assert (result.status, result.value) == ("solved", pytest.approx(-truth.fun, rel=1e-6))
    x, z = result.variables["x"], result.variables["z"]
    assert (signed * (1 + z / 4)) @ x == pytest.approx((signed + abs(signed) / 4) @ x, abs=1e-5)
    assert result.multipliers[0].values == pytest.approx(-truth.ineqlin.marginals, abs=1e-4)


@pytest.mark.parametrize(
    ("objective", "constraints", "value"),
    [
        ("sum(saddle_max(u * (X - 1), [abs(u) <= 1])) + sum(X) / 2", [], 3.0),
        ("sum(X)", ["saddle_min(X + u * c, [abs(u) <= 1]) >= 0"], 12.0),
        ("sum(X)", ["saddle_min(X[0] + u, [abs(u) <= 1]) >= 0", "saddle_max(u - X[1], [u <= 2]) <= 0"], 9.0),
        ("max(saddle_max(u * c - square(u) / 2 + norm(X - 1, 'fro'), []))", [], 4.5),
        ("sum(X)", ["saddle_max(u + saddle_max(v * c - X, [abs(v) <= 1]), [abs(u) <= 1]) <= 0"], 18.0),
    ],
    ids=["in the objective", "of a matrix", "one local in two", "in an atom", "nested"],
)
def test_where_it_may_stand(objective, constraints, value):
    result = solve(
        model(objective, constraints, "X:2:3", local="u" + " v" * ("v * c" in str(constraints)), c=[1, 2, 3])
    )
    assert (result.status, result.value) == ("solved", pytest.approx(value, abs=1e-5))


def test_a_result_with_copies_can_be_resumed_and_has_their_labels():
    stated = model("sum(x)", [ROWS], maximize="x:3:nonneg", local="z:3", A=A, b=b)
    result = saddled.solve({"model": stated, "labels": {"/model/data/A": {"columns": list("pqr")}}})
    assert (result.variables["z"].shape, result.labels["z"].columns) == ((5, 3), list("pqr"))
    assert solve(stated, resume=result).value == pytest.approx(result.value)


@pytest.mark.parametrize("empty", ["sum(u) <= 0, sum(u) >= 1", "norm(u) <= 1, u >= 1", "u >= 1, u <= 0"])
@pytest.mark.parametrize("function", ["u @ w", "u * w"])
def test_an_empty_set_is_refused(function, empty):
    rows = ["saddle_max(u @ w, [u >= 0, sum(u) == 1]) <= 1", f"saddle_max({function}, [{empty}]) <= 1"]
    fault = refusal(model("sum_squares(w - 1)", rows, "w:3", local="u:3"))
    assert fault.pointer == "/model/subject_to/1" and "the domain is empty" in fault.detail


def test_entries_count_against_the_limits():
    stated = model("sum(saddle_max(u * x, [abs(u) <= 1]))", minimize="x:1000000", local="u")
    assert "once for each entry" in refusal(stated).detail


def test_decision_rules_whose_optimum_is_at_a_kink():
    """Orders may follow past demand. Where they do not, every local is a worst case, and only one proves the bound."""
    rows = [
        "saddle_min(p + (past * P) @ z, [abs(z) <= 1, norm1(z) <= 2]) >= 0",
        "saddle_max(p + (past * P) @ z, [abs(z) <= 1, norm1(z) <= 2]) <= 14",
        "saddle_min(cumsum(p + (past * P) @ z - 10 - 2 * z), [abs(z) <= 1, norm1(z) <= 2]) >= 0",
    ]
    cost = "saddle_max(c @ (p + (past * P) @ z), [abs(z) <= 1, norm1(z) <= 2])"
    result = solve(model(cost, rows, "p:6 P:6:6", local="z:6", past=np.tri(6, k=-1), c=[1, 3, 1, 9, 2, 1]))
    assert (result.status, result.certificate.checked) == ("solved", "independent")
