"""A model's saved result is checked again from the request alone, and a doctored one is found out."""

import json

import pytest

from saddled.solvers import Result, parse_request, solve, verify
from tests.model.stating import model
from tests.model.test_cases import CASES
from tests.solvers.test_cases import CASES as PROBLEMS

FAR = model(
    "(x - T) @ A @ (y - T)",
    ["x >= T", "y >= T", "sum(x - T) == 1", "sum(y - T) == 1"],
    "x:2",
    "y:2",
    A=[[1, 2], [4, 1]],
    T=1.7e9,
)
REQUESTS = {
    "native": {"model": CASES["patrol_game"]["request"]["model"]},
    "weights of a maximum": {"model": model("max(square(x - c))", ["x <= 1.5"], "x", c=[1, 2, 4])},
    "conic": {"model": CASES["robust_rows"]["request"]["model"]},
    "far": {"model": FAR},
    "problem form": {
        "problem": PROBLEMS["catalogue/kuhn_poker"]["request"]["problem"],
        "options": {"method": "clarabel"},
    },
}


def saved(document):
    request = parse_request(document)
    return request, json.loads(solve(request.statement, request.options).model_dump_json())


def holds(request, result):
    return verify(request, Result.model_validate(result)).holds


@pytest.mark.parametrize("name", REQUESTS)
def test_only_the_true_result_holds(name):
    request, result = saved(REQUESTS[name])
    assert result["status"] == "solved" and holds(request, result)
    certificate, first = result["certificate"], result["multipliers"][0]
    forgeries = [
        {"value": result["value"] + 0.01},
        {"certificate": certificate | {"kind": "duality_gap", "lower": result["value"] + 0.01}},
        {"multipliers": [first | {"values": [v + 1 for v in first["values"]]}, *result["multipliers"][1:]]},
        {"status": "no_saddle_point"},
        {"variables": {}, "x": []},
    ]
    if result["variables"]:
        own = Result.model_validate(result).variables
        forgeries.append({"variables": {key: value + 0.1 for key, value in own.items()}})
    assert [holds(request, result | forgery) for forgery in forgeries] == [False] * len(forgeries)


@pytest.mark.parametrize("method", ["auto", "clarabel"])
def test_a_ray_holds_for_its_own_request_only(method):
    def stated(most):
        return {
            "model": model("b", ["a >= 0", "b - a >= 600", f"b - a <= {most}"], "a b"),
            "options": {"method": method},
        }

    request, result = saved(stated(300))
    assert result["status"] == "no_saddle_point" and holds(request, result)
    assert not holds(parse_request(stated(900)), result)
