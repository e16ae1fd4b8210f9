"""A respelt model has the answer of its plain spelling, and the whole of it comes back in the caller's names."""

import numpy as np
import pytest

from saddled.solvers import solve
from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.presolve import reduced
from saddled.solvers.model.reading import read
from saddled.solvers.pipeline.entry import as_statement
from tests.model.stating import conic, model

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(2, 20, 8))
DATA = {
    "A": A,
    "B": B,
    "b": RANDOM.normal(size=20),
    "c": RANDOM.normal(size=8),
    "t": np.sign(RANDOM.normal(size=20)),
    "k": RANDOM.uniform(1, 2, 20),
    "M": RANDOM.normal(size=(4, 5)),
    "P": RANDOM.random((20, 8)),
}
RIDGE = "sum_squares(x - c) + "
SIMPLEX = ["y >= 0", "sum(y) == 1"]
ROWS = range(20)

CASES = {
    "a slack": (RIDGE + "sum(s)", ["t * (A @ x) >= 1 - s", "s >= 0"], "x:8 s:20", "", 8),
    "a scaled slack": (RIDGE + "k @ s", ["t * (A @ x) + k * s[::-1] >= 1"], "x:8 s:20:nonneg", "", 8),
    "a squared slack": (RIDGE + "sum_squares(s)", ["t * (A @ x) >= 1 - s"], "x:8 s:20", "", 8),
    "sizes": (RIDGE + "sum(s)", ["-s <= A @ x - b <= s"], "x:8 s:20", "", 8),
    "sizes of a variable": ("sum_squares(A @ x - b) + 3 * sum(s)", ["-s <= x <= s"], "x:8 s:8", "", 8),
    "a ball": ("sum_squares(A @ x - b)", ["-s <= x <= s", "sum(s) <= 0.3"], "x:8 s:8", "", 8),
    "the largest row": (RIDGE + "9 * s", ["A @ x - b <= s", "B @ x <= s"], "x:8 s", "", 8),
    "the largest of each": (RIDGE + "sum(s)", ["reshape(A @ x, (4, 5)) <= s[:, None]"], "x:8 s:4", "", 8),
    "the worst loss": (RIDGE + "9 * s", ["logistic(A @ x) <= s"], "x:8 s", "", 8),
    "a norm": (RIDGE + "s", ["norm(A @ x - b) <= s"], "x:8 s", "", 8),
    "two levels": (RIDGE + "r", ["abs(A @ x - b) <= s", "sum(s) <= r"], "x:8 s:20 r", "", 8),
    "a hypograph": ("v", ["A.T @ y >= v", *SIMPLEX], "", "y:20 v", 20),
    "under weights": (RIDGE + "y @ s", ["square(A @ x - b) <= s", "sum(y) == 1"], "x:8 s:20", "y:20:nonneg", 28),
    "a residual": ("sum_squares(r) + 3 * norm1(x)", ["r == A @ x - b"], "x:8 r:20", "", 8),
    "margins": (RIDGE + "sum(logistic(r))", ["k * r + t * (A @ x) == 0"], "x:8 r:20", "", 8),
    "by slices": (RIDGE + "sum(norm(G, 2, axis=1))", ["G[:, 0] == A @ x", "G[:, 1] == B @ x - b"], "x:8 G:20:2", "", 8),
    "a copy": ("sum_squares(A @ x - b) + 3 * norm1(z)", ["x == z"], "x:8 z:8", "", 8),
    "a payoff": (RIDGE + "y @ r", ["r == A @ x", *SIMPLEX], "x:8 r:20", "y:20", 28),
    "the maximiser's": ("-sum(huber(r)) - sum_squares(y)", ["r == A @ y - b"], "", "y:8 r:20", 8),
    "a standard form": (RIDGE + "0.1 * sum(s)", ["A @ x + s == k"], "x:8 s:20:nonneg", "", 8),
    "a flow": ("sum(power(f, 3)) - 50 * sum(x)", ["f == P @ x"], "x:8:nonneg f:20", "", 8),
    "low rank and sparse": ("normNuc(L) + 0.4 * norm1(S)", ["L + S == M"], "L:4:5 S:4:5", "", 20),
    "two parts": ("sum_squares(A @ (u - v) - b) + sum(u + 2 * v)", ["u >= 0"], "u:8 v:8:nonneg", "", 8),
    "an inner size": ("mean(logistic(0.05 * norm1(x) - t * (A @ x))) + 0.01 * sum_squares(x)", [], "x:8", "", 16),
    "deviations": (RIDGE + "sum(u + v)", ["A @ x - b == u - v", "u >= 0", "v >= 0"], "x:8 u:20 v:20", "", 8),
    "a list": (RIDGE + "9 * maximum(maximum(norm(x), sum(exp(x)) / 9), sum(logistic(A @ x)) / 14)", [], "x:8", "", 8),
    "a stack": (RIDGE + "sum(max(vstack([0 * b, A @ x - b]), axis=0))", [], "x:8", "", 8),
    "two classes": (RIDGE + "sum(log_sum_exp(hstack([b[:, None], (A @ x)[:, None]]), axis=1))", [], "x:8", "", 8),
    "a quantile": (RIDGE + "0.3 * sum(pos(A @ x - b)) + k @ neg(A @ x - b)", [], "x:8", "", 8),
    "a norm of sizes": (RIDGE + "norm1(pos(A @ x - b))", [], "x:8", "", 8),
    "a size with two uses": (RIDGE + "norm1(A @ x) + sum(abs(A @ x) + power(abs(A @ x), 1.5))", [], "x:8", "", 8),
    "a squared norm": ("norm(r)**2 + norm(x)**2", ["r == A @ x - b"], "x:8 r:20", "", 8),
    "rows": (RIDGE + "0", [f"A[{i}] @ x <= 0.1 * k[{i}]" for i in ROWS], "x:8", "", 8),
    "rows of slacks": (RIDGE + "sum(s)", [f"A[{i}] @ x >= 1 - s[{i}]" for i in ROWS], "x:8 s:20:nonneg", "", 8),
    "curved rows": (RIDGE + "0", [f"abs(A[{i}] @ x) <= 0.5" for i in ROWS], "x:8", "", 8),
    "terms": (RIDGE + " + ".join(f"norm(A[{i}] * x - 1) / 9" for i in ROWS), [], "x:8", "", 8),
    "scalars": (
        RIDGE + " + ".join(f"s{i}" for i in ROWS),
        [f"-s{i} <= A[{i}] @ x - b[{i}] <= s{i}" for i in ROWS],
        "x:8 " + " ".join(f"s{i}" for i in ROWS),
        "",
        8,
    ),
    "apart": ("sum_squares(A @ x - b) + norm1(x) + norm1(B @ z - b) + 7", ["sum(z) == 1"], "x:8 z:8", "", 16),
}


