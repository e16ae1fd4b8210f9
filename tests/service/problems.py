"""Requests that the service's tests send, and the steps that they all take."""

import io

import numpy as np
import scipy.sparse as sp

from tests.service.live import until

SIMPLEX = {"type": "simplex"}


def game(matrix, shape=(2, 2), **rest):
    sides = {name: {"dim": dim, "domain": SIMPLEX} for name, dim in zip("xy", shape, strict=True)}
    return {"problem": {**sides, "coupling": [{"type": "bilinear", "matrix": matrix, "rows": "x"}]}, **rest}


GAME, GAME_VALUE = game([[1, 2], [3, 1]]), 5 / 3


def endless(**options):
    """Singular values fill twelve orders of magnitude, so a first-order scheme gains steadily and never finishes."""
    rng, dim = np.random.default_rng(0), 48
    left, right = (np.linalg.qr(rng.normal(size=(dim, dim)))[0] for _ in range(2))
    matrix = (left * np.geomspace(1e-12, 1, dim)) @ right
    x, y = rng.uniform(-0.5, 0.5, (2, dim))
    side = {"dim": dim, "domain": {"type": "box", "lower": -1, "upper": 1}}
    problem = {
        "x": side,
        "y": side,
        "f": [{"type": "linear", "coefficients": (-matrix.T @ y).tolist()}],
        "h": [{"type": "linear", "coefficients": (matrix @ x).tolist()}],
        "coupling": [{"type": "bilinear", "matrix": matrix.tolist()}],
    }
    return {"problem": problem, "options": {"method": "mirror_prox", "tolerance": 1e-14, "time_limit": 170, **options}}


ENDLESS = endless()


def long_answer(dim):
    """A request of a few bytes, which is solved at its start and has an answer of 8 bytes a coordinate."""
    point = {"type": "box", "lower": 1 / 3, "upper": 1 / 3}
    return {"problem": {"x": {"dim": dim, "domain": point}, "y": {"dim": 1, "domain": point}}}


def file_of(matrix):
    """The bytes of a .npy file, or of a sparse .npz."""
    file = io.BytesIO()
    if sp.issparse(matrix):
        sp.save_npz(file, matrix, compressed=False)
    else:
        np.save(file, matrix)
    return file.getvalue()


def upload(client, content):
    """Store a file, and return the matrix as a request names it."""
    reply = client.post("/v1/matrices", content=content)
    assert reply.status_code == 201, reply.text
    return {"format": "upload", "id": reply.json()["id"]}


def submit(client, request, **options):
    reply = client.post("/v1/jobs", json=request, **options)
    assert reply.status_code == 202, reply.text
    return reply.json()["id"]


def job_when(client, job_id, condition, wait=0):
    """The job, once it meets the condition. An outage is waited out; a lost job is not."""

    def look():
        reply = client.get(f"/v1/jobs/{job_id}", params={"wait": wait})
        assert reply.status_code in (200, 503), reply.text
        return reply.status_code == 200 and condition(reply.json()) and reply.json()

    return until(look)


def ended(client, job_id):
    return job_when(client, job_id, lambda job: job["finished_at"], wait=5)


def running(client, job_id, attempt=1, seconds=0.0):
    """The job, once this attempt has been solving for so long."""

    def is_running(job):
        assert not job["finished_at"], job
        return job["attempts"] == attempt and job["progress"] and job["progress"]["seconds"] >= seconds

    return job_when(client, job_id, is_running)


def solved(client, request):
    job = ended(client, submit(client, request))
    assert job["state"] == "finished" and job["result"]["status"] == "solved", job
    return job


def start_sweep(client, request, vary, **options):
    reply = client.post("/v1/sweeps", json={"request": request, "vary": vary}, **options)
    assert reply.status_code == 202, reply.text
    return reply.json()["id"]


def finished_sweep(client, sweep_id):
    until(lambda: client.get(f"/v1/sweeps/{sweep_id}?wait=5&rows=false").json()["finished_at"])
    return client.get(f"/v1/sweeps/{sweep_id}").json()


def refusal(reply, status, code):
    """The problem document, once it is known to be one."""
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json"), reply.text
    document = reply.json()
    assert (document["status"], document["code"]) == (status, code), document
    return document
