"""The cache of machine code never shows in an answer, and nothing about it can stop a small job."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from saddled.solvers import solve
from saddled.solvers.numerics.kernels import cache, runtime
from saddled.solvers.numerics.kernels.grams import half_gram
from saddled.solvers.numerics.kernels.signature import rows_of
from saddled.solvers.numerics.linalg.operator import Operator
from tests.referee.families import total_variation
from tests.solvers.structured.problems import decision_process, flows, lasso, machine, transport, tree_game

SMALL_JOBS = [
    ("coordinate_descent", lambda rng: lasso(rng, 10, 14)),
    ("coordinate_descent", lambda rng: machine(rng, 20, 3)),
    ("network_simplex", flows),
    ("policy_iteration", decision_process),
    ("regret_matching", lambda rng: tree_game(rng, 5)),
]


def forget(monkeypatch, folder):
    """As in a new process, whose cache is this folder."""
    monkeypatch.setattr(cache, "folder", lambda: folder)
    monkeypatch.setattr(cache, "SHIPPED", None)
    for build in runtime.builds():
        monkeypatch.setattr(build, "_code", None)
        monkeypatch.setattr(build, "_engine", None)
        monkeypatch.setattr(build, "_ordered", False)


@pytest.mark.parametrize(("method", "make"), SMALL_JOBS)
def test_a_small_job_waits_for_no_compiler_and_gets_the_same_bits(method, make, monkeypatch, tmp_path):
    def answer():
        result = solve(make(np.random.default_rng(0)), {"method": method, "tolerance": 1e-3})
        assert result.status == "solved"
        return result.model_dump_json(exclude={"solve_seconds"})

    with monkeypatch.context() as patch:
        patch.setattr(runtime, "SMALL", 0)
        compiled = answer()
    forget(monkeypatch, tmp_path)
    ordered = []
    monkeypatch.setattr(runtime, "_compile_in_background", ordered.append)
    monkeypatch.setattr(runtime, "_compiler", lambda *_: pytest.fail("it waited"))
    assert answer() == compiled
    assert ordered


def test_a_large_call_gets_its_code_where_nothing_can_be_written(monkeypatch):
    forget(monkeypatch, None)
    rng = np.random.default_rng(0)
    a, weights = sp.random_array((9000, 40), density=0.3, rng=rng, format="csr"), rng.normal(size=9000)
    assert Operator(a).gram(weights) == pytest.approx((a.T * weights @ a).toarray())
    assert half_gram.builds["float64"]._code is not None


def test_auto_goes_on_without_a_compiler(monkeypatch, tmp_path):
    forget(monkeypatch, tmp_path)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    result = solve(lasso(np.random.default_rng(0), 200, 800), {"tolerance": 1e-3})
    assert (result.status, result.plan.method) == ("solved", "coordinate_descent")
    assert result.method != "coordinate_descent"


@pytest.mark.parametrize("make", [lambda rng: total_variation(rng, 208), lambda rng: transport(rng, 200, 200)])
def test_the_plan_needs_no_compiler_either(make, monkeypatch, tmp_path):
    forget(monkeypatch, tmp_path)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    assert solve(make(np.random.default_rng(0)), {"tolerance": 1e-2}).status == "solved"


def slow_compiler(monkeypatch, started):
    def start(arguments, output):
        started.append(subprocess.Popen(["sleep", "60"], stdout=output, stderr=output))
        return started[-1]

    monkeypatch.setattr(runtime, "_compiler", start)


@pytest.mark.parametrize(("limit", "status"), [(50, "cancelled"), (0.5, "time_limit")])
def test_a_cancel_or_the_time_limit_ends_the_wait_for_a_compiler(limit, status, monkeypatch, tmp_path):
    forget(monkeypatch, tmp_path)
    slow_compiler(monkeypatch, started := [])
    problem, options = lasso(np.random.default_rng(0), 200, 800), {"time_limit": limit}
    result = solve(problem, options, should_stop=lambda: status == "cancelled" and bool(started))
    still_running = [process.poll() is None for process in started]
    for process in started:
        process.kill()
        process.wait()
    assert (result.status, still_running) == (status, [True])
    assert result.certificate is not None


def test_a_small_job_that_proves_long_waits_after_all_and_survives_a_failed_compiler(monkeypatch, tmp_path):
    forget(monkeypatch, tmp_path)
    monkeypatch.setattr(runtime, "PATIENCE", 0.0)
    monkeypatch.setattr(runtime, "_compile_in_background", lambda name: None)
    asked = []

    def failing(arguments, output):
        asked.append(arguments)
        raise OSError

    monkeypatch.setattr(runtime, "_compiler", failing)
    result = solve(tree_game(np.random.default_rng(0), 5), {"method": "regret_matching", "tolerance": 1e-3})
    assert result.status == "solved"
    assert len(asked) == len(set(map(tuple, asked))) > 0


def test_a_damaged_file_is_not_loaded(monkeypatch, tmp_path):
    monkeypatch.setenv("SADDLED_KERNEL_CACHE", str(tmp_path / "kernels"))
    cache.write("some", b"machine code")
    assert cache.read("some") == b"machine code"
    file = tmp_path / "kernels" / "some"
    file.write_bytes(file.read_bytes()[:-1])
    assert cache.read("some") is None


def test_a_folder_that_others_can_write_to_is_passed_over(monkeypatch, tmp_path):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o777)
    monkeypatch.setenv("SADDLED_KERNEL_CACHE", str(tmp_path / "open"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.folder() == tmp_path / "saddled" / "kernels"


def test_the_cache_needs_no_posix_call(tmp_path):
    build = half_gram.builds["float64"]
    build.code(wait=True)
    script = """if True:
        import os, runpy, sys
        from saddled.solvers.numerics.kernels import cache
        code = cache.read(sys.argv[1])
        os.environ["SADDLED_KERNEL_CACHE"], cache.SHIPPED = sys.argv.pop(), None
        del os.getuid, os.nice
        sys.modules["fcntl"] = sys.modules["resource"] = None
        cache.write(sys.argv[1], code)
        runpy.run_module("saddled.solvers.numerics.kernels", run_name="__main__")
    """
    command = [sys.executable, "-c", script, build.name, "--print", "--background", str(tmp_path)]
    printed = subprocess.run(command, check=True, capture_output=True).stdout
    assert printed == (tmp_path / build.name).read_bytes() == cache.sealed(cache.read(build.name))


def test_an_array_in_the_wrong_layout_is_refused():
    rows = rows_of(sp.eye_array(4, format="csr"))
    with pytest.raises(TypeError, match="contiguous"):
        half_gram(rows, np.ones(8)[::2], 4, np.zeros(16))


def test_warming_up_imports_no_numba_and_starts_no_thread():
    script = "import sys, threading; from saddled import solvers; solvers.warm_up(kernels=True)\n"
    script += "assert 'numba' not in sys.modules and threading.active_count() == 1"
    subprocess.run([sys.executable, "-c", script], check=True)
