"""Fits and programs without a ridge get a duality gap from the schemes that need no factorisation."""

import cvxpy as cp
import numpy as np
import pytest

from saddled.solvers import solve
from tests.model.stating import model

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(30, 48)), RANDOM.normal(size=(30, 3))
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


def test_a_semidefinite_variable_under_further_cones_comes_back_symmetric():
    flows, P = RANDOM.normal(size=(2, 6, 6)) / 4 - np.eye(6), cp.Variable((6, 6), PSD=True)
    rows = [f"{name}.T @ P + P @ {name} << -I" for name in "FG"]
    stated = model("trace(P)", rows, "P:6:6:PSD", F=flows[0], G=flows[1], I=np.eye(6))
    truth = cp.Problem(cp.Minimize(cp.trace(P)), [F.T @ P + P @ F << -np.eye(6) for F in flows]).solve("CLARABEL")
    result = solve(stated, {"method": "augmented_lagrangian"})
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
