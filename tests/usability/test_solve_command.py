import gzip
import io
import json
import os
import pty
import re
import select
import signal
import socket
import subprocess
import sys
import time

import pytest
import scipy.sparse as sp

from saddled.app.cli import main
from tests.usability.games import PAYOFFS, VALUE, endless_game, game


@pytest.fixture(params=["here", "on a service"])
def where(request):
    """The arguments that say where to solve."""
    return [] if request.param == "here" else ["--url", request.getfixturevalue("service").url]


@pytest.fixture
def solve(tmp_path, capsys, monkeypatch):
    """Saves a request, and gives the command's exit code, output and error output."""
    monkeypatch.delenv("SADDLED_API_KEY", raising=False)

    def solve(request, *arguments):
        path = tmp_path / "request.json"
        path.write_bytes(request if isinstance(request, bytes) else json.dumps(request).encode())
        return main(["solve", str(path), *arguments]), *capsys.readouterr()

    return solve


def test_the_summary_has_the_answer_and_the_counts_by_loop(solve, where):
    result = json.loads(solve(game(), "--json")[1])
    code, out, err = solve(game(name="pennies"), *where)

    assert (code, err) == (0, "")
    assert out.startswith(f"pennies: solved by {result['method']}")
    assert float(re.search(r"^value +(\S+)", out, re.MULTILINE)[1]) == pytest.approx(VALUE, abs=1e-5)
    header, _, *rows = out[out.index("oracle calls  ") :].splitlines()
    assert re.split(" {2,}", header)[1:] == [*result["oracle_calls_by_loop"], "total"]
    *rows, passes = rows[: rows.index("")] if "" in rows else rows
    assert float(passes.split()[-1]) == pytest.approx(result["work"]["data_passes"], rel=0.01)
    printed = {name: [int(cell.replace(",", "")) for cell in cells] for name, *cells in map(str.split, rows)}
    assert printed == {
        oracle: [*(counts.get(oracle, 0) for counts in result["oracle_calls_by_loop"].values()), total]
        for oracle, total in result["oracle_calls"].items()
        if total
    }


