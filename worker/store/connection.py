"""The connection to Redis: short timeouts, no hidden retries, and one exception for every outage."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any, TypeVar

import orjson
import redis
from redis.backoff import NoBackoff
from redis.commands.core import Script
from redis.retry import Retry

from saddled.worker import wakeups
from saddled.worker.settings import MIB

FORMAT = 3
"""The version of the stored records that this release writes, and the newest that it reads."""
TIMEOUT = 2.0
CHANGES = "saddled:changes"
"""The channel that carries "<id> <state>" at every change of a job, and at the end of a sweep; and at each
query "<id> asking <the query, if it is short>"."""

_PASSING = ("MISCONF", "BUSY", "NOREPLICAS", "MASTERDOWN", "UNBLOCKED")
_PRELUDE = ("keys", "room", "staging", "queue", "life")
_ONLY_ON_THE_PRIMARY = """\
if string.find(call('INFO', 'replication'), 'role:slave', 1, true) then
  return redis.error_reply('READONLY a replica may not know the latest jobs')
end"""
_RELIEF = "there will be room when jobs or matrices expire or are deleted"

T = TypeVar("T")


class StoreUnavailable(Exception):
    """The store cannot do this now. A write may or may not have taken effect."""


class StoreFull(StoreUnavailable):
    """The store's memory or its disk has no room."""


class NotPrimary(StoreUnavailable):
    """The server is a replica, and has done nothing."""


class NewerFormat(StoreUnavailable):
    def __init__(self, version: int) -> None:
        super().__init__(f"the record was written by a newer release, in format {version}; this one reads {FORMAT}")


class QueueFull(Exception):
    """No more jobs may wait, in all or of this owner."""


class OverQuota(Exception):
    """The owner may store no more."""


class NeverFits(Exception):
    """It is more than the owner could have in an empty store, so there is no use in trying again."""


@dataclass(frozen=True)
class Staged:
    """A blob that a script can adopt. All chunks but the last wait under `key`, which expires unless adopted."""

    key: str
    chunks: int
    size: int
    tail: bytes


def _no_room(kind: str, needed: int, available: int) -> Exception:
    """The meaning of a script's NOROOM error."""
    places = f"there is room for {available:,} more, not {needed:,}"
    sizes = f"{needed / MIB:,.2f} MiB are needed, with the room for results, and {available / MIB:,.2f} MiB are free"
    return {
        "capacity": NeverFits(
            f"this can never fit: it needs {needed / MIB:,.2f} MiB, with the room for results, and this key can store "
            f"at most {available / MIB:,.2f} MiB (max_stored_bytes_per_key, or its share of the store's memory)"
        ),
        "places": NeverFits(
            f"this can never fit: it has {needed:,} jobs, and at most {available:,} of one key may wait "
            "(max_queued_jobs_per_key, or its share of max_queued_jobs); split the sweep"
        ),
        "openings": NeverFits(
            f"this can never fit: it has {needed:,} jobs with oracles, and a key may have {available:,} "
            "(max_open_jobs_per_key); split the sweep"
        ),
        "all_answers": NeverFits(
            f"this can never fit: the job's answers would take {needed:,} bytes, and this key can store {available:,} "
            "(max_answer_bytes_per_key, or its room in the store); the job ends with its best point"
        ),
        "open": QueueFull(f"this key has too many jobs with oracles (max_open_jobs_per_key): {places}"),
        "answers": OverQuota("this key's jobs hold too many answers (max_answer_bytes_per_key); end or delete one"),
        "queue": QueueFull(f"too many jobs are waiting (max_queued_jobs): {places}"),
        "share": QueueFull(f"too many jobs of this key are waiting (max_queued_jobs_per_key): {places}"),
        "quota": OverQuota(f"this key has stored too much (max_stored_bytes_per_key): {sizes}; {_RELIEF}"),
        "memory": StoreFull(f"the job store's memory is full: {sizes}; {_RELIEF}"),
        "disk": StoreFull(f"the job store's disk is nearly full: {sizes}; free some disk space, or delete jobs"),
    }[kind]


