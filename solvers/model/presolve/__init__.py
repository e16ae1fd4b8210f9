"""Presolve: from a form to smaller forms whose speed does not depend on the spelling, and the way back.

Nothing here is trusted. The checker judges the restored answer on the formulas as they were written.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from saddled.solvers.model.form import Form
from saddled.solvers.model.lowering.hints import ModelHints
from saddled.solvers.model.presolve.adjoint import Derived, with_all_slopes
from saddled.solvers.model.presolve.differences import without_differences
from saddled.solvers.model.presolve.epigraphs import without_epigraphs
from saddled.solvers.model.presolve.equations import without_equations
from saddled.solvers.model.presolve.gathering import (
    gathered_calls,
    gathered_definitions,
    gathered_rows,
    gathered_variables,
)
from saddled.solvers.model.presolve.parts import independent_parts, joined
from saddled.solvers.model.presolve.points import pressed
from saddled.solvers.model.presolve.rewriting import Step
from saddled.solvers.model.presolve.signs import without_inner_sizes
from saddled.solvers.model.presolve.spelling import respelt
from saddled.solvers.model.presolve.uses import Uses
from saddled.solvers.numerics.work import WorkCounter

__all__ = ["Reduction", "reduced"]

Rule = Callable[[Uses], Step | None]
GATHERING: tuple[Rule, ...] = gathered_variables, gathered_calls, gathered_definitions, gathered_rows
REMOVING: tuple[Rule, ...] = without_differences, without_equations, without_epigraphs, respelt, without_inner_sizes
ROUNDS = 6
"""One reduction may uncover another. What needs more rounds is a long chain, which is better left as it is."""


@dataclass(frozen=True)
class Reduction:
    form: Form
    """As it was written."""
    parts: list[Form]
    """Their values add up."""
    steps: list[Step]

    @property
    def notes(self) -> list[str]:
        split = f"Presolve found {len(self.parts)} independent parts, and each is solved by itself."
        return [*(step.note for step in self.steps), *[split] * (len(self.parts) > 1)]

    @property
    def changes_variables(self) -> bool:
        """Whether more was done than gathering, which leaves the problem what it was."""
        return len(self.parts) > 1 or any(step.needs_slopes for step in self.steps)

    def restored(self, hints: Sequence[ModelHints]) -> ModelHints:
        """From those of each part, the hints of the form as it was written."""
        if not self.notes:
            return hints[0]
        with WorkCounter().recording():
            found = joined(self.parts, [self._completed(*pair) for pair in zip(self.parts, hints, strict=True)])
            for step in reversed(self.steps):
                found = step.back(found)
            kept = {v for part in self.parts for v in part.variables.values()}
            if any(step.needs_slopes for step in self.steps):
                found = pressed(self.form, found, set(self.form.variables.values()) - kept)
        return replace(found, slopes={call: s for call, s in found.slopes.items() if not isinstance(s, Derived)})

    def _completed(self, part: Form, hints: ModelHints) -> ModelHints:
        starts = {v: v.initial() for v in part.variables.values() if v not in hints.variables}
        hints = replace(hints, variables={**hints.variables, **starts})
        return with_all_slopes(Uses(part), hints) if any(step.needs_slopes for step in self.steps) else hints


def reduced(form: Form, *, keep_variables: bool) -> Reduction:
    """With `keep_variables` only rows are gathered, so a scheme meets the problem that the caller wrote."""
    if any(np.any(v.lower > v.upper) for v in form.variables.values()):  # the constraints at fault are to be named
        return Reduction(form, [form], [])
    keep_variables |= form.nonconvex is not None or bool(form.constants)
    steps: list[Step] = []
    with WorkCounter().recording():
        uses = Uses(form)
        for rules in ((gathered_rows,),) if keep_variables else (GATHERING, REMOVING):
            for _ in range(ROUNDS):
                before = len(steps)
                for rule in rules:
                    if (step := rule(uses)) is not None:
                        steps.append(step)
                        uses = Uses(step.form)
                if len(steps) == before:
                    break
        return Reduction(form, [uses.form] if keep_variables else independent_parts(uses.form), steps)
