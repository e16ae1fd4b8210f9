"""/v1/jobs/from-file"""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from saddled.app.http.errors import documented
from saddled.app.http.routes import parameters
from saddled.app.http.routes.parameters import IdempotencyKey, Wait
from saddled.app.http.service import Owner, TheService
from saddled.app.http.uploads import request_from_file
from saddled.solvers.spec import MethodName
from saddled.solvers.spec.base import LARGEST
from saddled.worker.store.admission import Ticket

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=documented(401, 403, 503))

TAKES_A_FILE = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


@router.post("/from-file", **parameters.NEW_JOB, responses=parameters.NEW_JOB_ANSWERS, openapi_extra=TAKES_A_FILE)
async def submit_file(
    request: Request,
    service: TheService,
    owner: Owner,
    wait: Wait = 0,
    method: Annotated[MethodName | None, Query(description="A scheme's name. Default: auto.")] = None,
    tolerance: Annotated[float | None, Query(gt=0, le=1, description="As in a request's options.")] = None,
    time_limit: Annotated[float | None, Query(gt=0, le=LARGEST, description="Seconds of solving.")] = None,
    name: Annotated[str | None, Query(max_length=200, description="Default: the name in the file.")] = None,
    key: IdempotencyKey = None,
) -> Response:
    """Queue a linear or quadratic program, or a constant-sum game, from another tool's file.

    The body is the file itself: MPS, QPS, LP, or Gambit's nfg or efg, plain or gzipped. The format is known by the
    content. The result's `value` is in the file's own sense, and `variables` and `source` use the file's names.
    """
    given = {"method": method, "tolerance": tolerance, "time_limit": time_limit}
    read = partial(request_from_file, name, {option: value for option, value in given.items() if value is not None})
    async with service.spool.received(request, owner, service.settings.max_body_bytes, " (max_body_bytes)") as body:
        return await service.submit(Ticket(owner, key), body, wait, read)
