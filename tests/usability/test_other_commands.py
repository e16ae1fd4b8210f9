"""`saddled solve` on models, programs and games, `saddled sweep` and `saddled verify`."""

import csv
import gzip
import io
import json
import re

import pytest

from saddled.app.cli import main
from saddled.app.cli.sweep_table import parse_vary
from tests.usability.files import BLUFF_EFG, PENALTY_NFG, WORKSHOP_LP, WORKSHOP_MPS, xlsx
from tests.usability.games import game

NEAREST = {
    "model": {
        "minimize": {"v": {"shape": [2]}},
        "data": {"a": [2, 1], "total": 1},
        "objective": "sum_squares(v - a)",
        "subject_to": ["sum(v) == total"],
    },
    "options": {"tolerance": 1e-12},
}


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Saves a file, runs a command on it, and gives the exit code, the output and the error output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SADDLED_API_KEY", raising=False)

    def run(command, content, *arguments):
        text = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / "file").write_bytes(text.encode() if isinstance(text, str) else text)
        return main([command, "file", *arguments]), *capsys.readouterr()

    return run


def numbers_after(label, out):
    return [float(word) for word in re.search(rf"^{re.escape(label)}  +(.*)$", out, re.MULTILINE)[1].split()]


def near(expected):
    return pytest.approx(expected, abs=1e-4)


def test_a_model_is_summed_up_by_name_with_its_multipliers(run):
    code, out, _ = run("solve", NEAREST)
    assert (code, numbers_after("v", out), numbers_after("sum(v) == total", out)) == (0, near([1, 0]), near([2]))


def test_a_bound_stands_beside_its_count(run):
    request = game(options={"method": "three_loop"})
    request["problem"] |= {"f": [{"type": "squared_norm"}], "h": [{"type": "squared_norm"}]}
    result = json.loads(run("solve", request, "--json")[1])
    bound = result["plan"]["bounds"][0]
    line = re.search(
        rf"^{bound['oracle']} +{re.escape(bound['formula'])} +(\S+) +(\S+)$", run("solve", request)[1], re.M
    )
    expected = [bound["calls"], result["oracle_calls"][bound["oracle"]]]
    assert [float(cell.replace(",", "")) for cell in line.groups()] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("remote", [False, True], ids=["here", "on a service"])
def test_a_program_shows_its_columns_and_rows(run, remote, request):
    where = ["--url", request.getfixturevalue("service").url] if remote else []
    code, out, _ = run("solve", gzip.compress(WORKSHOP_MPS.encode()), "--tolerance", "1e-9", *where)
    assert (code, out.startswith("workshop: solved")) == (0, True)
    assert numbers_after("chairs", out) + numbers_after("sanding", out) == near([6, 0, 12, 1.5])


def test_a_game_shows_how_to_play(run):
    assert re.search(r"^low +bet 0.3333, give up 0.6667$", run("solve", BLUFF_EFG)[1], re.MULTILINE)
    out = run("solve", PENALTY_NFG)[1]
    assert (numbers_after("dive left", out), "over the bar" in out) == (near([0.6]), False)


def test_a_refused_file_exits_with_2_and_an_infeasible_one_with_1(run):
    code, _, err = run("solve", WORKSHOP_LP.replace("End", "Binary\n chairs\nEnd"))
    assert (code, "integer" in err, "'chairs'" in err) == (2, True, True)
    code, out, _ = run("solve", WORKSHOP_LP.replace("Bounds", " orders: tables + chairs >= 20\nBounds"))
    assert (code, "infeasible" in out, "orders" in out) == (1, True, True)


def test_one_file_gives_features_and_target_in_either_form(run, tmp_path):
    (tmp_path / "plants").write_bytes(xlsx({"a": [[9]], "b": [["light", "water", "growth"], [1, 0, 2], [0, 1, -1]]}))
    A, t = ({"format": "file", "path": "plants", "part": "b", pick: "growth"} for pick in ("without", "column"))
    model = {"minimize": {"w": {"shape": [2]}}, "data": {"A": A, "t": t}, "objective": "sum_squares(A @ w - t)"}
    loss = {"type": "loss", "loss": "squared", "matrix": A, "target": t}
    for request in (model, {"problem": {"x": {"dim": 2}, "y": {"dim": 1}, "f": [loss]}}):
        out = run("solve", request, "--tolerance", "1e-12")[1]
        assert numbers_after("light", out) + numbers_after("water", out) == near([2, -1])
    t["column"] = "grwoth"
    assert "/data/t: plants: the file has no column named 'grwoth'; did you mean 'growth'?" in run("solve", model)[2]


