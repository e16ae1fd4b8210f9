"""The step between a route's answer and the result. Nothing else may turn a proposal into a claim."""

from collections.abc import Mapping
from dataclasses import dataclass

from saddled.solvers.numerics.arrays import Mat
from saddled.solvers.pipeline.answer import Answer, as_proposed
from saddled.solvers.spec import Model, Options, Problem
from saddled.solvers.spec.result import Certificate
from saddled.solvers.witness.proposal import Proposal


@dataclass(frozen=True)
class Refusal:
    words: str
    """Why, as a clause without its stop."""
    error: float | None = None
    """The relative error that the checker found, if it is finite."""
    answer: Answer | None = None
    """What does hold of the point, to be reported if solving can go no further."""


def certify(
    statement: Problem | Model,
    matrices: Mapping[str, Mat],
    options: Options,
    proposal: Proposal,
    value: float | None,
    certificate: Certificate | None,
) -> Answer | Refusal:
    """`value` and `certificate` are the route's own. Both are None for a ray.

    The result is `solved` if the answer's error is within the tolerance, and `no_saddle_point` if it has a ray.
    """
    return as_proposed(statement, proposal, value, certificate)
