"""What the routes of one API process share."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from functools import partial
from typing import Annotated, TypeVar

from fastapi import Depends, Request, Response

from saddled.app.http import intake
from saddled.app.http.access import Access
from saddled.app.http.body import Body, Spool, spill
from saddled.app.http.changes import Changes
from saddled.app.http.checker import Task
from saddled.app.http.checkers import INLINE, READING, SMALL_JSON, Checkers, Work
from saddled.app.http.documents import job_json
from saddled.app.http.offload import Lane, current_owner
from saddled.app.http.streaming import Content
from saddled.worker.records import JobSummary, SweepSummary
from saddled.worker.settings import Settings
from saddled.worker.store.admission import Ticket
from saddled.worker.store.blobs import Blob, BlobMissing
from saddled.worker.store.connection import Connection, StoreUnavailable
from saddled.worker.store.jobs import JobNotFound, Jobs
from saddled.worker.store.matrices import Matrices
from saddled.worker.store.sweeps import Sweeps

AT_HAND = 16 * 2**10
"""A document of so many bytes is written out sooner than a thread could take it over."""

T = TypeVar("T")
Found = tuple[JobSummary, Blob | None]
"""A job, and the arrays of its result if it has one."""


def work_for_json(body: Body) -> Work:
    return SMALL_JSON if isinstance(body, bytes) and len(body) <= INLINE else READING


class Service:
    """Each kind of blocking work has threads or processes of its own, so that none waits behind another."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.access = Access(settings)
        self.changes = Changes(settings.store_url)
        self.connection = Connection(settings.store_url)
        self.jobs, self.sweeps = Jobs(self.connection, settings.store_memory_bytes), Sweeps(self.connection)
        self.matrices = Matrices(self.connection, settings)
        self.store, self._downloads = Lane("store", 4), Lane("download", 2)
        self.checkers = Checkers(settings, self.connection, self.store)
        self.spool = Spool(settings)

    async def close(self) -> None:
        await self.checkers.close()
        for lane in (self.store, self._downloads):
            lane.close()

    async def check(self, work: Work, owner: str, task: Task[T], body: Body) -> T:
        """Run the task on the body, in a checker's process."""
        if work.reusable and isinstance(body, bytes) and len(body) <= INLINE:
            return await self.checkers.run(work, owner, task, body)
        await self.store.run(self.jobs.census)  # an outage is reported before the work, not after it
        with await asyncio.to_thread(spill, body) if isinstance(body, bytes) else body as file:
            return await self.checkers.run(work, owner, task, file)

    async def stream(
        self, pieces: Iterator[bytes], headers: Mapping[str, str] | None = None, kind: str = "application/json"
    ) -> Response:
        return (await self._downloads.run(Content.begin, pieces)).response(self._downloads, 200, headers, kind)

    async def submit(self, ticket: Ticket, body: Body, wait: float, read: intake.Reader = intake.read_json) -> Response:
        """Make a job of a body, which `read` turns into a request."""
        task = partial(intake.accept_job, ticket, read)
        return await self.accept(ticket, work_for_json(body) if read is intake.read_json else READING, task, body, wait)

    async def accept(self, ticket: Ticket, work: Work, task: Task[JobSummary], body: Body, wait: float) -> Response:
        """The job that the task queues: as soon as it has ended, or as it is `wait` seconds after it was accepted."""
        with self.changes.watch(ticket.id) as watch:
            job = await self.check(work, ticket.owner, task, body)
            deadline, location = time.monotonic() + wait, {"Location": f"/v1/jobs/{job.id}"}
            if wait and job.id == ticket.id and not self.changes.closing:
                await watch.changed(wait)  # a new job was watched from the start, so no read is needed before this
        if job.state.ended:
            return await self.answer(await self.wait_for_job(ticket.owner, job.id, 0), 200, location)
        if wait:
            # The job is accepted whatever happens now, and an error would make the caller send it again.
            with contextlib.suppress(StoreUnavailable, JobNotFound, BlobMissing):
                found = await self.wait_for_job(ticket.owner, job.id, deadline - time.monotonic())
                return await self.answer(found, 200 if found[0].state.ended else 202, location)
        return await self.answer((job, None), 202, location)

    async def answer(self, found: Found, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
        pieces, arrays = job_json(*found), found[1]
        if arrays is None or arrays.size <= AT_HAND:
            return Response(b"".join(pieces), status, headers, "application/json")
        return (await self._downloads.run(Content.begin, pieces)).response(self._downloads, status, headers)

    async def wait_for_job(self, owner: str, job_id: str, seconds: float) -> Found:
        """The job as soon as it has ended, or as it is after `seconds`."""
        look = partial(self.store.run, self.jobs.with_arrays, owner, job_id)
        return await self._wait(job_id, seconds, look, lambda found: found[0].state.ended)

    async def wait_for_sweep(self, owner: str, sweep_id: str, seconds: float) -> SweepSummary:
        look = partial(self.store.run, self.sweeps.summary, owner, sweep_id)
        return await self._wait(sweep_id, seconds, look, lambda sweep: sweep.state.ended)

    async def _wait(self, name: str, seconds: float, look: Callable[[], Awaitable[T]], ended: Callable[[T], bool]) -> T:
        deadline = time.monotonic() + seconds
        with self.changes.watch(name) as watch:
            while True:
                found = await look()
                remaining = deadline - time.monotonic()
                if ended(found) or remaining <= 0 or self.changes.closing:
                    return found
                await watch.changed(remaining)


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def owner_of(request: Request) -> str:
    current_owner.set(owner := (await _service(request)).access.owner(request.headers))
    return owner


TheService = Annotated[Service, Depends(_service)]
Owner = Annotated[str, Depends(owner_of)]
