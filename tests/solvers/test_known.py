"""Small problems whose answer is known, in units and at origins that hide it."""

import json
from pathlib import Path

import numpy as np
import pytest

from saddled.solvers import solve

CASES = {path.stem: json.loads(path.read_text()) for path in (Path(__file__).parents[1] / "cases/known").glob("*.json")}


@pytest.mark.parametrize("name", sorted(CASES))
def test_the_known_answer(name):
    request, expect = CASES[name]["request"], CASES[name]["expect"]
    result = solve(request["problem"], request["options"])
    assert result.status in expect["status"]
    assert result.warnings or not expect.get("warns")
    assert (result.ray is not None) == (result.status == "no_saddle_point")
    if result.status == "solved":
        assert result.value == pytest.approx(expect["value"], rel=1e-5, abs=1e-12)
        assert result.x == pytest.approx(np.array(expect.get("x", result.x)), rel=1e-3, abs=1e-9)
