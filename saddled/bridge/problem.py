"""From a problem to its model, and the answer written back as CVXPY's own solvers leave it."""

import math
import time
import warnings
from collections.abc import Mapping
from itertools import count, islice

import numpy as np
import scipy.sparse as sp

from saddled.bridge.model import Transcript
from saddled.bridge.nodes import Array, Evaluator, Node, dense, shown
from saddled.bridge.residuals import holds
from saddled.bridge.writer import Scope
from saddled.solvers import Result

NAME = "SADDLED"
STATUSES = {"solved": "optimal", "stalled": "solver_error"}
AGREEMENT = 1e-6
"""How far CVXPY's values may be from the model's, beside the numbers in them, however small the certificate's error."""
ERRORS = 10
"""Or this many times that error. It is relative to other scales, and a bound on an atom may be loose by as much."""


def is_cvxpy_problem(what: object) -> bool:
    return any(kind.__name__ == "Problem" and kind.__module__.startswith("cvxpy.") for kind in type(what).__mro__)


class Translation:
    def __init__(self, problem: Node, earlier: Transcript | None = None) -> None:
        """An earlier transcript of the same problem is used again if it can be."""
        started = time.perf_counter()
        self._problem = problem
        self.transcript = earlier if earlier is not None and earlier.refreshed() else Transcript(problem)
        self.model = self.transcript.model
        self._seconds = time.perf_counter() - started

    def fill_in(self, result: Result) -> Result:
        """Sets the values, the dual values, the status and the statistics.

        The certificate is about the model. If CVXPY finds another objective or a broken constraint at the point, the
        model was not the problem, and the result that is returned makes no claim.
        """
        from cvxpy.problems.problem import SolverStats
        from cvxpy.reductions.solution import Solution

        problem, writer = self._problem, self.transcript.writer
        found = result.variables if result.status != "no_saddle_point" else {}
        point = _point(writer.outermost, found)
        local_point = {key: value for _, scope in writer.extrema for key, value in _point(scope, found).items()}
        point |= {each.id: np.zeros(each.shape) for each in problem.variables() if found and not each.size}
        self._save(point, local_point)
        status, value = self._outcome(result)
        if result.status == "solved":
            value, fault = self._compared(result, Evaluator(point, local_point))
            if writer.rewritten:
                self._save(point, local_point)  # CVXPY evaluates some atoms by changing their variables
            if fault is not None:
                message = f"The model was solved, but it does not agree with CVXPY's problem: {fault}."
                result, status = result.model_copy(update={"status": "stalled", "message": message}), "solver_error"
        attributes = {"solve_time": result.solve_seconds, "num_iters": result.iterations}
        primal = {each.id: point[each.id] for each in problem.variables() if each.id in point}
        problem._status, problem._value = status, value
        problem._solution = Solution(status, value, primal, self._save_duals(result), attributes)
        problem._solver_stats = SolverStats(NAME, result.solve_seconds, self._seconds, result.iterations, result)
        problem._compilation_time, problem._solve_time = self._seconds, result.solve_seconds
        return result

    def _save(self, point: Mapping[int, Array], local_point: Mapping[int, Array]) -> None:
        writer = self.transcript.writer
        for _, scope in writer.extrema:
            for key, (_, variable) in scope.variables.items():
                variable.save_value(local_point.get(key))
        for variable in (*self._problem.variables(), *(each for _, each in writer.outermost.variables.values())):
            value = point.get(variable.id)
            is_diagonal = value is not None and variable.attributes["diag"] and variable.ndim == 2
            variable.save_value(sp.diags_array(np.diagonal(value)) if is_diagonal else value)  # type: ignore[arg-type]

    def _save_duals(self, result: Result) -> dict[int, Array]:
        """Those of an infeasible problem are the weights that prove it so."""
        listed = (
            result.multipliers if result.status != "no_saddle_point" else result.ray.multipliers if result.ray else []
        )
        multipliers, numbers, found = {each.pointer: each.values for each in listed}, count(), {}
        for constraint, written in zip(self._problem.constraints, self.transcript.constraints, strict=True):
            values = [multipliers.get(f"/model/subject_to/{i}") for i in islice(numbers, len(written.texts))]
            known = (listed or result.status == "solved") and all(each is not None for each in values)
            duals = written.duals(values) if known and written.duals else []
            for i, variable in enumerate(constraint.dual_variables):
                variable.save_value(duals[i] if i < len(duals) else None)
            if duals:
                found[constraint.id] = duals[0] if len(duals) == 1 else duals
        return found

    def _outcome(self, result: Result) -> tuple[str, float | None]:
        if result.status != "no_saddle_point":
            return STATUSES.get(result.status, "user_limit"), result.value
        ray, worst = result.ray, -math.inf if self.transcript.maximizes else math.inf
        if ray is None or self.transcript.is_saddle:
            return "infeasible_or_unbounded", None
        moves = any(direction is not None and direction.any() for direction in (ray.x, ray.y))
        return ("unbounded", -worst) if moves else ("infeasible", worst)

    def _compared(self, result: Result, evaluate: Evaluator) -> tuple[float | None, str | None]:
        """CVXPY's objective at the point, and what it finds wrong there."""
        assert result.value is not None and result.certificate is not None
        objective, tolerance = self._problem.objective.args[0], max(AGREEMENT, ERRORS * result.certificate.error)
        constraints = [(each, evaluate) for each in self._problem.constraints]
        for extremum, _ in self.transcript.writer.extrema:
            constraints += [(each, evaluate.within(extremum)) for each in extremum.constraints]
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            value = float(dense(evaluate(objective)).sum())
            if not math.isfinite(value):  # rounding may put the point just outside the domain
                value, constraints = result.value, constraints + [(each, evaluate) for each in objective.domain]
            miss = abs(value - result.value)
            if miss > tolerance and miss > tolerance * evaluate.largest(objective):
                return value, f"its objective is {value:.9g} there, and the model's {result.value:.9g}"
            broken = next((each for each, at in constraints if not holds(each, at, tolerance)), None)
        return value, None if broken is None else f"{shown(broken)} does not hold there"


def _point(scope: Scope, variables: Mapping[str, Array]) -> dict[int, Array]:
    """By the ids of CVXPY's variables."""
    return {
        key: np.ravel(variables[name])[: node.size].reshape(node.shape, order="C" if node.ndim <= 2 else "F")
        for key, (name, node) in scope.variables.items()
        if name in variables
    }
