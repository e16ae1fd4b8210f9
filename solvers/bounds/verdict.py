"""What a scheme offers for a check, and the check's outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from saddled.solvers.core.terms.support import SupportTerm
from saddled.solvers.numerics.arrays import Vec
from saddled.solvers.spec.result import Certificate


@dataclass(frozen=True)
class Witnesses:
    """Hints that can only tighten a bound. Wrong ones make it loose, never false."""

    duals: Mapping[SupportTerm, Vec] = field(default_factory=dict)
    anchor_x: Vec | None = None
    """Where the smooth terms of x are linearised, if not at x."""
    anchor_y: Vec | None = None
    share_x: float = 1.0
    """The factor on the tangents of the smooth terms of x, which scales the dual point of a lasso into its domain."""
    share_y: float = 1.0


@dataclass(frozen=True)
class Mixture:
    """An accuracy certificate: points at which oracles were asked, as rows, and convex weights.

    Their tangents bound one player's function against the mean of the other player's points.
    """

    weights: Vec
    x: Vec
    y: Vec


@dataclass(frozen=True)
class Candidate:
    """A point of the lifted problem, so with the support terms' duals, and the other witnesses."""

    x: Vec
    y: Vec
    anchor_x: Vec | None = None
    anchor_y: Vec | None = None
    share_x: float = 1.0
    share_y: float = 1.0


@dataclass(frozen=True)
class Verdict:
    x: Vec
    """The point that was judged: the one offered, put into its domain and repaired if need be."""
    y: Vec
    value: float
    unit: float
    """What gaps are measured in."""
    kind: Literal["duality_gap", "kkt", "stationarity"]
    error: float
    measures: Mapping[str, float]
    """The other fields of the certificate."""
    floor: float = 0.0
    """The part of `error` that is an allowance for rounding, which no scheme can remove."""
    strictness: float = 1.0
    """The gap that a scheme should aim at, as a share of tolerance · max(s, |value|)."""
    candidate: Candidate | None = None
    """As it was judged, after any repair. The checker's hints come from it."""
    moves: tuple[Vec, Vec] | None = None
    """From x and from y to the minimisers of their players' minorants."""

    def certificate(self) -> Certificate:
        return Certificate.model_validate({"kind": self.kind, "error": self.error, **self.measures})
