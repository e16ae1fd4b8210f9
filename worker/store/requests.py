"""Requests in the store. The jobs of a sweep share one, and each puts its own values into it when it is read."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import orjson

from saddled.solvers.spec import SolveRequest, parse_request
from saddled.solvers.spec.patch import patched
from saddled.solvers.spec.sweep import combination
from saddled.worker.store import blobs
from saddled.worker.store.blobs import Blob
from saddled.worker.store.connection import Connection


def pack_request(request: SolveRequest) -> blobs.Pieces:
    return blobs.pack(request.model_dump(exclude_unset=True))


def pack_values(vary: Mapping[str, Sequence[object]]) -> blobs.Pieces:
    """Each value as JSON text, so that a job reads only its own. Raises ValueError for a number that is not finite."""
    texts = [json.dumps(each, separators=(",", ":"), allow_nan=False).encode() for row in vary.values() for each in row]
    document = {
        "counts": [[pointer, len(values)] for pointer, values in vary.items()],
        "bounds": np.array([0, *accumulate(map(len, texts))], np.int64),
        "texts": np.frombuffer(b"".join(texts), np.uint8),
    }
    return blobs.pack(document)


def read_value(text: bytes) -> Any:
    """A whole number beyond 64 bits becomes a float, so that it can be written as JSON again."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return json.loads(text, parse_int=float)


class StoredValues:
    """The values that a sweep varies."""

    def __init__(self, connection: Connection, sweep_id: str) -> None:
        self.blob = Blob(connection, f"saddled:sweep:{sweep_id}:values")
        outline = self.blob.outline()
        self._counts: dict[str, int] = dict(outline["counts"])
        self._bounds, self._texts = np.asarray(outline["bounds"]).tolist(), outline["texts"]
        self.pointers = list(self._counts)

    def of_job(self, index: int) -> dict[str, bytes]:
        """As JSON texts, by pointer."""
        counts, texts = list(self._counts.values()), {}
        for pointer, first, place in zip(
            self.pointers, accumulate([0, *counts]), combination(counts, index), strict=False
        ):
            start, end = self._bounds[first + place : first + place + 2]
            texts[pointer] = self._texts.entries(start, end - start).tobytes()
        return texts


class StoredRequest:
    def __init__(self, connection: Connection, job_id: str, sweep_id: str | None, first: bytes | None = None) -> None:
        key = f"saddled:sweep:{sweep_id}:request" if sweep_id else f"saddled:job:{job_id}:request"
        self._blob = Blob(connection, key, first)
        self._values: dict[str, bytes] = {}
        if sweep_id:
            self._values = StoredValues(connection, sweep_id).of_job(int(job_id.removeprefix(sweep_id), 16))

    def _own(self, document: object) -> Any:
        return patched(document, {pointer: read_value(text) for pointer, text in self._values.items()})

    def load(self) -> SolveRequest:
        return parse_request(self._own(self._blob.load()))

    def json(self) -> Iterator[bytes]:
        yield from self._blob.json(self._own(self._blob.outline()) if self._values else None)
