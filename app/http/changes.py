"""One subscription to the store's changes, shared by every long poll and event stream of the process."""

import asyncio
import contextlib
import logging
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import redis.asyncio
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from saddled.worker.store.connection import CHANGES, TIMEOUT, client_options

log = logging.getLogger(__name__)


class ChangeHint:
    """A hint that a job or a sweep may have changed. The store is what says whether it did."""

    def __init__(self, also: Collection[str]) -> None:
        self.ignored = {"queued", "running", "asking"}.difference(also)
        self.event = asyncio.Event()
        self.query = b""
        """The last that was announced, as JSON."""

    async def changed(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.event.wait()
        happened = self.event.is_set()
        self.event.clear()
        return happened


class Changes:
    def __init__(self, url: str) -> None:
        self._url = url
        self._watches: defaultdict[str, set[ChangeHint]] = defaultdict(set)
        self.closing = False

    @property
    def watchers(self) -> int:
        return sum(map(len, self._watches.values()))

    @contextlib.contextmanager
    def watch(self, job_id: str, also: Collection[str] = ()) -> Iterator[ChangeHint]:
        """Be told of a job's end, and `also` of these changes. Read the job after entering, so that none is missed."""
        watch = ChangeHint(also)
        self._watches[job_id].add(watch)
        try:
            yield watch
        finally:
            self._watches[job_id].discard(watch)
            if not self._watches[job_id]:
                del self._watches[job_id]

    def close(self) -> None:
        """Make everyone who waits answer now, since the process is stopping."""
        self.closing = True
        self._wake_all()

    async def follow(self) -> None:
        """Stay subscribed until cancelled. Whenever a message may have been lost, everyone looks again."""
        while True:
            client = redis.asyncio.Redis.from_url(self._url, retry=Retry(NoBackoff(), 0), **client_options())
            try:
                async with client, client.pubsub() as subscription:
                    server = await _primary(client)
                    await subscription.subscribe(CHANGES)
                    await self._relay(client, server, subscription)
            except (redis.RedisError, OSError) as error:
                log.debug("lost the subscription to changes", extra={"cause": str(error)})
            self._wake_all()
            await asyncio.sleep(0.25)

    async def _relay(self, client: Any, server: str, subscription: Any) -> None:
        pinged = False
        while True:
            message = await subscription.get_message(timeout=TIMEOUT if pinged else 1.0)
            if message is None and pinged:
                raise TimeoutError("no answer to a ping")
            pinged = message is None
            if message is None:
                await subscription.ping()
                # A primary that became a replica still answers, but may hear nothing of the new one's changes.
                if await _primary(client) != server:
                    raise ConnectionError("another server has taken over")
            elif message["type"] == "subscribe":
                self._wake_all()
            elif message["type"] == "message":
                job_id, _, news = message["data"].decode(errors="replace").partition(" ")
                state, _, query = news.partition(" ")
                for watch in self._watches.get(job_id, ()):
                    if state not in watch.ignored:
                        watch.query = query.encode()
                        watch.event.set()

    def _wake_all(self) -> None:
        for watches in self._watches.values():
            for watch in watches:
                watch.event.set()


async def _primary(client: Any) -> str:
    """The identity of the server that the client reaches, unless that is a replica."""
    info = await client.info("server", "replication")
    if info["role"] != "master":
        raise ConnectionError("the server is a replica")
    return str(info["run_id"])
