"""The fault run: jobs and sweeps go through two APIs and two workers while each part is killed with -9, all are
killed at once, and the store fails over. Then more go through `saddled serve` while its disk is filled and freed.
Last, an ordinary key sends small jobs beside one that sends every nuisance.

    python -m benchmarks.faults [--short] [--seed N]

It fails if a job is lost, ends twice or gets a wrong answer. The full run then times the promises under each fault.
"""

import argparse
import itertools
import math
import os
import random
import re
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import httpx
import psutil

from benchmarks import neighbours
from tests.service.live import Lab, Program, answers, has_small_disks, kill_all, until
from tests.service.problems import ENDLESS, GAME, GAME_VALUE, ended, endless, game, running, submit

JOBS_PER_FAULT = 20
SWEPT_PER_FAULT = 10
SLOW = endless(time_limit=0.3)  # every fifth job, so that faults meet work in progress
PATIENCE = 300.0
MATRIX = "/problem/coupling/0/matrix"

Job = dict[str, Any]


class Deployment:
    """A service, and the faults that can befall it."""

    kinds: tuple[str, ...]
    clients: list[httpx.Client]
    workers: list[Program]

    def befall(self, kind: str, rng: random.Random) -> None:
        raise NotImplementedError

    def wait_until_whole(self) -> None:
        for client in self.clients:
            until(lambda client=client: answers(client))

    def ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        """As a careful client does: on a 503 or a broken connection, try again at the next API."""
        deadline = time.monotonic() + PATIENCE
        for client in itertools.cycle(random.sample(self.clients, len(self.clients))):
            try:
                if (reply := client.request(method, path, **options)).status_code != 503:
                    return reply
            except httpx.TransportError:
                pass
            if time.monotonic() > deadline:
                break
            time.sleep(0.1)
        raise TimeoutError(f"{method} {path} got no answer")

    def count(self, metric: str) -> int:
        samples = re.findall(rf"^{metric}\b\S* (\S+)$", self.ask("GET", "/metrics").text, re.MULTILINE)
        return round(sum(map(float, samples)))


class Cluster(Deployment):
    kinds = ("pool process", "worker", "api", "store", "everything", "fail-over")

    def __init__(self, lab: Lab, **env: str) -> None:
        self.stores = lab.replicated()
        self.apis = [lab.api(self.stores) for _ in range(2)]
        self.clients = [api.client for api in self.apis]
        self.workers = [lab.worker(self.stores, **env) for _ in range(2)]
        self.wait_until_whole()

    def wait_until_whole(self) -> None:
        super().wait_until_whole()
        for worker in self.workers:
            until(lambda worker=worker: pool_of(worker))

    def befall(self, kind: str, rng: random.Random) -> None:
        """Kill one part, and start it again unless the worker does that itself."""
        if kind == "fail-over":
            self.stores.fail_over()
        elif kind == "pool process":
            kill_all(pool_of(rng.choice(self.workers)))
        else:
            store = self.stores.primary
            parts = {"worker": [rng.choice(self.workers)], "api": [rng.choice(self.apis)], "store": [store]}
            victims = parts.get(kind, [store, *self.apis, *self.workers])
            kill_all([victim.process for victim in victims])
            time.sleep(rng.uniform(0, 1))
            for victim in victims:
                victim.popen.wait()
                victim.start()


class SmallDisk(Deployment):
    kinds = ("full disk",)

    def __init__(self, lab: Lab) -> None:
        self.served = lab.serve_on_disk(96 * 2**20, SADDLED_WORKERS="2")
        self.clients, self.workers = [self.served.client], [self.served]

    def befall(self, kind: str, rng: random.Random) -> None:
        with self.served.disk_filled():
            time.sleep(rng.uniform(0.5, 1.5))
            self.served.client.get("/v1/jobs").raise_for_status()  # at the first try


