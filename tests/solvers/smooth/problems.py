"""Problems whose constants are set one by one, for the tests and the plot of counts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from saddled.solvers import Result

Json = dict[str, Any]
Array = NDArray[np.float64]


def quadratic(matrix: Array) -> Json:
    return {"type": "quadratic", "matrix": matrix}


def ridge(weight: float) -> Json:
    return {"type": "squared_norm", "weight": weight}


def linear(coefficients: Array) -> Json:
    return {"type": "linear", "coefficients": coefficients}


def planted(
    L_f: float = 10.0,
    L_h: float = 10.0,
    L_xy: float = 10.0,
    bend: float = 0.0,
    mu_x: float = 1.0,
    mu_y: float = 1.0,
    seed: int = 0,
) -> tuple[Json, Array, Array]:
    """A quadratic problem and its saddle point. `bend` is L_xx and L_yy; L_f = 0 or L_h = 0 leaves a plain ridge.

    All the matrices share their eigenvectors, and every combination of extreme eigenvalues occurs, so that no term
    makes up for another's weak directions and the worst-case rates show.
    """
    rng, n = np.random.default_rng(seed), 48
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]

    def matrix(bit: int, low: float, high: float) -> Array:
        values = np.exp(rng.uniform(np.log(low), np.log(high), n))
        values[:32] = np.where(np.arange(32) >> bit & 1, high, low)
        return np.asarray((basis * values) @ basis.T)

    x, y = rng.normal(size=n) / np.sqrt(n * mu_x), rng.normal(size=n) / np.sqrt(n * mu_y)
    f, h, a = matrix(0, mu_x, L_f or mu_x), matrix(1, mu_y, L_h or mu_y), matrix(2, 1e-3 * L_xy, L_xy)
    coupling: list[Json] = [{"type": "bilinear", "matrix": a}]
    slope_x, slope_y = f @ x + a.T @ y, h @ y - a @ x
    if bend:
        of_x, of_y = matrix(3, 1e-7 * bend, bend), matrix(4, 1e-7 * bend, bend)
        coupling += [{"type": "x_term", "term": quadratic(of_x)}, {"type": "y_term", "term": quadratic(of_y)}]
        slope_x, slope_y = slope_x + of_x @ x, slope_y + of_y @ y
    problem = {
        "x": {"dim": n},
        "y": {"dim": n},
        "f": [quadratic(f) if L_f else ridge(mu_x), linear(-slope_x)],
        "h": [quadratic(h) if L_h else ridge(mu_y), linear(-slope_y)],
        "coupling": coupling,
    }
    return problem, x, y


def logistic_sum(samples: int, mu: float, dim: int = 30, seed: int = 0) -> Json:
    """h is a ridge plus a mean of logistic losses whose columns' scales span three orders."""
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(samples, dim)) * np.geomspace(1, 1e-3, dim)
    labels = np.where(data @ rng.normal(size=dim) + rng.normal(size=samples) > 0, 1.0, -1.0)
    a = rng.normal(size=(dim, dim))
    return {
        "x": {"dim": dim},
        "y": {"dim": dim},
        "f": [ridge(mu), linear(mu * rng.normal(size=dim))],
        "h": [ridge(mu), {"type": "loss", "loss": "logistic", "matrix": data, "target": labels}],
        "coupling": [{"type": "bilinear", "matrix": 3 * mu * a / np.linalg.norm(a, 2)}],
    }


def spent(result: Result, *oracles: str) -> int:
    """The calls of these oracles by the scheme itself, without those of the certificate."""
    loops = [counts for loop, counts in result.oracle_calls_by_loop.items() if loop != "certificate"]
    return sum(counts.get(oracle, 0) for counts in loops for oracle in oracles)
