"""Going on from an earlier result: its point is the start, and its time and counts are carried over."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from saddled.solvers.spec import Model, Options, Problem
from saddled.solvers.spec.base import LARGEST
from saddled.solvers.spec.parse import parse
from saddled.solvers.spec.patch import patched
from saddled.solvers.spec.result import Progress, Result
from saddled.solvers.spec.survey import root

_COUNTS = ("iterations", "oracle_calls", "oracle_calls_by_loop", "work", "work_by_loop")
_MOMENT = 1e-9
"""The time limit of a solve whose time is already spent: it checks its start, and stops."""

Report = TypeVar("Report", Progress, Result)


def starts(statement: Problem | Model, point: Mapping[str, Any]) -> dict[str, Any]:
    """The changes, by pointer into the request, that start a solve from a result's `x` and `y`, or `variables`."""
    if isinstance(statement, Problem):
        found = {f"/problem/{name}/start": point[name] for name in ("x", "y")}
    else:
        values, groups = point.get("variables", {}), ("minimize", "maximize", "local")
        names = ((group, name) for group in groups for name in getattr(statement, group) if name in values)
        found = {f"/model/{group}/{name}/start": values[name] for group, name in names}
    return {pointer: np.clip(start, -LARGEST, LARGEST) for pointer, start in found.items()}  # a run may have diverged


@dataclass(frozen=True)
class Resumption:
    """Only the point is taken over. Every claim about it is proved anew, and a scheme's own state is built again."""

    earlier: Result

    def statement(self, statement: Problem | Model) -> Problem | Model:
        place = root(statement)
        changes = {pointer.removeprefix(place): at for pointer, at in starts(statement, vars(self.earlier)).items()}
        return parse(type(statement), patched(statement, changes), place)

    def options(self, options: Options) -> Options:
        """With what is left of the limits."""
        left: dict[str, float] = {"time_limit": max(options.time_limit - self.earlier.solve_seconds, _MOMENT)}
        if options.max_oracle_calls is not None:
            left["max_oracle_calls"] = max(options.max_oracle_calls - sum(self.earlier.oracle_calls.values()), 1)
        return options.model_copy(update=left)

    def carried(self, report: Report) -> Report:
        """The report, counted from the start of the earlier solve."""
        earlier, names = vars(self.earlier), [name for name in _COUNTS if name in vars(report)]
        update = {name: _sum(earlier[name], getattr(report, name)) for name in names}
        if isinstance(report, Progress):
            update["seconds"] = self.earlier.solve_seconds + report.seconds
        else:
            note = f"Resumed from the best point after {self.earlier.solve_seconds:.3g} s, with its time and counts."
            update["plan"] = report.plan.model_copy(update={"notes": [*report.plan.notes, note]})
            update["solve_seconds"] = self.earlier.solve_seconds + report.solve_seconds
        return report.model_copy(update=update)

    def telling(self, listener: Callable[[Report], None] | None) -> Callable[[Report], None] | None:
        return listener and (lambda report: listener(self.carried(report)))


def _sum(earlier: Any, later: Any) -> Any:
    """Of two counts, or of two records or tables of counts."""
    if earlier is None or later is None:
        return later if earlier is None else earlier
    if isinstance(later, BaseModel):
        return later.model_copy(update=_sum(vars(earlier), vars(later)))
    if isinstance(later, dict):
        return {name: _sum(earlier.get(name), later.get(name)) for name in later | earlier}
    return earlier + later
