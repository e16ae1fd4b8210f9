"""The bounds of the quick test hold at any feasible point, whatever witnesses it is offered."""

import numpy as np
import pytest

from saddled.solvers import Options, Problem, solve
from saddled.solvers.bounds.verdict import Candidate
from saddled.solvers.core.problem.build import build
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.pipeline.native import Prepared
from saddled.solvers.spec.parse import parse
from tests.referee import families, judge
from tests.solvers.drawing import draw


def verdict(problem, x, y, rng=None):
    """With `rng`, the witnesses are nonsense."""
    with np.errstate(all="ignore"), WorkCounter().recording():
        prepared = Prepared.of(build(parse(Problem, problem), {}), {"mu_x": 0.0}, Options())
        lifted = prepared.task.lifting.saddle
        draw = np.zeros if rng is None else lambda size: 3 * rng.normal(size=size)
        point = np.append(x, draw(lifted.x.dim - x.size)), np.append(y, draw(lifted.y.dim - y.size))
        anchors = () if rng is None else (x + rng.normal(size=x.size), y + rng.normal(size=y.size), *rng.random(2))
        return prepared.judge()._judged(Candidate(*point, *anchors))[0]


@pytest.mark.parametrize("first", range(0, 90, 15))
def test_the_bounds_enclose_both_best_responses_at_arbitrary_points(first):
    bounded = 0
    for seed in range(first, first + 15):
        problem, rng = draw(seed), np.random.default_rng(seed)
        solution, distance = solve(problem, {"method": "interior_point"}), 10 ** rng.uniform(-3, 0.5)
        x, y = (np.asarray(z) + distance * rng.normal(size=len(z)) for z in (solution.x, solution.y))
        plain, misled = verdict(problem, x, y), verdict(problem, x, y, rng)
        if plain.kind != "duality_gap":  # the point is outside a polyhedron
            continue
        bounded += 1
        x, y = plain.x, plain.y
        upper, lower = judge.best_y(problem, x, y)[0], judge.best_x(problem, x, y)
        noise = judge.NOISE * max(1, abs(upper), abs(lower))
        assert plain.value == pytest.approx(judge.value(problem, x, y), rel=1e-9, abs=1e-9)
        for found in (plain, misled):
            assert found.measures["lower"] <= lower + noise, seed
            assert found.measures["upper"] >= upper - noise, seed
    assert bounded >= 6


def test_the_gap_of_a_game_is_exact():
    found = verdict(families.game(np.array([[1.0, 2.0], [3.0, 1.0]])), np.array([1.0, 0.0]), np.array([0.5, 0.5]))
    assert found.measures == pytest.approx({"lower": 1.5, "upper": 2.0, "gap": 0.5})


def test_a_violated_constraint_gets_no_bounds_and_does_not_pass():
    problem = {
        "x": {"dim": 1},
        "y": {"dim": 1, "domain": families.NONNEGATIVE},
        "f": [families.ridge(1.0)],
        "coupling": [families.bilinear([[-1.0]])],
        "h": [families.linear([-1.0])],
    }
    assert verdict(problem, np.array([0.999]), np.array([0.999])).kind == "kkt"
    assert verdict(problem, np.array([0.999]), np.array([0.999])).error > 1e-4
    assert verdict(problem, np.array([1.0]), np.array([1.0])).error < 1e-12


@pytest.mark.parametrize("method", ["auto", "three_loop", "mirror_prox", "primal_dual"])
def test_an_overstated_modulus_does_not_shrink_the_bounds(method):
    problem = families.quadratic_saddle(np.random.default_rng(0), 12, 12, mu_x=0.01, mu_y=0.01)
    result = solve(problem | {"constants": {"mu_x": 5.0, "mu_y": 5.0}}, {"method": method, "tolerance": 1e-2})
    x, y = np.asarray(result.x), np.asarray(result.y)
    assert len(result.warnings) == 2
    assert result.certificate.lower <= judge.best_x(problem, x, y) + 1e-6
    assert result.certificate.upper >= judge.best_y(problem, x, y)[0] - 1e-6
