"""From the nodes and constraints of a normal form back to the caller's names and pointers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from saddled.solvers.model.expressions import VariableNode
from saddled.solvers.model.form import Constraint, Form
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.spec.result import Multipliers


def by_name(form: Form, point: Mapping[VariableNode, Vec]) -> dict[str, Vec]:
    """A variable that the point lacks is at its start."""
    return {
        name: np.asarray(np.reshape(point[v], v.shape) + 0.0) if v in point else v.initial()
        for name, v in form.variables.items()
    }


def by_pointer(form: Form, multipliers: Mapping[Constraint, Vec]) -> list[Multipliers]:
    """One entry for each stated constraint, with the comparisons of a chain one after the other."""
    parts: dict[str, list[Vec]] = {}
    for constraint in form.stated:
        values = multipliers.get(constraint, np.zeros(constraint.expression.size))
        parts.setdefault(constraint.place.pointer, []).append(np.ravel(values))
    return [
        Multipliers(pointer=pointer, values=np.nan_to_num(np.concatenate(values)) + 0.0)
        for pointer, values in parts.items()
    ]


def flattened(point: Mapping[Any, Vec]) -> Vec:
    """The variables one after the other, each by rows."""
    return np.concatenate([np.zeros(0), *map(np.ravel, point.values())])
