"""A bad model gets a pointer, a column and a cause."""

import random
import tracemalloc

import numpy as np
import pytest

from saddled import solvers
from saddled.solvers import MatrixInfo, Model, Options, ProblemError
from saddled.solvers.model.atoms import ATOMS
from saddled.solvers.model.reading import read
from tests.model.stating import model, refusal

A, B = np.arange(12.0).reshape(4, 3), np.array([1.0, -2, 3, 0])


def usual(objective="y @ A @ x", *constraints):
    return model(objective, constraints, "x:3 X:3:3", "y:4", "u:3 v", A=A, b=B, rate=0.5)


@pytest.mark.parametrize(
    ("objective", "column", "cause"),
    [
        ("sum(x) +", 9, "ends where"),
        ("sum(x^2)", 6, "write **"),
        ("sum(x) − 1", 8, "write -"),
        ("2 sum(x)", 3, "such as *"),
        ("A.shape", 3, "no attribute but .T"),
        ("__import__('os')", 1, "no such atom"),
        ("sum([x for x in b])", 8, "write whole arrays"),
        ("saddle_max(u @ x, norm(u) <= 1)", 27, "the constraints in a list"),
        ("saddle_max(abs(u @ x), [u<=1])", 12, "maximum(saddle_max(u @ x, [u<=1]), saddle_max(-(u @ x), [u<=1]))"),
        ("sum(x) <= 1", 8, "subject_to"),
        ("x[1.5]", 3, "whole number"),
        ("1e999", 1, "at most 1e+100"),
        ("sum(x) * rates", 10, "did you mean 'rate'"),
        ("sum_square(x)", 1, "did you mean 'sum_squares'"),
        ("sum(relu(x))", 5, "write pos(x)"),
        ("sum(x, axes=0)", 1, "sum(x, axis=None)"),
        ("norm(x, 'max')", 9, "'fro' or 'nuc' or 'inf'"),
        ("sum(hstack(x, x))", 5, "one list"),
        ("x @ A @ y", 1, "is a .T missing"),
        ("sum(x + b)", 5, "a vector of 3 and a vector of 4"),
        ("1 + x[3]", 5, "outside a vector of 3"),
        ("sum(rate, axis=1)", 1, "no axis 1"),
        ("x", 1, "must be a scalar"),
        ("sum(1 / x)", 5, "inv_pos"),
        ("sum(A @ x / b)", 5, "divides by 0"),
        ("sum(2 ** x)", 5, "exp(log(a) * x)"),
        ("sum(x) + log(-1)", 10, "outside the atom's domain"),
        ("sum(x) * exp(1000)", 10, "not a finite number"),
        ("x @ x", 1, "sum_squares(x) for x @ x"),
        ("y @ (A @ x - y)", 1, "Multiply it out"),
        ("norm(A @ x - y)", 1, "two players"),
        ("sum(x) + norm(y)", 10, "convex in the variables of the maximiser"),
        ("sqrt(sum_squares(x))", 1, "write norm(x)"),
        ("log(sum(exp(x)))", 1, "write log_sum_exp(x)"),
        ("square(norm(x) - 1)", 1, "convex and at least 0"),
        ("power(norm(x) - 1, 3)", 1, "pos(...)"),
        ("y @ exp(A @ x)", 1, "sign of the other factor must be known"),
        ("-saddle_inner(exp(A @ x), y)", 2, "wrong way for the minimiser"),
        ("weighted_norm2(y, A @ x)", 1, "must be subtracted"),
        ("quad_form(x, A[:3])", 1, "indefinite"),
        ("sum(sigmoid(y))", 5, "neither convex nor concave"),
        ("sum(sigmoid(x)) + sum(exp(abs(x)))", 5, "only the solver's own schemes"),
        ("u @ x", 1, "only inside"),
        ("saddle_max(u @ x, [u <= x])", 20, "own local variables only"),
        ("saddle_max(norm(u), [])", 12, "must be concave"),
        ("saddle_max(sum(x), [])", 1, "declared in local"),
    ],
)
def test_an_objective(objective, column, cause):
    fault = refusal(usual(objective))
    assert fault.pointer == "/model/objective"
    assert fault.detail.startswith(f"column {column}") and cause in fault.detail


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        ("sum(x)", "needs one of"),
        ("x < 1", "write <="),
        ("sum(x) = 1", "write =="),
        ("A @ x + y <= 2", "one player only"),
        ("norm(y) >= 1", "not convex, because of `norm(y)`"),
        ("norm(x) == 1", "must be affine"),
        ("A >> 0", "square matrix"),
        ("exp(X) << 1", "must be affine"),
        ("rate >= 1", "the domain is empty"),
    ],
)
def test_a_constraint(constraint, cause):
    fault = refusal(usual("y @ A @ x", "x >= -1", constraint))
    assert fault.pointer == "/model/subject_to/1" and cause in fault.detail


