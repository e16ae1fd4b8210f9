"""From a file's bytes to a stored matrix. It blocks, and runs in a process of its own."""

import logging
from pathlib import Path
from typing import IO

from app.files import MatrixFileError, MatrixTooLarge, read_matrix
from app.http.body import scratch_space
from app.http.errors import Refusal
from app.http.judging import too_wide
from worker.records import StoredMatrix
from worker.settings import Settings
from worker.store.connection import Connection
from worker.store.matrices import Matrices

log = logging.getLogger(__name__)


def accept_matrix(owner: str, connection: Connection, settings: Settings, file: IO[bytes]) -> StoredMatrix:
    try:
        with scratch_space():
            read = read_matrix(Path(f"/dev/fd/{file.fileno()}"), max_bytes=settings.max_matrix_bytes)
    except MatrixTooLarge as error:
        raise Refusal.of(413, "too_large", str(error)) from None
    except MatrixFileError as error:
        raise Refusal.of(422, "unreadable_matrix", str(error)) from None
    if max(read.matrix.shape) > settings.max_dimension:
        raise Refusal.of(422, "over_limit", too_wide(read.matrix.shape, settings))
    stored = Matrices(connection, settings).put(owner, read.id, read.matrix, read.nnz, read.warnings)
    log.info("matrix stored", extra={"matrix": stored.id, "shape": stored.shape})
    return stored
