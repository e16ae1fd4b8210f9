"""Every release opens what the releases before it stored."""

import json

import pytest

from saddled.worker.store.connection import FORMAT
from tests.service.caller import Caller
from tests.service.live import metric
from tests.service.problems import ENDLESS, GAME, ended, refusal, running, solved, submit
from tests.service.stored_format import FOLDER, KEY, restore


def holds(answer, earlier):
    """Whether an answer has all that it once had. It may have gained fields."""
    if isinstance(earlier, dict):
        return all(holds(answer[name], value) for name, value in earlier.items())
    if isinstance(earlier, list):
        return len(answer) == len(earlier) and all(map(holds, answer, earlier))
    return answer == earlier


@pytest.fixture(scope="module")
def store(module_lab):
    return module_lab.store()


@pytest.fixture(scope="module")
def worker(module_lab, store):
    return module_lab.worker(store, SADDLED_LEASE_SECONDS="6")


@pytest.fixture(scope="module")
def client(module_lab, store, worker):
    client = module_lab.api(store, SADDLED_API_KEYS=KEY).client
    client.headers["Authorization"] = f"Bearer {KEY}"
    return client


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_store_of_each_format_is_read_and_its_jobs_are_finished(client, store, version):
    fixture = json.loads((FOLDER / f"format_{version}.json").read_text("utf-8"))
    answers = fixture["answers"]
    restore(store.redis, fixture["store"])

    for job in answers["ended"]:
        assert holds(client.get(f"/v1/jobs/{job['id']}").json(), job)
    finished = answers["ended"][1]["id"]
    assert holds(client.get(f"/v1/jobs/{finished}/trace").json(), answers["trace"])
    assert holds(client.get(f"/v1/matrices/{answers['matrix']['id']}").json(), answers["matrix"])
    repeat = client.post("/v1/jobs", json={**GAME, "name": "finished"}, headers={"Idempotency-Key": "once"})
    assert repeat.json()["id"] == finished
    assert len(client.get("/v1/jobs").json()["jobs"]) == {1: 6, 2: 11, 3: 13}[version]
    for job_id, value in answers["unfinished"].items():
        assert ended(client, job_id)["result"]["value"] == pytest.approx(value, abs=1e-5)
        assert client.get(f"/v1/jobs/{job_id}/request").json()["problem"]["y"] == GAME["problem"]["y"]
    assert client.get(f"/v1/jobs/{finished}/result.npz").status_code == 200
    if version == 1:
        refusal(client.get(f"/v1/jobs/{finished}/request"), 404, "request_not_kept")
    else:
        assert holds(client.get(f"/v1/sweeps/{answers['sweep']['id']}").json(), answers["sweep"])
        assert "Resumed" in ended(client, answers["interrupted"])["result"]["plan"]["notes"][-1]
    if version >= 3:
        assert holds(client.get(f"/v1/matrices/{answers['labelled']['id']}").json(), answers["labelled"])
        caller, asking = Caller(), answers["asking"]
        caller.calls.update(asking["calls"])
        assert client.get(f"/v1/jobs/{asking['id']}/query").json() == asking["query"]
        caller.answer(client, asking["id"])
        caller.check(ended(client, asking["id"])["result"])
    assert metric(client, "saddled_store_reserved_bytes") == metric(client, "saddled_queue_depth") == 0


def test_a_job_of_a_newer_format_is_left_for_a_newer_release(client, store):
    blocker, job_id = running(client, submit(client, ENDLESS))["id"], submit(client, GAME)
    store.redis.hset(f"saddled:job:{job_id}", "format", FORMAT + 1)
    client.delete(f"/v1/jobs/{blocker}")
    solved(client, GAME)
    refusal(client.get(f"/v1/jobs/{job_id}"), 503, "newer_format")
    assert store.redis.hget(f"saddled:job:{job_id}", "state") == b"queued"
