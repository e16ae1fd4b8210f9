"""What a route offers for checking, in the terms of the request as it was written.

All but the point is a hint. A wrong or missing hint can cost time or an answer, but cannot make a claim false.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from saddled.solvers.numerics.arrays import Vec

Slopes = Mapping[tuple[str, str], Sequence[Vec]]
"""By key and function, for each argument: the gradient of its player's Lagrangian in that argument, weight included.

The Lagrangian is what the player minimises, with the constraints at their multipliers. In a model the key is the
`Place.key` of a `Call`, the function is the name of its `Function`, and the arguments are its own.
In the `problem` form the key is the term's pointer, the function is "", and the argument is Az + b, or a loss's Az.
"""


@dataclass(frozen=True)
class Proposal:
    variables: Mapping[str, Vec]
    """By name and in their shapes, locals too. In the `problem` form they are "x" and "y"."""
    multipliers: Mapping[str, Vec] = field(default_factory=dict)
    """As in a result, by pointer. A constraint in the list of an extremum is under its `Place.key`."""
    slopes: Slopes = field(default_factory=dict)
    anchors: Mapping[str, Vec] = field(default_factory=dict)
    """By name, where the smooth terms are best linearised, if not at the point."""
    shares: tuple[float, float] = (1.0, 1.0)
    """For each player, a factor on the slopes of its smooth terms, as a lasso's dual point needs."""
    responses: Mapping[str, Vec] = field(default_factory=dict)
    """By name, the best response to those linearisations, over the simple sets and the terms that have a prox."""
    unit: float | None = None
    """What the gap is to be measured in, if that is less than max(1, |value|)."""
    ray: Literal["x", "y"] | None = None
    """With this, that player's variables are a direction along which it gains without bound, or all 0 if the other
    player's constraints contradict each other. The multipliers and slopes are then those of that proof."""
    duals: Mapping[str, Vec] | None = None
    """In place of `slopes`, by the keys of the checker's own atoms. All hints are then of one goal's best response."""
    answers: Mapping[str, Vec] = field(default_factory=dict)
    """The recorded answers of the caller's oracles, as `Testimony.evidence` lays them out."""
    swept: bool = False
    """Whether round-off in the data was taken as 0. As typed, the rows may then have no exact solution."""
