"""API keys, other origins, and secrets in logs."""

import pytest
from starlette.datastructures import Headers

from saddled.app.http.access import EVERYONE, Access
from saddled.app.http.errors import Refusal
from saddled.worker.settings import Settings
from tests.service.live import SADDLED, Program, client_for
from tests.service.problems import GAME, game, refusal, solved, start_sweep, submit, upload

KEYS, PASSWORD = ("first-Key.1", "second-Key.2"), "p@ss/w0rd"


@pytest.fixture(scope="module")
def keyed(module_lab):
    store = module_lab.store()
    store.redis.config_set("requirepass", PASSWORD)
    url = store.url.replace("unix://", "unix://:p%40ss%2Fw0rd@")
    env = {"SADDLED_API_KEYS": ", ".join(KEYS), "SADDLED_REDIS_URL": url, "SADDLED_LOG_LEVEL": "debug"}
    return module_lab.serve(embedded=True, **env)


@pytest.fixture
def owners(keyed):
    first, second = (client_for(keyed.url, headers={"Authorization": f"Bearer {key}"}) for key in KEYS)
    with first, second:
        yield first, second


@pytest.mark.parametrize("authorization", ["", "Bearer", "Bearer first-Key.", f"Basic {KEYS[0]}", "Bearer ü"])
def test_every_v1_route_needs_a_key(keyed, authorization):
    headers = {"Authorization": authorization.encode()} if authorization else {}
    paths = keyed.client.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths if path.startswith("/v1/") for method in paths[path]]
    assert len(routes) >= 12
    for method, path in routes:
        reply = keyed.client.request(method, path, headers=headers, params={"wait": "wrong"})
        refusal(reply, 401, "unauthorized")
        assert reply.headers["www-authenticate"] == "Bearer"


def test_health_metrics_and_pages_need_no_key(keyed):
    for path in ("/healthz", "/readyz", "/metrics", "/", "/docs"):
        assert keyed.client.get(path).status_code == 200


def test_one_key_cannot_see_anothers_jobs_or_matrices(owners):
    first, second = owners
    matrix = upload(first, b"1 2\n3 1\n")
    job = solved(first, game(matrix))
    for method, end in (("GET", ""), ("GET", "/trace"), ("GET", "/events"), ("POST", "/cancel"), ("DELETE", "")):
        refusal(second.request(method, f"/v1/jobs/{job['id']}{end}"), 404, "not_found")
    for method, end in (("GET", "/request"), ("GET", "/result.npz"), ("POST", "/rerun"), ("GET", "/query")):
        refusal(second.request(method, f"/v1/jobs/{job['id']}{end}"), 404, "not_found")
    refusal(second.post(f"/v1/jobs/{job['id']}/answers", json={"number": 1, "value": 0}), 404, "not_found")
    sweep_id = start_sweep(first, GAME, {"/options/seed": [0]})
    for method, end in (("GET", ""), ("GET", "/table.csv"), ("POST", "/cancel"), ("DELETE", "")):
        refusal(second.request(method, f"/v1/sweeps/{sweep_id}{end}"), 404, "not_found")
    refusal(second.post("/v1/plans", json=game(matrix)), 422, "invalid_request")
    for method in ("GET", "DELETE"):
        refusal(second.request(method, f"/v1/matrices/{matrix['id']}"), 404, "not_found")
    refusal(second.post("/v1/jobs", json=game(matrix)), 422, "invalid_request")
    assert job["id"] not in second.get("/v1/jobs").text
    assert upload(second, b"1 2\n3 1\n") == matrix
    second.delete(f"/v1/matrices/{matrix['id']}")
    assert first.get(f"/v1/matrices/{matrix['id']}").status_code == 200
    assert first.get(f"/v1/jobs/{job['id']}").json() == job
    assert len({submit(owner, GAME, headers={"Idempotency-Key": "same"}) for owner in owners}) == 2


