"""Seeded synthetic data."""

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_digits


def features(rng, m, n, rho=0.6):
    """Gaussian columns, each correlated with its neighbour."""
    A = rng.normal(size=(m, n))
    for j in range(1, n):
        A[:, j] = rho * A[:, j - 1] + np.sqrt(1 - rho**2) * A[:, j]
    return A


def regression(seed, m, n, run=1, share=0.02):
    """(A, b, lam) for a truth of 40 or so entries, in runs of equal ones."""
    rng = np.random.default_rng(seed)
    A, w = features(rng, m, n), np.zeros(n // run)
    w[rng.choice(len(w), max(40 // run, 5), replace=False)] = rng.normal(size=max(40 // run, 5))
    b = A @ np.repeat(w, run) + rng.normal(size=m)
    return A, b, share * np.abs(A.T @ b).max() / m


def classification(seed, m, n):
    rng = np.random.default_rng(seed)
    A, w = features(rng, m, n), rng.normal(size=n) * (rng.random(n) < 0.3)
    return A, np.sign(3 * A @ w / np.linalg.norm(w) + 0.5 + rng.logistic(size=m))


def digits(seed):
    X, y = load_digits(return_X_y=True)
    keep = np.random.default_rng(seed).permutation(len(y))[:1700]
    return X[keep] / 16, y[keep]


def group_means(labels):
    return sp.csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(len(labels)))))


def returns(seed, days, n):
    """Daily returns in percent, with five factors and heavy tails."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_t(4, (days, 5)) @ (0.3 * rng.normal(size=(5, n)) + np.eye(5, 1))
    return 0.05 * rng.random(n) + 0.6 * factors + rng.standard_t(4, (days, n)) * rng.uniform(0.5, 1.5, n)


def phantom(rng, n):
    i, j = np.mgrid[:n, :n] / n
    U = 0.1 + 0.2 * i
    for x, y, r, level in rng.random((12, 4)):
        U[(i - x) ** 2 + (j - y) ** 2 < (0.05 + 0.2 * r) ** 2] = 0.1 + 0.9 * level
    return U


def clouds(seed, n):
    """Squared distances between two clouds, and two marginals that each sum to n."""
    rng = np.random.default_rng(seed)
    x, y, a, b = rng.normal(size=(n, 3)), rng.normal(size=(n, 3)) * [1.5, 1, 0.5] + 0.5, *rng.uniform(0.5, 1.5, (2, n))
    return ((x[:, None] - y) ** 2).sum(2), a / a.mean(), b / b.mean()


def grid_arcs(k):
    node = np.arange(k * k).reshape(k, k)
    u, v = np.r_[node[:, :-1].ravel(), node[:-1].ravel()], np.r_[node[:, 1:].ravel(), node[1:].ravel()]
    return np.r_[u, v], np.r_[v, u]
