"""Jobs whose terms are the caller's own functions: the service asks, and the client answers."""

import contextlib
import json
import time

import numpy as np
import psutil
import pytest

import saddled
from saddled.solvers import Query
from saddled.worker.store.queries import digest_of
from tests.service.caller import ORACLE, Caller, next_query
from tests.service.live import client_for, is_gone, kill_all, metric, until
from tests.service.problems import ENDLESS, GAME, ended, job_when, refusal, running, solved, submit

KEYS = ("first", "second")
SETTINGS = {
    "SADDLED_API_KEYS": ",".join(KEYS),
    "SADDLED_MAX_OPEN_JOBS_PER_KEY": "3",
    "SADDLED_MAX_ANSWER_BYTES_PER_KEY": "4MB",
    "SADDLED_MAX_IDLE_SECONDS": "1000",
}


@pytest.fixture(scope="module")
def store(module_lab):
    return module_lab.store()


@pytest.fixture(scope="module")
def worker(module_lab, store):
    return module_lab.worker(store, SADDLED_LEASE_SECONDS="3", SADDLED_PARK_SECONDS="3")


@pytest.fixture(scope="module")
def api(module_lab, store, worker):
    return module_lab.api(store, **SETTINGS)


@pytest.fixture
def owners(api, store):
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(client_for(api.url, headers={"Authorization": f"Bearer {k}"})) for k in KEYS]
        yield clients
        for client in clients:
            for job in client.get("/v1/jobs").json()["jobs"]:
                client.delete(f"/v1/jobs/{job['id']}")
    assert not store.redis.exists("saddled:open", "saddled:usage")


@pytest.fixture
def client(owners):
    return owners[0]


def process_of(worker, job_id):
    return psutil.Process([each for each in worker.events("job started") if each["job"] == job_id][-1]["solver_pid"])


@pytest.mark.parametrize("dim", [3, 5000], ids=["small", "answers that a checker reads"])
def test_a_url_changes_neither_the_answer_nor_the_calls(api, client, dim):
    here, there, options = Caller(dim), Caller(dim), {"tolerance": 1e-6 if dim == 3 else 0.1}
    expected = saddled.solve(here.request(**options), oracles=here.oracles)
    result = saddled.solve(there.request(**options), api.url, key=KEYS[0], oracles=there.oracles)
    assert (result.status, result.x.tolist(), there.points) == ("solved", expected.x.tolist(), here.points)
    assert result.oracle_calls == expected.oracle_calls
    assert saddled.verify(there.request(**options), result).holds


@pytest.mark.parametrize("term", [{"prox": True}, {"components": 4}], ids=["prox", "components"])
def test_steps_and_indices_reach_the_functions(api, client, term):
    centres, side = np.arange(8.0).reshape(4, 2), {"dim": 2}
    mean = centres.mean(axis=0)
    functions = {
        "value_f": lambda x: ((x - centres) ** 2).sum() / 8,
        "grad_f": lambda x: x - mean,
        "prox_f": lambda x, step: (x + step * mean) / (1 + step),
        "grad_f_i": lambda x, indices: x - centres[indices],
    }
    problem = {"x": side, "y": side, "f": [ORACLE[0] | term], "h": [{"type": "squared_norm"}], "constants": {"mu_x": 1}}
    problem["coupling"] = [{"type": "bilinear", "matrix": np.eye(2)}]
    method = "three_loop_vr" if "components" in term else "mirror_prox"
    here, there = (
        saddled.solve(problem, url, key=KEYS[0], oracles=functions, method=method, max_oracle_calls=200)
        for url in (None, api.url)
    )
    assert (there.x.tolist(), there.oracle_calls) == (here.x.tolist(), here.oracle_calls)
    assert there.oracle_calls["prox_f" if "prox" in term else "grad_f_i"] > 0


def test_missing_functions_are_named_before_anything_is_sent(api, client):
    for oracles in (None, {"value_f": abs}):
        with pytest.raises(saddled.ProblemError, match="needs a function"):
            saddled.solve(Caller().request(), api.url, key=KEYS[0], oracles=oracles)
    assert client.get("/v1/jobs").json()["jobs"] == []