def stated(name):
    objective, constraints, minimize, maximize, _ = CASES[name]
    return model(objective, constraints, minimize, maximize, **DATA)


@pytest.mark.parametrize("name", CASES)
def test_a_respelt_model_comes_back_whole(name):
    form = read(as_statement(stated(name)), {})
    parts = reduced(form, keep_variables=False).parts
    assert sum(v.size for part in parts for v in part.variables.values()) == CASES[name][-1]
    result, plain = solve(stated(name), {"tolerance": 1e-9}), conic(stated(name), tolerance=1e-9)
    assert result.status == "solved"
    assert result.plan.notes[0].startswith("Presolve")
    assert result.value == pytest.approx(plain.value, rel=1e-7, abs=1e-7)
    values = Values({variable: result.variables[name] for name, variable in form.variables.items()})
    assert float(values.of(form.objective)) == pytest.approx(result.value, rel=1e-8)
    assert not any(values.miss(constraint)[1] for constraint in form.stated)
    for found, expected in zip(result.multipliers, plain.multipliers, strict=True):
        assert found.pointer == expected.pointer
        assert found.values == pytest.approx(expected.values, abs=5e-3)


@pytest.mark.parametrize("options", [{"method": "mirror_prox"}, {"variant": "paper"}, {"max_oracle_calls": 50}])
def test_a_scheme_whose_calls_are_counted_meets_the_callers_variables(options):
    result = solve(stated("a copy"), options, should_stop=lambda: True)
    assert not any("Presolve" in note for note in result.plan.notes)


def test_each_part_has_its_own_accuracy():
    small, large = "sum(logistic(A @ x - b)) + sum_squares(x)", "1e9 * sum(logistic(B @ z)) + 1e9 * sum_squares(z)"
    alone, beside = solve(model(small, [], "x:8", **DATA)), solve(model(f"{small} + {large}", [], "x:8 z:8", **DATA))
    assert beside.status == "solved"
    assert beside.variables["x"] == pytest.approx(alone.variables["x"], abs=1e-5)


def test_a_ray_comes_back_with_the_removed_variables():
    constraints = ["-s <= r <= s", "r == A @ x - b"]
    result = solve(model("0.01 * sum(s) + c @ x", constraints, "x:8 r:20 s:20", **DATA))
    assert result.status == "no_saddle_point"
    x, r, s = np.split(result.ray.x, [8, 28])
    assert r == pytest.approx(A @ x)
    assert (s >= np.abs(r)).all()
    assert 0.01 * s.sum() + DATA["c"] @ x < 0


def test_a_conflict_comes_back_with_the_removed_rows():
    constraints = ["P @ x + s == -k", "s >= 0", "x >= 0"]
    result = solve(model("sum_squares(x)", constraints, "x:8 s:20", **DATA))
    assert result.status == "no_saddle_point"
    equation, slack, bound = (item.values for item in result.ray.multipliers)
    assert equation == pytest.approx(slack)
    assert DATA["P"].T @ equation == pytest.approx(bound, abs=1e-9)
    assert DATA["k"] @ equation > 0
