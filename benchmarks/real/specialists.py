"""The tool that a user would pick for each workload.

A peer's knob (a tolerance or an iteration count) is the cheapest on a ladder that brings its true objective within the
workload's tolerance; for games, its duality gap. Most peers prove nothing themselves, so this favours them. The seconds
leave out loading, imports and the search for the knob. double_oracle, lbfgs, slsqp and policy_iteration are short
scripts on SciPy, written for this comparison.
"""

from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog, minimize
from scipy.sparse.linalg import spsolve
from scipy.special import expit

from benchmarks.real.objective import logistic, onto_simplex
from benchmarks.real.workloads import WORKLOADS, blur

# Each peer takes (name, problem, knob), prepares, and returns the call to be timed, which gives (x, y or None).


def highs(name, p, method):
    """The linear program, with the inner maximum dualised."""
    A, X, Y = sp.csr_matrix(p["coupling"][0]["matrix"]), p["x"]["domain"], p["y"]["domain"]
    m, n = A.shape
    if Y["type"] == "nonnegative":
        return lambda: (
            linprog(np.full(n, 1 / n), A, p["h"][0]["coefficients"], bounds=(None, None), method=method).x,
            None,
        )
    (E, e), (F, f) = ((s.get("eq_matrix", np.ones((1, k))), s.get("eq_vector", [1.0])) for s, k in ((X, n), (Y, m)))
    caps = m if "upper" in Y else 0
    c = np.r_[np.zeros(n), f, np.full(caps, Y.get("upper", 0))]
    ub = sp.hstack([A, -sp.csr_matrix(F).T, -sp.eye(m, caps)])
    eq = sp.hstack([sp.csr_matrix(E), sp.csr_matrix((len(e), len(c) - n))])
    bounds = [(0, None)] * n + [(None, None)] * len(f) + [(0, None)] * caps

    def call():
        r = linprog(c, ub, np.zeros(m), eq, e, bounds, method=method)
        return r.x[:n], -r.ineqlin.marginals

    return call


def double_oracle(name, p, batch):
    """HiGHS on a growing subgame, to which each round adds both players' best responses."""
    A = p["coupling"][0]["matrix"]

    def call():
        rows, cols = [0], [0]
        while True:
            sub = {**p, "coupling": [{"matrix": A[np.ix_(rows, cols)]}]}
            x, y = np.zeros(A.shape[1]), np.zeros(A.shape[0])
            x[cols], y[rows] = highs(name, sub, "highs-ds")()
            u, v = A @ x, y @ A
            if u.max() - v.min() < 1e-6:
                return x, y
            rows, cols = np.union1d(rows, np.argsort(-u)[:batch]), np.union1d(cols, np.argsort(v)[:batch])

    return call


def clarabel(name, p, tol):
    """Through CVXPY, whose compilation is counted."""
    import cvxpy as cp

    G, Y = p.get("coupling", [{}])[0], p["y"]["domain"]

    def losses(term, x):
        return cp.logistic(-cp.multiply(term["target"], term["matrix"] @ x))

    def call():
        x, level, rows = cp.Variable(p["x"]["dim"]), cp.Variable(), []
        if name == "portfolio":
            value, rows = level + Y["upper"] * cp.sum(cp.pos(G["matrix"] @ x - level)), [x >= 0, cp.sum(x) == 1]
        else:
            value = level + Y["upper"] * cp.sum(cp.pos(losses(G, x) - level))
            value += p["f"][0]["weight"] / 2 * cp.sum_squares(x)
        cp.Problem(cp.Minimize(value), rows).solve(
            "CLARABEL", tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol, time_limit=150
        )
        return x.value, None

    return call


def lbfgs(name, p, iterations):
    """SciPy's L-BFGS-B on the worst-case loss, in columns of unit size."""
    G, mu, w = p["coupling"][0], p["f"][0]["weight"], p["h"][0]["weight"]
    X, t = G["matrix"], G["target"]

    def call():
        s = 1 if sp.issparse(X) else 1 / np.sqrt((X**2).mean(axis=0) + mu)

        def both(z):
            x = s * z
            losses = logistic(G, x)
            q = onto_simplex(1 / len(t) + losses / w)
            value = q @ losses - w / 2 * ((q - 1 / len(t)) ** 2).sum() + mu / 2 * x @ x
            return value, s * (X.T @ (q * t * np.expm1(-losses)) + mu * x)

        options = {"maxiter": iterations, "ftol": 0, "gtol": 0, "maxcor": 30}
        return s * minimize(both, np.zeros(X.shape[1]), jac=True, method="L-BFGS-B", options=options).x, None

    return call


def slsqp(name, p, tol):
    """SciPy's SLSQP on the epigraph of the worst group."""
    groups, mu, n = [g[0] for g in p["coupling"][0]["functions"]], p["f"][0]["weight"], p["x"]["dim"]

    def slope(g, x):
        return g["matrix"].T @ (g["target"] * expit(-g["target"] * (g["matrix"] @ x))) / len(g["target"])

    rows = {
        "type": "ineq",
        "fun": lambda z: [z[n] - logistic(g, z[:n]).mean() for g in groups],
        "jac": lambda z: [np.r_[slope(g, z[:n]), 1] for g in groups],
    }

    def both(z):
        return z[n] + mu / 2 * z[:n] @ z[:n], np.r_[mu * z[:n], 1]

    options = {"ftol": tol, "maxiter": 2000}
    return lambda: (
        minimize(both, np.r_[np.zeros(n), 1], jac=True, method="SLSQP", constraints=rows, options=options).x[:n],
        None,
    )


