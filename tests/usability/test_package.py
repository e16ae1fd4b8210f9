"""The `saddled` package, in this process and on a live service."""

import copy
import http.server
import io
import json
import subprocess
import sys
import threading

import httpx
import numpy as np
import pytest
import scipy.sparse as sp

import saddled
from saddled import encoding
from tests.usability.files import BLUFF_EFG, WORKSHOP_MPS
from tests.usability.games import ENDLESS, PAYOFFS, VALUE, game, hard_payoffs

SHRINK = {
    "minimize": {"x": {"shape": [2]}},
    "data": {"a": np.array([3.0, -1.0]), "weight": 0.5},
    "objective": "sum_squares(x - a) / 2 + weight * norm1(x)",
}


@pytest.fixture(params=["here", "on a service"])
def url(request):
    return None if request.param == "here" else request.getfixturevalue("service").url


@pytest.fixture
def client(service):
    with saddled.Client(service.url) as client:
        yield client


def near(expected):
    return pytest.approx(expected, abs=1e-4)


def test_a_model_a_problem_and_a_request_are_solved(url):
    before = copy.deepcopy(SHRINK)
    assert saddled.solve(SHRINK, url, tolerance=1e-10).variables["x"] == near([2.5, -0.5])
    np.testing.assert_equal(SHRINK, before)
    for stated in (game(np.array(PAYOFFS, dtype=np.int8)), game(sp.coo_matrix(PAYOFFS), np.int64(2))["problem"]):
        result = saddled.solve(stated, url, method="mirror_prox", name="mine")
        assert (result.method, result.value) == ("mirror_prox", near(VALUE))


def test_infinite_bounds_are_no_bounds_and_nan_is_refused(url):
    def problem(lower):
        x = {"dim": 2, "domain": {"type": "box", "lower": np.array([lower, 1.0]), "upper": np.full(2, np.inf)}}
        return {"x": x, "y": {"dim": 1}, "f": [{"type": "squared_norm", "center": (np.float32(-2), -2)}]}

    assert saddled.solve(problem(-np.inf), url, tolerance=1e-11).x == near([-2, 1])
    with pytest.raises(saddled.ProblemError, match="/problem/x/domain/lower"):
        saddled.solve(problem(np.nan), url)


def test_a_bad_request_raises_with_its_pointer(url):
    with pytest.raises(saddled.ProblemError, match="did you mean 'tolerance'") as caught:
        saddled.solve(game(), url, tolerence=1e-3)
    assert caught.value.faults[0].pointer == "/options/tolerence"


def test_progress_is_reported_and_a_stop_keeps_the_best_point(url):
    seen = []
    stated = game(hard_payoffs(), 300, options=ENDLESS)
    result = saddled.solve(stated, url, progress=seen.append, should_stop=lambda: any(each.error for each in seen))
    assert (result.status, seen[-1].method) == ("cancelled", "mirror_prox")
    assert result.x.sum() == pytest.approx(1)


def test_a_sweep_gives_each_combination_in_order(url):
    counted = []
    vary = {"weight": np.array([0.5, 2]), "/model/data/a": [np.ones(2), [3, -4]]}
    rows = saddled.sweep(SHRINK, vary, url, tolerance=1e-10, progress=lambda *count: counted.append(count))
    assert [row.values["/model/data/weight"] for row in rows] == [0.5, 0.5, 2, 2]
    np.testing.assert_allclose(
        [row.result.variables["x"] for row in rows], [[0.5, 0.5], [2.5, -3.5], [0, 0], [1, -2]], atol=1e-4
    )
    assert counted[-1] == (4, 4)


@pytest.mark.parametrize(("vary", "message"), [({"tolerance": [1e-3, -1]}, "/vary/"), ({"wieght": [1]}, "no datum")])
def test_a_bad_value_refuses_the_whole_sweep(url, vary, message):
    with pytest.raises(saddled.ProblemError, match=message):
        saddled.sweep(SHRINK, vary, url)


def test_large_arrays_are_uploaded_once_and_keep_their_shapes(client, monkeypatch):
    monkeypatch.setattr(encoding, "LARGEST_INLINE", 3)
    matrix = np.arange(8.0).reshape(4, 2)
    data = {"A": matrix, "B": matrix, "S": sp.eye_array(4), "b": np.ones(4), "column": np.ones((4, 1)), "c": [1, 2]}
    model = {"minimize": {"x": {"shape": [2]}}, "data": data, "objective": "sum_squares(S @ A @ x - b)"}
    job = client.submit(model)
    sent = client.request(job)["model"]["data"]
    assert [name for name in data if "upload" in str(sent[name])] == ["A", "B", "S", "b"]
    assert sent["A"]["id"] == sent["B"]["id"] == client.upload(b"0 1\n2 3\n4 5\n6 7").id
    assert client.result(job).variables["x"] == pytest.approx([-1, 1], abs=1e-2)


