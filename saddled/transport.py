"""Calls to a service over HTTP, repeated through an outage. Every call that the client makes is safe to repeat."""

import os
import random
import time
import uuid
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from saddled.errors import PASSING, ServiceError, Unavailable, exception_for
from saddled.worker.records import ErrorDocument

CONNECT_SECONDS = 10
QUICK_SECONDS = 15
"""For an answer that needs no work. A long poll gets this on top of its wait."""
SLOW_SECONDS = 600
"""For an answer that comes only when the body has been read and judged."""
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0

Record = TypeVar("Record", bound=BaseModel)


class Transport:
    def __init__(self, url: str, key: str | None, patience: float) -> None:
        key = (os.environ.get("SADDLED_API_KEY", "") if key is None else key).strip()
        if not key.isprintable():
            raise ValueError("the key (SADDLED_API_KEY) has a character that a header cannot carry")
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise ValueError("the url should be an address like http://127.0.0.1:8000")
        self._http = httpx.Client(base_url=base, headers={b"Authorization": f"Bearer {key}".encode()} if key else {})
        self.address = str(self._http.base_url.copy_with(username=None, password=None))
        self._patience, self._has_answered = patience, False
        self._url = lru_cache(maxsize=8)(self._built_url)  # parsing it is a third of the client's work for an oracle

    def _built_url(self, path: str, query: str) -> httpx.URL:
        return self._http.build_request("GET", f"v1/{path}", params=query or None).url

    def close(self) -> None:
        self._http.close()

    def record(self, kind: type[Record], method: str, path: str, **rest: Any) -> Record:
        content = self.call(method, path, **rest).content
        try:
            return kind.model_validate_json(content)
        except ValidationError:
            raise ServiceError(f"{self.address} answered, but not as saddled does") from None

    def call(
        self,
        method: str,
        path: str,
        *,
        body: bytes | Path | None = None,
        query: Mapping[str, Any] | None = None,
        give_up: Callable[[], bool] = lambda: False,
    ) -> httpx.Response:
        """Every try of one call carries the same Idempotency-Key, so a lost answer cannot make a second job."""
        headers = {"Idempotency-Key": uuid.uuid4().hex} if body is not None else {}
        query = {name: value for name, value in (query or {}).items() if value is not None}
        seconds = (QUICK_SECONDS if body is None else SLOW_SECONDS) + query.get("wait", 0)
        given = {"headers": headers, "timeout": httpx.Timeout(seconds, connect=CONNECT_SECONDS)}
        url, deadline, pause = self._url(path, str(httpx.QueryParams(query))), None, FIRST_PAUSE
        while True:
            asked_for = 0.0
            try:
                response = self._send(method, url, body, given)
            except httpx.RequestError as error:
                failure: Exception = Unavailable(f"no answer from {self.address}: {error or type(error).__name__}")
                # A service that has never taken a connection is more likely mistyped than restarting.
                if not self._has_answered and isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
                    raise failure from None
            else:
                self._has_answered = True
                if response.is_success:
                    return response
                failure = self._failure(response)
                if (after := response.headers.get("Retry-After", "")).isdecimal():
                    asked_for = float(after)
            deadline = deadline or time.monotonic() + self._patience
            wait = max(asked_for, random.uniform(pause / 2, pause))  # so that many clients do not return together
            if not isinstance(failure, Unavailable) or give_up() or time.monotonic() + wait > deadline:
                raise failure
            time.sleep(wait)
            pause = min(2 * pause, LONGEST_PAUSE)

    def _send(self, method: str, url: httpx.URL, body: bytes | Path | None, given: dict[str, Any]) -> httpx.Response:
        if not isinstance(body, Path):
            return self._http.request(method, url, content=body, **given)
        with body.open("rb") as file:
            return self._http.request(method, url, content=file, **given)

    def _failure(self, response: httpx.Response) -> Exception:
        try:
            return exception_for(ErrorDocument.model_validate_json(response.content))
        except ValidationError:
            kind = Unavailable if response.status_code in PASSING else ServiceError
            return kind(f"{self.address} answered {response.status_code}, and not as saddled does")
