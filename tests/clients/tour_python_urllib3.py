"""A user's program on the Python client by openapi-generator. It reads a brief and prints what it saw."""

import json
import sys
import time
from pathlib import Path

import saddled_client as api

brief = json.load(sys.stdin)
client = api.ApiClient(api.Configuration(host=brief["url"], access_token=brief["key"]))
jobs = api.JobsApi(client)


def game(matrix, dim, **fields):
    player = api.Variable(dim=dim, domain=api.Domain(api.SimplexDomain(type="simplex")))
    coupling = api.Coupling(api.BilinearCoupling(type="bilinear", matrix=api.Matrix(matrix), rows="x"))
    return api.SolveRequest(problem=api.Problem(x=player, y=player, coupling=[coupling]), **fields)


def poll(job, until):
    while not until(job):
        time.sleep(0.05)
        job = jobs.get_job(job.id)
    return job


def refusal(call, *arguments):
    try:
        call(*arguments)
    except api.ApiException as error:
        return error.data
    raise AssertionError("it was not refused")


def with_oracles(request):
    job, oracles = jobs.submit_job(request), api.OraclesApi(client)
    while not job.finished_at:
        query = oracles.get_query(job.id, wait=30)
        while query:
            miss = query.x[0] - 3
            answer = api.OracleAnswer(number=query.number, value=[2 * miss if query.oracle == "grad_f" else miss**2])
            query = oracles.answer_query(job.id, answer, wait=30)
        job = jobs.get_job(job.id)
    return job


dense = api.DenseMatrix(format="dense", values=[[1, 2], [3, 1]])
solved = poll(jobs.submit_job(game(dense, 2, name="café")), lambda job: job.finished_at)
repeats = [jobs.submit_job(game(dense, 2), wait=30, idempotency_key="urllib3") for _ in range(2)]

stored = api.MatricesApi(client).upload_matrix(Path(brief["file"]).read_bytes())
uploaded = api.UploadedMatrix(format="upload", id=stored.id)
endless = game(uploaded, stored.shape[0], options=api.Options(**brief["endless"]))
running = poll(jobs.submit_job(endless), lambda job: job.progress and job.progress.error)
cancelled = poll(jobs.cancel_job(running.id), lambda job: job.finished_at)

model = api.Model(
    minimize={"X": api.ModelVariable(shape=[2, 2]), "v": api.ModelVariable(shape=[2]), "t": api.ModelVariable()},
    data={"A": [[1, 2], [3, 4]], "b": [5, 6], "c": 7},
    objective="sum_squares(X - A) + sum_squares(v - b) + square(t - c)",
    subject_to=["t <= 6"],
)

seen = {
    "model": jobs.submit_job(api.SolveRequest(model=model), wait=30),
    "file": jobs.submit_file(brief["program"].encode(), wait=30),
    "oracles": with_oracles(api.SolveRequest.from_dict(brief["opaque"])),
    "solved": solved,
    "repeats": [job.id for job in repeats],
    "stored": stored,
    "running": running,
    "cancelled": cancelled,
    "trace": jobs.get_trace(running.id),
    "page": jobs.list_jobs(state=api.JobState.CANCELLED, limit=1),
    "methods": api.ServiceApi(client).list_methods(),
    "refused": refusal(jobs.submit_job, game(dense, 3)),
    "keyless": refusal(api.JobsApi(api.ApiClient(api.Configuration(host=brief["url"]))).list_jobs),
    "requests": [api.SolveRequest.from_dict(request) for request in brief["requests"]],
}
jobs.delete_job(running.id)
seen["gone"] = refusal(jobs.get_job, running.id)
json.dump(client.sanitize_for_serialization(seen), sys.stdout)
