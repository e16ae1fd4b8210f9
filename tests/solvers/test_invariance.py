"""The answer does not depend on an origin, a constant or a large neighbour, and rounding in the data is forgiven."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import ProblemError, SolveRequest, solve, verify
from tests.referee.families import NONNEGATIVE, game, linear, ridge

NOW = 1.7e9
"""A date in Unix seconds."""
DUST = 0.3 - 0.1 - 0.2
RNG = np.random.default_rng(1)
MINUTES, NOISE = 60.0 * np.arange(60), RNG.normal(size=(60, 3))
TARGETS = 2 + MINUTES / 900 + NOISE @ [1, -1, 1]
LABELS = np.where(np.median(TARGETS) + RNG.normal(size=60) < TARGETS, 1.0, -1.0)


def minimise(dim, *f, domain=None):
    return {"x": {"dim": dim, "domain": domain}, "y": {"dim": 1}, "f": list(f)}


def constrained(dim, f, *functions, domain=None):
    multipliers = {"dim": len(functions), "domain": NONNEGATIVE}
    coupling = [{"type": "weighted_terms", "functions": list(functions)}]
    return minimise(dim, *f, domain=domain) | {"y": multipliers, "coupling": coupling}


def loss(kind, matrix, target=None):
    default = LABELS if kind in ("logistic", "hinge") else TARGETS
    return {"type": "loss", "loss": kind, "matrix": matrix, "target": default if target is None else target}


def solved(problem, **options):
    result = solve(problem, options)
    assert result.status == "solved", result.message
    return result


def dated(origin):
    return np.column_stack([np.ones(60), MINUTES + origin, NOISE[:, :2]])


PENALTIES = {
    "none": [],
    "ridge": [ridge(0.1) | {"slice": [1, 4]}],
    "l1": [{"type": "norm", "order": "l1", "weight": 0.05, "slice": [1, 4]}],
}


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("kind", ["squared", "huber", "absolute", "logistic", "hinge"])
def test_a_date_as_a_feature(kind, penalty):
    near, far = (solved(minimise(4, loss(kind, dated(origin)), *PENALTIES[penalty])) for origin in (0, NOW))
    assert far.value == pytest.approx(near.value, rel=3e-6)
    if kind in ("squared", "huber", "logistic"):
        assert dated(NOW) @ far.x == pytest.approx(dated(0) @ near.x, abs=2e-2)


@pytest.mark.parametrize("others", ["many features", "indicators"])
def test_a_date_among_many_columns(others):
    rng, days = np.random.default_rng(0), np.arange(400.0)
    table = (
        np.eye(80)[np.arange(400) % 80] if others == "indicators" else np.c_[rng.normal(size=(400, 79)), np.ones(400)]
    )
    form, target = sp.csr_array if others == "indicators" else np.array, days / 100 + rng.normal(size=400)
    near, far = (solved(minimise(81, loss("huber", form(np.c_[days + t, table]), target))) for t in (-200, NOW))
    assert far.value == pytest.approx(near.value, rel=3e-6)


def test_a_ridge_that_cures_collinearity_keeps_its_gap():
    twins = np.column_stack([NOISE[:, 0], NOISE[:, 0] + 1e-5 * NOISE[:, 1]])
    result = solved(minimise(2, loss("logistic", twins), ridge(1e-3)))
    assert result.certificate.kind == "duality_gap"
    assert not any("centred" in note for note in result.plan.notes)


def test_a_cubic_in_the_year():
    years = np.arange(1990, 2024.0)
    near, far = (
        solved(minimise(4, loss("squared", np.vander(t, 4), np.sin(years / 5)))) for t in (years - 2000, years)
    )
    assert far.value == pytest.approx(near.value, rel=1e-5)


@pytest.mark.parametrize("kind", ["squared", "huber", "absolute"])
def test_timestamps_as_targets(kind):
    near, far = (solved(minimise(4, loss(kind, dated(0), TARGETS + origin))) for origin in (0, NOW))
    assert far.value == pytest.approx(near.value, rel=1e-5)


def test_discs_in_map_coordinates():
    def discs(apart):
        return [[ridge(2.0, np.array([5e5 + east, 5.4e6])), linear(0.0, -1e4)] for east in (0, apart)]

    assert solved(constrained(2, [linear([1.0, 0.0], -5e5)], *discs(120))).value == pytest.approx(20, rel=1e-5)
    assert solve(constrained(2, [linear([1.0, 0.0])], *discs(201))).status == "no_saddle_point"


@pytest.mark.parametrize("method", ["auto", "interior_point", "primal_dual"])
@pytest.mark.parametrize("now", [NOW, 1e6 * NOW])
def test_a_clash_between_timestamps(now, method):
    rows = [linear([1.0, -1.0], 600.0)], [linear([-1.0, 1.0], -300.0)]
    result = solve(constrained(2, [], *rows, domain={"type": "box", "lower": now}), {"method": method})
    assert (result.status, list(result.ray.y)) == ("no_saddle_point", pytest.approx([1, 1]))
    assert "they miss by 300" in result.message


PAYOFFS = np.random.default_rng(0).normal(size=(8, 8))
GAMES = {
    "in the payoffs": game(PAYOFFS + 1e6),
    "beside tiny payoffs": game(1e-8 * PAYOFFS + 1),
    "as a term": game(PAYOFFS) | {"f": [linear(0.0, 1e13)]},
}


@pytest.mark.parametrize("method", ["auto", "primal_dual"])
@pytest.mark.parametrize("where", GAMES)
def test_a_constant_in_a_game(where, method):
    assert solved(GAMES[where], method=method).x == pytest.approx(solved(game(PAYOFFS)).x, abs=1e-3)


NEIGHBOURS = {
    "at a far bound": (linear(1.0), 1e9, None),
    "in a wide box": (linear(1.0), 1e9, 2e9),
    "short of its centre": (ridge(1.0, 1e5), None, 5e4),
}


@pytest.mark.parametrize("method", ["auto", "interior_point"])
@pytest.mark.parametrize("neighbour", NEIGHBOURS)
def test_a_large_neighbour_in_the_objective(neighbour, method):
    term, lower, upper = NEIGHBOURS[neighbour]
    bowl = {"type": "quadratic", "matrix": [[2, 1], [1, 2]], "center": [10, -20], "slice": [0, 2]}
    box = {"type": "box", "lower": [None, None, lower], "upper": [None, None, upper]}
    result = solved(minimise(3, bowl, term | {"slice": [2, 3]}, domain=box), method=method)
    assert result.x[:2] == pytest.approx([10, -20], abs=1e-2)


@pytest.mark.parametrize(("stages", "factor"), [(40, 10.0), (100, 2.0), (25, 100.0)])
def test_a_long_growth_chain(stages, factor):
    first, last = np.eye(stages)[[0, -1]]
    rows = (factor * np.eye(stages) - np.eye(stages, k=1))[:-1]
    chain = {"type": "polyhedron", "ub_matrix": rows, "ub_vector": 0, "lower": first}
    assert solved(minimise(stages, linear(last), domain=chain)).value == pytest.approx(factor ** (stages - 1))


def equations(matrix, limits):
    return {"type": "polyhedron", "eq_matrix": matrix, "eq_vector": limits, "lower": 0}


DUSTY = {
    "a bound": minimise(2, linear(1.0, 1.0), domain={"type": "box", "lower": 0, "upper": [DUST, 1]}),
    "a row": minimise(2, linear(1.0, 1.0), domain=equations([[1, 1]], [DUST])),
    "a row with one entry": minimise(2, linear(1.0, 1.0), domain=equations([[1, 0]], [DUST])),
    "two sums": minimise(2, linear([1.0, 2.0], 0.7), domain=equations([[1, 1], [1, 1]], [0.1 + 0.2, 0.3])),
    "a printed row": minimise(2, linear(1.0, 1.0), domain=equations([[1, 1]], [-2.7755576e-17])),
    "a scaled row": minimise(3, linear(1.0), domain=equations([[1, 1, 0], [0, 1, 1]], [1.7 * DUST, 1])),
    "all right sides": minimise(2, linear(1.0, 1.0), domain=equations([[1, 1], [1, 2]], [DUST, -(2.0**-40)])),
    "a cost": minimise(2, linear([1.0, DUST], 1.0), domain=NONNEGATIVE),
    "a constraint": constrained(2, [linear(1.0, 1.0)], [linear(1.0, -DUST)], domain=NONNEGATIVE),
}


@pytest.mark.parametrize("where", DUSTY)
def test_round_off_that_leaves_no_saddle_point_gets_that_claim_or_no_bound(where):
    """Only sums that differ in their last digit are forgiven it."""
    result = solve(DUSTY[where])
    assert verify(SolveRequest(problem=DUSTY[where]), result).holds
    if result.status != "no_saddle_point":
        assert (result.status, result.value) == ("solved", pytest.approx(1))
        assert result.certificate.kind == ("duality_gap" if where == "two sums" else "kkt")


def test_round_off_beside_ordinary_rows_does_not_hide_the_answer():
    result = solved(minimise(4, linear(1.0), domain=equations([[1, 1, 0, 0], [0, 0, 1, 1]], [DUST, 1])))
    assert result.value == pytest.approx(1) and "looked like rounding error" in result.warnings[0]


def test_a_tiny_number_that_was_meant_is_no_dust():
    assert solved(minimise(2, linear([1e19, 2e19]), domain=equations([[1, 1]], [1e-19]))).value == pytest.approx(1)
    result = solve(minimise(2, domain=equations([[1, 1]], [-1e-19])))
    assert result.status == "no_saddle_point" and re.search("empty.*eq_matrix/0 = 1.*missed by 1e-19", result.message)


def test_rows_that_cross_as_bounds_are_named():
    domain = {"type": "polyhedron", "ub_matrix": [[1, 1], [2, 0], [-1, 0]], "ub_vector": [9, 2, -3]}
    with pytest.raises(
        ProblemError, match=r"at least 3 by row \S+ub_matrix/2, and at most 1 by row \S+/1, a miss of 2"
    ):
        solve(minimise(2, domain=domain))


FACTORS = np.random.default_rng(2).normal(size=(12, 3)) / 10
PRINTED = {
    "six decimals": np.round(FACTORS @ FACTORS.T, 6),
    "five digits": np.array([[float(f"{entry:.4e}") for entry in row] for row in 1e6 * FACTORS @ FACTORS.T]),
    "single precision": (FACTORS @ FACTORS.T).astype(np.float32).astype(float),
}


def variance(matrix):
    return minimise(len(matrix), {"type": "quadratic", "matrix": matrix}, domain={"type": "simplex"})


@pytest.mark.parametrize("form", PRINTED)
def test_a_printed_covariance_is_solved_with_no_bound_claimed(form):
    least = np.linalg.eigvalsh(PRINTED[form])[0]
    result = solved(variance(PRINTED[form]))
    assert least / 2 <= result.value <= -least and result.certificate.kind != "duality_gap"


@pytest.mark.parametrize(
    "matrix", [[[1, 2], [2, 1]], [[1, 1.01], [1.01, 1.01]], PRINTED["six decimals"] - 1e-4 * np.eye(12)]
)
def test_more_than_rounding_stays_indefinite(matrix):
    result = solve(variance(np.array(matrix, dtype=float)))
    assert (result.certificate.kind, result.warnings) == ("stationarity", [])


SEPARATED = {
    "all samples": (NOISE, np.sign(NOISE @ [1, 2, 3]), True),
    "some samples": (np.column_stack([NOISE[:, 0], (np.arange(60) < 5) * LABELS]), LABELS, True),
    "none": (NOISE, LABELS, False),
    "none, with a repeated feature": (NOISE[:, [0, 1, 1]], LABELS, False),
}


@pytest.mark.parametrize("which", SEPARATED)
def test_separated_samples_earn_a_warning(which):
    matrix, labels, warned = SEPARATED[which]
    warnings = solved(minimise(matrix.shape[1], loss("logistic", matrix, labels))).warnings
    assert any("not attained" in warning for warning in warnings) == warned
