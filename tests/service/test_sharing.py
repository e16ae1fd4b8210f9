"""One key, one job or one client cannot spoil the service for the others."""

import contextlib
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from saddled.worker.settings import MIB, Settings
from saddled.worker.store.connection import Connection
from saddled.worker.store.leases import History, Leases
from tests.service.live import client_for, metric, until
from tests.service.problems import (
    ENDLESS,
    GAME,
    ended,
    file_of,
    finished_sweep,
    game,
    long_answer,
    refusal,
    running,
    solved,
    start_sweep,
    submit,
    upload,
)

KEYS = ("first", "second", "third")
SETTINGS = {"SADDLED_API_KEYS": ",".join(KEYS), "SADDLED_MAX_QUEUED_JOBS": "60", "SADDLED_STORE_MEMORY_BYTES": "96MiB"}


@pytest.fixture(scope="module")
def store(module_lab):
    return module_lab.store()


@pytest.fixture(scope="module")
def api(module_lab, store):
    return module_lab.api(store, **SETTINGS)


@pytest.fixture
def owners(api, store):
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(client_for(api.url, headers={"Authorization": f"Bearer {key}"})) for key in KEYS]
    store.redis.flushall()


def seeds(count):
    return {"/options/seed": list(range(count))}


class TestWithoutAWorker:
    def test_keys_take_turns_and_a_priority_counts_only_within_its_key(self, owners, store):
        for client, key, priorities in zip(owners, "abc", ([0, 9, 0, 9, -1], [0, 0], [-5]), strict=True):
            for index, priority in enumerate(priorities):
                submit(client, {**GAME, "name": f"{key}{index}", "priority": priority})
        leases, names = Leases(Connection(store.url), Settings()), []
        while claimed := leases.claim(f"holder {len(names)}"):
            names.append(leases.request(claimed[0]).name)
            leases.finish(claimed[0], None, History())
        assert (set(names[:3]), set(names[3:5]), names[5:]) == ({"a1", "b0", "c0"}, {"a3", "b1"}, ["a0", "a2", "a4"])

    def test_a_key_with_long_jobs_does_not_come_to_hold_every_worker(self, owners, store):
        slow, quick = (start_sweep(client, GAME, seeds(6)) for client in owners[:2])
        leases, taken = Leases(Connection(store.url), Settings()), []
        for serial in range(6):
            claim, _ = leases.claim(f"holder {serial}")
            taken.append(claim.sweep_id)
            if claim.sweep_id == quick:
                leases.finish(claim, None, History())
        assert taken.count(slow) == 1

    def test_a_backlog_leaves_places_for_the_other_keys(self, owners):
        first, second, third = owners
        refusal(first.post("/v1/sweeps", json={"request": GAME, "vary": seeds(31)}), 413, "too_large")
        assert first.get("/v1/jobs").json()["jobs"] == []
        start_sweep(first, GAME, seeds(30))
        assert "max_queued_jobs_per_key" in refusal(first.post("/v1/jobs", json=GAME), 429, "queue_full")["detail"]
        start_sweep(second, GAME, seeds(15))
        submit(third, GAME)

    def test_a_key_that_stores_too_much_leaves_room_and_gets_it_back_by_deleting(self, owners):
        first, second, _ = owners
        job_id = submit(first, long_answer(2_500_000))
        for path, body in (
            ("/v1/jobs", json.dumps(long_answer(10**6))),
            ("/v1/matrices", file_of(np.ones((1500, 1000)))),
        ):
            assert "max_stored_bytes_per_key" in refusal(first.post(path, content=body), 429, "over_quota")["detail"]
        submit(second, long_answer(10**6))
        first.delete(f"/v1/jobs/{job_id}")
        submit(first, long_answer(10**6))

    def test_a_sweeps_arrays_are_stored_once_and_everything_goes_with_it(self, owners, store):
        client, request = owners[0], game(np.ones((300, 300)).tolist(), (300, 300))
        request["problem"]["h"] = [{"type": "max_affine", "matrix": (matrix := upload(client, b"1 " * 300))}]
        sweep_id = start_sweep(client, request, seeds(30))
        assert sum(store.redis.memory_usage(key, samples=0) for key in store.redis.scan_iter()) < 2 * 8 * 300**2
        client.delete(f"/v1/matrices/{matrix['id']}")
        assert store.redis.keys("saddled:matrix:*:data")
        client.delete(f"/v1/sweeps/{sweep_id}")
        assert set(store.redis.keys()) == {b"saddled:counts", b"saddled:order", b"saddled:wakeups"}

    def test_a_long_poll_ends_when_its_client_has_gone(self, api, owners):
        head = f"GET /v1/jobs/{submit(owners[0], GAME)}?wait=60 HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer first"
        with socket.create_connection(api.listener.getsockname()) as connection:
            connection.sendall(f"{head}\r\n\r\n".encode())
            until(lambda: metric(api.client, "saddled_waiting_requests") == 1)
        until(lambda: metric(api.client, "saddled_waiting_requests") == 0, 10)

    def test_a_failure_of_the_service_is_counted(self, api, owners, store):
        job_id = submit(owners[0], GAME)
        store.redis.hset(f"saddled:job:{job_id}", "progress", "not JSON")
        refusal(owners[0].get(f"/v1/jobs/{job_id}"), 500, "internal_error")
        assert metric(api.client, 'saddled_http_responses_total{operation="get_job",status="500"}') == 1


