"""A whole problem as a model, which can be used again when only its parameters have changed."""

from typing import Any

import numpy as np

from saddled.bridge.atoms import RULES
from saddled.bridge.constraints import declaration, implied_constraints, priced
from saddled.bridge.depth import write_deep_parts
from saddled.bridge.nodes import Evaluator, Node, dense, is_a, kind, refusal, shown
from saddled.bridge.reductions import reduced
from saddled.bridge.writer import Writer, as_datum, reshaped


class Transcript:
    """It does not hold the problem, so that it may be kept for as long as that lives."""

    def __init__(self, problem: Node) -> None:
        if kind(problem.objective) not in ("Minimize", "Maximize"):
            raise refusal(f"the objective is {kind(problem.objective)}, and not Minimize or Maximize")
        self.maximizes, self.is_saddle = kind(problem.objective) == "Maximize", is_a(problem, "SaddlePointProblem")
        try:
            self._write(problem, [])
            if both := [node for key, (node, _) in self.writer.fixed.items() if key in self.writer.parameters]:
                self._write(problem, both)  # or a sweep would change such a parameter in some places only
        except RecursionError:
            raise refusal("an expression is nested too deeply; give a part of it a variable of its own") from None
        if self.writer.rewritten and not (problem.is_dsp() if self.is_saddle else problem.is_dcp()):
            raise refusal(f"{shown(self.writer.rewritten[0])} is solved only in a problem that CVXPY finds convex")

    def _write(self, problem: Node, fixed: list[Node]) -> None:
        w, expression = Writer(RULES, reduced), problem.objective.args[0]
        w.fix(fixed)
        if not self.is_saddle:  # there a stage might name both players
            write_deep_parts(w, [expression, *(side for each in problem.constraints for side in each.args)])
        objective = reshaped(w(expression), expression.shape, ())
        self.writer, self.constraints = w, [priced(w, each) for each in problem.constraints]
        for variable in problem.variables():  # some stand only where nothing depends on them
            if variable.size:
                w(variable)
        texts = [text for each in self.constraints for text in each.texts]
        groups: dict[str, dict[str, Any]] = {"minimize": {}, "maximize": {}}
        maximizing = self._maximizing(problem)
        for key, (name, variable) in list(w.outermost.variables.items()):
            maximizes = self.maximizes or w.sides.get(key, key) in maximizing
            groups["maximize" if maximizes else "minimize"][name] = declaration(variable)
            texts += implied_constraints(w, variable)
        groups["local"] = {name: declaration(v) for _, scope in w.extrema for name, v in scope.variables.values()}
        parts = {**groups, "data": w.data, "objective": str(objective), "subject_to": texts + w.outermost.constraints}
        self.model: dict[str, Any] = {key: part for key, part in parts.items() if part}

    def _maximizing(self, problem: Node) -> set[int]:
        """The ids of the maximising player's variables in a saddle problem."""
        try:
            return {each.id for each in problem.concave_variables()} if self.is_saddle else set()
        except Exception as error:
            if not (is_a(error, "DSPError") or isinstance(error, AssertionError)):
                raise
            raise refusal(f"DSP cannot tell the players apart: {error or 'a constraint names both'}") from error

    def refreshed(self) -> bool:
        """Takes the parameters' present values, unless the problem must be written anew for them."""
        now = Evaluator({}, {})
        if not all(np.array_equal(dense(now(node)), value) for node, value in self.writer.fixed.values()):
            return False
        data = {name: as_datum(now(node)) for name, node in self.writer.parameters.values()}
        if not all(np.isfinite(value.data if hasattr(value, "nnz") else value).all() for value in data.values()):
            return False
        if data:
            self.model = self.model | {"data": self.model["data"] | data}
        return True
