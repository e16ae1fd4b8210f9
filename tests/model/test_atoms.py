"""One contract for every atom: its value, curvature, sign, domain and cones, against NumPy and SciPy."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, special

from saddled.solvers import Model, solve
from saddled.solvers.model.arguments import EXTREMA
from saddled.solvers.model.atoms import ATOMS
from saddled.solvers.model.conic.duel import Duel
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.ranges import interval
from saddled.solvers.model.reading import read
from tests.model.stating import conic, model, refusal

SHAPES = {"x": (4,), "u": (4,), "X": (3, 4), "P": (3, 3), "y": (4,), "Y": (4, 4)}
"""x and X have any sign, u and y are positive, and P and Y are definite. y and Y are the other player's."""
Q = np.array([[2.0, 1, 0, 0], [1, 2, 0, 0], [0, 0, 1, -1], [0, 0, -1, 1]])
DATA = {"Q": Q, "k": np.array([1.0, -2, 3, 0.5]), "K": np.array([[1.0, 2, 0], [0, -1, 3]])}
AFFINE, CONVEX, CONCAVE, SADDLE = "affine", "convex", "concave", "saddle"
eig, sv, norm = np.linalg.eigvalsh, lambda X: np.linalg.svd(X)[1], np.linalg.norm

SAMPLES = {
    "sum(X, axis=1)": (AFFINE, lambda X: X.sum(1)),
    "mean(X, axis=-2)": (AFFINE, lambda X: X.mean(0)),
    "multiply(k, X)": (AFFINE, lambda X: DATA["k"] * X),
    "trace(P)": (AFFINE, lambda P: np.trace(P)),
    "diag(x)": (AFFINE, lambda x: np.diag(x)),
    "diag(P)": (AFFINE, lambda P: np.diag(P)),
    "diff(X, 2, axis=1)": (AFFINE, lambda X: np.diff(X, 2, 1)),
    "cumsum(X, axis=1)": (AFFINE, lambda X: X.cumsum(1)),
    "hstack([X, P, X[:, :1]])": (AFFINE, lambda X, P: np.hstack([X, P, X[:, :1]])),
    "vstack([x, X, k])": (AFFINE, lambda x, X: np.vstack([x, X, DATA["k"]])),
    "vec(X)": (AFFINE, lambda X: X.ravel("F")),
    "reshape(X, (2, -1))": (AFFINE, lambda X: X.reshape(2, 6, order="F")),
    "reshape(X, (6, 2), order='C')": (AFFINE, lambda X: X.reshape(6, 2)),
    "convolve_same(X, K)": (AFFINE, lambda X: signal.convolve(X, DATA["K"], "same")),
    "convolve_same(x, k[:3])": (AFFINE, lambda x: np.convolve(x, DATA["k"][:3], "same")),
    "abs(X)": (CONVEX, lambda X: abs(X)),
    "pos(x)": (CONVEX, lambda x: np.maximum(x, 0)),
    "neg(x)": (CONVEX, lambda x: np.maximum(-x, 0)),
    "square(x)": (CONVEX, lambda x: x * x),
    "sqrt(u)": (CONCAVE, lambda u: u**0.5),
    "power(x, 4)": (CONVEX, lambda x: x**4),
    "power(u, 3)": (CONVEX, lambda u: u**3),
    "power(u, 1 / 3)": (CONCAVE, lambda u: np.cbrt(u)),
    "power(u, -1.5)": (CONVEX, lambda u: u**-1.5),
    "inv_pos(u)": (CONVEX, lambda u: 1 / u),
    "exp(x)": (CONVEX, lambda x: np.exp(x)),
    "log(u)": (CONCAVE, lambda u: np.log(u)),
    "log1p(u - 1)": (CONCAVE, lambda u: np.log(u)),
    "maximum(X, x, 0.1)": (CONVEX, lambda X, x: np.maximum(np.maximum(X, x), 0.1)),
    "minimum(x, u)": (CONCAVE, lambda x, u: np.minimum(x, u)),
    "logistic(x)": (CONVEX, lambda x: np.logaddexp(0, x)),
    "entr(u)": (CONCAVE, lambda u: special.entr(u)),
    "rel_entr(u, u[::-1])": (CONVEX, lambda u: u * np.log(u / u[::-1])),
    "kl_div(pos(k), u)": (CONVEX, lambda u: special.kl_div(np.maximum(DATA["k"], 0), u)),
    "huber(X, 0.7)": (CONVEX, lambda X: np.where(abs(X) < 0.7, X * X, 1.4 * abs(X) - 0.49)),
    "max(X, axis=0)": (CONVEX, lambda X: X.max(0)),
    "min(X)": (CONCAVE, lambda X: X.min()),
    "log_sum_exp(X, axis=1)": (CONVEX, lambda X: special.logsumexp(X, 1)),
    "norm1(X)": (CONVEX, lambda X: abs(X).sum()),
    "norm_inf(X, axis=1)": (CONVEX, lambda X: abs(X).max(1)),
    "norm(X)": (CONVEX, lambda X: sv(X)[0]),
    "norm(X, 1)": (CONVEX, lambda X: norm(X, 1)),
    "norm(X, 'inf')": (CONVEX, lambda X: norm(X, np.inf)),
    "norm(X, 'fro')": (CONVEX, lambda X: norm(X)),
    "norm(X, 3, axis=0)": (CONVEX, lambda X: norm(X, 3, 0)),
    "norm(u, 0.5)": (CONCAVE, lambda u: norm(u, 0.5)),
    "norm(u, -2)": (CONCAVE, lambda u: norm(u, -2)),
    "sum_squares(X)": (CONVEX, lambda X: (X * X).sum()),
    "quad_form(x, Q)": (CONVEX, lambda x: x @ Q @ x),
    "quad_form(x, -Q)": (CONCAVE, lambda x: -x @ Q @ x),
    "quad_over_lin(X, u[0])": (CONVEX, lambda X, u: (X * X).sum() / u[0]),
    "sum_largest(X, 2.5)": (CONVEX, lambda X: np.sort(X.ravel())[-3:] @ [0.5, 1, 1]),
    "geo_mean(u[:3])": (CONCAVE, lambda u: np.cbrt(u[:3].prod())),
    "tv(x)": (CONVEX, lambda x: abs(np.diff(x)).sum()),
    "tv(X)": (CONVEX, lambda X: np.hypot(np.diff(X, 1, 0)[:, :-1], np.diff(X, 1, 1)[:-1]).sum()),
    "lambda_max(P)": (CONVEX, lambda P: eig(P)[-1]),
    "lambda_min(P)": (CONCAVE, lambda P: eig(P)[0]),
    "sigma_max(X)": (CONVEX, lambda X: sv(X)[0]),
    "normNuc(X)": (CONVEX, lambda X: sv(X).sum()),
    "log_det(P)": (CONCAVE, lambda P: np.linalg.slogdet(P)[1]),
    "matrix_frac(X, P)": (CONVEX, lambda X, P: np.trace(X.T @ np.linalg.solve(P, X))),
    "inner(x, y)": (SADDLE, lambda x, y: x @ y),
    "saddle_inner(exp(x), sqrt(y))": (SADDLE, lambda x, y: np.exp(x) @ y**0.5),
    "weighted_log_sum_exp(x, y)": (SADDLE, lambda x, y: np.log(y @ np.exp(x))),
    "weighted_log_sum_exp(x, pos(k))": (CONVEX, lambda x: np.log(np.maximum(DATA["k"], 0) @ np.exp(x))),
    "weighted_log_sum_exp(k, u)": (CONCAVE, lambda u: np.log(u @ np.exp(DATA["k"]))),
    "weighted_norm2(x, y)": (SADDLE, lambda x, y: (y @ x**2) ** 0.5),
    "weighted_norm2(k, u)": (CONCAVE, lambda u: (u @ DATA["k"] ** 2) ** 0.5),
    "saddle_quad_form(x, Y)": (SADDLE, lambda x, Y: x @ Y @ x),
    "quasidef_quad_form(x, y, Q, -Q, diag(k))": (SADDLE, lambda x, y: x @ Q @ x - y @ Q @ y + 2 * x @ (DATA["k"] * y)),
    "gaussian_capacity(u, y)": (SADDLE, lambda u, y: np.log1p(y / u).sum()),
    "gaussian_capacity(u, 2)": (CONVEX, lambda u: np.log1p(2 / u).sum()),
    "log1p_ratio(u, y[0])": (SADDLE, lambda u, y: np.log1p(y[0] / u)),
    "sigmoid(x)": (None, lambda x: special.expit(x)),
}


