"""What several routes take, and how the schema describes it."""

from contextlib import AbstractAsyncContextManager
from typing import Annotated, Any

from fastapi import Header, Path, Query, Request

from saddled.app.http.body import Body
from saddled.app.http.errors import documented
from saddled.app.http.service import Service
from saddled.worker.records import Job

CANCEL_WAIT = 1.5
"""Seconds that the answer to a cancel waits for the solvers to stop."""

JobId = Annotated[str, Path(alias="id", description="The job's id.")]
Wait = Annotated[float, Query(ge=0, le=60, description="Seconds to wait for the end before answering.")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Any text, bare or in quotes. A repeat of the request with it gets what the first one made.",
    ),
]

BODY_ERRORS = (400, 408, 413, 415, 422)
LOCATION = {"Location": {"description": "The path of what was made.", "schema": {"type": "string"}}}
NEW_JOB: dict[str, Any] = {
    "status_code": 202,
    "response_model": Job,
    "response_description": "The job is accepted, and will not be lost.",
}
NEW_JOB_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"model": Job, "description": "The job ended within `wait` seconds.", "headers": LOCATION},
    202: {"headers": LOCATION},
    **documented(*BODY_ERRORS, 429),
}


def json_of(model: str) -> dict[str, Any]:
    return {"application/json": {"schema": {"$ref": f"#/components/schemas/{model}"}}}


def takes(model: str) -> dict[str, Any]:
    """The schema of a body that the route reads by itself."""
    return {"requestBody": {"required": True, "content": json_of(model)}}


def json_body(request: Request, service: Service, owner: str) -> AbstractAsyncContextManager[Body]:
    advice = " (max_body_bytes); send large matrices to /v1/matrices"
    return service.spool.received(request, owner, service.settings.max_body_bytes, advice)


def attachment(name: str) -> dict[str, str]:
    """`name` must be the service's own, never a user's text."""
    return {"Content-Disposition": f'attachment; filename="{name}"', "X-Content-Type-Options": "nosniff"}
