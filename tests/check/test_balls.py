"""The checker's arithmetic holds the exact result, as fractions give it, and its spectral facts are true."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers.check import atoms, spectra
from saddled.solvers.check.balls import Ball
from saddled.solvers.check.graph import picked_back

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


@pytest.mark.parametrize("subscripts", [np.s_[:-1, 1:, ::2], (np.array([0, 0, 3]), np.s_[1:])], ids=["slices", "lists"])
def test_weights_on_overlapping_selections_add_up(subscripts):
    rng, picks, truth = np.random.default_rng(0), [], exact(np.zeros(9))
    for subscript in subscripts:
        a, b = rng.normal(size=(2, truth[subscript].size)) * 10.0 ** rng.integers(-8, 9, truth[subscript].size)
        picks.append((subscript, Ball(a) * Ball(b)))
        np.add.at(truth, subscript, exact(a) * exact(b))
    assert_holds(picked_back(picks, (9,)), truth)


@pytest.mark.parametrize("radius", [0.0, 1e-13, 9e-4, 0.3])
def test_exp_and_entropy_hold_their_values_at_both_ends_of_a_ball(radius):
    mid = np.geomspace(0.4, 300, 40)
    for atom, function in ((atoms.Exp(), Decimal.exp), (atoms.Entropy(), lambda t: t * t.ln())):
        found = atom.value(Ball(mid, np.full(40, radius) if radius else None))
        for sign in (-1, 1):
            assert_holds(found, exact([function(Decimal(each) + sign * Decimal(radius)) for each in mid]))


def test_the_symmetric_part_of_a_matrix_is_held():
    matrix = np.random.default_rng(0).normal(size=(6, 6)) * 10.0 ** np.arange(6)
    assert_holds(spectra.symmetric(spectra.symmetric(Ball(matrix))), (exact(matrix) + exact(matrix.T)) / 2)


@pytest.mark.parametrize("order", [3, 40, 260])
def test_a_matrix_that_is_barely_indefinite_is_not_proved_semidefinite(order):
    path = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(order, order), format="csr")
    least = 2 - 2 * np.cos(np.pi / (order + 1))
    for form in (lambda matrix: matrix.toarray(), sp.csr_array):
        below, above = (Ball(form(path - (least + shift) * sp.eye_array(order))) for shift in (1e-14, -1e-8))
        assert spectra.exceeds(above, 1e-9) and not spectra.exceeds(below, 0.0)
    found = spectra.eigenvalues(Ball(path.toarray()))
    assert found.lower[0] <= least <= found.upper[0] <= least + 1e-9
