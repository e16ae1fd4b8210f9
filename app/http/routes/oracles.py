"""/v1/jobs/{id}/query and /answers: the service asks, and the caller's own functions answer."""

import io
import time
from functools import partial
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response

from saddled.app.http import intake
from saddled.app.http.changes import ChangeHint
from saddled.app.http.checkers import ANSWERING
from saddled.app.http.errors import documented
from saddled.app.http.routes import parameters
from saddled.app.http.routes.parameters import JobId
from saddled.app.http.service import AT_HAND, Owner, Service, TheService
from saddled.worker.records import OracleQuery
from saddled.worker.store.queries import open_query

router = APIRouter(prefix="/v1/jobs", tags=["oracles"], responses=documented(401, 403, 404, 422, 503))

Wait = Annotated[float, Query(ge=0, le=60, description="Seconds to wait for a query.")]

_IN_THREAD = 32 * 2**10
"""Plain JSON up to this size holds the interpreter's lock for a few milliseconds at most."""
_A_QUERY: dict[str, Any] = {"response_model": OracleQuery, "response_description": "The open query."}
_NO_QUERY: dict[int | str, dict[str, Any]] = {204: {"description": "None was ready in time, or the job has ended."}}


@router.get("/{id}/query", **_A_QUERY, responses=_NO_QUERY)
async def get_query(service: TheService, owner: Owner, job_id: JobId, wait: Wait = 0) -> Response:
    """What the job wants of your functions. It stays the same until it is answered, so a client can come back."""
    with service.changes.watch(job_id, also=["asking"]) as watch:
        return await _next_query(service, owner, job_id, watch, time.monotonic() + wait)


@router.post(
    "/{id}/answers",
    **_A_QUERY,
    responses=_NO_QUERY | documented(*parameters.BODY_ERRORS, 409, 429),
    openapi_extra=parameters.takes("OracleAnswer"),
)
async def answer_query(request: Request, service: TheService, owner: Owner, job_id: JobId, wait: Wait = 0) -> Response:
    """Answer the open query, and get the next. After a 200 or a 204 this one is never asked again.

    The same answer may be sent twice. A wrong length or a number that is not finite gets 422, and the query stays open.
    """
    task = partial(intake.accept_answer, owner, job_id)
    with service.changes.watch(job_id, also=["asking"]) as watch:
        async with parameters.json_body(request, service, owner) as body:
            if isinstance(body, bytes) and len(body) <= _IN_THREAD and not body.startswith(b"\x1f\x8b"):
                number = await service.store.run(task, service.connection, service.settings, io.BytesIO(body))
            else:
                number = await service.check(ANSWERING, owner, task, body)
        deadline = time.monotonic() + wait
        if number is not None and wait and not service.changes.closing:
            await watch.changed(wait)  # the next query cannot be older than the watch, so no read is needed before this
            if watch.query and orjson.loads(watch.query)["number"] == number + 1:
                return Response(watch.query, media_type="application/json")
        return await _next_query(service, owner, job_id, watch, deadline)


async def _next_query(service: Service, owner: str, job_id: str, watch: ChangeHint, deadline: float) -> Response:
    while True:
        state, query = await service.store.run(open_query, service.connection, owner, job_id)
        if query is not None and query.size <= AT_HAND:
            return Response(b"".join(query.json()), media_type="application/json")
        if query is not None:
            return await service.stream(query.json())
        if state.ended or service.changes.closing or (remaining := deadline - time.monotonic()) <= 0:
            return Response(status_code=204)
        await watch.changed(remaining)
