"""Plans, a job's request, reruns, and results as files."""

import io
import zipfile

import numpy as np
import pytest

from saddled import solvers
from saddled.app.http.documents import result_npz
from saddled.worker.store import blobs
from tests.service.problems import (
    ENDLESS,
    GAME,
    GAME_VALUE,
    ended,
    endless,
    game,
    refusal,
    running,
    solved,
    submit,
    upload,
)


def rerun(client, job_id, **body):
    reply = client.post(f"/v1/jobs/{job_id}/rerun?wait=60", json=body)
    assert reply.status_code == 200, reply.text
    return reply.json()


def test_a_plan_is_that_of_the_solve_and_makes_no_job(client):
    request = game(upload(client, b"1 2\n3 1\n"))
    request["problem"]["constants"] = {"mu_x": 5}
    job = solved(client, request)
    planned = client.post("/v1/plans", json=request).json()
    assert planned["warnings"] == job["result"]["warnings"] != []
    assert [planned["plan"][name] for name in ("method", "reason")] == [
        job["result"]["plan"][n] for n in ("method", "reason")
    ]
    assert client.post("/v1/plans", json=ENDLESS).json()["plan"]["method"] == "mirror_prox"
    assert client.get("/v1/jobs?limit=1").json()["jobs"][0]["id"] == job["id"]


def test_a_plan_has_the_errors_of_a_submission(client):
    for request in (game([[1, 2, 3]]), {**GAME, "options": {"time_limit": 1e9}}, {}):
        assert client.post("/v1/plans", json=request).json() == client.post("/v1/jobs", json=request).json()


def test_a_request_comes_back_as_one_that_means_the_same(client):
    request = game([[1, 2], [3, 1]], name='{"$array":0,"dtype":"<f8","shape":[2]}', priority=3)
    request["problem"]["x"] = {"dim": 2, "domain": {"type": "simplex", "lower": [0, None], "upper": 1}}
    job = solved(client, request)
    request["problem"]["coupling"][0]["matrix"] = {"format": "dense", "values": [[1, 2], [3, 1]]}
    assert client.get(f"/v1/jobs/{job['id']}/request").json() == request


@pytest.mark.parametrize("shape", [(3, 40_000), (40_000, 7)])
def test_a_request_of_many_pieces_comes_back_whole(client, shape):
    payoffs = np.random.default_rng(0).integers(-9, 9, shape).tolist()
    job_id = submit(client, game(payoffs, shape, options={"max_oracle_calls": 1}))
    assert client.get(f"/v1/jobs/{job_id}/request").json()["problem"]["coupling"][0]["matrix"]["values"] == payoffs


def test_a_rerun_changes_what_its_pointers_name(client):
    first = solved(client, GAME)
    changes = {"/problem/coupling/0/matrix/0/1": 4, "/options/tolerance": 1e-9, "/name": "again"}
    second = rerun(client, first["id"], set=changes)
    assert (second["name"], second["result"]["value"]) == ("again", pytest.approx(11 / 5, abs=1e-8))
    assert client.get(f"/v1/jobs/{second['id']}/request").json()["options"] == {"tolerance": 1e-9}
    assert client.get(f"/v1/jobs/{first['id']}").json() == first
    unchanged = client.post(f"/v1/jobs/{first['id']}/rerun?wait=60")
    assert unchanged.json()["result"]["value"] == pytest.approx(GAME_VALUE, abs=1e-5)
    assert unchanged.headers["location"] == f"/v1/jobs/{unchanged.json()['id']}"


def test_a_warm_start_begins_at_the_result(client):
    first = ended(client, submit(client, endless(max_oracle_calls=2000, tolerance=1e-9)))
    second = rerun(client, first["id"], warm_start=True)
    assert client.get(f"/v1/jobs/{second['id']}/request").json()["problem"]["x"]["start"] == first["result"]["x"]
    start = client.get(f"/v1/jobs/{second['id']}/trace").json()["points"][0]
    assert start["error"] == pytest.approx(first["result"]["certificate"]["error"])


