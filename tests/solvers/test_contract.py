"""Every term, coupling and domain against independent references.

Values are held against the referee's model, derivatives against differences, proxes against CVXPY, and constants
against samples.
"""

from typing import get_args

import cvxpy as cp
import numpy as np
import pytest

from saddled.solvers import Problem
from saddled.solvers.bounds.position import Position
from saddled.solvers.bounds.verdict import Witnesses
from saddled.solvers.core.oracles import Oracles
from saddled.solvers.core.problem.build import build
from saddled.solvers.core.problem.constants import ProblemConstants
from saddled.solvers.core.problem.unfolded import Unfolded
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.schemes.nonconvex.kinked_prox import KinkedProx
from saddled.solvers.spec import arrays, domains, terms
from saddled.solvers.spec.shapes import check_shapes
from saddled.solvers.spec.survey import nodes
from tests.referee import judge, model
from tests.referee.families import linear, ridge
from tests.solvers.catalogue import COUPLINGS, DOMAINS, NONCONVEX, SIZES, TERMS, Maker, term

UNIT_BOX = {"type": "box", "lower": 0.0, "upper": 1.0}
STEP = 1e-6


def request(n, k, **parts):
    return {"x": {"dim": n}, "y": {"dim": k, "domain": UNIT_BOX}, "coupling": [], **parts}


def oracles(problem):
    parsed = Problem.model_validate(problem)
    check_shapes(parsed, {})
    saddle = build(parsed, {})
    return Oracles.of(saddle, ProblemConstants(saddle), WorkCounter())


@pytest.fixture(autouse=True)
def _as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def placements(name, spec, n):
    """The term in each place that it can stand."""
    yield request(n, 2, f=[spec])
    yield request(n, 2, coupling=[{"type": "weighted_terms", "functions": [[], [spec]]}])
    in_coupling = [{"type": "x_term", "term": spec}]
    if name not in NONCONVEX:
        yield request(2, n, h=[spec])
        in_coupling.append({"type": "y_term", "term": spec})
    yield request(n, n, coupling=[{"type": "mean", "components": [in_coupling, []]}])


def test_the_catalogue_covers_every_type_field_and_choice_of_the_format():
    seen = set()
    for form in SIZES:
        m = Maker(form)
        f = [term(name, m, 5, sliced=True) for name in TERMS]
        blocks = [{"dim": 5, "domain": make(m, 5)} for make in DOMAINS.values()]
        problem = request(5, 5, f=f, coupling=[make(m, 5, 5) for make in COUPLINGS.values()])
        problem["y"]["domain"] = {"type": "product", "blocks": blocks}
        for _, node in nodes(Problem.model_validate(problem)):
            seen |= {(type(node), name) for name in node.model_fields_set}
            seen |= {(type(node), name, value) for name, value in node if isinstance(value, str)}
    unions = (terms.AnyTerm, terms.AnyCoupling, domains.AnyDomain, arrays.AnyMatrix)
    for kind in {kind for union in unions for kind in get_args(union)} - {arrays.UploadedMatrix}:
        for name, field in kind.model_fields.items():
            choices = [(kind, name, choice) for choice in get_args(field.annotation) if isinstance(choice, str)]
            assert {(kind, name), *choices} <= seen, f"the catalogue lacks {kind.__name__}.{name}"


def subgradients(o, x, y):
    """Of S in x and of −S in y, at a point where the simple parts are differentiable."""
    duals = {}
    for z, supports in (
        (x, [*o.x.side.supports, *(w.support for w in o.saddle.weighted_supports)]),
        (y, o.y.side.supports),
    ):
        for support in supports:
            residual = support.residual(z)
            duals[support] = 1e30 * (residual == residual.max() if support.duals == "simplex" else residual)
    at = Position(o, x, y, Witnesses(duals))
    assert at.minorant_x().slack + at.minorant_y().slack < 1e-12
    return at.minorant_x().slope, at.minorant_y().slope


def check_value_and_gradients(problem, o, rng):
    x, y = rng.uniform(0.1, 0.9, o.x.dim), rng.uniform(0.1, 0.9, o.y.dim)

    def value(u, v, *, simple=True):
        whole = Position(o, u, v, Witnesses()).value
        return whole if simple else whole - o.x.simple.value(u) + o.y.simple.value(v)

    assert value(x, y) == pytest.approx(judge.value(problem, x, y), rel=1e-11, abs=1e-12)
    dx, dy = STEP * rng.normal(size=x.size), STEP * rng.normal(size=y.size)
    in_x, in_y = subgradients(o, x, y)
    for u, v, predicted in ((dx, 0, in_x @ dx), (0, dy, -in_y @ dy)):
        change = value(x + u, y + v, simple=False) - value(x - u, y - v, simple=False)
        assert change / 2 == pytest.approx(predicted, rel=1e-5, abs=1e-13 * (1 + abs(value(x, y))))


