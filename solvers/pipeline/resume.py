"""Going on from an earlier result: its point is the start, and its time and counts are carried over."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from saddled.solvers.spec import Model, Options, Problem
from saddled.solvers.spec.base import LARGEST
from saddled.solvers.spec.parse import parse
from saddled.solvers.spec.patch import patched
from saddled.solvers.spec.result import Result
from saddled.solvers.spec.survey import root

_MOMENT = 1e-9
"""The time limit of a solve whose time is already spent: it checks its start, and stops."""


def starts(statement: Problem | Model, point: Mapping[str, Any]) -> dict[str, Any]:
    """The changes, by pointer into the request, that start a solve from a result's `x` and `y`, or `variables`."""
    if isinstance(statement, Problem):
        found = {f"/problem/{name}/start": point[name] for name in ("x", "y")}
    else:
        values, groups = point.get("variables", {}), ("minimize", "maximize", "local")
        names = ((group, name) for group in groups for name in getattr(statement, group) if name in values)
        fitting = (
            (group, name)
            for group, name in names
            if list(np.shape(values[name])) == getattr(statement, group)[name].shape
        )
        found = {f"/model/{group}/{name}/start": values[name] for group, name in fitting}  # not a local's many copies
    return {pointer: np.clip(start, -LARGEST, LARGEST) for pointer, start in found.items()}  # a run may have diverged


def resumed(statement: Problem | Model, options: Options, earlier: Result) -> tuple[Problem | Model, Options]:
    """With the earlier point as the start, and what is left of the limits.

    Only the point is taken over. Every claim about it is proved anew, and a scheme's own state is built again.
    """
    place = root(statement)
    changes = {pointer.removeprefix(place): at for pointer, at in starts(statement, vars(earlier)).items()}
    left: dict[str, float] = {"time_limit": max(options.time_limit - earlier.solve_seconds, _MOMENT)}
    if options.max_oracle_calls is not None:
        left["max_oracle_calls"] = max(options.max_oracle_calls - sum(earlier.oracle_calls.values()), 1)
    return parse(type(statement), patched(statement, changes), place), options.model_copy(update=left)


def carried(earlier: Result | None, **counts: Any) -> dict[str, Any]:
    """These fields of a result, counted from the start of the earlier solve."""
    return counts if earlier is None else {name: _sum(getattr(earlier, name), now) for name, now in counts.items()}


def _sum(earlier: Any, later: Any) -> Any:
    """Of two counts, or of two records or tables of counts."""
    if earlier is None or later is None:
        return later if earlier is None else earlier
    if isinstance(later, BaseModel):
        return later.model_copy(update=_sum(vars(earlier), vars(later)))
    if isinstance(later, dict):
        return {name: _sum(earlier.get(name), later.get(name)) for name in later | earlier}
    return earlier + later