@pytest.mark.parametrize("remote", [False, True], ids=["here", "on a service"])
def test_a_sweep_prints_a_row_for_each_combination(run, remote, request):
    where = ["--url", request.getfixturevalue("service").url] if remote else []
    code, out, _ = run("sweep", NEAREST, "--vary", "total=1:3:3", "--vary", "/name==1+1,plain", "--csv", *where)
    rows = list(csv.DictReader(io.StringIO(out)))
    assert (code, [float(row["value"]) for row in rows]) == (0, near([2, 2, 0.5, 0.5, 0, 0]))
    assert [row["/name"] for row in rows[:2]] == ["'=1+1", "plain"]
    (row,) = json.loads(run("sweep", NEAREST, "--vary", "a=[[0, 0]]", "--json", *where)[1])
    assert (row["values"], row["result"]["variables"]["v"]) == ({"/model/data/a": [0, 0]}, near([0.5, 0.5]))


def test_a_sweep_with_an_unsolved_row_exits_with_1_and_a_wrong_one_with_2(run):
    code, out, _ = run("sweep", game(), "--method", "mirror_prox", "--vary", "max_oracle_calls=20,1e6")
    assert (code, re.findall(r"oracle_limit|solved", out)) == (1, ["oracle_limit", "solved"])
    for wrong in ("tolerance", "tolerance=2", "tolerance=[1", "weight=1", "tolerance=0:1:3:log"):
        assert run("sweep", game(), "--vary", wrong)[:2] == (2, "")


def test_values_are_lists_or_ranges():
    given = parse_vary(["a=0:0.3:4", "b = 1e-3:1:4:log", "c=foam, -2,true"])
    assert given == {"a": [0, 0.1, 0.2, 0.3], "b": [0.001, 0.01, 0.1, 1], "c": ["foam", -2, True]}


@pytest.fixture
def verify(run, tmp_path):
    """Solves a file, lets the result be changed, and gives the exit code and the output of verifying it."""

    def verify(content, change=lambda result: None):
        result = json.loads(run("solve", content, "--json")[1])
        (tmp_path / "result").write_text(json.dumps(change(result) or result))
        code, out, err = run("verify", content, "result")
        return code, out + err

    return verify


INFEASIBLE = WORKSHOP_LP.replace("Bounds", " orders: tables + chairs >= 20\nBounds")
CLAIMS = {"problem": game(), "model": NEAREST, "program": WORKSHOP_MPS, "game": BLUFF_EFG, "infeasible": INFEASIBLE}


@pytest.mark.parametrize("kind", CLAIMS)
def test_a_true_claim_is_verified(verify, kind):
    code, out = verify(CLAIMS[kind])
    assert (code, out.split(":")[0]) == (0, "verified")


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("problem", lambda result: result.update(x=[0.5, 0.5])),
        ("problem", lambda result: result.update(x=[1.0])),
        ("problem", lambda result: result.update(value=2.0)),
        ("model", lambda result: result["variables"].update(v=[0.5, 0.5])),
        ("program", lambda result: result["variables"].update(chairs=7.0)),
        ("program", lambda result: result["source"]["prices"].update(sawing=1.0)),
        ("program", lambda result: result.update(status="no_saddle_point")),
        ("infeasible", lambda result: result["ray"].update(x=[1.0, 0.0, 0.0, 0.0])),
    ],
)
def test_a_changed_result_is_not_verified(verify, kind, change):
    code, out = verify(CLAIMS[kind], change)
    assert (code, out.split(":")[0]) == (1, "not verified")


def test_a_whole_job_is_verified_and_a_broken_result_is_named(verify):
    assert verify(game(), lambda result: {"state": "finished", "result": result})[0] == 0
    assert verify(game(), lambda _: {"state": "queued"}) == (2, "error: result: /result: the job has no result\n")
    code, out = verify(game(), lambda result: result.update(x="none"))
    assert (code, out.startswith("error: result: /x: ")) == (2, True)
