"""What becomes of a job when the processes that solve it die, freeze or are stopped."""

import json

import psutil
import pytest

from saddled.solvers import solve
from saddled.solvers.spec.result import Progress
from saddled.worker.settings import Settings
from saddled.worker.store.connection import Connection
from saddled.worker.store.leases import History, Leases
from tests.service.live import is_gone, until
from tests.service.problems import ENDLESS, GAME, ended, endless, refusal, running, solved, submit

SHORT_LEASE = {"SADDLED_LEASE_SECONDS": "3"}


def solver_of(worker):
    return psutil.Process(worker.events("job started")[-1]["solver_pid"])


@pytest.fixture(scope="module")
def store(module_lab):
    return module_lab.store()


@pytest.fixture(scope="module")
def service(module_lab, store):
    return module_lab.api(store)


@pytest.mark.parametrize(("saved_at", "kept"), [(None, []), (0.5, []), (2.5, [1, 2]), (9.0, [1, 2, 3])])
def test_a_trace_is_kept_up_to_the_checkpoint_even_if_it_was_stored_later(client, store, saved_at, kept):
    job_id, leases = submit(client, GAME), Leases(Connection(store.url), Settings())
    claim, _ = leases.claim("a holder")
    if saved_at:
        leases.save_checkpoint(claim, solve(GAME["problem"]).model_copy(update={"solve_seconds": saved_at}))
    points = [
        Progress(method="vaidya", seconds=k, iterations=k, error=1, oracle_calls={}).model_dump_json()
        for k in (1, 2, 3)
    ]
    leases.report(claim, History(points[-1], points))
    leases.release("a holder", crashed=True)
    trace = client.get(f"/v1/jobs/{job_id}/trace").json()
    client.delete(f"/v1/jobs/{job_id}")
    assert [point["seconds"] for point in trace["points"]] == kept


@pytest.mark.usefixtures("service")
class TestOneWorker:
    @pytest.fixture(scope="class")
    @staticmethod
    def worker(module_lab, store):
        worker = module_lab.worker(store)
        yield worker
        worker.kill()
        store.redis.delete("saddled:workers")

    def test_a_job_that_kills_its_process_three_times_fails_and_the_queue_moves_on(self, worker, client):
        doomed, behind = submit(client, ENDLESS), submit(client, GAME)
        for attempt in (1, 2, 3):
            running(client, doomed, attempt)
            solver_of(worker).kill()
        job = ended(client, doomed)
        assert (job["state"], job["attempts"], job["error"]["code"]) == ("failed", 3, "process_died")
        assert "3 times" in job["error"]["detail"]
        assert ended(client, behind)["state"] == "finished"

    def test_a_job_survives_the_death_of_celerys_main_process(self, worker, client):
        job_id = running(client, submit(client, ENDLESS))["id"]
        solver = solver_of(worker)
        solver.parent().kill()
        running(client, job_id, attempt=2)
        assert is_gone(solver)

    def test_a_job_goes_on_from_its_checkpoint_with_its_time_and_counts(self, worker, client, store):
        job_id = running(client, submit(client, ENDLESS), seconds=0.5)["id"]
        solver_of(worker).suspend()
        saved = json.loads(store.redis.hget(f"saddled:job:{job_id}", "checkpoint"))
        solver_of(worker).kill()
        running(client, job_id, attempt=2)
        client.post(f"/v1/jobs/{job_id}/cancel")
        result, points = ended(client, job_id)["result"], client.get(f"/v1/jobs/{job_id}/trace").json()["points"]
        resumed = next(point for point in points if point["seconds"] > saved["solve_seconds"])
        assert resumed["error"] == pytest.approx(saved["certificate"]["error"])
        assert resumed["oracle_calls"]["grad_x_G"] > saved["oracle_calls"]["grad_x_G"] > 100
        assert points[0]["iterations"] == 0
        assert [point["seconds"] for point in points] == sorted(point["seconds"] for point in points)
        assert "Resumed" in result["plan"]["notes"][-1]

    def test_a_job_that_is_killed_before_any_checkpoint_ends_with_its_start(self, worker, client, store):
        job_id = running(client, submit(client, endless(time_limit=1.5)))["id"]
        solver_of(worker).suspend()
        store.redis.hdel(f"saddled:job:{job_id}", "checkpoint")
        result = ended(client, job_id)["result"]
        assert (result["status"], result["x"], result["certificate"]) == ("time_limit", [0] * 48, None)

    def test_the_time_limit_holds_while_the_solver_cannot_look_at_it(self, worker, client):
        job_id = running(client, submit(client, endless(time_limit=2.5)), seconds=0.5)["id"]
        solver_of(worker).suspend()
        job = ended(client, job_id)
        assert (job["state"], job["attempts"], job["result"]["status"]) == ("finished", 1, "time_limit")
        assert job["result"]["certificate"]["error"] > 0
        solved(client, GAME)

    def test_cancel_holds_while_the_solver_cannot_look_at_it(self, worker, client):
        job_id = running(client, submit(client, ENDLESS), seconds=0.5)["id"]
        solver_of(worker).suspend()
        client.post(f"/v1/jobs/{job_id}/cancel")
        job = ended(client, job_id)
        assert (job["state"], job["attempts"], len(job["result"]["x"])) == ("cancelled", 1, 48)
        assert "long step" in job["result"]["message"]

    def test_a_lost_wake_up_is_replaced(self, worker, client, store):
        job_id = running(client, submit(client, ENDLESS))["id"]
        # As a crash between Celery's receipt and the claim leaves things: a waiting job, and no message.
        celery = solver_of(worker).parent()
        celery.suspend()
        waiting = submit(client, GAME)
        store.redis.delete("saddled:wakeups")
        celery.kill()
        client.delete(f"/v1/jobs/{job_id}")
        assert ended(client, waiting)["state"] == "finished"


