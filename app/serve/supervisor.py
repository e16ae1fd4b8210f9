"""Starts the parts, keeps them running, and stops them in order."""

import http.client
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack

from saddled.app.listener import listen, url_of
from saddled.app.serve.child import Child
from saddled.app.serve.disk_guard import DiskGuard
from saddled.app.serve.embedded import EmbeddedStore, embedded_store
from saddled.app.serve.log_files import mend_tail
from saddled.worker.settings import Settings, StartupError
from saddled.worker.store.checks import check_server
from saddled.worker.store.connection import Connection, StoreUnavailable, outages

_PATIENCE = 8.0


def serve(settings: Settings) -> None:
    """Run until SIGTERM, SIGINT or SIGHUP."""
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup stays in force
            signal.signal(number, lambda number, _: received.append(number))

    with ExitStack() as stack:
        # The socket is ours, so callers wait in its backlog, and are not refused, while the API restarts.
        listener = stack.enter_context(listen(settings.host, settings.port))
        stores: list[Child] = []
        guard = None
        environment = {**os.environ, "SADDLED_MAX_JOB_MEMORY_BYTES": str(settings.job_memory)}
        if settings.redis_url is None:
            store = stack.enter_context(embedded_store(settings))
            stores.append(Child("store", store.command, os.environ))
            stack.callback(_stop, stores)
            _start_store(stores[0], store, lambda: bool(received))
            environment["SADDLED_REDIS_URL"] = store.url
            guard = DiskGuard(store.url, store.folder)
        else:
            check_server(settings.store_url, warn=False)  # the children do

        saddled, descriptor = [sys.executable, "-P", "-m", "saddled.app"], listener.fileno()
        parts = [
            Child("api", [*saddled, "api", "--fd", str(descriptor)], environment, keep=[descriptor]),
            Child("worker", [*saddled, "worker", "--workers", str(settings.workers)], environment),
        ]
        stack.callback(_stop, parts)
        announced = False
        while not received:
            if guard:
                guard.tend()
            for child in (*stores, *parts):
                child.keep_running()
            if not announced and _ready(listener):
                kept = f" (jobs are kept in {settings.data_dir})" if stores else ""
                print(f"saddled is serving on {url_of(listener)}{kept}", flush=True)
                announced = True
            time.sleep(0.05)


def _start_store(child: Child, store: EmbeddedStore, interrupted: Callable[[], bool]) -> None:
    """Wait until the server has loaded its files, however long that takes."""
    child.start()
    with Connection(store.url).redis as client:
        while not interrupted():
            if not child.alive:
                if not mend_tail(store.folder):
                    raise StartupError(f"the embedded store did not start; its log is {store.folder / 'server.log'}")
                child.stop()
                child.start()
            try:
                with outages():
                    client.dbsize()
            except StoreUnavailable:
                time.sleep(0.02)
            else:
                return


def _ready(listener: socket.socket) -> bool:
    host, port = listener.getsockname()[:2]
    probe = http.client.HTTPConnection({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port, timeout=0.5)
    try:
        probe.request("GET", "/readyz")
        return probe.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        probe.close()


def _stop(children: list[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    deadline = time.monotonic() + _PATIENCE
    for child in children:
        child.stop(max(deadline - time.monotonic(), 0.1))
