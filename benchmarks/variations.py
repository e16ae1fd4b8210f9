"""The families of the speed suite at other sizes and conditionings, and a few neighbours of theirs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from tests.referee import families
from tests.referee.families import NONNEGATIVE, SIMPLEX, bilinear, game, linear, ridge

Problem = dict[str, Any]


def robust_fit(rng: Generator, m: int, d: int, mu: float = 1e-3, rho: float = 1.0, loss: str = "logistic") -> Problem:
    return families.robust_fit(*families.classes(rng, m, d), loss, mu, rho)


def worst_fifth(rng: Generator, m: int, d: int, loss: str) -> Problem:
    return robust_fit(rng, m, d, 1e-2, loss=loss) | {"y": {"dim": m, "domain": SIMPLEX | {"upper": 5 / m}}, "h": []}


def sparse_saddle(rng: Generator, n: int, mu_x: float, mu_y: float) -> Problem:
    problem = families.sparse_saddle(rng, n)
    problem["f"][0]["weight"], problem["h"][0]["weight"] = mu_x, mu_y
    return problem


def linear_program(rng: Generator, m: int, n: int) -> Problem:
    """Built around a known solution, so that it is feasible and bounded."""
    a, x, y = rng.normal(size=(m, n)), np.maximum(rng.normal(size=n), 0), rng.normal(size=m)
    costs = (x == 0) * rng.uniform(size=n) - a.T @ y
    sides = {"x": {"dim": n, "domain": NONNEGATIVE}, "y": {"dim": m}}
    return sides | {"f": [linear(costs)], "coupling": [bilinear(a)], "h": [linear(a @ x)]}


def lasso(rng: Generator, m: int, d: int) -> Problem:
    a = rng.normal(size=(m, d))
    b = a @ (rng.normal(size=d) * (rng.uniform(size=d) < 0.05)) + 0.1 * rng.normal(size=m)
    penalty = {"type": "norm", "order": "l1", "weight": 0.05 * np.abs(a.T @ b).max()}
    return {"x": {"dim": d}, "y": {"dim": m}, "f": [penalty], "coupling": [bilinear(a)], "h": [ridge(1.0), linear(b)]}


def portfolio(rng: Generator, n: int) -> Problem:
    factors = 0.1 * rng.normal(size=(n, 10))
    return {
        "x": {"dim": n, "domain": SIMPLEX},
        "y": {"dim": n, "domain": {"type": "ball", "radius": 0.1, "center": rng.uniform(0, 0.1, n)}},
        "f": [{"type": "quadratic", "matrix": factors @ factors.T + np.diag(rng.uniform(0.001, 0.05, n))}],
        "coupling": [bilinear(-sp.eye_array(n, format="csr"))],
    }


def wide_logistic(rng: Generator, m: int, d: int) -> Problem:
    a = rng.normal(size=(m, d))
    fit = {"type": "loss", "loss": "logistic", "matrix": a, "target": np.sign(a[:, :15].sum(1) + rng.normal(size=m))}
    return {"x": {"dim": d}, "y": {"dim": 1}, "f": [fit, {"type": "norm", "order": "l1", "weight": 0.03}]}


def deblurring(rng: Generator, side: int) -> Problem:
    """By a 5 by 5 filter that is not separable."""
    shifts, weights = [sp.eye_array(side, k=k) for k in range(-2, 3)], rng.dirichlet(np.ones(25)).reshape(5, 5)
    blur = sp.csr_array(sum(weight * sp.kron(shifts[i], shifts[j]) for (i, j), weight in np.ndenumerate(weights)))
    problem = families.total_variation(rng, side, 0.02)
    fit = {"type": "loss", "loss": "squared", "matrix": blur, "target": blur @ problem["f"][0]["center"]}
    return problem | {"f": [fit | {"weight": side * side}]}


VARIATIONS: dict[str, Callable[[Generator], Problem]] = {
    "logistic, mu 1e-6": partial(robust_fit, m=5000, d=100, mu=1e-6),
    "logistic, bold adversary": partial(robust_fit, m=5000, d=100, rho=1e-3),
    "logistic, 5 columns": partial(robust_fit, m=20_000, d=5),
    "logistic, 20 columns": partial(robust_fit, m=5000, d=20),
    "logistic, 500 columns": partial(robust_fit, m=2000, d=500, mu=1e-4),
    "hinge": partial(robust_fit, m=5000, d=100, loss="hinge"),
    "worst-fifth hinge": partial(worst_fifth, m=5000, d=200, loss="hinge"),
    "game, 300": lambda rng: game(rng.uniform(-1, 1, (300, 300))),
    "game, 60 by 5000": lambda rng: game(rng.normal(size=(60, 5000))),
    "game, positive": lambda rng: game(rng.uniform(0, 100, (1000, 1000))),
    "game, rank 20": lambda rng: game(rng.normal(size=(1000, 20)) @ rng.normal(size=(20, 1000))),
    "game, uneven columns": lambda rng: game(rng.normal(size=(800, 800)) * np.geomspace(1, 1e-2, 800)),
    "sparse, mu_x 1e-4": partial(sparse_saddle, n=5000, mu_x=1e-4, mu_y=1.0),
    "sparse, mu_y 1e-2": partial(sparse_saddle, n=5000, mu_x=1e-2, mu_y=1e-2),
    "sparse, mu_x 0": partial(sparse_saddle, n=5000, mu_x=0.0, mu_y=1.0),
    "sparse, 20,000": partial(sparse_saddle, n=20_000, mu_x=1e-2, mu_y=1.0),
    "log_sum_exp, 10 rows": partial(families.log_sum_exp_lagrangian, n=10, m=10_000),
    "log_sum_exp, 200 rows": partial(families.log_sum_exp_lagrangian, n=200, m=3000),
    "projection, 10 sets": partial(families.ellipsoid_projection, n=300, count=10),
    "projection, 30 sets": partial(families.ellipsoid_projection, n=150, count=30),
    "denoising, heavy": partial(families.total_variation, side=128, weight=1.0),
    "denoising, small": partial(families.total_variation, side=64),
    "finite_sum, mu 1e-6": partial(families.finite_sum, m=10_000, d=50, mu=1e-6),
    "finite_sum, 200 columns": partial(families.finite_sum, m=10_000, d=200),
    "finite_sum, 50,000": partial(families.finite_sum, m=50_000, d=50, mu=1e-5),
    "quadratic, stiff": partial(families.quadratic_saddle, n=300, m=200, mu_x=1e-3, mu_y=1e-3, l_f=100.0, l_h=100.0),
    "linear program": partial(linear_program, m=300, n=600),
    "lasso": partial(lasso, m=500, d=2000),
    "logistic, wide and sparse": partial(wide_logistic, m=300, d=10_000),
    "deblurring, not separable": partial(deblurring, side=128),
    "portfolio, 1000": partial(portfolio, n=1000),
}
