"""A problem that exists only as functions, and a client that answers its queries route by route."""

import math
from collections import Counter

import numpy as np
import pytest

from tests.service.live import until

ORACLE = [{"type": "oracle"}]


class Caller:
    """S(x, y) = ‖x − a‖²/2 + y·x − ‖y‖²/2, whose saddle point is x = y = a/2. It counts its calls, and keeps them."""

    def __init__(self, dim=3):
        self.a, self.calls, self.points = np.arange(1.0, dim + 1), Counter(), []
        plain = {
            "value_f": lambda x: (x - self.a) @ (x - self.a) / 2,
            "grad_f": lambda x: x - self.a,
            "value_G": lambda x, y: y @ x,
            "grad_x_G": lambda x, y: y,
            "grad_y_G": lambda x, y: x,
        }
        self.oracles = {name: self._counted(name, function) for name, function in plain.items()}

    def _counted(self, name, function):
        def call(*point):
            self.calls[name] += 1
            self.points.append((name, np.concatenate(point).tobytes()))
            return function(*map(np.asarray, point))

        return call

    def request(self, **options):
        side = {"dim": self.a.size}
        problem = {"x": side, "y": side, "f": ORACLE, "coupling": ORACLE, "h": [{"type": "squared_norm"}]}
        return {"problem": problem | {"constants": {"mu_x": 1}}, "options": {"method": "mirror_prox", **options}}

    def reply_to(self, query):
        value = self.oracles[query["oracle"]](*(query[name] for name in "xy" if name in query))
        return {"number": query["number"], "value": np.asarray(value).tolist()}

    def answer(self, client, job_id, most=math.inf):
        """So many queries, or all. It returns the one that is then open."""
        query = next_query(client, job_id)
        while query and (most := most - 1) >= 0:
            reply = client.post(f"/v1/jobs/{job_id}/answers?wait=5", json=self.reply_to(query))
            assert reply.status_code in (200, 204), reply.text
            query = reply.json() if reply.status_code == 200 else next_query(client, job_id)
        return query

    def check(self, result):
        """That it is solved, that each call is counted, and that none was made twice."""
        assert result["status"] == "solved", result["message"]
        assert result["x"] == pytest.approx(self.a / 2, abs=2e-3 * np.linalg.norm(self.a))
        assert {name: result["oracle_calls"].get(name, 0) for name in self.calls} == self.calls
        assert len(set(self.points)) == len(self.points)


def next_query(client, job_id):
    """None once the job has ended."""

    def look():
        if (reply := client.get(f"/v1/jobs/{job_id}/query?wait=5")).status_code == 200:
            return [reply.json()]
        assert reply.status_code in (204, 503), reply.text
        return client.get(f"/v1/jobs/{job_id}").json().get("finished_at") and [None]

    return until(look)[0]
