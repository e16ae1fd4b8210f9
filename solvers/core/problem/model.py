"""S(x, y) = p(x) + y·g(x) − q(y), where p and q are each a simple function, smooth terms and support terms.

Couplings that are curved in both variables may be added to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddled.solvers.core.problem.polyhedra import Rows
from saddled.solvers.core.prox.proximable import Proximable
from saddled.solvers.core.prox.separable import Separable
from saddled.solvers.core.terms.couplings import Bilinear, CouplingTerm, WeightedTerm
from saddled.solvers.core.terms.curved import CurvedCoupling
from saddled.solvers.core.terms.smooth import Smooth
from saddled.solvers.core.terms.support import SupportTerm, WeightedSupport
from saddled.solvers.numerics.arrays import Spread, Vec, compact, gather, least, repeated, width
from saddled.solvers.numerics.linalg.spectrum import Modulus

CHEAP_MODULUS = 3e7
"""Multiplications, about a millisecond."""


@dataclass(frozen=True, eq=False)
class Objective:
    """What one player minimises apart from y·g(x)."""

    simple: Proximable
    start: Vec
    smooth: tuple[Smooth, ...] = ()
    """The smooth terms of f, or of h."""
    coupled: tuple[Smooth, ...] = ()
    """The smooth terms in this variable alone that count as part of G."""
    supports: tuple[SupportTerm, ...] = ()
    rows: tuple[Rows, ...] = ()
    """The rows of its polyhedra as the request has them."""

    @classmethod
    def absent(cls) -> "Objective":
        """A player with no variable. The empty sum of squares lets it pass for strongly convex."""
        return cls(Proximable(0, Separable(quad=1.0, lower=0.0, upper=0.0)), np.zeros(0))

    @property
    def dim(self) -> int:
        return self.simple.dim

    @property
    def differentiable(self) -> tuple[Smooth, ...]:
        return self.smooth + self.coupled

    def gradient(self, terms: tuple[Smooth, ...], z: Vec) -> Vec:
        return gather(self.dim, [(term.span, term.gradient(z)) for term in terms])

    @cached_property
    def _moduli(self) -> list[tuple[slice, Modulus]]:
        """A modulus costs a factorisation, so a large term is not asked for one when there already is a ridge."""
        ridge = least(self.simple.curvature)
        asked = [
            term
            for term in self.differentiable
            if ridge == 0 or width(term.span) ** 2 * max(term.samples, width(term.span)) <= CHEAP_MODULUS
        ]
        return [(term.span, term.modulus) for term in asked]

    @cached_property
    def proved_curvature(self) -> Spread:
        """The strong convexity of the smooth terms, by coordinate, as far as it is proved."""
        if not self._moduli:
            return 0.0
        pieces = [(span, repeated(modulus.proved, width(span))) for span, modulus in self._moduli]
        return compact(self.simple.evened(gather(self.dim, pieces)))

    @cached_property
    def modulus(self) -> float:
        """The strong convexity of the whole side, for step sizes."""
        if not self._moduli:
            return least(self.simple.curvature)
        pieces = [(s, np.full(width(s), m.estimate)) for s, m in self._moduli]
        estimate = least(self.simple.curvature + gather(self.dim, pieces))
        return max(estimate, least(self.simple.curvature + self.proved_curvature))


@dataclass(frozen=True, eq=False)
class Saddle:
    x: Objective
    y: Objective
    couplings: tuple[CouplingTerm, ...] = ()
    weighted_supports: tuple[WeightedSupport, ...] = ()
    components: int = 0
    """The number of summands, if G is a finite sum."""
    warnings: tuple[str, ...] = ()
    """What was corrected in the request."""
    curved: tuple[CurvedCoupling, ...] = ()
    """The couplings that are not of the form y·g(x). `g` and `pull` leave them out."""

    @cached_property
    def convex(self) -> bool:
        """Whether S is convex in x. It is always concave in y."""
        return all(term.convex for term in self.x.differentiable) and all(
            coupling.convex for coupling in self.couplings
        )

    @cached_property
    def bilinear(self) -> bool:
        """Whether the players meet in y·Ax alone."""
        return not (self.weighted_supports or self.curved) and all(
            isinstance(coupling, Bilinear) for coupling in self.couplings
        )

    @property
    def has_supports(self) -> bool:
        return bool(self.x.supports or self.y.supports or self.weighted_supports)

    @property
    def weighted_terms(self) -> list[WeightedTerm]:
        return [coupling for coupling in self.couplings if isinstance(coupling, WeightedTerm)]

    def sections(self, name: str, x: Vec, y: Vec) -> tuple[Smooth, ...]:
        """The curved couplings as terms that the named player minimises while the other stays where it is."""
        return tuple(item.section(name, x, y) for item in self.curved)

    def g(self, x: Vec) -> Vec:
        """g(x) without the weighted support terms."""
        return gather(self.y.dim, [(coupling.rows, coupling.values(x)) for coupling in self.couplings])

    def pull(self, x: Vec, y: Vec) -> Vec:
        """The gradient in x of y·g(x), without the weighted support terms."""
        return gather(self.x.dim, [(coupling.cols, coupling.gradient(x, y)) for coupling in self.couplings])
