"""The way through: hand-overs between routes, refusals of the checker, independent parts, and a far origin."""

from dataclasses import replace

import numpy as np
import pytest

from saddled.solvers import solve
from saddled.solvers.model.conic import writer
from saddled.solvers.pipeline import steps
from saddled.solvers.pipeline.certify import Refusal, certify
from saddled.solvers.portfolio.registry import SCHEMES
from tests.model.stating import model
from tests.referee import families

A = np.array([[1.0, 0, 2], [0, -1, 0], [3, 0, 1], [0, 1, 1]])
C, T = np.array([1.0, 2, 3]), 1.7e9
FORMS = {
    "model": model("y @ A @ x + sum_squares(x - c)", ["norm(y) <= 1", "norm(x) <= 1"], "x:3", "y:4", A=A, c=C),
    "problem": {
        "x": {"dim": 3, "domain": {"type": "ball", "radius": 1.0}},
        "y": {"dim": 4, "domain": {"type": "ball", "radius": 1.0}},
        "f": [families.ridge(2.0, C)],
        "coupling": [families.bilinear(A)],
    },
}
VALUE = solve(FORMS["model"], {"method": "clarabel", "tolerance": 1e-9}).value


@pytest.fixture
def stalling(monkeypatch):
    for name, scheme in SCHEMES.items():
        monkeypatch.setitem(SCHEMES, name, replace(scheme, run=lambda task: (step for step in ())))


def refusing(monkeypatch, objection):
    """Puts an objection before the checker. Returns the errors of the points that it was asked about."""
    asked = []

    def strict(statement, tolerance, proposal, value, certificate):
        asked.append(certificate and certificate.error)
        return objection(proposal, certificate) or certify(statement, tolerance, proposal, value, certificate)

    monkeypatch.setattr(steps, "certify", strict)
    return asked


@pytest.mark.parametrize("form", FORMS)
def test_clarabel_takes_over_from_schemes_that_stall(form, stalling):
    result = solve(FORMS[form])
    assert (result.status, result.method, result.value) == ("solved", "clarabel", pytest.approx(VALUE))
    assert result.plan.method != "clarabel" and any("clarabel took over" in note for note in result.plan.notes)
    assert solve(FORMS[form], {"method": result.plan.method}).status == "stalled"


def test_a_program_beyond_clarabel_leaves_the_best_point_of_the_others(stalling, monkeypatch):
    monkeypatch.setattr(writer, "MOST_ENTRIES", 0)
    result = solve(FORMS["model"])
    assert result.status == "stalled" and result.certificate.lower <= VALUE <= result.certificate.upper


@pytest.mark.parametrize("form", FORMS)
def test_after_a_refusal_solving_goes_on_to_a_stricter_target(form, monkeypatch):
    asked = refusing(monkeypatch, lambda _, own: own.error > 2e-8 and Refusal("too loose", 50 * own.error))
    result = solve(FORMS[form], {"method": "mirror_prox"})
    assert result.status == "solved" and 2 <= len(asked) <= 3 and asked[-1] <= 2e-8


@pytest.mark.parametrize("form", FORMS)
def test_an_answer_that_is_always_refused_ends_as_stalled_with_the_checkers_words(form, monkeypatch):
    asked = refusing(monkeypatch, lambda *_: Refusal("the bounds cross"))
    result = solve(FORMS[form])
    assert (result.status, result.certificate, result.value) == ("stalled", None, pytest.approx(VALUE))
    assert "the bounds cross" in result.message and len(asked) < 10
    assert any("clarabel took over" in note for note in result.plan.notes)


def test_a_ray_that_is_refused_is_not_reported(monkeypatch):
    refusing(monkeypatch, lambda proposal, _: proposal.ray and Refusal("nobody gains along it"))
    result = solve(model("c @ x", ["x <= 1"], "x:3", c=C), {"time_limit": 20})
    assert (result.status, result.ray) == ("stalled", None) and "nobody gains along it" in result.message


@pytest.mark.parametrize("constraints", [["x >= 1", "x <= 0"], ["0 <= x <= 0.2", "sum(x) == 1"]])
def test_a_model_with_crossed_bounds_has_no_saddle_point(constraints):
    result = solve(model("sum(x)", constraints, "x:3"))
    assert result.status == "no_saddle_point" and all(item.values.any() for item in result.ray.multipliers)


def test_an_unfinished_run_says_by_how_much_it_breaks_the_constraints():
    stated = model("sum_squares(x)", ["A @ x >= 2", "norm(x) <= 0.01"], "x:3", A=A)
    result = solve(stated, should_stop=lambda: True)
    x = result.variables["x"]
    miss = max((2 - A @ x).max(), np.linalg.norm(x) - 0.01)
    assert result.value == pytest.approx(x @ x) and f"by up to {miss:.2g}, in `" in result.message


FAR = {
    "game": (
        model(
            "(x - T) @ A @ (y - T)",
            ["x >= T", "y >= T", "sum(x - T) == 1", "sum(y - T) == 1"],
            "x:2",
            "y:2",
            A=[[1, 2], [4, 1]],
            T=T,
        ),
        1.75,
    ),
    "free": (model("(x - T) * (y - T) + square(x - T - 1) - square(y - T - 2)", [], "x", "y", T=T), 1.0),
    "boxes": (model("(x - T) * (y + 3 * T) + x - T", ["T - 1 <= x <= T + 2", "abs(y + 3 * T) <= 2"], "x", "y", T=T), 0),
    "difference": (
        model("(a - b) * (y - T) + square(a - T - 2) + square(b - T) - square(y - T)", [], "a b", "y", T=T),
        2 / 3,
    ),
    "extremum": (
        model("saddle_max((x - T) * (u - T), [abs(u - T) <= 1]) + square(x - T - 2)", [], "x", "", "u", T=T),
        1.75,
    ),
}


@pytest.mark.parametrize("method", ["auto", "clarabel"])
@pytest.mark.parametrize("name", FAR)
def test_a_far_origin_of_both_players_costs_no_digits(name, method):
    stated, value = FAR[name]
    result = solve(stated, {"method": method})
    assert (result.status, result.value) == ("solved", pytest.approx(value, abs=3e-6))


@pytest.mark.parametrize("method", ["auto", "primal_dual", "clarabel"])
@pytest.mark.parametrize(
    ("kind", "matrix", "vector"),
    [
        ("ub", [[1, 1], [-1, -1]], [0, -1]),
        ("ub", [[1e-9, 1e-9], [-1e9, -1e9]], [0, -1e9]),
        ("eq", [[0, 0]], [1]),
        ("eq", [[1, 1]], [3]),
    ],
)
def test_an_empty_polyhedron_has_no_saddle_point_in_either_form(kind, matrix, vector, method):
    domain = {"type": "polyhedron", f"{kind}_matrix": matrix, f"{kind}_vector": vector, "upper": 1}
    rows = ["M @ x <= v" if kind == "ub" else "M @ x == v", "x <= 1"]
    for stated in (
        {"x": {"dim": 2, "domain": domain}, "y": {"dim": 1}, "f": [families.ridge(2.0)]},
        model("sum_squares(x)", rows, "x:2", M=matrix, v=vector),
    ):
        result = solve(stated, {"method": method})
        assert result.status == "no_saddle_point" and "is empty" in result.message
        assert result.ray.multipliers[0].values.all()
