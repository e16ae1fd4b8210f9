"""A job's life, through HTTP, a real store and a real worker."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from saddled import solvers
from saddled.worker.records import VECTORS
from tests.service.live import until
from tests.service.problems import (
    ENDLESS,
    GAME,
    GAME_VALUE,
    ended,
    endless,
    file_of,
    game,
    refusal,
    running,
    solved,
    submit,
    upload,
)


def test_a_job_is_accepted_and_then_polled(client):
    reply = client.post("/v1/jobs", json=GAME)
    accepted = reply.json()
    assert (reply.status_code, accepted["state"], accepted["result"]) == (202, "queued", None)
    job = client.get(reply.headers["location"], params={"wait": 60}).json()
    assert (job["id"], job["state"], job["attempts"], job["error"]) == (accepted["id"], "finished", 1, None)
    assert job["result"]["certificate"]["lower"] - 1e-12 <= GAME_VALUE <= job["result"]["certificate"]["upper"] + 1e-12
    times = [datetime.fromisoformat(job[f"{event}_at"]) for event in ("submitted", "started", "finished", "expires")]
    assert times == sorted(times)
    assert times[3] - times[2] == timedelta(days=7)


def test_the_service_gives_the_librarys_own_result(client):
    reply = client.post("/v1/jobs?wait=60", json=GAME)
    assert reply.status_code == 200
    direct = solvers.solve(GAME["problem"]).model_dump(mode="json")
    assert reply.json()["result"] | {"solve_seconds": 0} == direct | {"solve_seconds": 0}


def test_a_result_of_many_chunks_arrives_whole(client):
    center = np.random.default_rng(0).normal(size=300_000)
    f, h = [{"type": "squared_norm", "center": center.tolist()}], [{"type": "squared_norm"}]
    job = solved(client, {"problem": {"x": {"dim": center.size}, "y": {"dim": 1}, "f": f, "h": h}})
    assert job["result"]["x"] == pytest.approx(center.tolist(), abs=1e-2)


def test_a_wait_that_runs_out_answers_with_the_unfinished_job(client):
    job_id = submit(client, ENDLESS, params={"wait": 0.1})
    assert client.get(f"/v1/jobs/{job_id}?wait=0.1").json()["state"] in ("queued", "running")


def test_cancel_keeps_the_best_point_and_wakes_a_long_poll(client):
    job_id = submit(client, ENDLESS)
    seen = running(client, job_id, seconds=0.3)["progress"]["error"]
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(client.get, f"/v1/jobs/{job_id}?wait=60")
        assert client.post(f"/v1/jobs/{job_id}/cancel").status_code == 200
        job = poll.result(30).json()
    assert (job["state"], job["result"]["status"], len(job["result"]["x"])) == ("cancelled", "cancelled", 48)
    assert job["result"]["certificate"]["error"] <= seen
    assert client.post(f"/v1/jobs/{job_id}/cancel").json() == job


def test_jobs_wait_their_turn_and_can_be_cancelled_or_deleted_meanwhile(client):
    first, second = (running(client, submit(client, ENDLESS))["id"] for _ in range(2))
    cancelled, deleted, patient = (submit(client, GAME) for _ in range(3))
    job = client.post(f"/v1/jobs/{cancelled}/cancel").json()
    assert (job["state"], job["attempts"], job["result"]) == ("cancelled", 0, None)
    for job_id in (deleted, first):
        assert client.delete(f"/v1/jobs/{job_id}").status_code == 204
        refusal(client.get(f"/v1/jobs/{job_id}"), 404, "not_found")
    assert ended(client, patient)["state"] == "finished"  # in the place of the deleted job, not behind the other
    assert client.get(f"/v1/jobs/{second}").json()["state"] == "running"


def test_the_time_limit_ends_a_job_with_its_best_point(client):
    job = ended(client, submit(client, endless(time_limit=0.3)))
    assert (job["state"], job["result"]["status"]) == ("finished", "time_limit")


def test_a_fault_that_takes_work_to_find_fails_the_job(client):
    saddle = {"type": "quadratic", "matrix": upload(client, file_of(np.diag([1.0, -1.0])))}
    job = ended(client, submit(client, {"problem": {**GAME["problem"], "h": [saddle]}}))
    assert (job["state"], job["result"], job["error"]["status"]) == ("failed", None, 422)
    assert job["error"]["errors"][0]["pointer"].startswith("/problem/h")
    assert "convex" in job["error"]["detail"]


def test_listing_goes_newest_first_by_cursor_and_leaves_out_the_vectors(client):
    ids = [solved(client, GAME)["id"] for _ in range(5)]
    active = running(client, submit(client, ENDLESS))["id"]
    first = client.get("/v1/jobs", params={"state": "finished", "limit": 3}).json()
    solved(client, GAME)
    second = client.get("/v1/jobs", params={"state": "finished", "limit": 2, "cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert first["jobs"][0]["result"].keys() == solvers.Result.model_fields.keys() - VECTORS
    assert {"x", "y", "variables", "multipliers", "ray"} <= VECTORS
    page = client.get("/v1/jobs?state=running").json()
    assert ([job["id"] for job in page["jobs"]], page["next_cursor"]) == ([active], None)


def test_an_idempotency_key_makes_one_job(client):
    headers = {"Idempotency-Key": "order: 17 *"}
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: client.post("/v1/jobs", json=GAME, headers=headers), range(8)))
    (job_id,) = {reply.json()["id"] for reply in replies}
    job = ended(client, job_id)
    respelt = client.post("/v1/jobs", content=json.dumps(GAME, indent=4, sort_keys=True), headers=headers)
    assert (respelt.status_code, respelt.json()) == (200, job)
    assert client.post("/v1/jobs", json=GAME, headers={"Idempotency-Key": '"order: 17 *"'}).json() == job
    refusal(client.post("/v1/jobs", json=game([[1, 2], [3, 2]]), headers=headers), 422, "idempotency_key_reused")
    client.delete(f"/v1/jobs/{job_id}")
    assert submit(client, GAME, headers=headers) != job_id


def test_the_trace_follows_the_solve(client):
    job = ended(client, submit(client, endless(max_oracle_calls=5000)))
    points = client.get(f"/v1/jobs/{job['id']}/trace").json()["points"]
    seconds, errors = ([point[name] for point in points] for name in ("seconds", "error"))
    assert 3 < len(points) <= 1000
    assert seconds == sorted(seconds)
    assert errors[0] > errors[-1] == pytest.approx(job["result"]["certificate"]["error"], rel=1e-3)


@pytest.mark.parametrize(("method", "suffix", "last"), [("POST", "/cancel", "end"), ("DELETE", "", "deleted")])
def test_events_stream_progress_until_the_end(client, method, suffix, last):
    job_id, names, data = submit(client, ENDLESS), [], []
    with client.stream("GET", f"/v1/jobs/{job_id}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        for field, _, value in (line.partition(": ") for line in stream.iter_lines()):
            if field == "event":
                names.append(value)
            elif field == "data":
                data.append(json.loads(value))
                if len(data) == 5:
                    client.request(method, f"/v1/jobs/{job_id}{suffix}")
    assert names == ["progress"] * (len(names) - 1) + [last]
    assert data[4]["progress"]["seconds"] > data[3]["progress"]["seconds"]
    assert data[-1].get("state") == ("cancelled" if last == "end" else None)


def test_a_name_stays_text(client):
    name = '<b>"\\\n\r\ndata: \x00 ü 🐎 %s {0}'
    job = solved(client, {**GAME, "name": name})
    (_, data, *_) = client.get(f"/v1/jobs/{job['id']}/events").text.split("\n")
    assert job["name"] == json.loads(data.removeprefix("data: "))["name"] == name


@pytest.mark.parametrize("suffix", [":trace", ":point", "%00", "%ff", "*"])
def test_an_id_names_only_a_job(client, suffix):
    path = f"/v1/jobs/{solved(client, GAME)['id']}{suffix}"
    for method, end in (("GET", ""), ("GET", "/trace"), ("GET", "/events"), ("POST", "/cancel"), ("DELETE", "")):
        refusal(client.request(method, path + end), 404, "not_found")


def test_metrics_and_logs_tell_of_a_job(client, service):
    def metrics():
        families = text_string_to_metric_families(client.get("/metrics").text)
        return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}

    before, job = metrics(), solved(client, GAME)
    after, method = metrics(), job["result"]["method"]
    for name in [
        ("saddled_jobs_submitted_total",),
        ("saddled_jobs_ended_total", method, "solved"),
        ("saddled_job_run_seconds_count", method),
        ("saddled_job_wait_seconds_bucket", "+Inf"),
        ("saddled_http_responses_total", "submit_job", "202"),
    ]:
        assert after[name] == before.get(name, 0) + 1, name
    assert (after["saddled_queue_depth",], after["saddled_workers",]) == (0, 1)
    until(lambda: any(record["job"] == job["id"] for record in service.events("job ended")))
    for event in ("job accepted", "job started", "job ended"):
        assert [record["job"] for record in service.events(event)].count(job["id"]) == 1


def test_the_service_describes_itself(client):
    assert client.get("/v1/methods").json()["methods"] == [method.model_dump() for method in solvers.methods()]
    assert client.get("/v1/limits").json()["max_body_bytes"] == 256 * 2**20
    assert client.get("/healthz").json() == {"status": "ok"}
    assert client.head("/readyz").status_code == 200