def test_sigterm_hands_a_job_back_without_spending_an_attempt(lab, store, client):
    job_id = submit(client, ENDLESS)
    refusal(client.get("/readyz"), 503, "no_worker")
    worker = lab.worker(store)
    running(client, job_id)
    family = worker.family()
    worker.popen.terminate()
    assert worker.popen.wait(30) == 0
    job = client.get(f"/v1/jobs/{job_id}").json()
    assert (job["state"], job["attempts"], job["started_at"]) == ("queued", 0, None)
    until(lambda: all(map(is_gone, family)))
    refusal(client.get("/readyz"), 503, "no_worker")


def test_a_killed_workers_job_runs_again_and_its_pool_dies_with_it(lab, store, client):
    first = lab.worker(store, **SHORT_LEASE)
    job_id = running(client, submit(client, ENDLESS))["id"]
    family = first.family()
    first.popen.kill()
    lab.worker(store)
    running(client, job_id, attempt=2)
    assert all(map(is_gone, family))


def test_a_worker_that_was_taken_for_dead_cannot_end_the_job_again(lab, store, client):
    frozen = lab.worker(store, **SHORT_LEASE)
    job_id = running(client, submit(client, ENDLESS))["id"]
    for process in frozen.family():
        process.suspend()
    lab.worker(store)
    running(client, job_id, attempt=2)
    client.post(f"/v1/jobs/{job_id}/cancel")
    job = ended(client, job_id)
    for process in frozen.family():
        process.resume()
    frozen.wait_for_line("outcome dropped")
    assert client.get(f"/v1/jobs/{job_id}").json() == job
    assert not frozen.events("job ended")


def test_a_lease_is_renewed_while_the_solver_holds_the_interpreter(lab, store, client):
    worker = lab.worker(store, processes=2, **SHORT_LEASE)
    job_id = running(client, submit(client, ENDLESS))["id"]
    solver_of(worker).suspend()
    first_end = store.redis.zscore("saddled:leases", job_id)
    until(lambda: int(store.redis.get("saddled:swept")) > first_end + 500)
    job = client.get(f"/v1/jobs/{job_id}").json()
    assert (job["state"], job["attempts"]) == ("running", 1)
