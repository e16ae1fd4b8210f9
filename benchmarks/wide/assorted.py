"""A dozen more kinds, from games, robust learning, portfolios, imaging, design and planning."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from benchmarks.wide.case import LP, QP, SDP, Case, lbfgs, least, model, psd, simplex, workload
from benchmarks.wide.data import classification, features, grid_arcs, phantom, regression, returns


@workload
def security_game(seed):
    """A defender spreads guards over targets, and the attacker picks the one that is worth most."""
    rng, targets, posts = np.random.default_rng(seed), 3000, 800
    sees = sp.random_array((targets, posts), density=0.01, rng=rng, format="csr")
    worth = rng.uniform(1, 10, targets)

    def cvxpy():
        x = cp.Variable(posts, bounds=[0, 1])
        return least(cp.max(cp.multiply(worth, cp.exp(-sees @ x))), cp.sum(x) <= 100)

    rows = ["0 <= x <= 1", "sum(x) <= 100", *simplex("y")]
    return Case(
        model({"x": posts}, {"y": targets}, "y @ (worth * exp(-sees @ x))", rows, sees=sees, worth=worth), cvxpy
    )


@workload
def chi_square_robust(seed):
    """Least absolute deviations against every distribution within a chi-square distance of the sample."""
    (A, b, _), m, n, radius = regression(seed, 2000, 60), 2000, 60, 0.01

    def cvxpy():
        w, level = cp.Variable(n), cp.Variable()
        excess = cp.pos(cp.abs(A @ w - b) - level)
        return least(level + np.sqrt(radius**2 + 1 / m) * cp.norm(excess))

    rows = [*simplex("p"), "norm(p - 1 / m) <= radius"]
    return Case(model({"w": n}, {"p": m}, "p @ abs(A @ w - b)", rows, A=A, b=b, m=m, radius=radius), cvxpy)


@workload
def l2_adversarial_svm(seed):
    (A, t), m, n, eps = classification(seed, 4000, 100), 4000, 100, 0.1

    def cvxpy():
        w, c, s = cp.Variable(n), cp.Variable(), cp.Variable()
        return least(cp.mean(cp.pos(1 - cp.multiply(t, A @ w + c) + eps * s)), cp.norm(w) <= s)

    rows = ["t * (A @ w + c) >= 1 - slack + eps * norm(w)", "slack >= 0"]
    return Case(model({"w": n, "c": (), "slack": m}, {}, "mean(slack)", rows, A=A, t=t, eps=eps), cvxpy)


@workload
def fair_logistic(seed):
    """The Lagrangian of a fit whose scores may hardly covary with five protected attributes."""
    (A, t), m, n = classification(seed, 6000, 120), 6000, 120
    Z = np.sign(A[:, :5] + 0.5 * t[:, None])
    C = (Z - Z.mean(0)).T @ A / m

    def cvxpy():
        w = cp.Variable(n)
        return least(cp.mean(cp.logistic(-cp.multiply(t, A @ w))), cp.abs(C @ w) <= 0.05)

    text = "mean(logistic(-t * (A @ w))) + up @ (C @ w - 0.05) - down @ (C @ w + 0.05)"
    return Case(model({"w": n}, {"up": 5, "down": 5}, text, ["up >= 0", "down >= 0"], A=A, t=t, C=C), cvxpy)


@workload
def factor_portfolio(seed):
    """Long and short, with a factor model of risk, a limit on leverage and an ellipsoid of mean returns."""
    rng, n, k = np.random.default_rng(seed), 2000, 40
    F, own, mu = rng.normal(size=(k, n)) / 6, rng.uniform(0.5, 2, n), 0.3 * rng.normal(size=n)

    def cvxpy():
        w, f = cp.Variable(n), cp.Variable(k)
        risk = cp.sum_squares(f) + own @ cp.square(w)
        return least(5 * risk - mu @ w + 0.5 * cp.norm(w), f == F @ w, cp.sum(w) == 1, cp.norm1(w) <= 2)

    text = "5 * (sum_squares(f) + own @ square(w)) - r @ w"
    rows = ["f == F @ w", "sum(w) == 1", "norm1(w) <= 2", "norm(r - mu) <= 0.5"]
    return Case(model({"w": n, "f": k}, {"r": n}, text, rows, F=F, own=own, mu=mu), cvxpy)


@workload
def robust_kelly(seed):
    """The bet that grows fastest under the worst probabilities in a box."""
    days, n = 1000, 60
    R = 1 + returns(seed, days, n).clip(-20, 20) / 25

    def cvxpy():
        w, level = cp.Variable(n, nonneg=True), cp.Variable()
        loss = -100 * cp.log(R @ w) - level
        return least(level + cp.mean(0.9 * loss + 0.2 * cp.pos(loss)), cp.sum(w) == 1)

    rows = [*simplex("w"), "sum(p) == 1", "0.9 / days <= p <= 1.1 / days"]
    return Case(model({"w": n}, {"p": days}, "-100 * p @ log(R @ w)", rows, R=R, days=days), cvxpy)


@workload
def inpainting(seed):
    rng, n = np.random.default_rng(seed), 96
    B, M = phantom(rng, n), 1.0 * (rng.random((n, n)) < 0.3)

    def cvxpy():
        U = cp.Variable((n, n))
        return least(cp.tv(U), cp.multiply(M, U) == M * B)

    return Case(model({"U": (n, n)}, {}, "tv(U)", ["M * U == M * B"], M=M, B=B), cvxpy, tolerance=1e-4)


@workload
def a_optimal(seed):
    """The design of experiments with the least mean variance."""
    m, n = 300, 12
    V = features(np.random.default_rng(seed), m, n)
    K = (V[:, :, None] * V[:, None]).reshape(m, -1).T

    def cvxpy():
        p = cp.Variable(m, nonneg=True)
        return least(cp.matrix_frac(np.eye(n), cp.reshape(K @ p, (n, n), order="F")), cp.sum(p) == 1)

    return Case(model({"p": m}, {}, "matrix_frac(I, V.T @ diag(p) @ V)", simplex("p"), V=V, I=np.eye(n)), cvxpy)


@workload
def lovasz_theta(seed):
    n = 80
    u, v = np.nonzero(np.triu(np.random.default_rng(seed).random((n, n)) < 0.2, 1))
    E = sp.csr_array((np.ones(len(u)), (np.arange(len(u)), u + n * v)), shape=(len(u), n * n))

    def cvxpy():
        X = cp.Variable((n, n), PSD=True)
        return least(-cp.sum(X), cp.trace(X) == 1, X[u, v] == 0)

    return Case(model({"X": psd(n)}, {}, "-sum(X)", ["trace(X) == 1", "E @ vec(X) == 0"], E=E), cvxpy, peers=SDP)


@workload
def maximum_entropy(seed):
    """The distribution of most entropy whose moments lie near the sample's."""
    rng, m, n = np.random.default_rng(seed), 100, 8000
    F = expit(3 * features(rng, n, m).T)
    b = F @ rng.dirichlet(np.exp(2 * F[:5].sum(0)) / 2000)

    def cvxpy():
        p = cp.Variable(n)
        return least(-cp.sum(cp.entr(p)), cp.sum(p) == 1, cp.abs(F @ p - b) <= 0.005)

    def dual(z):
        scores = (z[:m] - z[m:]) @ F
        weights = np.exp(scores - scores.max())
        miss = F @ weights / weights.sum() - b
        value = scores.max() + np.log(weights.sum()) - (z[:m] - z[m:]) @ b + 0.005 * z.sum()
        return value, 0.005 + np.r_[miss, -miss]

    stated = model({"p": n}, {}, "-sum(entr(p))", ["sum(p) == 1", "abs(F @ p - b) <= 0.005"], F=F, b=b)
    return Case(stated, cvxpy, lambda tol: -lbfgs(dual, np.zeros(2 * m), tol, [(0, None)] * (2 * m)))


