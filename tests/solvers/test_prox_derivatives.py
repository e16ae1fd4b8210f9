"""The generalised Jacobian of each prox against its differences, and projections onto cones by their definition."""

import numpy as np
import pytest

from saddled.solvers.core.prox import blocks as b
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable

ALL, FOURS = slice(0, 36), b.Grouping(9, 4)
BLOCKS = [
    b.Sum(ALL, 5.0),
    b.L1Ball(ALL, 0.1, 6.0),
    b.Ball(ALL, 0.1, 1.0),
    b.NormPower(ALL, 0.1, 2.0, 1.0),
    b.NormPower(ALL, 0.1, 2.0, 3.0),
    b.LorentzCone(ALL),
    b.Simplices(ALL, FOURS, 1.0, True),
    b.Simplices(ALL, b.Grouping(18, 2, True), 1.0),
    b.Balls(ALL, b.Grouping(9, 4, True), 0.0, 2.0),
    b.Norms(ALL, FOURS, 0.0, 3.0),
    b.LorentzCones(ALL, FOURS),
    b.Spectral(ALL, (6, 6), True),
    b.Spectral(ALL, (6, 6), True, 2.0, at_most=False),
    b.Spectral(ALL, (4, 9), False, most=2.5),
    b.Spectral(ALL, (9, 4), False, 3.0),
    b.DualExponentialCones(ALL),
    b.DualPowerCones(ALL, 0.3),
]


@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: type(block).__name__)
@pytest.mark.parametrize("shift", [0.0, 1.5])
def test_the_derivative_is_the_limit_of_differences(block, shift):
    point, move = np.random.default_rng(1).normal(size=(2, 36))
    point, function = point + shift * np.eye(6).ravel(), Proximable(36, Separable(), (block,))
    derivative = function.derivative(point, None, 2.0, function.prox(point, None, 2.0))
    ahead, behind = (function.prox(point, step * move, 2.0) for step in (-1e-6, 1e-6))
    assert derivative.exact
    assert derivative.mul(move) == pytest.approx((ahead - behind) / 2e-6, abs=1e-5)


@pytest.mark.parametrize("share", [None, 0.05, 0.5, 0.8])
def test_a_triple_is_split_between_a_cone_and_its_dual(share):
    rng, span = np.random.default_rng(0), slice(0, 6000)
    v = rng.normal(size=(2000, 3)) * 10.0 ** rng.integers(-4, 2, (2000, 3)) * (rng.random((2000, 3)) < 0.9)
    block = b.DualExponentialCones(span) if share is None else b.DualPowerCones(span, share)
    dual = block.argmin(Separable(), 1.0, v.ravel(), v.ravel()).reshape(-1, 3)
    size = np.linalg.norm(v, axis=1)[:, None] + 1e-300
    (x, y, z), (p, q, r), slack = ((dual - v) / size).T, (dual / size).T, 1e-10
    assert np.abs(x * p + y * q + z * r).max() < slack
    if share is None:
        y, p = y + slack, np.minimum(p, 0) - slack**2
        assert (x - slack <= y * np.log((z + slack) / y)).all()
        assert (q + slack >= p * (1 + np.log((r + slack) / -p))).all()
    else:
        assert ((x + slack) ** share * (y + slack) ** (1 - share) >= np.abs(z) - slack).all()
        assert (((p + slack) / share) ** share * ((q + slack) / (1 - share)) ** (1 - share) >= np.abs(r) - slack).all()
