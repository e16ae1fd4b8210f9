"""Small problems with planted answers, restated in ways that change neither status nor value.

units/k: rows, columns and the objective each get a factor from 1e-k to 1e+k. origin/k: some variables, or a
feature, are counted from 1e+k away, as dates are. neighbour/k: one more, idle variable is at least 1e+k.
The data are small integers and every change of units is a power of two, so each problem is held exactly in doubles
and its true status and value are known without a solver.
"""

from functools import partial
from itertools import product

import numpy as np
from scipy.special import xlogy

SLACK = 100
"""An answer is false only if it misses by this many tolerances."""


def _ints(rng, *shape, top=5):
    return rng.integers(-top, top + 1, shape).astype(float)


def _positive(rng, *shape):
    return rng.integers(1, 6, shape).astype(float)


def _linear(c):
    return {"type": "linear", "coefficients": c.tolist()}


def _minimise(n, f, domain=None):
    return {"x": {"dim": n, "domain": domain or {"type": "free"}}, "y": {"dim": 1}, "f": f}


def _program(rng, units, *, fate="solved", curved=False, covering=False, lagrangian=False, origin=0, neighbour=0):
    """min c·x + |Bx|²/2 with Ax ≤ b, and x ≥ 0 in some coordinates, built around its KKT point or its ray."""
    n, m = rng.integers(2, 8), rng.integers(2, 9)
    while True:
        signed, active = (rng.random(n) < 0.6) | covering, rng.random(m) < 0.6
        held = signed & (rng.random(n) < 0.4)
        x = np.where(held, 0, _positive(rng, n) * np.where(signed, 1, rng.choice([-1, 1], n)))
        A = _ints(rng, m, n) * (rng.random((m, n)) < 0.7)
        A = -abs(A) if covering else A  # a diet problem: costs and contents are positive
        B = _ints(rng, rng.integers(1, n + 1), n, top=3) * curved
        ray = np.append(1.0, rng.integers(0, 3, n - 1))
        if fate == "unbounded":
            A[:, 0] -= A @ ray + ~active
            B[:, 0] -= B @ ray
        b, y = A @ x + ~active * _positive(rng, m), active * _positive(rng, m)
        c = held * _positive(rng, n) - A.T @ y - B.T @ B @ x
        if fate == "unbounded":
            c[0] -= c @ ray + 1
        if fate == "infeasible":
            A, b = np.vstack([A, -y @ A]), np.append(b, -y @ b - 1)
        if b.all() and A.any(axis=1).all() and (value := c @ x + (B @ x) @ (B @ x) / 2):
            break
    row, col, w = units(b.size), units(n), units(1)[0]
    A, B, c, zero = row[:, None] * A * col, B * col, w * c * col, origin * (rng.random(n) < 0.5)
    b = row * b + A @ zero
    f = [_linear(c) | {"constant": -float(c @ zero), "slice": [0, int(n)]}]
    f += [
        {"type": "quadratic", "matrix": (w * B.T @ B).tolist(), "center": zero.tolist(), "slice": [0, int(n)]}
    ] * curved
    lower = [float(z) if s else None for z, s in zip(zero, signed, strict=True)]
    if neighbour:
        n, A, lower = n + 1, np.pad(A, ((0, 0), (0, 1))), [*lower, neighbour]
    if lagrangian:
        problem = _minimise(n, f, {"type": "box", "lower": lower})
        problem["y"] = {"dim": b.size, "domain": {"type": "nonnegative"}}
        problem |= {"coupling": [{"type": "bilinear", "matrix": A.tolist()}], "h": [_linear(b)]}
    else:
        problem = _minimise(
            n, f, {"type": "polyhedron", "ub_matrix": A.tolist(), "ub_vector": b.tolist(), "lower": lower}
        )
    return problem, (w * value if fate == "solved" else None)


def _offset(rng, A, origin):
    """The same span of features, with the second offset by a multiple of the first, as a date is by the intercept."""
    if origin:
        A[:, 1] = (A[:, 1] + origin * A[:, 0]) / 2.0 ** rng.integers(0, np.log2(origin) + 1)
    return A


def _fit(rng, units, loss, origin=0):
    """A regression whose last sample makes the planted coefficients optimal. Features and targets change units."""
    n = rng.integers(2, 6)
    m = n + rng.integers(3, 12)
    A, x, r = _ints(rng, m, n), _ints(rng, n), _ints(rng, m, top=3)
    r[-1] = 1
    slopes = r if loss == "squared" else np.sign(r)
    A[-1] = -slopes[:-1] @ A[:-1]
    col, t, w = units(n), units(1)[0], units(1)[0]
    term = {"type": "loss", "loss": loss, "weight": w, "target": (t * (A @ x - r)).tolist()}
    term["matrix"] = (_offset(rng, A, origin) * col).tolist()
    each = {"squared": t * t * r * r / 2, "absolute": t * abs(r), "huber": t * t * np.maximum(abs(r) - 0.5, 0)}[loss]
    return _minimise(n, [term | {"delta": t} if loss == "huber" else term]), w * each.mean()


def _logistic(rng, units, origin=0):
    """n independent feature rows, each seen with both labels: the best loss is the labels' entropy."""
    n = rng.integers(2, 6)
    while np.linalg.matrix_rank(A := _ints(rng, n, n)) < n:
        pass
    counts, w = rng.integers(1, 5, (2, n)), units(1)[0]
    rows = np.repeat(_offset(rng, np.vstack([A, A]), origin) * units(n), counts.ravel(), axis=0)
    labels = np.repeat([1, -1], counts.sum(axis=1))
    term = {"type": "loss", "loss": "logistic", "weight": w, "matrix": rows.tolist(), "target": labels.tolist()}
    return _minimise(n, [term]), -w * xlogy(counts, counts / counts.sum(axis=0)).sum() / counts.sum()


