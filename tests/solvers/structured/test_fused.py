"""The compiled primal-dual step takes the same steps as the one of array operations, however the matrix is written."""

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import Problem, solve
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.build import build
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.reformulate.lift import lift
from saddled.solvers.numerics.kernels import cores
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.schemes.primal_dual import fused
from saddled.solvers.schemes.primal_dual.plain import Plain
from saddled.solvers.schemes.structure import regret
from saddled.solvers.spec.parse import parse
from tests.referee.families import isotropic_problem, sparse_saddle, total_variation
from tests.solvers.structured.problems import swapped


@pytest.fixture(autouse=True)
def small_images_are_fused(monkeypatch):
    monkeypatch.setattr(fused, "FEWEST_ENTRIES", 10_000)


def isotropic(rng, side=48, interleaved=False):
    return isotropic_problem(rng.random((side, side)), 0.2, interleaved)


def with_impulses(rng, side=48):
    problem = total_variation(rng, side, 0.6)
    return problem | {"f": [{"type": "norm", "order": "l1", "offset": -problem["f"][0]["center"]}]}


def blurred(rng, side=56, separable=True):
    problem, taps = total_variation(rng, side, 0.003), sp.diags([0.2, 0.5, 0.3], [-1, 0, 1], (side, side))
    blur = sp.kron(taps, taps.T, "csr") + (0 if separable else 0.1 * sp.eye(side * side, format="csr"))
    target = blur @ problem["f"][0]["center"]
    return problem | {"f": [{"type": "loss", "loss": "squared", "matrix": blur, "target": target, "weight": side**2}]}


PROBLEMS = {
    "boxes": lambda rng: total_variation(rng, 112),
    "discs": isotropic,
    "interleaved discs": lambda rng: isotropic(rng, interleaved=True),
    "discs of the minimiser": lambda rng: swapped(isotropic(rng)),
    "l1": with_impulses,
    "no pattern": lambda rng: sparse_saddle(rng, 1500),
}


def stepper(problem):
    saddle = lift(build(parse(Problem, problem, ""), {})).saddle
    layout = fused.FusedLayout(Oracles.of(saddle, ProblemConstants(saddle), WorkCounter()))
    return fused.Fused(layout, layout.metric(), saddle.x.start, saddle.y.start, single=False)


def advanced(steps):
    for k in range(1, 7):
        steps.step(0.7, 0.9, 1 / (k + 1), measured=True)
    return *steps.point(), steps.moved, steps.sizes, steps.restart()


@pytest.mark.parametrize("name", PROBLEMS)
@np.errstate(all="ignore")
def test_both_steppers_take_the_same_steps(name):
    compiled = stepper(PROBLEMS[name](np.random.default_rng(0)))
    o = compiled.oracles
    plain = Plain(o, compiled.metric, *compiled.point(), single=False)
    for found, expected in zip(advanced(compiled), advanced(plain), strict=True):
        assert np.allclose(found, expected, rtol=1e-9, atol=1e-11)
    step = compiled.offer()
    assert step.value == pytest.approx(o.value(step.x, step.y))
    if o.x.simple.coercive and o.y.simple.coercive:
        gap = regret(o.x, step.x, o.slope_x(step.x, step.y)) + regret(o.y, step.y, o.slope_y(step.x, step.y))
        assert step.estimate == pytest.approx(gap)


def test_the_bits_do_not_depend_on_the_number_of_cores(monkeypatch):
    problem = isotropic(np.random.default_rng(0), 96)
    alone = advanced(stepper(problem))
    monkeypatch.setattr(cores, "FEWEST_ENTRIES", 1000)
    monkeypatch.setattr(cores, "usable_cores", lambda: 3)
    shared = stepper(problem)
    assert all(map(np.array_equal, advanced(shared), alone))
    assert len(shared.x.steps._calls) == 3


@pytest.mark.parametrize(("separable", "note"), [(True, "exact prox"), (False, "compiled passes")])
def test_an_image_is_deblurred(separable, note):
    problem = blurred(np.random.default_rng(0), separable=separable)
    result = solve(problem, {"method": "primal_dual", "tolerance": 1e-4})
    x, loss = np.asarray(result.x), problem["f"][0]
    misfit, jumps = loss["matrix"] @ x - loss["target"], problem["coupling"][0]["matrix"] @ x
    assert result.status == "solved"
    assert result.value == pytest.approx(misfit @ misfit / 2 + 0.003 * abs(jumps).sum(), abs=1e-4)
    assert any(note in line for line in result.plan.notes)


def test_flat_pieces_are_fused_for_a_tight_tolerance():
    result = solve(total_variation(np.random.default_rng(0), 112), {"tolerance": 1e-7})
    assert (result.status, result.method) == ("solved", "primal_dual")
    assert "polish" in result.oracle_calls_by_loop
    assert result.iterations < 400


def test_the_limit_on_oracle_calls_is_kept_between_offers():
    result = solve(isotropic(np.random.default_rng(0), 96), {"max_oracle_calls": 300, "tolerance": 1e-9})
    assert (result.status, result.method) == ("oracle_limit", "primal_dual")
    assert sum(result.oracle_calls.values()) <= 300
    assert result.certificate.error < 0.1
