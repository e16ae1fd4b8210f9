"""The one place where exceptions become problem documents."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from saddled.app.json_body import JsonTooLarge, MalformedJson
from saddled.solvers.spec.errors import Fault, ProblemError
from saddled.worker.judging import OverLimit
from saddled.worker.records import ErrorDocument
from saddled.worker.store.admission import KeyReused
from saddled.worker.store.blobs import BlobMissing
from saddled.worker.store.connection import NeverFits, NewerFormat, OverQuota, QueueFull, StoreFull, StoreUnavailable
from saddled.worker.store.jobs import JobNotFound, RequestNotKept
from saddled.worker.store.matrices import MatrixNotFound
from saddled.worker.store.queries import QueryNotOpen
from saddled.worker.store.sweeps import SweepNotFound

MEDIA_TYPE = "application/problem+json"

_MEANINGS = {
    400: "The body is not JSON.",
    401: "The service has API keys, and none or a wrong one was sent.",
    403: "The service has no API keys, and the request came from a page of another origin.",
    404: "There is none with this id, or it belongs to another key.",
    408: "The body stopped arriving.",
    409: "The job has no result, or no such query is open.",
    413: "The body is larger than the limit, or what it asks for could never fit. Do not try again.",
    415: "The body is compressed with something other than gzip.",
    422: "Something in the request is wrong, or beyond a limit. `errors` says what.",
    429: "The queue is full, or this key has used its quota. Try again after `Retry-After` seconds.",
    503: "The service cannot do this now. Try again after `Retry-After` seconds.",
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "2"}}

log = logging.getLogger(__name__)


class Refusal(Exception):
    """An error that the caller is to see as it is."""

    def __init__(self, document: ErrorDocument) -> None:
        super().__init__(document)
        self.document = document

    @classmethod
    def of(cls, status: int, code: str, detail: str) -> "Refusal":
        """A refusal of the request as a whole."""
        return cls(ErrorDocument.of(status, code, detail, [Fault("", detail)] if status in (400, 413, 422) else []))


def document_for(error: Exception) -> ErrorDocument:
    match error:
        case Refusal():
            return error.document
        case JsonTooLarge():
            return ErrorDocument.from_faults(error.faults, 413, "too_large")
        case MalformedJson():
            return ErrorDocument.from_faults(error.faults, 400, "malformed_json")
        case OverLimit():
            return ErrorDocument.from_faults(error.faults, code="over_limit")
        case ProblemError():
            return ErrorDocument.from_faults(error.faults)
        case RequestValidationError():
            return ErrorDocument.from_faults(tuple(_parameter_fault(item) for item in error.errors()))
        case KeyReused():
            detail = "this Idempotency-Key was used for a different request; use a new key for each new job"
            return Refusal.of(422, "idempotency_key_reused", detail).document
        case JobNotFound() | SweepNotFound() | MatrixNotFound() | BlobMissing():
            what = {JobNotFound: "job", SweepNotFound: "sweep", MatrixNotFound: "matrix"}.get(type(error), "data")
            return ErrorDocument.of(404, "not_found", f"there is no such {what}; it may have expired or been deleted")
        case RequestNotKept():
            return ErrorDocument.of(404, "request_not_kept", "the job ended under a release that kept no requests")
        case QueryNotOpen():
            return ErrorDocument.of(409, "query_not_open", str(error))
        case NeverFits():
            return Refusal.of(413, "too_large", str(error)).document
        case QueueFull():
            return ErrorDocument.of(429, "queue_full", str(error))
        case OverQuota():
            return ErrorDocument.of(429, "over_quota", str(error))
        case StoreUnavailable():
            code = {StoreFull: "store_full", NewerFormat: "newer_format"}.get(type(error), "store_unavailable")
            return ErrorDocument.of(503, code, str(error))
        case ClientDisconnect():
            return ErrorDocument.of(400, "incomplete_body", "the connection closed before the whole body arrived")
        case HTTPException():
            return ErrorDocument.of(error.status_code, HTTPStatus(error.status_code).name.lower(), error.detail)
    log.error("a request raised an exception", exc_info=error)
    return ErrorDocument.of(500, "internal_error", "the service failed; its log has the details")


def _parameter_fault(item: Mapping[str, Any]) -> Fault:
    place, name = item["loc"][:2]
    return Fault("", f"the {place} parameter '{name}' {item['msg'].removeprefix('Input ').removeprefix('String ')}")


async def respond(request: Request, error: Exception) -> Response:
    document = document_for(error)
    headers = {"Allow": _allowed(request)} if document.status == 405 else _HEADERS.get(document.status)
    return Response(document.model_dump_json(), document.status, headers, MEDIA_TYPE)


def _allowed(request: Request) -> str:
    """Starlette would name only the methods of the first route with this path."""
    if request.scope["path"].removeprefix(request.scope["root_path"]).startswith("/static/"):
        return "GET, HEAD"
    return ", ".join(
        method
        for method in ("GET", "HEAD", "POST", "DELETE")
        if any(route.matches({**request.scope, "method": method})[0] is Match.FULL for route in request.app.routes)
    )


def install(app: FastAPI) -> None:
    expected = (Refusal, ProblemError, RequestValidationError, HTTPException, ClientDisconnect, StoreUnavailable)
    absent = (JobNotFound, SweepNotFound, MatrixNotFound, BlobMissing, RequestNotKept)
    for kind in (*expected, *absent, KeyReused, NeverFits, QueryNotOpen, QueueFull, OverQuota, Exception):
        app.add_exception_handler(kind, respond)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The schema's entries for these errors."""
    entries: dict[int | str, dict[str, Any]] = {}
    for status in statuses:
        content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ErrorDocument"}}}
        entries[status] = {"description": _MEANINGS[status], "content": content}
        if "Retry-After" in _HEADERS.get(status, {}):
            header = {"description": "Seconds to wait.", "schema": {"type": "integer"}}
            entries[status]["headers"] = {"Retry-After": header}
    return entries
