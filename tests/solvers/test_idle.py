"""A dummy player is no variable inside, and comes back with its answer."""

import numpy as np
import pytest

from saddled.solvers import solve
from tests.referee.families import linear, ridge
from tests.solvers.judging import checked

rng = np.random.default_rng(0)
FIT = [
    {"type": "loss", "loss": "squared", "matrix": rng.normal(size=(30, 8)), "target": rng.normal(size=30)},
    {"type": "norm", "order": "l1", "weight": 0.1},
]
DUMMY = {"dim": 2, "domain": {"type": "box", "lower": 1.0, "upper": 2.0}, "start": 1.5}


@pytest.mark.parametrize("method", ["auto", "quasi_newton", "three_loop", "dichotomy", "interior_point"])
@pytest.mark.parametrize("maximises", [False, True])
def test_a_dummy_player_bars_no_scheme(method, maximises):
    names = ("y", "h", "x", "f") if maximises else ("x", "f", "y", "h")
    problem = dict(zip(names, ({"dim": 8}, FIT, DUMMY, [linear(0.0) | {"constant": 3.0}]), strict=True))
    problem["coupling"] = []
    np.testing.assert_array_equal(getattr(checked(problem, method=method), names[2]), [1.5, 1.5])


def test_an_uncoupled_player_with_something_to_gain_still_plays():
    assert solve({"x": {"dim": 8}, "y": {"dim": 1}, "f": FIT, "h": [linear(1.0)]}).status == "no_saddle_point"
    result = checked({"x": {"dim": 8}, "y": DUMMY, "f": FIT, "coupling": [], "h": [ridge(1.0)]})
    np.testing.assert_allclose(result.y, 1.0, atol=1e-3)


def test_the_only_player_stays_even_with_nothing_to_gain():
    result = solve({"maximize": {"v": {"shape": [2]}}, "objective": "-sum_squares(v - 1)"})
    assert (result.status, result.value) == ("solved", pytest.approx(0.0, abs=1e-6))
