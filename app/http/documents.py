"""Jobs, results and sweeps as the bytes of an answer, in small pieces that are read from the store as they are sent."""

import hashlib
import io
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any
from urllib.parse import quote

import numpy as np
import orjson
from numpy.lib import format as npy

from saddled.app.csv_text import csv_line
from saddled.solvers.numerics.work import ORACLES
from saddled.worker.records import JobSummary, SweepSummary
from saddled.worker.store.blobs import Blob, StoredArray, json_list
from saddled.worker.store.requests import read_value
from saddled.worker.store.sweeps import StoredRow

_LONGEST_MEMBER = 65_000
"""Bytes. A zip file has two for the length of a name."""
_RESULT_COLUMNS = ("status", "method", "value", "solve_seconds", "iterations")
_WORK_COLUMNS = ("data_passes", "factorisations")


def job_json(job: JobSummary, arrays: Blob | None) -> Iterator[bytes]:
    document = job.model_dump(mode="json")
    if arrays is None:
        yield orjson.dumps(document)
        return
    result = document.pop("result")
    yield b'%b,"result":{"status":%b,' % (orjson.dumps(document)[:-1], orjson.dumps(result.pop("status")))
    yield from _members(arrays.json())
    yield b",%b}" % orjson.dumps(result)[1:]


def _members(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """An object's text without its braces."""
    held = next(pieces)[1:]
    for piece in pieces:
        yield held
        held = piece
    yield held[:-1]


def result_npz(arrays: Blob) -> Iterator[bytes]:
    """What numpy.savez would write. A zip file that cannot seek puts each member's sizes after its data."""
    sink = _Sink()
    with zipfile.ZipFile(sink, "w") as archive:
        for name, array in _named_arrays(arrays.outline()).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if isinstance(array, StoredArray):
                    npy.write_array_header_1_0(
                        member, {"descr": array.dtype, "fortran_order": False, "shape": array.shape}
                    )
                    for part in array.slices():
                        member.write(part.data)
                        yield sink.take()
                else:
                    npy.write_array(member, np.array(array))
            yield sink.take()
    yield sink.take()


class _Sink(io.RawIOBase):
    def __init__(self) -> None:
        self._written: list[bytes] = []

    def write(self, data: Any) -> int:
        self._written.append(bytes(data))
        return len(self._written[-1])

    def take(self) -> bytes:
        written, self._written = self._written, []
        return b"".join(written)


def _named_arrays(result: dict[str, Any]) -> dict[str, StoredArray | float]:
    """Variables go by their own names, in place of x and y, and all else by its path: ray/x, multipliers/<pointer>."""
    variables = {_file_name(name): value for name, value in result.pop("variables", {}).items()}
    result.pop("labels", None)
    result.pop("source", None)  # it repeats the others, under a file's names
    others = dict(_leaves("", result))
    return variables | {
        name: each for name, each in others.items() if not variables or (each.size and name not in variables)
    }


def _leaves(path: str, node: Any) -> Iterator[tuple[str, StoredArray]]:
    match node:
        case StoredArray():
            yield path[1:], node
        case {"pointer": str(pointer), "values": values}:
            yield from _leaves(path + pointer, values)
        case dict():
            yield from chain.from_iterable(_leaves(f"{path}/{_file_name(name)}", each) for name, each in node.items())
        case list():
            yield from chain.from_iterable(_leaves(path, each) for each in node)


def _file_name(name: str) -> str:
    """A user's name must not become a path when the archive is unpacked, nor another array's name when it is loaded."""
    safe = "".join(quote(each, safe="") if each in "%/\\:" or not each.isprintable() else each for each in name)
    if len(safe.encode()) > _LONGEST_MEMBER:
        return f"{safe[:50]}%~{hashlib.sha256(safe.encode()).hexdigest()[:16]}"
    return f"{safe.removesuffix('.npy')}%2Enpy" if safe.endswith(".npy") else safe


def sweep_json(sweep: SweepSummary, rows: Iterable[StoredRow]) -> Iterator[bytes]:
    yield b'%b,"rows":' % sweep.model_dump_json().encode()[:-1]
    yield from json_list([_row_json(row)] for row in rows)
    yield b"}"


def _row_json(row: StoredRow) -> bytes:
    values = {pointer: orjson.Fragment(text) for pointer, text in row.values.items()}
    return orjson.dumps({"values": values, "job": row.job and orjson.Fragment(row.job.model_dump_json())})


def sweep_csv(rows: Iterable[StoredRow]) -> Iterator[bytes]:
    for index, row in enumerate(rows):
        cells = _cells(row)
        yield (csv_line(cells.values()) if index else csv_line(cells) + csv_line(cells.values())).encode()


def _cells(row: StoredRow) -> dict[str, object]:
    job: dict[str, Any] = row.job.model_dump(mode="json") if row.job else {"state": "gone"}
    result, failure = job.get("result") or {}, job.get("error") or {}
    work, calls = result.get("work") or {}, result.get("oracle_calls") or {}
    return {
        "job": row.job_id,
        "name": job.get("name"),
        **{pointer: _value(text) for pointer, text in row.values.items()},
        "state": job["state"],
        **{name: result.get(name) for name in _RESULT_COLUMNS},
        "error": (result.get("certificate") or {}).get("error"),
        **{name: work.get(name) for name in _WORK_COLUMNS},
        **{oracle: calls.get(oracle, 0) if result else None for oracle in ORACLES},
        "message": result.get("message") or failure.get("detail"),
    }


def _value(text: bytes) -> object:
    """A text or a number as itself, and anything else as its JSON."""
    return read_value(text) if text[:1] in b'"-0123456789' else text.decode()
