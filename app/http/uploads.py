"""From a file's bytes to a stored matrix, or to a request. It blocks, and runs in a process of its own."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from saddled.app.files import FileError, FileTooLarge, TableSelection, read_matrix
from saddled.app.files.problems import UnknownFormat, read_problem
from saddled.app.http.body import scratch_space
from saddled.app.http.errors import Refusal
from saddled.solvers.spec.labels import MOST_LABELS
from saddled.worker.judging import too_wide
from saddled.worker.records import StoredMatrix
from saddled.worker.settings import MIB, Settings
from saddled.worker.store.connection import Connection
from saddled.worker.store.matrices import Matrices, MatrixNotFound

LONGEST_LABELS = 2**20
"""Characters on one axis. They are kept in the matrix's record, which every job that uses it reads."""
RELABELLED = (
    "the same numbers were uploaded before with other labels, which these replace; "
    "to use both, give them in the request's `labels`"
)
_QUICK_TO_READ = 64 * MIB
"""Up to this size a file is read even if its owner has less room, since text takes more bytes than its numbers."""

log = logging.getLogger(__name__)


def accept_matrix(
    owner: str, selection: TableSelection, connection: Connection, settings: Settings, file: IO[bytes]
) -> StoredMatrix:
    matrices, labels = Matrices(connection, settings), None
    most = min(settings.max_matrix_bytes, max(matrices.capacity(owner), _QUICK_TO_READ))
    advice = "" if most == settings.max_matrix_bytes else "; this can never fit in the room that this key has"
    with _refusing("unreadable_matrix", advice):
        path = Path(f"/dev/fd/{file.fileno()}")
        read = read_matrix(path, max_bytes=most, selection=selection)
    if max(read.matrix.shape) > settings.max_dimension:
        raise Refusal.of(422, "over_limit", too_wide(read.matrix.shape, settings))
    if read.labels is not None:
        labels = matrices.put(owner, read.labels.id, read.labels.matrix, read.labels.nnz, []).id
    names, warnings = read.names, read.warnings.copy()
    headers, rows, texts = (_kept(each, warnings) for each in (names.headers, names.row_labels, names.text_headers))
    with suppress(MatrixNotFound):
        earlier = matrices.get(owner, read.id)
        if any(old and new and old != new for old, new in ((earlier.headers, headers), (earlier.row_labels, rows))):
            warnings.append(RELABELLED)
    about = {"row_labels": rows, "text_headers": texts, "classes": names.classes, "two_values": _two(read.matrix)}
    stored = matrices.put(owner, read.id, read.matrix, read.nnz, warnings, labels, headers, about)
    log.info("matrix stored", extra={"matrix": stored.id, "shape": stored.shape})
    return stored


def _kept(labels: list[str], warnings: list[str]) -> list[str]:
    if len(labels) <= MOST_LABELS and sum(map(len, labels)) <= LONGEST_LABELS:
        return labels
    warnings.append(f"the {len(labels):,} labels of one axis are too long to keep, so its order is not checked")
    return []


def _two(matrix: Any) -> list[float]:
    if not isinstance(matrix, np.ndarray) or matrix.shape[1] > 1:
        return []
    ends = [float(matrix.min()), float(matrix.max())]
    return ends if ends[0] < ends[1] and np.isin(matrix, ends).all() else []


def request_from_file(name: str | None, options: dict[str, Any], file: IO[bytes], settings: Settings) -> object:
    with _refusing("unreadable_file"):
        request = read_problem(file, settings.max_body_bytes)
    return request | {"options": options, "name": name or request["name"]}


@contextmanager
def _refusing(code: str, advice: str = "") -> Iterator[None]:
    try:
        with scratch_space():
            yield
    except FileTooLarge as error:
        raise Refusal.of(413, "too_large", f"{error}{advice}") from None
    except FileError as error:
        raise Refusal.of(422, "unknown_format" if isinstance(error, UnknownFormat) else code, str(error)) from None
