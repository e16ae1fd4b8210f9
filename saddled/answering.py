"""Answers a job's queries from the caller's own functions, which never leave this process."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import orjson

from saddled import solvers
from saddled.errors import ServiceError
from saddled.solvers import OracleError, ProblemError, Query
from saddled.solvers.spec.queries import Functions
from saddled.statement import Document
from saddled.transport import Transport
from saddled.worker.records import LONGEST_ERROR

Ask = Callable[[Query], Any]


def asker(request: Document, functions: Functions | None) -> Ask | None:
    """None if the request has no oracles. Raises ProblemError if the functions do not fit it."""
    problem = request.get("problem")
    lists = [problem.get(field) for field in ("f", "coupling", "h")] if isinstance(problem, Mapping) else []
    terms = [term for listed in lists if isinstance(listed, list) for term in listed if isinstance(term, Mapping)]
    if not functions and not any(term.get("type") == "oracle" for term in terms):
        return None
    return solvers.answering(solvers.parse_request(request).statement, functions or {})


class Answerer:
    """For one job. Each answer's reply holds the next query, so a call costs one round trip."""

    def __init__(self, transport: Transport, job_path: str, ask: Ask, wait: float) -> None:
        self._transport, self._path, self._ask, self._wait = transport, job_path, ask, wait
        self._open: Query | None = None

    def answer(self, should_stop: Callable[[], bool], seconds: float = math.inf) -> None:
        """Until no query is ready, as when the job has ended, or for about so many seconds."""
        deadline = time.monotonic() + seconds
        self._open = self._open or self._call("GET", "query", None, should_stop)
        while self._open is not None and time.monotonic() < deadline and not should_stop():
            self._open = self._send(self._open, should_stop)

    def _send(self, query: Query, should_stop: Callable[[], bool]) -> Query | None:
        try:
            value = np.ascontiguousarray(self._ask(query)).reshape(-1)
        except OracleError as error:
            return self._send_error(query, str(error).removeprefix(str(query.failure(""))), should_stop)
        except solvers.Unanswered:
            self._transport.call("POST", f"{self._path}/cancel")
            return None
        try:
            return self._call("POST", "answers", {"number": query.number, "value": value}, should_stop)
        except ProblemError as error:  # it is too large; the job is to end with its best point, if it has not
            return self._send_error(query, f"gave an answer that was refused: {error}", should_stop)

    def _send_error(self, query: Query, cause: str, should_stop: Callable[[], bool]) -> Query | None:
        text = cause.encode(errors="replace").decode()[:LONGEST_ERROR]
        return self._call("POST", "answers", {"number": query.number, "error": text}, should_stop)

    def _call(self, method: str, route: str, document: object, should_stop: Callable[[], bool]) -> Query | None:
        body = None if document is None else orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
        try:
            reply = self._transport.call(
                method, f"{self._path}/{route}", body=body, query={"wait": self._wait}, give_up=should_stop
            )
        except ServiceError as error:
            if error.document is None or error.document.code != "query_not_open":
                raise
            return None  # another client has answered it
        return None if reply.status_code == 204 else _query(orjson.loads(reply.content))


def _query(document: dict[str, Any]) -> Query:
    x, y = (np.array(document[name], np.float64) if name in document else None for name in "xy")
    indices = tuple(document["indices"]) if "indices" in document else None
    return Query(document["number"], document["oracle"], tuple(document["shape"]), x, y, document.get("step"), indices)