def pool_of(worker: Program) -> list[psutil.Process]:
    """The children of Celery's main process, which leads a process group."""
    with suppress(psutil.NoSuchProcess, ProcessLookupError):
        leaders = [child for child in worker.process.children() if os.getpgid(child.pid) == child.pid]
        return [process for leader in leaders for process in leader.children()]
    return []


def payoffs(scale: int) -> list[list[int]]:
    return [[scale, 2 * scale], [3 * scale, scale]]


def send_job(service: Deployment, number: int) -> dict[str, float | None]:
    """The value that the job must have, by its id. None stands for the time limit."""
    request, value = (SLOW, None) if number % 5 == 0 else (game(payoffs(number)), number * GAME_VALUE)
    reply = service.ask("POST", "/v1/jobs?wait=0.05", json=request, headers={"Idempotency-Key": str(number)})
    return {reply.raise_for_status().json()["id"]: value}


def send_sweep(service: Deployment, number: int) -> dict[str, float | None]:
    body = {"request": GAME, "vary": {MATRIX: [payoffs(number + step) for step in range(SWEPT_PER_FAULT)]}}
    reply = service.ask("POST", "/v1/sweeps", json=body, headers={"Idempotency-Key": str(number)})
    rows = service.ask("GET", reply.raise_for_status().headers["location"]).json()["rows"]
    assert len(rows) == SWEPT_PER_FAULT
    return {row["job"]["id"]: row["values"][MATRIX][0][0] * GAME_VALUE for row in rows}


def is_right(job: Job, value: float | None) -> bool:
    if job["state"] == "failed":  # three kills met this one job
        return bool(job["error"]["code"] == "process_died" and job["attempts"] == 3)
    if value is None:
        return bool(job["result"]["status"] == "time_limit")
    return math.isclose(job["result"]["value"], value, rel_tol=2e-6)


def follow(service: Deployment, first_ends: dict[str, Job], done: threading.Event) -> None:
    """Note each job's end as soon as it shows, so that a second end would be seen to differ."""
    while not done.wait(0.3):
        for job in service.ask("GET", "/v1/jobs?state=finished&limit=40").json()["jobs"]:
            first_ends.setdefault(job["id"], job)


def fault_run(service: Deployment, times: int, rng: random.Random) -> bool:
    schedule = rng.sample(service.kinds * times, len(service.kinds) * times)
    numbers, first_ends, done = itertools.count(1), dict[str, Job](), threading.Event()
    with ThreadPoolExecutor(6) as pool:
        follower, accepted = pool.submit(follow, service, first_ends, done), dict[str, float | None]()
        try:
            for kind in schedule:
                senders = rng.sample([send_sweep, *[send_job] * JOBS_PER_FAULT], JOBS_PER_FAULT + 1)
                sending = [pool.submit(send, service, next(numbers)) for send in senders]
                time.sleep(rng.uniform(0.05, 0.4))
                service.befall(kind, rng)
                for each in sending:
                    accepted |= each.result()
                service.wait_until_whole()
            deadline = time.monotonic() + PATIENCE
            while service.count("saddled_(?:queue_depth|jobs_running)") and time.monotonic() < deadline:
                time.sleep(0.2)
        finally:
            done.set()
        follower.result()

    finals = {job_id: service.ask("GET", f"/v1/jobs/{job_id}").json() for job_id in accepted}
    finals = {job_id: job for job_id, job in finals.items() if job.get("finished_at")}
    sweeps = [
        service.ask("GET", f"/v1/sweeps/{each}").json() for each in {job["sweep"] for job in finals.values()} - {None}
    ]
    logged = Counter(record["job"] for worker in service.workers for record in worker.events("job ended"))
    twice = {job_id for job_id, count in logged.items() if count > 1}
    twice |= {key for key, job in first_ends.items() if job["finished_at"] != finals.get(key, job)["finished_at"]}
    faults = {
        "lost": len(accepted) - len(finals),
        "ended twice": max(len(twice), service.count("saddled_jobs_ended_total") - len(finals)),
        "accepted twice": service.count("saddled_jobs_submitted_total") - len(accepted),
        "wrong": sum(not is_right(job, accepted[job_id]) for job_id, job in finals.items()),
        "sweeps left open": sum((sweep["state"], sweep["ended"]) != ("finished", sweep["total"]) for sweep in sweeps),
        "bytes left reserved": service.count("saddled_store_reserved_bytes"),
        "deaths of the embedded store": sum(len(worker.events("child died")) for worker in service.workers),
    }
    print(f"{len(accepted):,} jobs, with {len(sweeps)} sweeps; {times} times each: {', '.join(service.kinds)}")
    print(f"attempts cut short: {service.count('saddled_jobs_interrupted_total')}")
    print(f"states: {dict(Counter(job['state'] for job in finals.values()))}")
    print(", ".join(f"{name}: {count}" for name, count in faults.items()), flush=True)
    return not any(faults.values())


