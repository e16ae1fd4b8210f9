"""What the service tells of itself."""

from typing import Literal

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import PlainTextResponse

from saddled import solvers
from saddled.app.http.errors import Refusal, documented
from saddled.app.http.metrics import MEDIA_TYPE, exposition
from saddled.app.http.service import TheService, owner_of
from saddled.solvers import MethodInfo
from saddled.worker.records import StoredRecord
from saddled.worker.settings import Limits

router = APIRouter(tags=["service"])


class MethodList(StoredRecord):
    """The schemes."""

    methods: list[MethodInfo]


class Health(StoredRecord):
    """The API process is alive."""

    status: Literal["ok"]


class Readiness(StoredRecord):
    """The store answers, and at least one worker is there."""

    status: Literal["ok"]
    workers: int
    """Live `saddled worker` processes."""
    queued: int
    """Jobs that wait."""
    running: int
    """Jobs that are being solved."""


_KEYED = [Depends(owner_of)]


@router.get("/v1/methods", dependencies=_KEYED, response_description="The schemes.", responses=documented(401, 403))
async def list_methods() -> MethodList:
    """The schemes that `options.method` may name, with their assumptions and complexity."""
    return MethodList(methods=solvers.methods())


@router.get("/v1/limits", dependencies=_KEYED, response_description="The limits.", responses=documented(401, 403))
async def get_limits(service: TheService) -> Limits:
    """The limits in force."""
    return service.settings.limits


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", response_description="It is.")
async def get_health() -> Health:
    """Whether this API process is alive. The store is not asked."""
    return Health(status="ok")


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", response_description="It would.", responses=documented(503))
async def get_readiness(service: TheService) -> Readiness:
    """Whether a job would be solved: the store answers, a body would be read at once, and a worker is there."""
    census = await service.store.run(service.jobs.census)
    if not census.workers:
        raise Refusal.of(503, "no_worker", "no worker is running; jobs are accepted, and wait for one")
    if not await service.checkers.is_ready():
        raise Refusal.of(503, "starting", "the processes that read bodies are starting; requests wait for them")
    return Readiness(status="ok", workers=census.workers, queued=census.queued, running=census.running)


@router.get(
    "/metrics", response_class=PlainTextResponse, response_description="The metrics.", responses=documented(503)
)
async def get_metrics(request: Request, service: TheService) -> Response:
    """Metrics in Prometheus's text format."""
    census = await service.store.run(service.jobs.census)
    return Response(exposition(census, service.changes.watchers, request.app.state.answers), media_type=MEDIA_TYPE)
