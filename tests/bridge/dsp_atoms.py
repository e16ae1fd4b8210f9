"""DSP's problems through `saddled.solve`, beside DSP's own answers. DSP needs CVXPY 1.7.5: run `make test-dsp`."""

import cvxpy as cp
import dsp
import numpy as np
import pytest
from dsp.saddle_atoms import quasidef_quad_form

import saddled
from tests.usability.test_manual import blocks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # DSP warns of each constraint that it adds

RNG = np.random.default_rng(1)
A, b = RNG.normal(size=(3, 3)), RNG.normal(size=3)
P = A @ A.T + np.eye(3)

ATOMS = {
    "inner": lambda x, y: dsp.inner(A @ x - b, y),
    "saddle_inner": lambda x, y: dsp.saddle_inner(cp.square(A @ x - b), cp.sqrt(y)),
    "weighted_log_sum_exp": lambda x, y: dsp.weighted_log_sum_exp(A @ x - b, y),
    "weighted_log_sum_exp of curved arguments": lambda x, y: dsp.weighted_log_sum_exp(cp.abs(x - b), cp.sqrt(y)),
    "weighted_norm2": lambda x, y: dsp.weighted_norm2(A @ x - b, y),
    "quasidef_quad_form": lambda x, y: quasidef_quad_form(x, y, P, -np.eye(3), A),
}


def agree(problem):
    """Every variable's optimum is unique in these problems, so points can be compared too."""
    expected = problem.solve(solver=cp.CLARABEL)
    points = [variable.value.copy() for variable in problem.variables()]
    for variable in problem.variables():
        variable.value = None
    result = saddled.solve(problem)
    assert (result.status, problem.status) == ("solved", cp.OPTIMAL)
    assert problem.value == pytest.approx(expected, rel=1e-4, abs=1e-4)
    for variable, point in zip(problem.variables(), points, strict=True):
        np.testing.assert_allclose(variable.value, point, atol=1e-2)


@pytest.mark.parametrize("sign", [1, -1], ids=["as it is", "negated"])
@pytest.mark.parametrize("name", ATOMS)
def test_each_atom(name, sign):
    x, y = cp.Variable(3), cp.Variable(3, nonneg=True)
    objective = sign * (ATOMS[name](x, y) + cp.sum_squares(x) - cp.sum_squares(y))
    agree(dsp.SaddlePointProblem(dsp.MinimizeMaximize(objective), [cp.abs(x) <= 1, cp.sum(y) == 1, y >= 0]))


@pytest.mark.parametrize("sign", [1, -1], ids=["as it is", "negated"])
def test_saddle_quad_form(sign):
    x, Y = cp.Variable(3), cp.Variable((3, 3), PSD=True)
    objective = sign * (dsp.saddle_quad_form(x, Y) - cp.sum_squares(Y - P))
    agree(dsp.SaddlePointProblem(dsp.MinimizeMaximize(objective), [cp.sum(x) == 1, cp.abs(Y - P) <= 0.5]))


def test_saddle_max_in_the_objective_gives_its_local_a_value():
    x, y = cp.Variable(3), dsp.LocalVariable(3, nonneg=True)
    worst = dsp.saddle_max(dsp.inner(A @ x - b, y) - cp.sum_squares(y), [cp.sum(y) == 1])
    problem = cp.Problem(cp.Minimize(worst + cp.sum_squares(x)))
    agree(problem)
    assert y._value.sum() == pytest.approx(1, abs=1e-5)
    assert (A @ x.value - b - y._value) @ y._value + x.value @ x.value == pytest.approx(problem.value, abs=1e-4)


def test_saddle_min_in_a_constraint():
    y, x = cp.Variable(3), dsp.LocalVariable(3, nonpos=True)
    guaranteed = dsp.saddle_min(dsp.inner(x, y), [cp.norm(x + 1) <= 0.5])
    agree(cp.Problem(cp.Maximize(-cp.sum_squares(y - b)), [guaranteed >= 2]))


def test_an_extremum_over_nothing_is_its_function():
    x = cp.Variable(3)
    agree(cp.Problem(cp.Minimize(dsp.saddle_max(cp.sum_squares(x - b), []))))


def test_conjugate():
    x = dsp.LocalVariable(3)
    conjugate = dsp.conjugate(cp.quad_form(x, P))
    (y,) = conjugate.variables()
    agree(cp.Problem(cp.Minimize(conjugate - b @ y)))


def test_players_may_be_named_where_curvature_does_not_tell():
    x, y = cp.Variable(), cp.Variable()
    objective, constraints = dsp.MinimizeMaximize(x + y), [cp.abs(x) <= 1, cp.abs(y) <= 2]
    agree(dsp.SaddlePointProblem(objective, constraints, [x], [y]))
    with pytest.raises(saddled.ProblemError, match="DSP cannot tell the players apart"):
        saddled.solve(dsp.SaddlePointProblem(objective, constraints))


def test_a_local_that_is_named_outside_its_extremum_is_another_variable_there():
    x, y = cp.Variable(3), dsp.LocalVariable(3)
    worst = dsp.saddle_max(dsp.inner(x, y), [cp.abs(y) <= 1])
    problem = cp.Problem(cp.Minimize(worst + cp.sum_squares(x - 3)), [y >= 5])
    assert saddled.solve(problem).value == pytest.approx(8.25, abs=1e-4)


def test_an_atom_that_a_model_lacks_stays_with_its_player():
    x, y = cp.Variable(3), cp.Variable(3)
    objective = dsp.inner(x, y) + cp.sum(cp.cummax(x)) - cp.dotsort(y, [1, 2]) + cp.sum_squares(x) - cp.sum_squares(y)
    agree(dsp.SaddlePointProblem(dsp.MinimizeMaximize(objective), [cp.abs(x) <= 1, cp.abs(y) <= 1]))


def test_the_manuals_page_runs():
    names = {}
    exec("\n".join(blocks("docs/cvxpy.md", "py")), names)
    assert (names["game"].status, names["game"].value) == (cp.OPTIMAL, pytest.approx(5 / 3))
