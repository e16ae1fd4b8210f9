"""/v1/sweeps"""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from saddled.app.http import intake
from saddled.app.http.documents import sweep_csv, sweep_json
from saddled.app.http.errors import documented
from saddled.app.http.routes import parameters
from saddled.app.http.routes.parameters import IdempotencyKey, Wait
from saddled.app.http.service import Owner, TheService, work_for_json
from saddled.worker.records import Sweep
from saddled.worker.store.admission import Ticket

router = APIRouter(prefix="/v1/sweeps", tags=["sweeps"], responses=documented(401, 403, 503))

SweepId = Annotated[str, Path(alias="id", description="The sweep's id.")]
Rows = Annotated[bool, Query(description="false leaves the rows out, which is enough to follow the progress.")]


@router.post(
    "",
    status_code=202,
    response_model=Sweep,
    response_description="Every job is accepted, and none will be lost.",
    responses={202: {"headers": parameters.LOCATION}, **documented(*parameters.BODY_ERRORS, 429)},
    openapi_extra=parameters.takes("SweepRequest"),
)
async def submit_sweep(request: Request, service: TheService, owner: Owner, key: IdempotencyKey = None) -> Response:
    """Queue a job for each combination of some values: all of them, or none. The request's arrays are stored once."""
    async with parameters.json_body(request, service, owner) as body:
        sweep = await service.check(work_for_json(body), owner, partial(intake.accept_sweep, Ticket(owner, key)), body)
    return Response(b"".join(sweep_json(sweep, ())), 202, {"Location": f"/v1/sweeps/{sweep.id}"}, "application/json")


@router.get("/{id}", response_model=Sweep, response_description="The sweep.", responses=documented(404, 422))
async def get_sweep(
    service: TheService, owner: Owner, sweep_id: SweepId, wait: Wait = 0, rows: Rows = True
) -> Response:
    """A sweep and its jobs, without their vectors. With `wait`, the answer comes as soon as the last job ends."""
    sweep = await service.wait_for_sweep(owner, sweep_id, wait)
    return await service.stream(sweep_json(sweep, service.sweeps.rows(owner, sweep) if rows else ()))


@router.get(
    "/{id}/table.csv",
    response_class=Response,
    response_description="A line for each job.",
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}, **documented(404, 422)},
)
async def get_table(service: TheService, owner: Owner, sweep_id: SweepId, wait: Wait = 0) -> Response:
    """Each job's values, status, value, time, work and counts. Text that looks like a formula gets an apostrophe."""
    sweep = await service.wait_for_sweep(owner, sweep_id, wait)
    table = sweep_csv(service.sweeps.rows(owner, sweep))
    return await service.stream(table, parameters.attachment(f"{sweep.id}.csv"), "text/csv")


@router.post("/{id}/cancel", response_model=Sweep, response_description="The sweep.", responses=documented(404, 422))
async def cancel_sweep(service: TheService, owner: Owner, sweep_id: SweepId, rows: Rows = True) -> Response:
    """Cancel every job that has not ended. The results so far are kept."""
    await service.store.run(service.sweeps.stop, owner, sweep_id, delete=False)
    return await get_sweep(service, owner, sweep_id, parameters.CANCEL_WAIT, rows)


@router.delete("/{id}", status_code=204, response_description="The sweep is gone.", responses=documented(404))
async def delete_sweep(service: TheService, owner: Owner, sweep_id: SweepId) -> None:
    """Stop a sweep, and forget it and all its jobs."""
    await service.store.run(service.sweeps.stop, owner, sweep_id, delete=True)