def point(seed, names):
    rng, found = np.random.default_rng(seed), {}
    for name in names:
        z = rng.normal(size=SHAPES[name])
        found[name] = z @ z.T + np.eye(len(z)) if name in "PY" else np.exp(z / 2) if name in "uy" else z
    return found


def stated(text, weights, names, constraints=(), **data):
    """The weighted sum of the atom's outputs, which is the minimiser's unless it is concave."""
    spelt = {name: ":".join([name, *map(str, SHAPES[name]), *["symmetric"] * (name in "PY")]) for name in names}
    first, second = (" ".join(spelt[name] for name in names if (name in "yY") == other) for other in (False, True))
    sides = (second, first) if SAMPLES[text][0] == CONCAVE else (first, second)
    return model(f"sum(weights * {text})", constraints, *sides, weights=weights, **DATA, **data)


def test_every_atom_has_a_sample():
    assert {text.partition("(")[0] for text in SAMPLES} == ATOMS.keys()


@pytest.mark.parametrize("text", SAMPLES)
def test_the_contract(text):
    curvature, reference = SAMPLES[text]
    names = reference.__code__.co_varnames
    at = point(0, names)
    truth = reference(**at)
    weights = 0.5 + np.random.default_rng(1).random(np.shape(truth))

    def value(at):
        return float(np.sum(weights * reference(**at)))

    form = read(Model.model_validate(stated(text, weights, names)), {})
    assert Values({form.variables[name]: at[name] for name in names}).of(form.objective) == pytest.approx(value(at))
    lower, upper = interval(form.objective)
    assert lower <= value(at) <= upper

    folded = read(Model.model_validate(model(f"sum(weights * {text})", weights=weights, **DATA, **at)), {})
    assert folded.objective.is_constant and folded.objective.constant == pytest.approx(value(at))

    for own, sign in (("xuXP", -1 if curvature == CONCAVE else 1), ("yY", -1)):
        other = at | {name: z for name, z in point(2, names).items() if name in own}
        excess = value({name: (at[name] + other[name]) / 2 for name in names}) - (value(at) + value(other)) / 2
        assert curvature is None or (abs(excess) if curvature == AFFINE else sign * excess) <= 1e-12
    if curvature in (CONVEX, CONCAVE):
        assert "objective must be" in refusal(stated(text, -weights, names)).detail

    if curvature is not None:
        pins = [f"{name} == {name}0" for name in names]
        result = conic(stated(text, weights, names, pins, **{f"{name}0": at[name] for name in names}))
        assert result.status == "solved"
        assert result.certificate.lower - 1e-12 <= value(at) <= result.certificate.upper + 1e-12


