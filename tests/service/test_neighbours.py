"""All that a request costs is charged to its key: the time to check it, its bytes, and every second of a worker."""

import contextlib
import json
import resource
import select
import signal
import sys
import time

import psutil
import pytest

from tests.service.live import answers, client_for, is_gone, kill_all, metric, until
from tests.service.nuisances import LONG_POINTER, gzipped, packed_ones, slow_to_check, slow_to_set_up, unanswered_post
from tests.service.problems import (
    GAME,
    ended,
    finished_sweep,
    game,
    long_answer,
    refusal,
    start_sweep,
    submit,
    upload,
)

KEYS = ("first", "second")
SETTINGS = {
    "SADDLED_API_KEYS": ",".join(KEYS),
    "SADDLED_STORE_MEMORY_BYTES": "256MiB",
    "SADDLED_MAX_BODY_BYTES": "250MB",
    "SADDLED_MAX_QUEUED_JOBS": "4000",
}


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


def checkers(api):
    return [each for child in api.process.children() for each in child.children() if not is_gone(each)]


def freeze_checkers(api, count):
    """Those that are at work, once there are so many."""
    frozen = set()

    def freeze():
        for each in checkers(api):
            with contextlib.suppress(psutil.NoSuchProcess):
                if each.status() == psutil.STATUS_RUNNING and sum(each.cpu_times()[:2]) > 0.05:
                    each.suspend()
                    frozen.add(each)
        return len(frozen) >= count

    until(freeze)
    return frozen


class TestWithoutAWorker:
    def test_one_keys_slow_checks_delay_no_other_key_and_end_with_their_clients(self, api, owners):
        body = json.dumps(slow_to_check(2500)).encode()
        with contextlib.ExitStack() as clients:
            for path in ("/v1/jobs", "/v1/plans") * 4:
                clients.enter_context(unanswered_post(api.url, "first", path, body))
            frozen = freeze_checkers(api, 3)
            submit(owners[1], GAME)
            start_sweep(owners[1], GAME, {"/options/seed": [1, 2]})
            upload(owners[1], b"1 2\n")
            assert owners[1].post("/v1/plans", json=GAME).status_code == 200
        until(lambda: all(map(is_gone, frozen)), 10)

    def test_an_interrupted_upload_is_its_keys_charge_and_frees_its_room_at_once(self, api, owners, store):
        with unanswered_post(api.url, "first", "/v1/matrices", packed_ones(14_000)):
            until(lambda: store.redis.keys("saddled:staging:*"))
            for each in checkers(api):
                if each.memory_info().rss > 8 * 14_000 * 1000 and each.open_files():
                    each.suspend()
            assert max(map(int, store.redis.hvals("saddled:usage"))) >= 8 * 14_000 * 1000
        until(lambda: not store.redis.keys("saddled:staging:*"), 5)
        assert not store.redis.exists("saddled:usage", "saddled:charges")

    @pytest.mark.parametrize(
        ("path", "body"),
        [
            ("/v1/matrices", packed_ones(20_000)),
            ("/v1/jobs", json.dumps(long_answer(10**7))),
            ("/v1/sweeps", json.dumps({"request": long_answer(10**6), "vary": {"/options/seed": [0] * 10}})),
            ("/v1/sweeps", json.dumps({"request": GAME, "vary": {"/options/seed": [0] * 2001}})),
        ],
        ids=["a matrix", "a result", "the results of a sweep", "the jobs of a sweep"],
    )
    def test_what_can_never_fit_is_not_told_to_try_again(self, owners, store, path, body):
        reply = owners[0].post(path, content=body)
        assert "can never fit" in refusal(reply, 413, "too_large")["detail"]
        assert "retry-after" not in reply.headers
        assert not store.redis.keys()

    @pytest.mark.parametrize("item", [b"[]", b"{}", b'""', b"0"], ids=["lists", "objects", "texts", "numbers"])
    def test_gzip_cannot_multiply_the_work_without_limit(self, owners, item):
        reply = owners[0].post("/v1/jobs", content=gzipped(item, 80_000_000))
        assert "bytes of gzip" in refusal(reply, 413, "too_large")["detail"]

    @pytest.mark.parametrize("pointer", [LONG_POINTER, "/a" * 65, "/" + "a" * 1000], ids=["both", "steps", "letters"])
    def test_a_pointer_has_a_limit(self, owners, pointer):
        for path, body, place in (
            (f"/v1/jobs/{submit(owners[0], GAME)}/rerun", {"set": {pointer: 1}}, "/set"),
            ("/v1/sweeps", {"request": GAME, "vary": {pointer: [1]}}, "/vary"),
        ):
            reply = owners[0].post(path, json=body)
            assert refusal(reply, 422, "invalid_request")["errors"][0]["pointer"] == place
            assert len(reply.content) < 1000

    @pytest.mark.skipif(sys.platform != "linux", reason="memory is capped on Linux only")
    def test_a_plan_that_runs_out_of_memory_does_not_blame_its_body(self, api, owners, store):
        kill_all(checkers(api))
        until(lambda: not checkers(api))
        store.redis.zadd("saddled:workers", {"one that is said to live": 2**53})
        until(lambda: answers(api.client) and checkers(api))  # the API learns of a death a moment late
        (spare,) = checkers(api)
        spare.rlimit(resource.RLIMIT_DATA, (spare.memory_info().data + 30 * 2**20,) * 2)
        reply = owners[0].post("/v1/plans", json=long_answer(10**7))
        assert refusal(reply, 422, "over_limit")["detail"].startswith("making the plan needs more memory")
        submit(owners[0], GAME)

    def test_a_name_has_a_limit(self, owners):
        source = {"type": "program", "sense": "minimize", "columns": ["a", "b" * 70_000], "rows": ["c", "d"]}
        (error,) = refusal(owners[0].post("/v1/jobs", json=GAME | {"source": source}), 422, "over_limit")["errors"]
        assert error["pointer"] == "/source/columns/1"

    def test_a_long_sweep_takes_no_more_checks_than_fit_in_a_moment(self, owners, store):
        sweep_id = start_sweep(owners[0], slow_to_check(1000), {"/model/data/c": list(range(1, 1001))})
        unchecked = [store.redis.hget(f"saddled:job:{sweep_id}{index:04x}", "unchecked") for index in range(1000)]
        assert 1 <= unchecked.count(None) < 50

    @pytest.mark.parametrize(
        ("pointer", "usual", "wrong"),
        [
            ("/options/tolerance", [1e-3 + k * 1e-6 for k in range(1500)], -1.5),
            ("/options/seed", list(range(1500)), 0.5),
            ("/name", [str(k) for k in range(1500)], "n" * 201),
            ("/problem/coupling/0/matrix", [[[k, 2], [3, 1]] for k in range(1500)], [[1, 2]]),
        ],
        ids=["tolerance", "seed", "name", "shape"],
    )
    def test_an_odd_value_deep_in_a_long_sweep_still_refuses_it(self, owners, pointer, usual, wrong):
        reply = owners[0].post("/v1/sweeps", json={"request": GAME, "vary": {pointer: [*usual, wrong, *usual[:9]]}})
        (error,) = refusal(reply, 422, "invalid_request")["errors"]
        assert error["pointer"] == f"/vary/{pointer.replace('/', '~1')}/1500"


