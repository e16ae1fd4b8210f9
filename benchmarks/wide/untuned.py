"""Kinds that are held out: they are timed, and never profiled or looked into. One that is must move to `further`."""

from itertools import combinations_with_replacement

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import expit
from sklearn.svm import LinearSVC

from benchmarks.wide.case import LP, QP, SDP, Case, lbfgs, least, model, psd, simplex, workload
from benchmarks.wide.data import classification, features, grid_arcs, regression, returns


def grid_incidence(side):
    """Of a square grid, with one arc for each edge."""
    tails, heads = (ends[: ends.size // 2] for ends in grid_arcs(side))
    signs, arcs = np.repeat([1.0, -1.0], tails.size), np.tile(np.arange(tails.size), 2)
    return sp.csr_array((signs, (np.r_[heads, tails], arcs)), shape=(side * side, tails.size))


@workload
def squared_slacks(seed):
    """A support vector machine that pays for the squares of its slacks."""
    (A, t), m, n = classification(seed, 6000, 200), 6000, 200

    def cvxpy():
        w = cp.Variable(n)
        return least(cp.sum_squares(w) / 2 + 0.1 * cp.sum_squares(cp.pos(1 - cp.multiply(t, A @ w))))

    def specialist(tol):
        w = LinearSVC(C=0.1, fit_intercept=False, tol=tol, dual=False).fit(A, t).coef_[0]
        return w @ w / 2 + 0.1 * np.square(np.maximum(1 - t * (A @ w), 0)).sum()

    stated = model(
        {"w": n, "s": m}, {}, "sum_squares(w) / 2 + 0.1 * sum_squares(s)", ["t * (A @ w) >= 1 - s"], A=A, t=t
    )
    return Case(stated, cvxpy, specialist, peers=QP)


@workload
def kernel_logistic(seed):
    (A, t), m = classification(seed, 600, 20), 600
    K = np.exp(-np.square(A[:, None] - A).sum(axis=2) / 20)

    def function(a):
        scores = K @ a
        return np.logaddexp(0, -t * scores).sum() + 0.1 * a @ scores, K @ (0.2 * a - t * expit(-t * scores))

    def cvxpy():
        a = cp.Variable(m)
        return least(cp.sum(cp.logistic(-cp.multiply(t, K @ a))) + 0.1 * cp.quad_form(a, cp.psd_wrap(K)))

    stated = model({"a": m}, {}, "sum(logistic(-t * (K @ a))) + 0.1 * quad_form(a, K)", K=K, t=t)
    return Case(stated, cvxpy, lambda tol: lbfgs(function, np.zeros(m), tol))


@workload
def worst_client(seed):
    """Least squares for the worst mix of forty clients, within a distance of the even mix."""
    (A, b, _), clients, n = regression(seed, 4000, 60), 40, 60
    b, M = b * np.repeat(np.linspace(0.8, 1.2, clients), 100), np.kron(np.eye(clients), np.full(100, 0.01))

    def cvxpy():
        w, z = cp.Variable(n), cp.Variable(clients)
        return least(cp.mean(z) + 0.1 * cp.norm(z - cp.mean(z)), M @ cp.square(A @ w - b) <= z)

    rows = [*simplex("p"), "norm(p - 1 / 40) <= 0.1"]
    return Case(model({"w": n}, {"p": clients}, "p @ (M @ square(A @ w - b))", rows, A=A, b=b, M=M), cvxpy)


@workload
def absolute_deviation(seed):
    """A portfolio of least mean absolute deviation, with a limit on its turnover."""
    R, n = returns(seed, 1500, 120), 120
    mean, old = R.mean(axis=0), np.full(n, 1 / n)

    def cvxpy():
        w = cp.Variable(n, nonneg=True)
        rows = cp.sum(w) == 1, cp.norm1(w - old) <= 0.6, mean @ w >= mean @ old
        return least(cp.mean(cp.abs((R - mean) @ w)), *rows)

    rows = [*simplex("w"), "norm1(w - old) <= 0.6", "mu @ w >= mu @ old"]
    return Case(model({"w": n}, {}, "mean(abs(R @ w - mu @ w))", rows, R=R, mu=mean, old=old), cvxpy, peers=LP)


@workload
def sparse_against_box(seed):
    """A zero-sum game in which one player has a budget of absolute size, and the other a box and a ridge."""
    rng, n = np.random.default_rng(seed), 500
    A, c = rng.normal(size=(n, n)) / n**0.5, rng.normal(size=n)

    def cvxpy():
        x = cp.Variable(n)
        return least(0.05 * cp.sum(cp.huber(10 * (A @ x + c), 1)), cp.norm1(x) <= 150)

    rows, text = ["norm1(x) <= 150", "-1 <= y <= 1"], "y @ (A @ x + c) - 0.05 * sum_squares(y)"
    return Case(model({"x": n}, {"y": n}, text, rows, A=A, c=c), cvxpy, peers=QP)


@workload
def pipe_network(seed):
    """Flows that dissipate least, with losses that grow as the square of the flow."""
    rng, N = np.random.default_rng(seed), grid_incidence(50)[1:]
    demand, resistance = rng.random(N.shape[0]) / 100, rng.uniform(0.5, 2, N.shape[1])

    def cvxpy():
        q = cp.Variable(N.shape[1])
        return least(resistance @ cp.power(cp.abs(q), 3), N @ q == demand)

    return Case(
        model({"q": N.shape[1]}, {}, "r @ power(abs(q), 3)", ["N @ q == d"], N=N, d=demand, r=resistance), cvxpy
    )


@workload
def sparse_precision(seed):
    """The sparsest matrix that nearly inverts a covariance (CLIME)."""
    n = 40
    S = np.cov(features(np.random.default_rng(seed), 100, n).T)

    def cvxpy():
        X = cp.Variable((n, n))
        return least(cp.sum(cp.abs(X)), cp.abs(S @ X - np.eye(n)) <= 0.1)

    return Case(model({"X": (n, n)}, {}, "sum(abs(X))", ["abs(S @ X - I) <= 0.1"], S=S, I=np.eye(n)), cvxpy, peers=LP)


@workload
def laplacian_trend(seed):
    """A signal on a grid whose Laplacian is sparse."""
    rng, N = np.random.default_rng(seed), grid_incidence(60)
    L, wave = sp.csr_array(N @ N.T), np.sin(np.arange(60) / 8)
    b = np.outer(wave, np.abs(wave)).ravel() + 0.2 * rng.normal(size=3600)

    def cvxpy():
        x = cp.Variable(b.size)
        return least(cp.sum_squares(x - b) / 2 + 0.5 * cp.norm1(L @ x))

    return Case(model({"x": b.size}, {}, "sum_squares(x - b) / 2 + 0.5 * norm1(L @ x)", L=L, b=b), cvxpy, peers=QP)


@workload
def sum_of_squares(seed):
    """A lower bound on a quartic in eight variables, by its Gram matrix."""
    rng, terms = np.random.default_rng(seed), list(combinations_with_replacement(range(9), 2))
    products = np.unique([sorted(a + b) for a in terms for b in terms], axis=0, return_inverse=True)[1].ravel()
    K, order = sp.csr_array((np.ones(products.size), (products, np.arange(products.size)))), len(terms)
    c, constant = 0.3 * rng.normal(size=K.shape[0]), np.eye(1, K.shape[0])[0]
    c += 3 * K @ np.eye(order).ravel()

    def cvxpy():
        G, t = cp.Variable((order, order), PSD=True), cp.Variable()
        return least(-t, K @ cp.vec(G, order="F") + t * constant == c)

    stated = model({"G": psd(order), "t": ()}, {}, "-t", ["K @ vec(G) + t * e == c"], K=K, e=constant, c=c)
    return Case(stated, cvxpy, peers=SDP)


@workload
def hanging_chain(seed):
    """It has uneven weights, and part of it lies on the floor."""
    links = 1000
    weights = np.random.default_rng(seed).uniform(0.5, 1.5, links + 1) / links

    def cvxpy():
        P = cp.Variable((links + 1, 2))
        ends = P[0] == np.array([0.0, 3.0]), P[links] == np.array([10.0, 4.0])
        return least(weights @ P[:, 1], cp.norm(cp.diff(P, axis=0), 2, axis=1) <= 0.014, P[:, 1] >= 0, *ends)

    rows = ["norm(diff(P, axis=0), 2, axis=1) <= 0.014", "P[:, 1] >= 0", "P[0] == left", "P[-1] == right"]
    data = {"w": weights, "left": np.array([0.0, 3.0]), "right": np.array([10.0, 4.0])}
    return Case(model({"P": (links + 1, 2)}, {}, "w @ P[:, 1]", rows, **data), cvxpy)


@workload
def topic_weights(seed):
    """Counts of words explained by known topics, under the divergence of Kullback and Leibler."""
    rng, shape = np.random.default_rng(seed), (12, 40)
    W = rng.dirichlet(np.full(200, 0.3), shape[0]).T
    V = 1.0 + rng.poisson(W @ rng.gamma(0.5, 200, shape))

    def cvxpy():
        H = cp.Variable(shape, nonneg=True)
        return least(cp.sum(cp.kl_div(V, W @ H)) + 0.05 * cp.sum(H))

    return Case(model({"H": shape}, {}, "sum(kl_div(V, W @ H)) + 0.05 * sum(H)", ["H >= 0"], V=V, W=W), cvxpy)


@workload
def epidemic_control(seed):
    """The cheapest protection that bounds the spectral radius of the contacts: a geometric program."""
    rng, n = np.random.default_rng(seed), 500
    i, j = np.repeat(np.arange(n), 6), (np.arange(n)[:, None] + rng.integers(-15, 16, (n, 6))).ravel() % n
    C, price = sp.csr_array((rng.random(i.size), (i, np.arange(i.size)))), rng.uniform(1, 3, n)

    def cvxpy():
        rate, u = cp.Variable(n), cp.Variable(n)
        return least(price @ cp.exp(-rate), C @ cp.exp(rate[i] + u[j] - u[i]) <= 1, rate <= 0, cp.abs(u) <= 3)

    rows = ["C @ exp(rate[i] + u[j] - u[i]) <= 1", "rate <= 0", "abs(u) <= 3"]
    return Case(model({"rate": n, "u": n}, {}, "c @ exp(-rate)", rows, C=C, c=price, i=i, j=j), cvxpy)
