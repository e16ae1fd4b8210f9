"""A worker's solving slots. Whatever process works on a job holds one, so that `--workers` bounds them all.

A slot is a lock on one byte of a nameless file. The kernel frees it when its holder dies, however that happens.
"""

import fcntl
import os
import tempfile
import time

_POLL = 0.002


class Slots:
    """Made once, by the keeper. Each process that is forked from there starts with none, and holds one at most."""

    def __init__(self, count: int) -> None:
        self._file = _nameless_file()
        self._count, self._turnstile = count, count + 1

    def take(self) -> None:
        """Wait for a slot. Those who wait hold the turnstile, so one who has just given a slot back queues behind."""
        fcntl.lockf(self._file, fcntl.LOCK_EX, 1, self._turnstile)
        while not any(map(self._try, range(self._count))):
            time.sleep(_POLL)
        fcntl.lockf(self._file, fcntl.LOCK_UN, 1, self._turnstile)

    def take_briefly(self) -> None:
        """For a moment's work between two answers of an oracle, which must not wait for the end of a long job.

        There is one spare slot for this, beside any ordinary one that is free and that nobody waits for.
        """
        while not self._try(self._count):
            if self._try(self._turnstile):
                found = any(map(self._try, range(self._count)))
                fcntl.lockf(self._file, fcntl.LOCK_UN, 1, self._turnstile)
                if found:
                    return
            time.sleep(_POLL)

    def give_back(self) -> None:
        """If it holds none, nothing happens."""
        fcntl.lockf(self._file, fcntl.LOCK_UN)

    def _try(self, place: int) -> bool:
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, place)
        except (BlockingIOError, PermissionError):
            return False
        return True


def _nameless_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("saddled-slots")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
