"""The lengths of the rounds of the restarted inner method: Algorithm 2 and (17) of Alkousa et al. (2022).

A method of order p has an error of at most c‖y − y*‖ᵛ/mʳ after m steps, where v = p + 1 and r = (3v − 2)/2. Each round
halves the distance. The paper prints ν for v, and the exponent of R with the wrong sign.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import ceil, log

from saddled.solvers.bounds.concavity import Concavity
from saddled.solvers.numerics.arrays import TINY, Vec, least

LONGEST = 1e9
"""No solve is so long."""


@dataclass(frozen=True)
class Schedule:
    concavity: Concavity

    @property
    def sigma(self) -> float:
        """The constant of uniform concavity."""
        powers = [power.weight * 2 ** (2 - power.power) for power in self.concavity.powers]
        return least(self.concavity.curvature) or min(powers, default=TINY)

    def lengths(self, order: int, constant: float, y: Vec, residual: float) -> Iterator[int]:
        """m₀, m₁, … from y. `constant` is the Lipschitz constant of the derivative of this order.

        R is the distance that the residual proves. Where rounds shrink they reach 1 at k₀, and stay there.
        """
        q, v, radius = self.concavity.degree, order + 1, self.concavity.distance(y, residual)
        logs = q * log(2) + log(q * 2 * constant + TINY) + (v - q) * log(min(radius, LONGEST) + TINY) - log(self.sigma)
        rate = (3 * v - 2) / 2
        first = ceil(2.0 ** min(logs / rate / log(2), log(LONGEST, 2)))
        return (max(ceil(first * 2.0 ** min(-(v - q) * k / rate, 30)), 1) for k in count())