@contextmanager
def outages() -> Iterator[None]:
    """Translate the errors that time can heal."""
    try:
        yield
    except redis.OutOfMemoryError as error:
        raise StoreFull(f"the job store's memory is full; {_RELIEF}") from error
    except (redis.ConnectionError, redis.TimeoutError, OSError) as error:
        raise StoreUnavailable("the job store does not answer") from error
    except redis.ReadOnlyError as error:
        raise NotPrimary("the job store's address leads to a replica, as it may during a fail-over") from error
    except redis.ResponseError as error:
        match str(error).split():
            case ["NOROOM", kind, needed, available]:
                raise _no_room(kind, int(needed), int(available)) from None
            case ["MISCONF", *_] if "No space left" in str(error):
                raise StoreFull("the job store's disk is full; free some disk space") from error
            case [code, *_] if code in _PASSING:
                raise StoreUnavailable("the job store does not accept writes at the moment") from error
        raise


def patiently(call: Callable[[], T]) -> T:
    """Wait out any outage of the store."""
    while True:
        try:
            return call()
        except StoreUnavailable:
            time.sleep(0.25)


def client_options() -> dict[str, Any]:
    return {"socket_timeout": TIMEOUT, "socket_connect_timeout": TIMEOUT, "protocol": 2}


class Connection:
    """Safe to share between threads and across a fork.

    One with a `writer`'s name stages new blobs under it, for another process to discard. It serves one thread.
    """

    def __init__(self, url: str, writer: str | None = None) -> None:
        self.writer = writer
        self.redis: Any = redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0), **client_options())
        self._scripts: dict[str, Script] = {}

    def run(self, script: str, blobs: Sequence[Staged] = (), /, **arguments: object) -> Any:
        """Run lua/<script>.lua. It sees the arguments that are not None as `arg`, and the blobs as `arg.blobs`."""
        given = {name: value for name, value in arguments.items() if value is not None}
        given["blobs"] = [{"key": blob.key, "chunks": blob.chunks, "size": blob.size} for blob in blobs]
        words = [orjson.dumps(given), *(blob.tail for blob in blobs)]
        try:
            return self._run(script, words)
        except NotPrimary:
            return self._run(script, words)

    def _run(self, script: str, words: list[bytes]) -> Any:
        if script not in self._scripts:
            self._scripts[script] = self.redis.register_script(_source(script))
        with self._following():
            return self._scripts[script](args=words)

    def field(self, key: str, name: str | int) -> bytes | None:
        """One field of a hash."""
        with self._following():
            value: bytes | None = self.redis.hget(key, name)
        return value

    def entries(self, key: str, after: int, count: int, seconds: float) -> list[dict[bytes, bytes]]:
        """A stream's entries after the one of this number, as soon as there are any."""
        with self._following():
            reply = self.redis.xread({key: f"{after}-0"}, count, milliseconds(seconds))
        return [entry for _, found in reply or () for _, entry in found]

    @contextmanager
    def _following(self) -> Iterator[None]:
        """After a fail-over the address leads to another server, but only on new connections."""
        try:
            with outages():
                yield
        except StoreUnavailable as error:
            if not isinstance(error, StoreFull):
                self.redis.connection_pool.disconnect(inuse_connections=False)
            raise


def _source(script: str) -> str:
    folder = files(__package__) / "lua"
    flags, body = (folder / f"{script}.lua").read_text("utf-8").split("\n", 1)
    constants = (
        f"local FORMAT, CHANGES = {FORMAT}, '{CHANGES}'\n"
        f"local WAKEUPS, WAKEUP = '{wakeups.QUEUE}', [==[{wakeups.template()}]==]"
    )
    prelude = [(folder / "prelude" / f"{part}.lua").read_text("utf-8") for part in _PRELUDE]
    guard = _ONLY_ON_THE_PRIMARY if "no-writes" in flags else ""  # a replica refuses the other scripts by itself
    return "\n".join([flags, constants, *prelude, guard, body])


def fields(reply: list[bytes]) -> dict[str, bytes]:
    """A hash, from the flat list that a script returns."""
    return {name.decode(): value for name, value in zip(reply[::2], reply[1::2], strict=True)}


def record_fields(reply: list[bytes]) -> dict[str, bytes]:
    record = fields(reply)
    if int(record["format"]) > FORMAT:
        raise NewerFormat(int(record["format"]))
    return record


def milliseconds(seconds: float) -> int:
    return max(1, round(1000 * seconds))


def moment(stored: bytes) -> datetime:
    return datetime.fromtimestamp(int(stored) / 1000, UTC)
