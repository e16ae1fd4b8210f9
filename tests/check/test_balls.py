"""The checker's arithmetic holds the exact result, as fractions give it, and its spectral facts are true."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers.check import spectra
from saddled.solvers.check.balls import Ball

exact = np.vectorize(Fraction, otypes=[object])


def assert_holds(ball, truth):
    assert np.all(exact(ball.lower) <= truth) and np.all(truth <= exact(ball.upper))


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_a_chain_of_operations_whose_terms_cancel(seed, precise):
    rng = np.random.default_rng(seed)

    def drawn(*shape):
        numbers = rng.normal(size=shape) * 10.0 ** rng.integers(-6, 7, shape)
        return Ball(numbers, precise=precise), exact(numbers)

    def changed(ball, truth):
        (vector, entries), (matrix, rows), near = drawn(5), drawn(5, 5), ball.mid * (1 + 1e-12)
        return [
            (ball + vector, truth + entries),
            (ball * vector, truth * entries),
            (ball * vector.reciprocal(), truth / entries),
            (matrix @ ball, rows @ truth),
            (ball @ Ball(sp.csr_array(matrix.mid)), truth @ rows),
            ((matrix * ball).sum(0), (rows * truth).sum(0)),
            (ball - Ball(near), truth - exact(near)),
        ][rng.integers(7)]

    pair = drawn(5)
    for _ in range(8):
        assert_holds(*(pair := changed(*pair)))


@pytest.mark.parametrize("order", [3, 40, 260])
def test_a_matrix_that_is_barely_indefinite_is_not_proved_semidefinite(order):
    path = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(order, order), format="csr")
    least = 2 - 2 * np.cos(np.pi / (order + 1))
    for form in (lambda matrix: matrix.toarray(), sp.csr_array):
        below, above = (Ball(form(path - (least + shift) * sp.eye_array(order))) for shift in (1e-14, -1e-8))
        assert spectra.exceeds(above, 1e-9) and not spectra.exceeds(below, 0.0)
    found = spectra.eigenvalues(Ball(path.toarray()))
    assert found.lower[0] <= least <= found.upper[0] <= least + 1e-9
