"""What jobs and sweeps share on their way into the store: limits, reserved room, and Idempotency-Keys."""

import hashlib
import re
import secrets
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from saddled.worker.settings import Settings
from saddled.worker.store import blobs
from saddled.worker.store.connection import Connection, StoreUnavailable, fields, milliseconds

_RECORD_ROOM = 16 * 2**10
"""Bytes for a job's record, its result without the arrays, and the start of its trace."""
_QUOTED = re.compile(r'"((?:[^"\\]|\\["\\])+)"')


class KeyReused(Exception):
    """The Idempotency-Key belongs to another request."""


class MatrixGone(Exception):
    """The matrix with the id in args[0] was deleted while the job was being submitted."""


@dataclass(frozen=True)
class Ticket:
    """What is known of a job or a sweep before its request is read."""

    owner: str
    idempotency_key: str | None
    id: str = field(default_factory=lambda: secrets.token_hex(16))

    @property
    def onces(self) -> list[str]:
        """The key's hash. A key means the same in quotes, as its standard writes it; format 1 kept the quotes."""
        if (key := self.idempotency_key) is None:
            return []
        quoted = _QUOTED.fullmatch(key)
        spellings = [re.sub(r"\\(.)", r"\1", quoted[1]), key] if quoted else [key]
        return [hashlib.sha256(each.encode()).hexdigest() for each in spellings]


@dataclass(frozen=True)
class Entry:
    """A job as the queue knows it."""

    name: str | None
    priority: int
    room: int
    """The bytes that are reserved for it."""
    oracles: bool = False
    """Whether it will ask its caller for answers."""
    checked: bool = True
    """False leaves its check, and the reservation of any further room, to the worker that starts it."""


def room_for(packed: blobs.Pieces, numbers: int) -> int:
    """The bytes to reserve for a result that has so many numbers, and names that its request had too.

    Twice that holds a ray beside the point, or a checkpoint while the next is being written.
    """
    return _RECORD_ROOM + 2 * (8 * numbers + len(packed[0]))


def account(settings: Settings, owner: str) -> dict[str, object]:
    """An owner and its limits, as lua/prelude/room.lua reads them."""
    return {
        "owner": owner,
        "memory_limit": settings.store_memory_bytes,
        "bytes_quota": settings.max_stored_bytes_per_key,
        "shared": settings.shared,
    }


class Submission:
    """A job or a sweep in the form that is stored. `kind` is "job" or "sweep"."""

    def __init__(self, connection: Connection, kind: str, ticket: Ticket, *packed: blobs.Pieces) -> None:
        self._connection, self._kind, self._ticket, self._packed = connection, kind, ticket, packed
        self._onces = [once if kind == "job" else f"{kind}:{once}" for once in ticket.onces]
        self._fingerprint = blobs.fingerprint(*packed) if self._onces else None

    def earlier(self) -> list[bytes] | None:
        """The record that the Idempotency-Key has made already."""
        for once in self._onces:
            if reply := self._connection.run(f"get_{self._kind}", owner=self._ticket.owner, once=once):
                record: list[bytes] = reply[0]
                if fields(record)["fingerprint"].decode() != self._fingerprint:
                    raise KeyReused
                return record
        return None

    def submit(
        self, settings: Settings, jobs: Sequence[Entry], matrices: Collection[str], name: str | None = None
    ) -> list[bytes]:
        """Queue the jobs, and return the record. When this returns, they are on the server's disk."""
        charged = account(settings, self._ticket.owner)
        verdict, *rest = self._connection.run(
            f"submit_{self._kind}",
            blobs.stage_new(self._connection, charged, *self._packed),
            id=self._ticket.id,
            name=name,
            once=next(iter(self._onces), None),
            fingerprint=self._fingerprint,
            jobs=jobs,
            matrices=sorted(matrices),
            most_queued=settings.max_queued_jobs,
            jobs_quota=settings.max_queued_jobs_per_key,
            most_open=settings.max_open_jobs_per_key,
            patience=milliseconds(settings.max_idle_seconds),
            retention=milliseconds(settings.retention_seconds),
            **charged,
        )
        if verdict == b"no_matrix":
            raise MatrixGone(rest[0].decode())
        record = rest[0] if verdict == b"accepted" else self.earlier()
        if record is None:
            raise StoreUnavailable("the job store was interrupted while the request was being written")
        return record