def seconds(action: Callable[[], object]) -> float:
    began = time.monotonic()
    action()
    return time.monotonic() - began


def promises(cluster: Cluster) -> Iterator[tuple[str, float, float]]:
    """Each promise, the seconds that it took, and the seconds that it may take."""
    client = cluster.clients[0]

    def start(request: Job) -> tuple[str, Any]:
        job_id = running(client, submit(client, request), seconds=0.5)["id"]
        return job_id, next(worker for worker in cluster.workers if job_id in worker.log)

    def refuse() -> None:
        assert client.post("/v1/jobs", json=GAME).status_code == 503

    def cancel() -> None:
        client.post(f"/v1/jobs/{job_id}/cancel")
        assert ended(client, job_id)["result"]["status"] == "cancelled"

    job_id, worker = start(ENDLESS)
    worker.kill()
    yield "a killed worker's job runs again", seconds(lambda: running(client, job_id, attempt=2)), 30
    worker.start()
    yield "cancel", seconds(cancel), 1
    job_id, worker = start(ENDLESS)
    pool_of(worker)[0].suspend()
    yield "cancel, with the solver frozen", seconds(cancel), 1
    cluster.wait_until_whole()
    job_id, worker = start(endless(time_limit=2))
    pool_of(worker)[0].suspend()
    yield "time limit overrun, with the solver frozen", ended(client, job_id)["result"]["solve_seconds"] - 2, 1.5
    cluster.stores.fail_over()
    yield "a new job ends after a fail-over", seconds(lambda: ended(client, submit(client, GAME))), 5
    store = cluster.stores.primary
    store.redis.config_set("maxmemory", 1)
    yield "503 while the store is full", seconds(refuse), 3
    store.process.suspend()
    yield "503 while the store is frozen", seconds(refuse), 3
    store.kill()
    yield "503 while the store is down", seconds(refuse), 3
    store.start()
    yield "a new job ends once the store is back", seconds(lambda: ended(client, submit(client, GAME))), 5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--short", action="store_true", help="each fault twice, not ten times, and 4 s leases")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    times, rng = 2 if args.short else 10, random.Random(args.seed)
    with Lab() as lab:
        cluster = Cluster(lab, SADDLED_LEASE_SECONDS="4" if args.short else "")
        passed = fault_run(cluster, times, rng)
        for name, took, allowed in () if args.short else promises(cluster):
            print(f"{'ok  ' if took <= allowed else 'MISS'} {name}: {took:.2f} s (at most {allowed} s)", flush=True)
            passed &= took <= allowed
    if has_small_disks():
        with Lab() as lab:
            passed &= fault_run(SmallDisk(lab), times, rng)
    else:
        print("SKIPPED the full disk: mounting a small one needs Linux's user namespaces")
    with Lab() as lab:
        passed &= neighbours.run(lab, short=args.short)
    return not passed


if __name__ == "__main__":
    sys.exit(main())
