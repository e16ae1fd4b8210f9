"""The continuous convex problems that CVXPY's or DSP's own tests solve, given to saddled: `make test-cvxpy`.

The tests run once, and their problems are kept with their answers under build/. `--failed` takes only those that were
not right the last time. It fails if any answer differs, if fewer than 97% of CVXPY's are right, or if one of DSP's
that could be proved is not.
"""

import argparse
import collections
import json
import os
import pickle
import sys
import warnings
from pathlib import Path

import cloudpickle
import cvxpy as cp
import pytest

import saddled

MODULES = """problem atoms constant_atoms examples constraints attributes semidefinite_vars quad_form nonlinear_atoms
perspective kron_canon convolution power_atom pow_cone_nd suppfunc von_neumann_entr clarabel KKT einsum nd_matmul
zero_sized scalarize""".split()  # noqa: SIM905
LEAST_RIGHT = 0.97
UNPROVABLE = {
    **dict.fromkeys(
        ("test_robust_constraint", "test_robust_constraint_min", "test_robust_constraint_inf"),
        "the only feasible point lies on a curved boundary, and rounding hides on which side",
    ),
    "test_unbounded_domains_inv_pos": "the inner maximum is infinite, and no ray shows it",
}
"""DSP's tests whose problems may stay undecided, and why."""
ACCURACY = 5e-3
"""Of the answers that the tests got, some of them from SCS."""
UNUSED_ID = 10**9
"""CVXPY numbers its objects from 1 in each process. New ones must not take the numbers of those that are loaded."""


class Collector:
    """A pytest plugin that keeps each problem that the tests solve."""

    def __init__(self, classes):
        self.classes, self.found, self.depth = classes, [], 0

    def pytest_configure(self):
        for kind in self.classes:
            kind.solve = self.keeping(kind.solve)

    def keeping(self, own_solve):
        def solve(problem, *args, **options):
            self.depth += 1
            try:
                value = own_solve(problem, *args, **options)
            finally:
                self.depth -= 1
            if not self.depth and not (options.get("gp") or options.get("qcp")) and is_in_scope(problem):
                test = os.environ["PYTEST_CURRENT_TEST"].split("::", 1)[1].removesuffix(" (call)")
                self.found.append((test, problem.status, problem.value, frozen(problem)))
            return value

        return solve


def is_in_scope(problem):
    leaves = problem.variables() + problem.parameters() + problem.constants()
    if problem.is_mixed_integer() or any(leaf.is_complex() for leaf in leaves):
        return False
    return problem.status in ("optimal", "infeasible", "unbounded") and (is_saddle(problem) or problem.is_dcp())


def is_saddle(problem):
    return type(problem).__name__ == "SaddlePointProblem"


def frozen(problem):
    """Without what its solver has left in it."""
    players = (problem._minimization_vars, problem._maximization_vars) if is_saddle(problem) else None
    return cloudpickle.dumps((problem.objective, problem.constraints, players and [list(each) for each in players]))


def thawed(data):
    objective, constraints, players = pickle.loads(data)
    if players is None:
        return cp.Problem(objective, constraints)
    import dsp

    return dsp.SaddlePointProblem(dsp.MinimizeMaximize(objective.expr), constraints, *players)


def collected(store, dsp_tests):
    if not store.exists():
        classes, tests = [cp.Problem], ["--pyargs", *(f"cvxpy.tests.test_{name}" for name in MODULES)]
        if dsp_tests:
            import dsp

            classes, tests = [cp.Problem, dsp.SaddlePointProblem], [dsp_tests]
        collector = Collector(classes)
        quiet = ["-q", "--tb=no", "--no-summary", "-W", "ignore", "-p", "no:cacheprovider", "-c", os.devnull]
        quiet += ["--import-mode=importlib"] * bool(dsp_tests)  # their package is called tests too
        own = [kind.solve for kind in classes]
        pytest.main([*quiet, *tests], plugins=[collector])
        for kind, solve in zip(classes, own, strict=True):
            kind.solve = solve
        store.parent.mkdir(exist_ok=True)
        store.write_bytes(pickle.dumps(collector.found))
    return pickle.loads(store.read_bytes())


def compared(problem, status, value):
    try:
        result = saddled.solve(problem, time_limit=20, progress=False)
    except saddled.ProblemError as error:
        return "refused", str(error)
    except Exception as error:
        return "crashed", repr(error)
    words = f"{problem.status} {problem.value} by {result.method} for {status} {value}. {result.message}"
    if result.status not in ("solved", "no_saddle_point"):
        return "undecided", words
    if status != "optimal":
        return "right" if result.status == "no_saddle_point" else "different", words
    same = problem.status == status and abs(problem.value - value) <= ACCURACY * max(1, abs(value))
    return "right" if same else "different", words


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--failed", action="store_true", help="only those that were not right the last time")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="only every N-th problem")
    parser.add_argument("--dsp", metavar="FOLDER", help="DSP's tests, in place of CVXPY's")
    given = parser.parse_args()
    store = Path("build", f"{'dsp' if given.dsp else 'cvxpy'}-problems-{cp.__version__}.pickle")
    problems, record = collected(store, given.dsp), store.with_suffix(".json")
    outcomes = json.loads(record.read_text()) if record.exists() else {}
    cp.lin_ops.lin_utils.ID_COUNTER.count = UNUSED_ID
    warnings.simplefilter("ignore")
    for number, (test, status, value, data) in list(enumerate(problems))[:: given.every]:
        if not (given.failed and outcomes.get(str(number)) == "right"):
            outcomes[str(number)], words = compared(thawed(data), status, value)
            if outcomes[str(number)] != "right":
                print(number, outcomes[str(number)], test, words[:260], flush=True)
    record.write_text(json.dumps(outcomes))
    tally = collections.Counter(outcomes.values())
    print(f"of {len(problems)} problems: {dict(tally)}")
    if given.dsp:
        missed = [(problems[int(number)][0], outcome) for number, outcome in outcomes.items() if outcome != "right"]
        return not tally or any(test not in UNPROVABLE or outcome != "undecided" for test, outcome in missed)
    return bool(tally["different"] or tally["crashed"] or tally["right"] < LEAST_RIGHT * max(tally.total(), 1))


if __name__ == "__main__":
    sys.exit(main())
