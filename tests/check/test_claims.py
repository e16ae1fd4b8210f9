"""Small inputs that invite a false claim. Each has a `request`, or `cvxpy`: code that sets `problem`.

`spoil` is code that changes `result`, which must then fail verification.
"""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import saddled
from tests.model.stating import model

CASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).with_name("claims").iterdir())}


@pytest.mark.parametrize("name", CASES)
def test_the_claim_is_true(name):
    case, names = CASES[name], {"cp": cp, "np": np}
    exec(case.get("cvxpy", ""), names)
    statuses, truth = case["expect"]["status"], case["expect"].get("value")
    try:
        result = saddled.solve(names.get("problem") or case["request"], time_limit=1 if "stalled" in statuses else 60)
    except saddled.ProblemError:
        assert "refused" in statuses
        return
    assert result.status in statuses
    if result.status == "solved":
        proof, slack = result.certificate, 1e-14 * max(1, abs(truth))
        assert proof.checked == "independent" and proof.lower - slack <= truth <= proof.upper + slack
    if "spoil" in case:
        saved = json.loads(result.model_dump_json())
        assert saddled.verify(case["request"], saved).holds
        exec(case["spoil"], {"result": saved})
        assert not saddled.verify(case["request"], saved).holds


@pytest.mark.parametrize("room", [1e-8, 1e-10])
def test_a_set_that_begins_far_out_is_not_called_empty(room):
    stated = model("0 * x", ["norm(hstack([x, 1])) <= x + room"], "x", room=room)
    assert saddled.solve(stated, time_limit=0.5).status != "no_saddle_point"


@pytest.mark.parametrize("row", ["exp(w)", "logistic(w)", "square(exp(w))", "norm(exp(w * x0))", "power(-w, -90)"])
def test_an_underflow_makes_no_constraint_hold(row):
    stated = model("sum_squares(x - 1)", [f"{row} <= 0"], "x:2 w", x0=[1, 2])
    assert saddled.solve(stated, time_limit=0.3).status != "solved"
    honest = saddled.solve(stated | {"subject_to": ["w == -5000", f"{row} <= 1"]})
    assert saddled.verify(stated | {"subject_to": ["w == -5000", f"{row} <= 1"]}, honest).holds
    assert not saddled.verify(stated | {"subject_to": ["w == -5000", f"{row} <= 0"]}, honest).holds


def test_a_ray_may_pass_a_saddle_atom_by():
    stated = model("weighted_log_sum_exp(x, y) - w", ["abs(x) <= 1", "sum(y) == 1"], "x:2 w", "y:2:nonneg")
    assert saddled.solve(stated).status == "no_saddle_point"
