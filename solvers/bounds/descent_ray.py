"""Evidence that a nonconvex problem is unbounded: a ray along which the maximum of S over y bends down for ever.

Only what grows with the square of the distance counts: the quadratic terms in x, less what y can win back.
"""

from math import inf

import numpy as np

from saddled.solvers.bounds.concavity import Concavity
from saddled.solvers.bounds.rays import Proof, RayFinder
from saddled.solvers.core.problem.model import Saddle
from saddled.solvers.core.problem.unfolded import Unfolded
from saddled.solvers.core.reformulate.lift import Lifting
from saddled.solvers.numerics.arrays import Vec, full, gather, largest
from saddled.solvers.numerics.linalg.hessian import Hessian
from saddled.solvers.numerics.linalg.spectrum import cholesky

MARGIN = 1e-9
"""The bend must be at least this large beside its terms."""
FAR = 1e6
"""Until x has run this far, a local solution may still be near."""


class DescentRay:
    """For a problem that is not convex in x. A ray of linear fall is left to `RayFinder`."""

    def __init__(self, lifting: Lifting) -> None:
        self.saddle, self._linear = lifting.original, RayFinder(lifting)

    def __call__(self, x: Vec, y: Vec, offered: tuple[str, Vec] | None = None) -> Proof | None:
        side = self.saddle.x
        drift = x[: side.dim] - side.start
        d = np.where(np.isinf(np.where(drift > 0, side.simple.hull[1], side.simple.hull[0])), drift, 0.0)
        if FAR * (1 + largest(side.start)) < largest(d) < inf:
            d = d / largest(d)
            for ray in (d, np.where(np.abs(d) > 1e-4, d, 0.0)):
                if rate := self._rate(ray):
                    return Proof("x", np.append(ray, np.zeros(x.size - ray.size)), y, rate, quadratic=True)
        return self._linear(x, y, offered)

    def _rate(self, d: Vec) -> float:
        bends = [*_bends(self.saddle, d), _won_back(self.saddle, d)]
        return sum(bends) / 2 if sum(bends) < -MARGIN * sum(map(abs, bends)) else 0.0


def _bends(saddle: Saddle, d: Vec) -> list[float]:
    """For each term in x, at least the limit of 2 · term(s·d)/s²."""
    side, origin = saddle.x, np.zeros(d.size)
    bends = [float((side.simple.terms.quad * d) @ d)]
    bends += [inf for support in side.supports if np.isinf(support.growth(d)).any()]
    for term in (*side.differentiable, *Unfolded(side.simple).powers):
        if term.is_quadratic:
            rounding = MARGIN * float(term.gradient_size(d) @ np.abs(d[term.span]))
            bends.append(float((term.gradient(d) - term.gradient(origin)) @ d[term.span]) + rounding)
        elif term.growth(d) == inf:
            bends.append(inf)
    return bends


def _won_back(saddle: Saddle, d: Vec) -> float:
    """The same for the maximum over y. A coordinate that is bounded, or under a higher power, wins too little."""
    side, concavity = saddle.y, Concavity(saddle)
    rate = gather(side.dim, [(coupling.rows, coupling.growth(d)) for coupling in saddle.couplings])
    if not np.isfinite(rate).all():
        return inf
    lower, upper = side.simple.hull
    free = np.isinf(lower) | np.isinf(upper)
    for power in concavity.powers:
        free[power.span] = False
    tempted = free & (rate != 0) & np.isinf(np.where(rate > 0, upper, lower))
    apart = float((rate[tempted] ** 2 / full(concavity.curvature, side.dim)[tempted]).sum())
    forms = [term for term in side.differentiable if term.is_quadratic]
    if not forms or not apart or side.dim > 3000:
        return apart
    hessian = Hessian(np.array(full(side.simple.terms.quad, side.dim)))
    for term in forms:
        term.add_hessian(side.start, hessian)
    solve = cholesky(hessian.dense()[np.ix_(free, free)])
    return apart if solve is None else min(apart, (1 + 1e-6) * float(rate[free] @ solve(rate[free])))
