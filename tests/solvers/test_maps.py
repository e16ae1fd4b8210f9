"""Maps without a matrix: each must do what NumPy does, and what its own matrix does."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.signal import convolve

from saddled.solvers.numerics.linalg import maps

rng = np.random.default_rng(0)


def cases(m, n):
    shape, grid = (m, n), np.arange(m * n).reshape(m, n)
    left, right = rng.normal(size=(3, m)), sp.random_array((4, n), density=0.3, rng=1)
    factors, odd = rng.normal(size=m * n), rng.integers(m * n, size=11)
    down, across = maps.difference(shape, 0), maps.difference(shape, 1)
    corner, below = maps.take(grid[:-1, :-1], shape), maps.take(grid[1:, :-1], shape)
    edge = sp.diags_array([np.r_[-np.ones(n - 1), 0], np.ones(n - 1)], offsets=[0, 1], format="csr")
    kernels = {"even": rng.normal(size=(2, 4)), "wide": rng.normal(size=(9, 7)), "separable": np.outer([1, 2], [3, 1])}
    return {
        "scaling": (maps.diagonal(factors, m * n), lambda u: factors * u.ravel()),
        "transposition": (maps.take(grid.T, shape), lambda u: u.T),
        "reversal": (maps.take(grid[::-1], shape), lambda u: u[::-1]),
        "broadcast": (maps.take(np.tile(grid[1], (3, 1)), shape), lambda u: np.tile(u[1], (3, 1))),
        "gather": (maps.take(odd, shape), lambda u: u.ravel()[odd]),
        "slice of a slice": (maps.compose(maps.take([1, 3], corner.rows), below), lambda u: u[1, [1, 3]]),
        "second differences": (maps.difference(shape, 1, 2), lambda u: np.diff(u, 2, axis=1)),
        "column sums": (maps.axis_sum(shape, 0), lambda u: u.sum(axis=0)),
        "row sums": (maps.axis_sum(shape, -1), lambda u: u.sum(axis=1)),
        "two-sided": (
            maps.compose(maps.sandwich(None, right, (3, n)), maps.sandwich(left, None, shape)),
            lambda u: left @ u @ right.T,
        ),
        "empty last column": (maps.sandwich(None, edge, shape), lambda u: u @ edge.T),
        "gradient": (
            maps.scale(0.5, maps.stack([down, across])),
            lambda u: np.r_[np.diff(u, axis=0).ravel(), np.diff(u, axis=1).ravel()] / 2,
        ),
        "by slices": (maps.add([below, maps.scale(-1.0, corner)]), lambda u: u[1:, :-1] - u[:-1, :-1]),
        "padded": (maps.place(down, 2, down.rows + 3), lambda u: np.r_[0, 0, np.diff(u, axis=0).ravel(), 0]),
        "scaled rows": (
            maps.scale(factors[: down.rows], maps.scale(2.0, down)),
            lambda u: 2 * factors[: down.rows] * np.diff(u, axis=0).ravel(),
        ),
        "signal": (maps.convolution((m * n,), [1.0, 2, 4, 3]), lambda u: convolve(u.ravel(), [1.0, 2, 4, 3], "same")),
    } | {
        f"{name} kernel": (maps.convolution(shape, kernel), lambda u, kernel=kernel: convolve(u, kernel, "same"))
        for name, kernel in kernels.items()
    }


SHAPES = (5, 6), (110, 120)
CASES = {shape: cases(*shape) for shape in SHAPES}


@pytest.mark.parametrize("name", CASES[SHAPES[0]])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_map_is_its_formula_and_its_matrix(name, shape):
    lazy, formula = CASES[shape][name]
    u, y = rng.normal(size=shape), rng.normal(size=lazy.rows)
    x, matrix = u.ravel(), sp.csr_array(lazy.matrix)
    np.testing.assert_allclose(matrix @ x, np.ravel(formula(u)), atol=1e-10)
    for op in (lazy, maps.settle(lazy)):
        for found, expected in (
            (op.mul(x), matrix @ x),
            (op.rmul(y), matrix.T @ y),
            (op.T.mul(y), matrix.T @ y),
            (op.abs_mul(x), abs(matrix) @ abs(x)),
            (op.abs_rmul(y), abs(matrix).T @ abs(y)),
            (op.row_squares, (matrix * matrix).sum(axis=1)),
        ):
            np.testing.assert_allclose(found, expected, atol=1e-9)
        assert not np.shares_memory(op.mul(x), x)
        assert op.largest >= abs(matrix).max() * (1 - 1e-12)
        assert op.frobenius >= np.linalg.norm(matrix.data) * (1 - 1e-12)
        if shape == SHAPES[0]:
            assert op.norm == pytest.approx(np.linalg.norm(matrix.toarray(), 2), rel=0.05)


@pytest.mark.parametrize("name", ["gradient", "by slices", "empty last column", "second differences"])
def test_differences_on_a_large_grid_become_a_stencil_with_no_matrix(name):
    op = maps.settle(cases(*SHAPES[1])[name][0])
    assert isinstance(op, maps.Stencil)
    assert "built" not in vars(op)


def test_a_long_sum_of_entries_is_one_row():
    size = 5000
    op = maps.settle(maps.add([maps.scale(float(i), maps.take([i], size)) for i in range(size)]))
    np.testing.assert_array_equal(op.rmul(np.ones(1)), np.arange(size))
    assert not isinstance(op, maps.LinearMap)