@pytest.mark.parametrize("spoil", [lambda g: g * np.nan, lambda g: g[:2], lambda g: 1 / 0])
def test_a_function_that_fails_is_named_and_the_best_point_is_kept(api, client, spoil):
    results = []
    for url in (None, api.url):
        caller = Caller()
        sound = caller.oracles["grad_f"]
        caller.oracles["grad_f"] = lambda x, c=caller, f=sound: spoil(f(x)) if c.calls["grad_f"] == 6 else f(x)
        results.append(saddled.solve(caller.request(), url, key=KEYS[0], oracles=caller.oracles))
    here, there = ((each.status, each.message, each.x.tolist(), each.oracle_calls) for each in results)
    assert there == here
    assert there[0] == "stalled" and "grad_f, at call" in there[1]


def test_a_wrong_answer_leaves_the_query_open_and_a_right_one_may_be_repeated(client):
    caller = Caller()
    job_id = submit(client, caller.request())
    path, query = f"/v1/jobs/{job_id}", next_query(client, job_id)
    while query["shape"] != [3]:
        query = caller.answer(client, job_id, 1)
    number = query["number"]
    for value in (
        "[1, 2]",
        "[1, 2, NaN]",
        "[1, 2, 1e999]",
        "[1, null, 2]",
        '"abc"',
        "[[1], [2, 3]]",
        "1",
        "null",
        "{}",
    ):
        reply = client.post(f"{path}/answers", content=f'{{"number": {number}, "value": {value}}}')
        (error,) = refusal(reply, 422, "invalid_request")["errors"]
        assert error["pointer"] == "/value" and f"{query['oracle']}, at call {number}" in error["detail"]
    refusal(client.post(f"{path}/answers", json={"number": number + 1, "value": 0}), 409, "query_not_open")
    assert client.get(f"{path}/query").json() == query
    job = client.get(path).json()
    assert (job["state"], job["answers"], bool(job["asked_at"])) == ("running", number - 1, True)

    answer = caller.reply_to(query)
    first, again = (client.post(f"{path}/answers?wait=30", json=answer).json() for _ in range(2))
    assert first == again and first["number"] == number + 1
    refusal(client.post(f"{path}/answers", json={"number": number, "value": [9, 9, 9]}), 409, "query_not_open")
    caller.answer(client, job_id)
    caller.check(ended(client, job_id)["result"])
    assert client.post(f"{path}/answers?wait=60", json=answer, timeout=9).status_code == 204
    assert client.get(f"{path}/query?wait=60", timeout=9).status_code == 204


def test_waiting_takes_no_slot_and_no_time_and_a_long_job_does_not_stall_it(owners):
    first, second = owners
    callers = [Caller() for _ in range(3)]
    jobs = [submit(first, caller.request(time_limit=0.8)) for caller in callers]
    for caller, job_id in zip(callers, jobs, strict=True):
        caller.answer(first, job_id, 5)
    solved(second, GAME)
    solved(first, GAME)
    running(second, submit(second, ENDLESS))
    time.sleep(2)  # beyond the time limit and the keeper's grace
    callers[2].answer(first, jobs[2])
    callers[2].check(ended(first, jobs[2])["result"])


def test_a_cancel_keeps_the_best_point_and_the_counts(client):
    caller = Caller()
    job_id = submit(client, caller.request())
    caller.answer(client, job_id, 30)
    client.post(f"/v1/jobs/{job_id}/cancel")
    result = ended(client, job_id)["result"]
    assert (result["status"], result["certificate"]["error"] > 0) == ("cancelled", True)
    assert sum(result["oracle_calls"].get(name, 0) for name in caller.calls) == 30


