"""Problems with one small variable, and the check that the tests share."""

import numpy as np

from saddled import solvers
from tests.referee import families
from tests.referee.families import NONNEGATIVE, SIMPLEX, bilinear, linear, ridge, spectrum
from tests.referee.judge import faults

OUTER = ("dichotomy", "vaidya", "ellipsoid")
BOX = {"type": "box", "lower": -0.5, "upper": 1.0}


def solved(problem, method, tolerance=1e-6):
    result = solvers.solve(problem, {"method": method, "tolerance": tolerance, "time_limit": 60})
    assert (result.status, result.method) == ("solved", method), result.message
    return result


def refereed(problem, method, tolerance=1e-6):
    """Solved, and with a true gap that a conic solver confirms."""
    result = solved(problem, method, tolerance)
    request = {"problem": families.plain(problem), "options": {"tolerance": tolerance}}
    case = {"request": request, "expect": {"certificate": ["duality_gap", "kkt"]}}
    assert faults(case, result.model_dump(mode="json")) == []
    return result


def notes(result):
    return " ".join(result.plan.notes)


def quadratic(n, domain=BOX, *, condition=100.0, m=30, seed=0):
    """A small x against a larger, free y."""
    rng = np.random.default_rng(seed)
    return {
        "x": {"dim": n, "domain": domain},
        "y": {"dim": m},
        "f": [{"type": "quadratic", "matrix": spectrum(rng, n, 1 / condition, 1), "center": rng.uniform(-1, 1.5, n)}],
        "coupling": [bilinear(rng.normal(size=(m, n)) / np.sqrt(m * condition))],
        "h": [{"type": "quadratic", "matrix": spectrum(rng, m, 0.1, 1)}, linear(0.1 * rng.normal(size=m))],
    }


def lagrangian(n, m=120, seed=0):
    return families.log_sum_exp_lagrangian(np.random.default_rng(seed), n, m)


def against(h, domain, *, coupling=(), m=120, seed=0):
    """Two coordinates of x against a y that is too large to be the small one."""
    rng = np.random.default_rng(seed)
    return {
        "x": {"dim": 2, "domain": BOX},
        "y": {"dim": m, "domain": domain},
        "f": [ridge(0.5, [0.3, 0.2])],
        "coupling": [bilinear(rng.normal(size=(m, 2)) / np.sqrt(m)), *coupling],
        "h": [*h, linear(0.2 * rng.normal(size=m))],
    }


def within_entropy(seed=0):
    """The best distribution within a Kullback-Leibler ball: the entropy stands under a multiplier."""
    rng = np.random.default_rng(seed)
    rows = [[{"type": "entropy", "prior": 1 / 120}, linear(0.0, -0.5)], [linear(rng.normal(size=120), 0.1)]]
    return {
        "x": {"dim": 120, "domain": SIMPLEX},
        "y": {"dim": 2, "domain": NONNEGATIVE},
        "f": [linear(rng.normal(size=120))],
        "coupling": [{"type": "weighted_terms", "functions": rows}],
    }