@pytest.mark.parametrize(
    ("change", "pointer", "cause"),
    [
        ({"data": {"x": 1}}, "/model/minimize/x", "already in data"),
        ({"data": {"a b": 1}}, "/model/data/a b", "a name is"),
        ({"data": {"A": [[1], [1, 2]]}}, "/model/data/A", "row 1 has 2 entries"),
        ({"data": {"A": {"format": "upload", "id": "gone"}}}, "/model/data/A/id", "no uploaded matrix"),
        ({"minimize": {"x": {"shap": [3]}}}, "/model/minimize/x/shap", "did you mean 'shape'"),
        ({"minimize": {"x": {"shape": [3], "PSD": True}}}, "/model/minimize/x", "square"),
        ({"minimize": {"x": {"shape": [3], "start": [1, 2]}}}, "/model/minimize/x", "the start has the shape [2]"),
    ],
)
def test_a_declaration(change, pointer, cause):
    fault = refusal(usual() | change)
    assert fault.pointer == pointer and cause in fault.detail


def test_a_request_has_one_form():
    problem = {"x": {"dim": 1}, "y": {"dim": 1}}
    for request, pointer in (({}, "/problem"), ({"problem": problem, "model": usual()}, "/model")):
        with pytest.raises(ProblemError) as caught:
            solvers.parse_request(request)
        assert caught.value.faults[0].pointer == pointer


def test_a_scheme_that_cannot_take_a_piece_names_it():
    stated = model("sum(x)", ["saddle_max(u @ x, [norm(u) <= 1]) <= 1"], minimize="x:3", local="u:3")
    fault = refusal(stated, {"method": "three_loop"})
    assert fault.pointer == "/options/method" and "`saddle_max(" in fault.detail and "clarabel" in fault.detail
    assert refusal(stated, {"variant": "paper"}).pointer == "/options/variant"


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        ("(" * 5000 + "x[0]" + ")" * 5000, "levels deep"),
        ("-" * 5000 + "x[0]", "levels deep"),
        ("x[0]" + " * 2" * 5000, "levels deep"),
        ("sum(x" + ".T" * 5000 + ")", "levels deep"),
        ("sum(x[:, None] + x)", "10,000,000,000 entries"),
        ("trace(diag(x))", "10,000,000,000 entries"),
        ("sum(exp(S)) + x[0]", "10,000,000,000 entries"),
        ("sum(D @ D.T @ x)", "multiplications"),
        (" + ".join(f"sum(x + {i})" for i in range(2000)), "expand to more than"),
    ],
    ids=lambda text: text[:16],
)
def test_limits_are_met_before_anything_is_allocated(objective, cause):
    sizes = {"S": MatrixInfo((10**5, 10**5), 10**5, True), "D": MatrixInfo((10**5, 100), 10**7, False)}
    stated = Model.model_validate(
        model(objective, minimize="x:100000", **{k: {"format": "upload", "id": k} for k in sizes})
    )
    tracemalloc.start()
    try:
        with pytest.raises(ProblemError, match=cause):
            solvers.check(stated, Options(), sizes)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def test_the_deepest_formula_and_a_long_sum_are_read():
    assert read(Model.model_validate(usual("abs(" * 98 + "x[0]" + ")" * 98)), {}).game.x.cost.terms
    long = model(" + ".join(f"x[{i % 3}]" for i in range(5000)), minimize="x:3")
    (weights,) = read(Model.model_validate(long), {}).game.x.cost.coefficients().values()
    assert weights.tolist() == [1667, 1667, 1666]


OPERANDS = [
    "x",
    "X",
    "y",
    "A",
    "b",
    "rate",
    "u",
    "v",
    "x[0]",
    "A.T",
    "X[1:, ::-1]",
    "y[None]",
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "1e99",
]
SCRAPS = [*"()[],:.+-*/@=<>'\"\\ \n\0λ≤", "**", "<=", "==", ">>", "None", "axis=", "'fro'", "1e", ".T", "\ud800"]


def formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(OPERANDS)
    if rng.random() < 0.4:
        return f"({formula(rng, depth - 1)} {rng.choice(['+', '-', '*', '/', '@', '**'])} {formula(rng, depth - 1)})"
    if rng.random() < 0.05:
        return f"saddle_{rng.choice(['max', 'min'])}({formula(rng, depth - 1)} + v, [{formula(rng, 1)} <= 1])"
    atom = rng.choice(list(ATOMS.values()))
    needed = [p for p in atom.parameters if p.default is p.empty or rng.random() < 0.3]
    args = ", ".join(formula(rng, depth - 1) for _ in needed)
    return f"{atom.name}([{args}, {formula(rng, 0)}])" if "stack" in atom.name else f"{atom.name}({args})"


def fuzzed(rng):
    text = f"sum({formula(rng, 3)})"
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        i = rng.randrange(len(text))
        text = text[:i] + rng.choice(SCRAPS) + text[i + rng.randrange(3) :]
    return text


def test_any_text_is_read_or_refused():
    rng, taken = random.Random(0), 0
    for _ in range(1500):
        constraints = [f"{fuzzed(rng)} {rng.choice(['<=', '==', '>>'])} 1"] * (rng.random() < 0.2)
        try:
            solvers.check(solvers.parse_request({"model": usual(fuzzed(rng), *constraints)}).model, Options())
            taken += 1
        except ProblemError as error:
            assert error.faults[0].pointer.startswith("/model/") and str(error).encode()
    assert taken > 100
