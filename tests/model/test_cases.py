"""Stored models with known answers, on the conic route and as `auto` runs them; and Clarabel on the `problem` form."""

import json
from pathlib import Path

import numpy as np
import pytest

from saddled.solvers import solve
from tests.solvers.judging import checked
from tests.solvers.test_cases import CASES as PROBLEMS

CASES = {
    path.stem: json.loads(path.read_text("utf-8")) for path in sorted(Path(__file__).with_name("cases").glob("*.json"))
}


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_right(name):
    stated, expect = CASES[name]["request"]["model"], CASES[name]["expect"]
    scale, ran = max(1, abs(expect["value"])), set()
    for method in (*expect.get("methods", ["auto"]), "clarabel"):
        if method in ran:
            continue
        result = solve(stated, {"method": method})
        ran.add(result.method)
        assert result.status == "solved" and method in ("auto", result.method)
        assert result.value == pytest.approx(expect["value"], abs=3e-6 * scale)
        if result.certificate.kind == "duality_gap":
            assert result.certificate.lower - 3e-7 * scale <= expect["value"] <= result.certificate.upper + 3e-7 * scale
        for variable, truth in expect.get("variables", {}).items():
            assert result.variables[variable] == pytest.approx(np.array(truth), abs=1e-2 * max(1, np.abs(truth).max()))


@pytest.mark.parametrize(
    "name", ["aggregated_constraints", "huber_fit", "kl_sparse_logistic", "kuhn_poker", "product_and_norms"]
)
def test_clarabel_takes_the_problem_form(name):
    result = checked(PROBLEMS[f"catalogue/{name}"]["request"]["problem"], method="clarabel")
    assert result.certificate.kind == "duality_gap" and not result.variables
    assert all(item.pointer.endswith("_matrix") for item in result.multipliers)
