"""Each field of a result is spoiled at random. Whatever still passes the checker must still be true."""

import copy
import json

import numpy as np
import pytest

import saddled
from tests.model.stating import model
from tests.model.test_cases import CASES as MODELS
from tests.solvers.test_cases import CASES as PROBLEMS

NAMES = "patrol_game", "robust_rows", "least_top_eigenvalue", "kl_ball", "jamming", "matrix_completion"
REQUESTS = {name: {"model": MODELS[name]["request"]["model"]} for name in NAMES}
REQUESTS |= {
    name: PROBLEMS[f"catalogue/{name}"]["request"] for name in ("kuhn_poker", "huber_fit", "product_and_norms")
}
FAR = ["x >= T", "y >= T", "sum(x - T) == 1", "sum(y - T) == 1"]
REQUESTS["far"] = {"model": model("(x - T) @ A @ (y - T)", FAR, "x:2", "y:2", A=[[1, 2], [4, 1]], T=1.7e9)}
FIELDS = "status", "x", "y", "variables", "value", "certificate", "multipliers", "ray", "evidence"
WORDS = {
    "status": ["solved", "no_saddle_point", "stalled"],
    "kind": ["duality_gap", "kkt", "stationarity"],
    "checked": ["independent", "solver"],
    "pointer": ["/model/subject_to/0", "/model/subject_to/1", "/problem/x/domain/ub_matrix"],
}


def saved(request, **options):
    return json.loads(saddled.solve(request, **options).model_dump_json())


def places(node, path):
    """Of every number, array of numbers and word."""
    if isinstance(node, dict) or (isinstance(node, list) and node and isinstance(node[0], dict)):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[key], (*path, key))
    elif node not in (None, []):
        yield path


def spoiled(value, key, rng):
    if key == "assumes" or isinstance(value, str):
        return [] if key == "assumes" else str(rng.choice([word for word in WORDS[key] if word != value]))
    value, size = np.array(value, float), 10.0 ** rng.integers(-5, 2)
    noise = size * rng.normal(size=value.shape) * max(1.0, min(abs(value).max(), 1e3))
    one = np.arange(value.size).reshape(value.shape) == rng.integers(value.size)
    return [value + noise, value + noise * one, value * (1 + size), -value, 0 * value][rng.integers(5)].tolist()


def forgeries(result, rng, rounds=2):
    """One place at a time; then with the claim changed to suit, so that the witness must be what refutes it."""
    for path in [path for field in FIELDS for path in places(result[field], (field,))] * rounds:
        forged = node = copy.deepcopy(result)
        for step in path[:-1]:
            node = node[step]
        node[path[-1]] = spoiled(node[path[-1]], path[-1], rng)
        yield path, forged
        if forged["value"] is not None:
            shift = float(rng.choice([-1e-4, 1e-4])) * max(1, abs(forged["value"]))
            bounds = {end: forged["certificate"][end] + shift for end in ("lower", "upper")}
            yield path, forged | {"certificate": forged["certificate"] | bounds}


@pytest.mark.parametrize("name", REQUESTS)
def test_no_false_claim_about_a_point_passes(name):
    request, rng = REQUESTS[name], np.random.default_rng(0)
    result, rough = saved(request), saved(request, tolerance=1e-2)
    assert result["status"] == "solved" and saddled.verify(request, result).holds
    lower, upper, refuted = result["certificate"]["lower"], result["certificate"]["upper"], 0
    slack = 1.1e-6 * max(1, abs(result["value"]))
    promoted = rough | {"certificate": rough["certificate"] | {"error": 0.0}}
    for path, forged in [*forgeries(result, rng), ("rough", promoted)]:
        if not saddled.verify(request, forged).holds:
            refuted += 1
            continue
        claim = forged["certificate"]
        assert forged["status"] != "no_saddle_point", path
        assert claim["kind"] == "duality_gap" and claim["lower"] <= upper and lower <= claim["upper"], path
        assert forged["status"] != "solved" or lower - slack <= forged["value"] <= upper + slack, path
    assert refuted > 20


@pytest.mark.parametrize("method", ["auto", "clarabel"])
@pytest.mark.parametrize(
    ("objective", "rows", "flawed", "sound"),
    [
        ("x[1]", ["x[0] >= 0", "x[1] - x[0] >= 600", "x[1] - x[0] <= t"], 300, 900),
        ("sum(x)", ["norm(x) <= 1", "sum(x) >= t"], 1.5, 1.4),
        ("norm(x) - t * x[0]", ["x[1] >= 1"], 1.01, 0.99),
    ],
)
def test_no_ray_passes_for_a_problem_that_has_a_solution(objective, rows, flawed, sound, method):
    flawed, sound = ({"model": model(objective, rows, "x:2", t=t)} for t in (flawed, sound))
    result = saved(flawed, method=method)
    assert result["status"] == "no_saddle_point" and saddled.verify(flawed, result).holds
    for path, forged in [((), result), *forgeries(result, np.random.default_rng(0), rounds=4)]:
        assert not saddled.verify(sound, forged).holds, path
        assert forged["status"] == "no_saddle_point" or not saddled.verify(flawed, forged).holds, path
