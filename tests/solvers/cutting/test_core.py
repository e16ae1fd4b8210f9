"""The cuts themselves: valid whatever the inner error or the noise, and combined as well as they can be."""

import numpy as np
import pytest
from scipy.optimize import linprog

from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.schemes.cutting.bundle import Bundle
from saddled.solvers.schemes.cutting.dichotomy import Dichotomy
from saddled.solvers.schemes.cutting.ellipsoid import Ellipsoid
from saddled.solvers.schemes.cutting.noise import noisy_brackets
from saddled.solvers.schemes.cutting.region import Region
from saddled.solvers.schemes.cutting.search import Reply, Search
from saddled.solvers.schemes.cutting.vaidya import Vaidya
from tests.referee.families import spectrum


def cube(n):
    return Region(Proximable(n, Separable(lower=-1.0, upper=1.0)))


@pytest.mark.parametrize("n", [1, 3, 15])
def test_the_aggregate_is_the_optimum_of_its_linear_programme(n):
    rng, region = np.random.default_rng(n), cube(n)
    bundle, slopes, values = Bundle(region, n), rng.normal(size=(6 * n, n)), rng.normal(size=6 * n)
    for count, (slope, value) in enumerate(zip(slopes, values, strict=True), start=1):
        bundle.add(np.zeros(n), value, slope, slope)
        if count % n == 0:
            aggregate, rows = bundle.aggregate(region.box, np.zeros(n), 0.0), np.column_stack([slopes, -np.ones(6 * n)])
            exact = linprog(np.eye(n + 1)[n], rows[:count], -values[:count], bounds=[(-1, 1)] * n + [(None, None)])
            assert aggregate.lowest == pytest.approx(exact.fun, abs=1e-9)
            assert aggregate.response() == pytest.approx(aggregate.slope, abs=1e-12)


@pytest.mark.parametrize("localiser", [Dichotomy, Vaidya, Ellipsoid])
@pytest.mark.parametrize("seed", range(3))
def test_replies_as_wrong_as_they_may_be_never_lose_the_minimum(localiser, seed):
    """g(x) = max over y of y·A(x − x*) − ‖y‖²/2, with y off by all that the accuracy allows."""
    rng = np.random.default_rng(seed)
    matrix, minimiser = spectrum(rng, 3, 0.03, 1), rng.uniform(-0.9, 0.9, 3)

    def oracle(x, accuracy):
        yield from ()
        image, miss, error = matrix @ (x - minimiser), rng.normal(size=3), min(accuracy, 1.0)
        y = image + miss * np.sqrt(2 * error) / np.linalg.norm(miss)
        return Reply(y @ image - y @ y / 2, y @ matrix, error, x, y)

    search = Search(cube(3), oracle, 3)
    search.finest = 1e-12
    method, lowest = localiser(search), -np.inf
    with np.errstate(all="ignore"):
        for _ in range(200):
            list(method.advance())
            lowest = search.aggregate(search.box).lowest
            assert lowest <= 1e-15
            assert search.upper >= -1e-15
            if search.upper - lowest <= 1e-10:
                break
    assert search.upper - lowest <= 1e-10


def noisy_bowl(seed, noise):
    """Its minimum is 1. The error of its gradient is as large as it may be."""
    rng = np.random.default_rng(seed)
    hessian, minimiser = spectrum(rng, 3, 0.5, 2), rng.uniform(-0.9, 0.9, 3)

    def function(x):
        error = rng.normal(size=3)
        return 1 + (x - minimiser) @ hessian @ (x - minimiser) / 2, hessian @ (
            x - minimiser
        ) + noise * error / np.linalg.norm(error)

    return function


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", [0.0, 1e-3, 0.3])
def test_every_noisy_bracket_holds_the_minimum(noise, seed):
    brackets = list(noisy_brackets(noisy_bowl(seed, noise), -np.ones(3), np.ones(3), noise))
    assert all(bracket.lower <= 1 + 1e-14 and bracket.upper >= 1 - 1e-14 for bracket in brackets)
    assert brackets[-1].upper - brackets[-1].lower <= 100 * noise**2 + 1e-12


def test_an_allowance_that_follows_the_ellipsoid_beats_one_from_the_box():
    def least_gap(allowance):
        *_, last = noisy_brackets(noisy_bowl(0, 1e-3), -np.ones(3), np.ones(3), 1e-3, allowance=allowance)
        return last.upper - last.lower

    assert least_gap(None) < least_gap(1e-3 * 2 * 3**0.5) / 50


@pytest.mark.parametrize(
    ("lower", "upper", "noise"), [([0], [np.inf], 0.1), ([1], [0], 0.1), ([0, 0], [1], 0.1), ([0], [1], -1)]
)
def test_noisy_brackets_refuse_bad_arguments(lower, upper, noise):
    with pytest.raises(ValueError, match="must be"):
        noisy_brackets(noisy_bowl(0, 0), lower, upper, noise)
