"""Documents that hold NumPy arrays, as binary chunks in a Redis hash.

The bytes are a prefix (magic, format, the header's length, the total length), a JSON header in which each array is
replaced by its place, and the arrays' own little-endian bytes, each aligned. Nothing is pickled.
"""

import hashlib
import math
import re
import secrets
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import orjson
from numpy.typing import NDArray

from saddled.worker.store.connection import FORMAT, Connection, NewerFormat, Staged

CHUNK = 2 * 2**20 - 64  # with Redis's own header it just fits one of the allocator's size classes
_PREFIX = struct.Struct("<4sIQQ")
_MAGIC = b"SDLD"
_ALIGNMENT = 64
_ARRAY = "$array"
_PLACE = re.compile(rb'\{"\$array":(\d+),"dtype":"([<|][biuf]\d+)","shape":\[([\d,]*)\]\}')
"""It cannot match within a string of the header, where quotes are escaped."""
_SLICE = 2**14
"""Numbers that become text at once, which holds the interpreter's lock for about a millisecond."""
_MOST_STAGED = 2
"""Blobs of one writer at a time: a sweep's request and its values."""

Pieces = list[memoryview]


class BlobMissing(Exception):
    """It was deleted, or expired, before it could be read."""


def pack(document: object, *, inline_scalars: bool = False) -> Pieces:
    """The document's bytes in pieces, the prefix and header first. Contiguous arrays are not copied."""
    pieces: Pieces = []
    size = 0

    def set_aside(array: Any) -> object:
        nonlocal size
        if inline_scalars and not array.ndim:
            return array.item()
        dtype = array.dtype.newbyteorder("<")
        data = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data
        padding = memoryview(bytes(-len(data) % _ALIGNMENT))
        place = {_ARRAY: size, "dtype": dtype.str, "shape": array.shape}
        pieces.extend([data, padding])
        size += len(data) + len(padding)
        return place

    header = orjson.dumps(document, default=set_aside)
    header += b" " * (-(_PREFIX.size + len(header)) % _ALIGNMENT)
    prefix = _PREFIX.pack(_MAGIC, FORMAT, len(header), _PREFIX.size + len(header) + size)
    return [memoryview(prefix + header), *pieces]


def fingerprint(*blobs: Pieces) -> str:
    """It is taken as in format 1, so that a request that is repeated across an upgrade is known again."""
    digest = hashlib.sha256()
    for first, *rest in blobs:
        digest.update(_PREFIX.pack(_MAGIC, 1, *_PREFIX.unpack_from(first)[2:]))
        for piece in (first[_PREFIX.size :], *rest):
            digest.update(piece)
    return digest.hexdigest()


def stage(connection: Connection, pieces: Pieces, purpose: Literal["checkpoint", "result"]) -> Staged:
    """Into the room that is reserved for a job. A query is staged as a result is."""
    return _stage(connection, pieces, _staging_keys(None)[:1], purpose=purpose)


def stage_new(connection: Connection, account: Mapping[str, object], *packed: Pieces) -> list[Staged]:
    """At the charge of an owner's account."""
    keys = _staging_keys(connection.writer)
    return [_stage(connection, each, keys[: i + 1], purpose="new", **account) for i, each in enumerate(packed)]


def discard(connection: Connection, writer: str) -> None:
    """Free the room of whatever the writer has staged."""
    connection.run("discard", keys=_staging_keys(writer))


def _staging_keys(writer: str | None) -> list[str]:
    return [f"saddled:staging:{writer or secrets.token_hex(16)}:{index}" for index in range(_MOST_STAGED)]


def _stage(connection: Connection, pieces: Pieces, keys: list[str], **arguments: object) -> Staged:
    """Under the last of the keys. A refusal discards them all."""
    chunks, size = _chunks(pieces), sum(map(len, pieces))
    tail, count = next(chunks), 0
    for chunk in chunks:
        connection.run("stage", [Staged(keys[-1], count, size, tail)], keys=keys, index=count, **arguments)
        tail, count = chunk, count + 1
    return Staged(keys[-1], count, size, tail)


def _chunks(pieces: Pieces) -> Iterator[bytes]:
    pending: Pieces = []
    room = CHUNK
    for piece in pieces:
        while len(piece):
            if not room:
                yield b"".join(pending)
                pending, room = [], CHUNK
            part, piece = piece[:room], piece[room:]
            pending.append(part)
            room -= len(part)
    yield b"".join(pending)


