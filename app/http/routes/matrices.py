"""/v1/matrices"""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from saddled.app.files import TableSelection
from saddled.app.http.checkers import READING
from saddled.app.http.errors import documented
from saddled.app.http.routes.files import TAKES_A_FILE
from saddled.app.http.service import Owner, TheService
from saddled.app.http.uploads import accept_matrix
from saddled.worker.records import StoredMatrix

router = APIRouter(prefix="/v1/matrices", tags=["matrices"], responses=documented(401, 403, 503))

MatrixId = Annotated[str, Path(alias="id", description="The matrix's id.")]

Part = Annotated[str | None, Query(description="A workbook's sheet, or a variable of a MATLAB or .npz file.")]
Columns = Annotated[list[str] | None, Query(description="Only the columns under these headers, in this order.")]
Without = Annotated[list[str] | None, Query(description="Every column but those under these headers.")]


@router.post(
    "",
    status_code=201,
    response_description="The matrix is stored.",
    responses=documented(400, 408, 413, 415, 422, 429),
    openapi_extra=TAKES_A_FILE,
)
async def upload_matrix(
    request: Request,
    response: Response,
    service: TheService,
    owner: Owner,
    part: Part = None,
    column: Columns = None,
    without: Without = None,
) -> StoredMatrix:
    """Store a matrix for problems to refer to. Equal matrices get the same id, whatever their files' formats.

    The body is the file itself: .npy, .npz, Matrix Market, MATLAB, LIBSVM, an xlsx or ods workbook, or CSV, TSV or
    space-separated text, plain or gzipped. The format is known by the content.
    """
    selection = TableSelection(part, tuple(column or ()), tuple(without or ()))
    async with service.spool.received(request, owner, service.settings.max_upload_bytes, " (max_upload_bytes)") as body:
        stored = await service.check(READING, owner, partial(accept_matrix, owner, selection), body)
    response.headers["Location"] = f"/v1/matrices/{stored.id}"
    return stored


@router.get("/{id}", response_description="What is known of the matrix.", responses=documented(404))
async def get_matrix(service: TheService, owner: Owner, matrix_id: MatrixId) -> StoredMatrix:
    """A matrix's shape and expiry, without its numbers."""
    return await service.store.run(service.matrices.get, owner, matrix_id)


@router.delete("/{id}", status_code=204, response_description="The matrix is gone.", responses=documented(404))
async def delete_matrix(service: TheService, owner: Owner, matrix_id: MatrixId) -> None:
    """Forget a matrix. Jobs that were accepted with it still get it."""
    await service.store.run(service.matrices.delete, owner, matrix_id)
