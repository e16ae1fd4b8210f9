"""A dozen more kinds, from robust learning, markets, networks, control and spectral design."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logsumexp, softmax
from sklearn.svm import LinearSVC

from benchmarks.wide.case import LP, QP, SDP, Case, lbfgs, least, model, psd, simplex, workload
from benchmarks.wide.data import classification, clouds, digits, features, regression


@workload
def quantile_regression(seed):
    rng, m, n = np.random.default_rng(seed), 3000, 60
    A = features(rng, m, n)
    b = A @ rng.normal(size=n) + (1 + np.abs(A[:, 0])) * rng.standard_t(3, m)

    def cvxpy():
        w, c = cp.Variable(n), cp.Variable()
        r = b - A @ w - c
        return least(cp.mean(cp.maximum(0.9 * r, -0.1 * r)) + 0.01 * cp.norm1(w))

    text = "mean(maximum(0.9 * (b - A @ w - c), -0.1 * (b - A @ w - c))) + 0.01 * norm1(w)"
    return Case(model({"w": n, "c": ()}, {}, text, A=A, b=b), cvxpy, peers=LP)


@workload
def kl_robust(seed):
    """Logistic regression against every distribution within a relative entropy of the sample."""
    (A, t), m, n, rho = classification(seed, 5000, 80), 5000, 80, 0.05

    def cvxpy():
        w, eta, lam, z, loss = cp.Variable(n), cp.Variable(), cp.Variable(), cp.Variable(m), cp.Variable(m)
        cone = cp.ExpCone(loss - eta, lam * np.ones(m), z)
        cost = eta + (rho - 1) * lam + cp.mean(z) + 0.005 * cp.sum_squares(w)
        return least(cost, cone, cp.logistic(-cp.multiply(t, A @ w)) <= loss)

    def dual(z):
        w, lam, u = z[:n], np.exp(z[n]), -t * (A @ z[:n])
        loss = np.logaddexp(0, u)
        p, level = softmax(loss / lam), logsumexp(loss / lam) - np.log(m) + rho
        return lam * level + 0.005 * w @ w, np.r_[0.01 * w - A.T @ (t * p * expit(u)), lam * level - p @ loss]

    text, rows = "p @ logistic(-t * (A @ w)) + 0.005 * sum_squares(w)", [*simplex("p"), "sum(rel_entr(p, q)) <= rho"]
    stated = model({"w": n}, {"p": m}, text, rows, A=A, t=t, q=np.full(m, 1 / m), rho=rho)
    return Case(stated, cvxpy, lambda tol: lbfgs(dual, np.zeros(n + 1), tol))


@workload
def dantzig_selector(seed):
    (A, b, lam), m, n = regression(seed, 150, 500, share=0.05), 150, 500

    def cvxpy():
        w, r = cp.Variable(n), cp.Variable(m)
        return least(cp.norm1(w), r == A @ w - b, cp.norm_inf(A.T @ r) <= m * lam)

    stated = model({"w": n}, {}, "norm1(w)", ["norm_inf(A.T @ (A @ w - b)) <= bound"], A=A, b=b, bound=m * lam)
    return Case(stated, cvxpy, peers=LP)


@workload
def trend_filter(seed):
    rng, n = np.random.default_rng(seed), 20000
    b = np.cumsum(np.repeat(rng.uniform(-0.05, 0.05, n // 200), 200)) + rng.normal(size=n)

    def cvxpy():
        x = cp.Variable(n)
        return least(cp.sum_squares(x - b) / 2 + 200 * cp.norm1(cp.diff(x, 2)))

    return Case(model({"x": n}, {}, "sum_squares(x - b) / 2 + 200 * norm1(diff(x, 2))", b=b), cvxpy, peers=QP)


@workload
def ot_unbalanced(seed):
    (C, a, b), n = clouds(seed, 200), 200

    def cvxpy():
        P = cp.Variable((n, n), nonneg=True)
        misses = cp.sum(cp.kl_div(cp.sum(P, 1), a)) + cp.sum(cp.kl_div(cp.sum(P, 0), 1.3 * b))
        return least(cp.sum(cp.multiply(C, P)) + 2 * misses)

    text = "sum(C * P) + 2 * sum(kl_div(sum(P, axis=1), a)) + 2 * sum(kl_div(sum(P, axis=0), 1.3 * b))"
    return Case(model({"P": (n, n)}, {}, text, ["P >= 0"], C=C, a=a, b=b), cvxpy)


@workload
def fisher_market(seed):
    """Eisenberg and Gale's program, whose multipliers are the prices."""
    rng, m, n = np.random.default_rng(seed), 150, 200
    V, budget = rng.exponential(size=(m, n)), rng.uniform(0.5, 2, m)

    def cvxpy():
        X = cp.Variable((m, n), nonneg=True)
        return cp.Problem(cp.Maximize(budget @ cp.log(cp.sum(cp.multiply(V, X), 1))), [cp.sum(X, 0) <= 1])

    text, rows = "budget @ log(sum(V * X, axis=1))", ["X >= 0", "sum(X, axis=0) <= 1"]
    return Case(model({}, {"X": (m, n)}, text, rows, V=V, budget=budget), cvxpy)


