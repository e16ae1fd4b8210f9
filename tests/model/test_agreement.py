"""Models drawn from the grammar have the value that CVXPY finds."""

import warnings

import pytest

from saddled.solvers import solve
from tests.model.drawing import drawn


@pytest.mark.parametrize(("plain", "least_native"), [(False, 0), (True, 8)])
def test_drawn_models_agree_with_cvxpy(plain, least_native):
    compared = native = 0
    for seed in range(20):
        model, problem = drawn(seed, plain=plain)
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(solver="CLARABEL", canon_backend="SCIPY")
        except (ValueError, NotImplementedError):  # CVXPY cannot canonicalise some stacks and diagonals
            continue
        result = solve(model)
        assert result.status == "solved", model
        assert result.value == pytest.approx(problem.value, rel=1e-5, abs=1e-5), model
        compared, native = compared + 1, native + (result.method != "clarabel")
    assert compared >= 15 and native >= least_native
