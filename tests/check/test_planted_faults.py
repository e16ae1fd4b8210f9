"""A fault in the solver may cost the answer, but makes no claim false."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from saddled.solvers import solve
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.terms.smooth.sampled import MeanLoss
from saddled.solvers.model.atoms import ATOMS
from saddled.solvers.pipeline import steps
from tests.model import test_atoms as atoms
from tests.model.stating import model

RNG = np.random.default_rng(0)
A, LABELS = RNG.normal(size=(30, 4)), RNG.choice([-1.0, 1.0], 30)
FIT = model("mean(logistic(-b * (A @ x))) + norm1(x) / 50 + sum_squares(x - 1) / 20", [], "x:4", A=A, b=LABELS)
TERMS = [
    {"type": "loss", "loss": "logistic", "matrix": A, "target": LABELS},
    {"type": "norm", "order": "l1", "weight": 0.02},
    {"type": "squared_norm", "weight": 0.1, "center": [1.0] * 4},
]
FIT_AS_PROBLEM = {"x": {"dim": 4}, "y": {"dim": 1}, "f": TERMS, "h": [{"type": "squared_norm"}]}
LIMIT = {"time_limit": 0.25}


def assert_is_caught(result, honest):
    """Whatever bounds it gives hold the truth, and it does not call another point solved."""
    assert honest.status == "solved" and result.status != "no_saddle_point"
    proof, truth = result.certificate, honest.certificate
    if proof is not None and proof.kind == "duality_gap":
        assert proof.lower <= truth.upper and truth.lower <= proof.upper
    assert result.status != "solved" or result.value == pytest.approx(honest.value, rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("method", ["auto", "clarabel"])
@pytest.mark.parametrize("row", ["norm(x) <= 1", "sum(x) == 1", "x <= 0.5", "A[:3] @ x >= 1", "diag(x) << 0.5 * I"])
def test_a_dropped_constraint(row, method, monkeypatch):
    stated = model("sum_squares(x - 2) + norm1(x)", [row, "x >= -9"], "x:4", A=A, I=np.eye(4))
    honest, read = solve(stated), steps.read
    without = {"subject_to": ["x <= 99", "x >= -9"]}
    monkeypatch.setattr(steps, "read", lambda written, uploads: read(written.model_copy(update=without), uploads))
    result = solve(stated, {"method": method, **LIMIT})
    assert_is_caught(result, honest)
    assert result.status != "solved" or result.certificate.checked == "independent"


@pytest.mark.parametrize("stated", [FIT, FIT_AS_PROBLEM], ids=["model", "problem"])
@pytest.mark.parametrize("fault", ["halved gradient", "wrong prox"])
def test_a_wrong_oracle(fault, stated, monkeypatch):
    options, gradient, built = {"method": "three_loop", **LIMIT}, MeanLoss._gradient, Separable.__init__

    def with_a_wider_threshold(self, *args, **keywords):
        built(self, *args, **keywords)
        object.__setattr__(self, "l1", np.where(self.l1, 0.1, 0.0) if np.ndim(self.l1) else 0.1 * bool(self.l1))

    honest = solve(stated)
    if fault == "halved gradient":
        monkeypatch.setattr(MeanLoss, "_gradient", lambda self, z: gradient(self, z) / 2)
    else:
        monkeypatch.setattr(Separable, "__init__", with_a_wider_threshold)
    assert_is_caught(result := solve(stated, options), honest)
    assert result.status != "solved"
    assert_is_caught(solve(stated, LIMIT), honest)


SAMPLES = {text.partition("(")[0]: text for text in reversed(atoms.SAMPLES)}


@pytest.mark.parametrize("name", sorted(ATOMS))
def test_a_wrong_lowering(name, monkeypatch):
    """The atom is pulled towards a point. The solver takes it for half as much again."""
    text = SAMPLES[name]
    curvature, reference = atoms.SAMPLES[text]
    at = atoms.point(0, reference.__code__.co_varnames)
    weights = 0.5 + np.random.default_rng(1).random(np.shape(reference(**at)))
    stated = atoms.stated(text, weights, at, **{f"{key}0": value for key, value in at.items()})
    for key in at:
        stated["objective"] += f" {'+' if key in stated['minimize'] else '-'} 9 * sum_squares({key} - {key}0)"
    honest, right = solve(stated), ATOMS[name].build
    assert honest.certificate.checked == ("independent" if curvature else "solver")

    @functools.wraps(right)
    def wrong(*args, **settings):
        return right(*args, **settings) * 1.5

    monkeypatch.setitem(ATOMS, name, replace(ATOMS[name], build=wrong))
    result = solve(stated, {"method": "clarabel" if curvature else "auto", **LIMIT})
    assert_is_caught(result, honest)
    if result.value is not None:
        point = {key: np.asarray(result.variables[key]) for key in at}
        pulls = sum((9 if key in stated["minimize"] else -9) * np.sum((point[key] - at[key]) ** 2) for key in at)
        assert result.value == pytest.approx(np.sum(weights * reference(**point)) + pulls)
