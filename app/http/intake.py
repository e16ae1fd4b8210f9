"""From a body's bytes to a job, a sweep or a plan. All of it blocks, so it runs in a checker's process."""

import logging
from collections.abc import Callable
from typing import IO

from saddled import solvers
from saddled.app.http import sweep_check
from saddled.app.http.errors import Refusal
from saddled.app.http.judging import Judge, named_matrices, pointing_at_missing
from saddled.app.json_body import decode_json
from saddled.solvers import Fault, ProblemError, SolveRequest
from saddled.solvers.pipeline.resume import starts
from saddled.solvers.spec.parse import parse
from saddled.solvers.spec.patch import check_pointer, patched
from saddled.solvers.spec.sweep import Combinations, RerunRequest
from saddled.worker.judging import OverLimit
from saddled.worker.records import JobSummary, OracleAnswer, Planned, SweepSummary
from saddled.worker.settings import Settings
from saddled.worker.store.admission import Entry, Submission, Ticket, room_for
from saddled.worker.store.connection import Connection
from saddled.worker.store.jobs import Jobs, decoded
from saddled.worker.store.matrices import Matrices
from saddled.worker.store.queries import store_answer
from saddled.worker.store.requests import pack_request, pack_values

Reader = Callable[[IO[bytes], Settings], object]
"""Makes a request, as a document or a record, of a body. It must be one that can be pickled."""


log = logging.getLogger(__name__)


def read_json(file: IO[bytes], settings: Settings) -> object:
    return decode_json(file.read(), max_bytes=settings.max_body_bytes, max_depth=settings.max_depth, trusted=False)


def accept_job(ticket: Ticket, read: Reader, connection: Connection, settings: Settings, file: IO[bytes]) -> JobSummary:
    return _queue(ticket, solvers.parse_request(read(file, settings)), connection, settings)


def _queue(ticket: Ticket, request: SolveRequest, connection: Connection, settings: Settings) -> JobSummary:
    """Judge a request and queue it, or find the job that its Idempotency-Key has made already."""
    packed = pack_request(request)
    submission, judge = Submission(connection, "job", ticket, packed), Judge(connection, settings, ticket.owner)
    if earlier := submission.earlier():
        return decoded(JobSummary, earlier)
    room, oracles = room_for(packed, judge.result_size(request)), bool(solvers.needed_functions(request.statement))
    entry = Entry(request.name, request.priority, room, oracles)
    matrices = named_matrices(request) if judge.uploaded else {}
    with pointing_at_missing(matrices):
        job = decoded(JobSummary, submission.submit(settings, [entry], matrices))
    log.info("job accepted", extra={"job": job.id})
    return job


def accept_rerun(
    ticket: Ticket, job_id: str, connection: Connection, settings: Settings, file: IO[bytes]
) -> JobSummary:
    """No body means no change."""
    jobs, empty = Jobs(connection), not file.read(1)
    file.seek(0)
    stored = jobs.request(ticket.owner, job_id)
    rerun = parse(RerunRequest, {} if empty else read_json(file, settings))
    for pointer in rerun.set:
        check_pointer(pointer, "/set")
    request = stored.load()
    if rerun.warm_start:
        if (arrays := jobs.with_arrays(ticket.owner, job_id)[1]) is None:
            raise Refusal.of(409, "no_result", "the job has no result to start from; wait for it, or start cold")
        request = solvers.parse_request(patched(request, starts(request.statement, arrays.load())))
    return _queue(ticket, solvers.parse_request(patched(request, rerun.set)), connection, settings)


def accept_sweep(ticket: Ticket, connection: Connection, settings: Settings, file: IO[bytes]) -> SweepSummary:
    """Judge a sweep, and queue all its jobs."""
    sweep = Combinations(read_json(file, settings))
    if sweep.total > settings.max_sweep_jobs:
        detail = f"the values make {sweep.total:,} jobs, and the limit is {settings.max_sweep_jobs:,} (max_sweep_jobs)"
        raise OverLimit([Fault("/vary", detail)])
    try:
        packed, values = pack_request(sweep.first), pack_values(sweep.vary)
    except ValueError:
        raise ProblemError.at("/vary", "numbers must be finite") from None
    submission = Submission(connection, "sweep", ticket, packed, values)
    if earlier := submission.earlier():
        return decoded(SweepSummary, earlier)
    entries = sweep_check.entries(sweep, packed, Judge(connection, settings, ticket.owner))
    matrices = sweep_check.matrices(sweep)
    with pointing_at_missing(matrices):
        accepted = decoded(SweepSummary, submission.submit(settings, entries, matrices, sweep.name))
    log.info("sweep accepted", extra={"sweep": accepted.id, "jobs": accepted.total})
    return accepted


def accept_answer(owner: str, job_id: str, connection: Connection, settings: Settings, file: IO[bytes]) -> int | None:
    """Its number, if it is new."""
    answer = parse(OracleAnswer, read_json(file, settings))
    return answer.number if store_answer(connection, settings, owner, job_id, answer) else None


def make_plan(owner: str, connection: Connection, settings: Settings, file: IO[bytes]) -> Planned:
    request = solvers.parse_request(read_json(file, settings))
    judge, stored = Judge(connection, settings, owner), Matrices(connection, settings)
    judge.result_size(request)
    matrices = {each: stored.load(owner, each) for each in judge.uploaded}
    plan, warnings = solvers.plan(request.statement, request.options, matrices=matrices)
    return Planned(plan=plan, warnings=warnings)
