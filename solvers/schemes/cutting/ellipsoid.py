"""The ellipsoid method with deep cuts (Algorithm 2 of Alkousa et al., on low-dimensional saddle-point problems).

The set is {centre + B u : ‖u‖ ≤ 1}. B is updated itself: B Bᵀ, as printed, loses its definiteness to rounding.
"""

from math import sqrt

import numpy as np

from saddled.solvers.numerics import cost
from saddled.solvers.numerics.arrays import Vec, norm
from saddled.solvers.numerics.cost import Cost
from saddled.solvers.numerics.work import charge
from saddled.solvers.schemes.base import Inner
from saddled.solvers.schemes.cutting.search import Cut, Search

LOOSENESS = 0.1
"""The error of a reply, as a share of the set's width along its slope. At 1 the calls rise by 60%."""
SHALLOWEST, DEEPEST = 0.9, 0.99
"""As shares of the depths at which the ellipsoid would not shrink at all, and would collapse to a point."""


def cut_cost(n: int) -> Cost:
    return cost.vector_ops(20, n * n)


class Ellipsoid:
    def __init__(self, search: Search, central: bool = False) -> None:
        """`central` gives the printed method, which starts from a ball and cuts through the centre."""
        self.search, self.n, self.central, self.patience = search, search.region.dim, central, 100 if central else 30
        radii = np.full(self.n, norm(search.box.sides)) if central else sqrt(self.n) * search.box.sides
        self.centre, self.axes = search.box.centre, np.diag(radii / 2)

    @property
    def radius(self) -> float:
        """Half the diameter."""
        return float(np.linalg.norm(self.axes, 2))

    def reach(self, point: Vec) -> float:
        return self.radius + norm(point - self.centre)

    def width(self, slope: Vec) -> float:
        """A cut that is shallower than this leaves the ellipsoid as it is."""
        return norm(slope @ self.axes) / self.n

    def advance(self) -> Inner[bool]:
        for count in range(2 + self.n * self.n):
            charge(cut_cost(self.n))
            if not (yield from self.cut()):
                return False
            if count % 16 == 15:
                yield None
        return True

    def cut(self) -> Inner[bool]:
        return self.apply((yield from self._separate(self.centre)))

    def _separate(self, point: Vec) -> Inner[Cut]:
        return self.search.central_cut(point) if self.central else self.search.separate(point, self.width, LOOSENESS)

    def apply(self, cut: Cut) -> bool:
        """Become the least ellipsoid around what the cut leaves. False if that is nothing, or no smaller."""
        n, normal = self.n, cut.slope @ self.axes
        extent = norm(normal)
        if not -SHALLOWEST * extent / n < cut.depth < extent:
            return False
        depth = min(cut.depth / extent, DEEPEST)
        normal /= extent
        towards = self.axes @ normal
        along = n * (1 - depth) / (n + 1)
        across = n * sqrt((1 - depth * depth) / (n * n - 1)) if n > 1 else along
        self.centre = self.centre - (1 + n * depth) / (n + 1) * towards
        self.axes *= across
        self.axes += ((along - across) * towards)[:, None] * normal
        return True
