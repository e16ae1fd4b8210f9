"""JSON as people send it: plain or gzipped, in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""

import codecs
import gzip
import io
import itertools
import json
import re
import zlib
from collections.abc import Iterable, Iterator

from pydantic_core import from_json

from saddled.solvers.spec.errors import Fault, ProblemError

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_STEPS = dict.fromkeys(b"[{", 1) | dict.fromkeys(b"]}", -1)
_NOT_BRACKETS = bytes(byte for byte in range(256) if byte not in _STEPS)

_OBJECTS, _OBJECTS_PER_BYTE = 2_000_000, 2
"""The lists, objects and texts that gzip may hold: about a second's reading, and so many for each byte as sent."""
_ENTRIES, _ENTRIES_PER_BYTE = 16_000_000, 50
"""The same for entries of any kind. Numbers are read faster, and a matrix of few distinct ones shrinks well."""


class MalformedJson(ProblemError):
    """The bytes are not one JSON document."""


class JsonTooLarge(ProblemError):
    """The document is larger than allowed."""


def decode_json(raw: bytes, *, max_bytes: int = 256 * 2**20, max_depth: int = 64, trusted: bool = True) -> object:
    """Decode a document, or raise ProblemError. NaN and Infinity are read, so that validation can point at them.

    Unless it is `trusted`, a gzipped document may hold only as many values as its size as sent pays for.
    """
    if raw.startswith(b"\x1f\x8b"):
        pieces = _gunzip(raw, max_bytes + 1)
        raw = b"".join(pieces if trusted else _in_proportion(pieces, len(raw)))
    if len(raw) > max_bytes:
        raise JsonTooLarge([Fault("", f"the document is larger than the limit of {max_bytes:,} bytes")])
    text = _utf8(raw)
    if not text or text.isspace():
        raise MalformedJson([Fault("", "the document is empty; wanted a JSON object")])
    if _nests_beyond(text, max_depth):
        raise ProblemError.at("", f"the document is nested more than {max_depth} levels deep")
    try:
        return from_json(text, allow_inf_nan=True)
    except ValueError as error:
        raise MalformedJson([Fault("", _why_malformed(text, error))]) from None


def _why_malformed(text: bytes, error: ValueError) -> str:
    try:
        text.decode()
    except UnicodeDecodeError as undecodable:
        line = text.count(b"\n", 0, undecodable.start) + 1
        return f"the document is not UTF-8 text (line {line}); save it as UTF-8"
    return f"the document is not valid JSON: {error}"


def _gunzip(raw: bytes, most: int) -> Iterator[bytes]:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as stream:
            while piece := stream.read(min(2**20, most)):
                most -= len(piece)
                yield piece
    except (OSError, EOFError, zlib.error) as error:
        raise MalformedJson([Fault("", f"the gzip data is damaged: {error}")]) from None


def _in_proportion(pieces: Iterable[bytes], sent: int) -> Iterator[bytes]:
    objects, entries = _OBJECTS + _OBJECTS_PER_BYTE * sent, _ENTRIES + _ENTRIES_PER_BYTE * sent
    for piece in pieces:
        objects -= piece.count(b"[") + piece.count(b"{") + piece.count(b'"') // 2
        entries -= piece.count(b",")
        if min(objects, entries) < 0:
            advice = "send it uncompressed, or its matrices as sparse ones or as files"
            raise JsonTooLarge([Fault("", f"the document has too many values for {sent:,} bytes of gzip; {advice}")])
        yield piece


def _utf8(raw: bytes) -> bytes:
    encoding = json.detect_encoding(raw)
    if encoding.startswith("utf-8"):
        return raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode(encoding).encode()
    except UnicodeError:
        raise MalformedJson([Fault("", f"the document begins like {encoding.upper()} text, but is not")]) from None


def _nests_beyond(text: bytes, depth: int) -> bool:
    brackets = _STRING.sub(b"", text).translate(None, _NOT_BRACKETS)
    return depth + 1 in itertools.accumulate(map(_STEPS.__getitem__, brackets))
