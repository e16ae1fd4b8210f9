"""Terms that act on each coordinate alone, within a box."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.special import wrightomega

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import TINY, Spread, Vec, compact, is_zero, least, most, part, total
from saddled.solvers.numerics.work import charge

OMEGA = 15
"""Wright's function takes as long as this many logarithms. A search for a multiplier may call it often."""
LONG = 1000
"""Above this size one pass of `clip` makes up for its slow call."""


@dataclass(frozen=True, eq=False)
class Separable:
    """Σ (quad/2)(z − centre)² + linear·z + l1·|z − kink| + entropy·z ln z, for lower ≤ z ≤ upper."""

    quad: Spread = 0.0
    centre: Spread = 0.0
    linear: Spread = 0.0
    l1: Spread = 0.0
    kink: Spread = 0.0
    entropy: Spread = 0.0
    lower: Spread = -np.inf
    upper: Spread = np.inf

    def on(self, span: slice | Vec) -> "Separable":
        return Separable(*(compact(part(getattr(self, item.name), span)) for item in fields(self)))

    def within(self, lower: Spread, upper: Spread) -> "Separable":
        return replace(self, lower=compact(np.maximum(self.lower, lower)), upper=compact(np.minimum(self.upper, upper)))

    @cached_property
    def pull(self) -> Spread:
        """Minus the slope at 0 of the quadratic and linear terms."""
        if is_zero(self.linear) and is_zero(self.quad - 1):
            return self.centre
        return -self.linear if is_zero(self.quad) else self.quad * self.centre - self.linear

    @cached_property
    def has_lower(self) -> bool:
        return most(self.lower) > -np.inf

    @cached_property
    def has_upper(self) -> bool:
        return least(self.upper) < np.inf

    @cached_property
    def is_quadratic(self) -> bool:
        return is_zero(self.l1) and is_zero(self.entropy)

    @cached_property
    def box(self) -> "Separable":
        return Separable(lower=self.lower, upper=self.upper)

    def values(self, z: Vec) -> list[float]:
        """The value of each kind of term that is present."""
        found = [] if is_zero(self.linear) else [total(self.linear, z)]
        if not is_zero(self.quad):
            offset = z - self.centre
            found.append(total(self.quad, np.square(offset, out=offset)) / 2)
        if not is_zero(self.l1):
            found.append(total(self.l1, np.abs(z - self.kink)))
        if not is_zero(self.entropy):
            positive = np.maximum(z, TINY)
            logs = np.log(positive)
            even = not isinstance(self.entropy, np.ndarray)
            found.append(float(self.entropy * (positive @ logs) if even else (self.entropy * positive) @ logs))
        return found

    def clip(self, z: Vec) -> Vec:
        """Clip `z` to the box, in place."""
        if self.has_lower and self.has_upper and z.size > LONG:
            return z.clip(self.lower, self.upper, out=z)
        if self.has_lower:
            np.maximum(z, self.lower, out=z)
        if self.has_upper:
            np.minimum(z, self.upper, out=z)
        return z

    def argmin(self, a: Spread, b: Vec, rest: Vec) -> Vec:
        """Minimise (a/2) z² − b·z plus the l1 and entropy terms over the box; `a` and `b` replace quad and linear.

        A coordinate on which the function is constant takes its value from `rest`. One along which it falls for
        ever comes back infinite.
        """
        if is_zero(self.l1):
            return self.clip(self._stationary(a, b, rest))
        low, high = self._stationary(a, b - self.l1, rest), self._stationary(a, b + self.l1, rest)
        return self.clip(np.minimum(np.maximum(low, self.kink), high))

    def _stationary(self, a: Spread, b: Vec, rest: Vec) -> Vec:
        if is_zero(a) and least(self.entropy) > 0:
            exponent = b / self.entropy
            exponent -= 1
            return np.asarray(np.exp(exponent, out=exponent))
        z: Vec = b / a
        if not least(a) > 0:
            np.copyto(z, rest, where=np.isnan(z))
        if is_zero(self.entropy):
            return z
        exponent, ratio = b / self.entropy - 1, np.divide(a, self.entropy)
        with_entropy = np.exp(exponent)
        if not is_zero(a):
            both = np.broadcast_to((ratio > 0) & (ratio < np.inf), exponent.shape)
            exponent, ratio = exponent[both], np.broadcast_to(ratio, both.shape)[both]
            charge(cost.transcendental(OMEGA * ratio.size))
            with_entropy[both] = wrightomega(exponent + np.log(ratio)) / ratio
        return np.where(self.entropy > 0, with_entropy, z)
