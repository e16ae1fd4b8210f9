"""What a job asks of its caller's oracles, and the answers. An answer is kept under a digest of what it answers."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
import orjson

from saddled.solvers import OracleError, ProblemError, Query
from saddled.worker.records import JobState, OracleAnswer
from saddled.worker.settings import Settings
from saddled.worker.store import blobs
from saddled.worker.store.admission import account
from saddled.worker.store.blobs import Blob
from saddled.worker.store.connection import FORMAT, Connection, NewerFormat, Staged, fields
from saddled.worker.store.jobs import JobNotFound
from saddled.worker.store.leases import Claim

_OVERFLOW = "gave an answer that the service has no room to store (max_answer_bytes_per_key)"
_MOST_ANNOUNCED = 200
"""A query of so many numbers travels with the news of it, which spares the API a read."""


class QueryNotOpen(Exception):
    """The answer is to a query that has not been asked, or that has another answer."""


@dataclass(frozen=True)
class StoredAnswer:
    digest: str
    oracle: str
    value: bytes | None
    """Doubles, little-endian."""
    error: str | None


def digest_of(query: Query) -> str:
    """Of the function and its arguments, and not of its number: a replay may take another way."""
    digest = hashlib.blake2b(repr((query.oracle, query.shape)).encode(), digest_size=16)
    for argument in (query.x, query.y, query.step, query.indices):
        digest.update(b"" if argument is None else np.asarray(argument, "<f8").tobytes())
    return digest.hexdigest()


def _witness_bytes(query: Query) -> int:
    """The result's witness may repeat a gradient or a prox. It then needs the point, a value and a weight besides."""
    if query.indices or not query.shape:
        return 0
    return 8 * (2 + sum(z.size for z in (query.x, query.y) if z is not None))


class Queries:
    """As the job's holder uses them."""

    def __init__(self, connection: Connection, claim: Claim) -> None:
        self._connection, self._claim = connection, claim

    def ask(self, query: Query, digest: str, seen: int) -> None:
        """Open the query, unless one is open or more answers have come than were `seen`."""
        document = {"number": seen + 1, "oracle": query.oracle, "shape": query.shape, **query.arguments}
        size, layout = math.prod(query.shape), _layout(query.shape)
        asked = {"oracle": query.oracle, "shape": query.shape, "size": size, "layout": layout, "digest": digest}
        asked["room"] = _witness_bytes(query)
        is_short = sum(map(np.size, query.arguments.values())) <= _MOST_ANNOUNCED
        self._connection.run(
            "ask",
            [blobs.stage(self._connection, blobs.pack(document, inline_scalars=True), "result")],
            id=self._claim.job_id,
            holder=self._claim.holder,
            seen=seen,
            asked=orjson.dumps(asked).decode(),
            text=orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY).decode() if is_short else None,
        )

    def is_open(self) -> bool:
        reply = self._connection.run("get_job", owner=self._claim.owner, id=self._claim.job_id)
        return bool(reply) and "asked_at" in fields(reply[0])

    def answers(self, seen: int, most: int, seconds: float) -> list[StoredAnswer]:
        """Those after the first `seen`, as soon as there are any."""
        return [
            StoredAnswer(
                entry[b"digest"].decode(),
                entry[b"oracle"].decode(),
                entry.get(b"value"),
                entry[b"error"].decode() if b"error" in entry else None,
            )
            for entry in self._connection.entries(f"saddled:job:{self._claim.job_id}:answers", seen, most, seconds)
        ]


def open_query(connection: Connection, owner: str, job_id: str) -> tuple[JobState, Blob | None]:
    """The job's state, and its open query as an OracleQuery's document."""
    if not (reply := connection.run("get_query", owner=owner, id=job_id)):
        raise JobNotFound
    state, version, first = reply
    if version > FORMAT:
        raise NewerFormat(version)
    return JobState(state.decode()), Blob(connection, f"saddled:job:{job_id}:query", first) if first else None


def store_answer(connection: Connection, settings: Settings, owner: str, job_id: str, answer: OracleAnswer) -> bool:
    """Whether it is new. When this returns, it is on the server's disk. Raises ProblemError for a wrong value."""
    if answer.error is not None and answer.value is not None:
        raise ProblemError.at("/error", "an answer has either 'value' or 'error', not both")
    content, layout = _numbers(answer) if answer.error is None else (answer.error.encode(), None)
    reply = connection.run(
        "answer",
        [Staged("", 0, len(content), content)],
        id=job_id,
        number=answer.number,
        kind="value" if answer.error is None else "error",
        layout=layout,
        most_answers=settings.max_answer_bytes_per_key,
        overflow=_OVERFLOW,
        **account(settings, owner),
    )
    match reply:
        case None:
            raise JobNotFound
        case [b"unasked"]:
            raise QueryNotOpen(f"query {answer.number} has not been asked; get the open one from the job's /query")
        case [b"different"]:
            raise QueryNotOpen(f"query {answer.number} has another answer already, which stands")
        case [b"wrong", described]:
            asked = orjson.loads(described)
            raise ProblemError.at(
                "/value", _fault(Query(answer.number, asked["oracle"], tuple(asked["shape"])), answer)
            )
    return bool(reply == [b"accepted"])


def _layout(shape: tuple[int, ...]) -> str:
    """Axes of length 1 do not count, as in `Query.accept`."""
    return " ".join(str(length) for length in shape if length != 1) or "1"


def _numbers(answer: OracleAnswer) -> tuple[bytes, str | None]:
    """Nothing, if the value would answer no query. Only the store knows which it is meant for."""
    try:
        array = np.asarray(answer.value)
        return Query(answer.number, "", array.shape).accept(array).astype("<f8").tobytes(), _layout(array.shape)
    except ValueError:
        return b"", None


def _fault(query: Query, answer: OracleAnswer) -> str:
    try:
        query.accept(answer.value)
    except OracleError as error:
        return str(error)
    return str(query.failure("gave what is not a list of numbers"))
