"""A user's program on the client by openapi-python-client. It reads a brief and prints what it saw."""

import io
import json
import sys
import time

from saddled_client import AuthenticatedClient, Client, models
from saddled_client.api.jobs import cancel_job, delete_job, get_job, get_trace, list_jobs, submit_file, submit_job
from saddled_client.api.matrices import upload_matrix
from saddled_client.api.oracles import answer_query, get_query
from saddled_client.api.service import list_methods
from saddled_client.types import File

brief = json.load(sys.stdin)
client = AuthenticatedClient(brief["url"], token=brief["key"])


def game(matrix, dim, **fields):
    player = models.Variable(dim=dim, domain=models.SimplexDomain(type_="simplex"))
    coupling = models.BilinearCoupling(type_="bilinear", matrix=matrix, rows=models.BilinearCouplingRows.X)
    return models.SolveRequest(problem=models.Problem(x=player, y=player, coupling=[coupling]), **fields)


def poll(job, until):
    while not until(job):
        time.sleep(0.05)
        job = get_job.sync(job.id, client=client)
    return job


def with_oracles(request):
    job = submit_job.sync(client=client, body=request)
    while not job.finished_at:
        query = get_query.sync(job.id, client=client, wait=30)
        while query:
            miss = query.x[0] - 3
            answer = models.OracleAnswer(number=query.number, value=[2 * miss if query.oracle == "grad_f" else miss**2])
            query = answer_query.sync(job.id, client=client, body=answer, wait=30)
        job = get_job.sync(job.id, client=client)
    return job


dense = models.DenseMatrix(format_="dense", values=[[1, 2], [3, 1]])
solved = poll(submit_job.sync(client=client, body=game(dense, 2, name="café")), lambda job: job.finished_at)
repeats = [submit_job.sync(client=client, body=game(dense, 2), wait=30, idempotency_key="python") for _ in range(2)]

with open(brief["file"], "rb") as file:
    stored = upload_matrix.sync(client=client, body=File(file))
uploaded = models.UploadedMatrix(format_="upload", id=stored.id)
endless = game(uploaded, stored.shape[0], options=models.Options.from_dict(brief["endless"]))
running = poll(submit_job.sync(client=client, body=endless), lambda job: job.progress and job.progress.error)
cancelled = poll(cancel_job.sync(running.id, client=client), lambda job: job.finished_at)

model = models.Model(
    minimize=models.ModelMinimize.from_dict({"X": {"shape": [2, 2]}, "v": {"shape": [2]}, "t": {}}),
    data=models.ModelData.from_dict({"A": [[1, 2], [3, 4]], "b": [5, 6], "c": 7}),
    objective="sum_squares(X - A) + sum_squares(v - b) + square(t - c)",
    subject_to=["t <= 6"],
)

answers = {
    "model": submit_job.sync(client=client, body=models.SolveRequest(model=model), wait=30),
    "file": submit_file.sync(client=client, body=File(io.BytesIO(brief["program"].encode())), wait=30),
    "oracles": with_oracles(models.SolveRequest.from_dict(brief["opaque"])),
    "solved": solved,
    "stored": stored,
    "running": running,
    "cancelled": cancelled,
    "trace": get_trace.sync(running.id, client=client),
    "page": list_jobs.sync(client=client, state=models.JobState.CANCELLED, limit=1),
    "methods": list_methods.sync(client=client),
    "refused": submit_job.sync(client=client, body=game(dense, 3)),
    "keyless": list_jobs.sync(client=Client(brief["url"])),
}
delete_job.sync(running.id, client=client)
answers["gone"] = get_job.sync(running.id, client=client)

seen = {name: answer.to_dict() for name, answer in answers.items()}
seen["repeats"] = [job.id for job in repeats]
seen["requests"] = [models.SolveRequest.from_dict(request).to_dict() for request in brief["requests"]]
json.dump(seen, sys.stdout)
