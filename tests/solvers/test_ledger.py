"""The ledger against a witness that wraps the data itself and counts every multiplication by it."""

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import solve
from saddled.solvers.core.problem.reading import Reader
from saddled.solvers.numerics.kernels import runtime
from saddled.solvers.numerics.kernels.signature import FlatRows
from saddled.solvers.portfolio.registry import SCHEMES
from tests.referee import families
from tests.referee.families import bilinear, linear, ridge
from tests.solvers.structured import problems as structured

BOX = {"type": "box", "lower": -1.0, "upper": 1.0}


class Witnessed(np.ndarray):
    """A matrix, or one made from it, whose products are counted. So are single entries that a kernel reads."""

    multiplications = 0

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        plain = [np.asarray(item) if isinstance(item, Witnessed) else item for item in inputs]
        if "out" in keywords:
            keywords["out"] = tuple(np.asarray(item) for item in keywords["out"])
        result = getattr(ufunc, method)(*plain, **keywords)
        if ufunc is np.matmul and any(isinstance(item, Witnessed) and item.ndim == 2 for item in inputs):
            Witnessed.multiplications += np.size(result) * plain[0].shape[-1]
        return result.view(Witnessed) if np.ndim(result) == 2 and ufunc is not np.matmul else result

    def __getitem__(self, index):
        item = super().__getitem__(index)
        Witnessed.multiplications += self.ndim == 1 and np.ndim(item) == 0
        return item


def _interpreted(kernel, *arguments):
    def wrapped(item):
        return item._replace(values=item.values.view(Witnessed)) if isinstance(item, FlatRows) else item

    return lambda: float(kernel.function(*map(wrapped, arguments)))


@pytest.fixture
def witnessed(monkeypatch):
    """Solves a problem, and returns the result with the passes over `entries` that the witness saw."""
    read = Reader.matrix

    def matrix(self, spec):
        found = read(self, spec)
        return found if sp.issparse(found) else found.view(Witnessed)

    def run(problem, entries, **options):
        monkeypatch.setattr(Witnessed, "multiplications", 0)
        result = solve(problem, {"tolerance": 1e-4, **options})
        assert (result.status, result.method) == ("solved", options["method"])
        return result, Witnessed.multiplications / entries

    monkeypatch.setattr(Reader, "matrix", matrix)
    monkeypatch.setattr(runtime.Kernel, "bound", _interpreted)
    return run


def tall():
    """Its factorisations are so small that products are all the work."""
    rng = np.random.default_rng(0)
    a, target = families.classes(rng, 600, 4)
    return {
        "x": {"dim": 4, "domain": BOX},
        "y": {"dim": 3, "domain": BOX},
        "f": [ridge(0.2), {"type": "loss", "loss": "logistic", "matrix": a, "target": target}],
        "coupling": [bilinear(0.3 * rng.normal(size=(3, 4)))],
        "h": [ridge(0.5), linear(0.3 * rng.normal(size=3))],
    }


PLAN = solve(tall(), {"method": "mirror_prox", "time_limit": 1e-9}).plan
GENERAL = [PLAN.method, *(other.method for other in PLAN.alternatives if other.refusal is None)]
SPECIAL = {
    "coordinate_descent": structured.lasso,
    "network_simplex": structured.transport,
    "sinkhorn": lambda rng: structured.transport(rng, entropy=0.05),
    "policy_iteration": structured.decision_process,
    "regret_matching": structured.tree_game,
}
ENGINES = ("highs", "piqp")


def test_every_scheme_has_a_witness():
    assert set(SCHEMES) == {*GENERAL, *SPECIAL, *ENGINES}


@pytest.mark.parametrize(
    ("method", "variant"),
    [(method, "tuned") for method in GENERAL] + [(m, "paper") for m in ("three_loop", "nested_fgm", "vaidya")],
)
def test_the_ledger_agrees_with_the_witness(witnessed, method, variant):
    result, passes = witnessed(tall(), 600 * 4 + 12, method=method, variant=variant)
    assert passes <= result.work.data_passes <= 1.03 * passes + 4  # the witness does not see sums of squares
    assert result.work.data_passes == pytest.approx(sum(work.data_passes for work in result.work_by_loop.values()))
    assert result.work.factorisations == sum(work.factorisations for work in result.work_by_loop.values())


@pytest.mark.parametrize("method", SPECIAL)
def test_a_specialist_is_charged_at_least_what_the_witness_sees(witnessed, method):
    """It works on its own copy of the structure, so the witness sees only its kernels' reads and the checks."""
    problem = SPECIAL[method](np.random.default_rng(1))
    matrices = [item["matrix"] for item in (*problem["f"], *problem["coupling"]) if "matrix" in item]
    result, passes = witnessed(problem, sum(np.prod(matrix.shape) for matrix in matrices), method=method)
    assert 0 < passes <= 1.03 * result.work.data_passes


@pytest.mark.parametrize("method", ENGINES)
def test_an_engine_is_charged_by_its_iterations_and_claims_no_oracle(witnessed, method):
    """Its own arithmetic is out of the witness's sight."""
    result, passes = witnessed(families.game(np.random.default_rng(0).normal(size=(20, 30))), 600, method=method)
    assert result.oracle_calls_by_loop["engine"] == {}
    assert 2 * result.iterations <= result.work_by_loop["engine"].data_passes <= 3 * result.iterations
    assert 0 < passes <= result.work.data_passes - result.work_by_loop["engine"].data_passes


def kinked():
    rng = np.random.default_rng(0)
    return {
        "x": {"dim": 110},
        "y": {"dim": 2, "domain": BOX},
        "f": [
            ridge(1.0, rng.normal(size=110)),
            {"type": "norm", "order": "l1", "matrix": rng.normal(size=(40, 110)) / 40},
        ],
        "coupling": [bilinear(rng.normal(size=(2, 110)) / 10)],
    }


def test_kinks_count_as_gradients_of_their_function(witnessed):
    result, passes = witnessed(kinked(), 42 * 110, method="dichotomy")
    assert result.work.data_passes == pytest.approx(passes, rel=0.05)
    assert 0.3 * passes <= 2 * result.oracle_calls["grad_f"] <= 1.1 * passes


def test_the_set_up_and_the_factorisations_of_a_game_are_counted():
    game = families.game(np.random.default_rng(0).normal(size=(40, 50)))
    result = solve(game, {"method": "interior_point"})
    assert result.work_by_loop["setup"].data_passes >= 40
    assert result.work_by_loop["newton"].factorisations >= result.iterations > 0


def test_progress_reports_the_work_so_far():
    seen = []
    result = solve(tall(), {"method": "mirror_prox"}, on_progress=seen.append)
    passes = [progress.work.data_passes for progress in seen]
    assert passes == sorted(passes)
    assert 0 < passes[0] < passes[-1] <= result.work.data_passes
