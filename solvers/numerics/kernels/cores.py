"""Shares independent parts of one step among the cores that are idle. Who computes a part does not change its bits."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
FEWEST_ENTRIES = 500_000
"""For each thread. Waking one takes about as long as a tenth of these."""
MOST_THREADS = 4
"""The passes are bound by memory, which a few cores saturate."""
CALLS_BETWEEN_LOOKS = 16


def _allowed_cores() -> int:
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1, _quota())


@cache
def _quota() -> int:
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(int(quota) // int(period), 1)
    except (OSError, ValueError):  # no such file, or no quota
        return MOST_THREADS


def usable_cores() -> int:
    """This thread's core and the idle ones. Only Linux tells how many threads are running now."""
    try:
        running = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0])
    except (OSError, ValueError, IndexError):
        return 1
    return max(min(_allowed_cores(), (os.cpu_count() or 1) - running + 1), 1)


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(MOST_THREADS - 1, thread_name_prefix="kernel")


def side_by_side(first: Callable[[], T], second: Callable[[], T]) -> tuple[T, T]:
    """The second call is made on another core, if one is idle. Both must release the GIL to gain by that."""
    if usable_cores() < 2:
        return first(), second()
    other = _helpers(os.getpid()).submit(copy_context().run, second)
    return first(), other.result()


class Shares:
    """Calls `bind(first, last)()` on ranges that together hold all tiles."""

    def __init__(self, tiles: int, entries: int, bind: Callable[[int, int], Callable[[], float]]) -> None:
        self._tiles, self._bind, self._most = tiles, bind, min(entries // FEWEST_ENTRIES, MOST_THREADS)
        self._calls, self._count = [bind(0, tiles)], 0

    def __call__(self) -> None:
        if self._most > 1 and self._count % CALLS_BETWEEN_LOOKS == 0:
            threads = min(usable_cores(), self._most)
            if threads != len(self._calls):
                ends = [self._tiles * k // threads for k in range(threads + 1)]
                self._calls = [self._bind(first, last) for first, last in pairwise(ends)]
        self._count += 1
        others = [_helpers(os.getpid()).submit(call) for call in self._calls[1:]]
        self._calls[0]()
        for other in others:
            other.result()
