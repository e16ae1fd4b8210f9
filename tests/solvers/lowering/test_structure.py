"""What a model becomes in the core does not depend on how it is spelt."""

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import ProblemError, solve
from saddled.solvers.core.prox.blocks import Ball, Sum
from saddled.solvers.core.terms.couplings import Bilinear, WeightedLoss
from saddled.solvers.core.terms.losses import Logistic
from saddled.solvers.model.lowering import NoNativeForm, lower
from saddled.solvers.model.reading import read
from saddled.solvers.numerics.linalg import maps
from saddled.solvers.spec.model import Model
from saddled.solvers.spec.parse import parse
from tests.solvers.lowering.models import DATA, model


def lowered(stated):
    return lower(read(parse(Model, stated), {})).saddle


@pytest.mark.parametrize(
    "constraints",
    [
        ("y >= 0", "sum(y) == 1"),
        ("1 == sum(y)", "-y <= 0"),
        ("mean(y) == 1 / 6", "0 <= y <= 1"),
        ("2 * (sum(y[:2]) + sum(y[2:])) - 2 == 0", "y[:3] >= 0", "y[3:] >= 0"),
        ("(d / d) @ y == 1", "min(y) >= 0"),
    ],
)
def test_a_simplex(constraints):
    side = lowered(model("y @ A @ x", *constraints)).y
    (block,) = side.simple.blocks
    assert (type(block), block.total, side.supports) == (Sum, pytest.approx(1.0), ())


@pytest.mark.parametrize(
    "constraint",
    ["norm(x - c) <= 2", "sum_squares(c - x) <= 4", "norm(3 * x - 3 * c)**2 <= 36", "2 >= norm(x[::-1] - c[::-1], 2)"],
)
def test_a_ball(constraint):
    (block,) = lowered(model("sum(x)", constraint)).x.simple.blocks
    assert (type(block), block.radius) == (Ball, pytest.approx(2.0))
    np.testing.assert_allclose(block.centre, DATA["c"])


@pytest.mark.parametrize("objective", ["y @ A @ x", "x @ A.T @ y", "sum(y * (A @ x))", "inner(A @ x, y)"])
def test_a_payoff_matrix_is_not_copied(objective):
    stated = parse(Model, model(objective))
    (coupling,) = lower(read(stated, {})).saddle.couplings
    assert isinstance(coupling, Bilinear)
    assert np.shares_memory(coupling.op.matrix, stated.data["A"].values)


@pytest.mark.parametrize("losses", ["logistic(-t * (A @ x))", "logistic(-multiply(A @ x, t))"])
def test_labels_stay_apart_from_the_samples(losses):
    (coupling,) = lowered(model(f"y @ {losses}", "y >= 0")).couplings
    assert (type(coupling), type(coupling.data.loss)) == (WeightedLoss, Logistic)
    np.testing.assert_array_equal(coupling.data.target, DATA["t"])


@pytest.mark.parametrize(
    "variation",
    [
        "tv(U)",
        "sum(norm(vstack([vec(D @ U), vec(U @ D.T)]), 2, axis=0))",
        "sum(norm(vstack([vec(U[1:, :-1] - U[:-1, :-1]), vec(U[:-1, 1:] - U[:-1, :-1])]), 2, axis=0))",
    ],
)
def test_total_variation_is_one_stencil_and_has_no_maximiser(variation):
    side = 120
    steps = sp.diags_array([np.r_[-np.ones(side - 1), 0], np.ones(side - 1)], offsets=[0, 1], format="csr")
    stated = {"minimize": {"U": {"shape": [side, side]}}, "data": {"D": steps}}
    saddle = lowered(stated | {"objective": f"sum_squares(U - 1) + {variation}"})
    (support,) = saddle.x.supports
    assert (type(support.op), support.grouping.size, saddle.y.dim) == (maps.Stencil, 2, 0)


def test_a_long_sum_of_like_terms_is_one_term():
    objective = " + ".join(f"exp(x[{i % 4}] - {i} * s) + (x[{i % 3}] - {i})**2" for i in range(120))
    side, z = lowered(model(objective)).x, np.array([0.1, 0.2, 0.3, 0.4, 0.01])
    (term,) = side.smooth
    expected = sum(np.exp(z[i % 4] - i * z[4]) + (z[i % 3] - i) ** 2 for i in range(120))
    assert term.value(z) + side.simple.value(z) == pytest.approx(expected, rel=1e-12)


def test_a_maximum_in_the_objective_goes_to_the_other_player():
    stated = model("sum_squares(x - c) + 2 * saddle_max(v @ x, [norm(v) <= 0.1])") | {"local": {"v": {"shape": [4]}}}
    result, length = solve(stated, {"tolerance": 1e-9}), np.linalg.norm(DATA["c"])
    assert result.method != "clarabel"
    assert result.value == pytest.approx(0.2 * length - 0.01)
    np.testing.assert_allclose(result.variables["v"], 0.1 * DATA["c"] / length, atol=1e-4)


def test_the_piece_without_a_place_is_named():
    with pytest.raises(NoNativeForm, match=r"`exp\(abs\(x\)\)` takes an argument that is not affine"):
        lowered(model("sum(exp(abs(x))) + sum(sigmoid(x))"))


@pytest.mark.parametrize("constraints", [("x >= 1", "2 * x[1] <= 1"), ("0 <= x <= 0.2", "sum(x) == 1")])
def test_a_plainly_empty_domain_is_refused_at_its_constraint(constraints):
    with pytest.raises(ProblemError, match="the domain is empty") as caught:
        lowered(model("sum(x)", *constraints))
    assert caught.value.faults[0].pointer == "/model/subject_to/1"


def test_differences_by_slices_count_as_data():
    result = solve(model("sum_squares(W - B) + tv(W)"), {"method": "primal_dual"})
    assert result.work.data_passes == pytest.approx(2 * result.iterations, abs=100)
    assert result.work.data_passes >= 2 * result.iterations
