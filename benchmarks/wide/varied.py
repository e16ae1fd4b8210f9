"""Ten more kinds, from sparse recovery, clustering, games, finance and design."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp, softmax
from sklearn.linear_model import MultiTaskLasso

from benchmarks.wide.case import LP, SDP, Case, lbfgs, least, model, psd, simplex, workload
from benchmarks.wide.data import classification, clouds, features, regression, returns


@workload
def basis_pursuit(seed):
    (A, b, _), m, n = regression(seed, 250, 1000), 250, 1000

    def cvxpy():
        w = cp.Variable(n)
        return least(cp.norm1(w), cp.norm(A @ w - b) <= np.sqrt(m))

    return Case(model({"w": n}, {}, "norm1(w)", ["norm(A @ w - b) <= sqrt(m)"], A=A, b=b, m=m), cvxpy)


@workload
def multitask_lasso(seed):
    rng, m, n, k, lam = np.random.default_rng(seed), 200, 600, 15, 0.3
    A = features(rng, m, n)
    B = A @ (rng.normal(size=(n, k)) * (rng.random((n, 1)) < 0.05)) + rng.normal(size=(m, k))

    def cvxpy():
        W = cp.Variable((n, k))
        return least(cp.sum_squares(A @ W - B) / (2 * m) + lam * cp.sum(cp.norm(W, 2, axis=1)))

    def specialist(tol):
        W = MultiTaskLasso(lam, fit_intercept=False, tol=tol, max_iter=100000).fit(A, B).coef_.T
        return np.sum((A @ W - B) ** 2) / (2 * m) + lam * np.linalg.norm(W, axis=1).sum()

    text = "sum_squares(A @ W - B) / (2 * m) + lam * sum(norm(W, 2, axis=1))"
    return Case(model({"W": (n, k)}, {}, text, A=A, B=B, m=m, lam=lam), cvxpy, specialist)


@workload
def convex_clustering(seed):
    rng, n, k = np.random.default_rng(seed), 600, 5
    P = 3 * rng.normal(size=(6, k))[rng.integers(6, size=n)] + rng.normal(size=(n, k))
    u, v = np.repeat(np.arange(n), 6), np.argsort(((P[:, None] - P) ** 2).sum(2), axis=1)[:, 1:7].ravel()
    D = sp.csr_array((np.repeat([1.0, -1.0], len(u)), (np.tile(np.arange(len(u)), 2), np.r_[u, v])))

    def cvxpy():
        X = cp.Variable((n, k))
        return least(cp.sum_squares(X - P) / 2 + 0.4 * cp.sum(cp.norm(D @ X, 2, axis=1)))

    return Case(model({"X": (n, k)}, {}, "sum_squares(X - P) / 2 + 0.4 * sum(norm(D @ X, 2, axis=1))", P=P, D=D), cvxpy)


@workload
def barycenter(seed):
    """Of four measures, in the Wasserstein distance, on a fixed support."""
    n, names = 90, range(4)
    costs, masses, _ = zip(*(clouds(4 * seed + i, n) for i in names), strict=True)

    def cvxpy():
        q, plans = cp.Variable(n), [cp.Variable((n, n), nonneg=True) for _ in names]
        rows = [row for P, a in zip(plans, masses, strict=True) for row in (cp.sum(P, 1) == a, cp.sum(P, 0) == q)]
        return least(sum(cp.sum(cp.multiply(C, P)) for C, P in zip(costs, plans, strict=True)), *rows)

    rows = [row for i in names for row in (f"P{i} >= 0", f"sum(P{i}, axis=1) == a{i}", f"sum(P{i}, axis=0) == q")]
    data = {f"C{i}": costs[i] for i in names} | {f"a{i}": masses[i] for i in names}
    text = " + ".join(f"sum(C{i} * P{i})" for i in names)
    return Case(model({"q": n} | {f"P{i}": (n, n) for i in names}, {}, text, rows, **data), cvxpy, peers=LP)


@workload
def kernel_learning(seed):
    """The best mixture of five kernels for a support vector machine. Each has rank 60."""
    (A, t), m, names = classification(seed, 800, 20), 800, range(5)
    rng = np.random.default_rng(seed)
    F = [t * np.cos(rng.normal(size=(60, 20)) @ A.T / 2**i + rng.uniform(0, 7, (60, 1))) / 6 for i in names]

    def cvxpy():
        a = cp.Variable(m, bounds=[0, 1])
        return least(cp.max(cp.hstack([cp.sum_squares(each @ a) for each in F])) / 2 - cp.sum(a), t @ a == 0)

    text = f"d @ hstack([{', '.join(f'sum_squares(F{i} @ a)' for i in names)}]) / 2 - sum(a)"
    rows = ["0 <= a <= 1", "t @ a == 0", *simplex("d")]
    return Case(model({"a": m}, {"d": 5}, text, rows, t=t, **{f"F{i}": F[i] for i in names}), cvxpy)


@workload
def quantal_game(seed):
    """A matrix game whose players each pay for negative entropy."""
    n, heat = 600, 0.02
    A = np.random.default_rng(seed).normal(size=(n, n))

    def cvxpy():
        x = cp.Variable(n)
        return least(heat * (cp.log_sum_exp(A @ x / heat) - cp.sum(cp.entr(x))), cp.sum(x) == 1)

    def in_logits(z):
        x, logs = softmax(z), z - logsumexp(z)
        payoff = A @ x / heat
        g = A.T @ softmax(payoff) + heat * logs
        return heat * (logsumexp(payoff) + x @ logs), x * (g - x @ g)

    text = "y @ A @ x - heat * sum(entr(x)) + heat * sum(entr(y))"
    stated = model({"x": n}, {"y": n}, text, simplex("x", "y"), A=A, heat=heat)
    return Case(stated, cvxpy, lambda tol: lbfgs(in_logits, np.zeros(n), tol))


@workload
def tail_portfolio(seed):
    """The best mean return, less a cost of trading, among portfolios whose worst 5% of days lose little."""
    days, n = 2000, 80
    R = returns(seed, days, n)

    def cvxpy():
        w = cp.Variable(n, nonneg=True)
        cost = 0.05 * cp.sum(cp.power(cp.abs(w - 1 / n), 1.5)) - R.mean(0) @ w
        return least(cost, cp.sum(w) == 1, cp.sum_largest(-R @ w, 100) / 100 <= 1.6)

    text, rows = "0.05 * sum(abs(w - 1 / n)**1.5) - mu @ w", [*simplex("w"), "sum_largest(-R @ w, 100) / 100 <= 1.6"]
    return Case(model({"w": n}, {}, text, rows, R=R, mu=R.mean(0), n=n), cvxpy)


@workload
def sparse_pca(seed):
    """The semidefinite relaxation of the leading sparse component."""
    n = 70
    S = np.corrcoef(features(np.random.default_rng(seed), 2 * n, n, 0.8).T)

    def cvxpy():
        X = cp.Variable((n, n), PSD=True)
        return least(0.2 * cp.sum(cp.abs(X)) - cp.sum(cp.multiply(S, X)), cp.trace(X) == 1)

    return Case(model({"X": psd(n)}, {}, "0.2 * sum(abs(X)) - sum(S * X)", ["trace(X) == 1"], S=S), cvxpy, peers=SDP)


@workload
def filter_design(seed):
    """A low-pass filter with the least ripple in its stop band."""
    n, edge = 60, np.random.default_rng(seed).uniform(0.25, 0.35)
    bands = np.linspace(0, edge, 400), np.linspace(edge + 0.03, 1, 900)
    P, S = (np.cos(np.pi * np.outer(band, np.arange(n))) for band in bands)

    def cvxpy():
        h = cp.Variable(n)
        return least(100 * cp.norm_inf(S @ h), cp.abs(P @ h - 1) <= 0.02)

    return Case(model({"h": n}, {}, "100 * norm_inf(S @ h)", ["abs(P @ h - 1) <= 0.02"], P=P, S=S), cvxpy, peers=LP)


@workload
def poisson_regression(seed):
    rng, m, n, lam = np.random.default_rng(seed), 4000, 200, 0.02
    A = features(rng, m, n)
    counts = rng.poisson(np.exp(A @ (0.2 * rng.normal(size=n) * (rng.random(n) < 0.1))))

    def cvxpy():
        w = cp.Variable(n)
        return least(cp.mean(cp.exp(A @ w)) - (counts @ A / m) @ w + lam * cp.norm1(w))

    def split(z):
        u = A @ (z[:n] - z[n:])
        g = A.T @ (np.exp(u) - counts) / m
        return np.mean(np.exp(u) - counts * u) + lam * z.sum(), lam + np.r_[g, -g]

    stated = model({"w": n}, {}, "mean(exp(A @ w) - k * (A @ w)) + lam * norm1(w)", A=A, k=counts, lam=lam)
    return Case(stated, cvxpy, lambda tol: lbfgs(split, np.zeros(2 * n), tol, [(0, None)] * (2 * n)))
