"""The work of a pool process: claim a job, solve it, store the outcome, and keep the keeper told."""

import itertools
import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import scipy.sparse as sp

from saddled import solvers
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.result import Progress, Result
from saddled.worker.checkpoints import Checkpoints
from saddled.worker.judging import OverLimit, result_size
from saddled.worker.messages import Claimed, Ended, Line, Solving, Storing, Woken
from saddled.worker.records import ErrorDocument
from saddled.worker.settings import MIB, Settings
from saddled.worker.slots import Slots
from saddled.worker.store.admission import room_for
from saddled.worker.store.blobs import BlobMissing
from saddled.worker.store.connection import Connection, StoreUnavailable
from saddled.worker.store.leases import Brought, Claim, Leases
from saddled.worker.store.matrices import Matrices
from saddled.worker.store.requests import pack_request
from saddled.worker.trace import TraceBuffer

_PROGRESS_INTERVAL = 0.15
_LOST_REQUEST = ErrorDocument.of(500, "data_lost", "the job's data is gone from the store; is Redis evicting keys?")
T = TypeVar("T")

log = logging.getLogger(__name__)


def holder_prefix(worker: str, pid: int) -> str:
    return f"{worker}{pid}:"


class Runner:
    """It never waits for Redis while it solves: progress goes through the keeper, and checkpoints through a thread."""

    def __init__(self, settings: Settings, worker: str, slots: Slots, line: Line) -> None:
        connection = Connection(settings.store_url)
        self._leases, self._matrices = Leases(connection, settings), Matrices(connection, settings)
        self._checkpoints = Checkpoints(self._leases)
        self._settings, self._memory, self._slots, self._line = settings, settings.job_memory, slots, line
        prefix = f"{holder_prefix(worker, os.getpid())}{time.monotonic_ns()}:"
        self._holders = (f"{prefix}{serial}" for serial in itertools.count())
        self._stopped_holder = ""
        threading.Thread(target=self._listen, name="keeper-line", daemon=True).start()

    def solve_queued(self) -> None:
        """Solve waiting jobs until there is none."""
        # A service manager may signal every process at once. Only the keeper knows how to hand a job back.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        self._line.send(Woken())
        while True:
            self._slots.take()
            if claimed := self._claim():
                self._attempt(*claimed)
            self._slots.give_back()
            if not claimed:
                return

    def _listen(self) -> None:
        try:
            while True:
                self._stopped_holder = self._line.recv().holder
        except (EOFError, OSError):  # the keeper is dead, and Celery's processes follow it
            os.killpg(0, signal.SIGKILL)

    def _claim(self) -> tuple[Claim, Brought] | None:
        holder, tries = next(self._holders), itertools.count()
        return patiently(lambda: self._leases.claim(holder, again=next(tries) > 0))

    def _attempt(self, claim: Claim, brought: Brought) -> None:
        self._line.send(Claimed(claim))
        trace = TraceBuffer()
        outcome: Result | ErrorDocument
        try:
            outcome = self._solve(claim, brought, trace)
        except Exception as error:
            outcome = failure(error, claim, self._memory)
        self._line.send(Storing())
        try:
            ending = patiently(partial(self._leases.finish, claim, outcome, trace.whole()))
        except (MemoryError, TypeError, ValueError) as error:  # the outcome could not be put into its stored form
            ending = patiently(partial(self._leases.finish, claim, failure(error, claim, self._memory), trace.whole()))
        self._line.send(Ended(ending))

    def _solve(self, claim: Claim, brought: Brought, trace: TraceBuffer) -> Result:
        request = patiently(lambda: self._leases.request(claim, brought.first_chunk))
        ids = set(solvers.uploads(request.statement).values())
        matrices = patiently(lambda: {each: self._matrices.load(claim.owner, each) for each in ids})
        records = patiently(lambda: [self._matrices.described(claim.owner, each) for each in ids])
        sizes = {key: solvers.MatrixInfo(a.shape, a.size, sp.issparse(a)) for key, a in matrices.items()}
        axes = {each.id: each.axis_labels for each in records if each}
        earlier = patiently(partial(self._leases.checkpoint, claim, brought.checkpoint)) if brought.checkpoint else None
        sent_at = time.monotonic()

        def on_progress(progress: Progress) -> None:
            nonlocal sent_at
            trace.add(progress)
            if time.monotonic() - sent_at >= _PROGRESS_INTERVAL:
                self._line.send(trace.take())
                sent_at = time.monotonic()

        options = request.options
        options = options.model_copy(update={"time_limit": min(options.time_limit, self._settings.max_time_limit)})
        self._line.send(Solving(sent_at - (earlier.solve_seconds if earlier else 0.0), options.time_limit))
        if brought.unchecked:  # what the API does for a single job, and had no time for in this one's sweep
            room = room_for(pack_request(request), result_size(request, sizes, axes, self._settings))
            patiently(lambda: self._leases.reserve(claim, room))
        labels = solvers.labelling(request, sizes, axes)
        result = solvers.solve(
            request.statement,
            options,
            on_progress,
            lambda: self._stopped_holder == claim.holder,
            matrices=matrices,
            on_checkpoint=lambda best: self._checkpoints.offer(
                claim, lambda: labels.on(solvers.named(request, best, matrices))
            ),
            resume=earlier,
        )
        return labels.on(solvers.named(request, result, matrices))


def failure(error: Exception, claim: Claim, memory: int) -> ErrorDocument:
    """What the job's owner is told of an exception."""
    if isinstance(error, BlobMissing):  # usually the job was deleted, and then nobody is told
        return _LOST_REQUEST
    if isinstance(error, ProblemError):
        return ErrorDocument.from_faults(
            error.faults, code="over_limit" if isinstance(error, OverLimit) else "invalid_request"
        )
    if isinstance(error, MemoryError):
        detail = f"the job ran out of memory; it may use at most {memory / MIB:,.0f} MiB (max_job_memory_bytes)"
        return ErrorDocument.of(422, "out_of_memory", detail)
    log.error("the solver raised an exception", exc_info=error, extra={"job": claim.job_id})
    detail = f"the solver failed with {type(error).__name__}; the worker's log has the details under this job's id"
    return ErrorDocument.of(500, "internal_error", detail)


def patiently(call: Callable[[], T]) -> T:
    """Wait out any outage of the store."""
    while True:
        try:
            return call()
        except StoreUnavailable:
            time.sleep(0.25)