def check_second_derivatives(o, rng):
    x, y = rng.uniform(0.1, 0.9, o.x.dim), rng.uniform(0.1, 0.9, o.y.dim)
    for player, z in ((o.x, x), (o.y, y)):
        d, hessian, unfolded = rng.normal(size=z.size), Hessian.zero(z.size), Unfolded(player.simple)
        for part in (*player.side.differentiable, unfolded):
            part.add_hessian(z, hessian)
        for coupling in o.saddle.couplings if player is o.x else ():
            coupling.add_hessian(x, y, hessian)
        ends = (z + STEP * d, z - STEP * d)
        ahead, behind = ((o.slope_x(u, y) if player is o.x else o.slope_y(x, u)) + unfolded.gradient(u) for u in ends)
        np.testing.assert_allclose(hessian.dense() @ d, (ahead - behind) / (2 * STEP), rtol=1e-5, atol=1e-6)
    d = rng.normal(size=x.size)
    for coupling in o.saddle.couplings:
        change = (coupling.values(x + STEP * d) - coupling.values(x - STEP * d)) / (2 * STEP)
        np.testing.assert_allclose(coupling.jacobian(x) @ d[coupling.cols], change, rtol=1e-5, atol=1e-5)
        assert np.linalg.norm(change) <= coupling.slope_at(x) * np.linalg.norm(d) * (1 + 1e-6) + 1e-8


def steepest(function, z, rng):
    """The largest rate of change of a symmetric map near z, from below, by power iterations."""
    d, rate, here = rng.normal(size=z.size), 0.0, function(z)
    for _ in range(8):
        if not d.any():
            break
        d = (function(z + 1e-4 * d / np.linalg.norm(d)) - here) / 1e-4
        rate = max(rate, np.linalg.norm(d))
    return rate


def check_constants(o, rng):
    x, y = 0.3 * rng.random(o.x.dim), rng.uniform(0.5, 1.0, o.y.dim)
    gram = steepest(lambda v: o.saddle.g(x + STEP * o.saddle.pull(x, v)) / STEP, 0 * y, rng)
    seen = {
        "L_f": steepest(o.x.gradient, x, rng),
        "L_h": steepest(o.y.gradient, y, rng),
        "L_xx": steepest(lambda u: o.grad_x(u, y), x, rng),
        "L_yy": steepest(lambda v: o.grad_y(x, v), y, rng),
        "L_xy": gram**0.5,
    }
    for name, rate in seen.items():
        assert o.constants.is_local(name) or rate <= 1.001 * o.constants[name] + 1e-9, name
    for player, z in ((o.x, x), (o.y, y)) if o.saddle.convex else ():
        side, hessian = player.side, Hessian(np.zeros(z.size) + player.simple.terms.entropy / z)
        for part in (*side.differentiable, Unfolded(player.simple)):
            part.add_hessian(z, hessian)
        proved = np.diag(np.zeros(z.size) + side.proved_curvature + player.simple.curvature)
        assert np.linalg.eigvalsh(hessian.dense() - proved)[0] >= -1e-12
        assert player.mu <= np.linalg.eigvalsh(hessian.dense())[0] + 1e-12


def check(problem, rng):
    o = oracles(problem)
    check_value_and_gradients(problem, o, rng)
    check_second_derivatives(o, rng)
    check_constants(o, rng)
    return o


@pytest.mark.parametrize("name", TERMS)
def test_term(name):
    forms = SIZES if "matrix" in term(name, Maker("list"), 4) else ("list", "dense")
    for index, form in enumerate(forms):
        maker, n = Maker(form), SIZES[form]
        problems = list(placements(name, term(name, maker, n, sliced=index % 2 == 1), n))
        for problem in problems if index < 2 else problems[index % 2 :: 2]:  # the large forms share the places
            assert check(problem, maker.rng).saddle.convex == (name not in NONCONVEX)


@pytest.mark.parametrize("name", COUPLINGS)
def test_coupling(name):
    for form, n in SIZES.items():
        maker = Maker(form)
        check(request(n, n + 3, coupling=[COUPLINGS[name](maker, n, n + 3)]), maker.rng)


