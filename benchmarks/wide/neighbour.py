"""Workloads of `benchmarks.real` with one more term or constraint."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.wide.case import LP, MARGINALS, Case, lbfgs, least, model, simplex, workload
from benchmarks.wide.data import (
    clouds,
    phantom,
    regression,
)


@workload
def lasso_constrained(seed):
    (A, b, lam), m, n = regression(seed, 300, 1500), 300, 1500

    def cvxpy():
        w = cp.Variable(n)
        return least(cp.sum_squares(A @ w - b) / (2 * m) + lam * cp.norm1(w), cp.sum(w) == 0, w >= -1, w <= 1)

    text = "mean((A @ w - b)**2) / 2 + lam * norm1(w)"
    return Case(model({"w": n}, {}, text, ["sum(w) == 0", "-1 <= w <= 1"], A=A, b=b, lam=lam), cvxpy)


@workload
def sparse_group_lasso(seed):
    (A, b, lam), m, n = regression(seed, 300, 1500, run=10, share=0.01), 300, 1500

    def cvxpy():
        w = cp.Variable(n)
        groups = cp.sum(cp.norm(cp.reshape(w, (10, n // 10), order="F"), 2, axis=0))
        return least(cp.sum_squares(A @ w - b) / (2 * m) + lam * cp.norm1(w) + 2 * lam * groups)

    text = "mean((A @ w - b)**2) / 2 + lam * norm1(w) + 2 * lam * sum(norm(reshape(w, (10, -1)), 2, axis=0))"
    return Case(model({"w": n}, {}, text, A=A, b=b, lam=lam), cvxpy)


@workload
def tv_poisson(seed):
    rng, n = np.random.default_rng(seed), 96
    B = np.maximum(rng.poisson(50 * phantom(rng, n)), 1) / 50

    def cvxpy():
        U = cp.Variable((n, n), nonneg=True)
        return least(cp.sum(cp.kl_div(B, U)) + 0.2 * cp.tv(U))

    return Case(model({"U": (n, n)}, {}, "sum(kl_div(B, U)) + 0.2 * tv(U)", ["U >= 0"], B=B), cvxpy, tolerance=1e-4)


@workload
def ot_capacity(seed):
    (C, a, b), n = clouds(seed, 250), 250

    def cvxpy():
        P = cp.Variable((n, n), bounds=[0, 0.1])
        return least(cp.sum(cp.multiply(C, P)), cp.sum(P, 1) == a, cp.sum(P, 0) == b)

    return Case(model({"P": (n, n)}, {}, "sum(C * P)", ["0 <= P <= 0.1", *MARGINALS], C=C, a=a, b=b), cvxpy, peers=LP)


@workload
def ot_quadratic(seed):
    (C, a, b), n = clouds(seed, 400), 400

    def cvxpy():
        P = cp.Variable((n, n), nonneg=True)
        return least(cp.sum(cp.multiply(C, P)) + cp.sum_squares(P) / 2, cp.sum(P, 1) == a, cp.sum(P, 0) == b)

    def dual(z):
        P = np.maximum(z[:n, None] + z[n:] - C, 0)
        return np.vdot(P, P) / 2 - z @ np.r_[a, b], np.r_[P.sum(1) - a, P.sum(0) - b]

    stated = model({"P": (n, n)}, {}, "sum(C * P) + sum_squares(P) / 2", ["P >= 0", *MARGINALS], C=C, a=a, b=b)
    return Case(stated, cvxpy, lambda tol: -lbfgs(dual, np.zeros(2 * n), tol))


@workload
def game_side_rows(seed):
    rng, n = np.random.default_rng(seed), 500
    A, E, F = 10 * rng.normal(size=(n, n)), rng.random((10, n)), rng.random((10, n))

    def cvxpy():
        x, u, v = cp.Variable(n, nonneg=True), cp.Variable(10, nonneg=True), cp.Variable()
        return least(v + 0.47 * cp.sum(u), A @ x <= v + F.T @ u, E @ x <= 0.45, cp.sum(x) == 1)

    rows = [*simplex("x", "y"), "E @ x <= 0.45", "F @ y <= 0.47"]
    return Case(model({"x": n}, {"y": n}, "y @ A @ x", rows, A=A, E=E, F=F), cvxpy, peers=LP)


@workload
def mdp_constrained(seed):
    rng, k, gamma = np.random.default_rng(seed), 50, 0.99
    n, (i, j) = k * k, np.divmod(np.arange(k * k), k)
    ends = [np.clip(i + di, 0, k - 1) * k + np.clip(j + dj, 0, k - 1) for di, dj in ((0, 1), (1, 0), (0, -1), (-1, 0))]
    moves = [sp.csr_array((np.ones(n), (np.arange(n), end)), shape=(n, n)) for end in ends]
    E = sp.vstack(
        [sp.eye_array(n) - gamma * (0.8 * moves[a] + 0.1 * moves[a - 1] + 0.1 * moves[a - 3]) for a in range(4)]
    ).T.tocsr()
    cost, H = np.tile(rng.random(n), 4) / n, rng.random((3, 4 * n)) / n

    def cvxpy():
        d = cp.Variable(4 * n, nonneg=True)
        return least(cost @ d, E @ d == 1, H @ d <= 42)

    return Case(
        model({"d": 4 * n}, {}, "cost @ d", ["d >= 0", "E @ d == 1", "H @ d <= 42"], cost=cost, E=E, H=H),
        cvxpy,
        peers=LP,
    )
