"""What the routes of one API process share."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from functools import partial
from typing import IO, Annotated, TypeVar

from fastapi import Depends, Request

from app.http import intake
from app.http.access import Access
from app.http.body import spill
from app.http.changes import Changes
from app.http.job_view import JobView
from app.http.offload import Lane, in_process
from worker.records import JobSummary, StoredMatrix
from worker.settings import Settings
from worker.store.connection import Connection, StoreUnavailable
from worker.store.jobs import JobNotFound, Jobs, Ticket
from worker.store.matrices import Matrices

_IN_THREAD = 256 * 2**10
"""A plain body up to this size holds the interpreter's lock for a few milliseconds at most."""

T = TypeVar("T")


class Service:
    def __init__(self, settings: Settings, *, loopback: bool) -> None:
        self.settings = settings
        self.access = Access(settings, loopback=loopback)
        self.changes = Changes(settings.store_url)
        self._connection = Connection(settings.store_url)
        self.jobs, self.matrices = Jobs(self._connection, settings), Matrices(self._connection, settings)
        self.store = Lane("store", 8)
        self._checks, self._readers = Lane("check", 4), Lane("reader", 2)

    def close(self) -> None:
        for lane in (self.store, self._checks, self._readers):
            lane.close()

    async def submit(self, ticket: Ticket, body: bytes | IO[bytes], wait: float) -> tuple[str, JobView]:
        """The job's id, and the job as soon as it has ended or as it is `wait` seconds after it was accepted."""
        with self.changes.watch(ticket.job_id) as watch:
            job = await self._accept(ticket, body)
            if job.state.ended:
                return job.id, await self.wait_for_end(ticket.owner, job.id, 0)
            deadline = time.monotonic() + wait
            if wait and job.id == ticket.job_id and not self.changes.closing:
                await watch.changed(wait)  # a new job was watched from the start, so no read is needed before this
        if wait:
            # The job is accepted whatever happens now, and an error would make the caller send it again.
            with contextlib.suppress(StoreUnavailable, JobNotFound):
                return job.id, await self.wait_for_end(ticket.owner, job.id, deadline - time.monotonic())
        return job.id, JobView.of(job, {})

    async def _accept(self, ticket: Ticket, body: bytes | IO[bytes]) -> JobSummary:
        if isinstance(body, bytes) and len(body) <= _IN_THREAD and not body.startswith(b"\x1f\x8b"):
            return await self._checks.run(intake.accept_job, self._connection, self.settings, ticket, body)
        return await self._read(partial(intake.accept_job_file, self.settings, ticket), body)

    async def upload(self, owner: str, body: bytes | IO[bytes]) -> StoredMatrix:
        """Never in a thread: a file of a few bytes can declare a matrix of gigabytes."""
        return await self._read(partial(intake.accept_matrix_file, self.settings, owner), body)

    async def _read(self, task: Callable[[IO[bytes]], T], body: bytes | IO[bytes]) -> T:
        await self.store.run(self.jobs.census)  # an outage is reported before the work, not after it
        with await asyncio.to_thread(spill, body) if isinstance(body, bytes) else body as file:
            return await self._readers.run(in_process, self.settings, task, file)

    async def wait_for_end(self, owner: str, job_id: str, seconds: float) -> JobView:
        """The job as soon as it has ended, or as it is after `seconds`."""
        deadline = time.monotonic() + seconds
        with self.changes.watch(job_id) as watch:
            while True:
                view = await self.store.run(JobView.load, self.jobs, owner, job_id)
                remaining = deadline - time.monotonic()
                if view.ended or remaining <= 0 or self.changes.closing:
                    return view
                await watch.changed(remaining)


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def owner_of(request: Request) -> str:
    return (await _service(request)).access.owner(request.headers)


TheService = Annotated[Service, Depends(_service)]
Owner = Annotated[str, Depends(owner_of)]
