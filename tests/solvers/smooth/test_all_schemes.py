"""What all five accelerated schemes must do."""

import numpy as np
import pytest

from saddled import solvers
from tests.referee import families
from tests.solvers.smooth.problems import linear, logistic_sum, planted, ridge, spent
from tests.solvers.smooth.runs import GENERAL, notes, recovers, solved

ALL = (*GENERAL, "three_loop_vr")


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize(("L_f", "L_h", "bend"), [(30.0, 3.0, 0.0), (3.0, 30.0, 3.0), (0.0, 0.0, 3.0)])
def test_finds_the_planted_saddle_point(method, L_f, L_h, bend):
    recovers(planted(L_f, L_h, 3.0, bend), method)


@pytest.mark.parametrize("method", GENERAL)
def test_a_game_is_regularised_and_certified_as_it_was_given(method):
    payoffs = np.random.default_rng(0).uniform(-1, 1, (6, 5))
    result = solved(families.game(payoffs), method)
    assert "Regularised in x and y" in notes(result)
    assert (result.x @ payoffs).max() - (payoffs @ result.y).min() <= 1e-6


@pytest.mark.parametrize("method", GENERAL)
def test_unbounded_multipliers(method):
    """The point of the half-plane x₀ + x₁ ≤ 1 that is nearest to (2, 1)."""
    problem = {
        "x": {"dim": 2},
        "y": {"dim": 1, "domain": families.NONNEGATIVE},
        "f": [families.ridge(1.0, [2.0, 1.0])],
        "h": [families.linear(1.0)],
        "coupling": [families.bilinear([[1.0, 1.0]])],
    }
    result = solved(problem, method)
    np.testing.assert_allclose([*result.x, *result.y], [1.0, 0.0, 1.0], atol=2e-3)


def test_regularisation_follows_variables_of_very_different_scales():
    problem = {
        "x": {"dim": 2, "domain": families.NONNEGATIVE},
        "y": {"dim": 1, "domain": families.NONNEGATIVE},
        "f": [linear([-2e6, -3e5])],
        "h": [linear(1.0)],
        "coupling": [families.bilinear([[5e-4, 0.25]])],
    }
    assert solved(problem).value == pytest.approx(-4e9, rel=1e-5)


@pytest.mark.parametrize("method", ALL)
def test_a_negligible_modulus_counts_as_none(method):
    problem = logistic_sum(100, 0.1, dim=3)
    result = solved({**problem, "f": [ridge(1e-14), linear(1e-3)]}, method)
    assert spent(result, "grad_x_G") < 20_000


@pytest.mark.parametrize("method", GENERAL)
def test_constraints_without_a_global_constant(method):
    problem = families.ellipsoid_projection(np.random.default_rng(0), 6)
    assert solved(problem, method).value == pytest.approx(solved(problem, "mirror_prox").value, rel=1e-4)


@pytest.mark.parametrize("method", ALL)
def test_an_understated_constant_that_the_start_does_not_expose(method):
    """Far from the origin a logistic loss is flat, so the data there cannot contradict the caller."""
    problem = logistic_sum(100, 0.01, dim=4)
    wrong = {**problem, "y": {"dim": 4, "start": 1e4}, "constants": {"L_h": 0.011}}
    result = solved(wrong, method)
    assert result.plan.constants["L_h"].source == "given"
    assert result.value == pytest.approx(solved(problem).value, abs=2e-6)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("polls", [5, 60])
def test_cancellation_reaches_the_inner_loops(method, polls):
    """Each inner solve here takes hundreds of steps, and the run stops within one step of the request."""
    answers = iter([False] * polls)
    problem = logistic_sum(2000, 1e-8)
    result = solvers.solve(problem, {"method": method, "tolerance": 1e-12}, should_stop=lambda: next(answers, True))
    loops = [counts for loop, counts in result.oracle_calls_by_loop.items() if loop != "certificate"]
    assert result.status == "cancelled"
    assert result.certificate is not None
    assert 0 < sum(counts.get("prox_h", 0) for counts in loops) <= 2 * polls + 1


@pytest.mark.parametrize("method", ALL)
def test_an_unreachable_tolerance_stalls_at_rounding(method):
    result = solvers.solve(logistic_sum(100, 0.05, dim=4), {"method": method, "tolerance": 1e-18})
    assert result.status == "stalled"
    assert result.certificate.error < 1e-12
