"""The schemes that find a structure in the data: each agrees with CVXPY on it, and refuses what only resembles it."""

import numpy as np
import pytest

from saddled.solvers import ProblemError, solve
from tests.referee.families import (
    NONNEGATIVE,
    SIMPLEX,
    classes,
    ellipsoid_projection,
    game,
    linear,
    ridge,
    robust_fit,
    sparse_saddle,
)
from tests.solvers.judging import checked
from tests.solvers.structured.problems import (
    decision_process,
    flows,
    lasso,
    machine,
    swapped,
    transport,
    tree_game,
    uneven_game,
    worst_share,
)

AT_MOST = {"type": "simplex", "at_most": True}
PRICED = {"type": "box", "lower": -0.3, "upper": 0.5}
CASES = {
    "coordinate_descent": {
        "lasso": lasso,
        "sparse elastic net": lambda rng: lasso(rng, sparse=True, extra=[ridge(0.01, 0.3)]),
        "nonnegative lasso": lambda rng: lasso(rng, domain=NONNEGATIVE),
        "two sums of squares": lambda rng: lasso(rng, extra=[lasso(rng, 7, 20)["f"][0] | {"slice": [5, 25]}]),
        "hinge": machine,
        "absolute loss": lambda rng: machine(rng, loss="absolute"),
        "intercept": lambda rng: machine(rng, intercept=True),
    },
    "network_simplex": {
        "transport": transport,
        "by columns": lambda rng: transport(rng, by_columns=True),
        "some pairs": lambda rng: transport(rng, kept=0.6),
        "maximiser's plan": lambda rng: swapped(transport(rng)),
        "flows": flows,
        "inequalities": lambda rng: flows(rng, prices=NONNEGATIVE),
        "priced violations": lambda rng: swapped(flows(rng, prices=PRICED)),
    },
    "sinkhorn": {
        "transport": lambda rng: transport(rng, entropy=0.05),
        "small weight": lambda rng: transport(rng, entropy=2e-4),
        "by columns": lambda rng: transport(rng, entropy=0.05, by_columns=True),
        "some pairs": lambda rng: swapped(transport(rng, entropy=0.05, kept=0.6)),
    },
    "regret_matching": {
        "two trees": tree_game,
        "a tree and a simplex": lambda rng: tree_game(rng, y={"dim": 6, "domain": SIMPLEX}),
        "matrix game": lambda rng: game(rng.normal(size=(5, 7))),
    },
    "augmented_lagrangian": {
        "chi-squared": lambda rng: robust_fit(*classes(rng, 60, 4)),
        "worst fifth": lambda rng: worst_share(rng, 60, 4),
        "hinge": machine,
        "bounds and an l1 term": lambda rng: lasso(rng, 30, 10, domain=NONNEGATIVE),
        "ellipsoids": lambda rng: ellipsoid_projection(rng, 6),
        "maximum entropy": lambda rng: transport(rng, entropy=0.05),
    },
    "working_set": {
        "subgames": lambda rng: game(rng.normal(size=(70, 90))),
        "columns": lambda rng: transport(rng, 12, 20),
        "features": lambda rng: lasso(rng, 20, 150),
        "samples": lambda rng: machine(rng, 200, 4),
        "rows": lambda rng: swapped(transport(rng, 12, 20)),
        "boxes and ridges": lambda rng: sparse_saddle(rng, 120),
        "a sum with slack": lambda rng: game(rng.normal(size=(8, 50))) | {"y": {"dim": 50, "domain": AT_MOST}},
        "weighted samples": lambda rng: worst_share(rng, 150, 3),
    },
    "quasi_newton": {"entropy as curvature": lambda rng: transport(rng, entropy=0.05)},
    "policy_iteration": {
        "rewards": decision_process,
        "costs on a ring": lambda rng: decision_process(rng, 120, discount=0.999, reach=1, sign=-1.0),
        "occupancies": lambda rng: swapped(decision_process(rng)),
    },
}


@pytest.mark.parametrize(("method", "name"), [(method, name) for method in CASES for name in CASES[method]])
def test_a_scheme_agrees_with_cvxpy_on_its_structure(method, name):
    assert checked(CASES[method][name](np.random.default_rng(1)), method=method).method == method


@pytest.mark.parametrize(
    ("method", "make"),
    [
        ("coordinate_descent", lambda rng: lasso(rng, 100, 600)),
        ("coordinate_descent", lambda rng: machine(rng, 200, 600)),
        ("augmented_lagrangian", lambda rng: worst_share(rng, 400, 120)),
        ("working_set", uneven_game),
        ("network_simplex", lambda rng: transport(rng, 50, 60)),
        ("sinkhorn", lambda rng: transport(rng, 50, 60, entropy=0.01)),
        ("policy_iteration", lambda rng: decision_process(rng, 300)),
    ],
)
def test_auto_finds_the_structure(method, make):
    result = solve(make(np.random.default_rng(2)))
    assert (result.status, result.plan.method, result.method) == ("solved", method, method)


def test_a_chain_that_mixes_fast_is_not_factored():
    result = solve(decision_process(np.random.default_rng(0), 4000, discount=0.99), {"method": "policy_iteration"})
    assert (result.status, result.work.factorisations) == ("solved", 0)


def test_a_source_or_a_sink_may_have_no_mass():
    problem = transport(np.random.default_rng(0), 6, 8, entropy=0.02)
    problem["h"] = [linear(np.r_[0.0, np.full(5, 0.2), np.full(4, 0.25), np.zeros(4)])]
    result = solve(problem, {"method": "sinkhorn"})
    assert (result.status, result.certificate.kind) == ("solved", "duality_gap")
    assert not np.reshape(result.x, (6, 8))[0].any()


def test_rows_that_only_resemble_a_network_are_refused():
    problem = transport(np.random.default_rng(0))
    problem["coupling"][0]["matrix"].data[3] = 2.0
    with pytest.raises(ProblemError, match="flows in a network"):
        solve(problem, {"method": "network_simplex"})


def test_a_process_without_a_discount_is_refused():
    with pytest.raises(ProblemError, match="discounted"):
        solve(decision_process(np.random.default_rng(0), discount=1.0), {"method": "policy_iteration"})


def test_marginals_of_unequal_mass_have_no_saddle_point():
    problem = transport(np.random.default_rng(0), 50, 60)
    problem["h"] = [linear(np.r_[np.ones(50), np.ones(60)])]
    assert solve(problem).status == "no_saddle_point"
