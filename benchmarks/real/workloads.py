"""Workloads on public data, in the `problem` form. A maker returns (problem, tolerance)."""

from functools import partial
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from benchmarks.real import data


def var(dim, kind="free", **fields):
    return {"dim": int(dim), "domain": {"type": kind, **fields}}


def bilinear(matrix):
    return [{"type": "bilinear", "matrix": matrix}]


def ridge(weight, **fields):
    return {"type": "squared_norm", "weight": weight, **fields}


def linear(coefficients):
    return {"type": "linear", "coefficients": coefficients}


# Games


def treeplex(parent, actions):
    """Sequence 0 is empty. Information set i owns the next actions[i] sequences, which sum to sequence parent[i]."""
    k, n = len(parent), 1 + actions.sum()
    rows = np.r_[0, 1 + np.repeat(np.arange(k), actions), 1 + np.arange(k)]
    E = sp.csr_matrix((np.r_[np.ones(n), -np.ones(k)], (rows, np.r_[np.arange(n), parent])), shape=(k + 1, n))
    return var(n, "polyhedron", eq_matrix=E, eq_vector=np.r_[1.0, np.zeros(k)], lower=0)


def sequence_form(game):
    found = data.game(game)
    return {"x": treeplex(*found["x"]), "y": treeplex(*found["y"]), "coupling": bilinear(found["losses"])}, 1e-4


def blotto(coins_x, coins_y, worth):
    k = len(worth)

    def splits(coins):
        return np.diff(list(combinations(range(coins + k - 1), k - 1)), prepend=-1, append=coins + k - 1) - 1

    X, Y = splits(coins_x), splits(coins_y)
    A = sum(w * np.sign(Y[:, i, None] - X[:, i]) for i, w in enumerate(worth)) / sum(worth)
    return {"x": var(len(X), "simplex"), "y": var(len(Y), "simplex"), "coupling": bilinear(A)}, 1e-6


# Learning


def robust_logistic(source, chi2=None, cvar=None):
    X, t = source()
    m, n = X.shape
    y = var(m, "simplex", upper=1 / (cvar * m)) if cvar else var(m, "simplex")
    G = [{"type": "weighted_loss", "loss": "logistic", "matrix": X, "target": t}]
    h = [ridge(chi2 * m, center=1 / m)] if chi2 else []
    return {"x": var(n), "y": y, "f": [ridge(1e-3)], "coupling": G, "h": h}, 1e-6


def group_dro():
    """The mean loss on the worst of the ten digits."""
    (X, t), group = data.digits(), data.digits_shown()
    rows = [group == g for g in np.unique(group)]
    losses = [[{"type": "loss", "loss": "logistic", "matrix": X[r], "target": t[r]}] for r in rows]
    G = [{"type": "weighted_terms", "functions": losses}]
    return {"x": var(X.shape[1]), "y": var(len(rows), "simplex"), "f": [ridge(1e-3)], "coupling": G}, 1e-6


def svm(source):
    """LIBLINEAR's problem with C = 1 and no intercept, divided by the number of samples."""
    X, t = source()
    m, n = X.shape
    f = [{"type": "loss", "loss": "hinge", "matrix": X, "target": t}, ridge(1 / m)]
    return {"x": var(n), "y": var(1), "f": f}, 1e-5


def lasso(source, fraction):
    X, t = source()
    l1 = {"type": "norm", "order": "l1", "weight": fraction * abs(X.T @ t).max() / len(t)}
    f = [{"type": "loss", "loss": "squared", "matrix": X, "target": t}, l1]
    return {"x": var(X.shape[1]), "y": var(1), "f": f}, 1e-6


# Imaging


def picture(name, n):
    return data.picture(name, n).ravel()


def noise(size, sigma):
    return sigma * np.random.RandomState(0).standard_normal(size)


def gradient(n):
    """Forward differences, all vertical ones and then all horizontal ones, with a zero row at the far edge."""
    d = sp.diags([np.r_[-np.ones(n - 1), 0], np.ones(n - 1)], [0, 1])
    D = sp.vstack([sp.kron(d, sp.eye(n), "csr"), sp.kron(sp.eye(n), d, "csr")], "csr")
    D.eliminate_zeros()
    return D


def anisotropic(n, weight, f):
    D = gradient(n)
    D = D[D.getnnz(axis=1) > 0]
    return {"x": var(n * n), "y": var(D.shape[0], "box", lower=-weight, upper=weight), "f": f, "coupling": bilinear(D)}


