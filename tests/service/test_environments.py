"""Where people run it: behind a proxy, in a container, on a store that is ill set up, full or damaged."""

import logging
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from saddled.app.serve import repair
from saddled.app.serve.log_files import current_file, mend_tail
from saddled.worker import machine
from saddled.worker.settings import GIB, MIB, StartupError
from saddled.worker.store.checks import check_server
from tests.service.live import Program, client_for, free_port, has_small_disks, metric, until
from tests.service.problems import (
    ENDLESS,
    GAME,
    file_of,
    long_answer,
    refusal,
    running,
    solved,
    start_sweep,
    submit,
)

OPERATIONS = (Path(__file__).parents[2] / "docs/operations.md").read_text("utf-8")
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")


@pytest.mark.skipif(not NGINX, reason="needs nginx")
def test_the_documented_nginx_block_serves_everything_under_its_path(lab, service, client):
    folder, port = lab.folder(), free_port()
    block = re.search(r"```nginx\n(.*?)```", OPERATIONS, re.DOTALL)[1].replace("http://127.0.0.1:8000", service.url)
    scratch = "".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    http = f"access_log off; {scratch} server {{ listen 127.0.0.1:{port}; {block} }}"
    (folder / "conf").write_text(f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ {http} }}")
    lab.adopt(Program([NGINX, "-e", "stderr", "-c", str(folder / "conf")], folder / "log", {}))
    until((folder / "pid").exists)

    with client_for(origin := f"http://127.0.0.1:{port}", headers={"Origin": origin}) as outside:
        bodies = {
            "jobs": {"json": GAME},
            "sweeps": {"json": {"request": GAME, "vary": {"/options/seed": [0]}}},
            "matrices": {"content": file_of(np.ones((400, 400)))},  # more than nginx takes by default
        }
        for kind, body in bodies.items():
            reply = outside.post(f"/saddled/v1/{kind}", **body)
            assert reply.headers["location"] == f"/saddled/v1/{kind}/{reply.json()['id']}"
            assert outside.get(reply.headers["location"]).status_code == 200
        assert outside.get("/saddled/openapi.json").json()["servers"] == [{"url": "/saddled"}]
        for path in ("", "/", "/docs", "/static/main.js", "/static/swagger/swagger-ui.css", "/v1/jobs/", "/readyz"):
            assert outside.get(f"/saddled{path}", follow_redirects=True).status_code == 200, path
        with outside.stream("GET", f"/saddled/v1/jobs/{submit(client, ENDLESS)}/events") as events:
            assert next(events.iter_lines()) == "event: progress"
    assert "servers" not in client.get("/openapi.json").json()


@pytest.mark.parametrize("prefix", ["//example.org", "/a/../b", "http://example.org", "/a b"])
def test_a_prefix_that_is_no_plain_path_is_ignored(client, prefix):
    assert (
        client.post("/v1/jobs", json=GAME, headers={"X-Forwarded-Prefix": prefix})
        .headers["location"]
        .startswith("/v1/")
    )


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": GIB}),
        (
            "0::/pod/box",
            {
                "pod/box/cpu.max": "max 100000",
                "pod/cpu.max": "20000 100000",
                "pod/box/memory.max": "max",
                "pod/memory.max": GIB,
            },
        ),
        (
            "4:memory:/docker/hidden\n2:cpu,cpuacct:/docker/hidden",
            {"cpu/cpu.cfs_quota_us": 100_000, "cpu/cpu.cfs_period_us": 100_000, "memory/memory.limit_in_bytes": GIB},
        ),
    ],
)
def test_cores_and_memory_are_those_of_the_container(tmp_path, groups, files):
    assert machine.memory(tmp_path) > GIB
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (machine.cores(tmp_path), machine.memory(tmp_path)) == (1, GIB)


def test_a_store_that_can_lose_jobs_gets_one_warning_even_if_it_hides_its_configuration(lab, caplog):
    store = lab.store()
    check_server(store.url)
    assert not caplog.records
    store.redis.config_set("appendonly", "no", "maxmemory-policy", "allkeys-lru")
    store.redis.execute_command("ACL", "SETUSER", "default", "-config")
    check_server(store.url)
    (record,) = caplog.records
    assert record.levelno == logging.WARNING
    assert re.search("not durable.*evicts", record.message)


def test_a_store_that_cannot_be_used_is_refused_with_the_cause(lab):
    store = lab.store()
    store.redis.execute_command("ACL", "SETUSER", "default", "resetchannels")
    with pytest.raises(StartupError, match="no right to the channel"):
        check_server(store.url)
    node = lab.store("--cluster-enabled", "yes", "--cluster-port", str(free_port()), port=free_port())
    with pytest.raises(StartupError, match="node of a cluster"):
        check_server(node.url)


def test_a_full_disk_refuses_new_work_and_keeps_the_rest_going(lab):
    if not has_small_disks():
        pytest.skip("needs user namespaces, to mount a small disk")
    served = lab.serve_on_disk(48 * MIB, SADDLED_WORKERS="1")
    client, done = served.client, solved(served.client, GAME)
    assert "disk" in refusal(client.post("/v1/jobs", json=long_answer(4_000_000)), 503, "store_full")["detail"]
    active, waiting = (
        running(client, submit(client, ENDLESS))["id"],
        start_sweep(client, GAME, {"/options/seed": [1, 2]}),
    )
    with served.disk_filled():
        until(lambda: metric(client, "saddled_store_disk_free_bytes") < MIB)
        assert "disk" in refusal(client.post("/v1/jobs", json=GAME), 503, "store_full")["detail"]
        assert client.get(f"/v1/jobs/{done['id']}").json() == done
        assert client.delete(f"/v1/jobs/{active}").status_code == 204
        assert client.get(f"/v1/sweeps/{waiting}?wait=60").json()["state"] == "finished"
    until(lambda: client.post("/v1/jobs?wait=60", json=GAME).status_code == 200)
    assert not served.events("child died")


def write_changes(store, count):
    for index in range(count):
        store.redis.pipeline().set(f"a{index}", 1).set(f"b{index}", b"\r\n" * 50).execute()
    store.kill()
    return current_file(store.folder)


@pytest.mark.parametrize("kept", [0, -30, -130])
def test_a_tail_of_zeros_is_set_aside_with_the_change_that_it_cut_short(lab, kept):
    store = lab.store()
    file = write_changes(store, 3)
    damaged = file.read_bytes()[: kept or None] + bytes(4096)
    file.write_bytes(damaged)
    assert mend_tail(store.folder)
    (copy,) = store.folder.glob("*.damaged-*")
    assert file.read_bytes() + copy.read_bytes() == damaged
    assert not mend_tail(store.folder)
    store.start()
    assert store.redis.dbsize() == (4 if kept else 6)


def test_damage_further_in_is_cut_only_on_command(lab):
    store = lab.store()
    file = write_changes(store, 3)
    file.write_bytes(damaged := file.read_bytes().replace(b"$2\r\na1", bytes(6)))
    with pytest.raises(StartupError, match="saddled repair"):
        mend_tail(store.folder)
    assert file.read_bytes() == damaged
    assert "every change since" in repair(store.folder)
    store.start()
    assert sorted(store.redis.keys()) == [b"a0", b"b0"]
