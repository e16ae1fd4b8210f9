"""A child process that is started again when it dies, and never outlives its parent."""

import logging
import os
import subprocess
import time
from collections.abc import Mapping, Sequence

from saddled.worker import processes

_LONGEST_PAUSE = 5.0

log = logging.getLogger(__name__)


class Child:
    """It has a session of its own, so Ctrl-C reaches only the parent, which stops the children in order."""

    def __init__(
        self, name: str, command: Sequence[str], environment: Mapping[str, str], keep: Sequence[int] = ()
    ) -> None:
        self.name, self._command, self._environment, self._keep = name, command, environment, keep
        self._process: subprocess.Popen[bytes] | None = None
        self._tether: subprocess.Popen[bytes] | None = None
        self._started_at = self._start_at = self._pause = 0.0

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        parent = os.getpid()
        self._process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            pass_fds=self._keep,
            start_new_session=True,
            preexec_fn=lambda: processes.die_with(parent),
        )
        self._tether = None if processes.KERNEL_TETHERS else processes.tether(self._process.pid)
        self._started_at = time.monotonic()
        log.info("child started", extra={"child": self.name, "child_pid": self._process.pid})

    def keep_running(self) -> None:
        """Start it again if it died: at once, or after a growing pause if it keeps dying young."""
        now = time.monotonic()
        if self._process is not None and not self.alive:
            log.warning("child died", extra={"child": self.name, "exit_code": self._process.returncode})
            self.stop()
            self._pause = min(2 * self._pause + 0.1, _LONGEST_PAUSE) if now - self._started_at < 10 else 0.0
            self._start_at = now + self._pause
        if self._process is None and now >= self._start_at:
            self.start()

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def stop(self, patience: float = 0.0) -> None:
        """Wait for it to end, and then kill whatever is left of it."""
        if self._process is None:
            return
        try:
            self._process.wait(patience)
        except subprocess.TimeoutExpired:
            log.warning("killing a child that did not stop", extra={"child": self.name})
        processes.kill(-self._process.pid)
        self._process.wait()
        self._process = None
        if self._tether is not None:
            self._tether.communicate()
