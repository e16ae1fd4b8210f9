"""The work of a solving process: claim a job, solve it, store the outcome, and keep the keeper told."""

import itertools
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial

import scipy.sparse as sp

from saddled import solvers
from saddled.solvers.spec.errors import ProblemError
from saddled.solvers.spec.result import Progress, Result
from saddled.worker.checkpoints import Checkpoints
from saddled.worker.conversation import Conversation
from saddled.worker.judging import OverLimit, check_oracles, result_size
from saddled.worker.messages import Claimed, Ended, Line, Opened, Parked, Solving, Stop, Storing, Woken
from saddled.worker.processes import cap_memory, die_with
from saddled.worker.records import ErrorDocument
from saddled.worker.settings import MIB, Settings
from saddled.worker.slots import Slots
from saddled.worker.store.admission import room_for
from saddled.worker.store.blobs import BlobMissing
from saddled.worker.store.connection import Connection, patiently
from saddled.worker.store.leases import Brought, Claim, Leases
from saddled.worker.store.matrices import Matrices
from saddled.worker.store.queries import Queries
from saddled.worker.store.requests import pack_request
from saddled.worker.trace import TraceBuffer

_PROGRESS_INTERVAL = 0.15
_LOST_REQUEST = ErrorDocument.of(500, "data_lost", "the job's data is gone from the store; is Redis evicting keys?")

log = logging.getLogger(__name__)


def holder_prefix(worker: str, pid: int) -> str:
    return f"{worker}{pid}:"


