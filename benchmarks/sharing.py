"""A service that is shared: turns behind a backlog, sweeps, large downloads, a cancel of a vast job, many terms.

    python -m benchmarks.sharing [NAME ...]

The load comes from this process, on the same cores as `saddled serve` with two keys and otherwise default settings.
"""

import argparse
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime

import httpx

from benchmarks.faults import Job
from benchmarks.service import CALLERS, MIB, Row, connect
from tests.service.live import Lab, Served, client_for, until
from tests.service.problems import (
    ENDLESS,
    GAME,
    ended,
    endless,
    finished_sweep,
    long_answer,
    running,
    solved,
    start_sweep,
    submit,
)

KEYS = [{"Authorization": f"Bearer {key}"} for key in ("first", "second")]
JOBS = 1000
SEEDS = {"/options/seed": list(range(JOBS))}


def backlog(served: Served, client: httpx.Client) -> Row:
    """One key's jobs of 0.2 s fill the workers. How many of them start while the other key's job waits?"""
    sweep_id = start_sweep(client, endless(time_limit=0.2), SEEDS)
    until(lambda: client.get(f"/v1/sweeps/{sweep_id}?rows=false").json()["ended"])
    with client_for(served.url, headers=KEYS[1]) as other:
        jobs = [solved(other, GAME) for _ in range(20)]
    rows = client.post(f"/v1/sweeps/{sweep_id}/cancel").json()["rows"]
    client.delete(f"/v1/sweeps/{sweep_id}")
    starts = [datetime.fromisoformat(row["job"]["started_at"]) for row in rows if row["job"]["started_at"]]
    waits = [[datetime.fromisoformat(job[name]) for name in ("submitted_at", "started_at")] for job in jobs]
    overtaken = sum(since < start < end for since, end in waits for start in starts)
    longest = max((end - since).total_seconds() for since, end in waits)
    text = f"behind {JOBS:,} jobs of 0.2 s, a second key's 20 jobs waited at most {longest:.2f} s"
    return f"{text}, and {overtaken} of the backlog started meanwhile (at most 0)", overtaken == 0


def sweep(served: Served, client: httpx.Client) -> Row:
    """From the first request to having every job's summary. Single jobs are sent as fast as several callers can."""

    def send(seeds: range) -> None:
        with closing(connect(served)) as connection:
            for seed in seeds:
                connection.request("POST", "/v1/jobs", json.dumps({**GAME, "options": {"seed": seed}}), KEYS[0])
                assert json.load(connection.getresponse())["state"] == "queued"

    def singly() -> list[Job]:
        with ThreadPoolExecutor(CALLERS) as pool:
            list(pool.map(send, [range(caller, JOBS, CALLERS) for caller in range(CALLERS)]))
        until(lambda: not any(map(client.get("/readyz").json().get, ("queued", "running"))))
        return client.get(f"/v1/jobs?limit={JOBS}").json()["jobs"]

    def swept() -> list[Job]:
        return [row["job"] for row in finished_sweep(client, start_sweep(client, GAME, SEEDS))["rows"]]

    mean = dict.fromkeys((singly, swept), 0.0)
    for way in (singly, swept, swept, singly):  # so that a drift in the machine's speed favours neither
        began, jobs = time.perf_counter(), way()
        mean[way] += (time.perf_counter() - began) / 2
        assert [job["result"]["status"] for job in jobs] == ["solved"] * JOBS
    text = f"{JOBS:,} games: {mean[swept]:.1f} s as a sweep, {mean[singly]:.1f} s sent singly"
    return text, mean[swept] <= mean[singly]


def downloads(served: Served, client: httpx.Client) -> Row:
    job_id = submit(client, long_answer(3_900_000))
    until(lambda: client.get("/v1/jobs?limit=1").json()["jobs"][0]["finished_at"])

    def download() -> int:
        with closing(connect(served)) as connection:
            connection.request("GET", f"/v1/jobs/{job_id}", headers=KEYS[0])
            reply = connection.getresponse()
            return sum(map(len, iter(lambda: reply.read(MIB), b"")))

    api, most, slowest, began = served.child("api"), 0, 0.0, time.perf_counter()
    with ThreadPoolExecutor(8) as pool:
        sizes = [pool.submit(download) for _ in range(8)]
        while not all(size.done() for size in sizes):
            slowest = max(slowest, client.get("/readyz").raise_for_status().elapsed.total_seconds())
            most = max(most, api.memory_info().rss)
            time.sleep(0.02)
    text = f"8 downloads of {sizes[0].result() / MIB:.0f} MiB in {time.perf_counter() - began:.1f} s"
    others = (
        f"the API at most {most / MIB:.0f} MiB (at most 300), /readyz at most {1000 * slowest:.0f} ms (at most 500)"
    )
    return f"{text}: {others}", most <= 300 * MIB and slowest <= 0.5


def cancel(served: Served, client: httpx.Client) -> Row:
    other = running(client, submit(client, ENDLESS))["id"]
    blocks = [{"dim": 2, "domain": {"type": "simplex"}}] * 400_000
    side = {"dim": 2 * len(blocks), "domain": {"type": "product", "blocks": blocks}}
    job_id = submit(client, {"problem": {"x": side, "y": {"dim": 1}, "f": [{"type": "squared_norm", "center": 1}]}})
    until(lambda: client.get(f"/v1/jobs/{job_id}").json()["state"] == "running")
    began = time.perf_counter()
    client.post(f"/v1/jobs/{job_id}/cancel")
    state, took = ended(client, job_id)["state"], time.perf_counter() - began
    attempts = client.post(f"/v1/jobs/{other}/cancel").json()["attempts"]
    text = f"a job of {len(blocks):,} blocks is {state} in {took:.2f} s (at most 1.5)"
    return f"{text}, and the job beside it lost {attempts - 1} attempts", took <= 1.5 and attempts == 1


def terms(served: Served, client: httpx.Client) -> Row:
    count = 100_000
    f = [{"type": "squared_norm", "center": index % 7, "slice": [index, index + 1]} for index in range(count)]
    row = {"type": "polyhedron", "ub_matrix": [[1]], "ub_vector": [3]}
    bounded = {"dim": count, "domain": {"type": "product", "blocks": [{"dim": 1, "domain": row}] * count}}
    pull = [{"type": "squared_norm", "center": [index % 7 for index in range(count)]}]
    texts, met = [], True
    for name, x, terms in (("sliced terms", {"dim": count}, f), ("scalar constraints", bounded, pull)):
        began = time.perf_counter()
        job = ended(client, submit(client, {"problem": {"x": x, "y": {"dim": 1}, "f": terms}}))
        status = (job["result"] or {}).get("status", job["state"])
        texts.append(f"{count:,} {name}: {status} in {time.perf_counter() - began:.1f} s")
        met &= status == "solved"
    return "; ".join(texts), met


def main() -> int:
    measures = {measure.__name__: measure for measure in (backlog, sweep, downloads, cancel, terms)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of: {', '.join(measures)}")
    chosen, passed = [measures[name] for name in parser.parse_args().names or measures], True
    with Lab() as lab:
        served = lab.serve(embedded=True, SADDLED_API_KEYS="first,second")
        served.client.headers.update(KEYS[0])
        for measure in chosen:
            text, met = measure(served, served.client)
            print("ok  " if met else "MISS", text, flush=True)
            passed &= met
    return not passed


if __name__ == "__main__":
    sys.exit(main())