def test_a_job_is_planned_rerun_downloaded_listed_and_deleted(client, tmp_path):
    job = client.submit(game(), name="tour")
    assert client.plan(game()).plan.method == client.result(job.id).plan.method
    doubled = client.rerun(job, {"/problem/coupling/0/matrix": 2 * np.array(PAYOFFS)}, warm_start=True)
    assert client.result(doubled).value == near(2 * VALUE)
    client.download(job, tmp_path / "result.npz")
    assert np.load(tmp_path / "result.npz")["x"] == near([2 / 3, 1 / 3])
    assert job.id in [each.id for each in client.jobs("finished")]
    assert client.trace(job) and client.limits()["max_body_bytes"]
    assert "mirror_prox" in [method.name for method in client.methods()]
    client.delete(job)
    client.delete(job)
    with pytest.raises(saddled.ServiceError) as caught:
        client.job(job)
    assert caught.value.document.code == "not_found"


def test_files_become_jobs_that_can_be_rerun(client, tmp_path):
    (tmp_path / "file").write_text(WORKSHOP_MPS)
    job = client.submit_file(tmp_path / "file", tolerance=1e-9)
    result = client.result(job)
    assert (job.name, result.value, result.variables["chairs"]) == ("workshop", near(31), near(6))
    assert result.source.prices["sanding"] == near(1.5)
    assert client.result(client.rerun(job, {"/problem/y/domain/upper/0": 1})).variables["tables"] == near(1)

    poker = client.submit_file(BLUFF_EFG.encode(), name="mine")
    assert (poker.name, client.result(poker).variables["Ann: low"]) == ("mine", near([1 / 3, 2 / 3]))
    with pytest.raises(saddled.ProblemError, match="not constant-sum"):
        client.submit_file(BLUFF_EFG.replace("2, -2", "2, 2").encode())


def test_uploads_give_labels_and_columns(client):
    samples = client.upload(b"1 1:2 3:4\n-1 2:1\n")
    assert (samples.shape, samples.labels) == ([2, 3], client.upload([1, -1]).id)
    assert client.matrix(samples.labels).shape == [2, 1]
    table = b"a,b,t\n1,2,1\n3,4,-1\n"
    assert client.upload(table, columns="t").id == samples.labels
    assert client.upload(table, without=["t"]).headers == ["a", "b"]
    arrays = io.BytesIO()
    np.savez(arrays, A=np.eye(2), t=[1, -1])
    assert client.upload(arrays.getvalue(), part="t").id == samples.labels


@pytest.fixture
def lossy(service):
    """A proxy that passes every call on, and then loses the answer to every other one."""
    calls = []

    class Proxy(http.server.BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {name: value for name, value in self.headers.items() if name == "Idempotency-Key"}
            answer = httpx.request(
                self.command, service.url + self.path, content=body, headers=headers, trust_env=False
            )
            calls.append(self.command)
            if len(calls) % 2 == 0:
                self.send_response(answer.status_code)
                self.end_headers()
                self.wfile.write(answer.content)

        do_GET = do_POST = relay

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
    assert calls


def test_a_lost_answer_makes_no_second_job(lossy, client):
    with saddled.Client(lossy) as unlucky:
        job = unlucky.submit(game(), name="only once")
        unlucky.result(unlucky.rerun(job))
        unlucky.sweep(game(), {"seed": [1, 2]}, name="only once", vectors=False)
    assert sum(each.name == "only once" for each in client.jobs()) == 4


def test_patience_ends(lossy):
    with saddled.Client(lossy, patience=0) as hasty, pytest.raises(saddled.Unavailable, match="no answer"):
        hasty.limits()


def test_importing_the_package_loads_neither_cvxpy_nor_the_server():
    code = "import saddled, sys; assert not {'cvxpy', 'fastapi', 'celery', 'redis'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("method", ["interior_point", "primal_dual"])
def test_a_fine_trace_has_more_points_and_costs_only_checks(method):
    def run(fine_trace):
        seen, stated = [], game(np.random.default_rng(0).normal(size=(20, 20)), 20)
        result = saddled.solve(stated, method=method, fine_trace=fine_trace, progress=seen.append)
        return len({each.error for each in seen}), result

    (few, plain), (many, traced) = run(False), run(True)
    assert (traced.status, many > few, many >= 5) == ("solved", True, True)
    assert traced.iterations <= plain.iterations


def test_verify_takes_what_solve_takes_and_returns_or_their_json(service):
    request = {
        "model": {"minimize": {"x": {"shape": 2}}, "data": {"a": [3, -4]}, "objective": "norm(x - a) + sum(x**2)"}
    }
    result = saddled.solve(request)
    job = service.client.post("/v1/jobs?wait=60", json=request)
    with saddled.Client(service.url) as client:
        record = client.job(job.json()["id"])
    for saved in (result, result.model_dump(), result.model_dump_json(), job.content, job.json(), record):
        assert all(saddled.verify(what, saved).holds for what in (request, request["model"], json.dumps(request)))
    spoiled = saddled.verify(request, result.model_dump() | {"value": result.value - 1})
    assert not spoiled.holds and "the objective is 4.75" in spoiled.message
    for wrong, cause in [("{", "not JSON"), ({"state": "queued"}, "has no result"), ({}, "status")]:
        with pytest.raises(saddled.ProblemError, match=cause):
            saddled.verify(request, wrong)
