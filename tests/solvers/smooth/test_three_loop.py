import numpy as np
import pytest

from saddled import solvers
from tests.referee import families
from tests.solvers.smooth.problems import planted, spent
from tests.solvers.smooth.runs import G, notes, recovers, solved


@pytest.mark.parametrize("outer", ["x", "y"])
@pytest.mark.parametrize("bend", [0.0, 5.0])
@pytest.mark.parametrize(("L_f", "L_h"), [(20.0, 20.0), (20.0, 0.0), (0.0, 20.0), (0.0, 0.0)])
def test_smooth_or_prox_friendly_with_either_side_outside(L_f, L_h, bend, outer):
    result = recovers(planted(L_f, L_h, 5.0, bend), loops={"outer": outer})
    assert f"Loop 2 moves {outer}" in notes(result)
    assert (spent(result, "grad_f") > 0, spent(result, "grad_h") > 0) == (L_f > 0, L_h > 0)


@pytest.mark.parametrize(("outer", "near", "far"), [("x", "f", "h"), ("y", "h", "f")])
def test_counts_by_loop_keep_the_callers_names(outer, near, far):
    result = recovers(planted(50.0, 50.0, 3.0), loops={"outer": outer})
    loops, inner = result.oracle_calls_by_loop, "y" if outer == "x" else "x"
    assert set(loops["loop_2"]) == {f"grad_{outer}_G"}
    assert set(loops["loop_3"]) == {f"grad_{near}", f"prox_{near}"}
    assert set(loops["inner_max"]) == {f"grad_{inner}_G"}
    assert set(loops["inner_prox"]) == {f"grad_{far}", f"prox_{far}"}
    for oracle, total in result.oracle_calls.items():
        assert total == sum(counts.get(oracle, 0) for counts in loops.values())


@pytest.mark.parametrize(("L_f", "in_loop_2"), [(2.0, "grad_f"), (500.0, "grad_x_G")])
def test_the_smaller_constant_takes_the_outer_loop(L_f, in_loop_2):
    result = recovers(planted(L_f, 0.0), loops={"H1": 0.0}, prices={"grad_f": 10.0})
    assert set(result.oracle_calls_by_loop["loop_2"]) == {in_loop_2}


@pytest.mark.parametrize("oracle", ["grad_f", "grad_h"])
def test_a_dear_oracle_is_called_less(oracle):
    problem = planted(30.0, 30.0, 20.0, 5.0)[0]
    cheap, dear = (solved(problem, prices={oracle: price}) for price in (1e-3, 1e3))
    assert 2 * spent(dear, oracle) < spent(cheap, oracle)


def test_default_prices_follow_the_size_of_the_data():
    """Repeating f's samples changes nothing but what a gradient costs."""
    problem = planted(0.0, 0.0, 20.0)[0]
    data, labels = families.classes(np.random.default_rng(0), 20, 48)
    calls = []
    for copies in (1, 1000):
        loss = {
            "type": "loss",
            "loss": "logistic",
            "matrix": np.tile(data, (copies, 1)),
            "target": np.tile(labels, copies),
        }
        calls.append(spent(solved({**problem, "f": [*problem["f"], loss]}), "grad_f"))
    assert 3 * calls[1] < calls[0]


def test_the_papers_weights():
    problem, x, y = planted(20.0, 20.0, 4.0)
    result = recovers(
        ({**problem, "constants": {"L_G": 5.0, "L_f": 25.0, "mu_y": 0.5}}, x, y), loops={"preset": "paper"}
    )
    for weight in ("H1 = 10", f"H2 = {2 * (5 + 2 * 25 / 10.5):.3g}", "H3 = 50"):
        assert weight in notes(result)


@pytest.mark.parametrize(("name", "oracle"), [("H1", "grad_x_G"), ("H2", "grad_x_G"), ("H3", "grad_f")])
def test_a_heavier_fixed_weight_takes_more_steps(name, oracle):
    problem, weights = planted(30.0, 0.0, 3.0), {"H1": 3.0, "H2": 4.0, "H3": 32.0}
    light, heavy = recovers(problem, loops=weights), recovers(problem, loops={**weights, name: 25 * weights[name]})
    assert spent(heavy, oracle) > 2 * spent(light, oracle)


def test_a_fixed_weight_that_diverges_is_raised_with_a_note():
    assert "shortened" in notes(recovers(planted(0.0, 0.0), loops={"H1": 0.0, "H2": 20.0}))


def test_a_mean_coupling_counts_its_components():
    problem, x, y = planted()
    a = problem["coupling"][0]["matrix"]
    noise = np.random.default_rng(1).normal(size=a.shape)
    parts = [[families.bilinear(a + k * noise)] for k in (-1, 0, 1)]
    result = recovers(({**problem, "coupling": [{"type": "mean", "components": parts}]}, x, y))
    assert spent(result, "grad_G_i") == 3 * spent(result, *G)


@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_weights_on_losses_may_be_the_outer_variable(loss):
    problem = families.robust_fit(*families.classes(np.random.default_rng(0), 40, 5), loss, mu=0.1)
    by_x, by_y = (solved(problem, loops={"outer": outer}) for outer in "xy")
    assert by_y.value == pytest.approx(by_x.value, abs=2e-6)


def test_loose_constants_cost_little():
    problem = planted(mu_x=0.1)[0]
    loose = {**problem, "constants": {"L_xy": 100.0, "L_f": 100.0}}
    assert spent(solved(loose, loops={"H1": 0.0}), *G) <= 1.5 * spent(solved(problem, loops={"H1": 0.0}), *G)


def test_an_entropy_outside_the_prox_is_refused():
    problem = families.game(np.eye(3))
    problem["coupling"].append({"type": "weighted_terms", "functions": [[{"type": "entropy"}]] * 3})
    with pytest.raises(solvers.ProblemError, match="three_loop needs Lipschitz gradients"):
        solvers.solve(problem, {"method": "three_loop"})
