"""Judges a point without saddled."""

import numpy as np
from scipy.special import logsumexp

from benchmarks.real import data
from benchmarks.real.workloads import WORKLOADS


def top_mean(v, cap):
    """The largest weighted mean of v with no weight above cap."""
    return np.sort(v)[::-1] @ np.clip(1 - cap * np.arange(len(v)), 0, cap)


def onto_simplex(v):
    s = np.sort(v)[::-1]
    return np.maximum(v - ((s.cumsum() - 1) / np.arange(1, len(v) + 1)).max(), 0)


def logistic(term, x):
    return np.logaddexp(0, -term["target"] * (term["matrix"] @ x))


def tree(game, player):
    parents, actions = game[player]
    ends = 1 + actions.cumsum()
    return list(zip(parents.tolist(), (ends - actions).tolist(), ends.tolist(), strict=True))


def playable(z, sets):
    """The realisation plan of the behaviour that z stands for."""
    z, out = np.maximum(z, 0).tolist(), [1.0] * len(z)
    for parent, a, b in sets:
        total = sum(z[a:b])
        out[a:b] = [out[parent] * (v / total if total > 0 else 1 / (b - a)) for v in z[a:b]]
    return np.array(out)


def best_response(gain, sets):
    gain = gain.tolist()
    for parent, a, b in reversed(sets):
        gain[parent] += max(gain[a:b])
    return gain[0]


def objective(name, p, x, y=None):
    """The true objective, the point's own gap or None, and its infeasibility."""
    f, G = p.get("f"), p.get("coupling", [{}])[0]
    A, Y = G.get("matrix"), p["y"]["domain"]
    if name in ("cards", "dice"):
        d = data.game(WORKLOADS[name].args[0])
        tx, ty = tree(d, "x"), tree(d, "y")
        upper, lower = best_response(A @ playable(x, tx), ty), -best_response(-(A.T @ playable(y, ty)), tx)
        return (
            upper,
            upper - lower,
            max(abs(s["eq_matrix"] @ z - s["eq_vector"]).max() for s, z in ((p["x"]["domain"], x), (Y, y))),
        )
    if name in ("blotto", "portfolio"):
        upper = top_mean(A @ x, Y.get("upper", 1))
        return upper, None if y is None else upper - (A.T @ y).min(), max(abs(x.sum() - 1), -x.min())
    if name.startswith("ot_"):
        n = p["y"]["dim"] // 2
        y = np.zeros(2 * n) if y is None else y
        C, off = f[0]["coefficients"].reshape(n, n), abs(A @ x - 1 / n).sum()
        if name == "ot_exact":
            value, lower = C.ravel() @ x, (C + y[:n, None]).min(axis=0).mean() - y[:n].mean()
        else:
            w = f[1]["weight"]
            value = C.ravel() @ x + w * x[x > 0] @ np.log(x[x > 0])
            lower = -y[:n].mean() - w * (logsumexp(-(C + y[:n, None]) / w, axis=0).mean() + np.log(n))
        return value, value - lower if y.any() else None, off
    if name == "mdp":
        return x.mean(), None, max(0, (A @ x - p["h"][0]["coefficients"]).max())
    if name == "chi2":
        losses, w = logistic(G, x), p["h"][0]["weight"]
        q = onto_simplex(1 / len(losses) + losses / w)
        value = q @ losses - w / 2 * ((q - 1 / len(q)) ** 2).sum() + f[0]["weight"] / 2 * x @ x
    elif name == "cvar":
        value = top_mean(logistic(G, x), Y["upper"]) + f[0]["weight"] / 2 * x @ x
    elif name == "group":
        value = max(logistic(g[0], x).mean() for g in G["functions"]) + f[0]["weight"] / 2 * x @ x
    elif name == "svm":
        value = np.maximum(0, 1 - f[0]["target"] * (f[0]["matrix"] @ x)).mean() + f[1]["weight"] / 2 * x @ x
    elif name == "lasso":
        value = ((f[0]["matrix"] @ x - f[0]["target"]) ** 2).mean() / 2 + f[1]["weight"] * abs(x).sum()
    elif name == "tv_iso":
        value = ((x - f[0]["center"]) ** 2).sum() / 2 + Y["blocks"][0]["domain"]["radius"] * np.hypot(
            *(A @ x).reshape(-1, 2).T
        ).sum()
    elif name == "tv_aniso":
        value = ((x - f[0]["center"]) ** 2).sum() / 2 + Y["upper"] * abs(A @ x).sum()
    elif name == "tv_l1":
        value = abs(x + f[0]["offset"]).sum() + Y["upper"] * abs(A @ x).sum()
    else:
        value = ((f[0]["matrix"] @ x - f[0]["target"]) ** 2).sum() / 2 + Y["upper"] * abs(A @ x).sum()
    return value, None, 0.0
