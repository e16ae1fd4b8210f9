"""Products of many small sets: a batch must give what each of its blocks gives alone."""

import numpy as np
import pytest

from saddled.solvers import ProblemError, solve
from saddled.solvers.core.prox.blocks import Ball, LorentzCone, NormPower, Sum
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from tests.referee.families import SIMPLEX, bilinear, linear, ridge
from tests.solvers.judging import checked

COUNT, WIDTH = 9, 4
KINDS = {
    "simplex": (lambda span, rng: Sum(span, rng.uniform(0.5, 2)), {"lower": 0.0}),
    "simplex, at most": (lambda span, rng: Sum(span, rng.uniform(0.5, 2), at_most=True), {"lower": 0.0}),
    "simplex, capped": (lambda span, rng: Sum(span, 1.0), {"lower": 0.0, "upper": 0.4}),
    "simplex, entropy": (lambda span, rng: Sum(span, rng.uniform(0.5, 2)), {"lower": 0.0, "entropy": 0.3}),
    "ball": (lambda span, rng: Ball(span, 0.0, rng.uniform(0.5, 2)), {}),
    "ball, off centre": (lambda span, rng: Ball(span, rng.normal(size=WIDTH), 1.0), {"quad": 0.1}),
    "ball, with l1": (lambda span, rng: Ball(span, 0.0, 1.0), {"l1": 0.2}),
    "norm": (lambda span, rng: NormPower(span, rng.normal(size=WIDTH), rng.uniform(0.5, 2), 1.0), {"quad": 0.5}),
    "cone": (lambda span, rng: LorentzCone(span), {}),
}
WEIGHTS = {
    "even": lambda rng: 0.7,
    "zero": lambda rng: 0.0,
    "by block": lambda rng: np.repeat(10 ** rng.uniform(-3, 3, COUNT), WIDTH),
    "by entry": lambda rng: rng.uniform(0.5, 2, COUNT * WIDTH),
}
PAIRS = [(kind, weight) for kind in KINDS for weight in WEIGHTS if kind != "cone" or weight in ("even", "by block")]


@pytest.mark.parametrize(("kind", "weight"), PAIRS)
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e6])
def test_a_batch_agrees_with_its_blocks(kind, weight, size):
    rng, (make, fields), dim = np.random.default_rng(0), KINDS[kind], COUNT * WIDTH
    blocks = tuple(make(slice(start, start + WIDTH), rng) for start in range(0, dim, WIDTH))
    together = Proximable(dim, Separable(**fields), blocks)
    point, slope, weights = rng.normal(size=dim), size * rng.normal(size=dim), WEIGHTS[weight](rng)
    with np.errstate(all="ignore"):
        z = together.prox(point, slope, weights)
        for block in blocks:
            alone = Proximable(dim, together.terms, (block,)).prox(point, slope, weights)
            np.testing.assert_allclose(z[block.span], alone[block.span], rtol=1e-8, atol=1e-9)
    assert together.contains(z)
    assert together.value(z) == pytest.approx(sum(together.terms.values(z)) + sum(t.value(z[t.span]) for t in blocks))
    outside = z.copy()
    outside[-WIDTH + 1 :] += 10 * (1 + np.abs(z).max())
    assert together.contains(outside) == (kind == "norm")


def product(count, dim, domain):
    return {"dim": count * dim, "domain": {"type": "product", "blocks": [{"dim": dim, "domain": domain}] * count}}


@pytest.mark.parametrize("method", ["auto", "primal_dual", "three_loop", "mirror_prox"])
@pytest.mark.parametrize(
    ("domain", "h"),
    [(SIMPLEX, []), (SIMPLEX, [{"type": "entropy", "weight": 0.1}]), ({"type": "ball", "radius": 0.5}, [])],
    ids=["simplices", "entropy", "balls"],
)
def test_a_product_of_many_sets_is_solved(domain, h, method):
    rng = np.random.default_rng(0)
    groups = [{"type": "norm", "order": "l2", "slice": [i, i + 2], "weight": 0.3} for i in range(0, 20, 2)]
    problem = {
        "x": {"dim": 20},
        "y": product(12, 3, domain),
        "f": [ridge(1.0), linear(rng.normal(size=20)), *groups],
        "coupling": [bilinear(rng.normal(size=(36, 20)))],
        "h": h,
    }
    checked(problem, method=method)


SETS = {
    "simplex": {"type": "simplex", "total": 2.0},
    "capped simplex": {"type": "simplex", "upper": [0.5, 0.6, 0.7], "at_most": True},
    "ball": {"type": "ball", "radius": 0.5, "center": [1.0, 0.0, -1.0]},
    "box": {"type": "box", "lower": [0.0, -1.0, 0.5], "upper": 1.0},
    "polyhedron": {"type": "polyhedron", "lower": 0.0, "ub_matrix": [[1.0, 2.0, 3.0]], "ub_vector": 1.0},
    "l1 ball": {"type": "l1_ball", "radius": 0.5},
}


@pytest.mark.parametrize(
    ("name", "interleaved"),
    [(name, flag) for name in SETS for flag in (False, True) if (name, flag) != ("l1 ball", True)],
)
def test_a_repeated_block_is_its_copies(name, interleaved):
    count = 110
    target = np.random.default_rng(0).normal(size=(count, 3))

    def nearest(y, centre):
        problem = {"x": {"dim": 1}, "y": y, "f": [ridge(1.0)], "h": [ridge(1.0) | {"center": centre.ravel()}]}
        result = solve(problem, {"tolerance": 1e-9})
        assert result.status == "solved"
        return result.y

    block = {"dim": 3, "domain": SETS[name], "repeat": count, "interleaved": interleaved}
    repeated = {"dim": 3 * count, "domain": {"type": "product", "blocks": [block]}}
    found = nearest(repeated, target.T).reshape(3, -1).T if interleaved else nearest(repeated, target)
    np.testing.assert_allclose(found.ravel(), nearest(product(count, 3, SETS[name]), target), atol=1e-3)


def test_an_l1_ball_cannot_be_interleaved():
    block = {"dim": 3, "domain": SETS["l1 ball"], "repeat": 2, "interleaved": True}
    with pytest.raises(ProblemError, match="repeated, but not interleaved"):
        solve({"x": {"dim": 1}, "y": {"dim": 6, "domain": {"type": "product", "blocks": [block]}}})


def test_a_slope_that_has_overflowed_ends_the_search_for_a_multiplier():
    simple = Proximable(2, Separable(lower=0.0), (Ball(slice(0, 2), 0.0, 1.0),))
    with np.errstate(all="ignore"), pytest.raises(ArithmeticError):
        simple.prox(np.zeros(2), np.full(2, -1e200), np.array([1.0, 2.0]))