@workload
def network_utility(seed):
    rng, links, flows = np.random.default_rng(seed), 1500, 5000
    R = sp.csr_array((np.ones(5 * flows), (rng.integers(links, size=5 * flows), np.repeat(np.arange(flows), 5))))
    weight, cap = rng.uniform(0.5, 2, flows), rng.uniform(1, 10, R.shape[0])

    def cvxpy():
        x = cp.Variable(flows)
        return cp.Problem(cp.Maximize(weight @ cp.log(x)), [R @ x <= cap])

    def dual(price):
        x = weight / (R.T @ price)
        return weight @ (np.log(x) - 1) + cap @ price, cap - R @ x

    stated = model({}, {"x": flows}, "weight @ log(x)", ["R @ x <= cap"], R=R, weight=weight, cap=cap)
    return Case(stated, cvxpy, lambda tol: lbfgs(dual, np.ones(len(cap)), tol, [(1e-12, None)] * len(cap)))


@workload
def predictive_control(seed):
    rng, n, k, steps = np.random.default_rng(seed), 30, 10, 100
    A, B, start = np.eye(n) + 0.1 * rng.normal(size=(n, n)), rng.normal(size=(n, k)), 3 * rng.normal(size=n)
    A /= np.abs(np.linalg.eigvals(A)).max()

    def cvxpy():
        X, U = cp.Variable((n, steps + 1)), cp.Variable((k, steps))
        rows = [X[:, 1:] == A @ X[:, :-1] + B @ U, X[:, 0] == start, cp.abs(U) <= 0.1, cp.abs(X) <= 12]
        return least(cp.sum_squares(X) + 0.1 * cp.sum_squares(U), *rows)

    rows = ["X[:, 1:] == A @ X[:, :-1] + B @ U", "X[:, 0] == start", "abs(U) <= 0.1", "abs(X) <= 12"]
    text = "sum_squares(X) + 0.1 * sum_squares(U)"
    return Case(model({"X": (n, steps + 1), "U": (k, steps)}, {}, text, rows, A=A, B=B, start=start), cvxpy, peers=QP)


@workload
def nearest_correlation(seed):
    rng, n = np.random.default_rng(seed), 100
    noise = rng.uniform(-0.3, 0.3, (n, n))
    G = np.corrcoef(features(rng, n // 2, n).T) + (noise + noise.T) * (1 - np.eye(n))

    def cvxpy():
        X = cp.Variable((n, n), PSD=True)
        return least(cp.sum_squares(X - G) / 2, cp.diag(X) == 1)

    return Case(model({"X": psd(n)}, {}, "sum_squares(X - G) / 2", ["diag(X) == 1"], G=G), cvxpy, peers=SDP)


@workload
def fastest_mixing(seed):
    """The symmetric Markov chain on a graph whose second eigenvalue is least in size."""
    rng, n = np.random.default_rng(seed), 50
    u, v = np.nonzero(np.triu(rng.random((n, n)) < 0.12, 2) | np.eye(n, k=1, dtype=bool))
    E, J = np.eye(n)[:, u] - np.eye(n)[:, v], np.eye(n) - 1 / n

    def cvxpy():
        w, s = cp.Variable(len(u), nonneg=True), cp.Variable()
        P = J - E @ cp.diag(w) @ E.T
        return least(s, P << s * np.eye(n), P >> -s * np.eye(n), np.abs(E) @ w <= 1)

    rows = ["w >= 0", "abs(E) @ w <= 1"]
    return Case(model({"w": len(u)}, {}, "sigma_max(J - E @ diag(w) @ E.T)", rows, E=E, J=J), cvxpy, peers=SDP)


@workload
def multiclass_svm(seed):
    """Crammer and Singer's."""
    (X, y), mu = digits(seed), 1e-2
    Y = np.eye(10)[y]

    def cvxpy():
        W = cp.Variable((64, 10))
        hinge = cp.mean(cp.max(X @ W + 1 - Y, axis=1)) - cp.sum(cp.multiply(X.T @ Y, W)) / len(y)
        return least(hinge + mu / 2 * cp.sum_squares(W))

    def specialist(tol):
        settings = {"multi_class": "crammer_singer", "fit_intercept": False, "random_state": 0}
        W = LinearSVC(C=1 / (mu * len(y)), tol=100 * tol, **settings).fit(X, y).coef_.T
        return np.mean((X @ W + 1 - Y).max(1) - (Y * (X @ W)).sum(1)) + mu / 2 * np.vdot(W, W)

    text = "mean(max(X @ W + 1 - Y, axis=1) - sum(Y * (X @ W), axis=1)) + mu / 2 * sum_squares(W)"
    return Case(model({"W": (64, 10)}, {}, text, X=X, Y=Y, mu=mu), cvxpy, specialist)


@workload
def chance_constrained(seed):
    """A linear program each of whose rows must hold over an ellipsoid of coefficients."""
    rng, m, n = np.random.default_rng(seed), 200, 120
    A, S, c = rng.normal(size=(m, n)), 0.2 * rng.random((m, n)), rng.normal(size=n)

    def cvxpy():
        x = cp.Variable(n, bounds=[-1, 1])
        return least(c @ x, A @ x + 2 * cp.norm(S @ cp.diag(x), 2, axis=1) <= 5)

    rows = ["A @ x + 2 * norm(S * x, 2, axis=1) <= 5", "-1 <= x <= 1"]
    return Case(model({"x": n}, {}, "c @ x", rows, A=A, S=S, c=c), cvxpy)
