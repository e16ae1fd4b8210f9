"""Many small terms on spans of their own are pooled into a few, which must add up to the same function."""

import numpy as np
import pytest

from saddled.solvers.core.problem import pooling
from saddled.solvers.core.problem.build import build
from saddled.solvers.core.reformulate.lift import lift
from saddled.solvers.spec.parse import parse
from saddled.solvers.spec.request import Problem
from saddled.solvers.spec.survey import estimate_memory
from tests.referee.families import ridge
from tests.solvers.judging import checked

COUNT = 6
rng = np.random.default_rng(0)


def small(**fields):
    return lambda: {name: rng.normal(size=v) if isinstance(v, tuple) else v for name, v in fields.items()}


KINDS = {
    "square": small(type="squared_norm", center=(2,)),
    "form": small(type="quadratic", matrix=[[2.0, 1.0], [1.0, 1.0]], center=(2,)),
    "huber": small(type="loss", loss="huber", matrix=(3, 2), target=(3,)),
    "hinge": small(type="loss", loss="hinge", matrix=(2, 2), target=[1.0, -1.0]),
    "l1": small(type="norm", order="l1", offset=(2,)),
    "l2": small(type="norm", order="l2", matrix=(3, 2), offset=(3,)),
    "maximum": small(type="max_affine", matrix=(3, 2), offset=(3,)),
    "log-sum-exp": small(type="log_sum_exp", matrix=(3, 2), offset=(3,)),
}


def overlapping(kind):
    return [KINDS[kind]() | {"slice": [i, i + 2], "weight": rng.uniform(0.5, 2)} for i in range(COUNT)]


@pytest.fixture(autouse=True)
def few_are_many(monkeypatch):
    monkeypatch.setattr(pooling, "MANY", 3)
    monkeypatch.setattr(pooling, "MANY_CONES", 3)


@pytest.mark.parametrize("kind", KINDS)
def test_sliced_terms_become_one(kind):
    terms = [{"type": "x_term", "term": term} for term in overlapping(kind)]
    problem = {"x": {"dim": COUNT + 1}, "y": {"dim": 1}, "f": [ridge(1.0)], "coupling": terms, "h": [ridge(1.0)]}
    side = build(parse(Problem, problem), {}).x
    assert len(side.coupled) + len(side.supports) == 1 or kind == "l1"
    checked(problem)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["auto", "mirror_prox", "vaidya"])
def test_the_functions_of_a_lagrangian_become_one(kind, method):
    problem = {
        "x": {"dim": COUNT + 1},
        "y": {"dim": COUNT, "domain": {"type": "simplex"}},
        "f": [ridge(1.0)],
        "coupling": [{"type": "weighted_terms", "functions": [[term] for term in overlapping(kind)]}],
        "h": [ridge(1.0)],
    }
    saddle = build(parse(Problem, problem), {})
    assert len(saddle.couplings) + len(saddle.weighted_supports) == 1
    assert len(lift(saddle).saddle.couplings) <= 3
    checked(problem, method=method, tolerance=1e-4)


def test_the_memory_estimate_is_linear_in_the_terms():
    def estimate(count):
        terms = [{"type": "squared_norm", "slice": [i, i + 1]} for i in range(count)]
        return estimate_memory(parse(Problem, {"x": {"dim": count}, "y": {"dim": 1}, "f": terms}))

    assert estimate(3000) - estimate(2000) == estimate(2000) - estimate(1000)
