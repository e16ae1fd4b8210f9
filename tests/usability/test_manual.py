"""The README and the manual, run as they are printed."""

import json
import os
import re
import shutil
import subprocess
import sysconfig
from dataclasses import replace
from pathlib import Path

import pytest

from saddled import solvers
from saddled.solvers.portfolio.registry import SCHEMES
from tests.referee import families

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)


def shortened(answer, model):
    if isinstance(model, dict):
        return {key: shortened(answer[key], model[key]) for key in model}
    if isinstance(answer, list):
        return [round(number, 2) for number in answer]
    return round(answer, 2) if isinstance(answer, float) else answer


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_readmes_commands_work(service):
    def run(block):
        script = block.replace("http://127.0.0.1:8000", service.url).replace(".venv/bin", sysconfig.get_path("scripts"))
        env = os.environ | {"no_proxy": "127.0.0.1"}
        return subprocess.check_output(["sh", "-ec", script], cwd=ROOT, env=env, text=True)

    *answers, files, upload = map(run, blocks("README.md", "sh"))
    for answer, printed in zip(answers, map(json.loads, blocks("README.md", "json")), strict=True):
        assert shortened(json.loads(answer), printed) == printed
    assert len(re.findall(r"solved\s+by", files)) == 2
    assert json.loads(upload)["shape"] == [2, 2]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)$", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_python_pages_code_works(service, capsys):
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")).replace("http://127.0.0.1:8000", service.url), names)
    assert names["result"].status == "solved"
    here, remote = names["result"].value, float(capsys.readouterr().out.split()[-2])
    assert remote == pytest.approx(here, abs=1e-5)
