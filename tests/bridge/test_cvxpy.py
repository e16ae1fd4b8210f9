"""CVXPY's problems through `saddled.solve`. This runs on the current CVXPY, and on 1.7.5 in DSP's environment."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import saddled
from saddled.bridge import atoms

RNG = np.random.default_rng(0)
A, B, C = RNG.normal(size=(4, 3)), RNG.normal(size=(3, 2)), RNG.normal(size=(3, 3))
P = C @ C.T + np.eye(3)
CUBE = RNG.normal(size=(3, 4, 2))


class Twice(cp.abs):
    def numeric(self, values):
        return 2 * np.abs(values[0])


# Each is a convex function of a vector x of 3 and a matrix X of 3 by 2.
TERMS = {
    "algebra": lambda x, X: cp.sum_squares(1 - (A @ x - 2 * (A @ -x)) / 3 - -x[0]) + cp.sum(sp.csr_array(A) @ X),
    "broadcasts": lambda x, X: cp.sum_squares(X.T - x) + cp.norm1(cp.multiply(B, x[1]) - X / np.array([[1.0, 2]])),
    "slices": lambda x, X: cp.norm1(X[1:, -1] - x[::2] - 1) + cp.sum_squares(x[::-1] - X[:, 0] - P[0]),
    "picks": lambda x, X: cp.sum_squares(x[[2, 0, 2]] - P[0]) + cp.sum(X[B > 0]) + cp.norm1(x[None, :] - P[:1]),
    "layouts": lambda x, X: cp.norm1(cp.reshape(X, (2, 3), order="C") - A[:2]) + cp.vec(X, order="F") @ np.arange(6),
    "stacks": lambda x, X: cp.norm1(cp.hstack([x, X[0], 1]) - np.arange(6)) + cp.max(cp.vstack([X[:, 0], x])),
    "diagonals": lambda x, X: cp.trace(X @ B.T) + cp.norm1(cp.diag(x, 1) - 1) + cp.norm1(cp.diag(X @ A[:2]) - x),
    "other maps": lambda x, X: cp.norm1(cp.kron(B, X) - 1) + cp.norm1(cp.convolve([1, -2], x) - A[:, 0]),
    "sums": lambda x, X: cp.norm1(cp.cumsum(X, axis=1) - B) + cp.norm1(cp.sum(X, axis=1, keepdims=True) - B[:, :1]),
    "kinks": lambda x, X: cp.sum(cp.pos(x - 1) + cp.neg(x - 2) + cp.maximum(x, P[0], -x) + cp.huber(x - 3, 0.5)),
    "powers": lambda x, X: cp.sum(cp.power(x, 1.5) + cp.inv_pos(x) - cp.sqrt(x) + (x - 1) ** 4),
    "logs": lambda x, X: cp.sum(cp.exp(x) - cp.log(x) - cp.log1p(x) + cp.logistic(x) - cp.entr(x) + cp.kl_div(x, 2)),
    "norms": lambda x, X: cp.norm(x - 1, 3) + cp.norm(X - B, "fro") + cp.sum(cp.norm(X - 1, 2, axis=1)) + cp.tv(X),
    "axes": lambda x, X: cp.sum(cp.log_sum_exp(X - B, axis=0)) - cp.sum(cp.min(X + B, axis=1)) + cp.norm(x - 1, "inf"),
    "quadratics": lambda x, X: cp.quad_form(x - 1, P) + cp.quad_over_lin(X - B, x[0]) + cp.sum_largest(x - P[0], 1.5),
    "means": lambda x, X: -3 * cp.geo_mean(x) - cp.geo_mean(X[:, 0], [1, 2, 0]) + cp.std(X - B),
    "spectra": lambda x, X: cp.norm(X - B, "nuc") + cp.sigma_max(X - 1) + cp.lambda_max(P - cp.diag(x)),
    "even powers": lambda x, X: cp.sum(cp.power(x, 32) + 5 * x),
    "a lone broadcast": lambda x, X: cp.sum(cp.maximum(cp.broadcast_to(x, (4, 3)), -0.1)),
    "atoms that a model lacks": lambda x, X: (
        cp.lambda_sum_largest(P - cp.diag(x), 2) + cp.dotsort(cp.abs(x - 1), [1, 2]) + cp.sum(cp.cummax(X - B))
    ),
    "perspectives": lambda x, X: cp.tr_inv(P + cp.diag(x)) + cp.sum(cp.xexp(cp.pos(X + 1))),
    "three axes": lambda x, X: (
        cp.norm1(cp.sum(cp.transpose(CUBE - cp.reshape(X, (3, 1, 2), order="C"), (1, 2, 0)), axis=(0, 2)))
        + cp.sum(cp.square(cp.reshape(cp.multiply(CUBE, x[0]), (2, 2, 6), order="F")[1, :, ::2] - 1))
    ),
    "determinants": lambda x, X: cp.matrix_frac(P[0], P + cp.diag(x)) - cp.log_det(P + cp.diag(x)),
}


def agree(problem, url=None, backend=cp.SCIPY_CANON_BACKEND):
    """Solve it both ways. Compare the values, CVXPY's objective at our point, and the points."""
    expected = problem.solve(solver=cp.CLARABEL, canon_backend=backend)
    points = [variable.value.copy() for variable in problem.variables()]
    for variable in problem.variables():
        variable.value = None
    result = saddled.solve(problem, url)
    assert (result.status, problem.status) == ("solved", cp.OPTIMAL)
    assert [result.value, problem.value, problem.objective.value] == pytest.approx([expected] * 3, rel=2e-5, abs=2e-5)
    for variable, point in zip(problem.variables(), points, strict=True):
        np.testing.assert_allclose(variable.value, point.toarray() if sp.issparse(point) else point, atol=2e-2)


