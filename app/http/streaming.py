"""Sends an answer of any size through a bounded amount of memory."""

import logging
from collections.abc import AsyncIterator, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

from fastapi import Response
from fastapi.responses import StreamingResponse
from starlette.types import Send

from saddled.app.http.offload import Lane
from saddled.worker.store.blobs import BlobMissing
from saddled.worker.store.connection import StoreUnavailable
from saddled.worker.store.sweeps import SweepNotFound

_BATCH = 256 * 2**10
"""Bytes that one turn of a thread prepares. An answer that is no longer is sent whole, with its length."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Content:
    """The beginning of an answer, and the rest if there is any. So most errors come before the status is sent."""

    beginning: bytes
    rest: Iterator[bytes] | None

    @classmethod
    def begin(cls, pieces: Iterator[bytes]) -> Self:
        """This blocks."""
        batch, size = [], 0
        for piece in pieces:
            batch.append(piece)
            if (size := size + len(piece)) >= _BATCH:
                return cls(b"".join(batch), pieces)
        return cls(b"".join(batch), None)

    def response(
        self, lane: Lane, status: int = 200, headers: Mapping[str, str] | None = None, kind: str = "application/json"
    ) -> Response:
        if self.rest is None:
            return Response(self.beginning, status, headers, kind)
        return _Stream(self._batches(lane), status, {"X-Accel-Buffering": "no", **(headers or {})}, kind)

    async def _batches(self, lane: Lane) -> AsyncIterator[bytes]:
        """The next is prepared only when the client has taken the last, and not at all if the client has gone."""
        content = self
        yield content.beginning
        while content.rest is not None:
            content = await lane.run(self.begin, content.rest)
            yield content.beginning


class _Stream(StreamingResponse):
    async def stream_response(self, send: Send) -> None:
        """An answer that is left unfinished has its connection closed, so no client takes a part for the whole."""
        try:
            await super().stream_response(send)
        except (BlobMissing, SweepNotFound, StoreUnavailable) as error:
            log.warning("a download was broken off", extra={"cause": type(error).__name__})
