"""A classifier with a loss of one's own, against an adversary who reweights the samples. JAX gives the gradients."""

from pathlib import Path

import jax
import numpy as np

import saddled
from examples.oracles.comparison import compare, picture_name

jax.config.update("jax_enable_x64", True)
table = np.loadtxt(Path(__file__).parents[1] / "breast_cancer.csv", delimiter=",", skiprows=1)
FEATURES, LABELS = table[:, :-1], table[:, -1]


def weighted_loss(x: jax.Array, y: jax.Array) -> jax.Array:
    return y @ jax.nn.softplus(-LABELS * (FEATURES @ x)) ** 1.5


PROBLEM = {
    "x": {"dim": FEATURES.shape[1]},
    "y": {"dim": LABELS.size, "domain": {"type": "simplex"}},
    "f": [{"type": "squared_norm", "weight": 0.001}],
    "coupling": [{"type": "oracle"}],
    "h": [{"type": "squared_norm", "weight": 100, "center": 1 / LABELS.size}],
}
ORACLES = {
    "value_G": jax.jit(weighted_loss),
    "grad_x_G": jax.jit(jax.grad(weighted_loss, 0)),
    "grad_y_G": jax.jit(jax.grad(weighted_loss, 1)),
}


def main(picture: str | None, most_calls: int = 10_000) -> dict[str, saddled.Result]:
    methods, count = ["auto"], lambda calls: sum(calls.values())
    return compare(PROBLEM, ORACLES, methods, count, "calls", picture, max_oracle_calls=most_calls)


if __name__ == "__main__":
    main(picture_name("autodiff.png"))