@pytest.mark.parametrize("place", ["a term", "a constraint", "an argument"])
@pytest.mark.parametrize("text", [text for text, sample in SAMPLES.items() if sample[0] in (CONVEX, CONCAVE)])
def test_no_atom_needs_clarabel(text, place):
    """A limit on oracle calls rules Clarabel out, since it calls none."""
    curvature, reference = SAMPLES[text]
    names, sign = reference.__code__.co_varnames, 1 if curvature == CONVEX else -1
    at = point(0, names)
    convex, level = f"{sign} * sum({text})", sign * float(np.sum(reference(**at)))
    pull = " + ".join(f"sum_squares({name} - {name}0)" for name in names)
    objective = pull + {"a term": f" + {convex}", "an argument": f" + huber(pos({convex} - level + 1))"}.get(place, "")
    rows = [f"{convex} <= level - 0.05"] * (place == "a constraint")
    variables = " ".join(":".join([name, *map(str, SHAPES[name]), *["symmetric"] * (name == "P")]) for name in names)
    case = model(objective, rows, variables, level=level, **DATA, **{f"{name}0": at[name] for name in names})
    result = solve(case, {"max_oracle_calls": 100_000})
    assert (result.status, result.certificate.kind) == ("solved", "duality_gap")
    assert result.method != "clarabel" and result.value == pytest.approx(conic(case).value, abs=3e-6, rel=3e-6)


@pytest.mark.parametrize("text", [text for text, sample in SAMPLES.items() if sample[0] == SADDLE])
def test_no_saddle_atom_needs_clarabel(text):
    at = point(0, names := SAMPLES[text][1].__code__.co_varnames)
    case = stated(text, 1.0, names, **{f"{name}0": at[name] for name in names})
    case["objective"] += "".join(f" {'+-'[name in 'yY']} sum_squares({name} - {name}0)" for name in names)
    result = solve(case, {"max_oracle_calls": 100_000})
    assert result.status == "solved" and result.method != "clarabel"
    assert result.value == pytest.approx(conic(case).value, abs=3e-6, rel=3e-6)


@pytest.mark.parametrize(
    "text", ["sqrt(s)", "log(s)", "entr(s)", "-inv_pos(s)", "-s**3", "geo_mean(s)", "-kl_div(1, s)"]
)
def test_a_domain_is_a_constraint_even_at_weight_zero(text):
    assert conic(model(f"0 * {text} - s", maximize="s")).value == pytest.approx(0, abs=1e-6)


def test_lambda_max_keeps_its_argument_symmetric():
    result = conic(model("lambda_max(X) + sum_squares(X - M)", minimize="X:2:2", M=[[0, 1], [3, 0]]))
    assert result.variables["X"] == pytest.approx(result.variables["X"].T)


def test_a_long_cumulative_sum_needs_no_triangle():
    stated = model("norm(cumsum(x) - 1) + norm1(x) / 2", minimize="x:1000")
    assert conic(stated).value == pytest.approx(0.5)
    assert Duel(read(Model(**stated), {}).game).entries < 20_000


def test_the_manual_has_a_row_for_every_atom():
    page = (Path(__file__).parents[2] / "docs/models.md").read_text("utf-8")
    rows = {
        signature: heading.lower() + " concave" * ("Concave" in value)
        for heading, table in re.findall(r"^\| (\w+) \| Value.*\n((?:\|.*\n)+)", page, re.MULTILINE)
        for atoms, value in re.findall(r"^\| (.*) \| (.*) \|$", table, re.MULTILINE)
        for signature in re.findall(r"`(.*?)`", atoms)
    }
    assert rows.keys() == {atom.signature for atom in ATOMS.values()}
    assert all(f"`{name}(f, [constraint, …])`" in page for name in EXTREMA)
    for text, (curvature, _) in SAMPLES.items():
        listed = rows[ATOMS[text.partition("(")[0]].signature]
        assert listed == SADDLE or (curvature or "neither") in listed, text
