"""Receives a request's body without holding much of it in memory."""

import asyncio
import io
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import IO

from fastapi import Request

from saddled.app.http.errors import Refusal
from saddled.worker.settings import Settings

IN_MEMORY = 2 * 2**20
_SILENCE = 60.0
_LARGEST_AT_ONCE = 3
"""Two that are being read, and the next."""

Body = bytes | IO[bytes]


class Spool:
    """The bodies that are being received or read. One owner's may take only so much memory and scratch space."""

    def __init__(self, settings: Settings) -> None:
        self._most = _LARGEST_AT_ONCE * max(settings.max_body_bytes, settings.max_upload_bytes)
        self._held = Counter[str]()

    @asynccontextmanager
    async def received(self, request: Request, owner: str, limit: int, advice: str) -> AsyncIterator[Body]:
        """The body as bytes if it is small, and otherwise in a nameless file that no crash can leave behind."""
        _check_size(int(request.headers.get("content-length", 0)), limit, advice)
        _check_encoding(request)
        buffer, size = io.BytesIO(), 0
        file: IO[bytes] | None = None
        try:
            async for piece in _pieces(request):
                size += buffer.write(piece)
                self._held[owner] += len(piece)
                _check_size(size, limit, advice)
                if self._held[owner] > self._most:
                    detail = f"this key is sending bodies of more than {self._most:,} bytes at once; send fewer"
                    raise Refusal.of(429, "over_quota", detail)
                if buffer.tell() > IN_MEMORY:
                    file, buffer = await asyncio.to_thread(spill, buffer.getvalue(), file), io.BytesIO()
            if file is not None:
                await asyncio.to_thread(spill, buffer.getvalue(), file)
            yield buffer.getvalue() if file is None else file
        finally:
            self._held[owner] -= size
            if file is not None:
                await asyncio.to_thread(file.close)


def _check_size(size: int, limit: int, advice: str) -> None:
    if size > limit:
        raise Refusal.of(413, "too_large", f"the body is larger than the limit of {limit:,} bytes{advice}")


def spill(data: bytes, file: IO[bytes] | None = None) -> IO[bytes]:
    """Append to a nameless temporary file, or to a new one."""
    with scratch_space():
        file = file or tempfile.TemporaryFile(prefix="saddled-")  # noqa: SIM115
        file.write(data)
        file.flush()
    return file


@contextmanager
def scratch_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Refusal.of(503, "no_scratch_space", f"the body cannot be put aside: {error.strerror}") from error


def _check_encoding(request: Request) -> None:
    """gzip is known by its content, whatever the header says. Another coding would be misread."""
    if request.headers.get("content-encoding", "").strip().lower() in ("br", "zstd", "deflate", "compress"):
        raise Refusal.of(415, "unsupported_encoding", "the body may be compressed with gzip only")


async def _pieces(request: Request) -> AsyncIterator[bytes]:
    stream = request.stream()
    while True:
        try:
            async with asyncio.timeout(_SILENCE):
                piece = await anext(stream)
        except StopAsyncIteration:
            return
        except TimeoutError:
            raise Refusal.of(408, "body_timeout", f"nothing of the body arrived for {_SILENCE:.0f} s") from None
        yield piece
