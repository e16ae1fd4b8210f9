"""Workloads of `benchmarks.real`, as other people write them."""

import cvxpy as cp
import numpy as np
from scipy import optimize
from scipy.special import expit
from sklearn.linear_model import Lasso
from sklearn.svm import SVC, LinearSVC

from benchmarks.wide.case import LP, MARGINALS, Case, least, model, simplex, workload
from benchmarks.wide.data import (
    classification,
    clouds,
    digits,
    group_means,
    phantom,
    regression,
)


def worst_group(losses, slopes, n, ridge, tol):
    """min of max(losses(w)) + ridge |w|^2 over n coordinates, by SLSQP on the epigraph."""
    rows = {
        "type": "ineq",
        "fun": lambda z: z[n] - losses(z[:n]),
        "jac": lambda z: np.insert(-slopes(z[:n]), n, 1, axis=1),
    }

    def cost(z):
        return (z[n] + ridge * z[:n] @ z[:n], np.r_[2 * ridge * z[:n], 1])

    w = optimize.minimize(
        cost, np.zeros(n + 1), jac=True, method="SLSQP", constraints=rows, options={"ftol": tol, "maxiter": 999}
    ).x[:n]
    return losses(w).max() + ridge * w @ w


def lasso_case(stated, cvxpy, A, b, lam):
    def specialist(tol):
        w = Lasso(lam, fit_intercept=False, tol=tol, max_iter=100000).fit(A, b).coef_
        return np.mean((A @ w - b) ** 2) / 2 + lam * np.abs(w).sum()

    tuned = model({"w": A.shape[1]}, {}, "mean((A @ w - b)**2) / 2 + lam * norm1(w)", A=A, b=b, lam=lam)
    return Case(stated, cvxpy, specialist, tuned)


@workload
def lasso_split(seed):
    (A, b, lam), m, n = regression(seed, 500, 5000, share=0.005), 500, 5000
    text = "sum(square(A @ (u - v) - b)) / (2 * m) + lam * sum(u + v)"

    def cvxpy():
        u, v = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
        return least(cp.sum_squares(A @ (u - v) - b) / (2 * m) + lam * cp.sum(u + v))

    return lasso_case(model({"u": n, "v": n}, {}, text, ["u >= 0", "v >= 0"], A=A, b=b, lam=lam, m=m), cvxpy, A, b, lam)


@workload
def svm_slack(seed):
    (A, t), m, n, mu = classification(seed, 10000, 100), 10000, 100, 1e-3

    def cvxpy():
        w, s = cp.Variable(n), cp.Variable(m, nonneg=True)
        return least(cp.mean(s) + mu / 2 * cp.sum_squares(w), cp.multiply(t, A @ w) >= 1 - s)

    def specialist(tol):
        w = (
            LinearSVC(C=1 / (mu * m), loss="hinge", fit_intercept=False, tol=100 * tol, max_iter=10**6, random_state=0)
            .fit(A, t)
            .coef_[0]
        )
        return np.maximum(1 - t * (A @ w), 0).mean() + mu / 2 * w @ w

    stated = model(
        {"w": n, "s": m}, {}, "mean(s) + mu / 2 * sum_squares(w)", ["t * (A @ w) >= 1 - s", "s >= 0"], A=A, t=t, mu=mu
    )
    return Case(
        stated,
        cvxpy,
        specialist,
        model({"w": n}, {}, "mean(pos(1 - t * (A @ w))) + mu / 2 * sum_squares(w)", A=A, t=t, mu=mu),
    )