@pytest.mark.parametrize("name", TERMS)
def test_each_kind_of_atom(name):
    x, X = cp.Variable(3), cp.Variable((3, 2))
    problem = cp.Problem(cp.Minimize(TERMS[name](x, X) + cp.sum_squares(x) + cp.sum_squares(X)))
    # With a backend named, CVXPY 1.10 itself misses the optimum of a 3-norm.
    agree(problem, backend=None if name == "norms" else cp.SCIPY_CANON_BACKEND)


@pytest.mark.parametrize(
    "attributes",
    [{"nonneg": True}, {"nonpos": True}, {"symmetric": True}, {"PSD": True}, {"NSD": True}, {"bounds": [-0.1, None]}],
    ids=lambda attributes: next(iter(attributes)),
)
def test_a_variable_keeps_its_attributes(attributes):
    X = cp.Variable((3, 3), **attributes)
    agree(cp.Problem(cp.Maximize(-cp.sum_squares(X - C))))


def test_a_loop_may_nest_an_expression_deeply():
    u, state, peak = cp.Variable((60, 2)), np.ones(2), 0
    for t in range(60):
        state, peak = np.array([[1, 0.1], [0, 0.95]]) @ state + 0.1 * u[t], cp.maximum(peak, cp.abs(u[t, 0]))
    agree(cp.Problem(cp.Minimize(cp.sum_squares(state) + cp.sum_squares(u) + peak), [state >= 0.5]))


def test_cones():
    x, X = cp.Variable(3), cp.Variable((3, 3))
    cones = [cp.SOC(x[0], x[1:] - 1), cp.ExpCone(x[1], cp.Constant(1), x[2]), X >> cp.diag(x), cp.NonNeg(2 - x)]
    cones += [cp.PowCone3D(x[0], x[2], X[0, 1] + 3, 0.3), cp.PowConeND(x + 1, X[1, 0] - 4, np.array([0.2, 0.3, 0.5]))]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(X - C)), cones)
    problem.solve(solver=cp.CLARABEL)
    expected = [[each.value for each in cone.dual_variables] for cone in cones]
    agree(problem)
    for cone, duals in zip(cones[:-1], expected, strict=False):
        for found, dual in zip(cone.dual_variables, duals, strict=True):
            assert np.shape(found.value) == np.shape(dual)
            np.testing.assert_allclose(found.value, dual, atol=2e-2)


@pytest.mark.skipif(not hasattr(cp.constraints, "RSOC"), reason="CVXPY has rotated cones since 1.10")
def test_rotated_cones():
    x, t, u, X = cp.Variable(3), cp.Variable(2), cp.Variable(2), cp.Variable((3, 2))
    RSOC = cp.constraints.RSOC
    cones = [RSOC(t[0], u[1], x - 2), RSOC(t, u - 1, X - B), RSOC(u, t + x[0], X.T + 1, axis=1)]
    problem = cp.Problem(cp.Minimize(sum(map(cp.sum_squares, (x, t, u, X)))), cones)
    problem.solve(solver=cp.CLARABEL)
    expected = [each.value for cone in cones for each in cone.dual_variables]
    agree(problem)
    for found, dual in zip((each.value for cone in cones for each in cone.dual_variables), expected, strict=True):
        np.testing.assert_allclose(found, dual, atol=2e-2, strict=True)


def test_matrix_frac_keeps_its_matrix_symmetric():
    X = cp.Variable((2, 2))
    agree(cp.Problem(cp.Minimize(cp.matrix_frac(np.array([1.0, 0]), X)), [cp.diag(X) == 1, X[0, 1] == 0.5]))


