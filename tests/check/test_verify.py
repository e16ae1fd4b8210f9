"""A saved result is confirmed from the request and itself, and a changed one is not."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

from saddled import solvers
from tests.solvers.scaling import program

FILES = (Path(__file__).parents[1] / "cases").glob("*/*.json")
CASES = {path.stem: case for path in FILES if "problem" in (case := json.loads(path.read_text()))["request"]}
ANSWERED = sorted(name for name, case in CASES.items() if "refused" not in case["expect"])


def saved(request, **options):
    request = solvers.parse_request(request | {"options": request.get("options", {}) | options})
    return request, json.loads(solvers.solve(request.statement, request.options).model_dump_json())


def verified(request, result):
    return solvers.verify(request, solvers.Result.model_validate(result))


@pytest.mark.parametrize("name", ANSWERED)
def test_every_case_is_confirmed(name):
    found = verified(*saved(CASES[name]["request"]))
    assert found.holds, found.message


def changed(result, *path, to):
    result = node = copy.deepcopy(result)
    for step in path[:-1]:
        node = node[step]
    node[path[-1]] = to(node[path[-1]])
    return result


FORGERIES = {
    "the point": (("x", 0), lambda x: x + 0.01 * abs(x) + 0.01),
    "the value": (("value",), lambda value: value + 1e-4 * max(1, abs(value))),
    "the lower bound": (("certificate", "lower"), lambda lower: lower + 1e-4 * max(1, abs(lower))),
    "the length": (("x",), lambda x: [*x, 0.0]),
}


@pytest.mark.parametrize("name", ["two_by_two", "kuhn_poker", "offset_feature", "tiny_rows", "absolute_fit"])
@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_changed_result_is_refuted(name, forgery):
    request, result = saved(CASES[name]["request"])
    path, change = FORGERIES[forgery]
    assert not verified(request, changed(result, *path, to=change)).holds


def test_changed_multipliers_are_refuted():
    request, result = saved(CASES["timestamp_rows"]["request"])
    assert result["multipliers"] == [{"pointer": "/problem/x/domain/ub_matrix", "values": [pytest.approx(300)]}]
    forged = changed(result, "multipliers", 0, "values", 0, to=lambda value: 2 * value)
    assert "`lower` is" in verified(request, forged).message


def test_an_unfinished_result_holds_but_cannot_be_promoted():
    request, result = saved(CASES["random_game"]["request"], method="mirror_prox", max_oracle_calls=100)
    assert result["status"] == "oracle_limit"
    assert verified(request, result).holds
    assert not verified(request, result := result | {"status": "solved"}).holds
    assert not verified(request, changed(result, "certificate", "error", to=lambda _: 0.0)).holds


@pytest.mark.parametrize("flaw", ["infeasible", "unbounded"])
def test_a_ray_is_no_proof_for_the_program_without_the_flaw(flaw):
    problem = program(3, 8, 6, flaw=flaw)[0]
    request, result = saved({"problem": problem})
    assert verified(request, result).holds
    side, key = ("h", "y") if flaw == "infeasible" else ("f", "x")
    problem[side][0]["coefficients"] = problem[side][0]["coefficients"] + 10 * np.array(result["ray"][key])
    assert not verified(solvers.parse_request({"problem": problem}), result).holds
    assert not verified(request, changed(result, "ray", key, 0, to=lambda entry: entry + 0.5)).holds


def test_a_solved_result_cannot_pass_for_one_without_a_saddle_point():
    request, result = saved(CASES["two_by_two"]["request"])
    assert not verified(request, result | {"status": "no_saddle_point"}).holds
