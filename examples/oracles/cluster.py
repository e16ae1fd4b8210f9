"""A logistic regression whose made-up shards are born on the workers of a Dask cluster, and never leave them.

f is the mean of the samples' losses. y prices three contrasts of the weights, which are to stay near 0.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from distributed import Client
from scipy.special import expit

import saddled
from examples.oracles.comparison import compare, picture_name

DIM, SHARDS, ROWS, BATCH = 20, 2, 2000, 80
SCALES = np.geomspace(0.02, 3, DIM)
TRUTH, *CONTRASTS = np.random.default_rng(0).normal(size=(4, DIM))


def load_shard(number: int) -> np.ndarray:
    """Each row is a sample's features times its label."""
    rng = np.random.default_rng(number + 1)
    features = rng.normal(size=(ROWS, DIM)) * SCALES
    return features * np.sign(features @ TRUTH + rng.logistic(size=ROWS))[:, None]


def loss(shard: np.ndarray, x: np.ndarray) -> float:
    return float(np.logaddexp(0, -shard @ x).mean())


def gradient(shard: np.ndarray, x: np.ndarray) -> np.ndarray:
    return -expit(-shard @ x) @ shard / ROWS


def row_gradients(shard: np.ndarray, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return -expit(-shard[rows] @ x)[:, None] * shard[rows]


def passes(calls: Mapping[str, int]) -> float:
    """Over the data. A batch counts as full."""
    return calls.get("value_f", 0) + calls.get("grad_f", 0) + calls.get("grad_f_i", 0) * BATCH / (SHARDS * ROWS)


PROBLEM = {
    "x": {"dim": DIM},
    "y": {"dim": 3},
    "f": [{"type": "oracle", "components": SHARDS * ROWS, "batch": BATCH}, {"type": "squared_norm", "weight": 1e-3}],
    "coupling": [{"type": "bilinear", "matrix": np.array(CONTRASTS) / DIM**0.5}],
    "h": [{"type": "squared_norm", "weight": 1000}],
}


def main(client: Client, picture: str | None, most_calls: int = 3000) -> dict[str, saddled.Result]:
    shards = client.map(load_shard, range(SHARDS))

    def mean(function: Callable[..., Any], x: np.ndarray) -> np.ndarray:
        return np.mean(client.gather(client.map(function, shards, x=x, pure=False)), axis=0)

    def components(x: np.ndarray, indices: list[int]) -> np.ndarray:
        homes, rows = np.divmod(indices, ROWS)
        tasks = [client.submit(row_gradients, shards[k], x, rows[homes == k], pure=False) for k in range(SHARDS)]
        found = np.empty((len(indices), DIM))
        found[np.argsort(homes, kind="stable")] = np.concatenate(client.gather(tasks))
        return found

    oracles = {"value_f": partial(mean, loss), "grad_f": partial(mean, gradient), "grad_f_i": components}
    methods = ["three_loop_vr", "three_loop"]
    return compare(PROBLEM, oracles, methods, passes, "passes over the data", picture, max_oracle_calls=most_calls)


if __name__ == "__main__":
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        main(local, picture_name("cluster.png"))