@pytest.mark.parametrize(
    ("body", "pointer", "cause"),
    [
        ({"set": {"options/seed": 1}}, "options/seed", "JSON pointer"),
        ({"set": {"/problem/coupling/1/rows": "y"}}, "/problem/coupling/1/rows", "list of 1 entries"),
        ({"set": {"/problem/f/0/weight": 2}}, "/problem/f/0/weight", "no list 'f'"),
        ({"set": {"/problem/x/dim/a": 2}}, "/problem/x/dim/a", "single value"),
        ({"set": {"/options/tolerence": 1}}, "/options/tolerence", "did you mean 'tolerance'"),
        ({"set": {"/problem/x/dim": 3}}, "/problem/coupling/0/matrix", "2 by 2"),
        ({"warmstart": True}, "/warmstart", "did you mean 'warm_start'"),
    ],
)
def test_a_wrong_change_is_refused_with_its_place(client, body, pointer, cause):
    reply = client.post(f"/v1/jobs/{submit(client, GAME)}/rerun", json=body)
    (error,) = refusal(reply, 422, "invalid_request")["errors"]
    assert error["pointer"] == pointer
    assert cause in error["detail"]


def test_a_job_without_a_result_has_no_file_and_no_warm_start(client):
    job_id = running(client, submit(client, ENDLESS))["id"]
    refusal(client.get(f"/v1/jobs/{job_id}/result.npz"), 409, "no_result")
    refusal(client.post(f"/v1/jobs/{job_id}/rerun", json={"warm_start": True}), 409, "no_result")


def test_the_file_holds_the_numbers_of_the_result(client):
    f, h = [{"type": "squared_norm", "center": 0.1}], [{"type": "squared_norm"}]
    job = solved(client, {"problem": {"x": {"dim": 300_000}, "y": {"dim": 1}, "f": f, "h": h}})
    with np.load(io.BytesIO(client.get(f"/v1/jobs/{job['id']}/result.npz").content)) as arrays:
        assert [arrays[name].tolist() for name in "xy"] == [job["result"][name] for name in "xy"]


def test_every_array_is_in_the_file_under_a_name_that_is_no_users_path():
    result = {
        "x": np.zeros(0),
        "y": np.ones(2),
        "variables": {"x": np.eye(2), "../up": np.array(3.0)},
        "multipliers": [{"pointer": "/model/subject_to/2", "values": np.ones(3)}],
        "ray": {"x": np.ones(1), "y": None, "multipliers": []},
    }
    content = b"".join(result_npz(blobs.Blob(None, "", b"".join(blobs.pack(result, inline_scalars=True)))))
    assert zipfile.ZipFile(io.BytesIO(content)).testzip() is None
    assert {name: array.tolist() for name, array in np.load(io.BytesIO(content)).items()} == {
        "x": [[1, 0], [0, 1]],
        "..%2Fup": 3,
        "y": [1, 1],
        "multipliers/model/subject_to/2": [1, 1, 1],
        "ray/x": [1],
    }


def test_no_name_hides_another_array_or_breaks_the_file():
    names = ["a", "a.npy", "a%2Enpy", "b" * 70_000, "b" * 70_000 + "c"]
    result = {"variables": {name: np.array(float(index)) for index, name in enumerate(names)}}
    content = b"".join(result_npz(blobs.Blob(None, "", b"".join(blobs.pack(result, inline_scalars=True)))))
    assert [array.item() for array in np.load(io.BytesIO(content)).values()] == [0, 1, 2, 3, 4]


def test_a_resumed_solve_carries_its_time_and_counts_and_keeps_to_the_whole_limit():
    problem, options = ENDLESS["problem"], ENDLESS["options"] | {"tolerance": 1e-9}
    first, seen = solvers.solve(problem, options | {"max_oracle_calls": 2000}), []
    second = solvers.solve(problem, options | {"max_oracle_calls": 3000}, seen.append, resume=first)
    assert seen[0].error == pytest.approx(first.certificate.error)
    assert first.solve_seconds < seen[0].seconds < second.solve_seconds
    assert 2500 < sum(second.oracle_calls.values()) <= 3000
    assert sum(second.oracle_calls.values()) == sum(
        sum(calls.values()) for calls in second.oracle_calls_by_loop.values()
    )
    assert second.work.data_passes == pytest.approx(sum(work.data_passes for work in second.work_by_loop.values()))
    assert second.work.data_passes > 1.2 * first.work.data_passes
    assert (
        solvers.solve(problem, options | {"time_limit": first.solve_seconds}, resume=first).iterations
        == first.iterations
    )
