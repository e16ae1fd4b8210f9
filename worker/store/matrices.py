"""Uploaded matrices."""

from collections.abc import Mapping, Sequence
from typing import Any

import orjson
import scipy.sparse as sp

from saddled.worker.records import StoredMatrix
from saddled.worker.settings import Settings
from saddled.worker.store import blobs
from saddled.worker.store.admission import account
from saddled.worker.store.connection import Connection, StoreUnavailable, milliseconds, moment, record_fields


class MatrixNotFound(Exception):
    """There is no such matrix, or it is another owner's."""


class Matrices:
    """Each owner has matrices of its own, so an id tells nothing of what others have uploaded."""

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection, self._settings = connection, settings

    def put(
        self,
        owner: str,
        matrix_id: str,
        matrix: Any,
        nnz: int,
        warnings: list[str],
        labels: str | None = None,
        headers: Sequence[str] = (),
        about: Mapping[str, object] | None = None,
    ) -> StoredMatrix:
        """Keep a float64 array or a CSR array. One that is there already is only kept for longer.

        `about` holds the further fields of StoredMatrix that tell of the file.
        """
        sparse = sp.issparse(matrix)
        arguments = {
            "id": matrix_id,
            "rows": int(matrix.shape[0]),
            "columns": int(matrix.shape[1]),
            "nnz": int(nnz),
            "sparse": sparse,
            "warnings": orjson.dumps(warnings).decode(),
            "retention": milliseconds(self._settings.retention_seconds),
            "labels": labels,
            "headers": orjson.dumps(headers).decode(),
            "about": orjson.dumps(about or {}).decode(),
            **account(self._settings, owner),
        }
        if reply := self._connection.run("put_matrix", **arguments):
            return _record(reply)
        document = {"values": matrix}
        if sparse:
            shape = [arguments["rows"], arguments["columns"]]
            document = {"values": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr, "shape": shape}
        staged = blobs.stage_new(self._connection, account(self._settings, owner), blobs.pack(document))
        if reply := self._connection.run("put_matrix", staged, **arguments):
            return _record(reply)
        raise StoreUnavailable("the job store was interrupted while the matrix was being written")

    def capacity(self, owner: str) -> int:
        """The bytes that the owner could store if the store were empty."""
        return int(self._connection.run("get_capacity", **account(self._settings, owner)))

    def get(self, owner: str, matrix_id: str) -> StoredMatrix:
        if reply := self._connection.run("get_matrix", owner=owner, id=matrix_id):
            return _record(reply)
        raise MatrixNotFound

    def described(self, owner: str, matrix_id: str) -> StoredMatrix | None:
        """The record, for a job that needs it. It is there even if the matrix was deleted since."""
        reply = self._connection.run("get_matrix", owner=owner, id=matrix_id, hidden=True)
        return _record(reply) if reply else None

    def delete(self, owner: str, matrix_id: str) -> None:
        if not self._connection.run("delete_matrix", owner=owner, id=matrix_id):
            raise MatrixNotFound

    def load(self, owner: str, matrix_id: str) -> Any:
        """The numbers, for a job that needs them. They are there even if the matrix was deleted since."""
        stored = blobs.Blob(self._connection, f"saddled:matrix:{owner}:{matrix_id}:data").load()
        if "indptr" not in stored:
            return stored["values"]
        return sp.csr_array((stored["values"], stored["indices"], stored["indptr"]), shape=tuple(stored["shape"]))


def _record(reply: list[bytes]) -> StoredMatrix:
    record = record_fields(reply)
    return StoredMatrix(
        id=record["id"].decode(),
        shape=[int(record["rows"]), int(record["columns"])],
        nnz=int(record["nnz"]),
        sparse=record["sparse"] == b"1",
        expires_at=moment(record["expires_at"]),
        warnings=orjson.loads(record["warnings"]),
        labels=record["labels"].decode() if "labels" in record else None,
        headers=orjson.loads(record.get("headers", b"[]")),
        **orjson.loads(record.get("about", b"{}")),
    )
