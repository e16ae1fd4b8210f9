"""A whole problem as a model, and the answer written back as CVXPY's own solve would leave it."""

import math
from typing import Any

import numpy as np

from saddled.bridge.atoms import RULES
from saddled.bridge.constraints import AGAINST_ZERO, COMPARED, declaration, implied_constraints, write_constraint
from saddled.bridge.writer import Node, Writer, kinds, refusal, reshaped
from saddled.solvers import Result

PRICED_ALIKE = {*COMPARED, *AGAINST_ZERO, "PSD"}
"""The constraints whose multipliers in a model are CVXPY's dual values."""


def is_cvxpy_problem(what: object) -> bool:
    return any(kind.__name__ == "Problem" and kind.__module__.startswith("cvxpy.") for kind in type(what).__mro__)


class Translation:
    def __init__(self, problem: Node) -> None:
        self._problem, self._writer = problem, Writer(RULES)
        self._maximizes = "Maximize" in kinds(problem.objective)
        try:
            self.model = self._model()
        except RecursionError:
            raise refusal("an expression is nested too deeply; give a part of it a variable of its own") from None

    def _model(self) -> dict[str, Any]:
        w, expression = self._writer, self._problem.objective.args[0]
        objective = reshaped(w(expression), ()) if expression.shape else w(expression)
        constraints = [write_constraint(w, each) for each in self._problem.constraints]
        declared = {name: declaration(variable) for name, variable in w.variables.items()}
        maximizing = self._maximizing()
        groups: dict[str, dict[str, Any]] = {"minimize": {}, "maximize": {}, "local": {}}
        for name, variable in list(w.variables.items()):
            if "LocalVariable" in kinds(variable) and getattr(variable, "_saddle_expr", None) is not None:
                groups["local"][name] = declared[name]
            else:
                groups["maximize" if variable.id in maximizing else "minimize"][name] = declared[name]
                constraints += implied_constraints(w, variable)
        parts = {**groups, "data": w.data, "objective": str(objective), "subject_to": constraints}
        return {key: part for key, part in parts.items() if part}

    def _maximizing(self) -> set[int]:
        """The ids of the maximising player's variables."""
        if "SaddlePointProblem" not in kinds(self._problem):
            return {each.id for each in self._problem.variables()} if self._maximizes else set()
        try:
            return {each.id for each in self._problem.concave_variables()}
        except Exception as error:
            if "DSPError" not in kinds(error) and not isinstance(error, AssertionError):
                raise
            raise refusal(f"DSP cannot tell the players apart: {error or 'a constraint names both'}") from error

    def fill_in(self, result: Result) -> None:
        """Set the values of the variables, the constraints' dual values, and the problem's value and status."""
        found = result.status != "no_saddle_point"
        for name, variable in self._writer.variables.items():
            value = result.variables.get(name) if found else None
            variable.save_value(None if value is None else np.reshape(value, variable.shape))
        prices = {each.pointer: each.values for each in result.multipliers} if found else {}
        for i, constraint in enumerate(self._problem.constraints):
            if kinds(constraint)[0] in PRICED_ALIKE:
                values = prices.get(f"/model/subject_to/{i}")
                fits = values is not None and values.size == constraint.size
                constraint.save_dual_value(np.reshape(np.asarray(values), constraint.shape) if fits else None)
        self._problem._status, self._problem._value = self._outcome(result)

    def _outcome(self, result: Result) -> tuple[str, float | None]:
        if result.status != "no_saddle_point":
            return {"solved": "optimal", "stalled": "solver_error"}.get(result.status, "user_limit"), result.value
        ray, worst = result.ray, -math.inf if self._maximizes else math.inf
        if ray is None or "SaddlePointProblem" in kinds(self._problem):
            return "infeasible_or_unbounded", None
        moves = any(direction is not None and direction.any() for direction in (ray.x, ray.y))
        return ("unbounded", -worst) if moves else ("infeasible", worst)
