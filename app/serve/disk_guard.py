"""Keeps the embedded server alive on a disk that fills.

A server that must sync every write exits when one fails. New work is refused well before that, by the gauge's figure.
What is left to do here is for a disk that something else has filled.
"""

import ctypes
import logging
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import redis

from saddled.app.serve.log_files import current_file
from saddled.worker.settings import MIB
from saddled.worker.store.connection import Connection, StoreUnavailable
from saddled.worker.store.disk import DiskGauge

_INTERVAL = 0.2
_HEADROOM = 8 * MIB
"""Disk that is claimed ahead of the log's end. Progress, deletions and small results take hours to use it up."""
_LAST_RESORT = 2 * MIB
_KEEP_SIZE = 1  # FALLOC_FL_KEEP_SIZE
_REWRITE_PAUSE = 5.0

log = logging.getLogger(__name__)


class DiskGuard:
    def __init__(self, url: str, store: Path) -> None:
        connection = Connection(url)
        self._redis, self._store, self._gauge = connection.redis, store, DiskGauge(connection, store)
        self._next_at = self._rewrite_at = 0.0
        self._configured: object = None

    def tend(self) -> None:
        """Call it often. It does nothing most times, and never raises."""
        if time.monotonic() >= self._next_at:
            with suppress(redis.RedisError, StoreUnavailable, OSError):
                self._tend()
            self._next_at = time.monotonic() + _INTERVAL

    def _tend(self) -> None:
        headroom = _claim_headroom(current_file(self._store))
        free, info = shutil.disk_usage(self._store).free, self._redis.info("memory", "persistence")
        data = info["used_memory"] - info["mem_not_counted_for_evict"]
        can_rewrite = free > data + _LAST_RESORT
        self._configure(
            {
                # Syncing once a second, the server answers a failed write with an error, and goes on reading.
                "appendfsync": "always" if free + headroom > _LAST_RESORT else "everysec",
                # A rewrite that cannot finish would fill the disk again and again.
                "auto-aof-rewrite-percentage": "100" if can_rewrite else "0",
            }
        )
        if can_rewrite and _wastes_scarce_disk(info, data, free) and time.monotonic() >= self._rewrite_at:
            self._rewrite_at = time.monotonic() + _REWRITE_PAUSE
            self._redis.bgrewriteaof()
        self._gauge.measure()

    def _configure(self, wanted: dict[str, str]) -> None:
        """Only when the need changes, or the server has started anew, so that an operator's own settings stay."""
        state = (self._redis.info("server")["run_id"], wanted)
        if state != self._configured:
            if wanted["appendfsync"] != "always":
                log.error("the store's disk is full; nothing can be changed until some space is freed")
            self._redis.config_set(*(word for pair in wanted.items() for word in pair))
            self._configured = state


def _wastes_scarce_disk(info: dict[str, Any], data: int, free: int) -> bool:
    """Whether the log is mostly of what has been deleted, and large beside the space that is left."""
    size: int = info.get("aof_current_size", 0)
    return not info["aof_rewrite_in_progress"] and size > max(2 * data, free / 2)


def _claim_headroom(file: Path | None) -> int:
    """On Linux, allocate blocks beyond the file's end, where no other program can take them. Tell how many bytes."""
    if file is None or sys.platform != "linux":
        return 0
    status = file.stat()
    if 512 * status.st_blocks - status.st_size < _HEADROOM * 3 // 4:
        with file.open("r+b") as opened:
            span = (ctypes.c_int64(status.st_size), ctypes.c_int64(_HEADROOM))
            ctypes.CDLL(None).fallocate(opened.fileno(), _KEEP_SIZE, *span)
        status = file.stat()
    return max(512 * status.st_blocks - status.st_size, 0)
