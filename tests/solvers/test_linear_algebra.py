"""The structured products and factorisations against plain dense ones."""

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers.numerics.kernels import cores
from saddled.solvers.numerics.linalg import operator
from saddled.solvers.numerics.linalg.halves import Halves
from saddled.solvers.numerics.linalg.maps import Stencil, fastest
from saddled.solvers.numerics.linalg.merge import merged
from saddled.solvers.numerics.linalg.operator import Operator
from saddled.solvers.numerics.linalg.symmetric import Factoriser, Symmetric
from tests.referee import families

GRID = sp.csr_array(families.total_variation(np.random.default_rng(0), 80)["coupling"][0]["matrix"])
STENCILS = {
    "image": GRID,
    "weighted image": -2.5 * GRID,
    "second differences": sp.csr_array(sp.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(9000, 9002))),
}


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array])
def test_a_product_in_halves_has_the_same_bits_on_one_core_and_on_two(form, monkeypatch):
    monkeypatch.setattr(operator, "HALVED", 0.0)
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(71, 50)) * (rng.random((71, 50)) < np.linspace(0, 0.8, 71)[:, None])
    op, x, y, found = Operator(form(matrix)), rng.normal(size=50), rng.normal(size=71), []
    for count in (1, 2):
        monkeypatch.setattr(cores, "usable_cores", lambda count=count: count)
        found.append(np.append(op.mul(x), op.rmul(y)))
    assert isinstance(op._products[0].__self__, Halves)
    assert np.array_equal(*found)
    np.testing.assert_allclose(found[0], np.append(matrix @ x, y @ matrix), atol=1e-12)


@pytest.mark.parametrize("name", STENCILS)
def test_a_stencil_multiplies_as_its_matrix_does(name):
    matrix, rng = STENCILS[name], np.random.default_rng(0)
    op, x, y = fastest(Operator(matrix)), rng.normal(size=2 * matrix.shape[1])[::2], rng.normal(size=matrix.shape[0])
    assert isinstance(op, Stencil)
    for product, expected in ((op.mul(x), matrix @ x), (op.rmul(y), y @ matrix), (op.T.mul(y), y @ matrix)):
        np.testing.assert_allclose(product, expected, atol=1e-12)


@pytest.mark.parametrize("part", ["data", "indices"])
def test_one_odd_entry_is_not_lost_in_a_stencil(part):
    matrix = GRID.copy()
    getattr(matrix, part)[5001] += 3
    x = np.random.default_rng(0).normal(size=matrix.shape[1])
    np.testing.assert_allclose(fastest(Operator(matrix)).mul(x), matrix @ x, atol=1e-12)


def coupling(kind, rng, rows, cols):
    if kind == "dense":
        return rng.normal(size=(rows, cols))
    if kind == "banded":
        return sp.diags([1.0, -1.0, 0.5], [0, 1, 2], shape=(rows, cols), format="csr")
    return sp.random(rows, cols, density=0.03, random_state=rng, format="csr")


@pytest.mark.parametrize("kind", ["dense", "banded", "scattered"])
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(("n", "m"), [(20, 30), (60, 500), (500, 60), (400, 400)])
def test_a_newton_system_is_solved_whatever_its_blocks(n, m, curved, kind):
    rng, x, y = np.random.default_rng(0), slice(0, n), slice(n, n + m)
    diagonal = np.append(10 ** rng.uniform(-4, 4, n), -(10 ** rng.uniform(-4, 4, m)))
    system = Symmetric(diagonal, [(y, x, coupling(kind, rng, m, n))])
    if curved:
        system.blocks.append((slice(5, 15), slice(5, 15), families.spectrum(rng, 10, 0.1, 10)))
    expected, v, b = system.dense(), rng.normal(size=m), rng.normal(size=n + m)
    if curved:
        system.add_outers([(y, -2.0, v)])
        expected[y, y] -= 2 * np.outer(v, v)
    np.testing.assert_allclose(expected @ Factoriser()(system)(b), b, atol=1e-6)


def test_one_analysis_serves_systems_whose_values_and_patterns_change():
    """A grid beside two dense blocks that share rows, so that all of the elimination has work to do."""
    rng, factorise, n = np.random.default_rng(0), Factoriser(), 900
    grid, rows, first, second = slice(0, n), slice(n, 2 * n), slice(2 * n, 2 * n + 5), slice(2 * n + 5, 2 * n + 12)
    for offsets in ([0, 1, 30], [0, 1, 30], [0, 2, 30], [0, 1, 2, 3, 30]):
        links = sp.diags_array(rng.normal(size=len(offsets)), offsets=offsets, shape=(n, n), format="csr")
        blocks = [(rows, grid, links), (grid, first, rng.normal(size=(n, 5))), (second, rows, rng.normal(size=(7, n)))]
        system = Symmetric(np.repeat([1, -1, -1, 1], [n, n, 5, 7]) * rng.uniform(0.1, 1, 2 * n + 12), blocks)
        b = rng.normal(size=2 * n + 12)
        np.testing.assert_allclose(system.mul(factorise(system)(b)), b, atol=1e-9)


def test_many_blocks_are_merged_into_a_few_with_the_same_sum():
    rng = np.random.default_rng(0)
    tall = [(slice(3 * i, 3 * i + 4), slice(0, 10), rng.normal(size=(4, 10))) for i in range(20)]
    wide = [(slice(70, 75), slice(i, i + 2), rng.normal(size=(5, 2))) for i in range(20)]
    odd = [(slice(i, i + 3), slice(i, 2 * i + 1), sp.random(3, i + 1, 0.5, random_state=rng)) for i in range(15)]

    def total(parts):
        out = np.zeros((80, 30))
        for rows, cols, block in parts:
            out[rows, cols] += block.toarray() if sp.issparse(block) else block
        return out

    parts = merged(tall + wide + odd)
    assert [sp.issparse(block) for _, _, block in parts] == [False, False, True]
    np.testing.assert_allclose(total(parts), total(tall + wide + odd))