def tv_isotropic(image, n, weight):
    b = picture(image, n) + noise(n * n, 0.1)
    D = gradient(n)[np.arange(2 * n * n).reshape(2, -1).T.ravel()]
    y = var(2 * n * n, "product", blocks=[var(2, "ball", radius=weight) | {"repeat": n * n}])
    return {"x": var(n * n), "y": y, "f": [ridge(1.0, center=b)], "coupling": bilinear(D)}, 1e-4


def tv_anisotropic(image, n, weight):
    return anisotropic(n, weight, [ridge(1.0, center=picture(image, n) + noise(n * n, 0.1))]), 1e-4


def tv_l1(image, n, weight):
    u = np.random.RandomState(0).rand(n * n)
    b = np.where(u < 0.1, 0, np.where(u > 0.9, 1, picture(image, n)))
    return anisotropic(n, weight, [{"type": "norm", "order": "l1", "offset": -b}]), 1e-4


def blur(n, sigma):
    """One axis of a 9 by 9 Gaussian blur, with zeros outside the image."""
    taps = np.exp(-0.5 * (np.arange(-4, 5) / sigma) ** 2)
    return sp.diags(list(taps / taps.sum()), range(-4, 5), (n, n), "csr")


def deblur(image, n, sigma, weight):
    K = sp.kron(blur(n, sigma), blur(n, sigma), "csr")
    b = K @ picture(image, n) + noise(n * n, 0.01)
    return anisotropic(
        n, weight, [{"type": "loss", "loss": "squared", "matrix": K, "target": b, "weight": n * n}]
    ), 1e-4


# Transport, finance, control


def transport(source, target, n, entropy=None):
    """Colour transfer between n pixels of two photographs. The costs have mean 1; y holds the potentials."""
    P, Q = (data.colours(k, n) for k in (source, target))
    C = ((P[:, None] - Q) ** 2).sum(axis=2).ravel()
    sums = sp.vstack([sp.kron(sp.eye(n), np.ones((1, n)), "csr"), sp.kron(np.ones((1, n)), sp.eye(n), "csr")], "csr")
    f = [linear(C / C.mean())] + ([{"type": "entropy", "weight": entropy}] if entropy else [])
    return {
        "x": var(n * n, "nonnegative"),
        "y": var(2 * n),
        "f": f,
        "coupling": bilinear(sums),
        "h": [linear(1 / n)],
    }, 1e-6


def portfolio(days, level):
    """The long-only portfolio of 20 stocks with the least CVaR of its daily loss, in per cent."""
    prices = data.prices()[-days - 1 :]
    loss = 100 * (1 - prices[1:] / prices[:-1])
    return {
        "x": var(20, "simplex"),
        "y": var(days, "simplex", upper=1 / (level * days)),
        "coupling": bilinear(loss),
    }, 1e-6


def mdp(side, discount, scale):
    """x is the value function and y the occupancy measure; the saddle value is the mean optimal value."""
    moves, reward = data.lake(side)
    pairs, states = moves.shape
    B = discount * moves - sp.kron(sp.eye(states), np.ones((pairs // states, 1)), "csr")
    sides = {"x": var(states), "y": var(pairs, "nonnegative")}
    return {**sides, "f": [linear(1 / states)], "coupling": bilinear(B), "h": [linear(-scale * reward)]}, 1e-6


WORKLOADS = {
    "cards": partial(sequence_form, "goofspiel(num_cards=4,imp_info=True,points_order=random)"),
    "dice": partial(sequence_form, "liars_dice"),
    "blotto": partial(blotto, 10, 12, (1, 2, 3, 4, 5)),
    "chi2": partial(robust_logistic, data.textures, 1.0),
    "cvar": partial(robust_logistic, data.cancer, None, 0.2),
    "group": partial(group_dro),
    "svm": partial(svm, data.textures),
    "lasso": partial(lasso, data.diabetes, 0.03),
    "tv_iso": partial(tv_isotropic, "camera", 512, 0.1),
    "tv_aniso": partial(tv_anisotropic, "camera", 512, 0.1),
    "tv_l1": partial(tv_l1, "camera", 256, 0.6),
    "deblur": partial(deblur, "astronaut", 128, 2.0, 0.001),
    "ot_exact": partial(transport, "coffee", "chelsea", 500),
    "ot_entropic": partial(transport, "coffee", "chelsea", 500, 0.02),
    "portfolio": partial(portfolio, 8312, 0.05),
    "mdp": partial(mdp, 50, 0.999, 10.0),
}
