"""The README and the manual, run as they are printed.

A page's `python` and `sh` blocks run in order, in an empty folder with the examples, against a live service. A `text`
block after one is what it prints, where … stands for anything. A `json` block after `curl` is its answer, shortened.
"""

import contextlib
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import pytest

import saddled
from saddled import solvers
from saddled.app.cli import main
from saddled.solvers.portfolio.registry import SCHEMES
from tests.referee import families

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "examples/README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
RUN_ELSEWHERE = {"docs/architecture.md", "docs/cvxpy.md", "docs/clients.md"}
"""Below, in tests/bridge and in tests/clients."""
FENCE = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```(text|json)\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


def shortened(answer, model):
    if isinstance(model, dict):
        return {key: shortened(answer[key], model[key]) for key in model}
    if isinstance(answer, list):
        return [shortened(each, None) for each in answer]
    return round(answer, 2) if isinstance(answer, float) else answer


def run_saddled(line):
    """In this process, since a new one would spend a second on imports."""
    arguments = shlex.split(line, comments=True)[1:]
    with contextlib.ExitStack() as stack:
        if ">" in arguments:
            *arguments, _, target = arguments
            stack.enter_context(contextlib.redirect_stdout(stack.enter_context(Path(target).open("w"))))
        if "<" in arguments:
            *arguments, _, source = arguments
            given = io.TextIOWrapper(io.BytesIO(Path(source).read_bytes()))
            stack.enter_context(pytest.MonkeyPatch.context()).setattr(sys, "stdin", given)
        assert main(arguments) == 0, line


def run_shell(script):
    lines = script.replace(".venv/bin/", "").splitlines()
    if all(line.startswith("saddled ") for line in lines):
        for line in lines:
            run_saddled(line)
        return
    if not shutil.which("curl"):
        pytest.skip("needs curl")
    strict = 'curl() { command curl --fail --noproxy 127.0.0.1 "$@"; }\n'
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    print(subprocess.check_output(["sh", "-ec", strict + script], env=os.environ | {"PATH": path}, text=True))


@pytest.mark.parametrize("page", [page for page in PAGES if page not in RUN_ELSEWHERE and FENCE.search(text_of(page))])
def test_the_snippets_work(page, service, tmp_path, monkeypatch, capsys):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, kind, shown in FENCE.findall(text_of(page).replace("http://127.0.0.1:8000", service.url)):
        if language == "python":
            exec(code, names)
        elif language == "sh":
            run_shell(code)
        elif language == "json" and re.search(r'"(model|problem)": ', code):
            assert saddled.solve(json.loads(code)).status == "solved"
        printed = capsys.readouterr().out
        if kind == "json":
            assert shortened(json.loads(printed), json.loads(shown)) == json.loads(shown)
        elif kind == "text":
            pattern = ".*".join(map(re.escape, " ".join(shown.split()).split("…")))
            assert re.fullmatch(pattern, " ".join(printed.split())), printed


def test_the_architecture_pages_code_works(monkeypatch):
    library, scheme = {}, {}
    for block, names in zip(blocks("docs/architecture.md", "python"), (library, scheme), strict=True):
        exec(block, names)
    assert library["result"].status == "solved"

    monkeypatch.setitem(SCHEMES, "foam", replace(scheme["SCHEME"], name="foam"))  # a name that a request may give
    problem = families.quadratic_saddle(library["np"].random.default_rng(0), 3, 3, 1.0, 1.0, 2.0, 2.0)
    result = solvers.solve(problem, {"method": "foam"})
    assert result.status == "solved"
    assert result.oracle_calls_by_loop["descent_ascent"]


@pytest.mark.parametrize("page", PAGES)
def test_links_targets_and_modules_exist(page):
    text = text_of(page)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", FENCE.sub("", text)):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)$", re.sub(r"\]\(.*?\)", "", target.read_text("utf-8")), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    for target in re.findall(r"(?:`|^    )make ([a-z-]+)", text, re.MULTILINE):
        assert f"\n{target}:" in text_of("Makefile")
    for module in re.findall(r"python -m ([\w.]+\w)", text):
        assert find_spec(module), module


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"]({page})" not in text_of("README.md")] == []
