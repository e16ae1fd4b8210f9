"""From a file's bytes to a stored matrix, or to a request. It blocks, and runs in a process of its own."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from saddled.app.files import FileError, FileTooLarge, TableSelection, read_matrix
from saddled.app.files.problems import UnknownFormat, read_problem
from saddled.app.http.body import scratch_space
from saddled.app.http.errors import Refusal
from saddled.app.http.judging import too_wide
from saddled.worker.records import StoredMatrix
from saddled.worker.settings import Settings
from saddled.worker.store.connection import Connection
from saddled.worker.store.matrices import Matrices

LONGEST_HEADERS = 4000
"""Characters. They are kept in the matrix's record, whose size counts against no quota."""

log = logging.getLogger(__name__)


def accept_matrix(
    owner: str, selection: TableSelection, connection: Connection, settings: Settings, file: IO[bytes]
) -> StoredMatrix:
    with _refusing("unreadable_matrix"):
        path = Path(f"/dev/fd/{file.fileno()}")
        read = read_matrix(path, max_bytes=settings.max_matrix_bytes, selection=selection)
    if max(read.matrix.shape) > settings.max_dimension:
        raise Refusal.of(422, "over_limit", too_wide(read.matrix.shape, settings))
    matrices, labels = Matrices(connection, settings), None
    if read.labels is not None:
        labels = matrices.put(owner, read.labels.id, read.labels.matrix, read.labels.nnz, []).id
    headers = read.headers if sum(len(header) + 1 for header in read.headers) <= LONGEST_HEADERS else []
    stored = matrices.put(owner, read.id, read.matrix, read.nnz, read.warnings, labels, headers)
    log.info("matrix stored", extra={"matrix": stored.id, "shape": stored.shape})
    return stored


def request_from_file(name: str | None, options: dict[str, Any], file: IO[bytes], settings: Settings) -> object:
    with _refusing("unreadable_file"):
        request = read_problem(file, settings.max_body_bytes)
    return request | {"options": options, "name": name or request["name"]}


@contextmanager
def _refusing(code: str) -> Iterator[None]:
    try:
        with scratch_space():
            yield
    except FileTooLarge as error:
        raise Refusal.of(413, "too_large", str(error)) from None
    except FileError as error:
        raise Refusal.of(422, "unknown_format" if isinstance(error, UnknownFormat) else code, str(error)) from None