class Blob:
    """A stored document. Its chunks are fetched as they are needed, and only the latest is held."""

    def __init__(self, connection: Connection, key: str, first: bytes | None = None) -> None:
        self._connection, self._key = connection, key
        self._index, self._chunk = 0, first or self._fetch(0)
        _, version, header_size, size = _PREFIX.unpack_from(self._chunk)
        if version > FORMAT:
            raise NewerFormat(version)
        self.size: int = size
        self._start: int = _PREFIX.size + header_size

    def _fetch(self, index: int) -> bytes:
        if (chunk := self._connection.field(self._key, index)) is None:
            raise BlobMissing(self._key)
        return chunk

    def _spans(self, start: int, count: int) -> Iterator[memoryview]:
        while count:
            index, offset = divmod(start, CHUNK)
            if index != self._index:
                self._index, self._chunk = index, self._fetch(index)
            span = memoryview(self._chunk)[offset : offset + count]
            yield span
            start, count = start + len(span), count - len(span)

    def array(self, start: int, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
        """From the part that holds the arrays. It owns its memory: SciPy would copy a view of a larger buffer."""
        array, filled = np.empty(shape, dtype), 0
        buffer = array.reshape(-1).view(np.uint8).data
        for span in self._spans(self._start + start, array.nbytes):
            buffer[filled : filled + len(span)] = span
            filled += len(span)
        return array

    @cached_property
    def _header(self) -> bytes:
        return b"".join(self._spans(_PREFIX.size, self._start - _PREFIX.size)).rstrip()

    def outline(self) -> Any:
        """The document with a StoredArray for each array."""
        return _restore(orjson.loads(self._header), lambda *place: StoredArray(self, *place))

    def load(self) -> Any:
        """The whole document."""
        return _restore(orjson.loads(self._header), self.array)

    def json(self, outline: object = None) -> Iterator[bytes]:
        """The document, or a changed outline of it, as JSON in small pieces. Infinite numbers become null."""
        header, done = self._header, 0
        if outline is not None:
            header = orjson.dumps(outline, default=StoredArray.place, option=orjson.OPT_PASSTHROUGH_DATACLASS)
        for place in _PLACE.finditer(header):
            yield header[done : place.start()]
            shape = tuple(int(size) for size in place[3].split(b",") if size)
            yield from StoredArray(self, int(place[1]), place[2].decode(), shape).json()
            done = place.end()
        yield header[done:]


@dataclass(frozen=True)
class StoredArray:
    """An array that is still in the store."""

    blob: Blob
    start: int
    dtype: str
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def place(self) -> dict[str, object]:
        return {_ARRAY: self.start, "dtype": self.dtype, "shape": self.shape}

    def entries(self, first: int, count: int) -> NDArray[Any]:
        """Consecutive entries, counted by rows."""
        width = np.dtype(self.dtype).itemsize
        return self.blob.array(self.start + first * width, self.dtype, (count,))

    def slices(self) -> Iterator[NDArray[Any]]:
        for first in range(0, self.size, _SLICE):
            yield self.entries(first, min(_SLICE, self.size - first))

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[Any]:
        return self.entries(0, self.size).reshape(self.shape)

    def json(self) -> Iterator[bytes]:
        if not self.shape:
            yield orjson.dumps(self.entries(0, 1).item())
        elif not self.size:
            yield orjson.dumps(np.empty(self.shape).tolist())
        else:
            yield from json_list(self._items())

    def _items(self) -> Iterator[Iterable[bytes]]:
        """Several short rows at a time, or a long one in its own pieces."""
        rows, row_shape = self.shape[0], self.shape[1:]
        row_size = math.prod(row_shape)
        step = max(_SLICE // row_size, 1)
        for row in range(0, rows, step):
            if row_size > _SLICE:
                start = self.start + row * row_size * np.dtype(self.dtype).itemsize
                yield StoredArray(self.blob, start, self.dtype, row_shape).json()
            else:
                block = self.entries(row * row_size, min(step, rows - row) * row_size).reshape(-1, *row_shape)
                yield [orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]]


def json_list(items: Iterable[Iterable[bytes]]) -> Iterator[bytes]:
    """A JSON list, from the pieces of each of its items."""
    yield b"["
    for index, item in enumerate(items):
        if index:
            yield b","
        yield from item
    yield b"]"


def _restore(node: Any, array: Callable[[int, str, tuple[int, ...]], object]) -> Any:
    if isinstance(node, list):
        return [_restore(item, array) for item in node]
    if not isinstance(node, dict):
        return node
    if _ARRAY in node and isinstance(node.get("dtype"), str):
        return array(node[_ARRAY], node["dtype"], tuple(node["shape"]))
    return {name: _restore(value, array) for name, value in node.items()}