class Runner:
    """It never waits for Redis while it solves: progress goes through the keeper, and checkpoints through a thread."""

    def __init__(self, settings: Settings, worker: str, slots: Slots, line: Line) -> None:
        self._connection = connection = Connection(settings.store_url)
        self._leases, self._matrices = Leases(connection, settings), Matrices(connection, settings)
        self._checkpoints = Checkpoints(self._leases)
        self._settings, self._memory, self._slots, self._line = settings, settings.job_memory, slots, line
        prefix = f"{holder_prefix(worker, os.getpid())}{time.monotonic_ns()}:"
        self._holders = (f"{prefix}{serial}:" for serial in itertools.count())
        self._stopped_holder, self._proceed = "", threading.Semaphore(0)
        threading.Thread(target=self._listen, name="keeper-line", daemon=True).start()

    def solve_queued(self) -> None:
        """Solve waiting jobs until there is none."""
        # A service manager may signal every process at once. Only the keeper knows how to hand a job back.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        self._line.send(Woken())
        while True:
            self._slots.take()
            if claimed := self._claim():
                (self._attempt if claimed[1].answers is None else self._pass_on)(*claimed)
            self._slots.give_back()
            if not claimed:
                return

    def _listen(self) -> None:
        try:
            while True:
                if isinstance(message := self._line.recv(), Stop):
                    self._stopped_holder = message.holder
                else:
                    self._proceed.release()
        except (EOFError, OSError):  # the keeper is dead, and Celery's processes follow it
            os.killpg(0, signal.SIGKILL)

    def _claim(self) -> tuple[Claim, Brought] | None:
        holder, tries = next(self._holders), itertools.count()
        return patiently(lambda: self._leases.claim(holder, again=next(tries) > 0))

    def _pass_on(self, claim: Claim, brought: Brought) -> None:
        """A job that waits for its caller must not keep a process of the pool."""
        self._line.send(Opened(claim, Brought(unchecked=brought.unchecked, answers=brought.answers)))
        self._proceed.acquire()

    def _attempt(self, claim: Claim, brought: Brought) -> None:
        self._line.send(Claimed(claim))
        self.solve(claim, brought)

    def solve(self, claim: Claim, brought: Brought) -> None:
        """A claimed job that the keeper knows of."""
        trace = TraceBuffer()
        outcome: Result | ErrorDocument
        try:
            outcome, parking = self._solve(claim, brought, trace)
        except Exception as error:
            outcome, parking = failure(error, claim, self._memory), False
        self._line.send(Storing())
        try:
            if parking and isinstance(outcome, Result):
                patiently(partial(self._leases.park, claim, outcome, trace.whole()))
                self._line.send(Parked())
                return
            ending = patiently(partial(self._leases.finish, claim, outcome, trace.whole()))
        except (MemoryError, TypeError, ValueError) as error:  # the outcome could not be put into its stored form
            ending = patiently(partial(self._leases.finish, claim, failure(error, claim, self._memory), trace.whole()))
        self._line.send(Ended(ending))

    def _solve(self, claim: Claim, brought: Brought, trace: TraceBuffer) -> tuple[Result, bool]:
        """The result, and whether the job is only to be parked with it."""
        request = patiently(lambda: self._leases.request(claim, brought.first_chunk))
        ids = set(solvers.uploads(request.statement).values())
        matrices = patiently(lambda: {each: self._matrices.load(claim.owner, each) for each in ids})
        records = patiently(lambda: [self._matrices.described(claim.owner, each) for each in ids])
        sizes = {key: solvers.MatrixInfo(a.shape, a.size, sp.issparse(a)) for key, a in matrices.items()}
        axes = {each.id: each.axis_labels for each in records if each}
        earlier = patiently(partial(self._leases.checkpoint, claim, brought.checkpoint)) if brought.checkpoint else None

        time_limit = min(request.options.time_limit, self._settings.max_time_limit)
        clock = Solving(time.monotonic() - (earlier.solve_seconds if earlier else 0.0), time_limit)
        self._line.send(clock)
        if brought.unchecked:  # what the API does for a single job, and had no time for in this one's sweep
            check_oracles(request, expected=brought.answers is not None)
            room = room_for(pack_request(request), result_size(request, sizes, axes, self._settings))
            patiently(lambda: self._leases.reserve(claim, room))
        labels = solvers.labelling(request, sizes, axes)
        caller = None if brought.answers is None else self._conversation(claim, clock, brought.answers)

        def stated(result: Result) -> Result:
            return labels.on(solvers.named(request, result, matrices))

        def on_checkpoint(best: Result) -> None:
            if not (caller and caller.replaying):  # the stored one is further on
                self._checkpoints.offer(claim, partial(stated, best))

        result = solvers.solve(
            request.statement,
            request.options.model_copy(update={"time_limit": time_limit}),
            self._reporter(trace),
            lambda: self._stopped_holder == claim.holder and not (caller and caller.replaying),
            matrices=matrices,
            on_checkpoint=on_checkpoint,
            resume=earlier,
            oracles=caller,
        )
        if caller is None:
            return stated(result), False
        return stated(caller.counted(result)), caller.parking and result.status == "cancelled"

    def _conversation(self, claim: Claim, clock: Solving, stored: int) -> Conversation:
        return Conversation(
            Queries(self._connection, claim),
            self._slots,
            self._line,
            clock,
            lambda: self._stopped_holder == claim.holder,
            stored=stored,
            park_seconds=self._settings.park_seconds,
        )

    def _reporter(self, trace: TraceBuffer) -> Callable[[Progress], None]:
        sent_at = time.monotonic()

        def on_progress(progress: Progress) -> None:
            nonlocal sent_at
            trace.add(progress)
            if time.monotonic() - sent_at >= _PROGRESS_INTERVAL:
                self._line.send(trace.take())
                sent_at = time.monotonic()

        return on_progress


def solve_apart(
    settings: Settings, worker: str, slots: Slots, job: Opened, keeper: int, line: Line, inherited: Iterable[Line]
) -> None:
    """Be the process of one job with oracles, freshly forked from the keeper. It begins in the pool process's slot."""
    os.setpgid(0, 0)
    die_with(keeper)
    for handle in inherited:
        handle.close()
    runner = Runner(settings, worker, slots, line)
    cap_memory(settings.job_memory)
    runner.solve(job.claim, job.brought)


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
