"""What holds for every route: a proxy's sub-path, no work for a client that has gone, and a quiet stop."""

import asyncio
import re
from dataclasses import dataclass

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from saddled.app.http.errors import Refusal, respond

_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)+", re.ASCII)
"""Plain names only, so that no header can turn a Location into the address of another host."""


@dataclass
class UnderPrefix:
    """A proxy that serves the API under a sub-path, and strips that, names it in X-Forwarded-Prefix."""

    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        prefix = Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
        if not _PREFIX.fullmatch(prefix):
            return await self.app(scope, receive, send)

        async def prefixing(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if headers.get("location", "").startswith("/"):
                    headers["location"] = prefix + headers["location"]
            await send(message)

        scope.update(root_path=prefix, path=prefix + scope["path"], raw_path=prefix.encode() + scope["raw_path"])
        return await self.app(scope, receive, prefixing)


@dataclass
class StopWhenGone:
    """Cancels a GET, or a route that has read its body, when the client disconnects before the answer has begun.

    Routes that take no body, and so all that cancel or delete, run to their end. A stream watches its client itself.
    """

    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        watcher: asyncio.Task[None] | None = None
        answering = False

        async def watch() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass
            patience.reschedule(0)

        async def receiving() -> Message:
            nonlocal watcher
            message = await receive()
            if message["type"] == "http.request" and not message.get("more_body") and not answering:
                watcher = watcher or asyncio.create_task(watch())
            return message

        async def sending(message: Message) -> None:
            nonlocal answering
            answering = True
            if watcher:
                watcher.cancel()
            await send(message)

        try:
            async with asyncio.timeout(None) as patience:
                if scope["method"] == "GET":
                    watcher = asyncio.create_task(watch())
                await self.app(scope, receiving, sending)
        except TimeoutError:
            if not patience.expired():
                raise
        except asyncio.CancelledError:  # the server is stopping, and would answer 500 and log a traceback
            if not answering:
                stopping = Refusal.of(503, "stopping", "the service is stopping; send the request again")
                await (await respond(Request(scope), stopping))(scope, receive, send)
        finally:
            if watcher:
                watcher.cancel()