class TestWithAWorker:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def worker(module_lab, store):
        return module_lab.worker(store, SADDLED_MAX_DIMENSION="5000000")

    def test_a_job_that_its_sweep_did_not_check_is_held_to_the_limits_by_its_worker(self, owners, store):
        client, request = owners[0], slow_to_check(4000)
        request["model"]["data"]["A"] = (first := upload(client, b"1 2\n"))
        later = upload(client, b"3 4\n")
        vary = {"/model/minimize/w/shape": [[2], [6_000_000]], "/model/data/A": [first, later]}
        request["options"] = {"time_limit": 30}
        sweep_id = start_sweep(client, request, vary)
        client.delete(f"/v1/matrices/{later['id']}")
        for index in range(3):
            client.delete(f"/v1/jobs/{sweep_id}{index:04x}")
        error = finished_sweep(client, sweep_id)["rows"][3]["job"]["error"]
        assert (error["code"], error["errors"][0]["pointer"]) == ("over_limit", "/model/minimize")

    def test_salvage_takes_a_slot_and_ends_with_its_limit(self, api, owners, worker):
        sweep_id = start_sweep(owners[0], slow_to_set_up(500_000), {"/options/seed": [1, 2]})
        running = []
        while not owners[0].get(f"/v1/sweeps/{sweep_id}?wait=0.1&rows=false").json()["finished_at"]:
            running.append(metric(api.client, "saddled_jobs_running"))
        assert running.count(2) < len(running) / 8  # but for the moment in which the keeper ends a job
        for row in finished_sweep(owners[0], sweep_id)["rows"]:
            assert (row["job"]["attempts"], row["job"]["result"]["status"]) == (1, "time_limit")
        assert ended(owners[1], submit(owners[1], game([[1, 2], [3, 1]])))["result"]["status"] == "solved"
        assert "Traceback" not in worker.log


def test_checks_and_bodies_have_limits_and_a_stop_in_their_midst_is_quiet(lab, store):
    limits = {"SADDLED_MAX_CHECK_SECONDS": "0.5", "SADDLED_MAX_BODY_BYTES": "1MB", "SADDLED_MAX_UPLOAD_BYTES": "1MB"}
    api = lab.api(store, **limits)
    store.redis.zadd("saddled:workers", {"one that is said to live": 2**53})
    until(lambda: answers(api.client))
    assert checkers(api), "the service was ready before it could read a body"
    store.redis.delete("saddled:workers")

    reply = api.client.post("/v1/jobs", json=slow_to_check(35_000))
    assert "max_check_seconds" in refusal(reply, 422, "over_limit")["detail"]

    with contextlib.ExitStack() as stack:
        begun = [unanswered_post(api.url, "", "/v1/jobs", b" " * 999_999, 10**6) for _ in range(4)]
        for connection in begun:
            stack.enter_context(connection)
        refused = select.select(begun, [], [], 30)[0][0]
        assert refused.recv(99).startswith(b"HTTP/1.1 429")
        begun.remove(refused)
        api.popen.send_signal(signal.SIGINT)
        time.sleep(0.3)
        api.popen.send_signal(signal.SIGINT)  # a second Ctrl-C does not wait for open requests
        assert b"HTTP/1.1 503" in {connection.recv(12) for connection in begun}
        api.popen.wait(30)
    assert "Traceback" not in api.log
