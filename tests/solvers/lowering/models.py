"""Small models over one stock of variables and data, and CVXPY's best responses to their answers."""

import re

import cvxpy as cp
import numpy as np

rng = np.random.default_rng(0)
VARIABLES = {
    "minimize": {"x": [4], "s": [], "W": [4, 3], "X": [3, 3], "H": [3, 3]},
    "maximize": {"y": [6], "q": [3], "r": [], "Y": [4, 4], "Z": [4, 3]},
}
ATTRIBUTES = {"X": {"PSD": True}, "Y": {"PSD": True}, "H": {"symmetric": True}}
ROOT = rng.normal(size=(4, 4))
DATA = {
    "A": rng.normal(size=(6, 4)),
    "B": rng.normal(size=(4, 3)),
    "C": rng.normal(size=(3, 3)),
    "P": ROOT @ ROOT.T,
    "M": rng.uniform(size=(3, 6)),
    "R": rng.uniform(0.2, 2, size=(6, 4)),
    "b": rng.normal(size=6),
    "c": rng.normal(size=4),
    "d": rng.uniform(0.5, 2, size=6),
    "t": np.array([1.0, -1, 1, 1, -1, -1]),
    "u": rng.dirichlet(np.full(6, 5.0)),
}
DATA["S"] = DATA["C"] + DATA["C"].T


def model(objective, *constraints):
    used = set(re.findall(r"\w+", " ".join((objective, *constraints))))
    players = {
        role: {name: {"shape": shape} | ATTRIBUTES.get(name, {}) for name, shape in shapes.items() if name in used}
        for role, shapes in VARIABLES.items()
    }
    data = {name: value for name, value in DATA.items() if name in used}
    return players | {"data": data, "objective": objective, "subject_to": list(constraints)}


def _fixed(argument):
    return argument.value if isinstance(argument, cp.Expression) and argument.is_constant() else argument


def _either(with_first_fixed, with_second_fixed):
    def atom(first, second):
        if first.is_constant():
            return with_first_fixed(_fixed(first), second)
        return with_second_fixed(first, np.maximum(second.value, 1e-300) if second.ndim == 1 else second.value)

    return atom


ATOMS = vars(cp) | {
    "vec": lambda X: cp.vec(X, order="F"),
    "weighted_log_sum_exp": _either(lambda F, G: cp.log(np.exp(F) @ G), lambda F, G: cp.log_sum_exp(F + np.log(G))),
    "weighted_norm2": _either(lambda F, G: cp.sqrt(F**2 @ G), lambda F, G: cp.norm(cp.multiply(np.sqrt(G), F))),
    "saddle_quad_form": _either(lambda v, G: v @ G @ v, lambda v, G: cp.quad_form(v, cp.psd_wrap(G))),
    "gaussian_capacity": _either(
        lambda N, G: cp.sum(cp.log1p(G / N)),
        lambda N, G: -cp.sum(cp.log1p(-cp.multiply(G, cp.inv_pos(N + G)))),
    ),
    "saddle_inner": lambda F, G: _fixed(F) @ _fixed(G),
}


def best_response(stated, answer, role):
    """The value that one player reaches against the other's answer, and its multipliers by the constraints' numbers."""
    own = {name: cp.Variable(tuple(spec["shape"]), **ATTRIBUTES.get(name, {})) for name, spec in stated[role].items()}
    names = ATOMS | DATA | {name: cp.Constant(np.array(value)) for name, value in answer.items()} | own
    sign = 1 if role == "minimize" else -1
    constraints = {
        i: eval(text, names) for i, text in enumerate(stated["subject_to"]) if own.keys() & re.findall(r"\w+", text)
    }
    problem = cp.Problem(cp.Minimize(sign * eval(stated["objective"], names)), list(constraints.values()))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return sign * problem.value, {i: constraint.dual_value for i, constraint in constraints.items()}
