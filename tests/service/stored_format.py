"""A store's contents as JSON, which any version of Redis can be filled from.

`python -m tests.service.stored_format` writes the fixture of the current format. Run it once for each new format, and
never change the fixture of a format that has been released.
"""

import base64
import json
from pathlib import Path

import scipy.sparse as sp

from saddled.worker.settings import Settings
from saddled.worker.store.connection import FORMAT, Connection
from saddled.worker.store.leases import Leases
from tests.service.caller import Caller
from tests.service.live import Lab
from tests.service.problems import (
    GAME,
    ended,
    endless,
    file_of,
    finished_sweep,
    game,
    running,
    start_sweep,
    submit,
    upload,
)

FOLDER = Path(__file__).with_name("stored")
KEY = "fixture"
_TRANSIENT = ("saddled:workers", "saddled:wakeups", "saddled:swept", "saddled:disk")


def _text(value):
    try:
        return value.decode()
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(value).decode()}


def _bytes(text):
    return base64.b64decode(text["base64"]) if isinstance(text, dict) else text


def dump(redis):
    """The commands that make every key again."""
    for key in sorted(redis.keys()):
        match redis.type(key).decode():
            case "string":
                words = [b"SET", key, redis.get(key)]
            case "list":
                words = [b"RPUSH", key, *redis.lrange(key, 0, -1)]
            case "set":
                words = [b"SADD", key, *redis.smembers(key)]
            case "hash":
                words = [b"HSET", key, *(word for pair in redis.hgetall(key).items() for word in pair)]
            case "stream":
                for number, entry in redis.xrange(key):
                    yield [_text(word) for word in (b"XADD", key, number, *(w for pair in entry.items() for w in pair))]
                continue
            case _:
                scored = redis.zrange(key, 0, -1, withscores=True)
                words = [b"ZADD", key, *(word for member, score in scored for word in (b"%d" % score, member))]
        if key.decode() not in _TRANSIENT:
            yield [_text(word) for word in words]


def restore(redis, commands):
    """Replace everything in one step, as a running worker would otherwise see a part of it."""
    transaction = redis.pipeline().flushall()
    for command in commands:
        transaction.execute_command(*map(_bytes, command))
    transaction.execute()


def main():
    with Lab() as lab:
        store, lasting = lab.store(), ("SADDLED_RETENTION_SECONDS", "SADDLED_MAX_IDLE_SECONDS")
        client = lab.api(store, SADDLED_API_KEYS=KEY, **dict.fromkeys(lasting, "3000000000")).client
        client.headers["Authorization"] = f"Bearer {KEY}"
        worker = lab.worker(store)
        dense, sparse = upload(client, b"1 2\n3 1\n"), upload(client, file_of(sp.csr_array([[2.0, 4.0], [6.0, 2.0]])))
        saddle = {"type": "quadratic", "matrix": dense}
        failed = submit(client, {"problem": {**GAME["problem"], "h": [saddle]}, "name": "failed"})
        finished = submit(client, {**GAME, "name": "finished"}, headers={"Idempotency-Key": "once"})
        jobs = [ended(client, failed), ended(client, finished)]
        swept = finished_sweep(client, start_sweep(client, GAME, {"/options/tolerance": [1e-3, 1e-6]}))
        labelled = upload(client, b"name,left,right\nup,1,5\ndown,4,2\n")
        jobs.append(ended(client, submit(client, game(labelled))))
        caller = Caller()
        asking = submit(client, caller.request())
        query = caller.answer(client, asking, 7)
        interrupted = running(client, submit(client, endless(time_limit=1)), seconds=0.4)["id"]
        worker.kill()
        store.redis.zadd("saddled:leases", {interrupted: 1, asking: 1})  # lapsed by any clock
        jobs.append(client.post(f"/v1/jobs/{submit(client, GAME)}/cancel").json())
        box = {"type": "simplex", "lower": [0, None], "upper": 1}
        bounded = {"problem": {**GAME["problem"], "x": {"dim": 2, "domain": box}}, "options": {"tolerance": 1e-7}}
        values = {submit(client, request): value for request, value in ((bounded, 5 / 3), (game(dense), 5 / 3))}
        values[submit(client, game(sparse))] = 10 / 3
        waiting = start_sweep(client, game(dense), {"/problem/coupling/0/matrix": [dense, [[2, 4], [6, 2]]]})
        values |= {f"{waiting}0000": 5 / 3, f"{waiting}0001": 10 / 3}
        fixture = {
            "ended": jobs,
            "unfinished": values,
            "sweep": swept,
            "interrupted": interrupted,
            "asking": {"id": asking, "query": query, "calls": caller.calls},
            "labelled": client.get(f"/v1/matrices/{labelled['id']}").json(),
            "matrix": client.get(f"/v1/matrices/{dense['id']}").json(),
            "trace": client.get(f"/v1/jobs/{finished}/trace").json(),
        }
        claim, _ = Leases(Connection(store.url), Settings()).claim("a worker that is gone")
        store.redis.zadd("saddled:leases", {claim.job_id: 1})  # lapsed by any clock
        lines = ",\n".join(map(json.dumps, dump(store.redis)))
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"format_{FORMAT}.json").write_text(f'{{"answers": {json.dumps(fixture)},\n"store": [\n{lines}\n]}}\n')


if __name__ == "__main__":
    main()
