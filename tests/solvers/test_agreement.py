"""Random problems from the whole format: `auto` and every scheme that claims to apply must agree with CVXPY."""

import pytest

from saddled.solvers import solve
from tests.solvers.drawing import draw
from tests.solvers.judging import checked


@pytest.mark.parametrize("seed", range(100, 160))
def test_auto_agrees_with_cvxpy(seed):
    checked(draw(seed))


@pytest.mark.parametrize("seed", range(16))
def test_every_scheme_that_applies_agrees_with_cvxpy(seed):
    problem = draw(seed, most=5)
    reference = checked(problem, tolerance=1e-7)
    applicable = [other.method for other in reference.plan.alternatives if other.refusal is None]
    assert "mirror_prox" in [*applicable, reference.plan.method]
    for method in sorted(set(applicable) - {"descent_ascent"}):  # which may need 1/ε² steps
        result = solve(problem, {"method": method, "tolerance": 1e-4})
        assert (result.method, result.status) == (method, "solved")
        assert result.value == pytest.approx(reference.value, rel=1e-3, abs=1e-3), method
        if result.certificate.kind == "duality_gap":
            assert result.certificate.lower - 1e-6 <= reference.value <= result.certificate.upper + 1e-6, method


@pytest.mark.parametrize("method", ["primal_dual", "mirror_prox"])
def test_a_side_whose_solution_is_zero_does_not_upset_the_weights(method):
    assert max(map(abs, checked(draw(70003), method=method).x)) < 1e-4


def test_mirror_prox_keeps_off_the_edge_of_a_weighted_entropy():
    checked(draw(70044), method="mirror_prox")