def test_no_secret_reaches_the_log_or_a_command_line(keyed, owners):
    solved(owners[0], GAME)
    keyed.client.get(f"/v1/jobs?key={KEYS[1]}", headers={"Authorization": "Bearer mistyped-key"})
    visible = keyed.log + " ".join(word for process in keyed.family() for word in process.cmdline())
    assert "job accepted" in visible
    assert not [secret for secret in (*KEYS, PASSWORD, "w0rd", "mistyped-key") if secret in visible]


@pytest.mark.parametrize("origin", ["https://example.org", "null", "http://127.0.0.1:1"])
def test_without_keys_a_page_of_another_origin_is_refused(client, origin):
    for path in ("/v1/jobs", "/v1/matrices"):
        reply = client.post(path, json=GAME, headers={"Origin": origin, "Content-Type": "text/plain"})
        refusal(reply, 403, "other_origin")
        assert "access-control-allow-origin" not in reply.headers


def test_without_keys_only_the_services_own_names_are_trusted(client, service):
    submit(client, GAME, headers={"Origin": service.url})
    submit(client, GAME, headers={"Origin": "http://localhost:8000", "Host": "localhost:8000"})
    rebound = {"Origin": "http://example.org", "Host": "example.org"}
    refusal(client.post("/v1/jobs", json=GAME, headers=rebound), 403, "unknown_host")


@pytest.mark.parametrize(
    ("allowed", "host", "origin", "code"),
    [
        ("a.example", "A.example.:8443", None, None),
        ("a.example:8443", "a.example:8443", "https://a.example:8443", None),
        ("a.example:8443", "a.example", "https://a.example:8443", None),  # nginx's $host has no port
        ("a.example:8443", "a.example:9000", None, "unknown_host"),
        ("https://a.example/", "127.0.0.1:8000", "https://a.example", None),  # a proxy that does not pass Host on
        ("a.example", "a.example", "http://a.example:9000", "other_origin"),
        ("a.example", "a.example", "null", "other_origin"),
        ("*.example.org", "b.a.example.org", None, None),
        ("*.example.org:8443", "a.example.org:8443", None, None),
        ("*.example.org", "example.org", None, "unknown_host"),
        ("*.example.org", "badexample.org", None, "unknown_host"),
        ("*", "any.example:1", "http://any.example:1", None),
        ("*", "any.example", "http://other.example", "other_origin"),
        ("a.example", "[::1]:8000", None, None),
        ("a.example", "[a.example", None, "unknown_host"),
        ("a.example", "a.example:port", None, "unknown_host"),
    ],
)
def test_allowed_hosts_take_ports_and_wildcards_and_a_refusal_is_logged_once(caplog, allowed, host, origin, code):
    access = Access(Settings(allowed_hosts=allowed, api_keys=()))
    headers = Headers({"host": host} | ({"origin": origin} if origin else {}))
    if code is None:
        assert access.owner(headers) == EVERYONE
        return
    for _ in range(2):
        with pytest.raises(Refusal) as refused:
            access.owner(headers)
    assert refused.value.document.code == code
    assert "SADDLED_ALLOWED_HOSTS" in refused.value.document.detail
    (record,) = caplog.records
    assert (record.refused, "SADDLED_ALLOWED_HOSTS" in record.remedy) == (origin or host, True)


def test_binding_beyond_loopback_without_keys_logs_a_warning(lab, service):
    env = {"SADDLED_REDIS_URL": lab.store().url}
    api = lab.adopt(Program([*SADDLED, "api", "--host", "0.0.0.0", "--port", "0"], lab.folder() / "log", env))
    api.wait_for_line('"warning".*beyond loopback without SADDLED_API_KEYS')
    assert "beyond loopback" not in service.log
    with client_for(api.wait_for_line(r'"url": "(.*?)"')[1].replace("0.0.0.0", "127.0.0.1")) as client:
        assert client.get("/v1/jobs").status_code == 200
        refusal(client.get("/v1/jobs", headers={"Host": "example.org"}), 403, "unknown_host")
