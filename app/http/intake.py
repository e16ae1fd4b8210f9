"""From a body's bytes to a stored job or matrix. All of it blocks, so it runs in a thread or a process of its own."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO

import solvers
from app.files import MatrixFileError, MatrixTooLarge, read_matrix
from app.http.body import scratch_space
from app.http.errors import Refusal
from app.json_body import decode_json
from solvers import Fault, MatrixInfo, ProblemError, SolveRequest
from solvers.spec.arrays import CooMatrix, CsrMatrix, DenseMatrix
from solvers.spec.survey import describe, dimensions, nodes, root
from worker.records import ErrorDocument, JobSummary, StoredMatrix
from worker.settings import MIB, Limits, Settings
from worker.store.connection import Connection
from worker.store.jobs import Jobs, MatrixGone, Submission, Ticket
from worker.store.matrices import Matrices, MatrixNotFound

log = logging.getLogger(__name__)


def accept_job(connection: Connection, limits: Limits, ticket: Ticket, body: bytes) -> JobSummary:
    """Judge a request and queue it, or find the job that its Idempotency-Key has made already."""
    request = solvers.parse_request(decode_json(body, max_bytes=limits.max_body_bytes, max_depth=limits.max_depth))
    jobs, submission, owner = Jobs(connection, limits), Submission(request, ticket), ticket.owner
    if earlier := jobs.earlier(owner, submission):
        return earlier
    places = solvers.uploads(request.statement)
    uploaded = _sizes(Matrices(connection, limits), owner, set(places.values()))
    _refuse(tuple(_beyond_limits(request, limits)))
    _check(request, uploaded)
    if (needed := solvers.estimate_memory(request.statement, uploaded)) > limits.max_job_memory_bytes:
        sizes = f"about {needed / MIB:,.0f} MiB of memory, and the limit is {limits.max_job_memory_bytes / MIB:,.0f}"
        _refuse((Fault(root(request.statement), f"solving would need {sizes} MiB (max_job_memory_bytes)"),))
    try:
        job = jobs.submit(owner, submission, uploaded.keys())
    except MatrixGone as gone:
        pointer = next(place for place, matrix_id in places.items() if matrix_id == gone.args[0])
        raise ProblemError.at(f"{pointer}/id", "there is no uploaded matrix with this id") from None
    log.info("job accepted", extra={"job": job.id})
    return job


def accept_job_file(settings: Settings, ticket: Ticket, file: IO[bytes]) -> JobSummary:
    file.seek(0)
    return accept_job(Connection(settings.store_url), settings, ticket, file.read())


def accept_matrix_file(settings: Settings, owner: str, file: IO[bytes]) -> StoredMatrix:
    file.seek(0)
    try:
        with scratch_space():
            read = read_matrix(Path(f"/dev/fd/{file.fileno()}"), max_bytes=settings.max_matrix_bytes)
    except MatrixTooLarge as error:
        raise Refusal.of(413, "too_large", str(error)) from None
    except MatrixFileError as error:
        raise Refusal.of(422, "unreadable_matrix", str(error)) from None
    if max(read.matrix.shape) > settings.max_dimension:
        raise Refusal.of(422, "over_limit", _too_wide(read.matrix.shape, settings))
    matrices = Matrices(Connection(settings.store_url), settings)
    stored = matrices.put(owner, read.id, read.matrix, read.nnz, read.warnings)
    log.info("matrix stored", extra={"matrix": stored.id, "shape": stored.shape})
    return stored


def _sizes(matrices: Matrices, owner: str, ids: set[str]) -> dict[str, MatrixInfo]:
    """Of those that exist. The check of shapes points at the others."""
    sizes = {}
    for matrix_id in ids:
        with suppress(MatrixNotFound):
            found = matrices.get(owner, matrix_id)
            rows, columns = found.shape
            sizes[matrix_id] = MatrixInfo((rows, columns), found.nnz if found.sparse else rows * columns, found.sparse)
    return sizes


def _beyond_limits(request: SolveRequest, limits: Limits) -> Iterator[Fault]:
    for pointer, dim in dimensions(request.statement).items():
        if dim > limits.max_dimension:
            yield Fault(pointer, f"the limit is {limits.max_dimension:,} (max_dimension)")
    for pointer, node in nodes(request.statement):
        if isinstance(node, DenseMatrix | CooMatrix | CsrMatrix):
            shape = describe(node, {}).shape
            if max(shape) > limits.max_dimension:
                yield Fault(pointer, _too_wide(shape, limits))
    # A request that names no time limit gets the shorter of the default and the largest, in the worker.
    if "time_limit" in request.options.model_fields_set and request.options.time_limit > limits.max_time_limit:
        yield Fault("/options/time_limit", f"the limit is {limits.max_time_limit:g} seconds (max_time_limit)")


def _too_wide(shape: tuple[int, ...], limits: Limits) -> str:
    return f"the matrix is {shape[0]:,} by {shape[1]:,}, and the limit is {limits.max_dimension:,} (max_dimension)"


def _refuse(faults: tuple[Fault, ...]) -> None:
    if faults:
        raise Refusal(ErrorDocument.from_faults(faults, code="over_limit"))


def _check(request: SolveRequest, uploaded: Mapping[str, MatrixInfo]) -> None:
    try:
        solvers.check(request.statement, request.options, uploaded)
    except ProblemError:
        raise
    except Exception:  # this check is only an early word; the worker has the last
        log.exception("the quick check of a problem failed")
