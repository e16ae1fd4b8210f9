"""The examples give the answers that their page promises."""

import csv
import io
import re
import shlex
from functools import cache
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import saddled
from saddled.app.cli import main
from saddled.app.cli.request_file import load_request
from tests.referee import judge

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "examples/README.md").read_text("utf-8")
COMMANDS = (ROOT / "docs/command-line.md").read_text("utf-8")
NAMES = sorted(path.name for path in (ROOT / "examples").iterdir() if path.suffix in (".json", ".efg", ".lp"))


def load(name):
    return load_request(str(ROOT / "examples" / name))


@cache
def answer(name):
    return saddled.solve(load(name))


@pytest.mark.parametrize("name", [name for name in NAMES if name != "robust_inventory.json"])  # see below
def test_it_is_solved_and_the_page_has_its_value(name):
    request, found = load(name), answer(name)
    printed = re.search(rf"^\| \[{name}\].*\| (\S+) \|$", PAGE, re.MULTILINE)[1].replace("−", "-")
    assert (found.status, found.value) == ("solved", pytest.approx(float(printed), abs=5e-6, rel=2e-5))
    if "problem" in request and "source" not in request:
        expect = {"certificate": ["stationarity"] if "nonconvex" in name else ["duality_gap", "kkt"]}
        assert judge.faults({"request": request, "expect": expect}, found.model_dump(mode="json")) == []


def test_a_short_robust_inventory_is_that_for_each_vertex_of_the_demands():
    """The whole year takes ten seconds."""
    model, weeks = load("robust_inventory.json")["model"], 4
    season, past = np.array(model["data"]["season"][:weeks]), np.array(model["data"]["past"])[:weeks, :weeks]
    model["minimize"] = {"p": {"shape": 3 * weeks}, "P": {"shape": [3 * weeks, weeks]}}
    model["local"] = {"z": {"shape": weeks}}
    model["data"] |= {"season": season, "past": past, "budget": 1}

    rules, costs, rows = [(cp.Variable(weeks), cp.Variable((weeks, weeks))) for _ in range(3)], [], []
    for z in np.vstack([np.eye(weeks), -np.eye(weeks)]):
        made = cp.vstack([p + cp.multiply(past, P) @ z for p, P in rules])
        stock = 500 + cp.cumsum(cp.sum(made, axis=0) - 1000 * season * (1 + 0.2 * z))
        rows += [made >= 0, made <= 567, stock >= 100, stock <= 2000]
        costs.append(np.array([1, 1.5, 2]) @ made @ season)
    expected = cp.Problem(cp.Minimize(cp.maximum(*costs)), rows).solve(solver=cp.CLARABEL)
    found = saddled.solve(model)
    assert (found.status, found.value) == ("solved", pytest.approx(expected, rel=1e-5))


def test_matrix_game():
    np.testing.assert_allclose(
        list(answer("matrix_game.json").variables.values()), [[1 / 2, 1 / 3, 1 / 6]] * 2, atol=1e-5
    )


def test_poker():
    bob = answer("kuhn_poker.efg").source.players[1].behaviour
    thirds = [bob["jack, after a check"]["bet"], bob["queen, facing a bet"]["call"]]
    assert thirds == pytest.approx([1 / 3, 1 / 3], abs=1e-3)
    np.testing.assert_allclose(3 * answer("kuhn_poker.json").x, [3, 2, 1, 3, 0, 3, 0, 2, 1, 0, 3, 0, 3], atol=1e-3)


def test_robust_learning():
    found, data = answer("robust_learning.json").variables, load("robust_learning.json")["model"]["data"]
    assert (np.sign(data["A"] @ found["w"]) == data["t"]).sum() == 562
    assert 569 * found["p"].max() == pytest.approx(3.7, abs=0.06)


def test_denoising():
    i, j = np.indices((64, 64))
    square = (i > 30) & (i < 56) & (j > 8) & (j < 34)
    clean = np.where(np.hypot(i - 24, j - 40) < 15, 0.9, np.where(square, 0.55, 0.2))
    images = (load("denoising.json")["model"]["data"]["noisy"], answer("denoising.json").variables["U"])
    assert [np.linalg.norm(image - clean) / 64 for image in images] == pytest.approx([0.1, 0.024], abs=1e-3)


def test_jamming():
    found, noise = answer("jamming.json").variables, load("jamming.json")["model"]["data"]["noise"]
    assert noise + found["jam"] == pytest.approx([14 / 15] * 3 + noise[3:], abs=5e-3)
    assert noise + found["jam"] + found["signal"] == pytest.approx([1.88] * 5 + [3], abs=5e-3)


def test_consensus():
    data = load("consensus.json")["model"]["data"]
    assert np.average(data["reading"], weights=data["precision"]) == pytest.approx(20.231, abs=5e-4)
    assert answer("consensus.json").variables["x"] == pytest.approx(20.231, abs=5e-3)


def sweep_of(name, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    arguments = shlex.split(re.search(rf"^saddled (sweep examples/{name}.*)$", COMMANDS, re.MULTILINE)[1])
    assert main([*arguments, "--csv"]) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def test_the_frontier_is_that_of_the_worst_covariance(capsys, monkeypatch):
    """For holdings that are not negative, the worst covariance is 1.3 times the estimate."""
    model = load("robust_portfolio.json")["model"]
    plain = model | {"maximize": {}, "objective": "1.3 * quad_form(w, estimate)", "subject_to": model["subject_to"][:2]}
    expected = [row.result.value for row in saddled.sweep(plain, {"goal": [0.04, 0.06, 0.08, 0.1]})]
    found = [float(row["value"]) for row in sweep_of("robust_portfolio", capsys, monkeypatch)]
    assert found == pytest.approx(expected, abs=5e-6)


def test_three_loops_spare_the_oracles_of_the_soft_parts(capsys, monkeypatch):
    rows = sweep_of("schemes", capsys, monkeypatch)
    shares = {row["method"]: int(row["grad_h"]) / int(row["grad_f"]) for row in rows}
    assert shares["three_loop"] < 0.2 and shares["foam_sliding"] > 1.1
    assert [shares["foam"], shares["mirror_prox"]] == pytest.approx([1, 1])


def test_lagrangian():
    found = answer("lagrangian.json")
    np.testing.assert_allclose([found.x, found.y], [[1, 1], [2 / 3, 2 / 3]], atol=1e-4)


def test_nonconvex_fit():
    found, document = answer("nonconvex_fit.json"), load("nonconvex_fit.json")
    (data,) = document["problem"]["coupling"]
    np.testing.assert_allclose(found.x, [2.92, 0.40], atol=0.01)
    assert list(np.sign(data["matrix"] @ found.x) == data["target"]) == [True] * 10 + [False]
    data["loss"] = "logistic"
    assert np.abs(saddled.solve(document).x).max() < 0.1
