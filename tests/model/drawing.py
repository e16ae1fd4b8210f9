"""Draws convex models from the grammar. saddled parses their text, and Python evaluates it with CVXPY's atoms."""

import cvxpy as cp
import numpy as np

N = 3
VARIABLES = {"x": {"shape": [N]}, "s": {}, "X": {"shape": [2, N]}, "P": {"shape": [N, N], "symmetric": True}}
BOUNDS = ["abs(x) <= 2", "-1 <= s", "s <= 2", "norm(X, 'fro') <= 3", "P >> 0.1 * I", "trace(P) <= 5"]

# The holes are filled with: a, affine; c, convex; v, concave; p, concave and positive; q, affine and positive;
# n, convex and not negative; M, an affine matrix. All but M are vectors of N, and so are the results.
AFFINE = [
    "{A} @ {a}", "{a} @ {A}", "{a} - {b}", "{a} + {a}", "multiply({b}, {a})", "{a} / {k}", "-{a}", "{a}[::-1]",
    "{M}[0]", "{M}[-1, :]", "sum({M}, axis=0)", "mean({M}.T, axis=1)", "cumsum({a})", "diag({A} @ P)", "P @ {b}",
    "hstack([diff({a}), {a}[:1]])", "vec({M}, order='F')[1:4]", "reshape({M}, (3, 2), order='C')[:, 1]",
    "reshape({M}, (3, 2), order='F')[:, 0]", "{b} * sum({a})", "{b} * trace({A} @ P)", "{a} + s", "{b}[:2] @ {M}",
]  # fmt: skip
MATRICES = ["X", "{M} @ {A}", "{M} - {B}", "vstack([{a}, {a}])", "diff(P, 1, axis=0)", "{B} @ diag({a})", "P[1:]"]
NONNEGATIVE = [
    "abs({a})", "square({a})", "pos({c})", "neg({v})", "exp({c} / 8)", "logistic({c})", "huber({a}, {k})",
    "inv_pos({p})", "power({n}, 1.5)", "power({a} / 3, 4)", "power({p}, -0.5)", "kl_div({q}, {q})", "square({n} / 3)",
    "norm({M}, 2, axis=0)", "norm1({M}, axis=0)", "norm_inf({M}, axis=0)", "{k} * {n}", "{n} + {n}",
]  # fmt: skip
CONVEX = [
    "{n}", "{n}", "-{v}", "{c} + {a}", "maximum({c}, {c})", "rel_entr({q}, {p})", "max({M}, axis=0)",
    "log_sum_exp({M}, axis=0)", "{W} @ {c}", "{w} * {C}",
]  # fmt: skip
CONCAVE = [
    "log({p})",
    "sqrt({p})",
    "log1p({p})",
    "entr({q})",
    "minimum({v}, {v})",
    "power({p}, 0.25)",
    "-{c}",
    "min({M}, axis=0)",
]
SCALARS = [
    "sum({c})", "{w} @ {c}", "max({c})", "-min({v})", "log_sum_exp({c})", "norm({a})", "norm({n})", "norm({a}, 3)",
    "norm({a}, 1)", "norm({a}, 'inf')", "-norm({p}, 0.5)", "sum_squares({a})", "quad_form({a}, {Q})",
    "quad_over_lin({a}, {p}[0])", "sum_largest({c}, 2)", "-geo_mean({p})", "tv({a})", "tv({M})",
    "lambda_max(P + diag({a}))",
    "-lambda_min(P)", "sigma_max({M})", "normNuc({M})", "norm({M}, 1)", "norm({M}, 'nuc')", "-log_det(P)",
    "matrix_frac({a}, P)", "matrix_frac({a}, {Q})", "mean({c})",
]  # fmt: skip
RULES = {"a": AFFINE, "M": MATRICES, "n": NONNEGATIVE, "c": CONVEX, "v": CONCAVE, "C": SCALARS}
RULES |= {"q": ["x + 2.5", "2.5 - x", "X[0] + 3.5", "diag(P)"], "p": ["{q}", "sqrt({p})", "minimum({p}, {q})"]}
LEAVES = {"a": "x", "M": "X", "n": "abs(x)", "c": "x", "v": "x", "C": "s", "q": "x + 2.5", "p": "x + 2.5"}


class Drawing:
    def __init__(self, seed, depth, plain):
        self.rules = {hole: [rule for rule in rules if not (plain and "P" in rule)] for hole, rules in RULES.items()}
        self.rng, self.depth, self.data = np.random.default_rng(seed), depth, {"I": np.eye(N)}

    def __getitem__(self, hole):
        rng = self.rng
        if hole in RULES:
            self.depth -= 1
            text = LEAVES[hole] if self.depth < 0 else str(rng.choice(self.rules[hole])).format_map(self)
            self.depth += 1
            return f"({text})"
        if hole == "k":
            return str(round(rng.uniform(0.3, 2), 2))
        square = rng.normal(size=(N, N)).round(2)
        value = {"A": square, "B": square[:2], "b": square[0], "W": abs(square), "w": abs(square[0])}
        self.data[name := f"{hole}{len(self.data)}"] = value.get(hole, square @ square.T + np.eye(N) / 4)
        return name


def in_cvxpy(text, names):
    atoms = {name: getattr(cp, name) for name in dir(cp)} | {"norm": _norm}
    return eval(text, {"__builtins__": {}}, atoms | names)


def _norm(x, p=2, axis=None):
    return cp.pnorm(x, p) if isinstance(p, float) else cp.norm(x, p, axis)


def drawn(seed, depth=3, *, plain=False):
    """A model that minimises or maximises, and the same in CVXPY. Its constraints hold with room at a known point.

    A plain one has shallow atoms, no semidefinite variable and only linear constraints, so it often has a native form.
    """
    drawing = Drawing(seed, 2 if plain else depth, plain)
    objective = ("{C} + sum({n}) + {b} @ {a}" if plain else "{C} + {C} + {b} @ {a}").format_map(drawing)
    rows = [drawing["a"] + "[1]", drawing["a"]] if plain else [drawing["C"], drawing["c"]]
    rows.append(drawing["a"] + "[0]")
    names = {name: cp.Variable(tuple(v.get("shape", ())), symmetric="symmetric" in v) for name, v in VARIABLES.items()}
    for name, value in {"x": np.full(N, 0.3), "s": 0.5, "X": np.full((2, N), -0.2), "P": np.eye(N)}.items():
        names[name].value = np.array(value)
    names |= {name: cp.Constant(value) for name, value in drawing.data.items()}
    constraints = list(BOUNDS[:4] if plain else BOUNDS)
    for i, (row, mark, room) in enumerate(zip(rows, ("<=", "<=", "=="), (0.5, 0.5, 0.0), strict=True)):
        names[f"r{i}"] = drawing.data[f"r{i}"] = np.asarray(in_cvxpy(row, names).value + room)
        constraints.append(f"{row} {mark} r{i}")
    role, objective, sense = (
        ("maximize", f"-({objective})", cp.Maximize) if seed % 2 else ("minimize", objective, cp.Minimize)
    )
    model = {role: VARIABLES, "data": drawing.data, "objective": objective, "subject_to": constraints}
    return model, cp.Problem(sense(in_cvxpy(objective, names)), [in_cvxpy(text, names) for text in constraints])
