"""JSON as people send it: plain or gzipped, in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""

import codecs
import gzip
import io
import itertools
import json
import re
import zlib

from pydantic_core import from_json

from saddled.solvers.spec.errors import Fault, ProblemError

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_STEPS = dict.fromkeys(b"[{", 1) | dict.fromkeys(b"]}", -1)
_NOT_BRACKETS = bytes(byte for byte in range(256) if byte not in _STEPS)


class MalformedJson(ProblemError):
    """The bytes are not one JSON document."""


class JsonTooLarge(ProblemError):
    """The document is larger than allowed."""


def decode_json(raw: bytes, *, max_bytes: int = 256 * 2**20, max_depth: int = 64) -> object:
    """Decode a document, or raise ProblemError. NaN and Infinity are read, so that validation can point at them."""
    if raw.startswith(b"\x1f\x8b"):
        raw = _gunzip(raw, max_bytes + 1)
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


def _gunzip(raw: bytes, most: int) -> bytes:
    expanded = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as stream:
            while piece := stream.read(min(2**20, most - expanded.tell())):
                expanded.write(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise MalformedJson([Fault("", f"the gzip data is damaged: {error}")]) from None
    return expanded.getvalue()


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
