"""The part of a result that makes a claim."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from saddled.solvers.model.answers import flattened
from saddled.solvers.model.restating import ROWS
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.spec import Model, Problem
from saddled.solvers.spec.result import Certificate, Multipliers, Ray
from saddled.solvers.witness.proposal import Proposal


@dataclass(frozen=True)
class Answer:
    """It is reported as it is."""

    variables: Mapping[str, Vec]
    """By name. In the `problem` form they are "x" and "y"."""
    value: float | None = None
    certificate: Certificate | None = None
    multipliers: list[Multipliers] = field(default_factory=list)
    ray: Ray | None = None
    evidence: Mapping[str, Vec] = field(default_factory=dict)


def as_proposed(
    statement: Problem | Model, proposal: Proposal, value: float | None, certificate: Certificate | None
) -> Answer:
    """A proposal in the terms of a result, with nothing checked."""
    is_model = isinstance(statement, Model)
    multipliers = [
        Multipliers(pointer=key, values=values)
        for key, values in proposal.multipliers.items()
        if ("@" not in key if is_model else key.endswith(ROWS))
    ]
    if proposal.ray is None:
        return Answer(proposal.variables, value, certificate, multipliers if certificate else [])
    if isinstance(statement, Model):
        runners = list(statement.minimize if proposal.ray == "x" else statement.maximize)
    else:
        runners = [proposal.ray]
    direction = flattened({name: proposal.variables[name] for name in runners})
    ray = Ray.model_validate({proposal.ray: direction if np.any(direction) else None, "multipliers": multipliers})
    return Answer(proposal.variables, ray=ray)
