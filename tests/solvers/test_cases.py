"""Every stored request, under every method that it names, judged by best responses from a conic solver."""

import json
from pathlib import Path

import pytest

from saddled.solvers import ProblemError, check, parse_request
from tests.solvers.judging import checked

FOLDER = Path(__file__).parents[1] / "cases"
FILES = [path for path in sorted(FOLDER.glob("*/*.json")) if path.parent.name != "known"]
CASES = {f"{path.parent.name}/{path.stem}": json.loads(path.read_text()) for path in FILES}
REFUSED = [name for name, case in CASES.items() if "refused" in case["expect"]]
RUNS = [(name, method) for name in CASES if name not in REFUSED for method in CASES[name]["expect"]["methods"]]


@pytest.mark.parametrize(("name", "method"), RUNS)
def test_the_answer_is_right(name, method):
    request, expect = CASES[name]["request"], CASES[name]["expect"]
    result = checked(request["problem"], expect, **request["options"] | {"method": method})
    assert result.method in (expect.get("auto", [result.method]) if method == "auto" else [method])
    assert result.warnings or not expect.get("warns")


@pytest.mark.parametrize("name", REFUSED)
def test_a_wrong_request_is_refused_before_it_is_queued(name):
    with pytest.raises(ProblemError) as refusal:
        request = parse_request(CASES[name]["request"])
        check(request.problem, request.options)
    assert all(word in str(refusal.value).lower() for word in CASES[name]["expect"]["refused"])