def liblinear(name, p, tol):
    from sklearn.svm import LinearSVC

    model = LinearSVC(loss="hinge", C=1, fit_intercept=False, tol=tol, max_iter=10**6, random_state=0)
    return lambda: (model.fit(p["f"][0]["matrix"], p["f"][0]["target"]).coef_[0], None)


def celer(name, p, tol):
    from celer import Lasso

    X, t = p["f"][0]["matrix"], p["f"][0]["target"]
    X = X.tocsc() if sp.issparse(X) else np.asfortranarray(X)
    return lambda: (Lasso(p["f"][1]["weight"], fit_intercept=False, tol=tol, max_iter=10**5).fit(X, t).coef_, None)


def prox_tv(name, p, iterations):
    from prox_tv import tv1_2d

    _, n, weight = WORKLOADS[name].args
    return lambda: (tv1_2d(p["f"][0]["center"].reshape(n, n), weight, max_iters=iterations).ravel(), None)


def pyproximal(name, p, knob):
    """Chambolle and Pock's method, with a hand-picked primal step."""
    import pylops
    import pyproximal as pp

    (iterations, tau), (_, n, *rest), f = knob, WORKLOADS[name].args, p["f"][0]
    D, weight, norm2 = pylops.Gradient((n, n), kind="forward", edge=False), rest[-1], 8
    tv = pp.L21(ndim=2, sigma=weight) if name == "tv_iso" else pp.L1(sigma=weight)
    if name == "deblur":
        k, b, s = blur(n, rest[0]), f["target"], 0.3
        apply = lambda v: (k @ (k @ v.reshape(n, n)).T).T.ravel()  # noqa: E731
        D, own, norm2 = pylops.VStack([pylops.FunctionOperator(apply, apply, n * n, n * n), s * D]), pp.Box(), 1.01
        tv = pp.VStack([pp.L2(b=b), pp.L1(sigma=weight / s)], nn=[n * n, 2 * n * n])
    elif name == "tv_l1":
        b = -f["offset"]
        own = pp.L1(g=b)
    else:
        b = f["center"]
        own = pp.L2(b=b)
    solve = pp.optimization.primaldual.PrimalDual
    return lambda: (solve(own, tv, D, b.copy(), tau=tau, mu=0.99 / (norm2 * tau), niter=iterations), None)


def pot(name, p, tol):
    import ot

    n = p["y"]["dim"] // 2
    C, a = p["f"][0]["coefficients"].reshape(n, n), np.full(n, 1 / n)

    def call():
        if tol is None:
            plan, log = ot.emd(a, a, C, numItermax=10**8, log=True)
            return plan.ravel(), -np.r_[log["u"], log["v"]]
        w = p["f"][1]["weight"]
        plan, log = ot.sinkhorn(a, a, C, w, stopThr=tol, numItermax=10**5, log=True)
        return plan.ravel(), -w * np.r_[np.log(log["u"]), np.log(log["v"]) + 1]

    return call


def policy_iteration(name, p, _):
    B, reward, n = p["coupling"][0]["matrix"], -p["h"][0]["coefficients"], p["x"]["dim"]

    def call():
        v, first = np.zeros(n), np.arange(n) * (len(reward) // n)
        while True:
            gain = (reward + B @ v).reshape(n, -1)
            if v.any() and gain.max() < 1e-10:
                return v, None
            rows = first + gain.argmax(axis=1)
            v = spsolve(-B[rows].tocsc(), reward[rows])

    return call


TOLERANCES = [10.0**-k for k in range(1, 12)]
COUNTS = [round(10 * 1.25**k) for k in range(30)]


def _steps(tau):
    return [(count, tau) for count in COUNTS[10:]]


PEERS = {
    "cards": (highs, ["highs-ds"]),
    "dice": (highs, ["highs-ds"]),
    "blotto": (double_oracle, [30]),
    "chi2": (lbfgs, COUNTS),
    "cvar": (clarabel, TOLERANCES[3:]),
    "group": (slsqp, TOLERANCES[4:]),
    "svm": (liblinear, TOLERANCES),
    "lasso": (celer, TOLERANCES),
    "tv_iso": (pyproximal, _steps(0.03)),
    "tv_aniso": (prox_tv, COUNTS) if find_spec("prox_tv") else (pyproximal, _steps(0.04)),
    "tv_l1": (pyproximal, _steps(0.025)),
    "deblur": (pyproximal, _steps(10)),
    "ot_exact": (pot, [None]),
    "ot_entropic": (pot, TOLERANCES[4:]),
    "portfolio": (clarabel, TOLERANCES[3:]),
    "mdp": (policy_iteration, [None]),
}
"""Each with its ladder of knobs, the cheapest first. prox_tv is several times faster, but needs LAPACKE to build."""