@pytest.mark.parametrize("form", ["dense", "csr"])
def test_terms_that_are_merged_keep_their_sum(form):
    maker, n = Maker(form), SIZES[form]
    names = [name for name in TERMS if name != "sigmoid loss"]
    listed = [term(name, maker, n, sliced=sliced) for name in names for sliced in (False, True)] + [ridge(1.0)]
    coupling = [{"type": "weighted_terms", "functions": [listed] + [[]] * (n - 1)}]
    assert check(request(n, n, f=listed, h=listed, coupling=coupling), maker.rng).saddle.convex


@pytest.mark.parametrize("order", "CF")
def test_a_large_dense_quadratic_in_either_memory_order(order):
    maker, n = Maker("dense"), 210
    spec = {"type": "quadratic", "matrix": np.asarray(maker.array(n, n), order=order), "center": maker.vector(n)}
    check(request(n, 1, f=[spec]), maker.rng)


def test_constants_are_tight_where_they_are_known_exactly():
    maker, n = Maker("csr"), SIZES["csr"]
    root, a = maker.array(n, n), maker.array(n + 3, n)
    q = root.T @ root + np.eye(n)
    f, coupling = [{"type": "quadratic", "matrix": maker.written(q)}], [{"type": "bilinear", "matrix": a}]
    constants, spectrum = oracles(request(n, n + 3, f=f, coupling=coupling)).constants, np.linalg.eigvalsh(q)
    assert 0.9 * spectrum[0] <= constants["mu_x"] <= spectrum[0]
    assert spectrum[-1] <= constants["L_f"] <= 1.05 * spectrum[-1]
    assert 1 <= constants["L_xy"] / np.linalg.norm(a, 2) <= 1.05


JOINT = [
    [],
    ["linear", "quadratic diagonal"],
    ["l1"],
    ["l1 shifted", "squared_norm", "l1"],
    ["entropy with a prior"],
    ["entropy", "l1 shifted", "power 2"],
    ["power 4", "l1 shifted"],
    ["power 2.5", "l1"],
    ["l2 shifted", "squared_norm"],
    ["linf", "max_affine of a map", "hinge loss"],
]


def prox(player, point, slope, weight):
    steps = KinkedProx(player)(point, slope, weight)
    while True:
        try:
            next(steps)
        except StopIteration as finished:
            return finished.value


def check_minimiser(found, domain, f, point, slope, weight):
    z = cp.Variable(point.size)
    objective = model.terms(f, z) + slope @ z + cp.sum(cp.multiply(weight, cp.square(z - point))) / 2
    least = judge.optimum(cp.Minimize(objective), model.domain(domain, z))
    reference, z.value = z.value, found
    assert judge.violation(domain, found) <= 1e-12
    assert objective.value <= least + 1e-6
    assert not np.all(weight) or np.abs(found - reference).max() < 2e-3


@pytest.mark.parametrize("name", DOMAINS)
def test_domain_with_each_joint_prox(name):
    for index, names in enumerate(JOINT):
        maker, n = Maker("dense", index), 5
        domain, sliced = DOMAINS[name](maker, n), (index + len(name)) % 3 == 0
        f = [term(item, maker, n, sliced=sliced) for item in names]
        player = oracles(request(n, 1, f=f) | {"x": {"dim": n, "domain": domain}}).x
        f = [spec for spec in f if spec["type"] != "power_norm" or not player.side.smooth]  # it is left to gradients
        point, slope = maker.rng.normal(size=(2, n))
        weight = 1.5 if index % 2 else maker.rng.uniform(0.3, 3, n)
        check_minimiser(prox(player, point, slope, weight), domain, f, point, slope, weight)
        if player.simple.coercive and not player.side.supports and (index + len(name)) % 2:
            check_minimiser(player.prox(point, slope, 0.0), domain, f, point, slope, 0.0)


@pytest.mark.parametrize("name", DOMAINS)
def test_projection_at_any_size_and_distance(name):
    maker, n = Maker("csr"), SIZES["csr"]
    domain = DOMAINS[name](maker, n)
    player = oracles(request(n, 1, f=[linear(1.0)]) | {"x": {"dim": n, "domain": domain}}).x
    point = maker.rng.normal(size=n)
    check_minimiser(prox(player, point, -np.ones(n), 1.0), domain, [], point, 0 * point, 1.0)
    for distance in (1e-12, 1.0, 1e8, 1e30):
        for far in (distance * point, np.full(n, distance), np.full(n, -distance)):
            found = player.project(far)
            assert player.simple.contains(found)
            assert (player.simple.hull[0] <= found).all() and (found <= player.simple.hull[1]).all()
            np.testing.assert_allclose(player.project(found), found, rtol=1e-12, atol=1e-14)
