"""HiGHS and PIQP take every linear and quadratic program, in either orientation, and can be stopped."""

import os
import time

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from saddled.solvers import ProblemError, solve
from saddled.solvers.numerics import cost
from saddled.solvers.numerics.child_process import in_child_process
from saddled.solvers.numerics.kernels import degrees
from saddled.solvers.numerics.linalg import fill
from saddled.solvers.numerics.linalg.symmetric import sparse_solver
from saddled.solvers.numerics.work import WorkCounter
from saddled.solvers.schemes.engines import refine
from tests.referee.families import bilinear, linear, ridge
from tests.solvers.judging import checked
from tests.solvers.scaling import program

DOMAINS = {
    "simplex": {"type": "simplex", "upper": 0.5},
    "box": {"type": "box", "lower": [-1, 0, 2, -3], "upper": [1, 0, 5, -1]},
    "l1 ball": {"type": "l1_ball", "radius": 2, "center": 1},
    "polyhedron": {"type": "polyhedron", "ub_matrix": [[1, 2, 1, 1]], "ub_vector": [3], "lower": -1},
}


@pytest.mark.parametrize(("method", "curved"), [("highs", ""), ("piqp", "x"), ("piqp", "y"), ("piqp", "xy")])
@pytest.mark.parametrize("domain", DOMAINS)
def test_any_polyhedral_problem(domain, method, curved):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(4, 4))
    f = [linear(rng.normal(size=4)), {"type": "norm", "order": "l1", "weight": 0.3, "offset": 0.2}]
    f += [ridge(0.5, 1.0)] * ("x" in curved)
    h = [linear(rng.normal(size=4)), *[{"type": "quadratic", "matrix": root @ root.T}] * ("y" in curved)]
    x, y = {"dim": 4, "domain": DOMAINS["box"]}, {"dim": 4, "domain": DOMAINS[domain]}
    result = checked({"x": x, "y": y, "f": f, "h": h, "coupling": [bilinear(rng.normal(size=(4, 4)))]}, method=method)
    assert result.method == method
    assert not result.oracle_calls_by_loop.get("engine")


def test_an_engine_refuses_what_is_no_program():
    with pytest.raises(ProblemError, match="highs needs a linear program"):
        solve(program(0, quadratic=True)[0], {"method": "highs"})


@pytest.mark.parametrize(("quadratic", "method"), [(False, "highs"), (True, "piqp")])
def test_the_answer_is_the_same_from_another_process(monkeypatch, quadratic, method):
    problem, value = program(0, 200, 120, quadratic=quadratic, density=0.1)
    here = solve(problem)
    monkeypatch.setattr(refine, "INLINE", 0)
    there = solve(problem)
    assert (here.method, here.value) == (method, pytest.approx(value))
    assert (list(here.x), here.iterations) == (list(there.x), there.iterations)


def test_highs_is_stopped_between_its_iterations(monkeypatch):
    problem, running, run = program(0, 200, 120, density=0.1)[0], [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda engine: running.append(engine) or run(engine))
    assert solve(problem, {"method": "highs"}, should_stop=lambda: bool(running)).status == "cancelled"
    assert [engine.getModelStatus().name for engine in running] == ["kInterrupt"]

    def interrupt():
        if running[1:]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(problem, {"method": "highs"}, should_stop=interrupt)
    assert solve(problem, {"method": "highs"}).status == "solved"


def test_closing_ends_the_other_process(tmp_path):
    def endless():
        (tmp_path / "part").write_text(str(os.getpid()))
        (tmp_path / "part").rename(tmp_path / "child")
        time.sleep(600)

    with WorkCounter().recording():
        waiting = in_child_process(endless)
        while not (tmp_path / "child").exists():
            next(waiting)
        waiting.close()
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "child").read_text()), 0)


@pytest.mark.parametrize("most", [20.0, np.inf])
def test_minimum_degree_orders_any_graph_in_the_least_room(most):
    rng = np.random.default_rng(0)
    for size in range(1, 40):
        i, j = rng.integers(0, size, (2, rng.integers(4 * size)))
        i, j, order = i[i != j], j[i != j], np.empty(size, np.int64)
        graph = degrees.Graph(np.empty(2 * i.size + 2 * size, np.int64), *np.empty((11, size), np.int64))
        degrees.minimum_degree.function(graph, i, j, order, most)
        assert sorted(order) == list(range(size))


def test_a_tree_is_eliminated_without_fill():
    children = np.arange(1, 500)
    parents = (np.random.default_rng(0).random(499) * children).astype(np.int64)
    assert fill.clique_orders(500, children, parents).tolist() == [2.0] * 499


def test_the_fill_of_a_factorisation_is_known_beforehand():
    size = 2000
    tangled = sp.random_array((size, size), density=4 / size, rng=0)
    banded = sp.diags_array([1.0, 1.0], offsets=[0, 3], shape=(size, size))
    tangled, banded = (sp.csc_array(a + a.T + 20 * sp.eye_array(size)) for a in (tangled, banded))
    counts = np.diff(splu(tangled, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).L.indptr) - 1.0
    edges = sp.tril(tangled, -1)
    assert fill.multiplications(size, edges.row, edges.col) == pytest.approx(counts @ counts / 2, rel=0.1)
    budget = cost.dense_factorisation(300)
    assert sparse_solver(banded, budget) is not None and sparse_solver(tangled, budget) is None
