"""Prometheus metrics. Those of jobs are kept in the store, so every API process reports the same for all workers."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from saddled.worker.store.jobs import Census, Room

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BOUNDS = [4**power for power in range(14)]
"""In milliseconds, as `observe` in the store's prelude.lua rounds durations up."""

Answers = Counter[tuple[str, int]]
"""By operation and HTTP status."""


@dataclass
class CountAnswers:
    """Middleware."""

    app: ASGIApp
    answers: Answers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answered = False

        def count(status: int) -> None:
            nonlocal answered
            answered = True
            self.answers[getattr(scope.get("route"), "name", None) or "other", status] += 1

        async def counting(message: Message) -> None:
            if message["type"] == "http.response.start":
                count(message["status"])
            await send(message)

        try:
            await self.app(scope, receive, counting)
        except Exception:  # Starlette answers it further out than any middleware
            if not answered:
                count(500)
            raise


def exposition(census: Census, watchers: int, answers: Answers) -> bytes:
    return generate_latest(
        _Snapshot([*_of_jobs(census), *_of_the_store(census.room), *_of_this_process(watchers, answers)])
    )


@dataclass
class _Snapshot(Collector):
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        return self.metrics


def _of_jobs(census: Census) -> Iterator[Metric]:
    yield GaugeMetricFamily("saddled_queue_depth", "Jobs that wait.", census.queued)
    yield GaugeMetricFamily("saddled_jobs_running", "Jobs that are being solved.", census.running)
    yield GaugeMetricFamily("saddled_jobs_open", "Jobs with oracles that have not ended.", census.open)
    yield GaugeMetricFamily("saddled_workers", "Live workers.", census.workers)
    yield CounterMetricFamily("saddled_jobs_submitted", "Jobs accepted.", census.counts.get("submitted", 0))
    ended = CounterMetricFamily("saddled_jobs_ended", "Jobs that have ended.", labels=["method", "status"])
    interrupted = CounterMetricFamily("saddled_jobs_interrupted", "Attempts that were cut short.", labels=["cause"])
    waits = HistogramMetricFamily("saddled_job_wait_seconds", "From acceptance to the first start.")
    runs = HistogramMetricFamily("saddled_job_run_seconds", "From the last start to the end.", labels=["method"])
    durations: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for name, count in sorted(census.counts.items()):
        match name.split():
            case ["ended", method, status]:
                ended.add_metric([method, status], count)
            case ["interrupted", cause]:
                interrupted.add_metric([cause], count)
            case ["bucket", histogram, bound]:
                durations[histogram][int(bound)] = count
    for histogram, counts in durations.items():
        kind, *labels = histogram.split(":")
        buckets = [(str(most / 1000), sum(n for bound, n in counts.items() if bound <= most)) for most in _BOUNDS]
        total = census.counts[f"sum {histogram}"] / 1000
        (waits if kind == "wait" else runs).add_metric(labels, [*buckets, ("+Inf", sum(counts.values()))], total)
    yield from (ended, interrupted, waits, runs)


def _of_the_store(room: Room) -> Iterator[Metric]:
    """What is not known is left out."""
    for name, meaning, value in (
        ("memory", "Memory that the store uses.", room.used),
        ("memory_limit", "Memory that the store may use.", room.limit),
        ("reserved", "Room that is set aside for the results of accepted jobs.", room.reserved),
        ("disk_free", "Free space on the store's disk.", room.free_disk),
    ):
        if value is not None:
            yield GaugeMetricFamily(f"saddled_store_{name}_bytes", meaning, value)


def _of_this_process(watchers: int, answers: Answers) -> Iterator[Metric]:
    yield GaugeMetricFamily("saddled_waiting_requests", "Long polls and event streams of this API process.", watchers)
    sent = CounterMetricFamily("saddled_http_responses", "Answers of this API process.", labels=["operation", "status"])
    for (operation, status), count in sorted(answers.items()):
        sent.add_metric([operation, str(status)], count)
    yield sent
