"""`saddled api`: the application under Uvicorn."""

import asyncio
import contextlib
import gc
import logging
import resource
import signal
import socket

import uvicorn
import uvloop

from saddled.app.http.api import create_app
from saddled.app.http.checkers import start_fork_server
from saddled.app.http.protocol import Protocol
from saddled.app.http.service import Service
from saddled.app.listener import BACKLOG, is_loopback, url_of
from saddled.worker.settings import Settings
from saddled.worker.store.connection import StoreUnavailable
from saddled.worker.store.disk import DiskGauge

_GAUGE_INTERVAL = 0.5

log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.changes.close()  # Uvicorn would wait for every long poll to run out
        await super().shutdown(sockets)
        if unfinished := set(self.server_state.tasks):
            for task in unfinished:
                task.cancel()
            await asyncio.wait(unfinished, timeout=1)  # for them to tell their clients

    async def serve_on(self, listener: socket.socket) -> None:
        chores = [asyncio.create_task(each) for each in (self._service.changes.follow(), self._gauge_disk())]
        try:
            await self.serve([listener])
        finally:
            for chore in chores:
                chore.cancel()
            await self._service.close()

    async def _gauge_disk(self) -> None:
        if (folder := self._service.settings.store_dir) is None:
            return
        gauge = DiskGauge(self._service.connection, folder)
        while True:
            with contextlib.suppress(StoreUnavailable, OSError):
                await asyncio.to_thread(gauge.measure)
            await asyncio.sleep(_GAUGE_INTERVAL)


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serve until SIGTERM or SIGINT."""
    if not is_loopback(listener) and not settings.api_keys:
        log.warning("listening beyond loopback without SADDLED_API_KEYS: whoever can connect can use and see every job")
    _allow_many_connections()
    start_fork_server()
    app = create_app()
    app.state.service = service = Service(settings)
    config = uvicorn.Config(
        app,
        http=Protocol,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        backlog=BACKLOG,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    gc.freeze()  # a full collection would walk every library's objects while requests wait
    server = _Server(config, service)
    # Uvicorn raises the signal again once it has stopped, which by default would skip the clean-up at exit.
    signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
    log.info("api started", extra={"url": url_of(listener)})
    uvloop.run(server.serve_on(listener))
    log.info("api stopped")


def _allow_many_connections() -> None:
    """Each long poll holds a file descriptor, and the usual soft limit is 256 or 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (10_240, 65_536):
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with contextlib.suppress(ValueError, OSError):
                allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
