"""Every body is read and checked in a checker's process, in its owner's own places and under a deadline.

So no check holds the API's interpreter, any can be killed, and one owner's never wait for another's.
"""

import asyncio
import multiprocessing
import multiprocessing.forkserver
import os
import secrets
import signal
import time
from collections import defaultdict
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.reduction import send_handle
from typing import Any, TypeVar

from saddled.app.http import checker
from saddled.app.http.body import Body
from saddled.app.http.checker import Outcome, Task
from saddled.app.http.errors import Refusal
from saddled.app.http.offload import Lane
from saddled.worker.settings import MIB, Settings
from saddled.worker.store import blobs
from saddled.worker.store.connection import Connection, StoreUnavailable

T = TypeVar("T")

INLINE = 64 * 2**10
"""A body up to this size goes to its checker with the task. It fits a socket's buffer, so sending does not block."""
_MOST_IDLE = 8
_SLOW, _SLOW_NICENESS = 0.25, 5
"""After so many seconds a check yields the processor to other owners' quick ones, three parts to one."""
_PROMPT = 0.3
"""Seconds within which a checker starts, once the fork server has loaded."""
_FORKSERVER = multiprocessing.get_context("forkserver")
_FORKSERVER.set_forkserver_preload(["saddled.app.http.checker_image"])


@dataclass(frozen=True)
class Work:
    """A kind of check. Each kind has places of its own, so that a small job does not wait for its owner's upload."""

    doing: str
    places: int
    """For each owner."""
    reusable: bool = False
    """Whether the process may go on to other bodies."""
    seconds: float = float("inf")
    advice: str = ""


SMALL_JSON = Work("checking the request", 2, reusable=True)
ANSWERING = Work("reading the answer", 2, reusable=True)
READING = Work("reading and checking the body", 2)
PLANNING = Work("making the plan", 1, seconds=60, advice="; submit a job, whose result has its plan")
"""Its seconds are those of the longest `wait`: what proxies are told to allow."""


def start_fork_server() -> None:
    """It loads while the API does."""
    multiprocessing.forkserver.ensure_running()


class _Checker:
    def __init__(self, settings: Settings) -> None:
        """This blocks while the fork server is still loading."""
        self.name, self.demoted = secrets.token_hex(16), False
        self.owner: str | None = None
        """Whose bodies it has read. It is kept for that owner's, so that no other can use it up."""
        (self.tasks, tasks), (lifeline, self._lifeline) = _FORKSERVER.Pipe(), _FORKSERVER.Pipe(duplex=False)
        self.process = _FORKSERVER.Process(
            target=checker.serve, args=(settings, self.name, tasks, lifeline), daemon=True
        )
        with tasks, lifeline:
            self.process.start()

    async def ask(self, task: Task[T], body: Body) -> Outcome[T]:
        self.tasks.send((task, body if isinstance(body, bytes) else None))
        if not isinstance(body, bytes):
            send_handle(self.tasks, body.fileno(), self.process.pid)
        await _readable(self.tasks.fileno())
        outcome: Outcome[T] = self.tasks.recv()
        return outcome

    def demote(self) -> None:
        self.demoted = True
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, self.process.pid or -1, os.getpriority(os.PRIO_PROCESS, 0) + _SLOW_NICENESS)

    def end(self) -> None:
        if self.process.is_alive():
            self.process.kill()
        self.tasks.close()
        self._lifeline.close()


