"""Solving on a service: upload the files, submit, and wait."""

import json
import os
import time
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from app.cli.solve_command.outcome import ExitCode, NoResult
from app.cli.solve_command.request_file import RequestFile
from app.cli.solve_command.terminal import live_progress, say, stop_on_interrupt
from app.files import MatrixFileError
from solvers.errors import Fault, ProblemError
from solvers.result import Progress, Result
from worker.records import ErrorDocument, Job, StoredMatrix

POLL_SECONDS = 0.25
OUTAGE_SECONDS = 120
"""How long to go on asking for an accepted job while the service is away."""

TIMEOUT = httpx.Timeout(600, connect=10)  # the answer to an upload comes only when the file has been read
POLL_TIMEOUT = httpx.Timeout(15)
CALLERS_FAULT = (400, 413, 415, 422)
PASSING = (429, 502, 503, 504)

Model = TypeVar("Model", bound=BaseModel)


class Unavailable(NoResult):
    """The service did not answer, or asked for a later try."""


def solve_on_service(file: RequestFile, url: str) -> Result:
    with _client(url) as client:
        file.replace_files(partial(_upload, client))
        job = _call(client, Job, "POST", "v1/jobs", content=json.dumps(file.document))
        try:
            with stop_on_interrupt() as interrupted, live_progress("queued") as show:
                job = _wait(client, job, show, interrupted)
        except (Unavailable, KeyboardInterrupt):
            say(f"the job was accepted and may still end: {_address(client)}v1/jobs/{job.id}")
            raise
    if job.result is not None:
        return job.result
    if job.error is not None:
        raise _exception(job.error)
    raise NoResult("the job was cancelled before it started", ExitCode.NOT_SOLVED)


def _client(url: str) -> httpx.Client:
    key = os.environ.get("SADDLED_API_KEY", "").strip()
    if not key.isprintable():
        raise NoResult("SADDLED_API_KEY has a character that a header cannot carry", ExitCode.BAD_REQUEST)
    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        base = httpx.URL()
    if base.scheme not in ("http", "https") or not base.host:
        raise NoResult("--url should be an address like http://127.0.0.1:8000", ExitCode.BAD_REQUEST)
    headers = {b"Authorization": f"Bearer {key}".encode()} if key else {}
    return httpx.Client(base_url=base, headers=headers, timeout=TIMEOUT)


def _address(client: httpx.Client) -> str:
    return str(client.base_url.copy_with(username=None, password=None))


def _upload(client: httpx.Client, path: Path) -> tuple[object, list[str]]:
    with path.open("rb") as file, live_progress(f"uploading {path.name}"):
        try:
            stored = _call(client, StoredMatrix, "POST", "v1/matrices", "application/octet-stream", content=file)
        except ProblemError as error:
            raise MatrixFileError(error.faults[0].detail) from None
    return {"format": "upload", "id": stored.id}, stored.warnings


def _wait(client: httpx.Client, job: Job, show: Callable[[Progress], None], interrupted: Callable[[], bool]) -> Job:
    last_answer, cancelled = time.monotonic(), False
    while not job.state.ended:
        try:
            if interrupted() and not cancelled:
                job, cancelled = _call(client, Job, "POST", f"v1/jobs/{job.id}/cancel", timeout=POLL_TIMEOUT), True
            else:
                job = _call(client, Job, "GET", f"v1/jobs/{job.id}?wait={POLL_SECONDS}", timeout=POLL_TIMEOUT)
            last_answer = time.monotonic()
        except Unavailable:
            if interrupted() or time.monotonic() - last_answer > OUTAGE_SECONDS:
                raise
            time.sleep(1)
        if job.progress is not None:
            show(job.progress)
    return job


def _call(
    client: httpx.Client, model: type[Model], method: str, path: str, media_type: str = "application/json", **rest: Any
) -> Model:
    try:
        response = client.request(method, path, headers={"Content-Type": media_type}, **rest)
    except httpx.RequestError as error:
        raise Unavailable(f"no answer from {_address(client)}: {error or type(error).__name__}") from None
    try:
        if response.is_success:
            return model.model_validate_json(response.content)
        raise _exception(ErrorDocument.model_validate_json(response.content))
    except ValidationError:
        kind = Unavailable if response.status_code in PASSING else NoResult
        raise kind(f"{_address(client)} answered {response.status_code}, and not as saddled does") from None


def _exception(error: ErrorDocument) -> Exception:
    if error.status in CALLERS_FAULT:
        return ProblemError([Fault(item.pointer, item.detail) for item in error.errors] or [Fault("", error.detail)])
    if error.status == HTTPStatus.UNAUTHORIZED:
        return NoResult("the service wants a valid key; set SADDLED_API_KEY")
    return (Unavailable if error.status in PASSING else NoResult)(error.detail)