@workload
def svm_intercept(seed):
    (A, t), m, n, mu = classification(seed, 4000, 100), 4000, 100, 1e-2

    def cvxpy():
        w, c = cp.Variable(n), cp.Variable()
        return least(cp.mean(cp.pos(1 - cp.multiply(t, A @ w + c))) + mu / 2 * cp.sum_squares(w))

    def specialist(tol):
        fit = SVC(C=1 / (mu * m), kernel="linear", tol=100 * tol).fit(A, t)
        w = fit.coef_[0]
        return np.maximum(1 - t * (A @ w + fit.intercept_), 0).mean() + mu / 2 * w @ w

    stated = model(
        {"w": n, "c": ()},
        {},
        "sum(maximum(0, 1 - multiply(t, w.T @ X + c))) / m + mu / 2 * norm(w)**2",
        X=A.T,
        t=t,
        mu=mu,
        m=m,
    )
    tuned = model({"w": n, "c": ()}, {}, "mean(pos(1 - t * (A @ w + c))) + mu / 2 * sum_squares(w)", A=A, t=t, mu=mu)
    return Case(stated, cvxpy, specialist, tuned)


@workload
def group_epigraph(seed):
    A, y = digits(seed)
    t, M, n = np.where(y % 2, 1.0, -1.0), group_means(y), 64

    def cvxpy():
        w, s = cp.Variable(n), cp.Variable()
        return least(s + 0.0005 * cp.sum_squares(w), M @ cp.logistic(-cp.multiply(t, A @ w)) <= s)

    def specialist(tol):
        def slopes(w):
            return M @ ((-t * expit(-t * (A @ w)))[:, None] * A)

        return worst_group(lambda w: M @ np.logaddexp(0, -t * (A @ w)), slopes, n, 0.0005, tol)

    stated = model(
        {"w": n, "s": ()}, {}, "s + 0.0005 * sum_squares(w)", ["M @ logistic(-t * (A @ w)) <= s"], A=A, t=t, M=M
    )
    tuned = model(
        {"w": n}, {"q": 10}, "q @ (M @ logistic(-t * (A @ w))) + 0.0005 * sum_squares(w)", simplex("q"), A=A, t=t, M=M
    )
    return Case(stated, cvxpy, specialist, tuned)


@workload
def tv_epigraph(seed):
    rng, n = np.random.default_rng(seed), 128
    B = phantom(rng, n) + 0.1 * rng.normal(size=(n, n))

    def cvxpy():
        U, S, T = cp.Variable((n, n)), cp.Variable((n - 1, n)), cp.Variable((n, n - 1))
        down, right = U[1:] - U[:-1], U[:, 1:] - U[:, :-1]
        return least(
            cp.sum_squares(U - B) / 2 + 0.1 * (cp.sum(S) + cp.sum(T)), down >= -S, down <= S, right >= -T, right <= T
        )

    rows = ["-S <= U[1:] - U[:-1] <= S", "-T <= U[:, 1:] - U[:, :-1] <= T"]
    stated = model(
        {"U": (n, n), "S": (n - 1, n), "T": (n, n - 1)},
        {},
        "sum(square(U - B)) / 2 + 0.1 * (sum(S) + sum(T))",
        rows,
        B=B,
    )
    tuned = model(
        {"U": (n, n)}, {}, "sum_squares(U - B) / 2 + 0.1 * (sum(abs(diff(U, axis=0))) + sum(abs(diff(U, axis=1))))", B=B
    )
    return Case(stated, cvxpy, None, tuned, 1e-4)


@workload
def ot_trace(seed):
    (C, a, b), n = clouds(seed, 250), 250

    def cvxpy():
        P = cp.Variable((n, n), nonneg=True)
        return least(cp.sum(cp.multiply(C, P)), cp.sum(P, 1) == a, cp.sum(P, 0) == b)

    stated = model(
        {"P": (n, n)}, {}, "trace(C.T @ P)", ["P >= 0", "P @ one == a", "P.T @ one == b"], C=C, a=a, b=b, one=np.ones(n)
    )
    return Case(
        stated, cvxpy, None, model({"P": (n, n)}, {}, "sum(C * P)", ["P >= 0", *MARGINALS], C=C, a=a, b=b), peers=LP
    )
