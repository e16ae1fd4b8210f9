"""The papers' own algorithms, their bounds, and the options that only some schemes take."""

from itertools import pairwise

import numpy as np
import pytest

from saddled.solvers import ProblemError, solve
from saddled.solvers.portfolio.registry import SCHEMES
from tests.referee import families
from tests.referee.families import NONNEGATIVE, SIMPLEX, bilinear, linear, ridge, spectrum
from tests.solvers.cutting.problems import BOX, notes
from tests.solvers.smooth.problems import planted, spent
from tests.solvers.test_ledger import tall

PAPERS = [name for name, scheme in SCHEMES.items() if scheme.paper]


def printed(problem, method, tolerance=1e-6, **options):
    result = solve(problem, {"method": method, "variant": "paper", "tolerance": tolerance, **options})
    assert result.status == "solved", result.message
    return result


def small(n, domain=BOX, seed=0):
    """A well conditioned function of n coordinates, whose inner problem is one prox."""
    rng = np.random.default_rng(seed)
    return {
        "x": {"dim": n, "domain": domain},
        "y": {"dim": 120},
        "f": [ridge(0.5, rng.uniform(0, 0.8, n))],
        "coupling": [bilinear(rng.normal(size=(120, n)) / 11)],
        "h": [ridge(1.0), linear(0.1 * rng.normal(size=120))],
    }


@pytest.mark.parametrize("method", PAPERS)
def test_each_paper_variant_finds_the_value_and_says_where_it_departs(method):
    result = printed(tall(), method, 1e-5)
    assert result.value == pytest.approx(solve(tall(), {"tolerance": 1e-9}).value, abs=2e-5)
    assert result.plan.notes or method == "mirror_prox"
    assert result.plan.bounds
    assert all(bound.oracle in result.oracle_calls and bound.calls > 0 for bound in result.plan.bounds)


def test_vaidyas_gradients_grow_with_the_root_of_the_condition_number():
    def gradients(condition):
        rng = np.random.default_rng(0)
        problem = {
            "x": {"dim": 110},
            "y": {"dim": 2, "domain": NONNEGATIVE},
            "f": [{"type": "quadratic", "matrix": spectrum(rng, 110, 1, condition)}],
            "coupling": [bilinear(rng.normal(size=(2, 110)) / 5)],
            "h": [linear(-1.0)],
        }
        result = printed(problem, "vaidya", 1e-4)
        assert result.oracle_calls["hess_y"] == result.oracle_calls.get("hess_x", 0) == 0
        assert result.work_by_loop["cuts"].factorisations == result.work_by_loop["inner"].factorisations == 0
        return result.oracle_calls_by_loop["inner"]["grad_f"] / result.oracle_calls_by_loop["cuts"]["grad_y_G"]

    assert 0.4 <= np.log(gradients(300) / gradients(3)) / np.log(100) <= 0.65


def test_the_dichotomys_queries_grow_geometrically_and_vaidyas_do_not():
    halved, cut = (
        [spent(printed(small(n), m, 1e-5), "grad_x_G") for n in (1, 2, 3, 4)] for m in ("dichotomy", "vaidya")
    )
    assert all(more >= 3.5 * fewer for fewer, more in pairwise(halved))
    assert cut[3] <= 8 * cut[0]
    assert all(by_halves > by_cuts for by_halves, by_cuts in zip(halved[2:], cut[2:], strict=True))


@pytest.mark.parametrize("seed", range(6))
def test_the_dichotomy_finds_a_minimiser_on_the_hypotenuse(seed):
    result = printed(
        small(2, {"type": "simplex", "total": 0.3, "at_most": True}, seed) | {"f": [ridge(5.0, [0.5, 0.4])]},
        "dichotomy",
    )
    assert result.x.sum() == pytest.approx(0.3, abs=1e-4)


def test_three_loop_runs_three_loops_within_a_stated_factor_of_its_bounds():
    """The bounds keep one logarithm, where the theorem hides one for each nested loop."""
    for L_f in (10.0, 100.0):
        result = printed(planted(L_f=L_f)[0], "three_loop")
        assert all(result.oracle_calls_by_loop[loop] for loop in ("loop_1", "loop_2", "loop_3"))
        assert "Loop 1 moves y with H1 = 20" in notes(result)
        for bound in result.plan.bounds:
            assert bound.calls <= spent(result, bound.oracle) <= 20 * bound.calls


@pytest.mark.parametrize("L_h", [10.0, 0.0], ids=["Theorem 7", "Theorem 8"])
def test_an_f_that_is_gentler_than_g_is_called_less_often(L_h):
    """The theorems give √(L_f/L_G) = 0.26 of G's calls."""
    result = printed(planted(L_f=2.0, L_h=L_h, L_xy=30.0)[0], "three_loop", 1e-2)
    assert spent(result, "grad_f") <= 0.5 * spent(result, "grad_x_G")


