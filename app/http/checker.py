"""A checker: a process that reads and checks bodies for the API, one at a time, with its memory capped."""

import gc
import io
import os
import resource
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection as Pipe
from multiprocessing.connection import wait
from multiprocessing.reduction import recv_handle
from typing import IO, Generic, TypeVar

from saddled.app.http.errors import Refusal, document_for
from saddled.worker.logs import configure_logging
from saddled.worker.processes import cap_memory
from saddled.worker.settings import MIB, Settings
from saddled.worker.store import blobs
from saddled.worker.store.connection import Connection, StoreUnavailable

T = TypeVar("T")

Task = Callable[[Connection, Settings, IO[bytes]], T]
"""Work on a body. It and its value must be ones that can be pickled."""

_YOUNG_OBJECTS = 200_000
"""Reading makes millions of objects and frees none. At Python's default, most of its time goes to collecting."""
_GROWTH = 64 * MIB
"""A checker that has grown by more is ended, which gives the memory back."""


@dataclass(frozen=True)
class Outcome(Generic[T]):
    answer: T | Refusal | MemoryError
    lean: bool = True
    """Whether the process is still small enough to keep."""


def serve(settings: Settings, name: str, tasks: Pipe, lifeline: Pipe) -> None:
    """Answer tasks until the API closes the lifeline, or dies. A body that does not come with its task is a file."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the API too, which lets its requests end first
    gc.set_threshold(_YOUNG_OBJECTS)
    configure_logging(settings, "api")
    connection = Connection(settings.store_url, writer=name)
    threading.Thread(target=_end_with, args=(lifeline, connection, name)).start()
    cap_memory(settings.job_memory)
    most = _peak_memory() + _GROWTH
    with suppress(EOFError, OSError):
        while True:
            task, body = tasks.recv()
            with open(recv_handle(tasks), "rb") if body is None else io.BytesIO(body) as file:
                answer = _answer(task, connection, settings, file)
            tasks.send(Outcome(answer, _peak_memory() <= most))


def _answer(task: Task[object], connection: Connection, settings: Settings, file: IO[bytes]) -> object:
    try:
        file.seek(0)
        return task(connection, settings, file)
    except MemoryError:
        return MemoryError()
    except Exception as error:
        return Refusal(document_for(error))


def _end_with(lifeline: Pipe, connection: Connection, name: str) -> None:
    wait([lifeline])
    with suppress(StoreUnavailable):
        blobs.discard(connection, name)
    os._exit(0)


def _peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
