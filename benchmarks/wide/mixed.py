"""A dozen kinds from regression, portfolios, networks, images and semidefinite programming."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import expit
from sklearn.linear_model import ElasticNet
from sklearn.svm import LinearSVR

from benchmarks.wide.case import LP, QP, SDP, Case, lbfgs, least, model, psd, simplex, workload
from benchmarks.wide.data import features, grid_arcs, phantom, regression, returns


@workload
def positive_elastic_net(seed):
    (A, b, lam), m, n = regression(seed, 400, 2500, share=0.01), 400, 2500

    def cvxpy():
        w = cp.Variable(n, nonneg=True)
        return least(cp.sum_squares(A @ w - b) / (2 * m) + lam * (cp.sum(w) + cp.sum_squares(w) / 2))

    def specialist(tol):
        w = ElasticNet(2 * lam, fit_intercept=False, positive=True, tol=tol, max_iter=100000).fit(A, b).coef_
        return np.mean((A @ w - b) ** 2) / 2 + lam * (w.sum() + w @ w / 2)

    text = "norm(r)**2 / (2 * m) + lam * (sum(w) + norm(w)**2 / 2)"
    stated = model({"w": n, "r": m}, {}, text, ["A @ w - r == b", "w >= 0"], A=A, b=b, m=m, lam=lam)
    return Case(stated, cvxpy, specialist, peers=QP)


@workload
def support_vector_regression(seed):
    (A, b, _), m, n, mu = regression(seed, 4000, 80), 4000, 80, 1e-2

    def cvxpy():
        w = cp.Variable(n)
        return least(cp.mean(cp.pos(cp.abs(A @ w - b) - 0.5)) + mu / 2 * cp.sum_squares(w))

    def specialist(tol):
        settings = {"fit_intercept": False, "max_iter": 10**6, "random_state": 0}
        w = LinearSVR(epsilon=0.5, C=1 / (mu * m), tol=100 * tol, **settings).fit(A, b).coef_
        return np.maximum(np.abs(A @ w - b) - 0.5, 0).mean() + mu / 2 * w @ w

    rows = ["A @ w - b <= 0.5 + over", "b - A @ w <= 0.5 + under", "over >= 0", "under >= 0"]
    text = "mean(over + under) + mu / 2 * sum_squares(w)"
    return Case(model({"w": n, "over": m, "under": m}, {}, text, rows, A=A, b=b, mu=mu), cvxpy, specialist)


@workload
def wasserstein_regression(seed):
    """Least absolute deviations against every distribution within a transport distance of the sample."""
    (A, b, _), n = regression(seed, 2000, 100), 100

    def cvxpy():
        w = cp.Variable(n)
        return least(cp.mean(cp.abs(A @ w - b)) + 0.1 * cp.norm(cp.hstack([w, np.ones(1)])))

    return Case(model({"w": n}, {}, "mean(abs(A @ w - b)) + 0.1 * norm(hstack([w, 1]))", A=A, b=b), cvxpy)


@workload
def interval_least_squares(seed):
    """Each entry of the matrix may be off by a known amount."""
    (A, b, _), n = regression(seed, 600, 120), 120
    R = 0.02 * np.abs(A)

    def cvxpy():
        w = cp.Variable(n)
        return least(cp.norm(cp.abs(A @ w - b) + R @ cp.abs(w)))

    return Case(model({"w": n}, {}, "norm(abs(A @ w - b) + R @ abs(w))", A=A, b=b, R=R), cvxpy)


@workload
def downside_portfolio(seed):
    """The least semivariance for a mean return, with a limit on turnover."""
    days, n = 2500, 150
    R = returns(seed, days, n)
    mu = R.mean(0)

    def cvxpy():
        w = cp.Variable(n, nonneg=True)
        rows = [cp.sum(w) == 1, mu @ w >= mu.mean(), cp.norm1(w - 1 / n) <= 0.8]
        return least(cp.mean(cp.square(cp.neg(R @ w))), *rows)

    rows = [*simplex("w"), "mu @ w >= mean(mu)", "norm1(w - 1 / n) <= 0.8"]
    return Case(model({"w": n}, {}, "mean(square(neg(R @ w)))", rows, R=R, mu=mu, n=n), cvxpy, peers=QP)


@workload
def interdiction(seed):
    """One player routes a flow through a grid, and the other spends a budget on delaying its arcs."""
    rng, k = np.random.default_rng(seed), 35
    u, v = grid_arcs(k)
    m = len(u)
    N = sp.csr_array((np.repeat([1.0, -1.0], m), (np.r_[v, u], np.tile(np.arange(m), 2))))
    d, length, delay = np.r_[-1.0, np.zeros(k * k - 2), 1.0], rng.uniform(1, 2, m), rng.uniform(1, 5, m)

    def cvxpy():
        x, price = cp.Variable(m, nonneg=True), cp.Variable(nonneg=True)
        return least(length @ x + 100 * price + cp.sum(cp.pos(cp.multiply(delay, x) - price)), N @ x == d)

    rows = ["x >= 0", "N @ x == d", "0 <= y <= 1", "sum(y) <= 100"]
    stated = model({"x": m}, {"y": m}, "(length + delay * y) @ x", rows, N=N, d=d, length=length, delay=delay)
    return Case(stated, cvxpy, peers=LP)


@workload
def bradley_terry(seed):
    """Strengths from paired comparisons."""
    rng, n, m = np.random.default_rng(seed), 1500, 20000
    first, strength = rng.integers(n, size=m), rng.normal(size=n)
    pair = np.array([first, (first + rng.integers(1, n, m)) % n])
    won = np.sign(strength[pair[0]] - strength[pair[1]] + rng.logistic(size=m))
    D = sp.csr_array((np.r_[won, -won], (np.tile(np.arange(m), 2), pair.ravel())))

    def cvxpy():
        s = cp.Variable(n)
        return least(cp.sum(cp.logistic(-D @ s)) + 0.05 * cp.sum_squares(s), cp.sum(s) == 0)

    def loss(s):
        u = -(D @ s)
        return np.logaddexp(0, u).sum() + 0.05 * s @ s, 0.1 * s - D.T @ expit(u)

    stated = model({"s": n}, {}, "sum(logistic(-D @ s)) + 0.05 * sum_squares(s)", ["sum(s) == 0"], D=D)
    return Case(stated, cvxpy, lambda tol: lbfgs(loss, np.zeros(n), tol))


@workload
def power_control(seed):
    """The geometric program for the best worst ratio of signal to interference, in the logarithms of the powers."""
    rng, n = np.random.default_rng(seed), 100
    G = np.log(rng.exponential(0.01, (n, n)))

    def cvxpy():
        x = cp.Variable(n, bounds=[-3, 0])
        levels = cp.log_sum_exp(G + np.ones((n, 1)) @ x[None, :], axis=1) - x
        return least(cp.max(levels) + 0.01 * cp.sum(cp.exp(x)))

    rows = ["log_sum_exp(G + x, axis=1) - x <= worst", "-3 <= x <= 0"]
    return Case(model({"x": n, "worst": ()}, {}, "worst + 0.01 * sum(exp(x))", rows, G=G), cvxpy)


@workload
def second_order_denoising(seed):
    """A robust fit of an image, with a penalty on its second differences."""
    rng, n = np.random.default_rng(seed), 80
    B = phantom(rng, n) + 0.05 * rng.standard_t(2, (n, n))

    def cvxpy():
        U = cp.Variable((n, n))
        bends = cp.sum(cp.abs(cp.diff(U, 2, axis=0))) + cp.sum(cp.abs(cp.diff(U, 2, axis=1)))
        return least(cp.sum(cp.huber(U - B, 0.1)) + 0.05 * bends)

    text = "sum(huber(U - B, 0.1)) + 0.05 * (sum(abs(diff(U, 2, axis=0))) + sum(abs(diff(U, 2, axis=1))))"
    return Case(model({"U": (n, n)}, {}, text, B=B), cvxpy, tolerance=1e-4)


@workload
def e_optimal(seed):
    """The design of experiments whose worst direction is known best."""
    m, n = 400, 20
    V = features(np.random.default_rng(seed), m, n)
    K = (V[:, :, None] * V[:, None]).reshape(m, -1).T

    def cvxpy():
        p = cp.Variable(m, nonneg=True)
        return least(-cp.lambda_min(cp.reshape(K @ p, (n, n), order="F")), cp.sum(p) == 1)

    return Case(model({"p": m}, {}, "-lambda_min(V.T @ diag(p) @ V)", simplex("p"), V=V), cvxpy, peers=SDP)


@workload
def metric_learning(seed):
    """A semidefinite metric under which each point is nearer to one partner than to another, by a margin."""
    rng, m, n = np.random.default_rng(seed), 1000, 20
    near, far = features(rng, m, n) * rng.uniform(0.3, 1.3, n), features(rng, m, n)
    K = (near[:, :, None] * near[:, None] - far[:, :, None] * far[:, None]).reshape(m, -1)

    def cvxpy():
        M = cp.Variable((n, n), PSD=True)
        return least(cp.mean(cp.pos(1 + K @ cp.vec(M, order="F"))) + 0.1 * cp.trace(M))

    return Case(model({"M": psd(n)}, {}, "mean(pos(1 + K @ vec(M))) + 0.1 * trace(M)", K=K), cvxpy, peers=SDP)


@workload
def hankel_identification(seed):
    """A system of low order from its noisy response, by the nuclear norm of a Hankel matrix."""
    rng, k = np.random.default_rng(seed), 40
    steps = np.arange(2 * k - 1)
    b = (0.96**steps * np.cos(np.outer(rng.uniform(0.1, 1.5, 3), steps))).sum(0) + 0.1 * rng.normal(size=len(steps))
    H = sp.csr_array((np.ones(k * k), (np.arange(k * k), np.add.outer(np.arange(k), np.arange(k)).ravel())))

    def cvxpy():
        h = cp.Variable(len(steps))
        return least(cp.sum_squares(h - b) + 0.1 * cp.normNuc(cp.reshape(H @ h, (k, k), order="F")))

    text = "sum_squares(h - b) + 0.1 * normNuc(reshape(H @ h, (40, 40)))"
    return Case(model({"h": len(steps)}, {}, text, H=H, b=b), cvxpy, peers=SDP)
