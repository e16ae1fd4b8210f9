"""A mean of many like components becomes one term, with the same answer and the same count of components."""

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import Problem
from saddled.solvers.core.problem.build import build
from tests.referee.families import bilinear, ridge
from tests.solvers.judging import checked

DIM, COUNT = 5, 12


def loss(name):
    return lambda rng: {"type": "loss", "loss": name, "matrix": rng.normal(size=(2, DIM)), "target": [1.0, -1.0]}


def rank_one(rng):
    v = rng.normal(size=DIM)
    return {"type": "quadratic", "matrix": np.outer(v, v), "center": rng.normal(size=DIM), "weight": rng.uniform(1, 2)}


TERMS = {
    **{name: loss(name) for name in ("squared", "logistic", "huber", "hinge", "absolute")},
    "quadratic": rank_one,
    "squared_norm": lambda rng: ridge(rng.uniform(1, 2), rng.normal(size=DIM)),
    "l1": lambda rng: {
        "type": "norm",
        "order": "l1",
        "matrix": sp.random(3, DIM, 0.6, random_state=rng),
        "offset": 0.3,
    },
}


def mean_of(make, ridges):
    rng = np.random.default_rng(0)
    components = [
        [bilinear(rng.normal(size=(DIM, DIM))), *({"type": kind, "term": make(rng)} for kind in ("x_term", "y_term"))]
        for _ in range(COUNT)
    ]
    sides = {"x": {"dim": DIM}, "y": {"dim": DIM}, "f": ridges, "h": ridges}
    return sides | {"coupling": [{"type": "mean", "components": components}]}


@pytest.mark.parametrize("name", TERMS)
def test_like_components_are_pooled(name):
    problem = mean_of(TERMS[name], [ridge(0.1)])
    saddle = build(Problem.model_validate(problem), {})
    assert [len(side.coupled + side.supports) for side in (saddle.x, saddle.y)] == [1, 1]
    calls = checked(problem).oracle_calls
    assert calls["grad_G_i"] == COUNT * (calls["grad_x_G"] + calls["grad_y_G"])


def test_flat_components_can_have_a_strongly_convex_mean():
    result = checked(mean_of(rank_one, []))
    assert result.certificate.kind == "duality_gap"
    assert result.plan.constants["mu_x"].value > 0.1
