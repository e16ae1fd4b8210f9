"""While the store is down, frozen, full or failing over, callers are told to come back; then all resumes by itself."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.service.live import answers, free_port, until
from tests.service.problems import ENDLESS, GAME, ended, endless, file_of, refusal, running, solved, submit, upload


@pytest.fixture(scope="module")
def stores(module_lab):
    return module_lab.replicated()


@pytest.fixture
def store(stores):
    return stores.primary


@pytest.fixture(scope="module")
def service(module_lab, stores):
    module_lab.worker(stores)
    return module_lab.api(stores)


def assert_all_are_told_to_come_back(client, job_id):
    """More callers than the API has threads: one at a time, a frozen store would keep the last for half a minute."""
    requests = [("POST", "/v1/jobs"), ("GET", f"/v1/jobs/{job_id}?wait=60"), ("GET", "/v1/jobs"), ("GET", "/readyz")]
    requests = [*requests * 20, ("POST", "/v1/matrices")]
    with ThreadPoolExecutor(len(requests)) as pool:
        for reply in pool.map(lambda request: client.request(*request, json=GAME, timeout=12), requests):
            refusal(reply, 503, "store_unavailable")
            assert int(reply.headers["retry-after"]) > 0
    assert answers(client, "/healthz")


def test_a_killed_store_loses_nothing(client, store):
    done, matrix = solved(client, GAME), upload(client, b"1 2\n3 1\n")
    active, waiting = running(client, submit(client, ENDLESS))["id"], submit(client, GAME)
    store.kill()
    assert_all_are_told_to_come_back(client, active)
    store.start()
    until(lambda: answers(client))
    assert client.get(f"/v1/jobs/{done['id']}").json() == done
    assert client.get(f"/v1/matrices/{matrix['id']}").status_code == 200
    client.post(f"/v1/jobs/{active}/cancel")
    assert (ended(client, active)["attempts"], ended(client, waiting)["state"]) == (1, "finished")
    assert client.post("/v1/jobs?wait=60", json=GAME).status_code == 200


def test_a_job_that_ends_while_the_store_is_frozen_keeps_its_result(client, store):
    job_id = running(client, submit(client, endless(time_limit=2)))["id"]
    store.process.suspend()
    try:
        assert_all_are_told_to_come_back(client, job_id)
    finally:
        store.process.resume()
    job = ended(client, job_id)
    assert (job["attempts"], job["result"]["status"]) == (1, "time_limit")
    solved(client, GAME)


def test_an_outage_during_the_wait_does_not_hide_that_the_job_was_accepted(client, store):
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(client.post, "/v1/jobs?wait=60", json=ENDLESS)
        (job,) = until(lambda: client.get("/v1/jobs?state=running").json()["jobs"])
        store.kill()
        reply = answer.result()
    store.start()
    assert (reply.status_code, reply.json()["id"]) == (202, job["id"])
    running(client, job["id"])


def test_a_full_store_refuses_new_work_and_finishes_the_old(client, store):
    active, waiting = running(client, submit(client, ENDLESS))["id"], submit(client, GAME)
    store.redis.config_set("maxmemory", 1)
    try:
        for path, options in [
            ("/v1/jobs", {"json": GAME}),
            ("/v1/matrices", {"content": b"1 2\n"}),
            ("/v1/matrices", {"content": file_of(np.ones((600, 600)))}),
        ]:
            reply = client.post(path, **options)
            refusal(reply, 503, "store_full")
            assert "retry-after" in reply.headers
        assert client.delete(f"/v1/jobs/{active}").status_code == 204
        assert ended(client, waiting)["result"]["status"] == "solved"
    finally:
        store.redis.config_set("maxmemory", 0)
    solved(client, GAME)


def test_an_upload_that_fills_the_store_leaves_nothing_behind(client, store):
    upload(client, file_of(np.ones((1000, 1000))))
    store.redis.config_set("maxmemory", store.redis.info("memory")["used_memory"] + 12 * 2**20)
    try:
        refusal(client.post("/v1/matrices", content=file_of(np.ones((1400, 1400)))), 503, "store_full")
        assert not store.redis.keys("saddled:staging:*")
    finally:
        store.redis.config_set("maxmemory", 0)


def test_a_fail_over_is_followed_without_losing_or_restarting_a_job(client, stores):
    done, active = solved(client, GAME), running(client, submit(client, ENDLESS))["id"]
    former = stores.fail_over()
    former.redis.replicaof("127.0.0.1", free_port())  # cut off, so that nothing reaches the service through it
    assert client.get(f"/v1/jobs/{done['id']}").json() == done
    client.post(f"/v1/jobs/{active}/cancel")
    assert (ended(client, active)["attempts"], ended(client, active)["result"]["status"]) == (1, "cancelled")
    for _ in range(3):  # each sooner than a deaf Celery is started anew, or a deaf long poll runs out
        assert client.post("/v1/jobs?wait=60", json=GAME, timeout=8).status_code == 200