def test_catalyst_takes_several_gradients_for_each_of_its_steps():
    result = printed(planted(L_h=0.0)[0], "nested_fgm")
    assert result.oracle_calls_by_loop["outer"]["grad_f"] >= 1.5 * result.iterations


def test_bounds_are_in_the_callers_names():
    by_x, by_y = small(3), small(3)
    by_y |= {"x": by_x["y"], "y": by_x["x"], "f": by_x["h"], "h": by_x["f"]}
    by_y["coupling"] = [bilinear(-by_x["coupling"][0]["matrix"].T)]
    first, second = (solve(problem, {"method": "ellipsoid"}).plan.bounds for problem in (by_x, by_y))
    assert [bound.oracle for bound in first] == ["grad_x_G", "grad_y_G", "prox_h"]
    assert [bound.oracle for bound in second] == ["grad_y_G", "grad_x_G", "prox_f"]
    assert first[0].calls == second[0].calls == pytest.approx(9 * np.log(1e6))
    assert "L_xx/μ_x" in second[1].formula


def test_a_scheme_with_no_paper_refuses_the_variant():
    with pytest.raises(ProblemError, match=r"/options/variant.*primal_dual is not from the papers"):
        solve(small(2), {"method": "primal_dual", "variant": "paper"})


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (small(5), {"dichotomy"}),
        (small(90), {"vaidya", "ellipsoid"}),
        (families.quadratic_saddle(np.random.default_rng(0), 110, 110, 1e-5, 1e-5), {"three_loop"}),
        (families.game(np.random.default_rng(0).normal(size=(110, 110))), set(PAPERS)),
    ],
)
def test_auto_keeps_strictly_to_the_papers_rules(problem, expected):
    assert solve(problem, {"variant": "paper", "max_oracle_calls": 1}).plan.method in expected


@pytest.mark.parametrize(
    ("method", "choice"),
    [
        ("ellipsoid", {}),
        ("ellipsoid", {"variant": "paper"}),
        ("vaidya", {"noise_allowance": "uniform"}),
        ("vaidya", {"variant": "paper"}),
        ("dichotomy", {"variant": "paper"}),
    ],
)
def test_noise_is_seeded_and_limits_the_accuracy_honestly(choice, method):
    options = {"method": method, "noise": 1e-2, "tolerance": 1e-12, **choice}
    first, again, other = (solve(small(2), {**options, "seed": seed}) for seed in (1, 1, 2))
    assert (first.x.tolist(), first.oracle_calls) == (again.x.tolist(), again.oracle_calls)
    assert first.x.tolist() != other.x.tolist()
    assert (first.status, first.warnings) == ("stalled", [])
    assert first.certificate.error < 1e-3
    assert first.certificate.lower <= solve(small(2), {"tolerance": 1e-12}).value + 1e-12 <= first.certificate.upper


@pytest.mark.parametrize("variant", ["tuned", "paper"])
@pytest.mark.parametrize(
    "domain",
    [
        SIMPLEX,
        {"type": "simplex", "total": 2.0, "at_most": True},
        {"type": "product", "blocks": [{"dim": 2, "domain": BOX}, *[{"dim": 2, "domain": SIMPLEX}] * 2]},
    ],
)
@pytest.mark.parametrize("method", ["mirror_prox", "adaptive_uaf"])
def test_the_entropy_prox_reaches_the_same_value_from_a_vertex(method, domain, variant):
    problem = small(6, domain)
    problem["x"]["start"] = [0, 0, 1, 0, 1, 0]
    result = solve(problem, {"method": method, "prox": "entropy", "variant": variant, "tolerance": 1e-5})
    assert (result.status, result.warnings) == ("solved", [])
    assert "relative entropy" in notes(result)
    assert result.value == pytest.approx(solve(problem, {"tolerance": 1e-9}).value, abs=2e-5)


def test_the_entropy_prox_suits_a_large_game_at_low_accuracy():
    game = families.game(np.random.default_rng(0).choice([0.0, 1.0], (200, 200)))
    options = {"method": "mirror_prox", "variant": "paper", "tolerance": 1e-2}
    assert solve(game, {**options, "prox": "entropy"}).iterations < solve(game, options).iterations


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("three_loop", {"noise": 0.1}),
        ("mirror_prox", {"prox": "entropy"}),
        ("nested_fgm", {"loops": {"H1": 1.0}}),
        ("primal_dual", {"prices": {"grad_f": 2.0}}),
        ("adaptive_uaf", {"inner_order": 2}),
        ("ellipsoid", {"noise_allowance": "uniform"}),
    ],
)
def test_an_option_that_was_not_used_gets_a_warning(method, option):
    (warning,) = solve(small(2), {"method": method, **option}).warnings
    assert warning.startswith(f"options.{next(iter(option))} was not used by {method}.")


def test_options_that_were_used_get_no_warning():
    assert solve(small(2), {"method": "three_loop", "loops": {"H1": 1.0}, "prices": {"grad_f": 2.0}}).warnings == []
