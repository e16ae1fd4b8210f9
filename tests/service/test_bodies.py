"""JSON as people send it, and the refusals of what cannot be read."""

import gzip
import json

import pytest

from tests.service.problems import GAME, GAME_VALUE, game, refusal

TEXT = json.dumps({**GAME, "name": "Grüße"}, ensure_ascii=False)


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        pytest.param(TEXT.encode(), {}, id="no content type"),
        pytest.param(TEXT.encode(), {"Content-Type": "application/x-www-form-urlencoded"}, id="curl -d"),
        *(pytest.param(TEXT.encode(code), {}, id=code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        pytest.param(gzip.compress(TEXT.encode()), {"Content-Encoding": "gzip"}, id="gzip"),
        pytest.param(gzip.compress(TEXT.encode("utf-16")), {}, id="gzip without the header"),
        pytest.param(TEXT.encode() + b" " * 5_000_000, {}, id="large"),
        pytest.param([TEXT[:9].encode(), TEXT[9:].encode()], {}, id="chunked"),
    ],
)
def test_a_body_is_read(client, body, headers):
    job = client.post(
        "/v1/jobs?wait=60", content=iter(body) if isinstance(body, list) else body, headers=headers
    ).json()
    assert (job["name"], job["result"]["value"]) == ("Grüße", pytest.approx(GAME_VALUE, abs=1e-5))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "empty"),
        (b"{'problem': 1}", "line 1"),
        (TEXT[:-5].encode(), "not valid JSON"),
        (TEXT.encode("cp1252"), "not UTF-8"),
        (TEXT.encode("utf-16")[:-1], "UTF-16"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "gzip"),
        (b'{"name": "\\ud800"}', "not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_body_is_refused_with_the_cause(client, body, cause):
    assert cause in refusal(client.post("/v1/jobs", content=body), 400, "malformed_json")["detail"]


@pytest.mark.parametrize("entry", ["NaN", "Infinity", "1e999", '"1"', "true", "null", "9" * 400])
def test_what_is_not_a_number_is_pointed_at(client, entry):
    reply = client.post("/v1/jobs", content=json.dumps(GAME).replace("[3, 1]", f"[3, {entry}]"))
    assert refusal(reply, 422, "invalid_request")["errors"][0]["pointer"].startswith("/problem/coupling/0/matrix")


@pytest.mark.parametrize("padding", [0, 3_000_000])
def test_a_wrong_problem_is_refused_at_once(client, padding):
    reply = client.post("/v1/jobs", content=json.dumps(game([[1, 2, 3], [4, 5, 6]])) + " " * padding)
    (error,) = refusal(reply, 422, "invalid_request")["errors"]
    assert error["pointer"] == "/problem/coupling/0/matrix"
    assert "2 by 3" in error["detail"]


def test_many_faults_make_a_short_answer(client):
    reply = client.post("/v1/jobs", json={"problem": {**GAME["problem"], "f": [{"type": "x" * 50}] * 20_000}})
    assert 1 <= len(refusal(reply, 422, "invalid_request")["errors"]) <= 20
    assert len(reply.content) < 20_000


@pytest.mark.parametrize("body", [b"[" * 100_000, b'{"a":' * 65 + b"1" + b"}" * 65], ids=["lists", "objects"])
def test_deep_nesting_is_refused(client, body):
    assert "nested" in refusal(client.post("/v1/jobs", content=body), 422, "invalid_request")["detail"]


@pytest.mark.parametrize("path", ["/x?wait=61", "/x?wait=nan", "/x?wait=-1", "?limit=0", "?cursor=(1", "?state=done"])
def test_a_wrong_parameter_is_named(client, path):
    name = path.partition("?")[2].partition("=")[0]
    assert f"'{name}'" in refusal(client.get(f"/v1/jobs{path}"), 422, "invalid_request")["detail"]


def test_other_errors_are_problem_documents_too(client):
    refusal(client.get("/v2/jobs"), 404, "not_found")
    reply = client.put("/v1/jobs")
    refusal(reply, 405, "method_not_allowed")
    assert reply.headers["allow"] == "GET, POST"
    refusal(client.post("/v1/jobs", json=GAME, headers={"Content-Encoding": "br"}), 415, "unsupported_encoding")


@pytest.mark.parametrize("connection", ["Upgrade, HTTP2-Settings", "upgrade, close"])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_request_that_offers_another_protocol_keeps_its_body(service, connection, chunked):
    offer = {"Connection": connection, "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAAAAIAAAAB"}
    for rows in (2, 3):  # the second goes over the same connection, if that stays open
        table = b"1,2\n" * rows
        answer = service.client.post("/v1/matrices", content=iter([table]) if chunked else table, headers=offer)
        assert answer.json()["shape"] == [rows, 2]
