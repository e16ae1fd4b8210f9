"""`problem.solve(method="saddled")` leaves a problem as CVXPY's own solvers do."""

import gc
import weakref

import cvxpy as cp
import numpy as np
import pytest

import saddled.cvxpy
from saddled.bridge import problem as translating
from tests.usability.test_manual import blocks

RNG = np.random.default_rng(0)
A, b = RNG.normal(size=(8, 4)), RNG.normal(size=8)


def test_value_solution_duals_and_statistics():
    x = cp.Variable(4)
    budget = cp.sum(x) == 1
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(A @ x - b)), [budget])
    expected, point, dual = problem.solve(solver=cp.CLARABEL), x.value, budget.dual_value
    assert problem.solve(method="saddled", tolerance=1e-9) == problem.value == pytest.approx(expected)
    solution, stats = problem.solution, problem.solver_stats
    assert (problem.status, solution.status, solution.opt_val) == (cp.OPTIMAL, cp.OPTIMAL, problem.value)
    assert solution.primal_vars[x.id] is x.value and x.value == pytest.approx(point, abs=1e-4)
    assert solution.dual_vars[budget.id] == budget.dual_value == pytest.approx(dual, abs=1e-3)
    assert stats.solver_name == "SADDLED" and stats.solve_time > 0 and stats.extra_stats.status == "solved"


def test_an_infeasible_problem_keeps_nothing_of_an_earlier_solve():
    x, cap = cp.Variable(2), cp.Parameter(value=2.0)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1, x <= cap])
    assert problem.solve(method="saddled") == pytest.approx(2)
    cap.value = 0.0
    assert problem.solve(method="saddled") == np.inf
    assert (problem.status, x.value, problem.solution.primal_vars) == (cp.INFEASIBLE, None, {})


@pytest.mark.parametrize(
    ("term", "values", "translations"),
    [
        (lambda x, p: p * cp.norm1(x), [1.0, 2.0, 0.0], 1),
        (lambda x, p: p * cp.norm1(x) + cp.sum(cp.huber(x, p)), [1.0, 1.0, 0.1], 2),
    ],
    ids=["a datum", "a setting"],
)
def test_solving_again_takes_the_new_parameters(term, values, translations, monkeypatch):
    x, p, made = cp.Variable(4), cp.Parameter(nonneg=True), []
    transcript = translating.Transcript
    monkeypatch.setattr(translating, "Transcript", lambda problem: made.append(1) or transcript(problem))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + term(x, p)))
    for p.value in values:
        expected = cp.Problem(problem.objective).solve(solver=cp.CLARABEL, ignore_dpp=True)
        assert problem.solve(method="saddled") == pytest.approx(expected, rel=1e-5)
    assert len(made) == translations


@pytest.mark.skipif(cp.__version__ == "1.7.5", reason="its parameters cannot be infinite")
def test_a_bound_may_become_infinite_and_finite_again():
    x, cap = cp.Variable(2), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [x <= cap])
    for cap.value, expected in ((np.zeros(2), 8), (np.array([np.inf, 1]), 1), (np.ones(2), 2)):
        assert problem.solve(method="saddled") == pytest.approx(expected, abs=1e-5)


def test_solving_again_starts_from_the_last_point():
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.logistic(A @ x - b)) + cp.sum_squares(x)))

    def calls(**options):
        problem.solve(method="saddled", scheme="mirror_prox", **options)
        return sum(problem.solver_stats.extra_stats.oracle_calls.values())

    cold = calls()
    assert calls() < cold / 2 < calls(warm_start=False)


def test_what_is_kept_for_a_problem_goes_with_it():
    problem = cp.Problem(cp.Minimize(cp.square(cp.Variable() - 1)))
    problem.solve(method="saddled")
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    ("objective", "error"),
    [
        (lambda: -cp.norm1(cp.Variable(2)), cp.error.DCPError),
        (lambda: cp.abs(cp.Variable(integer=True)), cp.error.SolverError),
        (lambda: cp.Parameter() * cp.Variable(), cp.error.ParameterError),
    ],
    ids=["not convex", "integer", "no value"],
)
def test_errors_are_cvxpys(objective, error):
    with pytest.raises(error):
        cp.Problem(cp.Minimize(objective())).solve(method="saddled")


def test_a_limit_is_a_status_and_a_warning():
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.logistic(A @ x - b)) + cp.sum_squares(x)))
    with pytest.warns(UserWarning, match="may be inaccurate"):
        saddled.cvxpy.solve(problem, scheme="mirror_prox", max_oracle_calls=3)
    assert problem.status == cp.USER_LIMIT and x.value.shape == (4,)


def test_the_manuals_page_runs():
    names = {}
    exec("\n".join(blocks("docs/cvxpy.md", "python")), names)
    problem, proof = names["problem"], names["proof"]
    assert proof.lower <= proof.upper < problem.value == pytest.approx(names["rows"][-1].result.value, rel=1e-5)


def test_cvxpys_own_arguments_may_be_passed_at_their_defaults():
    problem = cp.Problem(cp.Minimize(cp.square(cp.Variable() - 1) + 2))
    assert problem.solve(method="saddled", solver=None, gp=False) == pytest.approx(2)
    with pytest.raises(cp.SolverError, match="solver does not go with"):
        problem.solve(method="saddled", solver=cp.SCS)
