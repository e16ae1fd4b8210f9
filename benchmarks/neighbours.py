"""The last part of the fault run: one key sends every nuisance at once, over and over, while another sends small jobs.

    python -m benchmarks.neighbours [--short]

It fails if a small job is refused or takes over a second, if a nuisance gets another answer than its own, or if the
service logs a traceback. A short run asks that second only of the median job, as a shared machine has its own pauses.
"""

import json
import statistics
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import httpx

from tests.service import nuisances
from tests.service.live import Lab, client_for
from tests.service.problems import GAME, finished_sweep, long_answer, solved, start_sweep, upload

NUISANCE, ORDINARY = "nuisance", "ordinary"
SECONDS, SHORT_SECONDS, PAUSE = 60.0, 12.0, 0.1
PROMISED = 1.0


def _nuisances(client: httpx.Client) -> dict[str, Callable[[], bool]]:
    """Each sends once, and tells whether the answer was the right one."""
    job_id, slow_body = solved(client, GAME)["id"], nuisances.slow_to_check() | {"options": {"time_limit": 0.1}}
    named = GAME | {
        "source": {"type": "program", "sense": "minimize", "columns": ["a", "b" * 70_000], "rows": ["c", "d"]}
    }

    def outlast_their_limits() -> bool:
        sweep = finished_sweep(client, start_sweep(client, nuisances.slow_to_set_up(), {"/options/seed": [0] * 4}))
        client.delete(f"/v1/sweeps/{sweep['id']}")
        return all(row["job"]["result"]["status"] == "time_limit" for row in sweep["rows"])

    def long_sweep() -> bool:
        sweep_id = start_sweep(client, slow_body, {"/model/data/c": list(range(1, 101))})
        return client.delete(f"/v1/sweeps/{sweep_id}").status_code == 204

    def abandon(path: str, body: bytes) -> Callable[[], bool]:
        def send() -> bool:
            with nuisances.unanswered_post(str(client.base_url), NUISANCE, path, body):
                time.sleep(0.3)
            return True

        return send

    def refused(status: int, path: str, body: bytes) -> Callable[[], bool]:
        return lambda: client.post(path, content=body).status_code == status

    too_large = {"request": long_answer(10**7), "vary": {"/options/seed": [0] * 10}}
    pointing = json.dumps({"set": {nuisances.LONG_POINTER: 1}}).encode()
    return {
        "jobs that outlast their limits": outlast_their_limits,
        "a long sweep": long_sweep,
        "an interrupted upload": abandon("/v1/matrices", nuisances.packed_ones(10_000)),
        "an abandoned plan": abandon("/v1/plans", json.dumps(slow_body).encode()),
        "what can never fit": refused(413, "/v1/sweeps", json.dumps(too_large).encode()),
        "gzipped lists": refused(413, "/v1/jobs", nuisances.gzipped(b"[]", 80_000_000)),
        "a long pointer": refused(422, f"/v1/jobs/{job_id}/rerun", pointing),
        "a long name": refused(422, "/v1/jobs", json.dumps(named).encode()),
    }


def _repeat(send: Callable[[], bool], done: threading.Event) -> list[bool]:
    outcomes = [send()]
    while not done.wait(PAUSE):
        outcomes.append(send())
    return outcomes


def _small_jobs(client: httpx.Client, seconds: float) -> list[float]:
    """From each request to its solved answer. An upload between them shows that the store has room."""
    times, end = [], time.monotonic() + seconds
    while (began := time.monotonic()) < end or len(times) < 10:
        job = client.post("/v1/jobs?wait=60", json=GAME).raise_for_status().json()
        times.append(time.monotonic() - began)
        assert job["result"]["status"] == "solved", job
        upload(client, b"1 %d\n" % len(times))
        time.sleep(PAUSE)
    return times


def run(lab: Lab, *, short: bool) -> bool:
    served = lab.serve(embedded=True, SADDLED_API_KEYS=f"{NUISANCE},{ORDINARY}", SADDLED_STORE_MEMORY_BYTES="1GiB")
    nuisance, ordinary = (
        lab.enter_context(client_for(served.url, headers={"Authorization": f"Bearer {key}"}))
        for key in (NUISANCE, ORDINARY)
    )
    senders, done = _nuisances(nuisance), threading.Event()
    with ThreadPoolExecutor(len(senders)) as pool:
        sending = {name: pool.submit(_repeat, send, done) for name, send in senders.items()}
        try:
            times = _small_jobs(ordinary, SHORT_SECONDS if short else SECONDS)
        finally:
            done.set()
    outcomes = {name: each.result() for name, each in sending.items()}
    wrong = [name for name, each in outcomes.items() if not all(each)] + ["a traceback"] * ("Traceback" in served.log)
    median, slowest = statistics.median(times), max(times)
    passed = not wrong and (median if short else slowest) <= PROMISED
    print(f"the nuisance key sent: {', '.join(f'{name} ({len(each)})' for name, each in outcomes.items())}")
    spread = f"median {median:.2f} s, the slowest {slowest:.2f} s"
    print(f"{'ok  ' if passed else 'MISS'} {len(times)} small jobs beside it: {spread}; wrong: {wrong}", flush=True)
    return passed


if __name__ == "__main__":
    with Lab() as own:
        sys.exit(not run(own, short="--short" in sys.argv))