class Checkers:
    def __init__(self, settings: Settings, connection: Connection, store: Lane) -> None:
        self._settings, self._connection, self._store = settings, connection, store
        self._places = defaultdict[Work, dict[str, asyncio.Semaphore]](dict)
        self._idle: list[_Checker] = []
        self._spare: asyncio.Task[None] | None = None
        self._chores: set[asyncio.Task[None]] = set()
        self._failed_at = 0.0

    async def is_ready(self) -> bool:
        """Whether a body would be read at once. If no checker is idle, this starts one."""
        if not any(each.process.is_alive() for each in self._idle):
            if self._spare is None or self._spare.done():
                self._spare = self._in_background(self._add_spare())
            await asyncio.wait([self._spare], timeout=_PROMPT)
            return self._spare.done() and self._spare.exception() is None
        return True

    async def run(self, work: Work, owner: str, task: Task[T], body: Body) -> T:
        """If the caller is cancelled, as it is when its client has gone, the check is killed."""
        asked_at = time.monotonic()
        async with self._places[work].setdefault(owner, asyncio.Semaphore(work.places)):
            if asked_at < self._failed_at:  # as in a Lane
                raise StoreUnavailable("the job store does not answer")
            answer = await self._run(work, owner, task, body)
        if isinstance(answer, MemoryError):
            allowed = f"{self._settings.job_memory / MIB:,.0f} MiB (max_job_memory_bytes)"
            status, code = (422, "over_limit") if work is PLANNING else (413, "too_large")
            raise Refusal.of(status, code, f"{work.doing} needs more memory than the limit of {allowed}")
        if isinstance(answer, Refusal):
            if answer.document.code == "store_unavailable":
                self._failed_at = time.monotonic()
            raise answer
        return answer

    async def close(self) -> None:
        if self._chores:
            await asyncio.wait(self._chores, timeout=1)
        while self._idle:
            self._idle.pop().end()

    async def _run(self, work: Work, owner: str, task: Task[T], body: Body) -> T | Refusal | MemoryError:
        seconds, process = min(work.seconds, self._settings.max_check_seconds), await self._take(work, owner)
        process.owner = owner
        demotion = asyncio.get_running_loop().call_later(_SLOW if self._settings.shared else seconds, process.demote)
        outcome: Outcome[T] | None = None
        try:
            async with asyncio.timeout(seconds):
                outcome = await process.ask(task, body)
            return outcome.answer
        except TimeoutError:
            limit = f"{seconds:g} s" if seconds == work.seconds else f"{seconds:g} s (max_check_seconds)"
            return Refusal.of(422, "over_limit", f"{work.doing} takes longer than {limit}{work.advice}")
        except (EOFError, OSError):
            await _readable(process.process.sentinel)
            if process.process.exitcode == -signal.SIGABRT:  # how compiled parsers meet a failed allocation
                return MemoryError()
            return Refusal.of(503, "reader_died", "the process that was reading the body died")
        finally:
            demotion.cancel()
            if outcome is None:
                process.end()
                self._in_background(self._free_room(process))
            elif work.reusable and outcome.lean and not process.demoted:
                self._idle.append(process)
                if len(self._idle) > _MOST_IDLE:
                    self._idle.pop(0).end()
            else:
                process.end()

    async def _take(self, work: Work, owner: str) -> _Checker:
        for process in reversed(self._idle.copy()):
            if process.owner is None or (process.owner == owner and work.reusable):
                self._idle.remove(process)
                if process.process.is_alive():
                    return process
                process.end()
        return await self._start()

    async def _start(self) -> _Checker:
        starting = asyncio.get_running_loop().run_in_executor(None, _Checker, self._settings)
        try:
            return await asyncio.shield(starting)
        except asyncio.CancelledError:
            starting.add_done_callback(lambda started: None if started.exception() else started.result().end())
            raise
        except (EOFError, OSError) as error:
            raise Refusal.of(503, "reader_died", "no process could be started to read the body") from error

    async def _add_spare(self) -> None:
        self._idle.append(await self._start())

    async def _free_room(self, process: _Checker) -> None:
        """Of what it had staged when it was stopped."""
        while process.process.is_alive():
            await asyncio.sleep(0.01)
        with suppress(StoreUnavailable):
            await self._store.run(blobs.discard, self._connection, process.name)

    def _in_background(self, chore: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        self._chores.add(task := asyncio.create_task(chore))
        task.add_done_callback(self._chores.discard)
        return task


async def _readable(descriptor: int) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(descriptor)
        os.set_blocking(descriptor, True)  # uvloop leaves it otherwise
