"""Rows that differ only in their numbers are read as one constraint, and nothing outside shows it."""

import numpy as np
import pytest

from saddled import solvers
from saddled.solvers.pipeline.entry import as_statement
from saddled.solvers.spec import families
from tests.model.stating import model

N = families.FEWEST
RANDOM = np.random.default_rng(0)
DATA = {"A": RANDOM.normal(size=(N, N + 1)), "b": RANDOM.normal(size=N + 1), "k": RANDOM.uniform(1, 2, N), "two": 2.0}
COST, VARIABLES = "sum_squares(x - b) + sum_squares(X - 1) + square(s1 - 1)", f"x:{N + 1} X:{N}:2 s1"
ROLLED = [
    "x[{i}] <= x[{j}]",
    "0.1 <= {c} * x[{j}] - x[{i}] / two <= {c}e-1 + s1",
    "-(x[{i}] + 1) * k[{i}] >= -X[{i}, 1]",
    "X[{i}, 0] + X[{i}, {parity}] == x[0]",
    "A[{i}] @ x <= 0.1",
    "A[{i}, :] @ x + 1 == 0.1 * A[{i}, {j}]",
]
UNROLLED = [
    "x[{i}] <= x[{j}:]",
    "x[-{j}] <= 0.{i}",
    "X[{i}] <= x[{i}]",
    "abs(x[{i}]) <= 0.5",
    "s1 <= two <= x[{i}]",
    "k[{i}] * A[{i}] @ x <= 0.1",
    "x <= {c}",
]


def stated(row, *more):
    rows = [row.format(i=i, j=i + 1, c=1 + i / 8, parity=i % 2) for i in range(N)]
    return model(COST, [*rows[:5], "sum(x) <= 1000", *rows[5:], *more], VARIABLES, **DATA)


def row_by_row(monkeypatch):
    monkeypatch.setattr(families, "FEWEST", 10**9)


@pytest.mark.parametrize("row", ROLLED)
def test_a_family_has_the_answer_of_its_rows(row, monkeypatch):
    request = solvers.parse_request({"model": stated(row), "options": {"tolerance": 1e-9}})
    assert len(families.relations(request.model, {}).trees) == 2
    result = solvers.solve(request.model, request.options)
    assert (result.status, result.certificate.checked) == ("solved", "independent")
    assert solvers.verify(request, result).holds
    row_by_row(monkeypatch)
    plain = solvers.solve(stated(row), request.options)
    assert result.value == pytest.approx(plain.value, rel=1e-8)
    assert [each.pointer for each in result.multipliers] == [each.pointer for each in plain.multipliers]
    for found, expected in zip(result.multipliers, plain.multipliers, strict=True):
        assert found.values == pytest.approx(expected.values, abs=1e-3)
    assert solvers.verify(request, result).holds
    monkeypatch.undo()
    assert solvers.verify(request, plain).holds


@pytest.mark.parametrize("row", UNROLLED)
def test_rows_that_are_not_plainly_scalar_stay_apart(row):
    assert len(families.relations(as_statement(stated(row)), {}).trees) == N + 1


@pytest.mark.parametrize(
    "bad", ["x[999] <= 1 * x[0] / 1", "x[1.0] <= 1 * x[0] / 1", "x[0] <= 1e999 * x[1] / 1", "x[0] <= 1 * x[1] / 0"]
)
def test_an_error_names_the_row_at_fault(bad):
    with pytest.raises(solvers.ProblemError) as raised:
        solvers.solve(stated("x[{i}] <= {c} * x[{j}] / 2", bad))
    assert raised.value.faults[0].pointer == f"/model/subject_to/{N + 1}"


def test_a_conflict_has_a_weight_for_each_row():
    request = solvers.parse_request({"model": stated("x[{i}] + 1 <= x[{j}]", "x[9] <= x[2]")})
    result = solvers.solve(request.model)
    assert result.status == "no_saddle_point"
    weights = np.array([each.values[0] for each in result.ray.multipliers])
    assert np.flatnonzero(weights > 1e-6 * weights.max()).tolist() == [2, 3, 4, 6, 7, 8, 9, N + 1]
    assert solvers.verify(request, result).holds
