"""/v1/jobs"""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from saddled.app.http.errors import documented
from saddled.app.http.routes import parameters
from saddled.app.http.routes.parameters import CANCEL_WAIT, IdempotencyKey, JobId, Wait
from saddled.app.http.service import Owner, Service, TheService
from saddled.worker.records import Job, JobPage, JobState, Trace
from saddled.worker.store.admission import Ticket
from saddled.worker.store.connection import StoreUnavailable
from saddled.worker.store.jobs import JobNotFound

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=documented(401, 403, 503))

_EVENTS = {"text/event-stream": {"schema": {"description": "Events named progress, end or deleted."}}}
_KEEP_ALIVE = 15.0


@router.post(
    "", **parameters.NEW_JOB, responses=parameters.NEW_JOB_ANSWERS, openapi_extra=parameters.takes("SolveRequest")
)
async def submit_job(
    request: Request, service: TheService, owner: Owner, wait: Wait = 0, key: IdempotencyKey = None
) -> Response:
    """Queue a problem for solving. The body may be gzipped, and its content type is not looked at."""
    async with parameters.json_body(request, service, owner) as body:
        return await service.submit(Ticket(owner, key), body, wait)


@router.get("", response_description="A page of jobs.", responses=documented(422))
async def list_jobs(
    service: TheService,
    owner: Owner,
    state: Annotated[JobState | None, Query(description="Only jobs in this state.")] = None,
    cursor: Annotated[str | None, Query(pattern="^[0-9]{1,18}$", description="A page's `next_cursor`.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most jobs on the page.")] = 50,
    fold_sweeps: Annotated[bool, Query(description="List only the newest job of each sweep.")] = False,
) -> JobPage:
    """Your jobs, the newest first, without the vectors of their results."""
    return await service.store.run(service.jobs.page, owner, state, cursor, limit, fold_sweeps)


@router.get("/{id}", response_model=Job, response_description="The job.", responses=documented(404, 422))
async def get_job(service: TheService, owner: Owner, job_id: JobId, wait: Wait = 0) -> Response:
    """A job and its result. With `wait`, the answer comes as soon as the job ends."""
    return await service.answer(await service.wait_for_job(owner, job_id, wait))


@router.post("/{id}/cancel", response_model=Job, response_description="The job.", responses=documented(404))
async def cancel_job(service: TheService, owner: Owner, job_id: JobId) -> Response:
    """Stop a job and keep its best point. The answer waits for the solver to stop. An ended job stays as it is."""
    await service.store.run(service.jobs.cancel, owner, job_id)
    return await service.answer(await service.wait_for_job(owner, job_id, CANCEL_WAIT))


@router.delete("/{id}", status_code=204, response_description="The job is gone.", responses=documented(404))
async def delete_job(service: TheService, owner: Owner, job_id: JobId) -> None:
    """Stop a job and forget it."""
    await service.store.run(service.jobs.delete, owner, job_id)


@router.get("/{id}/trace", response_description="The history so far.", responses=documented(404))
async def get_trace(service: TheService, owner: Owner, job_id: JobId) -> Trace:
    """How the certificate's error fell with time and with oracle calls."""
    return await service.store.run(service.jobs.trace, owner, job_id)


@router.get(
    "/{id}/events",
    response_class=StreamingResponse,
    response_description="Server-sent events.",
    responses={200: {"content": _EVENTS}, **documented(404)},
)
async def watch_job(service: TheService, owner: Owner, job_id: JobId) -> StreamingResponse:
    """Follow a job as server-sent events.

    A `progress` event comes at once and then at each change. The last is `end`, or `deleted`.
    The data of `progress` and `end` is a JobSummary.
    """
    await service.store.run(service.jobs.summary, owner, job_id)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(_events(service, owner, job_id), headers=headers, media_type="text/event-stream")


async def _events(service: Service, owner: str, job_id: str) -> AsyncIterator[str]:
    sent = None
    with service.changes.watch(job_id, also=("queued", "running")) as watch:
        while not service.changes.closing:
            try:
                job = await service.store.run(service.jobs.summary, owner, job_id)
            except JobNotFound:
                yield "event: deleted\ndata: {}\n\n"
                return
            except StoreUnavailable:
                yield ": waiting for the job store\n\n"
            else:
                if job != sent:
                    yield f"event: {'end' if job.state.ended else 'progress'}\ndata: {job.model_dump_json()}\n\n"
                if job.state.ended:
                    return
                sent = job
            if not await watch.changed(_KEEP_ALIVE):
                yield ": no change\n\n"