def test_infinite_bounds_and_empty_slices_are_no_limits():
    x, limit = cp.Variable(3), np.array([0, np.inf, 1])
    constraints = [x <= limit, x - 1 + limit >= 0, x >= -np.inf]
    constraints += [x[:0] >= 9] if cp.__version__ >= "1.9" else []
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), constraints[::2] + constraints[3:])
    assert saddled.solve(problem).value == pytest.approx(5, abs=1e-5)
    assert constraints[0].dual_value == pytest.approx([4, 0, 2], abs=1e-2)
    assert saddled.solve(cp.Problem(cp.Minimize(cp.sum(x[::2])), constraints[1:2])).value == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("wrong", [cp.exp, cp.logistic], ids=["objective", "constraint"])
def test_a_wrong_translation_makes_no_claim(wrong, monkeypatch):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.exp(x) - 9 * x), [cp.logistic(x) <= 1])
    monkeypatch.setitem(atoms.RULES, wrong.__name__, atoms.RULES["abs"])
    result = saddled.solve(problem)
    assert (result.status, problem.status) == ("stalled", cp.SOLVER_ERROR) and "does not agree" in result.message


@pytest.mark.parametrize("sense", [1, -1])
def test_dual_values_have_cvxpys_signs_and_shapes(sense):
    X = cp.Variable((3, 2))
    constraints = [cp.sum(X, axis=0) == [1, 2], X >= 0.1, X[0, 0] + X[1, 1] <= 0.3]
    cost = cp.sum_squares(X - B)
    problem = cp.Problem(cp.Minimize(cost) if sense > 0 else cp.Maximize(-cost), constraints)
    problem.solve(solver=cp.CLARABEL)
    expected = [constraint.dual_value for constraint in constraints]
    saddled.solve(problem, tolerance=1e-9)
    for constraint, dual in zip(constraints, expected, strict=True):
        np.testing.assert_allclose(constraint.dual_value, dual, atol=1e-3)


def test_names_are_kept_where_they_can_be_and_parameters_can_be_swept():
    first, second, third = cp.Variable(name="sum"), cp.Variable(name="sum"), cp.Variable(name="2 é)")
    goal = cp.Parameter(name="goal", value=1.0)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.hstack([first - goal, second - 2 * goal, third]) ** 2)))
    rows = saddled.sweep(problem, {"goal": [1, 3]}, tolerance=1e-10)
    assert [float(row.result.variables["sum"]) for row in rows] == pytest.approx([1, 3], abs=1e-4)
    agree(problem)


@pytest.mark.parametrize(
    ("constraints", "status", "value"),
    [
        (lambda x: [x[0] + x[1] >= 2, x[0] + x[1] <= 1], cp.INFEASIBLE, np.inf),
        (lambda x: [], cp.UNBOUNDED, -np.inf),
        (lambda x: [x >= 1, x <= 0], cp.INFEASIBLE, np.inf),
        (lambda x: [x >= 0, cp.Parameter(value=1) <= 0], cp.INFEASIBLE, np.inf),
        (lambda x: [x >= np.array([0, np.inf])], cp.INFEASIBLE, np.inf),
    ],
    ids=["infeasible", "unbounded", "crossed bounds", "a false constant", "an infinite floor"],
)
def test_a_problem_without_a_solution_gets_cvxpys_status(constraints, status, value):
    x = cp.Variable(2, value=np.ones(2))
    problem = cp.Problem(cp.Minimize(x[0] + x[1]), constraints(x))
    assert saddled.solve(problem).status == "no_saddle_point"
    assert (problem.status, problem.value, x.value) == (status, value, None)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda: cp.sum(cp.Variable(2, name="n", integer=True)), "the variable n is integer"),
        (lambda: cp.prod(cp.Variable(2)), "conic form has Prod"),
        (lambda: Twice(cp.Variable()), "conic form has tests.bridge.test_cvxpy.Twice"),
        (lambda: -cp.sum(cp.cummax(cp.Variable(2))), "only in a problem that CVXPY finds convex"),
        (lambda: cp.Parameter(name="g") * cp.Variable(), "a parameter has no value: g"),
        (lambda: -cp.norm1(cp.Variable(2)), "convex"),
    ],
    ids=["integer", "atom", "subclass", "concave bound", "parameter", "concave"],
)
def test_what_cannot_be_solved_is_refused_by_name(objective, message):
    with pytest.raises(saddled.ProblemError, match=message):
        saddled.solve(cp.Problem(cp.Minimize(objective())))


def test_a_long_sum_stays_flat():
    x = cp.Variable(300)
    formula = saddled.request_of(cp.Problem(cp.Minimize(sum(2 * x[i] for i in range(300)))))["model"]["objective"]
    assert "(" not in formula


def test_a_service_solves_it_too(service):
    x = cp.Variable(3)
    agree(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1)), [cp.sum(x) == 1]), service.url)
