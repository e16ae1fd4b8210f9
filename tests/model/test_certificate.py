"""The conic route's claims, on models whose answers are known."""

import time

import numpy as np
import pytest

from saddled.solvers import ProblemError, solve
from saddled.solvers.model.conic import duel, engine
from saddled.solvers.model.reading import read
from saddled.solvers.pipeline.entry import as_statement
from tests.model.stating import conic, model

C = np.array([1.0, 2, 3])
S = np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]])
CONJUGATE = float((C - C * np.log(C)).sum())
DATES, READINGS = 1.7e9 + 86400 * np.arange(6.0), np.array([0.0, 1.5, 1.5, 3.5, 3.5, 5.5])
FIT = float(np.polyfit(np.arange(6.0), READINGS, 1, full=True)[1][0])
UNITS = np.array([1e5, 1, 1e-5])

KNOWN = {
    "tiny ball": (model("1e10 * c @ x", ["sum_squares(x) <= 1e-20"], "x:3", c=C), -(14**0.5)),
    "huge ball": (model("c @ x", ["sum_squares(x) <= 1e16"], "x:3", c=C), -1e8 * 14**0.5),
    "tiny objective": (model("1e-9 * (sum(exp(x)) - c @ x)", [], "x:3", c=C), 1e-9 * CONJUGATE),
    "far origin": (model("sum(exp(x - 1e7)) - c @ (x - 1e7)", [], "x:3", c=C), CONJUGATE),
    "loose bounds": (model("sum(exp(x)) - c @ x", ["abs(x) <= 1e12"], "x:3", c=C), CONJUGATE),
    "dated readings": (model("norm(a + b * t - r)", [], "a b", t=DATES, r=READINGS), FIT**0.5),
    "timestamps": (model("b - 1.7e9 + exp((a - 1.7e9) / 100)", ["a >= 1.7e9", "b - a >= 600"], "a b"), 601),
    "large neighbour": (model("sum(entr(w))", ["sum(w) == 1", "fund == 2e6"], "", "w:3 fund"), np.log(3)),
    "growth chain": (model("x[-1]", ["x[0] <= 1", "x[1:] <= 2 * x[:-1]"], "", "x:80"), 2.0**79),
    "units of a matrix": (
        model("trace(S @ X) - log_det(X)", [], "X:3:3:PSD", S=S * np.outer(UNITS, UNITS)),
        3 + np.linalg.slogdet(S)[1],
    ),
    "no interior": (model("c @ x", ["norm(x - c) <= 0"], "x:3", c=C), 14),
    "a face of the cone": (model("trace(S @ X)", ["X[0, 0] == 0", "trace(X) == 1"], "X:3:3:PSD", S=S), 0.8),
    "a count of zero": (model("sum(kl_div(c - 1, x)) + sum(x)", [], "x:3", c=C), 3 * np.log(2)),
    "squares in a graph": (model("huber(sum_squares(x)) - x[0]", [], "x:3"), -0.75 * 0.25 ** (1 / 3)),
    "nested extrema": (
        model(
            "saddle_max(x @ u - saddle_max(u @ v - sum_squares(v) / 2, []), []) - c @ x", [], "x:3", "", "u:3 v:3", c=C
        ),
        -7,
    ),
    "a saddle atom in an extremum": (
        model("c @ x", ["saddle_max(saddle_quad_form(x, U), [U << S]) <= 1"], "x:3", "", "U:3:3", c=C, S=S),
        -((C @ np.linalg.solve(S, C)) ** 0.5),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_bounds_hold_the_truth(name):
    stated, truth = KNOWN[name]
    result = conic(stated)
    assert (result.status, result.certificate.kind) == ("solved", "duality_gap")
    assert result.certificate.lower - 1e-12 * abs(truth) <= truth <= result.certificate.upper + 1e-12 * abs(truth)
    assert result.value == pytest.approx(truth, rel=2e-6)


def test_a_typed_number_is_never_taken_for_zero():
    result = conic(model("sum(x)", ["x >= 0", "x[0] + x[2] == d", "x[1] + x[2] == 1"], "x:3", d=0.3 - 0.1 - 0.2))
    assert result.status == "no_saddle_point" and "x[0] + x[2] == d" in result.message


def test_a_constant_does_not_loosen_the_verdict():
    result = conic(model("sum(exp(x)) - c @ x + 1e9", [], "x:3", c=C))
    assert result.status == "solved" and result.certificate.gap < 1e-5


@pytest.mark.parametrize(
    ("stated", "weighted", "words"),
    [
        (model("b", ["a >= 1.7e9", "b - a >= 600", "b - a <= 300"], "a b"), [1, 2], "miss by 300"),
        (
            model("sum(exp(x)) + norm(z)", ["norm(x) <= 1", "abs(z) <= 1", "sum(x) >= 2"], "x:3 z:2"),
            [0, 2],
            "minimiser",
        ),
        (
            model(
                "saddle_quad_form(w, V)",
                ["sum(w) == 1", "norm(V - S, 'fro') <= 1", "trace(V) >= 9"],
                "w:3",
                "V:3:3",
                S=S,
            ),
            [1, 2],
            "domain of the maximiser is empty",
        ),
    ],
)
def test_an_empty_domain_names_the_constraints_in_conflict(stated, weighted, words):
    result = conic(stated)
    assert result.status == "no_saddle_point" and words in result.message
    assert [i for i, item in enumerate(result.ray.multipliers) if item.values.any()] == weighted


def test_an_unbounded_model_has_its_ray():
    result = conic(model("norm(x) - c @ x", [], "x:3", c=C))
    assert result.status == "no_saddle_point" and np.linalg.norm(result.ray.x) < C @ result.ray.x


def test_a_model_that_is_unbounded_without_a_ray_gets_no_claim():
    result = conic(model("log(x)", [], "", "x"))
    assert (result.status, result.certificate.kind) == ("stalled", "kkt") and result.certificate.upper is None


@pytest.mark.parametrize("stated", [("quad_form(x, P) + x[0]", []), ("x[0]", ["quad_form(x, P) <= 1"])])
def test_the_rounding_of_a_singular_form_is_not_taken_for_curvature(stated):
    for seed in range(3):
        factor = np.random.default_rng(seed).integers(-5, 6, (3, 4)).astype(float)
        assert conic(model(*stated, "x:4", P=factor.T @ factor)).status == "no_saddle_point"


def test_a_covariance_that_was_rounded_is_mended_with_a_warning():
    factors = np.random.default_rng(0).normal(size=(4, 2)) / 10
    rounded = (factors @ factors.T).round(6)
    assert np.linalg.eigvalsh(rounded)[0] < 0
    result = solve(model("quad_form(w, S) - w[0]", ["w >= 0", "sum(w) == 1"], "w:4", S=rounded))
    assert result.status == "solved" and "nearest semidefinite" in result.warnings[0]


@pytest.mark.parametrize("status", ["time_limit", "cancelled"])
def test_a_long_step_of_the_engine_is_cut_short(status, monkeypatch):
    monkeypatch.setattr(duel, "IN_PROCESS", 0)
    monkeypatch.setattr(duel, "propose", lambda *_: time.sleep(3600))
    polls = iter(range(10**9))
    options = {"method": "clarabel", "time_limit": 0.1 if status == "time_limit" else 3600}
    result = solve(KNOWN["no interior"][0], options, should_stop=lambda: status == "cancelled" and next(polls) > 3)
    assert result.status == status and result.certificate is None and result.variables["x"].shape == (3,)


def test_a_large_sparse_semidefinite_cone_is_split():
    """The least sum of a diagonal that dominates a path's adjacency matrix is twice the number of edges."""
    path = np.eye(130, k=1) + np.eye(130, k=-1)
    result = conic(model("sum(d)", ["diag(d) >> C"], "d:130", C=path))
    assert result.status == "solved" and result.value == pytest.approx(258, rel=1e-6)
    with pytest.raises(ProblemError, match="entries, the limit"):
        conic(model("sum(d)", ["diag(d) >> C"], "d:130", C=np.ones((130, 130))))


def test_a_run_that_meets_the_time_limit_gives_its_last_point(monkeypatch):
    monkeypatch.setattr(engine, "STEPS_AHEAD", 1e12)
    result = conic(model("norm(x) + c @ x", ["norm(x - c) <= 1"], "x:3", c=C))
    x = result.variables["x"]
    assert result.status == "time_limit" and x.any() and result.value == pytest.approx(np.linalg.norm(x) + C @ x)


def test_an_interrupt_within_the_engine_reaches_the_caller():
    def interrupted():
        raise KeyboardInterrupt

    program = duel.Duel(read(as_statement(KNOWN["no interior"][0]), {}).game).program(0)
    polls = iter([lambda: 60.0, interrupted])
    with pytest.raises(KeyboardInterrupt):
        engine.propose(program, {}, lambda: next(polls)())
