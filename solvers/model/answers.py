"""A point by the caller's names, against the caller's formulas."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from saddled.solvers.model.evaluation import Values
from saddled.solvers.model.extrema import stacked
from saddled.solvers.model.form import Constraint, Form
from saddled.solvers.numerics.arrays import Vec


def flattened(point: Mapping[Any, Vec]) -> Vec:
    """The variables one after the other, each by rows."""
    return np.concatenate([np.zeros(0), *map(np.ravel, point.values())])


def worst_violation(form: Form, variables: Mapping[str, Vec]) -> tuple[Constraint, float] | None:
    """The constraint that is missed by most, and by how much, if any is missed by more than rounding."""
    rows, point = stacked(variables), {}
    for key, variable in form.variables.items():
        name, _, copy = key.partition("#")
        point[variable] = np.reshape(rows[name], (-1, *variable.shape))[int(copy or 0)]
    values = Values(point)
    misses = ((c, *values.miss(c)) for part in (form.game.x, form.game.y) for c in part.constraints)
    return max(((c, miss) for c, miss, matters in misses if matters), key=lambda item: item[1], default=None)
