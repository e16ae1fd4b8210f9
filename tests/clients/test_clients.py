"""Generates each client from the committed schema, and runs the same tour through it against a live service."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from saddled.solvers import ProblemError, parse_request
from tests.usability.files import WORKSHOP_LP
from tests.usability.games import ENDLESS, VALUE, hard_payoffs
from tests.usability.test_manual import blocks

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
TOOLS = ROOT / ".venv-clients"
KEY = "key-for-clients"
TOURS = {
    "python": "tour_python.py",
    "python-urllib3": "tour_python_urllib3.py",
    "typescript": "tour.ts",
    "java": "Tour.java",
    "go": "tour.go",
}
EXAMPLES = {
    "python": ("python", "example.py"),
    "typescript": ("ts", "example.mts"),
    "java": ("java", "Example.java"),
    "go": ("go", "example.go"),
}
RUN_TYPESCRIPT = """
const fs = require("fs"), brief = JSON.parse(fs.readFileSync(0));
const file = new Blob([fs.readFileSync(brief.file)]);
require("./tour").tour(brief, file).then((seen) => console.log(JSON.stringify(seen)));
"""
DEBIANS_JARS = ("jackson-annotations", "jackson-core", "jackson-databind", "jakarta-annotation-api")
CLASSES = os.pathsep.join([".", *(f"/usr/share/java/{name}.jar" for name in DEBIANS_JARS)])
QUICK_START = "-XX:TieredStopAtLevel=1"
JAVAC = ("javac", f"-J{QUICK_START}", "-encoding", "UTF-8", "-cp", CLASSES, "-d", ".")
GO_MODULE = """module tour
go 1.19
require saddled.local/client v0.0.0
replace saddled.local/client => ./go
"""
OPAQUE = {
    "problem": {
        "x": {"dim": 1, "domain": {"type": "box", "lower": [-5], "upper": [5]}},
        "y": {"dim": 1},
        "f": [{"type": "oracle"}],
        "h": [{"type": "squared_norm", "weight": 1}],
        "coupling": [{"type": "bilinear", "matrix": {"format": "dense", "values": [[1]]}}],
    }
}
"""Each tour answers for f(x) = (x - 3)²."""
RARE_FIELDS = {
    "problem": {
        "x": {"dim": 2, "domain": {"type": "free"}, "start": [0.1, 1e-300]},
        "y": {"dim": 2, "domain": {"type": "box", "lower": [None, 0], "upper": [1, None]}},
        "coupling": [
            {"type": "bilinear", "matrix": {"format": "upload", "id": "0" * 64}},
            {
                "type": "bilinear",
                "matrix": {"format": "csr", "shape": [2, 2], "indptr": [0, 1, 1], "indices": [1], "values": [2]},
            },
        ],
        "constants": {"mu_x": 0, "L_G": 2, "L_xy": 3},
    },
    "options": {"seed": 2**40, "max_oracle_calls": 2**40},
}

pytestmark = pytest.mark.timeout(900)  # the first test installs the generators


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def long_form(node):
    """A dumped request as the schema types it: a constant vector is one number there, and has no known length here."""
    if isinstance(node, dict):
        return {name: long_form(value) for name, value in node.items()}
    if isinstance(node, list):
        return [long_form(value) for value in node]
    return np.atleast_1d(np.where(np.isinf(node), None, node)).tolist() if isinstance(node, np.ndarray) else node


def meaning(request):
    return long_form(parse_request(request).model_dump())


@pytest.fixture(scope="module")
def requests():
    """Requests that between them use every kind of term, domain and matrix."""
    found = [RARE_FIELDS]
    for path in sorted((ROOT / "tests/cases").glob("*/*.json")):
        try:
            found.append(
                long_form(parse_request(json.loads(path.read_text())["request"]).model_dump(exclude_none=True))
            )
        except ProblemError:
            continue
    assert len(found) > 40
    return found


@pytest.fixture(scope="module")
def keyed(module_lab):
    return module_lab.serve(SADDLED_API_KEYS=KEY)


@pytest.fixture(scope="module", params=list(TOURS))
def generated(request, tmp_path_factory):
    """A folder with the client, ready for programs to be written beside it."""
    client, folder = request.param, tmp_path_factory.mktemp("client")
    run(ROOT / "openapi/generate", "-o", folder, client)
    if client == "typescript":
        run("npm", "install", "--offline", "--prefix", folder, folder / client)
    elif client == "java":
        run(*JAVAC, *(folder / "java/src/main").rglob("*.java"), cwd=folder)
    elif client == "go":
        (folder / "go.mod").write_text(GO_MODULE)
    return folder / client


def output_of(client, name, source, given=""):
    """Builds a program on the client and runs it."""
    folder, stem = client.parent, Path(name).stem
    (folder / name).write_text(source, "utf-8")
    if client.name == "typescript":
        run(TOOLS / "node_modules/.bin/tsc", "--strict", "--target", "es2022", "--module", "node16", name, cwd=folder)
        command = ["node", "-e", RUN_TYPESCRIPT] if stem == "tour" else ["node", f"{stem}.mjs"]
    elif client.name == "java":
        run(*JAVAC, name, cwd=folder)
        command = ["java", QUICK_START, "-cp", CLASSES, stem]
    elif client.name == "go":
        run("go", "build", "-o", stem, name, cwd=folder)
        command = [folder / stem]
    else:
        command = [TOOLS / "bin/python", name]
    env = {"PATH": os.environ["PATH"], "PYTHONPATH": str(client)}
    return run(*command, input=given, cwd=folder, env=env, timeout=180)


@pytest.fixture(scope="module")
def seen(generated, keyed, requests):
    np.save(generated.parent / "payoffs.npy", hard_payoffs())
    (generated.parent / "workshop.lp").write_text(WORKSHOP_LP)
    brief = {"url": keyed.url, "key": KEY, "file": "payoffs.npy", "program": WORKSHOP_LP}
    brief |= {"endless": ENDLESS, "opaque": OPAQUE, "requests": requests}
    tour = HERE / TOURS[generated.name]
    return json.loads(output_of(generated, tour.name, tour.read_text("utf-8"), json.dumps(brief)))


@pytest.fixture(scope="module")
def open_service(module_lab):
    return module_lab.serve()


def test_the_manuals_program_runs(generated, open_service):
    if generated.name not in EXAMPLES:
        pytest.skip("the manual shows the other Python client")
    language, name = EXAMPLES[generated.name]
    (source,) = blocks("docs/clients.md", language)
    printed = output_of(generated, name, source.replace("http://127.0.0.1:8000", open_service.url))
    assert float(printed) == pytest.approx(VALUE, abs=1e-4)


def test_a_job_is_submitted_and_polled_to_its_result(seen):
    job, result = seen["solved"], seen["solved"]["result"]
    assert (job["name"], job["state"], result["status"]) == ("café", "finished", "solved")
    assert result["x"] == pytest.approx([2 / 3, 1 / 3], abs=1e-4)
    assert result["certificate"]["lower"] <= VALUE <= result["certificate"]["upper"]
    by_loop = sum(sum(counts.values()) for counts in result["oracle_calls_by_loop"].values())
    assert by_loop == sum(result["oracle_calls"].values()) > 0


def test_a_model_is_sent_and_its_variables_are_read(seen):
    result = seen["model"]["result"]
    for name, expected in {"X": [[1, 2], [3, 4]], "v": [5, 6], "t": 6}.items():
        assert np.array(result["variables"][name]) == pytest.approx(np.array(expected), abs=1e-2)
    assert result["multipliers"] == [{"pointer": "/model/subject_to/0", "values": [pytest.approx(2, abs=1e-2)]}]


def test_a_file_is_sent_and_answered_in_its_names(seen):
    result = seen["file"]["result"]
    assert [result["variables"]["chairs"], result["source"]["prices"]["sanding"]] == pytest.approx([6, 1.5], abs=1e-3)


def test_the_services_queries_are_answered(seen):
    result = seen["oracles"]["result"]
    assert (result["status"], result["x"]) == ("solved", [pytest.approx(2, abs=1e-2)])


def test_an_idempotency_key_gives_the_same_job(seen):
    assert seen["repeats"][0] == seen["repeats"][1] != seen["solved"]["id"]


def test_an_upload_arrives_unchanged(seen, keyed):
    text = "\n".join(",".join(map(repr, row)) for row in hard_payoffs().tolist())
    direct = keyed.client.post("/v1/matrices", content=text, headers={"Authorization": f"Bearer {KEY}"}).json()
    assert (seen["stored"]["id"], seen["stored"]["shape"]) == (direct["id"], [300, 300])


def test_a_running_job_is_cancelled_and_keeps_its_point(seen):
    assert (seen["running"]["state"], seen["cancelled"]["state"]) == ("running", "cancelled")
    assert sum(seen["cancelled"]["result"]["x"]) == pytest.approx(1)
    assert seen["trace"]["points"][0]["method"] == "mirror_prox"


def test_lists_are_read(seen):
    assert [job["id"] for job in seen["page"]["jobs"]] == [seen["cancelled"]["id"]]
    assert "mirror_prox" in [method["name"] for method in seen["methods"]["methods"]]


def test_errors_are_read_as_typed_documents(seen):
    assert [seen[name]["status"] for name in ("refused", "keyless", "gone")] == [422, 401, 404]
    assert seen["refused"]["errors"][0]["pointer"] == "/problem/coupling/0/matrix"


def test_the_models_carry_every_kind_of_request_without_loss(seen, requests):
    for sent, carried in zip(requests, seen["requests"], strict=True):
        assert meaning(carried) == meaning(sent)


def test_a_folder_of_other_files_is_not_replaced(tmp_path):
    (tmp_path / "python").mkdir()
    (tmp_path / "python/mine.py").touch()
    done = subprocess.run([ROOT / "openapi/generate", "-o", tmp_path, "python"], capture_output=True, check=False)
    assert done.returncode == 2
    assert (tmp_path / "python/mine.py").exists()