def test_an_idle_job_gives_up_its_process_and_goes_on_or_ends_with_its_best_point(api, client, store, worker):
    callers = [Caller(), Caller()]
    resumed, abandoned = jobs = [submit(client, caller.request()) for caller in callers]
    for caller, job_id in zip(callers, jobs, strict=True):
        caller.answer(client, job_id, 30)
    processes = [process_of(worker, job_id) for job_id in jobs]
    until(lambda: all(map(is_gone, processes)))
    assert (metric(api.client, "saddled_jobs_running"), metric(api.client, "saddled_jobs_open")) == (0, 2)

    with saddled.Client(api.url, KEYS[0]) as returning:
        callers[0].check(returning.result(resumed, oracles=callers[0].oracles).model_dump(mode="json"))
    assert ended(client, resumed)["attempts"] == 1
    assert store.redis.zscore("saddled:open", abandoned) == pytest.approx(1000 * (time.time() + 1000), abs=1e5)
    store.redis.zadd("saddled:open", {abandoned: 1})
    job = ended(client, abandoned)
    assert (job["state"], job["result"]["certificate"]["error"] > 0) == ("cancelled", True)
    assert job["result"]["message"].startswith("No answer came for 1000 s (max_idle_seconds).")


def test_open_jobs_and_stored_answers_have_limits_for_each_key(api, owners):
    first, second = owners
    caller = Caller(100_000)
    jobs = [submit(first, caller.request()) for _ in range(3)]
    assert (
        "max_open_jobs_per_key" in refusal(first.post("/v1/jobs", json=caller.request()), 429, "queue_full")["detail"]
    )
    sweep = {"request": caller.request(), "vary": {"/options/seed": [0] * 4}}
    refusal(second.post("/v1/sweeps", json=sweep), 413, "too_large")
    submit(first, GAME)
    other = submit(second, Caller().request())

    def first_refusal(job_id):
        query = next_query(first, job_id)
        while (reply := first.post(f"/v1/jobs/{job_id}/answers?wait=60", json=caller.reply_to(query))).is_success:
            query = reply.json()
        return reply

    while caller.calls["grad_f"] < 1:
        caller.answer(first, jobs[0], 1)
    assert "max_answer_bytes_per_key" in refusal(first_refusal(jobs[1]), 429, "over_quota")["detail"]
    assert Caller().answer(second, other, 9)
    first.delete(f"/v1/jobs/{jobs[0]}")
    refusal(first_refusal(jobs[1]), 413, "too_large")
    result = ended(first, jobs[1])["result"]
    assert (result["status"], "no room to store" in result["message"]) == ("stalled", True)


def test_a_replay_that_takes_another_way_still_counts_every_call(client, store, worker):
    caller = Caller()
    job_id = submit(client, caller.request())
    query = next_query(client, job_id)
    asked = json.loads(store.redis.hget(f"saddled:job:{job_id}", "asked"))
    point = {name: np.array(query[name]) for name in "xy" if name in query}
    assert asked["digest"] == digest_of(Query(9, query["oracle"], tuple(query["shape"]), **point))
    store.redis.hset(f"saddled:job:{job_id}", "asked", json.dumps(asked | {"digest": "as on another processor"}))
    caller.answer(client, job_id)
    del caller.points[0]
    caller.check(ended(client, job_id)["result"])


def test_no_acknowledged_answer_is_asked_for_again_through_any_kills(api, client, store, worker):
    caller = Caller()
    job_id = submit(client, caller.request())
    for attempt in range(2, 6):  # more than max_attempts, since none is the job's own doing
        caller.answer(client, job_id, 4)
        process_of(worker, job_id).kill()
        job_when(client, job_id, lambda job, attempt=attempt: job["attempts"] == attempt)
        until(lambda attempt=attempt: [e["job"] for e in worker.events("job started")].count(job_id) == attempt)

    def killing_everything(x):
        if caller.calls["grad_f"] == 8:
            kill_all([process for program in (store, api, worker) for process in program.family()])
            for program in (store, api, worker):
                program.popen.wait()
                program.start()
        return caller.oracles["grad_f"](x)

    with saddled.Client(api.url, KEYS[0]) as patient:
        result = patient.result(job_id, oracles=caller.oracles | {"grad_f": killing_everything})
    caller.check(result.model_dump(mode="json"))
    assert caller.calls["grad_f"] > 8
    undisturbed = Caller()
    saddled.solve(undisturbed.request(), oracles=undisturbed.oracles)
    assert caller.points == undisturbed.points
