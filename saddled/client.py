"""A service's routes as methods."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from pydantic import TypeAdapter

from saddled.answering import Answerer, Ask, asker
from saddled.encoding import as_file, as_json, encode, path_of, pointer_of
from saddled.errors import Cancelled, ServiceError, Unavailable, exception_for
from saddled.frames import Labelled, labels_of, with_indexes
from saddled.solvers import MethodInfo, Progress, Result
from saddled.solvers.spec.queries import Functions
from saddled.statement import Document, Statement, plain, stated
from saddled.sweeps import Row, swept
from saddled.terminal import ShowCount, ShowProgress, is_shown, live_count, live_progress
from saddled.transport import Record, Transport
from saddled.worker.records import Job, JobPage, JobState, JobSummary, Planned, StoredMatrix, Sweep, Trace

POLL_SECONDS = 0.25
"""How long each request for a job may wait for its end. It sets how often progress is shown and a stop is seen."""
PAGE_SIZE = 200

File = str | os.PathLike[str]
Stop = Callable[[], bool]


def never() -> bool:
    return False


class Client:
    """`key` is by default SADDLED_API_KEY. Calls are repeated through an outage of up to `patience` seconds.

    A bad request raises ProblemError, and any other refusal ServiceError. Close the client, or use it in `with`.
    """

    def __init__(self, url: str = "http://127.0.0.1:8000", key: str | None = None, *, patience: float = 120) -> None:
        self._transport = Transport(url, key, patience)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def solve(
        self,
        what: Statement,
        *,
        progress: ShowProgress = None,
        should_stop: Stop = never,
        oracles: Functions | None = None,
        **options: Any,
    ) -> Result:
        """Submit a problem and wait for its result, as `saddled.solve` does. Ctrl-C cancels the job."""
        request, translation = stated(what, options)
        ask = asker(request, oracles)
        with live_progress("sending", progress):
            job = self._post(Job, "jobs", self._encode(request), wait=0 if ask else POLL_SECONDS)
        try:
            result = with_indexes(self._follow(job, progress, should_stop, ask), request)
        except KeyboardInterrupt:
            with suppress(ServiceError):
                self._transport.call("POST", f"{_job(job)}/cancel", give_up=lambda: True)
            raise
        if translation is not None:
            result = translation.fill_in(result)
        return result

    def submit(self, what: Statement, **options: Any) -> Job:
        """Queue a problem and return at once. Its large arrays are uploaded first."""
        return self._post(Job, "jobs", self._encode(stated(what, options)[0]))

    def submit_file(
        self,
        file: File | bytes,
        *,
        method: str | None = None,
        tolerance: float | None = None,
        time_limit: float | None = None,
        name: str | None = None,
    ) -> Job:
        """Queue an MPS, QPS, LP, nfg or efg file, given by its path or as its bytes."""
        query = {"method": method, "tolerance": tolerance, "time_limit": time_limit, "name": name}
        body = file if isinstance(file, bytes) else Path(file)
        return self._transport.record(Job, "POST", "jobs/from-file", body=body, query=query)

    def result(
        self,
        job: Job | str,
        *,
        progress: ShowProgress = None,
        should_stop: Stop = never,
        oracles: Functions | None = None,
    ) -> Result:
        """Wait for a job to end. Once `should_stop` answers True, the job is cancelled and keeps its best point.

        Its queries are answered from `oracles`, from wherever an earlier client left off.
        """
        return self._follow(job, progress, should_stop, asker(self.request(job), oracles) if oracles else None)

    def _follow(self, job: Job | str, progress: ShowProgress, should_stop: Stop, ask: Ask | None) -> Result:
        latest, cancelled = job if isinstance(job, Job) else self.job(job), False
        answerer = ask and Answerer(self._transport, _job(job), ask, POLL_SECONDS)
        with live_progress("queued", progress) as show:
            while not latest.state.ended:
                if latest.progress is not None:
                    show(latest.progress)
                try:
                    if answerer and not cancelled:
                        answerer.answer(should_stop, POLL_SECONDS if is_shown(progress) else math.inf)
                    cancel = not cancelled and should_stop()
                    method, path = ("POST", f"{_job(job)}/cancel") if cancel else ("GET", _job(job))
                    query = {} if cancel or (answerer and not cancelled) else {"wait": POLL_SECONDS}
                    latest = self._transport.record(Job, method, path, query=query, give_up=should_stop)
                except Unavailable as error:
                    where = f"{self._transport.address}v1/{_job(job)}"
                    raise Unavailable(f"{error}; the job was accepted and may still end: {where}") from None
                cancelled |= cancel
        if latest.result is not None:
            return latest.result
        raise exception_for(latest.error) if latest.error else Cancelled("the job was cancelled before it started")

    def job(self, job: Job | str, *, wait: float = 0) -> Job:
        """The job as it is now, or as soon as it ends within `wait` seconds."""
        return self._transport.record(Job, "GET", _job(job), query={"wait": wait})

    def jobs(self, state: JobState | str | None = None) -> Iterator[JobSummary]:
        """Your jobs, the newest first, without the vectors of their results."""
        query: dict[str, Any] = {"state": state, "limit": PAGE_SIZE}
        while True:
            page = self._transport.record(JobPage, "GET", "jobs", query=query)
            yield from page.jobs
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor

    def cancel(self, job: Job | str) -> Job:
        """Stop a job and keep its best point."""
        return self._transport.record(Job, "POST", f"{_job(job)}/cancel")

    def delete(self, job: Job | str) -> None:
        """Stop a job and forget it. One that is gone already is no error."""
        self._delete(_job(job))

    def trace(self, job: Job | str) -> list[Progress]:
        """How the certificate's error fell."""
        return self._transport.record(Trace, "GET", f"{_job(job)}/trace").points

    def request(self, job: Job | str) -> Document:
        """What the job was asked to solve."""
        request: Document = self._transport.call("GET", f"{_job(job)}/request").json()
        return request

    def rerun(self, job: Job | str, changes: Mapping[str, Any] | None = None, *, warm_start: bool = False) -> Job:
        """A new job from the same request, with new values at some JSON pointers."""
        found: dict[str, Labelled] = {}
        values = {at: self._encode(plain(each, path_of(at), found), at) for at, each in (changes or {}).items()}
        values |= {pointer_of(("labels", at)): each for at, each in labels_of(found).items()}
        return self._post(Job, f"{_job(job)}/rerun", {"set": values, "warm_start": warm_start})

    def download(self, job: Job | str, path: File) -> None:
        """Save the result's arrays as an .npz file."""
        Path(path).write_bytes(self._transport.call("GET", f"{_job(job)}/result.npz").content)

    def plan(self, what: Statement, **options: Any) -> Planned:
        """Which scheme would run, and why. Nothing is solved."""
        return self._post(Planned, "plans", self._encode(stated(what, options)[0]))

    def upload(
        self, matrix: Any, *, part: str | None = None, columns: Sequence[str] = (), without: Sequence[str] = ()
    ) -> StoredMatrix:
        """Store an array, a DataFrame, or a file by its path or its bytes. A request names it by the answer's `id`."""
        if isinstance(matrix, str | os.PathLike):
            body: bytes | Path = Path(matrix)
        else:
            body = matrix if isinstance(matrix, bytes) else as_file(matrix)
        query = {"part": part, "column": _names(columns), "without": _names(without)}
        return self._transport.record(StoredMatrix, "POST", "matrices", body=body, query=query)

    def matrix(self, matrix_id: str) -> StoredMatrix:
        return self._transport.record(StoredMatrix, "GET", f"matrices/{quote(matrix_id, safe='')}")

    def delete_matrix(self, matrix_id: str) -> None:
        self._delete(f"matrices/{quote(matrix_id, safe='')}")

    def sweep(
        self,
        what: Statement,
        vary: Mapping[str, Iterable[Any]],
        *,
        progress: ShowCount = None,
        should_stop: Stop = never,
        vectors: bool = True,
        **options: Any,
    ) -> list[Row]:
        """Solve every combination of values across the service's workers, as `saddled.sweep` does.

        Without `vectors`, results have no points or multipliers, which saves a request for each row.
        """
        sweep, cancelled = self.submit_sweep(what, vary, **options), False
        try:
            with live_count(sweep.total, progress) as show:
                while sweep.ended < sweep.total:
                    if not cancelled and (cancelled := should_stop()):
                        self.cancel_sweep(sweep)
                    sweep = self.get_sweep(sweep, wait=POLL_SECONDS, rows=False)
                    show(sweep.ended, sweep.total)
        except KeyboardInterrupt:
            with suppress(ServiceError):
                self._transport.call("POST", f"{_sweep(sweep)}/cancel", give_up=lambda: True)
            raise
        listed = self.get_sweep(sweep).rows
        rows = [Row.of(row.values, self.job(row.job.id) if vectors and row.job else row.job) for row in listed]
        if labelled := [row.result for row in rows if isinstance(row.result, Result) and row.result.labels]:
            request = stated(what, {})[0]
            for result in labelled:
                with_indexes(result, request)
        return rows

    def submit_sweep(self, what: Statement, vary: Mapping[str, Iterable[Any]], **options: Any) -> Sweep:
        """Queue one job for each combination of values, all of them or none, and return at once."""
        request, lists = swept(what, vary, options, self.matrix)
        values = {at: [self._encode(each, at) for each in given] for at, given in lists.items()}
        return self._post(Sweep, "sweeps", {"request": self._encode(request), "vary": values})

    def get_sweep(self, sweep: Sweep | str, *, wait: float = 0, rows: bool = True) -> Sweep:
        return self._transport.record(Sweep, "GET", _sweep(sweep), query={"wait": wait, "rows": rows})

    def cancel_sweep(self, sweep: Sweep | str) -> None:
        self._transport.call("POST", f"{_sweep(sweep)}/cancel")

    def delete_sweep(self, sweep: Sweep | str) -> None:
        self._delete(_sweep(sweep))

    def methods(self) -> list[MethodInfo]:
        """The schemes, with their assumptions and complexity."""
        return TypeAdapter(list[MethodInfo]).validate_python(self._transport.call("GET", "methods").json()["methods"])

    def limits(self) -> dict[str, Any]:
        """The service's limits, by the names of their settings."""
        limits: dict[str, Any] = self._transport.call("GET", "limits").json()
        return limits

    def _encode(self, document: Any, pointer: str = "") -> Any:
        return encode(document, lambda matrix: self.upload(matrix).id, path_of(pointer))

    def _post(self, kind: type[Record], path: str, document: Any, wait: float | None = None) -> Record:
        return self._transport.record(kind, "POST", path, body=as_json(document), query={"wait": wait})

    def _delete(self, path: str) -> None:
        try:
            self._transport.call("DELETE", path)
        except ServiceError as error:
            if error.document is None or error.document.code != "not_found":
                raise


def _job(job: Job | JobSummary | str) -> str:
    return f"jobs/{quote(job if isinstance(job, str) else job.id, safe='')}"


def _sweep(sweep: Sweep | str) -> str:
    return f"sweeps/{quote(sweep if isinstance(sweep, str) else sweep.id, safe='')}"


def _names(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)
