"""From a body's bytes to a job, a sweep or a plan. All of it blocks, so it runs in a thread or a process of its own."""

import logging
from collections.abc import Callable
from typing import IO

from saddled import solvers
from saddled.app.http.errors import OverLimit, Refusal
from saddled.app.http.judging import Judge
from saddled.app.json_body import decode_json
from saddled.solvers import Fault, ProblemError, SolveRequest
from saddled.solvers.pipeline.resume import starts
from saddled.solvers.spec.parse import parse
from saddled.solvers.spec.patch import patched
from saddled.solvers.spec.sweep import Combinations, RerunRequest
from saddled.worker.records import JobSummary, Planned, SweepSummary
from saddled.worker.settings import Settings
from saddled.worker.store import blobs
from saddled.worker.store.admission import Entry, Submission, Ticket
from saddled.worker.store.connection import Connection
from saddled.worker.store.jobs import Jobs, decoded
from saddled.worker.store.matrices import Matrices
from saddled.worker.store.requests import pack_request, pack_values

Reader = Callable[[IO[bytes], Settings], object]
"""Makes a request, as a document or a record, of a body. It must be one that can be pickled."""

_HARMLESS = {"/name", "/priority", *(f"/options/{n}" for n in ("tolerance", "time_limit", "max_oracle_calls", "seed"))}
"""What a sweep can vary without changing whether a scheme applies, or how large a result is."""
_QUICK_HEADER = 8 * 2**10
"""Bytes of a request without its arrays. Judging as many of formulas or terms takes up to a tenth of a second."""

log = logging.getLogger(__name__)


class TooIntricate(Exception):
    """Judging the request would hold the interpreter's lock for too long. It needs a process of its own."""


def read_json(file: IO[bytes], settings: Settings) -> object:
    return decode_json(file.read(), max_bytes=settings.max_body_bytes, max_depth=settings.max_depth)


def accept_job(
    ticket: Ticket, read: Reader, connection: Connection, settings: Settings, file: IO[bytes], *, quick: bool = False
) -> JobSummary:
    return _queue(ticket, solvers.parse_request(read(file, settings)), connection, settings, quick)


def _queue(
    ticket: Ticket, request: SolveRequest, connection: Connection, settings: Settings, quick: bool
) -> JobSummary:
    """Judge a request and queue it, or find the job that its Idempotency-Key has made already."""
    packed = pack_request(request)
    if quick and len(packed[0]) > _QUICK_HEADER:
        raise TooIntricate
    submission, judge = Submission(connection, "job", ticket, packed), Judge(connection, settings, ticket.owner)
    if earlier := submission.earlier():
        return decoded(JobSummary, earlier)
    entry = Entry.of(request, packed, judge.result_size(request))
    with judge.pointing_at_deleted_matrices():
        job = decoded(JobSummary, submission.submit(settings, [entry], judge.uploaded))
    log.info("job accepted", extra={"job": job.id})
    return job


def accept_rerun(
    ticket: Ticket, job_id: str, connection: Connection, settings: Settings, file: IO[bytes], *, quick: bool = False
) -> JobSummary:
    """No body means no change."""
    empty = not file.read(1)
    file.seek(0)
    rerun, jobs = parse(RerunRequest, {} if empty else read_json(file, settings)), Jobs(connection)
    request = jobs.request(ticket.owner, job_id).load()
    if rerun.warm_start:
        if (arrays := jobs.with_arrays(ticket.owner, job_id)[1]) is None:
            raise Refusal.of(409, "no_result", "the job has no result to start from; wait for it, or start cold")
        request = solvers.parse_request(patched(request, starts(request.statement, arrays.load())))
    return _queue(ticket, solvers.parse_request(patched(request, rerun.set)), connection, settings, quick)


def accept_sweep(ticket: Ticket, connection: Connection, settings: Settings, file: IO[bytes]) -> SweepSummary:
    """Judge every combination, and queue them all."""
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
    judge = Judge(connection, settings, ticket.owner)
    entries = _entries(sweep, packed, judge)
    with judge.pointing_at_deleted_matrices("/request"):
        accepted = decoded(SweepSummary, submission.submit(settings, entries, judge.uploaded, sweep.name))
    log.info("sweep accepted", extra={"sweep": accepted.id, "jobs": accepted.total})
    return accepted


def _entries(sweep: Combinations, packed: blobs.Pieces, judge: Judge) -> list[Entry]:
    """Requests that differ only harmlessly are judged as one."""
    entries, sizes = [], dict[tuple[int, ...], int]()
    for index in range(sweep.total):
        request = sweep.request(index)
        kind = tuple(place for pointer, place in sweep.places(index).items() if pointer not in _HARMLESS)
        with sweep.blame(index):
            judge.check_time_limit(request.options)
            if kind not in sizes:
                sizes[kind] = judge.result_size(request)
        entries.append(Entry.of(request, packed, sizes[kind]))
    return entries


def make_plan(owner: str, connection: Connection, settings: Settings, file: IO[bytes]) -> Planned:
    request = solvers.parse_request(read_json(file, settings))
    judge, stored = Judge(connection, settings, owner), Matrices(connection, settings)
    judge.result_size(request)
    matrices = {each: stored.load(owner, each) for each in judge.uploaded}
    plan, warnings = solvers.plan(request.statement, request.options, matrices=matrices)
    return Planned(plan=plan, warnings=warnings)
