"""`saddled worker`: the process that watches over Celery's pool and speaks for it to the store.

A solver can sit in one library call for minutes with the interpreter's lock held, so no thread of its own process
could renew its lease or hold it to its time limit. The keeper does that from outside. It is the parent of Celery's
main process and has a private line to each pool process, whose closing tells it at once that the process died.
A job with oracles mostly waits, so it gets a process of its own from the keeper, outside the pool.
The keeper never holds a request or a result, so no job's size can delay another job's lease.
"""

import contextlib
import gc
import logging
import multiprocessing
import os
import secrets
import signal
import socket
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from saddled import solvers
from saddled.worker import messages
from saddled.worker.attempt import STORING_GRACE, Attempt
from saddled.worker.pool import run_pool
from saddled.worker.processes import kill
from saddled.worker.runner import holder_prefix, solve_apart
from saddled.worker.salvage import Salvage
from saddled.worker.settings import Settings
from saddled.worker.slots import Slots
from saddled.worker.store.connection import Connection, StoreUnavailable
from saddled.worker.store.leases import Claim, Leases, TakenBack

_TICK = 0.1
_WAITING_TICK = 0.4
"""Seconds between reports on a job that waits for an answer, of which there may be many."""
_RETRY = 0.25
_DEAF = 10.0
"""Seconds for which an idle pool may ignore waiting jobs before Celery is started anew."""

log = logging.getLogger(__name__)


@dataclass
class Solver:
    """A process of the pool, or the process of one job with oracles."""

    pid: int
    line: messages.Line
    attempt: Attempt | None = None
    own: BaseProcess | None = None
    """Set if the keeper forked it."""
    lender: "Solver | None" = None
    """The pool process in whose slot it runs until it first waits."""

    def tell(self, message: messages.Stop | messages.Proceed) -> None:
        with contextlib.suppress(OSError):
            self.line.send(message)

    def repay(self) -> None:
        if self.lender is not None:
            self.lender.tell(messages.Proceed())
        self.lender = None


