"""One request, many jobs, one table."""

import csv
import io

import numpy as np
import pytest

from tests.service.live import until
from tests.service.problems import ENDLESS, GAME, GAME_VALUE, finished_sweep, game, refusal, start_sweep, upload

MATRIX = "/problem/coupling/0/matrix"


def test_each_combination_is_solved_and_has_its_row(client):
    matrices = [[[1, 2], [3, 1]], upload(client, b"2 4\n6 2\n")]
    vary = {MATRIX: matrices, "/options/method": ["primal_dual", "mirror_prox"], "/options/tolerance": [1e-3, 1e-6]}
    request = game(None, name="study")  # what is varied need not be there
    sweep = finished_sweep(client, start_sweep(client, request, vary))
    assert (sweep["name"], sweep["state"], sweep["total"], sweep["ended"]) == ("study", "finished", 8, 8)
    assert [list(row["values"].values()) for row in sweep["rows"]] == [
        [matrix, method, tolerance]
        for matrix in matrices
        for method in vary["/options/method"]
        for tolerance in (1e-3, 1e-6)
    ]
    for index, (values, job) in enumerate(map(dict.values, sweep["rows"])):
        result = job["result"]
        assert (job["sweep"], result["method"], "x" in result) == (sweep["id"], values["/options/method"], False)
        assert result["value"] == pytest.approx(GAME_VALUE * (1 + index // 4), rel=5 * values["/options/tolerance"])
    own = client.get(f"/v1/jobs/{job['id']}/request").json()
    assert (own["problem"]["coupling"][0]["matrix"], own["options"]["tolerance"]) == (matrices[1], 1e-6)
    assert len(client.get(f"/v1/jobs/{job['id']}").json()["result"]["x"]) == 2
    again = client.post(f"/v1/jobs/{job['id']}/rerun?wait=60", json={"warm_start": True}).json()
    assert (again["sweep"], again["result"]["iterations"]) == (None, 0)


def test_a_folded_listing_gives_a_sweep_one_place(client):
    older = client.post("/v1/jobs?wait=60", json=GAME).json()["id"]
    sweeps = [finished_sweep(client, start_sweep(client, GAME, {"/options/seed": [1, 2, 3]})) for _ in range(2)]
    client.delete(f"/v1/jobs/{sweeps[1]['rows'][2]['job']['id']}")
    expected = [sweeps[1]["rows"][1]["job"]["id"], sweeps[0]["rows"][2]["job"]["id"], older]
    assert [job["id"] for job in client.get("/v1/jobs?fold_sweeps=true&limit=3").json()["jobs"]] == expected
    first = client.get("/v1/jobs?fold_sweeps=true&limit=2").json()
    second = client.get(f"/v1/jobs?fold_sweeps=true&limit=1&cursor={first['next_cursor']}").json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == expected


def test_a_models_datum_is_varied_and_its_variables_come_back_by_name(client):
    model = {"minimize": {"w": {"shape": [2, 2]}, "t": {}}, "data": {"b": [[1, 2], [3, 4]]}}
    model["objective"] = "sum_squares(w - b) + weight * sum_squares(w) + square(t - weight)"
    sweep = finished_sweep(client, start_sweep(client, {"model": model}, {"/model/data/weight": [1, 3]}))
    job_id = sweep["rows"][1]["job"]["id"]
    variables = client.get(f"/v1/jobs/{job_id}").json()["result"]["variables"]
    assert np.allclose(variables["w"], np.array(model["data"]["b"]) / 4, atol=1e-2)
    with np.load(io.BytesIO(client.get(f"/v1/jobs/{job_id}/result.npz").content)) as arrays:
        assert {name: arrays[name].tolist() for name in variables} == variables
    again = client.post(f"/v1/jobs/{job_id}/rerun", json={"warm_start": True}).json()["id"]
    starts = client.get(f"/v1/jobs/{again}/request").json()["model"]["minimize"]
    assert {name: variable["start"] for name, variable in starts.items()} == variables


def test_the_table_keeps_text_as_text_and_numbers_as_numbers(client):
    names = ["=1+1", " @SUM(A1)", "-2", 'a,"b"\r\nc', "ü 🐎", "a;=1+1", "a\t@b;c"]
    sweep_id = start_sweep(client, game([[-1, -2], [-3, -1]]), {"/name": names, f"{MATRIX}/0/0": [-1]})
    reply = client.get(f"/v1/sweeps/{sweep_id}/table.csv?wait=60")
    rows = list(csv.DictReader(io.StringIO(reply.text, newline="")))
    assert reply.headers["content-type"] == "text/csv; charset=utf-8"
    for column in ("name", "/name"):
        assert [row[column] for row in rows] == ["'=1+1", "' @SUM(A1)", "'-2", *names[3:5], "a;'=1+1", "a\t'@b;c"]
    for delimiter in ";\t":
        cells = [cell for row in csv.reader(io.StringIO(reply.text, newline=""), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    result = client.get(f"/v1/jobs/{rows[0]['job']}").json()["result"]
    assert (rows[0][f"{MATRIX}/0/0"], rows[0]["status"]) == ("-1", "solved")
    assert [float(rows[0][name]) for name in ("value", "solve_seconds", "data_passes", "grad_x_G")] == [
        *(result["value"], result["solve_seconds"], result["work"]["data_passes"], result["oracle_calls"]["grad_x_G"])
    ]


@pytest.mark.parametrize(
    ("vary", "code", "pointer"),
    [
        ({"/options/tolerance": [1e-3, 1e-6, -1]}, "invalid_request", "/vary/~1options~1tolerance/2"),
        ({"/options/time_limit": [1, 1e9]}, "over_limit", "/vary/~1options~1time_limit/1"),
        ({"/options/method": ["auto", "newton"]}, "invalid_request", "/vary/~1options~1method/1"),
        (
            {MATRIX: [[[1, 2], [3, 4]], {"format": "upload", "id": "none"}]},
            "invalid_request",
            f"/vary/{MATRIX.replace('/', '~1')}/1/id",
        ),
        ({"/problem/x/dim": [2, 3]}, "invalid_request", f"/request{MATRIX}"),
        ({"/options/seed": []}, "invalid_request", "/vary/~1options~1seed"),
        ({"seed": [1]}, "invalid_request", "/vary/seed/0"),
        ({}, "invalid_request", "/vary"),
        ({"/options/seed": [0] * 101, "/priority": [0] * 100}, "over_limit", "/vary"),
    ],
)
def test_one_wrong_combination_refuses_them_all(client, vary, code, pointer):
    before = client.get("/v1/jobs?limit=1").json()["jobs"]
    (error,) = refusal(client.post("/v1/sweeps", json={"request": GAME, "vary": vary}), 422, code)["errors"]
    assert error["pointer"] == pointer
    assert [job["id"] for job in client.get("/v1/jobs?limit=1").json()["jobs"]] == [job["id"] for job in before]


def test_an_idempotency_key_makes_one_sweep(client):
    headers = {"Idempotency-Key": "a sweep"}
    assert len({start_sweep(client, GAME, {"/options/seed": [1, 2]}, headers=headers) for _ in range(2)}) == 1
    other = client.post("/v1/sweeps", json={"request": GAME, "vary": {"/options/seed": [1, 3]}}, headers=headers)
    refusal(other, 422, "idempotency_key_reused")


def test_a_cancel_keeps_what_was_found_and_a_deletion_leaves_nothing(client):
    sweep_id = start_sweep(client, ENDLESS, {"/options/seed": list(range(450))})
    path = f"/v1/sweeps/{sweep_id}"
    until(lambda: sum(bool(job["progress"]) for job in client.get("/v1/jobs?state=running").json()["jobs"]) == 2)
    assert client.delete(f"/v1/jobs/{client.get(path).json()['rows'][-1]['job']['id']}").status_code == 204
    assert client.get(f"{path}?rows=false").json().items() >= {"state": "running", "ended": 1, "rows": []}.items()
    client.post(f"{path}/cancel")
    sweep = finished_sweep(client, sweep_id)
    *jobs, deleted = (row["job"] for row in sweep["rows"])
    assert (sweep["state"], deleted, {job["state"] for job in jobs}) == ("cancelled", None, {"cancelled"})
    assert [bool(job["result"]) for job in jobs] == [True] * 2 + [False] * 447
    assert client.delete(path).status_code == 204
    for gone in (path, f"{path}/table.csv", f"/v1/jobs/{jobs[0]['id']}"):
        refusal(client.get(gone), 404, "not_found")
