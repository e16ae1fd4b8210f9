"""Problems without a saddle point end early, and say why. Problems that only look like them are solved."""

import numpy as np
import pytest

from saddled.solvers import solve
from tests.referee.families import NONNEGATIVE, bilinear, classes, linear, ridge
from tests.solvers.scaling import program


def lagrangian(dim, f, *functions, domain=None):
    return {
        "x": {"dim": dim, "domain": domain or {"type": "free"}},
        "y": {"dim": len(functions), "domain": NONNEGATIVE},
        "f": f,
        "coupling": [{"type": "weighted_terms", "functions": list(functions)}],
    }


def says(problem, word, **options):
    result = solve(problem, options | {"time_limit": 60})
    assert result.status == "no_saddle_point", result.message
    assert f"the problem is {word}" in result.message
    return result


@pytest.mark.parametrize("flaw", ["infeasible", "unbounded"])
@pytest.mark.parametrize(
    "kind", [{"n": 5, "m": 4}, {}, {"spread": 3, "quadratic": True}, {"n": 200, "m": 120}], ids=str
)
def test_a_flawed_program_is_named_for_its_flaw(kind, flaw):
    says(program(1, flaw=flaw, **kind)[0], flaw)


def test_a_ray_is_found_in_the_null_space_of_a_badly_scaled_quadratic():
    says(program(55, 200, 120, spread=3, quadratic=True, flaw="unbounded")[0], "unbounded")


@pytest.mark.parametrize("method", ["primal_dual", "mirror_prox", "interior_point"])
@pytest.mark.parametrize("flaw", ["infeasible", "unbounded"])
def test_any_scheme_finds_the_ray(flaw, method):
    says(program(2, 8, 6, flaw=flaw)[0], flaw, method=method)


def test_the_message_names_the_constraints_that_clash():
    rows = [[linear([1.0, 0.0], 1.0)], [linear([0.0, 1.0], -5.0)], [linear([-2.0, 0.0], 1.0)]]
    message = says(lagrangian(2, [ridge(1.0)], *rows), "infeasible").message
    assert "y[0] = 1, y[2] = 0.5." in message


DATA, LABELS = classes(np.random.default_rng(0), 40, 3)
CLASHES = {
    "disjoint balls": [[ridge(2.0, center), linear(0.0, -1.0)] for center in (1.0, -1.0)],
    "a norm and a plane": [[{"type": "norm", "order": "l2"}, linear(0.0, -1.0)], [linear(-1.0, 5.0)]],
    "an l1 norm and a plane": [[{"type": "norm", "order": "l1"}, linear(0.0, -1.0)], [linear(-1.0, 5.0)]],
    "too low a loss": [[{"type": "loss", "loss": "logistic", "matrix": DATA, "target": LABELS}, linear(0.0, -0.01)]],
}


@pytest.mark.parametrize("f", [[ridge(1.0)], [linear([1.0, 2.0, 3.0])]], ids=["ridge", "linear"])
@pytest.mark.parametrize("clash", CLASHES)
def test_curved_constraints_that_cannot_hold(clash, f):
    says(lagrangian(3, f, *CLASHES[clash]), "infeasible")


def test_a_constraint_that_the_domain_rules_out():
    says(lagrangian(3, [], [linear(-1.0, 2.0)], domain={"type": "simplex"}), "infeasible")


def test_a_flat_direction_of_a_quadratic():
    flat = {"type": "quadratic", "matrix": [[1.0, -1.0], [-1.0, 1.0]]}
    problem = {"x": {"dim": 2}, "y": {"dim": 1}, "f": [flat, linear(-1.0)], "h": [ridge(1.0)]}
    assert "x[0] = 1, x[1] = 1." in says(problem | {"coupling": [bilinear([[2.0, -2.0]])]}, "unbounded").message


def test_a_reward_that_outruns_a_norm():
    f = [{"type": "norm", "order": "l2", "matrix": np.eye(2)}, linear([-1.0, -1.0])]
    says({"x": {"dim": 2}, "y": {"dim": 1, "domain": {"type": "simplex"}}, "f": f, "coupling": []}, "unbounded")


@pytest.mark.parametrize("slope", [1e-3, 1e-6, 1e-9])
def test_a_solution_far_away_is_no_ray(slope):
    result = solve(lagrangian(1, [linear(1.0)], [linear(-slope, 1.0)]))
    assert result.status == "solved"
    assert [*result.x, *result.y] == pytest.approx([1 / slope, 1 / slope], rel=1e-4)


def test_nearly_parallel_constraints_are_no_ray():
    rows = [linear([1.0, -1.0], 1.0)], [linear([-1.0, 1.0 - 1e-5], 0.0)]
    result = solve(lagrangian(2, [linear([0.0, 1.0])], *rows))
    assert result.status == "solved"
    assert result.value == pytest.approx(1e5, rel=1e-4)
