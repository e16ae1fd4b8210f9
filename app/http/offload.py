"""Keeps blocking work off the event loop: in threads, or in a process of its own if it would hold the GIL for long."""

import asyncio
import gc
import multiprocessing
import multiprocessing.forkserver
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection as Pipe
from multiprocessing.connection import wait
from multiprocessing.reduction import recv_handle, send_handle
from typing import IO, ParamSpec, TypeVar

from saddled.app.http.errors import Refusal, document_for
from saddled.worker.logs import configure_logging
from saddled.worker.processes import cap_memory
from saddled.worker.settings import MIB, Settings
from saddled.worker.store.connection import Connection, StoreFull, StoreUnavailable

P = ParamSpec("P")
T = TypeVar("T")

Task = Callable[[Connection, Settings, IO[bytes]], T]
"""Work on a body."""

_YOUNG_OBJECTS = 200_000
"""A reader makes millions of objects and frees none. At Python's default, most of its time goes to collecting."""
_FORKSERVER = multiprocessing.get_context("forkserver")
_FORKSERVER.set_forkserver_preload(["saddled.app.http.offload", "saddled.app.http.intake", "saddled.app.http.uploads"])


class Lane:
    """A few threads for calls that use the store.

    While the store is frozen each call holds a thread until it times out. Calls that were already waiting by then fail
    with it, so that a crowd is refused as quickly as a single caller.
    """

    def __init__(self, name: str, threads: int) -> None:
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._failed_at = 0.0

    async def run(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        asked_at = time.monotonic()

        def call() -> T:
            if asked_at < self._failed_at:
                raise StoreUnavailable("the job store does not answer")
            try:
                return function(*args, **kwargs)
            except StoreUnavailable as error:
                if error.__cause__ is not None and not isinstance(error, StoreFull):
                    self._failed_at = time.monotonic()
                raise

        return await asyncio.get_running_loop().run_in_executor(self._executor, call)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


def prepare_processes() -> None:
    """Start the server that forks the readers' processes, so that the first does not wait for imports."""
    multiprocessing.forkserver.ensure_running()


class Readers:
    """Runs each task in a new process whose memory is capped, and all given back when it ends.

    A few run at a time, and one owner never takes the last place of several owners'. If the caller is cancelled, as it
    is when its client has gone, the process is killed.
    """

    def __init__(self, settings: Settings, places: int) -> None:
        shared = len(settings.api_keys) > 1
        self._settings, self._each = settings, places
        self._all = asyncio.Semaphore(places + shared)
        self._owners: dict[str, asyncio.Semaphore] = {}

    async def run(self, owner: str, task: Task[T], file: IO[bytes]) -> T:
        async with self._owners.setdefault(owner, asyncio.Semaphore(self._each)), self._all:
            ours, theirs = _FORKSERVER.Pipe()
            process = _FORKSERVER.Process(target=_child, args=(self._settings, task, theirs), daemon=True)
            try:
                with theirs:
                    await _uncancelled(process.start)  # it waits if the fork server is still importing
                send_handle(ours, file.fileno(), process.pid)
                await _readable(ours.fileno())
                answer: T | Refusal = await _uncancelled(ours.recv)
            except (EOFError, OSError):
                if process.pid is not None:
                    await _readable(process.sentinel)
                if process.exitcode == -signal.SIGABRT:  # how compiled parsers meet a failed allocation
                    raise _out_of_memory(self._settings) from None
                raise Refusal.of(503, "reader_died", "the process that was reading the body died") from None
            finally:
                ours.close()
                if process.is_alive():
                    process.kill()
        if isinstance(answer, Refusal):
            raise answer
        return answer


async def _uncancelled(function: Callable[[], T]) -> T:
    """Run it in a thread. A cancellation waits for its end, so that nothing is closed under it."""
    running = asyncio.get_running_loop().run_in_executor(None, function)
    try:
        return await asyncio.shield(running)
    finally:
        await asyncio.wait([running])


async def _readable(descriptor: int) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(descriptor)
        os.set_blocking(descriptor, True)  # uvloop leaves it otherwise


def _child(settings: Settings, task: Task[object], parent: Pipe) -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    configure_logging(settings, "api")
    with open(recv_handle(parent), "rb") as file:
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        cap_memory(settings.job_memory)
        try:
            file.seek(0)
            answer = task(Connection(settings.store_url), settings, file)
        except MemoryError:
            answer = _out_of_memory(settings)
        except Exception as error:
            answer = Refusal(document_for(error))
    parent.send(answer)


def _end_with(parent: Pipe) -> None:
    wait([parent])
    os._exit(0)


def _out_of_memory(settings: Settings) -> Refusal:
    allowed = f"{settings.job_memory / MIB:,.0f} MiB"
    return Refusal.of(413, "too_large", f"reading the body needs more memory than the limit of {allowed}")