class TestWithAWorker:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def worker(module_lab, store):
        return module_lab.worker(store, SADDLED_LEASE_SECONDS="3")

    def test_small_requests_with_long_answers_cannot_overfill_the_store(self, api, owners, store):
        accepted = []
        store.redis.config_set("maxmemory", 12 * MIB)
        try:
            for _ in range(8):
                for client in owners:
                    blocked = client.post("/v1/sweeps", json={"request": long_answer(50_000), "vary": seeds(2)})
                    if blocked.status_code == 202:
                        accepted += finished_sweep(client, blocked.json()["id"])["rows"]
            assert (
                store.redis.info("memory")["used_memory"]
                < 12 * MIB
                == metric(api.client, "saddled_store_memory_limit_bytes")
            )
            refusal(owners[0].post("/v1/jobs", json=long_answer(10**6)), 413, "too_large")
        finally:
            store.redis.config_set("maxmemory", 0)
        assert 6 < len(accepted) < 48
        assert {row["job"]["result"]["status"] for row in accepted} == {"solved"}
        assert metric(api.client, "saddled_store_reserved_bytes") == 0

    def test_downloads_do_not_grow_the_api_and_one_of_a_deleted_job_breaks_off(self, api, owners):
        client, request = owners[0], long_answer(1_500_000)
        job_id = submit(client, request)
        until(lambda: client.get("/v1/jobs?state=finished").json()["jobs"])
        before, most = api.process.memory_info().rss, 0

        def download(_):
            nonlocal most
            with client.stream("GET", f"/v1/jobs/{job_id}") as reply:
                for _ in reply.iter_raw(MIB):
                    most = max(most, api.process.memory_info().rss)
            return reply.num_bytes_downloaded

        with ThreadPoolExecutor(4) as pool:
            (size,) = set(pool.map(download, range(4)))
        assert size > 25 * MIB
        assert most - before < 2 * size  # four whole answers take more than six times as much
        with client.stream("GET", f"/v1/jobs/{job_id}") as reply, pytest.raises(Exception, match="incomplete"):
            client.delete(f"/v1/jobs/{job_id}")
            reply.read()

    def test_the_keeper_never_reads_a_request_even_to_end_its_job(self, owners, store, worker):
        client = owners[0]
        blocker = running(client, submit(client, ENDLESS))["id"]
        blocks = [{"dim": 2, "domain": {"type": "simplex", "lower": [0, 0]}}] * 15_000
        side = {"dim": 30_000, "domain": {"type": "product", "blocks": blocks}}
        job_id, keeper = submit(client, {"problem": {"x": side, "y": {"dim": 1}}}), worker.process
        spent = sum(keeper.cpu_times()[:2])
        client.delete(f"/v1/jobs/{blocker}")
        (started,) = until(lambda: [each for each in worker.events("job started") if each["job"] == job_id])
        psutil.Process(started["solver_pid"]).suspend()
        client.post(f"/v1/jobs/{job_id}/cancel")
        assert ended(client, job_id)["state"] == "cancelled"
        assert sum(keeper.cpu_times()[:2]) - spent < 0.2  # reading this request takes several times that
        solved(client, GAME)
