"""What comes back for a model: names, multipliers and plans, whichever route ran."""

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import Model, Result, solve
from saddled.solvers.model.reading import read
from tests.model.stating import conic, model

C = np.array([1.0, 2, 3])
A = np.array([[1.0, 0, 2], [0, -1, 0], [3, 0, 1], [0, 1, 1]])
METHODS = ["auto", "clarabel"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("role", ["minimize", "maximize"])
def test_multipliers_make_the_lagrangian_stationary(method, role):
    constraints = ["0 <= x <= 1", "2 == sum(x)", "3 * x[0] + x[1] >= 1.2", "1 <= 2"]
    cost = "sum_squares(x - c) / 2"
    stated = model(cost if role == "minimize" else f"-{cost}", constraints, **{role: "x:3"}, c=C * [-1, 1, 1])
    result = solve(stated, {"method": method, "tolerance": 1e-9})
    assert [item.pointer for item in result.multipliers] == [f"/model/subject_to/{i}" for i in range(4)]
    box, total, row, idle = (item.values for item in result.multipliers)
    slope = result.variables["x"] - stated["data"]["c"] - box[:3] + box[3:] - total - row * [3, 1, 0]
    assert slope == pytest.approx(0, abs=1e-4) and min(*box, *row) >= 0 and idle == 0


def test_the_multiplier_of_a_matrix_inequality_is_a_matrix():
    result = conic(model("t", ["t * I >> M"], "t", I=np.eye(2), M=[[0, 1], [1, 0]]))
    assert result.multipliers[0].values == pytest.approx([0.5] * 4, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_variables_come_back_in_their_shapes_and_through_json(method):
    stated = model(
        "sum_squares(X - A) + square(λ - 2) + saddle_max(λ * u - square(u), [])", [], "X:4:3 λ idle:2", "", "u", A=A
    )
    stated["minimize"]["idle"]["start"] = [5, 6]
    result = Result.model_validate_json(solve(stated, {"method": method, "tolerance": 1e-9}).model_dump_json())
    expected = {"X": A, "λ": 1.6, "idle": [5, 6], "u": 0.8}
    for name, value in result.variables.items():
        assert value.shape == np.shape(expected[name]) and value == pytest.approx(np.array(expected[name]), abs=1e-3)
    assert list(result.variables) == list(expected) and result.x.size == 0 and "idle" in result.warnings[0]


def test_the_locals_of_a_slack_constraint_are_its_worst_case():
    result = solve(model("sum_squares(x - c)", ["saddle_max(u @ x, [norm(u) <= 1]) <= 9"], "x:3", "", "u:3", c=C))
    assert result.variables["u"] == pytest.approx(C / 14**0.5, abs=1e-3)


@pytest.mark.parametrize(
    "objective",
    [
        "sum_squares(A @ x - t) + sum_squares(t * (A @ x))",
        "sum_squares(x @ A.T - t.T) + sum_squares((-t * A) @ x)",
        "sum_squares(hstack([A, t]) @ hstack([x, -1])) + sum_squares(diag(t) @ A @ x)",
        "sum_squares(A[:, :] @ x - t[:, 0]) + sum_squares(2 * A @ x * t / 2)",
    ],
)
@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
def test_uploads_serve_as_vectors_and_as_matrices(objective, kind):
    t = np.array([1.0, -2, 3, 0.5])
    best = np.linalg.lstsq(np.vstack([A, t[:, None] * A]), np.r_[t, 0 * t])[1][0]
    stated = model(objective, [], "x:3", **{name: {"format": "upload", "id": name} for name in "At"})
    assert solve(stated, matrices={"A": kind(A), "t": kind(t[:, None])}).value == pytest.approx(best)


def test_large_data_is_not_copied_and_maps_keep_their_structure():
    rng = np.random.default_rng(0)
    data = {"A": rng.normal(size=(300, 400)), "K": rng.normal(size=(200, 200))}
    stated = model("sum(exp(-2 * A @ x)) + norm1(K @ U @ K.T)", [], "x:400 U:200:200", **data)
    fit, blur = (next(iter(call.args[0].terms.values())) for call in read(Model(**stated), {}).game.x.cost.terms)
    assert fit.inner.matrix is data["A"] and blur.left is data["K"]


def test_a_sparse_constant_stays_sparse():
    eye = sp.eye_array(50_000, format="csr")
    form = read(Model(**model("sum_squares((2 * I - I.T * I)[1:, :] @ I @ x) + trace(I)", [], "x:50000", I=eye)), {})
    assert form.game.constant == 50_000


def test_a_native_model_has_counts_and_takes_constants():
    stated = model("sum_squares(x - c) + y @ A @ x - sum_squares(y)", [], "x:3", "y:4", A=A, c=C)
    result = solve(stated | {"constants": {"mu_x": 1.5}}, {"method": "three_loop"})
    assert result.status == "solved" and result.oracle_calls["grad_x_G"] > 0
    assert (result.plan.constants["mu_x"].value, result.plan.constants["mu_x"].source) == (1.5, "given")


def test_a_start_at_the_answer_needs_no_step():
    stated = model("sum_squares(x - c)", [], "x:3", c=C)
    stated["minimize"]["x"]["start"] = C
    assert solve(stated).iterations == 0


def test_no_atom_sends_a_model_to_clarabel():
    result = solve(model("geo_mean(y)", ["sum(y) <= 3"], "", "y:3"))
    assert result.plan.method != "clarabel" and result.value == pytest.approx(1)


def test_a_sigmoid_loss_gets_the_stationarity_certificate():
    result = solve(model("mean(sigmoid(-t * (A @ w))) + 0.1 * sum_squares(w)", [], "w:3", A=A, t=[1, -1, 1, -1]))
    assert (result.status, result.certificate.kind) == ("solved", "stationarity")
