"""Large problems take a bounded number of copies of their variables, and the same answers as small ones."""

import tracemalloc

import numpy as np
import pytest

from saddled.solvers import estimate_memory, solve
from saddled.solvers.bounds.response import gain
from saddled.solvers.core.prox import proximable as simple_module
from saddled.solvers.core.prox.blocks import Balls, Grouping, Norms, Simplices, Sum
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.numerics.arrays import full
from saddled.solvers.pipeline.entry import as_statement
from saddled.solvers.spec.survey import WORKSPACE
from tests.referee.families import isotropic_model, isotropic_problem

SIZE, WHOLE, TRIPLES = 90, slice(0, 90), Grouping(30, 3)
FUNCTIONS = {
    "box": lambda rng: (Separable(quad=rng.random(SIZE), centre=1.0, l1=0.3, lower=-rng.random(SIZE), upper=1.0), ()),
    "open ends": lambda rng: (Separable(linear=rng.normal(size=SIZE), lower=np.repeat([0.0, -np.inf], 45)), ()),
    "balls": lambda rng: (Separable(), (Balls(WHOLE, TRIPLES, rng.normal(size=SIZE), 0.5 + rng.random(30)),)),
    "norms": lambda rng: (Separable(quad=1.0), (Norms(WHOLE, TRIPLES, 0.0, rng.random(30)),)),
    "simplices": lambda rng: (Separable(lower=0.0), (Simplices(WHOLE, TRIPLES, 1 + rng.random(30)),)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@np.errstate(all="ignore")
def test_a_function_in_sections_is_the_same_function(name, monkeypatch):
    rng = np.random.default_rng(0)
    parts, point, slope = FUNCTIONS[name](rng), 3 * rng.normal(size=SIZE), rng.normal(size=SIZE)
    whole = Proximable(SIZE, *parts)
    z = whole.project(point)
    expected = gain(whole, z, slope, 0.0)
    monkeypatch.setattr(simple_module, "SECTION", 14)
    cut = Proximable(SIZE, *parts)
    found = gain(cut, z, slope, 0.0)
    assert len(cut.sections) >= 7
    assert not whole.sections
    np.testing.assert_allclose(cut.project(point), z, atol=1e-14)
    assert (cut.contains(z), cut.contains(point)) == (True, whole.contains(point))
    assert found.amount == pytest.approx(expected.amount, rel=1e-12)
    assert found.magnitude >= expected.magnitude * (1 - 1e-12)
    np.testing.assert_allclose(found.move, expected.move, atol=1e-14)
    np.testing.assert_array_equal(found.descent, expected.descent)


@pytest.mark.parametrize(("lower", "upper"), [(0.0, 0.1), (0.0, 1 / 37), (0.005, 0.03), (0.0, 1 / 89.5), (0.0, 1 / 90)])
def test_a_capped_simplex_fills_its_best_coordinates_first(lower, upper):
    pull, block = np.random.default_rng(0).integers(20, size=SIZE).astype(float), Sum(WHOLE, 1.0)
    selected, ordered = (
        block.argmin(Separable(lower=lower, upper=cap), 0.0, pull, np.zeros(SIZE)) for cap in (upper, full(upper, SIZE))
    )
    assert selected.sum() == pytest.approx(1.0, abs=1e-14)
    assert lower <= selected.min() <= selected.max() <= upper
    assert pull @ selected == pytest.approx(pull @ ordered, rel=1e-14)


@pytest.mark.parametrize("make", [lambda image: isotropic_problem(image, 0.2), isotropic_model])
def test_an_image_takes_no_more_than_the_least_estimate(make):
    stated = as_statement(make(np.random.default_rng(0).random((400, 400))))
    tracemalloc.start()
    try:
        result = solve(stated, {"tolerance": 1e-3})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.status == "solved"
    assert peak <= estimate_memory(stated, least=True) - WORKSPACE


def test_an_image_of_four_million_pixels_is_admitted_within_two_and_a_half_gibibytes():
    stated = as_statement(isotropic_model(np.zeros((2048, 2048))))
    assert estimate_memory(stated, least=True) <= 2.5 * 2**30 < estimate_memory(stated)


def test_the_callers_arrays_are_not_written_to():
    centre, slope = np.arange(6.0), np.ones(6)
    terms = [{"type": "squared_norm", "center": centre}, {"type": "linear", "coefficients": slope}]
    terms += [
        {"type": "squared_norm", "center": 9.0, "slice": [0, 3]},
        {"type": "linear", "coefficients": 2, "slice": [1, 2]},
    ]
    stated = as_statement({"x": {"dim": 6}, "y": {"dim": 1}, "f": terms})
    first, second = solve(stated), solve(stated)
    assert (centre.tolist(), slope.tolist()) == ([0, 1, 2, 3, 4, 5], [1] * 6)
    assert first.x == pytest.approx([4, 3.5, 5, 2, 3, 4], abs=1e-3)
    assert np.array_equal(first.x, second.x)
