"""A good point gets its duality gap from the scheme that found it, with no other scheme's help."""

import numpy as np
import pytest
from scipy.signal import lfilter

import saddled
from saddled.solvers.check.balls import STRIP
from tests.model.stating import model

RNG = np.random.default_rng(0)


def landing(steps=150):
    """Its thrust's norm is both paid for and bounded, and its many equations form a chain."""
    rows = ["V[1:] == V[:-1] + h * (U + g)", "P[1:] == P[:-1] + h / 2 * (V[1:] + V[:-1])", "norm(U, 2, axis=1) <= 8"]
    rows += ["P[0] == p", "V[0] == v", "P[-1] == 0", "V[-1] == 0"]
    names = f"P:{steps + 1}:3 V:{steps + 1}:3 U:{steps}:3"
    data = {"h": 60 / steps, "g": [0, 0, -3.7], "p": [1000, 500, 1500], "v": [-40, 20, -60]}
    return model("h * sum(norm(U, 2, axis=1))", rows, names, **data)


def risk_parity():
    returns = RNG.normal(size=(90, 60)) + RNG.normal(size=(90, 1))
    return model("quad_form(x, S) / 2 - mean(log(x))", [], "x:60", S=np.cov(returns.T))


def cut():
    return model("sum(C * X)", ["diag(X) == 1"], "X:20:20:PSD", C=RNG.normal(size=(20, 20)))


def spikes(steps=600):
    """Its norm's slope in the offset vanishes at the solution, so a tangent would let the offset move any distance."""
    rng = np.random.default_rng(1)
    trace = lfilter([1], [1, -0.95], rng.random(steps) < 0.02) + 0.3 * rng.normal(size=steps)
    rows = ["s == c[1:] - 0.95 * c[:-1]", "s >= 0", "c[0] >= 0", f"norm(y - c - b) <= {0.3 * steps**0.5}"]
    return model("sum(s)", rows, f"c:{steps} s:{steps - 1} b", y=trace)


def sizing(gates=120):
    """Most of its rows are slack, and their multipliers are all that many slopes consist of."""
    rng = np.random.default_rng(0)
    i = rng.integers(0, gates - 10, 3 * gates)
    rows = ["T[j] >= T[i] + 1 + exp(-x[j])", "T >= exp(-x)", f"sum(exp(x)) <= {3 * gates}", "x >= 0"]
    return model("max(T)", rows, f"x:{gates} T:{gates}", i=i, j=i + rng.integers(1, 10, i.size))


def worst_covariance():
    """The limits on the sizes of its diagonal entries are 0."""
    rng = np.random.default_rng(0)
    S = np.cov(rng.normal(size=(12, 30)))
    data = {"S": S, "D": 0.3 * (1 - np.eye(12)), "w": rng.normal(size=12)}
    return model("-quad_form(w, V)", ["abs(V - S) <= D"], "V:12:12:PSD", **data)


def reservoir(nodes=255):
    """Presolve removes g, which has a price and a square, and the multipliers of its rows must bear both."""
    rng, parents = np.random.default_rng(0), np.arange(nodes - 1) // 2
    rows = ["v[1:] <= v[parents] + w - u[1:]", "v[0] <= 300 - u[0]", "0 <= v <= 500", "u <= 120", "u + g >= d"]
    data = {"parents": parents, "w": rng.gamma(3, 20, nodes - 1), "d": rng.uniform(80, 160, nodes)}
    return model("sum(20 * g + 0.1 * square(g))", rows, f"v:{nodes} u:{nodes}:nonneg g:{nodes}:nonneg", **data)


@pytest.mark.parametrize("build", [landing, risk_parity, cut, spikes, sizing, worst_covariance, reservoir])
@pytest.mark.parametrize("method", ["auto", "clarabel"])
def test_the_first_answer_is_proved(build, method):
    result = saddled.solve(stated := build(), method=method)
    assert (result.status, result.certificate.kind) == ("solved", "duality_gap")
    assert not any("refused" in note for note in result.plan.notes)
    assert saddled.verify(stated, result).holds


@pytest.mark.parametrize("place", [0, STRIP - 1, STRIP, 2 * STRIP])
def test_one_wrong_coordinate_of_many_is_seen(place):
    stated = model("sum_squares(x - b)", ["x >= 0"], f"x:{2 * STRIP + 1}", b=np.ones(2 * STRIP + 1))
    result = saddled.solve(stated)
    assert result.status == "solved" and saddled.verify(stated, result).holds
    stated["data"]["b"][place] = 2.0
    shifted = {"lower": result.certificate.lower + 1, "upper": result.certificate.upper + 1}
    claim = {"value": result.value + 1, "certificate": result.certificate.model_copy(update=shifted)}
    assert not saddled.verify(stated, result.model_copy(update=claim)).holds