@workload
def power_dispatch(seed):
    """Generators with quadratic costs and ramp limits serve a grid's demand for a day."""
    rng, k, hours = np.random.default_rng(seed), 10, 24
    (u, v), nodes = (ends[: 2 * k * (k - 1)] for ends in grid_arcs(k)), k * k
    m = len(u)
    N = sp.csr_array((np.repeat([1.0, -1.0], m), (np.r_[v, u], np.tile(np.arange(m), 2))))
    D = np.outer(rng.uniform(0.5, 1.5, nodes), 1 + 0.4 * np.sin(np.arange(hours) / 4))
    price, cap = rng.uniform(1, 5, nodes), rng.uniform(1.5, 4, (nodes, 1))

    def cvxpy():
        G, F = cp.Variable((nodes, hours), nonneg=True), cp.Variable((m, hours), bounds=[-0.5, 0.5])
        rows = [G + N @ F == D, G - cap <= 0, cp.abs(cp.diff(G, axis=1)) <= 0.15]
        return least(cp.sum(price @ G) + 0.3 * cp.sum_squares(G) + 0.05 * cp.sum_squares(F), *rows)

    text = "sum(price @ G) + 0.3 * sum_squares(G) + 0.05 * sum_squares(F)"
    rows = ["G + N @ F == D", "0 <= G <= cap", "abs(F) <= 0.5", "abs(G[:, 1:] - G[:, :-1]) <= 0.15"]
    stated = model({"G": (nodes, hours), "F": (m, hours)}, {}, text, rows, N=N, D=D, price=price, cap=cap)
    return Case(stated, cvxpy, peers=QP)


@workload
def minimax_regret(seed):
    """The order quantities whose worst regret over many demands is least."""
    rng, m, n = np.random.default_rng(seed), 200, 40
    D, over, under = rng.gamma(4, 2, (m, n)), rng.uniform(0.5, 1, n), rng.uniform(1, 3, n)

    def cvxpy():
        x = cp.Variable(n, nonneg=True)
        miss = np.ones((m, 1)) @ x[None, :] - D
        return least(cp.max(cp.pos(miss) @ over + cp.pos(-miss) @ under), cp.sum(x) <= 8 * n)

    rows = ["x >= 0", "sum(x) <= 8 * n", "pos(x - D) @ over + pos(D - x) @ under <= worst"]
    return Case(model({"x": n, "worst": ()}, {}, "worst", rows, D=D, over=over, under=under, n=n), cvxpy, peers=LP)
