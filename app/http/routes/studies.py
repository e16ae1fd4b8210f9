"""Plans, and what can be done with a job beyond reading it: its request, a rerun, its arrays as a file."""

from functools import partial

from fastapi import APIRouter, Request, Response

from saddled.app.http import intake
from saddled.app.http.checkers import PLANNING
from saddled.app.http.documents import result_npz
from saddled.app.http.errors import Refusal, documented
from saddled.app.http.routes import parameters
from saddled.app.http.routes.parameters import IdempotencyKey, JobId, Wait, json_body, takes
from saddled.app.http.service import Owner, TheService, work_for_json
from saddled.worker.records import Planned
from saddled.worker.store.admission import Ticket

router = APIRouter(prefix="/v1", tags=["jobs"], responses=documented(401, 403, 503))

_NPZ = "application/octet-stream"


@router.post(
    "/plans",
    response_description="The plan.",
    responses=documented(*parameters.BODY_ERRORS),
    openapi_extra=takes("SolveRequest"),
)
async def make_plan(request: Request, service: TheService, owner: Owner) -> Planned:
    """Which scheme a request would get and why, or what is wrong with it. Nothing is solved or kept."""
    async with json_body(request, service, owner) as body:
        return await service.check(PLANNING, owner, partial(intake.make_plan, owner), body)


@router.get(
    "/jobs/{id}/request",
    response_class=Response,
    response_description="The request.",
    responses={200: {"content": parameters.json_of("SolveRequest")}, **documented(404)},
)
async def get_request(service: TheService, owner: Owner, job_id: JobId) -> Response:
    """A job's request, with matrices in their long form, for as long as the job is kept."""
    return await service.stream((await service.store.run(service.jobs.request, owner, job_id)).json())


@router.post(
    "/jobs/{id}/rerun",
    **parameters.NEW_JOB,
    responses=parameters.NEW_JOB_ANSWERS | documented(404, 409),
    openapi_extra=takes("RerunRequest"),
)
async def rerun_job(
    request: Request, service: TheService, owner: Owner, job_id: JobId, wait: Wait = 0, key: IdempotencyKey = None
) -> Response:
    """Queue a job's request again, with changes, and from the job's result if asked. Errors point into the request."""
    ticket = Ticket(owner, key)
    async with json_body(request, service, owner) as body:
        task = partial(intake.accept_rerun, ticket, job_id)
        return await service.accept(ticket, work_for_json(body), task, body, wait)


@router.get(
    "/jobs/{id}/result.npz",
    response_class=Response,
    response_description="A file for numpy.load.",
    responses={200: {"content": {_NPZ: {"schema": {"type": "string", "format": "binary"}}}}, **documented(404, 409)},
)
async def download_result(service: TheService, owner: Owner, job_id: JobId) -> Response:
    """The result's arrays under their names: `x` and `y` or a model's variables, `multipliers/…` and `ray/…`."""
    job, arrays = await service.wait_for_job(owner, job_id, 0)
    if arrays is None:
        raise Refusal.of(409, "no_result", f"the job is {job.state}, and has no result")
    return await service.stream(result_npz(arrays), parameters.attachment(f"{job.id}.npz"), _NPZ)
