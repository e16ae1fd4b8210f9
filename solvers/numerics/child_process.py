"""Runs a call that cannot be interrupted in a child process, so that a cancel or the time limit can end it."""

import ctypes
import os
import pickle
import select
import signal
import sys
import warnings
from collections.abc import Callable, Generator
from typing import TypeVar

from saddled.solvers.numerics.work import running_counter

T = TypeVar("T")
PR_SET_PDEATHSIG = 1
POLL = 0.02
"""Seconds between two chances to stop."""


def in_child_process(call: Callable[[], T]) -> Generator[None, None, T]:
    """Yields until the child has answered. Closing the generator kills it.

    On Windows, which has no fork, and on macOS, whose own libraries may crash after one, the call is made here.
    The call must take no lock that another thread may hold. Raises MemoryError if the child dies without an answer.
    """
    if not hasattr(os, "fork") or sys.platform == "darwin":
        return call()
    (reading, writing), tally = os.pipe(), running_counter()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of forking beside threads
        child = os.fork()
    if not child:
        try:
            _detach(writing)
            with open(writing, "wb") as pipe:
                pickle.dump(call(), pipe, pickle.HIGHEST_PROTOCOL)
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with open(reading, "rb") as pipe:
            while not select.select([pipe], [], [], POLL)[0]:
                spent = tally.spent
                yield None
                tally.spent = spent  # waiting is no work, and its length must decide nothing
            answer: T = pickle.load(pipe)
            return answer
    except (EOFError, pickle.UnpicklingError):
        raise MemoryError("the engine's process ended without an answer") from None
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _detach(kept: int) -> None:
    """Hold none of the parent's sockets and pipes open, and on Linux die with it."""
    os.closerange(3, kept)
    os.closerange(kept + 1, os.sysconf("SC_OPEN_MAX"))
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
