import numpy as np
import pytest
import scipy.sparse as sp

from saddled import solvers
from saddled.solvers.core.terms.losses import Logistic
from saddled.solvers.core.terms.smooth import MeanLoss, Samples
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.schemes.smooth.katyusha import Sampler
from tests.referee import families
from tests.solvers.smooth.problems import logistic_sum, planted, quadratic, spent
from tests.solvers.smooth.runs import solved

METHOD = "three_loop_vr"


def agrees_with_three_loop(problem, letter="h", **options):
    result = solved(problem, METHOD, **options)
    assert result.value == pytest.approx(solved(problem).value, abs=2e-6)
    assert spent(result, f"prox_{letter}") > 2 * spent(result, f"grad_{letter}"), "most steps take no full gradient"
    return result


def test_the_seed_decides_the_run():
    problem = logistic_sum(300, 1e-3)
    first, again, other = (solved(problem, METHOD, seed=seed) for seed in (1, 1, 2))
    assert first.oracle_calls == again.oracle_calls
    assert np.array_equal(first.y, again.y)
    assert not np.array_equal(first.y, other.y)


@pytest.mark.parametrize("outer", ["x", "y"])
def test_the_sum_may_be_in_f_or_in_h_on_either_side(outer):
    problem = logistic_sum(300, 1e-3)
    agrees_with_three_loop(problem, "h", loops={"outer": outer})
    agrees_with_three_loop({**problem, "f": problem["h"], "h": problem["f"]}, "f", loops={"outer": outer})


def test_sums_mix_with_other_terms_and_domains():
    problem, rng = logistic_sum(300, 1e-3), np.random.default_rng(0)
    huber = {"type": "loss", "loss": "huber", "matrix": rng.normal(size=(90, 5)), "target": 1.0, "slice": [3, 8]}
    l1 = {"type": "norm", "order": "l1", "weight": 1e-3}
    problem["h"] += [huber, l1, quadratic(families.spectrum(rng, 30, 1e-4, 0.1))]
    problem["y"]["domain"] = {"type": "box", "lower": -0.5, "upper": 0.5}
    agrees_with_three_loop(problem)


def test_sparse_samples():
    problem = logistic_sum(1000, 1e-3)
    loss = problem["h"][1]
    loss["matrix"] = sp.csr_array(3 * loss["matrix"] * (np.random.default_rng(0).random((1000, 30)) < 0.1))
    agrees_with_three_loop(problem)


def test_rows_are_drawn_by_smoothness_and_without_bias():
    rng = np.random.default_rng(0)
    data, labels = families.classes(rng, 50, 4)
    data[0], data[1] = 30 * data[0], 0.0
    term = MeanLoss(2.0, Samples(slice(0, 4), Operator(data), Logistic(), labels))
    sampler, z = Sampler(term), rng.normal(size=4)
    assert np.mean(sampler.urn == 0) == pytest.approx(np.sum(data[0] ** 2) / np.sum(data**2), rel=0.25)
    np.testing.assert_allclose(sampler.change(z, 400_000, rng), term.gradient(z), atol=0.02)


def test_a_problem_without_a_sum_is_refused():
    with pytest.raises(solvers.ProblemError, match=r"needs a finite sum.*three_loop"):
        solvers.solve(planted()[0], {"method": METHOD})
