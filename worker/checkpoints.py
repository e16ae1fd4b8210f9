"""Writes a solver's checkpoints to the store, in a thread, so that the solver does not wait for the store."""

import logging
import queue
import threading
import time
from collections.abc import Callable

from saddled.solvers.spec.result import Result
from saddled.worker.store.connection import StoreUnavailable
from saddled.worker.store.leases import Claim, Leases

_BYTES_PER_SECOND = 4 * 2**20
"""What one job's checkpoints may add to the store's log. A result of 40 MiB is saved every ten seconds."""
_HEAD_START = 0.02
"""Seconds that the solver gives the thread, since its next step may hold the interpreter's lock for long."""

log = logging.getLogger(__name__)


class Checkpoints:
    def __init__(self, leases: Leases) -> None:
        self._leases = leases
        self._pending: queue.SimpleQueue[tuple[Claim, Result]] = queue.SimpleQueue()
        self._idle = threading.Event()
        self._idle.set()
        self._holder, self._rest_until = "", 0.0
        threading.Thread(target=self._write, name="checkpoints", daemon=True).start()

    def offer(self, claim: Claim, result: Callable[[], Result]) -> None:
        """It is passed over if the one before is still being written, or was written too short a time ago."""
        if self._idle.is_set() and (claim.holder != self._holder or time.monotonic() >= self._rest_until):
            pending = claim, result()
            self._idle.clear()
            self._pending.put(pending)
            self._idle.wait(_HEAD_START)

    def _write(self) -> None:
        while True:
            self._save(*self._pending.get())
            self._idle.set()

    def _save(self, claim: Claim, result: Result) -> None:
        try:
            size = self._leases.save_checkpoint(claim, result)
        except (StoreUnavailable, MemoryError) as error:  # the one before stays, and the job goes on
            log.debug("checkpoint not saved", extra={"job": claim.job_id, "cause": str(error)})
        except Exception:
            log.exception("checkpoint not saved", extra={"job": claim.job_id})
        else:
            self._holder, self._rest_until = claim.holder, time.monotonic() + size / _BYTES_PER_SECOND