def _game(rng, units):
    """A circulant core, whose value is its mean, beside dominated strategies with payoffs in other units."""
    k, extra, w = rng.integers(2, 5), rng.integers(1, 4), units(1)[0]
    first = _positive(rng, k)
    A = _ints(rng, k + extra, k + extra)
    A[:k, :k] = [np.roll(first, i) for i in range(k)]
    A[k:, :k] = 5 + _positive(rng, extra, k) * units(extra)[:, None]
    A[:k, k:] = 1 - _positive(rng, k, extra) * units(extra)
    side = {"dim": k + extra, "domain": {"type": "simplex"}}
    return {
        "x": side,
        "y": side,
        "coupling": [{"type": "bilinear", "matrix": (w * A).tolist(), "rows": "x"}],
    }, w * first.mean()


def _ellipsoid(rng, units):
    """A linear objective under one quadratic constraint, through `weighted_terms`."""
    n = rng.integers(2, 6)
    B, d, centre = np.vstack([np.eye(n), _ints(rng, n, n, top=2)]), _positive(rng, n), _ints(rng, n)
    Q, col, row, w = B.T @ B, units(n), units(1)[0], units(1)[0]
    g = [
        {"type": "quadratic", "matrix": (row * col[:, None] * Q * col).tolist(), "center": (centre / col).tolist()},
        {"type": "linear", "coefficients": 0, "constant": -row * (d @ Q @ d) / 2},
    ]
    problem = _minimise(n, [_linear(-w * (Q @ d) * col)]) | {"coupling": [{"type": "weighted_terms", "functions": [g]}]}
    return problem | {"y": {"dim": 1, "domain": {"type": "nonnegative"}}}, -w * (Q @ d) @ (centre + d)


PROGRAMS = {
    "lp": _program,
    "qp": partial(_program, curved=True),
    "covering": partial(_program, covering=True),
    "covering_lagrangian": partial(_program, covering=True, lagrangian=True),
    "lagrangian": partial(_program, lagrangian=True),
    "infeasible": partial(_program, fate="infeasible"),
    "infeasible_lagrangian": partial(_program, fate="infeasible", lagrangian=True),
    "unbounded_lp": partial(_program, fate="unbounded"),
    "unbounded_qp": partial(_program, fate="unbounded", curved=True),
}
FITS = {loss: partial(_fit, loss=loss) for loss in ("squared", "absolute", "huber")} | {"logistic": _logistic}
FAMILIES = PROGRAMS | FITS | {"game": _game, "ellipsoid": _ellipsoid}
PLAN = [(family, "units", k) for family in FAMILIES for k in (0, 2, 4, 6, 8)]
PLAN += [(family, change, k) for family in PROGRAMS for change in ("origin", "neighbour") for k in (4, 6, 8)]
PLAN += [(family, "origin", k) for family in FITS for k in (4, 6, 8)]


def _powers_of_two(rng, reach, size):
    return 2.0 ** rng.integers(-reach, reach + 1, size)


def problem_named(name, seed):
    """(problem, true status, true value). A name is family/change/k/round."""
    family, change, k, turn = name.split("/")
    rng = np.random.default_rng([seed, int(turn), PLAN.index((family, change, int(k)))])
    bits = round(int(k) * np.log2(10))
    reach, extra = (bits, {}) if change == "units" else (0, {change: 2.0**bits})
    problem, value = FAMILIES[family](rng, partial(_powers_of_two, rng, reach), **extra)
    problem["x"]["dim"], problem["y"]["dim"] = int(problem["x"]["dim"]), int(problem["y"]["dim"])
    return problem, "no_saddle_point" if value is None else "solved", value


def problems(rounds=25, seed=0):
    """Yields (name, problem, true status, true value), 141 in each round."""
    for turn, (family, change, k) in product(range(rounds), PLAN):
        yield (name := f"{family}/{change}/{k}/{turn}"), *problem_named(name, seed)


def row_violation(problem, x):
    """The worst broken inequality, as a share of that row's own terms."""
    domain = problem["x"]["domain"]
    if "ub_matrix" in domain:
        A, b = np.array(domain["ub_matrix"]), np.array(domain["ub_vector"])
    elif "h" in problem:
        A, b = np.array(problem["coupling"][0]["matrix"]), np.array(problem["h"][0]["coefficients"])
    else:
        return 0.0
    return float(np.max((A @ x - b) / (abs(A) @ np.abs(x) + abs(b))))


def judge(problem, status, value, result, tolerance=1e-6):
    """'right', 'loose', 'undecided', or the kind of false claim. An empty domain counts as `no_saddle_point`."""
    bounds = result.get("certificate") or {}
    slack = 1e-13 * abs(value or 0)
    if bounds.get("kind") == "duality_gap" and (
        value is None or not bounds["lower"] - slack <= value <= bounds["upper"] + slack
    ):
        return "false_bounds"
    if result["status"] not in ("solved", "no_saddle_point"):
        return "undecided"
    if result["status"] != status:
        return "false_" + result["status"]
    if status == "solved" and abs(result["value"] - value) > SLACK * tolerance * max(1, abs(value)):
        return "false_value"
    if status == "solved" and row_violation(problem, result["x"]) > SLACK * tolerance:
        return "false_point"
    if status == "solved" and value and abs(result["value"] - value) > 0.01 * abs(value):
        return "loose"  # within an absolute tolerance, yet over 1% off: the answer depends on the units
    return "right"