def test_a_limit_exits_with_1_and_still_prints_the_point(solve, where):
    request = game(options={"method": "mirror_prox", "tolerance": 1e-12, "max_oracle_calls": 50})
    code, out, _ = solve(request, "--json", *where)
    result = json.loads(out)
    assert (code, result["status"]) == (1, "oracle_limit")
    assert result["certificate"]["lower"] <= VALUE <= result["certificate"]["upper"]
    assert solve(request, *where)[1].startswith("not solved (oracle_limit)")


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (game(dim=3), "/problem/coupling/0/matrix"),
        (game(option={}), "/option: unknown field"),
        (game([[1, float("nan")], [3, 1]]), "/problem/coupling/0/matrix/0/1"),
        (game("absent.csv"), "/problem/coupling/0/matrix: absent.csv: there is no file at"),
        (game({"format": "file", "name": "a.csv"}), "a file is named as"),
        (game({"format": "upload", "id": "0" * 64}), "/problem/coupling/0/matrix"),
        (game("holed.csv"), "/problem/coupling/0/matrix: holed.csv: row 2, column 1: the cell is empty"),
        (b'{"problem": ', "not valid JSON"),
        ([], "should be an object"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_a_bad_request_exits_with_2_and_names_the_cause(solve, where, tmp_path, request_, message):
    (tmp_path / "holed.csv").write_text("1,2\n,1\n")
    code, out, err = solve(request_, "--json", *where)
    assert (code, out) == (2, "")
    assert message in err


def test_a_missing_request_file_exits_with_2(tmp_path, capsys):
    assert main(["solve", str(tmp_path / "absent.json")]) == 2
    assert "No such file" in capsys.readouterr().err


@pytest.mark.parametrize("reference", ["data/payoffs.csv", {"format": "file", "path": "data/payoffs.npz"}], ids=str)
def test_a_matrix_may_name_a_file_beside_the_request(solve, where, tmp_path, reference):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/payoffs.csv").write_text(";heads;tails\r\nheads;1,0;2\r\ntails;3;1\r\n", encoding="utf-16")
    sp.save_npz(tmp_path / "data/payoffs.npz", sp.csc_array(PAYOFFS))
    code, out, err = solve(game(reference), "--json", *where)
    assert code == 0
    assert json.loads(out)["x"] == pytest.approx([2 / 3, 1 / 3], abs=1e-4)
    assert ("warning: data/payoffs.csv: skipped row 1 as a header" in err) == isinstance(reference, str)


def test_files_are_found_at_any_depth(solve, tmp_path):
    (tmp_path / "half.txt").write_text("0.5 0\n0 0.5\n")
    (tmp_path / "sum.txt").write_text("1 1\n")
    request = game()
    request["problem"]["coupling"] = [{"type": "mean", "components": [[{"type": "bilinear", "matrix": "half.txt"}]]}]
    polyhedron = {"type": "polyhedron", "eq_matrix": "sum.txt", "eq_vector": [1], "lower": 0}
    request["problem"]["x"] = {"dim": 2, "domain": polyhedron}
    assert json.loads(solve(request, "--json")[1])["value"] == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_request_is_read_as_editors_save_it(solve, encoding, pack):
    text = json.dumps(game(name="café"), indent=2, ensure_ascii=False).replace("\n", "\r\n")
    code, out, _ = solve(pack(text.encode(encoding)))
    assert code == 0
    assert out.startswith("café: solved")


def test_a_request_may_come_from_standard_input(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(json.dumps(game()).encode())))
    assert main(["solve", "-", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(VALUE, abs=1e-5)


def test_a_name_cannot_drive_the_terminal(solve):
    assert solve(game(name="[bold]a\x1b[2J"))[1].startswith(r"[bold]a\x1b[2J: solved")


def test_a_service_that_is_away_exits_with_3(solve):
    with socket.socket() as bound_but_deaf:
        bound_but_deaf.bind(("127.0.0.1", 0))
        code, out, err = solve(game(), "--url", f"http://127.0.0.1:{bound_but_deaf.getsockname()[1]}")
    assert (code, out) == (3, "")
    assert "no answer from" in err


def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_best_point(tmp_path, where):
    (tmp_path / "request.json").write_text(json.dumps(endless_game()))
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "saddled.app", "solve", str(tmp_path / "request.json"), "--json", *where]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as run:
        try:
            shown, deadline = b"", time.monotonic() + 60
            while not re.search(rb"gap \S*\d\.\d\de.*data passes .*time ", shown):
                assert run.poll() is None and time.monotonic() < deadline, shown
                if select.select([screen], [], [], 0.1)[0]:
                    shown += os.read(screen, 4096)
            run.send_signal(signal.SIGINT)
            result = json.loads(run.communicate(timeout=60)[0])
        finally:
            run.kill()
            os.close(screen)
            os.close(terminal)
    assert (run.returncode, result["status"]) == (1, "cancelled")
    assert result["certificate"]["lower"] <= result["certificate"]["upper"]


def test_the_key_comes_from_the_environment(solve, lab, monkeypatch):
    url = lab.serve(SADDLED_API_KEYS="sesame", SADDLED_WORKERS="1").url
    code, _, err = solve(game(), "--url", url)
    assert code == 3
    assert "SADDLED_API_KEY" in err
    monkeypatch.setenv("SADDLED_API_KEY", "sesame")
    assert solve(game(), "--url", url)[0] == 0


def test_the_summary_says_who_checked_and_what_is_assumed(solve):
    request = {
        "model": {"minimize": {"x": {"shape": 2}}, "objective": "norm1(x)", "subject_to": ["x[0] + 3 * x[1] == 0.1"]}
    }
    certificate = json.loads(solve(request, "--json")[1])["certificate"]
    assert (certificate["checked"], certificate["assumes"]) == ("independent", ["last_digits"])
    assert re.search(r"^checked +independently.*\nassumes +last_digits \(affine rows", solve(request)[1], re.MULTILINE)
