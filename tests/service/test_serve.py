"""The commands: starting, refusing to start, restarting, and stopping."""

import os
import signal
import socket
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from saddled.app.serve.log_files import current_file
from tests.service.live import SADDLED, environment, is_gone, kill_all, until
from tests.service.problems import ENDLESS, GAME, ended, game, running, solved, submit, upload


def one_line(*arguments, **env):
    """What a command that cannot start says."""
    run = subprocess.run([*SADDLED, *arguments], env=environment(env), capture_output=True, text=True, timeout=90)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (1, "", 1), run.stderr
    return run.stderr


def test_ctrl_c_stops_everything_and_the_next_start_goes_on(lab):
    served = lab.serve(SADDLED_WORKERS="1")
    client = served.client
    done, matrix = solved(client, GAME), upload(client, b"1 2\n3 1\n")
    active, waiting = running(client, submit(client, ENDLESS))["id"], submit(client, game(matrix))
    family = served.family()
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(client.get, f"/v1/jobs/{waiting}?wait=60")
        until(lambda: "saddled_waiting_requests 1" in client.get("/metrics").text)
        os.killpg(served.popen.pid, signal.SIGINT)
        assert served.popen.wait(30) == 0
        assert poll.result().json()["state"] == "queued"
    until(lambda: all(map(is_gone, family)), 10)
    assert "Traceback" not in served.log
    if file := current_file(served.data_dir / "store"):  # as a power cut may leave the embedded store's log
        file.write_bytes(file.read_bytes() + bytes(4096))
    served.start()
    assert len(served.events("the damaged tail of the store's log was set aside")) == bool(file)
    assert client.get(f"/v1/jobs/{done['id']}").json() == done
    running(client, active, attempt=1)
    client.delete(f"/v1/jobs/{active}")
    assert ended(client, waiting)["result"]["value"] == pytest.approx(done["result"]["value"], abs=1e-5)


def test_children_are_started_again_and_do_not_outlive_the_parent(lab):
    served = lab.serve(embedded=True, SADDLED_WORKERS="1", SADDLED_LEASE_SECONDS="3")
    client = served.client
    assert "in use by another instance" in one_line("serve", "--port", "0", "--data-dir", str(served.data_dir))
    assert stat.S_IMODE((served.data_dir / "store").stat().st_mode) == 0o700
    assert not served.child("store").net_connections("inet")

    active = running(client, submit(client, ENDLESS))["id"]
    kill_all([served.child(name) for name in ("store", "api", "worker")])
    until(lambda: len(served.events("api started")) == 2)
    running(client, active, attempt=2)

    waiting, family = submit(client, GAME), served.family()
    served.popen.kill()
    until(lambda: all(map(is_gone, family)), 20)
    served.start()
    running(client, active, attempt=3)
    client.delete(f"/v1/jobs/{active}")
    assert ended(client, waiting)["state"] == "finished"


def test_a_busy_port_gets_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert f"port {port} on 127.0.0.1 is already in use" in one_line(
            "serve", "--port", port, "--data-dir", tmp_path
        )


@pytest.mark.parametrize("command", [["api", "--port", "0"], ["worker"]], ids=["api", "worker"])
def test_an_unreachable_redis_gets_one_line_without_the_password(command):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        line = one_line(*command, SADDLED_REDIS_URL=f"redis://:secret@{place}")
    assert f"cannot reach Redis at {place}" in line
    assert "secret" not in line


@pytest.mark.parametrize(
    ("env", "named"),
    [
        ({}, "SADDLED_REDIS_URL is not set"),
        ({"SADDLED_REDIS_URL": "localhost"}, "SADDLED_REDIS_URL: wanted redis://"),
        ({"SADDLED_MAX_BODY_BYTES": "plenty"}, "SADDLED_MAX_BODY_BYTES"),
        ({"SADDLED_API_KEYS": " , "}, "SADDLED_API_KEYS"),
    ],
)
def test_a_wrong_setting_gets_one_line(env, named):
    assert named in one_line("worker", **env)
