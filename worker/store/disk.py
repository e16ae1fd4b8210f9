"""Tells the store how much disk it has, which it cannot see for itself. Scripts then refuse what would not fit."""

import shutil
import time
from pathlib import Path

from saddled.worker.settings import MIB
from saddled.worker.store.connection import Connection, outages

KEY = "saddled:disk"
_LIFETIME = 60
"""Seconds for which a measurement counts, so that none outlives its gauge."""
_NOTICEABLE = 0.02
"""The share of the free space by which it must change to be written at once, since every write takes disk too."""


class DiskGauge:
    def __init__(self, connection: Connection, folder: Path) -> None:
        self._redis, self._folder = connection.redis, folder
        self._told, self._told_at = 0, -float("inf")

    def measure(self) -> None:
        """Store the size that the log can grow to. Scripts subtract its present size, so a burst of writes is seen."""
        with outages():
            log_size = self._redis.info("persistence").get("aof_current_size", 0)
        free, now = shutil.disk_usage(self._folder).free, time.monotonic()
        if abs(free + log_size - self._told) > max(_NOTICEABLE * free, MIB / 4) or now > self._told_at + _LIFETIME / 3:
            with outages():  # a plain SET would be refused while the memory is full
                self._redis.eval(_SET, 1, KEY, free + log_size, _LIFETIME)
            self._told, self._told_at = free + log_size, now


_SET = "#!lua flags=allow-oom\nredis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])"
