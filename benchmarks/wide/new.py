"""Kinds that have no scheme of their own."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy import optimize
from scipy.special import expit, logsumexp
from sklearn import covariance
from sklearn.linear_model import LogisticRegression

from benchmarks.wide.case import SDP, Case, lbfgs, least, model, psd, simplex, workload
from benchmarks.wide.data import (
    classification,
    digits,
    features,
    grid_arcs,
    phantom,
    returns,
)


@workload
def multinomial(seed):
    (X, y), mu = digits(seed), 1e-4
    Y = np.eye(10)[y]

    def cvxpy():
        W = cp.Variable((64, 10))
        return least(
            cp.mean(cp.log_sum_exp(X @ W, axis=1))
            - cp.sum(cp.multiply(X.T @ Y, W)) / len(y)
            + mu / 2 * cp.sum_squares(W)
        )

    def specialist(tol):
        W = LogisticRegression(C=1 / (mu * len(y)), fit_intercept=False, tol=tol, max_iter=9999).fit(X, y).coef_.T
        return np.mean(logsumexp(X @ W, 1) - (Y * (X @ W)).sum(1)) + mu / 2 * np.vdot(W, W)

    text = "mean(log_sum_exp(X @ W, axis=1) - sum(Y * (X @ W), axis=1)) + mu / 2 * sum_squares(W)"
    return Case(model({"W": (64, 10)}, {}, text, X=X, Y=Y, mu=mu), cvxpy, specialist)


@workload
def wasserstein_logistic(seed):
    (A, t), n = classification(seed, 3000, 50), 50

    def cvxpy():
        w, lam = cp.Variable(n), cp.Variable()
        u = cp.multiply(t, A @ w)
        return least(0.02 * lam + cp.mean(cp.logistic(-u) + cp.pos(u - 2 * lam)), cp.norm(w) <= lam)

    text = "0.02 * lam + mean(maximum(logistic(-t * (A @ w)), logistic(t * (A @ w)) - 2 * lam))"
    return Case(model({"w": n, "lam": ()}, {}, text, ["norm(w) <= lam"], A=A, t=t), cvxpy)


@workload
def linf_adversarial(seed):
    (A, t), m, n, eps = classification(seed, 10000, 300), 10000, 300, 0.02

    def cvxpy():
        w, s = cp.Variable(n), cp.Variable()
        return least(cp.mean(cp.logistic(eps * s - cp.multiply(t, A @ w))), cp.norm1(w) <= s)

    def split(z):
        u = eps * z.sum() - t * (A @ (z[:n] - z[n:]))
        p = expit(u) / m
        g = A.T @ (t * p)
        return np.logaddexp(0, u).mean(), eps * p.sum() + np.r_[-g, g]

    stated = model({"w": n}, {}, "mean(logistic(eps * norm1(w) - t * (A @ w)))", A=A, t=t, eps=eps)
    return Case(stated, cvxpy, lambda tol: lbfgs(split, np.zeros(2 * n), tol, [(0, None)] * (2 * n)))


@workload
def auc_minmax(seed):
    (A, t), n = classification(seed, 4000, 200), 200
    P, N = A[t > 0], A[t < 0]
    d = N.mean(0) - P.mean(0)

    def cvxpy():
        w, a, b = cp.Variable(n), cp.Variable(), cp.Variable()
        spread = cp.sum_squares(P @ w - a) / len(P) + cp.sum_squares(N @ w - b) / len(N)
        return least(spread + cp.square(1 + d @ w) + 0.005 * cp.norm1(w))

    text = (
        "mean(square(P @ w - a)) + mean(square(N @ w - b)) + 2 * alpha * (1 + d @ w) - square(alpha) + 0.005 * norm1(w)"
    )
    return Case(model({"w": n, "a": (), "b": ()}, {"alpha": ()}, text, P=P, N=N, d=d), cvxpy)


@workload
def covariance_robust(seed):
    n = 60
    R = returns(seed, 120, n)
    S, mu = np.cov(R.T), R.mean(0)
    D = 0.1 * np.sqrt(np.outer(np.diag(S), np.diag(S)))

    def cvxpy():
        Z, w = cp.Variable((n + 1, n + 1), PSD=True), cp.Variable(n)
        worst = cp.sum(cp.multiply(S, Z[:n, :n])) + cp.sum(cp.multiply(D, cp.abs(Z[:n, :n])))
        return least(worst - 5 * mu @ w, Z[n, n] == 1, Z[:n, n] == w, cp.sum(w) == 1)

    stated = model(
        {"w": n},
        {"V": psd(n)},
        "saddle_quad_form(w, V) - 5 * mu @ w",
        ["sum(w) == 1", "S - D <= V <= S + D"],
        S=S,
        D=D,
        mu=mu,
    )
    return Case(stated, cvxpy, peers=SDP)


@workload
def matrix_completion(seed):
    rng, m, n = np.random.default_rng(seed), 100, 80
    B, M = (
        rng.normal(size=(m, 5)) @ rng.normal(size=(5, n)) + 0.1 * rng.normal(size=(m, n)),
        1.0 * (rng.random((m, n)) < 0.3),
    )

    def cvxpy():
        X = cp.Variable((m, n))
        return least(cp.sum_squares(cp.multiply(M, X - B)) / 2 + cp.normNuc(X))

    return Case(model({"X": (m, n)}, {}, "sum_squares(M * (X - B)) / 2 + normNuc(X)", B=B, M=M), cvxpy, peers=SDP)


@workload
def graphical_lasso(seed):
    n, lam = 50, 0.05
    S, W = np.corrcoef(features(np.random.default_rng(seed), 2 * n, n).T), lam * (1 - np.eye(n))

    def cvxpy():
        X = cp.Variable((n, n), symmetric=True)
        return least(cp.sum(cp.multiply(S, X)) - cp.log_det(X) + cp.sum(cp.multiply(W, cp.abs(X))))

    def specialist(tol):
        X = covariance.graphical_lasso(S, lam, tol=100 * tol, enet_tol=tol, max_iter=200)[1]
        return np.vdot(S, X) - np.linalg.slogdet(X)[1] + np.vdot(W, np.abs(X))

    stated = model(
        {"X": {"shape": [n, n], "symmetric": True}}, {}, "sum(S * X) - log_det(X) + sum(W * abs(X))", S=S, W=W
    )
    return Case(stated, cvxpy, specialist, peers=SDP)


@workload
def maxcut(seed):
    n = 150
    W = np.triu(np.random.default_rng(seed).random((n, n)) < 0.1, 1) * 1.0
    L = np.diag((W + W.T).sum(1)) - W - W.T

    def cvxpy():
        X = cp.Variable((n, n), PSD=True)
        return least(-cp.sum(cp.multiply(L, X)) / 4, cp.diag(X) == 1)

    return Case(model({"X": psd(n)}, {}, "-sum(L * X) / 4", ["diag(X) == 1"], L=L), cvxpy, peers=SDP)


@workload
def d_optimal(seed):
    m, n = 1000, 20
    V = features(np.random.default_rng(seed), m, n)
    K = (V[:, :, None] * V[:, None]).reshape(m, -1).T

    def cvxpy():
        p = cp.Variable(m, nonneg=True)
        return least(-cp.log_det(cp.reshape(K @ p, (n, n), order="F")), cp.sum(p) == 1)

    return Case(model({"p": m}, {}, "-log_det(V.T @ (p[:, None] * V))", simplex("p"), V=V), cvxpy)


@workload
def traffic(seed):
    rng, k, origins = np.random.default_rng(seed), 12, 20
    (u, v), nodes = grid_arcs(k), k * k
    m = len(u)
    N = sp.csr_array((np.repeat([1.0, -1.0], m), (np.r_[v, u], np.tile(np.arange(m), 2))))
    D = 0.05 * rng.random((nodes, origins))
    D[rng.choice(nodes, origins, replace=False), np.arange(origins)] -= D.sum(0)
    free, cap = rng.uniform(1, 2, m), rng.uniform(0.7, 1.5, m)

    def cvxpy():
        X = cp.Variable((m, origins), nonneg=True)
        return least(free @ cp.sum(X, 1) + (0.03 * free * cap) @ cp.power(cp.sum(X, 1) / cap, 5), N @ X == D)

    text = "free @ sum(X, axis=1) + (0.03 * free * cap) @ power(sum(X, axis=1) / cap, 5)"
    return Case(model({"X": (m, origins)}, {}, text, ["X >= 0", "N @ X == D"], N=N, D=D, free=free, cap=cap), cvxpy)


@workload
def tomography_tv(seed):
    rng, n, views = np.random.default_rng(seed), 64, []
    i, j = np.mgrid[:n, :n].reshape(2, -1) - (n - 1) / 2
    for angle in np.linspace(0, np.pi, 20, endpoint=False):
        ray, part = np.divmod(i * np.cos(angle) + j * np.sin(angle) + 0.75 * n, 1)
        where = np.r_[ray, ray + 1].astype(int), np.tile(np.arange(n * n), 2)
        views.append(sp.csr_array((np.r_[1 - part, part], where), shape=(3 * n // 2, n * n)))
    R = sp.vstack(views).tocsr()
    b = R @ phantom(rng, n).ravel("F") + 0.2 * rng.normal(size=R.shape[0])

    def cvxpy():
        U = cp.Variable((n, n), nonneg=True)
        return least(cp.sum_squares(R @ cp.vec(U, order="F") - b) / 2 + 0.5 * cp.tv(U))

    return Case(
        model({"U": (n, n)}, {}, "sum_squares(R @ vec(U) - b) / 2 + 0.5 * tv(U)", ["U >= 0"], R=R, b=b),
        cvxpy,
        tolerance=1e-4,
        peers=SDP,
    )


@workload
def channel_game(seed):
    """A sender against a jammer. CVXPY cannot state it; the specialist finds the two water levels."""
    rng, n = np.random.default_rng(seed), 100000
    floor, gain = rng.uniform(0.1, 2, n), rng.exponential(size=n) + 0.05

    def specialist(tol):
        def noise(lam):
            def at(mu):
                return np.maximum(floor, 1 / (mu + lam / gain))

            def spare(mu):
                return np.mean(at(mu) - floor) - 0.5

            return at(optimize.brentq(spare, 0, 10, xtol=tol) if spare(0) > 0 else 0)

        def power(lam):
            return np.maximum(1 / lam - noise(lam) / gain, 0)

        lam = optimize.brentq(lambda lam: power(lam).mean() - 1, 0.01, 10, xtol=tol)
        return np.log1p(gain * power(lam) / noise(lam)).sum()

    rows = ["J >= 0", "S >= 0", "sum(J) == n / 2", "sum(S) == n"]
    stated = model({"J": n}, {"S": n}, "gaussian_capacity(floor + J, gain * S)", rows, floor=floor, gain=gain, n=n)
    return Case(stated, None, specialist, peers=())
