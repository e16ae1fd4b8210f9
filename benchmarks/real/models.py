"""The same workloads as a user would type them, in the `model` form. Variables are declared in the order of x and y."""

import numpy as np
import scipy.sparse as sp

from benchmarks.real.workloads import WORKLOADS, blur


def model(minimize, maximize, objective, subject_to=(), **data):
    def declared(variables):
        return {name: {"shape": [int(k) for k in np.atleast_1d(shape)]} for name, shape in variables.items()}

    return {
        "minimize": declared(minimize),
        "maximize": declared(maximize),
        "data": data,
        "objective": objective,
        "subject_to": list(subject_to),
    }


def simplex(*names):
    return [row for name in names for row in (f"{name} >= 0", f"sum({name}) == 1")]


def as_model(name, p):
    args = WORKLOADS[name].args
    n, m, X, Y = p["x"]["dim"], p["y"]["dim"], p["x"]["domain"], p["y"]["domain"]
    f, G, h = p.get("f"), p.get("coupling", [{}])[0], p.get("h")
    A = G.get("matrix")
    jumps = "lam * (sum(abs(diff(U, axis=0))) + sum(abs(diff(U, axis=1))))"
    square = (args[1], args[1]) if name.startswith(("tv_", "deblur")) else None
    match name:
        case "cards" | "dice":
            rows = ["E @ x == e", "x >= 0", "F @ y == f", "y >= 0"]
            return model(
                {"x": n},
                {"y": m},
                "y @ A @ x",
                rows,
                A=A,
                E=X["eq_matrix"],
                e=X["eq_vector"],
                F=Y["eq_matrix"],
                f=Y["eq_vector"],
            )
        case "blotto":
            return model({"x": n}, {"y": m}, "y @ A @ x", simplex("x", "y"), A=A)
        case "chi2":
            text = "p @ logistic(-t * (A @ w)) + 0.0005 * sum_squares(w) - rho / 2 * sum_squares(p - 1 / m)"
            return model({"w": n}, {"p": m}, text, simplex("p"), A=A, t=G["target"], rho=h[0]["weight"], m=m)
        case "cvar":
            text = "p @ logistic(-t * (A @ w)) + 0.0005 * sum_squares(w)"
            return model({"w": n}, {"p": m}, text, [*simplex("p"), "p <= cap"], A=A, t=G["target"], cap=Y["upper"])
        case "group":
            parts = [g[0] for g in G["functions"]]
            stack = sp.vstack if sp.issparse(parts[0]["matrix"]) else np.vstack
            means = sp.block_diag([np.full((1, len(g["target"])), 1 / len(g["target"])) for g in parts], "csr")
            data = {
                "A": stack([g["matrix"] for g in parts]),
                "t": np.concatenate([g["target"] for g in parts]),
                "M": means,
            }
            return model(
                {"w": n}, {"q": m}, "q @ (M @ logistic(-t * (A @ w))) + 0.0005 * sum_squares(w)", simplex("q"), **data
            )
        case "svm":
            return model(
                {"w": n},
                {},
                "mean(pos(1 - t * (A @ w))) + mu / 2 * sum_squares(w)",
                A=f[0]["matrix"],
                t=f[0]["target"],
                mu=f[1]["weight"],
            )
        case "lasso":
            return model(
                {"w": n},
                {},
                "mean((A @ w - b)**2) / 2 + lam * norm1(w)",
                A=f[0]["matrix"],
                b=f[0]["target"],
                lam=f[1]["weight"],
            )
        case "tv_iso":
            D = sp.diags([np.r_[-np.ones(args[1] - 1), 0], np.ones(args[1] - 1)], [0, 1], format="csr")
            text = "sum_squares(U - B) / 2 + lam * sum(norm(vstack([vec(D @ U), vec(U @ D.T)]), 2, axis=0))"
            return model({"U": square}, {}, text, B=f[0]["center"].reshape(square), D=D, lam=args[-1])
        case "tv_aniso":
            return model(
                {"U": square}, {}, f"sum_squares(U - B) / 2 + {jumps}", B=f[0]["center"].reshape(square), lam=args[-1]
            )
        case "tv_l1":
            return model(
                {"U": square}, {}, f"sum(abs(U - B)) + {jumps}", B=-f[0]["offset"].reshape(square), lam=args[-1]
            )
        case "deblur":
            return model(
                {"U": square},
                {},
                f"sum_squares(K @ U @ K.T - B) / 2 + {jumps}",
                B=f[0]["target"].reshape(square),
                K=blur(*args[1:3]),
                lam=args[-1],
            )
        case "ot_exact" | "ot_entropic":
            k, rows = m // 2, ["P >= 0", "sum(P, axis=1) == a", "sum(P, axis=0) == a"]
            text = "sum(C * P)" + (f" - {f[1]['weight']} * sum(entr(P))" if f[1:] else "")
            return model({"P": (k, k)}, {}, text, rows, C=f[0]["coefficients"].reshape(k, k), a=1 / k)
        case "portfolio":
            return model({"w": n}, {"p": m}, "p @ L @ w", [*simplex("w", "p"), "p <= cap"], L=A, cap=Y["upper"])
        case "mdp":
            return model({"v": n}, {"d": m}, "mean(v) + d @ (B @ v + r)", ["d >= 0"], B=A, r=-h[0]["coefficients"])
    raise KeyError(name)


def flat(stated, result):
    """(x, y or None) of a model's result."""
    sides = ([np.ravel(result["variables"][name]) for name in stated[role]] for role in ("minimize", "maximize"))
    return tuple(np.concatenate(side) if side else None for side in sides)
