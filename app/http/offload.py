"""Keeps blocking work off the event loop: in threads, or in a process of its own if it would hold the GIL for long."""

import asyncio
import multiprocessing
import multiprocessing.forkserver
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection, wait
from multiprocessing.reduction import recv_handle, send_handle
from typing import IO, ParamSpec, TypeVar

from app.http.errors import Refusal, document_for
from worker.logs import configure_logging
from worker.processes import cap_memory
from worker.settings import MIB, Settings
from worker.store.connection import StoreFull, StoreUnavailable

P = ParamSpec("P")
T = TypeVar("T")

_FORKSERVER = multiprocessing.get_context("forkserver")
_FORKSERVER.set_forkserver_preload(["app.http.intake"])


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
    """Start the server that forks the processes of `in_process`, so that the first does not wait for imports."""
    multiprocessing.forkserver.ensure_running()


def in_process(settings: Settings, task: Callable[[IO[bytes]], T], file: IO[bytes]) -> T:
    """Run `task(file)` in a new process whose memory is capped, and all given back when it ends. This blocks."""
    ours, theirs = _FORKSERVER.Pipe()
    process = _FORKSERVER.Process(target=_child, args=(settings, task, theirs), daemon=True)
    with ours:
        try:
            with theirs:
                process.start()
            send_handle(ours, file.fileno(), process.pid)
            answer: T | Refusal = ours.recv()
        except (EOFError, OSError):
            process.join()
            if process.exitcode == -signal.SIGABRT:  # how compiled parsers meet a failed allocation
                raise _out_of_memory(settings) from None
            raise Refusal.of(503, "reader_died", "the process that was reading the body died") from None
    process.join()
    if isinstance(answer, Refusal):
        raise answer
    return answer


def _child(settings: Settings, task: Callable[[IO[bytes]], object], parent: Connection) -> None:
    configure_logging(settings, "api")
    with open(recv_handle(parent), "rb") as file:
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        cap_memory(settings.max_job_memory_bytes)
        try:
            answer = task(file)
        except MemoryError:
            answer = _out_of_memory(settings)
        except Exception as error:
            answer = Refusal(document_for(error))
    parent.send(answer)


def _end_with(parent: Connection) -> None:
    wait([parent])
    os._exit(0)


def _out_of_memory(settings: Settings) -> Refusal:
    allowed = f"{settings.max_job_memory_bytes / MIB:,.0f} MiB"
    return Refusal.of(413, "too_large", f"reading the body needs more memory than the limit of {allowed}")