class Keeper:
    """One thread, so that it can fork a new Celery at any time."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._leases = Leases(Connection(settings.store_url), settings)
        self._name = f"{socket.gethostname()}:{secrets.token_hex(6)}:"
        self._door, self._pool_door = socket.socketpair(type=socket.SOCK_DGRAM)
        self._celery: BaseProcess | None = None
        self._solvers: dict[object, Solver] = {}
        self._slots = Slots(settings.workers)
        self._salvage = Salvage(self._leases, self._slots, settings.job_memory)
        self._writes: deque[Callable[[], None]] = deque()
        self._stopping = False
        self._outage = False
        self._start_at = self._report_at = self._patrol_at = self._retry_at = 0.0
        self._attentive_at = time.monotonic()

    def run(self) -> None:
        """Work until SIGTERM or SIGINT, and then hand back what is unfinished."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        solvers.warm_up(kernels=True)
        gc.freeze()  # or a full collection in a pool process would walk, and so copy, every library's objects
        log.info("worker started", extra={"worker": self._name, "processes": self._settings.workers})
        while not self._stopping:
            self._keep_celery()
            self._listen(_TICK / 2)
            self._kill_overdue()
            self._writes.extend(partial(self._salvage.give_up, attempt) for attempt in self._salvage.failed())
            self._talk_to_store()
        self._stop_celery()
        for solver in self._solvers.values():
            kill(solver.pid)
        try:
            self._write()
            for process in self._salvage.running:
                process.kill()
            self._note(self._leases.release(self._name, crashed=False), "shutdown")
        except StoreUnavailable:
            log.warning("could not hand jobs back; they will run again when their leases lapse")
        log.info("worker stopped", extra={"worker": self._name})

    @property
    def _lines(self) -> list[messages.Line]:
        return [solver.line for solver in self._solvers.values()]

    @property
    def _has_pool(self) -> bool:
        return any(solver.own is None for solver in self._solvers.values())

    def _keep_celery(self) -> None:
        if self._celery is not None and not self._celery.is_alive():
            log.warning("Celery's main process died", extra={"exit_code": self._celery.exitcode})
            self._stop_celery()
        if self._celery is None and time.monotonic() >= self._start_at:
            inherited = [self._door, *self._lines]
            arguments = (self._settings, self._name, self._slots, os.getpid(), self._pool_door, inherited)
            self._celery = multiprocessing.get_context("fork").Process(target=run_pool, args=arguments, name="celery")
            self._celery.start()
            self._attentive_at = time.monotonic()
            self._start_at = self._attentive_at + 1

    def _stop_celery(self) -> None:
        """Kill Celery and its pool, and hear the pool's last words."""
        if self._celery is not None and self._celery.pid is not None:
            kill(-self._celery.pid)
            self._celery.kill()
            self._celery.join()
            self._celery.close()
            self._celery = None
        deadline = time.monotonic() + 2
        self._listen(0)
        while self._has_pool and time.monotonic() < deadline:
            self._listen(_TICK)

    def _listen(self, timeout: float) -> None:
        for source in wait([self._door, *self._lines], timeout):
            if source is self._door:
                pid, line = messages.answer_door(self._door)
                self._solvers[line] = Solver(pid, line)
                self._patrol_at = 0.0
                continue
            solver = self._solvers[source]
            try:
                self._hear(solver, solver.line.recv())
                while solver.line.poll():
                    self._hear(solver, solver.line.recv())
            except (EOFError, OSError):
                self._bury(solver)

    def _hear(self, solver: Solver, message: messages.Message) -> None:
        if solver.own is None:
            self._attentive_at = time.monotonic()
        match message, solver.attempt:
            case messages.Claimed(claim), _:
                _begin(solver, claim)
            case messages.Opened() as job, _:
                self._open(job, solver)
            case messages.Solving(since, time_limit), Attempt() as attempt:
                attempt.solve(since, time_limit)
            case messages.Waiting(), Attempt() as attempt:
                attempt.wait()
                solver.repay()
            case messages.Advanced(latest, points), Attempt() as attempt:
                attempt.history.extend(latest, points)
            case messages.Storing(), Attempt() as attempt:
                attempt.reprieve(STORING_GRACE)
            case messages.Parked(), Attempt() as attempt:
                solver.attempt = None
                log.info("job parked", extra={"job": attempt.claim.job_id})
            case messages.Ended(ending), Attempt() as attempt:
                solver.attempt = None
                attempt.log_end(ending)

    def _open(self, job: messages.Opened, lender: Solver) -> None:
        """Fork the process of a job with oracles. If none can be had, the job is taken back when its lease lapses."""
        if self._stopping:
            return
        try:
            line, theirs = messages.new_line()
            with theirs:
                arguments = (self._settings, self._name, self._slots, job, os.getpid(), theirs, [line, *self._lines])
                process = multiprocessing.get_context("fork").Process(target=solve_apart, args=arguments, daemon=True)
                process.start()
        except OSError as error:
            log.error("no process could be started for a job", extra={"job": job.claim.job_id, "cause": str(error)})
            lender.tell(messages.Proceed())
            return
        assert process.pid is not None
        self._solvers[line] = Solver(process.pid, line, own=process, lender=lender)
        _begin(self._solvers[line], job.claim)

    def _bury(self, solver: Solver) -> None:
        del self._solvers[solver.line]
        solver.line.close()  # if it is only frozen, this ends it when it thaws
        solver.repay()
        if solver.own is not None:
            solver.own.kill()
            solver.own.join()
            solver.own.close()
        if (attempt := solver.attempt) is not None and attempt.killed_at is not None:
            self._writes.append(partial(self._salvage.begin, attempt))
        elif not self._stopping and solver.own is None:
            self._writes.append(partial(self._take_back, holder_prefix(self._name, solver.pid), pooled=True))
        elif not self._stopping and attempt is not None:
            self._writes.append(partial(self._take_back, attempt.claim.holder, pooled=False))

    def _kill_overdue(self) -> None:
        for solver in self._solvers.values():
            attempt = solver.attempt
            if attempt and attempt.killed_at is None and attempt.overdue and not solver.line.poll():
                attempt.note_kill()
                fields = {"job": attempt.claim.job_id, "solver_pid": solver.pid, "reason": attempt.killed_for}
                log.warning("killing a solver that did not stop", extra=fields)
                kill(solver.pid)

    def _talk_to_store(self) -> None:
        if time.monotonic() < self._retry_at:
            return
        try:
            self._report()
            self._write()
            self._patrol()
        except StoreUnavailable as error:
            if not self._outage:
                log.warning("waiting for the job store", extra={"cause": str(error.__cause__ or error)})
            self._outage, self._attentive_at, self._patrol_at = True, time.monotonic(), 0.0
            self._retry_at = time.monotonic() + _RETRY
        else:
            if self._outage:
                log.info("the job store is back")
            self._outage = False

    def _report(self) -> None:
        now = time.monotonic()
        if now < self._report_at:
            return
        self._report_at = now + _TICK
        for solver in self._solvers.values():
            attempt = solver.attempt
            if attempt is None or (attempt.waiting_since and now < attempt.reported_at + _WAITING_TICK):
                continue
            if attempt.must_stop(self._leases):
                solver.tell(messages.Stop(attempt.claim.holder))
        for attempt in self._salvage.running.values():
            attempt.must_stop(self._leases)

    def _write(self) -> None:
        """Carry out the waiting writes in order. One that meets an outage stays first."""
        while self._writes:
            self._writes[0]()
            self._writes.popleft()

    def _patrol(self) -> None:
        now = time.monotonic()
        if now < self._patrol_at:
            return
        taken, queued = self._leases.patrol(self._name if self._has_pool else None)
        self._patrol_at = now + min(2.0, self._settings.lease_seconds / 6)
        self._note(taken, "its lease lapsed")
        busy = any(solver.attempt and not solver.attempt.waiting_since for solver in self._solvers.values())
        if not queued or busy:
            self._attentive_at = now
        elif now - self._attentive_at > _DEAF:
            log.warning("Celery does not deliver wake-ups; starting it anew")
            self._stop_celery()

    def _take_back(self, holders: str, *, pooled: bool) -> None:
        self._note(self._leases.release(holders, crashed=True, pooled=pooled), "its process died")

    @staticmethod
    def _note(taken: TakenBack, cause: str) -> None:
        for job_id, state in taken.items():
            log.warning("job taken back", extra={"job": job_id, "cause": cause, "state": state})


def _begin(solver: Solver, claim: Claim) -> None:
    solver.attempt = Attempt(claim)
    log.info("job started", extra={"job": claim.job_id, "attempt": claim.attempt, "solver_pid": solver.pid})
